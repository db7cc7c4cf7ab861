"""From an ``EstimationProblem`` to the steps that all its circuits are made of. Pure."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from qiskit.circuit import CircuitError, Parameter, QuantumCircuit
from qiskit.circuit.library import CXGate, MCXGate, RC3XGate, RCCXGate, ZGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Statevector
from qiskit_algorithms import EstimationProblem

from .._checks import is_integer
from ..execution import Run

# The oracle is a frame change on the flag, so a step has the same pulses with it and without.
_PHASES = {"flip": np.pi, "keep": 0.0}
_PHASE = Parameter("phase")
_MOST_BITS_ENUMERATED = 16
_MOST_QUBITS_VERIFIED = 12
# Low enough to let a miscalibrated operator through, which the fit check is there to report.
_LEAST_OVERLAP = 0.8
# By number of controls. Phases do not change which states are good, and half the CNOTs will do.
_CHEAP_TOGGLES = {1: CXGate(), 2: RCCXGate(), 3: RC3XGate()}


@dataclass(frozen=True)
class Recipe:
    """The steps of a problem whose good states are marked by one qubit.

    Attributes:
        steps: The circuits by name, the costliest first.
        grover: The names that make up a Grover step.
        oracle_free: The same for a step without its oracle.
        flag: The qubit that is 1 in the good states.
    """

    steps: dict[str, QuantumCircuit]
    grover: tuple[str, ...]
    oracle_free: tuple[str, ...]
    flag: int

    @property
    def num_qubits(self) -> int:
        """The width of every step."""
        return self.steps["prepare"].num_qubits

    @property
    def has_echo(self) -> bool:
        """Whether the state preparation can be undone."""
        return "undo" in self.steps

    def amplified(self, depth: int, lag: int, *, ancillary: bool) -> tuple[list[Run], list[float]]:
        """Return the steps and parameter values of one circuit of a pair.

        The ancillary circuit has no oracle in the ``lag``-th step from the end, which turns the
        chance of a hit from ``sin^2((2 depth + 1) theta)`` into
        ``sin^2((2 depth + 1 - 4 lag) theta)``. Wherever possible the two differ only in a parameter
        value, so that no compiler can give them different noise.
        """
        runs: list[Run] = [(("prepare",), 1), (self.grover, depth - lag)]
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

    def echo(self, depth: int) -> list[Run]:
        """Return a circuit as noisy as ``depth`` steps that ends in all zeros for any theta."""
        return [(("prepare",), 1), (self.oracle_free, depth), (("undo",), 1)]


def make_recipe(problem: EstimationProblem, ancillary_operator: QuantumCircuit | None) -> Recipe:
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
    marker, flag = _marker(problem, width)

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
    recipe = partial(Recipe, flag=flag)
    if custom is None:
        reflect = steps["undo"].compose(_zero_reflection(width)).compose(prepare)
        return recipe({"reflect": reflect, **steps}, ("flip", "reflect"), ("keep", "reflect"))
    steps = {"grover": marked("grover_operator"), **steps}
    if ancillary_operator is not None:
        return recipe({**steps, "own": marked("ancillary_operator")}, ("grover",), ("own",))
    _check_oracle_cancels(steps)
    return recipe(steps, ("keep", "grover"), ("flip", "grover"))


def _checked(name: str, circuit: QuantumCircuit) -> QuantumCircuit:
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"{name} must be a QuantumCircuit; got {type(circuit).__name__}.")
    if circuit.num_parameters:
        raise ValueError(
            f"{name} has {circuit.num_parameters} unbound parameters. Bind them with "
            "assign_parameters."
        )
    if any(step.clbits for step in circuit.data):
        raise ValueError(f"{name} must not measure. Use remove_final_measurements(inplace=False).")
    plain = QuantumCircuit(circuit.qubits, global_phase=circuit.global_phase)
    for step in circuit.data:
        plain.append(step)
    return plain


def _marker(problem: EstimationProblem, width: int) -> tuple[QuantumCircuit, int]:
    """Return a circuit after which one qubit is 1 in exactly the good states, and that qubit.

    It becomes part of the state preparation. Were the objective qubits judged only at the end,
    noise would drive the hits toward the share of good bit strings rather than toward one half.
    """
    qubits = problem.objective_qubits
    qubits = list(qubits) if np.iterable(qubits) else [qubits]
    limit = problem.state_preparation.num_qubits
    valid = all(is_integer(qubit) and 0 <= qubit < limit for qubit in qubits)
    if not qubits or not valid or len(set(qubits)) < len(qubits):
        raise ValueError(
            f"objective_qubits must be one or more different indices from 0 to {limit - 1}, the "
            f"qubits of the state preparation; got {qubits}."
        )
    if problem.has_good_state:
        cubes, inverted = _cubes(problem.is_good_state, len(qubits))
    else:
        cubes, inverted = [dict.fromkeys(range(len(qubits)), 1)], False
    if len(cubes) == 1 and len(cubes[0]) == 1:
        ((bit, value),) = cubes[0].items()
        marker, flag = QuantumCircuit(width), int(qubits[bit])
        inverted ^= not value
    else:
        marker, flag = QuantumCircuit(width + 1), width
        for cube in cubes:
            negated = QuantumCircuit(width + 1)
            for bit in (bit for bit, value in cube.items() if not value):
                negated.x(qubits[bit])
            toggle = _CHEAP_TOGGLES.get(len(cube)) or MCXGate(len(cube))
            marker.compose(negated, inplace=True)
            marker.append(toggle, [*(qubits[bit] for bit in cube), flag])
            marker.compose(negated, inplace=True)
    if inverted:
        marker.x(flag)
    return marker, flag


def _cubes(is_good: Callable[[str], bool], num_bits: int) -> tuple[list[dict[int, int]], bool]:
    """Write a predicate as an XOR of conditions ``{bit: value}``, and whether to invert that.

    Takes the shortest of three forms: the good strings, the bad ones, or products of bits.
    """
    if num_bits > _MOST_BITS_ENUMERATED:
        raise ValueError(
            f"is_good_state would have to be tried on 2**{num_bits} bit strings; the limit is "
            f"{_MOST_BITS_ENUMERATED} objective qubits. Compute it onto one qubit in the state "
            "preparation, and make that the objective qubit."
        )
    good = np.array([bool(is_good(f"{index:0{num_bits}b}")) for index in range(2**num_bits)])
    products = good.copy()
    for bit in range(num_bits):
        halves = products.reshape(-1, 2, 1 << bit)
        halves[:, 1] ^= halves[:, 0]
    masks = np.flatnonzero(products[1:]) + 1
    rarer = np.flatnonzero(good if 2 * good.sum() <= len(good) else ~good)
    if np.bitwise_count(masks).sum() <= num_bits * len(rarer):
        cubes = [{bit: 1 for bit in range(num_bits) if mask >> bit & 1} for mask in masks]
        return cubes, bool(products[0])
    cubes = [{bit: int(index >> bit & 1) for bit in range(num_bits)} for index in rarer]
    return cubes, not good[rarer[0]]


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


def _check_oracle_cancels(steps: dict[str, QuantumCircuit]) -> None:
    """A Z on the flag cancels a true oracle, and the rest leaves the prepared state alone."""
    if steps["prepare"].num_qubits > _MOST_QUBITS_VERIFIED:
        return
    try:
        state = Statevector(steps["prepare"])
        overlap = abs(state.inner(state.evolve(steps["flip"]).evolve(steps["grover"]))) ** 2
    except QiskitError:  # A noise channel, say.
        return
    if overlap < _LEAST_OVERLAP:
        raise ValueError(
            "The ancillary circuit cannot be derived from this grover_operator: it does not begin "
            "with an oracle for the states that objective_qubits and is_good_state call good. "
            "Correct these, or pass the operator without its oracle as ancillary_operator."
        )
