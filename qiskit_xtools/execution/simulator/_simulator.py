"""The built-in noiseless simulator: one evolution for all readouts of a state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._circuits import Chain, WidthError, check_variables, gate_matrices
from ..._utils import FEW_ENTRIES, MANY_ENTRIES, BoundedCache, _bits, check_limit, warn
from .._histogram import Histogram
from .._program import MAX_SINGLE_SHOTS, Experiment, Preparation, Program, circuit_size
from . import _aer
from ._branching import can_branch, sample_branches
from ._mixed import MAX_MIXED_QUBITS, density_matrix, mixed_distribution
from ._product import ProductReadout, is_product
from ._projection import ZeroProjection
from ._readout import StatevectorReadout
from ._statevector import State, evolve
from ._unroll import Unrolled, unroll

_MAX_EXACT_QUBITS = 26  # A state vector of 1 GB, of which an exact value needs a few copies.
_MAX_OWN_BOND = 64  # By hand: a gate costs its cube, and a more entangled state is left to Aer.
# By hand: 64 MB of amplitudes for each cache, and the numbers that an entry's objects count as.
_CACHED_NUMBERS, _ENTRY_OVERHEAD = 2**22, 1000


@dataclass(frozen=True, eq=False)
class Simulation:
    """Experiments that share the work of simulating, with their indices in the round."""

    simulator: Simulator
    experiments: list[Experiment]
    members: list[int]
    rng: np.random.Generator

    def simulate(self) -> list[Histogram]:
        """Draw one histogram an experiment."""
        return self.simulator.run(self.experiments, self.rng)


class Simulator:
    """Draws histograms from a state vector, and hands to Aer what a state vector cannot hold."""

    shot_unit = 1

    def __init__(self) -> None:
        self._unrolled: BoundedCache[Unrolled] = BoundedCache(_CACHED_NUMBERS, _weigh_circuit)
        self._states: BoundedCache[State] = BoundedCache(_CACHED_NUMBERS, _weigh_state)
        self._mixed_states: BoundedCache[np.ndarray] = BoundedCache(_CACHED_NUMBERS, np.size)
        self._projections: BoundedCache[ZeroProjection] = BoundedCache(FEW_ENTRIES)
        self._measurements: BoundedCache[StatevectorReadout | None] = BoundedCache(MANY_ENTRIES)

    def check_preparation(self, preparation: Preparation) -> None:
        """Refuse a circuit that cannot be simulated, and warn if a device would run another."""
        circuit = self._prepared(preparation).circuit
        check_variables(circuit)
        if "PauliEvolution" in circuit.count_ops():
            warn(
                "The built-in simulator takes a PauliEvolutionGate as its exact exponential. Aer "
                "and devices run its synthesis, by default a single Trotter step, and give other "
                "values. To rehearse those, pass circuit.decompose() or a target."
            )

    def pure_width(self, preparation: Preparation) -> int | None:
        """Return a preparation's active qubits, or ``None`` if it is not unitary."""
        prepared = self._prepared(preparation)
        return len(prepared.wires) if prepared.is_unitary else None

    def check_exact(self, program: Program) -> None:
        """Refuse a program whose exact probabilities are out of reach."""
        if self._measurement(program, _MAX_EXACT_QUBITS):
            return
        circuit = self._whole(program).circuit
        if circuit.has_control_flow_op():
            raise ValueError(
                "precision=0 is not available for a circuit with control flow. "
                "Pass a positive precision."
            )
        if (width := circuit.num_qubits) > MAX_MIXED_QUBITS:
            size = width if self._prepared(program.preparation).is_unitary else 2 * width
            raise WidthError(
                f"precision=0 on {width} active qubits would hold 2**{size} numbers. The limit is "
                f"{_MAX_EXACT_QUBITS} qubits, or {MAX_MIXED_QUBITS} for a circuit that is not "
                "unitary. Pass a positive precision."
            )

    def divide(
        self, experiments: Sequence[Experiment], rng: np.random.Generator, **options: Any
    ) -> list[Simulation]:
        """Arrange a round into one job a state, or an experiment where no state can be kept."""
        groups = []
        for _, run in groupby(range(len(experiments)), lambda i: _state_key(experiments[i])):
            members = list(run)
            program = experiments[members[0]].program
            if _is_dense(self._prepared(program.preparation)) or is_product(program.readout):
                groups.append(members)
            else:
                groups += [[member] for member in members]
        return [
            Simulation(self, [experiments[member] for member in members], members, stream)
            for members, stream in zip(groups, rng.spawn(len(groups)), strict=True)
        ]

    def run(self, experiments: Sequence[Experiment], rng: np.random.Generator) -> list[Histogram]:
        """Draw one histogram an experiment."""
        histograms = []
        for _, run in groupby(experiments, lambda row: (row.program.key, _state_key(row))):
            alike = list(run)
            if alike[0].program.readout.num_projected and self._can_project(alike[0].program):
                histograms += self._project(alike, rng)
            elif is_product(alike[0].program.readout):
                histograms += self._sample_rows(alike, rng)
            else:
                histograms += [self._sample(experiment, rng) for experiment in alike]
        return histograms

    def projected_probabilities(self, program: Program, rows: np.ndarray) -> np.ndarray:
        """See :meth:`ZeroProjection.probabilities`. All ``rows`` must prepare the same state."""
        preparation, split = program.preparation, len(program.preparation.parameter_names)
        prepared, values = self._prepared(preparation), rows[0, :split]
        if prepared.is_unitary:
            state = self._state(program, values).amplitudes
        else:
            state = self._density_matrix(program, values)
        projection = self._projections.get(
            program.key, lambda: ZeroProjection(program.readout, prepared.wires)
        )
        return projection.probabilities(state, rows[:, split:])

    def _can_project(self, program: Program) -> bool:
        prepared = self._prepared(program.preparation)
        is_small = _is_dense(prepared) and len(program.readout.qubits) <= _MAX_EXACT_QUBITS
        return is_small and not _is_classical(prepared)

    def _sample_rows(
        self, experiments: list[Experiment], rng: np.random.Generator
    ) -> list[Histogram]:
        """Sample one state through many rows of a readout of one-qubit gates."""
        program, shots = experiments[0].program, np.array([each.shots for each in experiments])
        prepared = self._prepared(program.preparation)
        rows = np.array([experiment.values for experiment in experiments])
        values, angles = np.split(rows, [len(program.preparation.parameter_names)], axis=1)
        readout = ProductReadout(program.readout, prepared.wires)
        if prepared.is_unitary and (chain := self._chain(program, values[0])):
            return readout.from_chain(chain, angles, shots, rng)
        if readout.num_qubits <= MAX_MIXED_QUBITS and not _is_classical(prepared):
            return readout.from_matrix(self._density_matrix(program, values[0]), angles, shots, rng)
        _check_single_shots(max(experiments, key=lambda experiment: experiment.shots))
        whole, names = self._whole(program), program.preparation.parameter_names
        circuit = whole.circuit.assign_parameters(
            dict(zip(names, values[0], strict=True)), strict=False
        )
        bindings = rows[:, program.columns_for(circuit)]
        num_bits = program.readout.circuit.num_clbits
        return _aer.sample_rows(whole, circuit, num_bits, bindings, shots, rng)

    def _chain(self, program: Program, values: np.ndarray) -> Chain | None:
        prepared = self._prepared(program.preparation)
        if _is_dense(prepared):
            return Chain.of_vector(self._state(program, values).amplitudes)
        if prepared.initial_states or "PauliEvolution" in prepared.circuit.count_ops():
            return None
        gates = gate_matrices(_bind(prepared, program, values))
        return Chain.of_gates(gates, range(len(prepared.wires)), _MAX_OWN_BOND)

    def _density_matrix(self, program: Program, values: np.ndarray) -> np.ndarray:
        prepared = self._prepared(program.preparation)
        return self._mixed_states.get(
            (program.preparation.key, values.tobytes()),
            lambda: density_matrix(prepared, _bind(prepared, program, values)),
        )

    def _project(self, experiments: list[Experiment], rng: np.random.Generator) -> list[Histogram]:
        program, rows = experiments[0].program, np.array([each.values for each in experiments])
        chances = self.projected_probabilities(program, rows)
        chances = np.c_[chances, np.maximum(1 - chances.sum(axis=1), 0)]
        chances /= chances.sum(axis=1, keepdims=True)
        counts = rng.multinomial([experiment.shots for experiment in experiments], chances)
        num_bits, shift = program.readout.circuit.num_clbits, program.readout.num_projected
        hits = [kept << shift for kept in range(2 ** (num_bits - shift))]
        outcomes = _bits.from_ints([*hits, 2**num_bits - 1], num_bits)
        return [Histogram(outcomes, row, num_bits) for row in counts]

    def _sample(self, experiment: Experiment, rng: np.random.Generator) -> Histogram:
        program, values = experiment.program, experiment.values
        num_bits = program.readout.circuit.num_clbits
        if (narrow := self._narrow(program)) is not None:
            _check_single_shots(experiment)
            bound = _bind(narrow, program, values)
            return sample_branches(narrow, bound, num_bits, experiment.shots, rng)
        if measurement := self._measurement(program, _aer.MAX_DENSE_QUBITS):
            return measurement.draw(self._state(program, values), experiment.shots, rng)
        if (exact := self._from_density_matrix(program, values)) is not None:
            counts = rng.multinomial(experiment.shots, exact.counts / exact.counts.sum())
            return Histogram(exact.outcomes[counts > 0], counts[counts > 0], num_bits)
        _check_single_shots(experiment)
        whole = self._whole(program)
        bound = _bind(whole, program, values)
        return _aer.sample(whole, bound, num_bits, experiment.shots, int(rng.integers(2**62)))

    def distribution(self, program: Program, values: np.ndarray) -> Histogram:
        """Return the exact probabilities of a program's outcomes."""
        if measurement := self._measurement(program, _MAX_EXACT_QUBITS):
            return measurement.distribution(self._state(program, values))
        self.check_exact(program)
        whole = self._whole(program)
        bound = _bind(whole, program, values)
        return mixed_distribution(whole, bound, program.readout.circuit.num_clbits)

    def _from_density_matrix(self, program: Program, values: np.ndarray) -> Histogram | None:
        """Return exact probabilities, if one density matrix can serve all of a state's readouts."""
        prepared = self._prepared(program.preparation)
        circuit = prepared.circuit
        is_classical = circuit.num_clbits or circuit.num_vars or circuit.has_control_flow_op()
        if (
            prepared.is_unitary
            or prepared.initial_states
            or is_classical
            or not _is_dense(prepared)
        ):
            return None
        measurement = self._split(program, _MAX_EXACT_QUBITS)
        if measurement is None or measurement.fused is None:
            return None
        return measurement.mixed_distribution(self._density_matrix(program, values))

    def _split(self, program: Program, most_qubits: int) -> StatevectorReadout | None:
        readout, wires = program.readout, self._prepared(program.preparation).wires
        split = self._measurements.get(
            (readout.key, wires), lambda: StatevectorReadout.of(readout, wires)
        )
        return split if split and split.num_qubits <= most_qubits else None

    def _prepared(self, preparation: Preparation) -> Unrolled:
        return self._unrolled.get(preparation.key, lambda: unroll(preparation.circuit))

    def _whole(self, program: Program) -> Unrolled:
        joined = Program(program.preparation, program.readout)
        return self._unrolled.get(program.key, lambda: unroll(joined.circuit()))

    def _narrow(self, program: Program) -> Unrolled | None:
        """Return the circuit after qubit reuse, unless the wide one is the quicker to sample."""
        if program.compiled is None:
            return None
        narrow = self._unrolled.get((*program.key, "narrow"), lambda: unroll(program.circuit()))
        return narrow if can_branch(narrow) else None

    def _measurement(self, program: Program, most_qubits: int) -> StatevectorReadout | None:
        prepared = self._prepared(program.preparation)
        fits = prepared.is_unitary and len(prepared.wires) <= most_qubits
        return self._split(program, most_qubits) if fits else None

    def _state(self, program: Program, values: np.ndarray) -> State:
        prepared = self._prepared(program.preparation)
        return self._states.get(
            (program.preparation.key, values.tobytes()),
            lambda: evolve(prepared, _bind(prepared, program, values)),
        )


