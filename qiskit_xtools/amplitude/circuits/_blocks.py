"""From an ``EstimationProblem`` to the steps that all its circuits are made of. Pure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from qiskit.circuit import CircuitError, Parameter, QuantumCircuit
from qiskit.circuit.library import ZGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Statevector
from qiskit_algorithms import EstimationProblem

from ..._circuits import invertible
from ..._utils import check_bound_circuit, warn
from ...execution import Repetition
from ..analysis import NARROW_BIAS, WIDE_BIAS
from ._flag import flag_marker

# The oracle is a frame change on the flag, so a step has the same pulses with it and without.
_PHASES = {"flip": np.pi, "keep": 0.0}
_PHASE = Parameter("phase")
# Chosen by hand: the check simulates a state vector, whose cost doubles with each qubit.
_MOST_QUBITS_VERIFIED = 12
# A miscalibrated operator gets a warning; only one below this overlap is refused. Chosen by
# hand: a lower value refuses fewer rough operators, and lets more wrong ones spend shots.
_LEAST_OVERLAP = 0.8
_ROUNDING = 1e-8  # The square root of double precision, well above a simulation's rounding.


@dataclass(frozen=True)
class GroverBlocks:
    """The steps of a problem whose good states are marked by one qubit.

    Attributes:
        steps: The circuits by name, the costliest first.
        grover: The names that make up a Grover step.
        oracle_free: The same for a step without its oracle.
        flag: The qubit that is 1 in the good states.
        problem: The user's circuits and good states, by which a checkpoint knows them.
        is_exact: Whether the Grover step is known to be right.
    """

    steps: dict[str, QuantumCircuit]
    grover: tuple[str, ...]
    oracle_free: tuple[str, ...]
    flag: int
    problem: dict[str, Any]
    is_exact: bool = True

    @property
    def num_qubits(self) -> int:
        """The width of every step."""
        return self.steps["prepare"].num_qubits

    @property
    def has_echo(self) -> bool:
        """Whether the state preparation can be undone."""
        return "undo" in self.steps

    @property
    def bias(self) -> float:
        """The size of the offsets to expect under noise."""
        return NARROW_BIAS if self.num_qubits <= 2 else WIDE_BIAS

    def amplified(
        self, depth: int, lag: int, *, ancillary: bool
    ) -> tuple[list[Repetition], list[float]]:
        """Return the steps and parameter values of one circuit of a pair.

        The ancillary circuit has no oracle in the ``lag``-th step from the end, which turns the
        chance of a hit from ``sin^2((2 depth + 1) theta)`` into
        ``sin^2((2 depth + 1 - 4 lag) theta)``. Wherever possible the two differ only in a parameter
        value, so that no compiler can give them different noise.
        """
        runs: list[Repetition] = [(("prepare",), 1), (self.grover, depth - lag)]
        values = []
        if lag:
            phase, *rest = self.oracle_free if ancillary else self.grover
            if phase in _PHASES:
                runs += [(("either",), 1), (tuple(rest), 1)]
                values = [_PHASES[phase]]
            else:
                runs += [((phase,), 1)]
            runs += [(self.grover, lag - 1)]
        return [run for run in runs if run[1]], values

    def circuit(self, depth: int, *, ancillary: bool) -> tuple[QuantumCircuit, list[float]]:
        """Return one of the paper's circuits, not compiled, and its parameter values."""
        runs, values = self.amplified(depth, min(depth, 1), ancillary=ancillary)
        name = f"{'ancillary' if ancillary else 'grover'}_{depth}"
        circuit = QuantumCircuit(self.num_qubits, name=name)
        for names, repetitions in runs:
            for step in names * repetitions:
                circuit.compose(self.steps[step], inplace=True)
                circuit.barrier()
        return circuit, values

    def echo(self, depth: int) -> list[Repetition]:
        """Return a circuit as noisy as ``depth`` steps that ends in all zeros for any theta."""
        return [(("prepare",), 1), (self.oracle_free, depth), (("undo",), 1)]