def _is_dense(prepared: Unrolled) -> bool:
    most = _aer.MAX_DENSE_QUBITS if prepared.is_unitary else MAX_MIXED_QUBITS
    return len(prepared.wires) <= most


def _is_classical(prepared: Unrolled) -> bool:
    return prepared.circuit.has_control_flow_op() or "store" in prepared.circuit.count_ops()


def _check_single_shots(experiment: Experiment) -> None:
    fix = "No state vector holds this circuit, so ask for fewer."
    check_limit("shots, one by one", experiment.shots, MAX_SINGLE_SHOTS, fix)


def _state_key(experiment: Experiment) -> tuple[Any, ...]:
    split = len(experiment.program.preparation.parameter_names)
    return experiment.program.preparation.key, experiment.values[:split].tobytes()


def _bind(unrolled: Unrolled, program: Program, values: np.ndarray) -> QuantumCircuit:
    circuit = unrolled.circuit
    return program.bound(circuit, values) if circuit.num_parameters else circuit


def _weigh_circuit(unrolled: Unrolled) -> int:
    loaded = sum(len(state) for state, _ in unrolled.initial_states)
    return _ENTRY_OVERHEAD + circuit_size(unrolled.circuit) + loaded


def _weigh_state(state: State) -> int:
    return _ENTRY_OVERHEAD + len(state.amplitudes)