def grover_blocks(
    problem: EstimationProblem, ancillary_operator: QuantumCircuit | None
) -> GroverBlocks:
    """Check a problem and take it apart."""
    if not isinstance(problem, EstimationProblem):
        raise TypeError(f"estimate takes an EstimationProblem; got {type(problem).__name__}.")
    # The public property builds a default that ignores is_good_state, so it cannot tell us this.
    custom = problem._grover_operator
    given = {"state_preparation": problem.state_preparation}
    if custom is not None:
        given["grover_operator"] = custom
    if ancillary_operator is not None:
        if custom is None:
            raise ValueError(
                "ancillary_operator goes with a custom grover_operator, which this problem does "
                "not have. Leave it out."
            )
        given["ancillary_operator"] = ancillary_operator
    circuits = {name: _checked(name, circuit) for name, circuit in given.items()}
    width = max(circuit.num_qubits for circuit in circuits.values())
    marker, flag, good_states = flag_marker(problem, width)
    described = given | good_states

    def padded(name: str) -> QuantumCircuit:
        return marker.copy_empty_like().compose(circuits[name])

    def marked(name: str) -> QuantumCircuit:
        return marker.inverse().compose(padded(name)).compose(marker)

    prepare = padded("state_preparation").compose(marker)
    steps = {"prepare": prepare}
    for name, angle in {**_PHASES, "either": _PHASE}.items():
        steps[name] = marker.copy_empty_like()
        steps[name].rz(angle, flag)
    try:
        steps["undo"] = prepare.inverse()
    except CircuitError as error:
        if custom is None:
            raise ValueError(
                f"The state preparation must be invertible, but: {error.message} Use gates only, "
                "and prepare_state in place of initialize."
            ) from error
    if custom is None:
        reflect = steps["undo"].compose(_zero_reflection(width)).compose(prepare)
        return GroverBlocks(
            {"reflect": reflect, **steps}, ("flip", "reflect"), ("keep", "reflect"), flag, described
        )
    steps = {"grover": marked("grover_operator"), **steps}
    if ancillary_operator is None:
        blocks = GroverBlocks(steps, ("keep", "grover"), ("flip", "grover"), flag, described)
    else:
        blocks = GroverBlocks(
            {**steps, "own": marked("ancillary_operator")}, ("grover",), ("own",), flag, described
        )
    # With an ancillary operator of its own, the Grover operator is tried on one state only.
    return replace(blocks, is_exact=_verify(blocks) and ancillary_operator is None)


def _checked(name: str, circuit: QuantumCircuit) -> QuantumCircuit:
    check_bound_circuit(name, circuit)
    if any(step.clbits for step in circuit.data):
        raise ValueError(f"{name} must not measure. Use remove_final_measurements(inplace=False).")
    if circuit.num_vars:
        raise ValueError(f"{name} must hold only gates, but it has classical variables.")
    return invertible(circuit)


def _zero_reflection(width: int) -> QuantumCircuit:
    """Ancillas are included, since nothing promises that the preparation returns them to 0."""
    circuit = QuantumCircuit(width)
    circuit.x(range(width))
    if width > 2:
        circuit.h(width - 1)
        circuit.mcx(list(range(width - 1)), width - 1)
        circuit.h(width - 1)
    else:
        circuit.append(ZGate().control(1) if width == 2 else ZGate(), range(width))
    circuit.x(range(width))
    return circuit


def _verify(blocks: GroverBlocks) -> bool:
    """Tell whether a custom operator is exact on the two states that it moves between."""
    if blocks.num_qubits > _MOST_QUBITS_VERIFIED:
        return False

    def after(state: Statevector, names: Sequence[str]) -> Statevector:
        return reduce(Statevector.evolve, (blocks.steps[name] for name in names), state)

    try:
        prepared = Statevector(blocks.steps["prepare"])
        marked = after(prepared, ["flip"])
        reflected = 2 * prepared.inner(marked) * prepared - marked
        # Without its oracle a step keeps the prepared state; with it, it reflects the marked one.
        overlaps = [
            prepared.inner(after(prepared, blocks.oracle_free)),
            reflected.inner(after(prepared, blocks.grover)),
        ]
    except QiskitError:  # A noise channel, say.
        return False
    overlap = float(np.min(np.abs(overlaps)) ** 2)
    rule = (
        "A grover_operator must flip the sign of the states that objective_qubits and "
        "is_good_state call good, then reflect about the prepared state"
    )
    if overlap < _LEAST_OVERLAP:
        raise ValueError(
            f"The ancillary circuit cannot be derived from this grover_operator, or does not go "
            f"with it (overlap {overlap:.2f}). {rule}; an ancillary_operator must only reflect."
        )
    if overlap < 1 - _ROUNDING:
        warn(
            f"The grover_operator does not quite fit the problem (overlap {overlap:.6f}), a "
            f"coherent error that will shift the estimate. {rule}."
        )
    return overlap >= 1 - _ROUNDING
