"""Pauli twirling that is not left to the sampler: an experiment becomes several random ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit, pauli_twirl_2q_gates
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import Optimize1qGatesDecomposition

from ..._utils import FEW_ENTRIES, BoundedCache
from .._histogram import Histogram
from .._program import Experiment, MeasurementCircuit, Program
from ._compiler import Compiler
from ._passes import keeping_labels

# Runtime's own number of randomisations. Beyond it, each gets more shots.
_MOST_RANDOMISATIONS = 32
_TWIRLED_GATES = frozenset({"cx", "cz", "ecr", "iswap"})  # Those that Qiskit can twirl.
_templates: BoundedCache[tuple[MeasurementCircuit, Any]] = BoundedCache(FEW_ENTRIES)


@dataclass(frozen=True)
class Twirler:
    """Shares an experiment's shots among randomisations of it.

    Attributes:
        whole: Twirl the preparation, and not only the readout.
        shots_each: The shots of a randomisation, unless an experiment says how many it wants.
            There are always two or more.
        as_parameters: Make them rows of values for one circuit, with Runtime's samplomatic.
    """

    whole: bool
    shots_each: int = 64  # As many as Runtime gives.
    as_parameters: bool = False

    def randomisations(
        self, experiment: Experiment, compiler: Compiler, rng: np.random.Generator
    ) -> list[Experiment]:
        """Return the experiments to run in place of one."""
        program, shots = experiment.program, experiment.shots
        if not _has_gates_to_twirl(program.circuit() if self.whole else program.readout.circuit):
            return [experiment]
        wanted = experiment.twirls or min(shots // self.shots_each, _MOST_RANDOMISATIONS)
        number = min(max(wanted, 2), shots)
        if self.as_parameters and _suits_samplomatic(program):
            copies = _rows(experiment, number, rng)
        else:
            copies = self._circuits(experiment, compiler, number, rng)
        return [Experiment(*copy, (shots + index) // number) for index, copy in enumerate(copies)]

    def _circuits(
        self, experiment: Experiment, compiler: Compiler, number: int, rng: np.random.Generator
    ) -> Iterator[tuple[Program, np.ndarray]]:
        program = experiment.program
        for first, second in rng.integers(2**31, size=(number, 2)).tolist():
            before, after = (partial(_twirled, compiler, seed) for seed in (first, second))
            if self.whole:
                copy = program.rewritten(after, program.preparation.rewritten(before, first))
            else:
                readout = replace(program.readout, circuit=after(program.readout.circuit))
                copy = compiler.join(program.preparation, readout)
            yield copy, experiment.values


def merge_as_clusters(histograms: Sequence[Histogram]) -> Histogram:
    """Merge the histograms of an experiment's randomisations, as a cluster each."""
    if len(histograms) == 1:
        return histograms[0]
    outcomes = np.concatenate([histogram.outcomes for histogram in histograms])
    counts = np.concatenate([histogram.counts for histogram in histograms])
    labels = np.arange(len(histograms)).repeat([len(each.counts) for each in histograms])
    return Histogram.from_clusters(outcomes, histograms[0].num_bits, labels, counts)


def _has_gates_to_twirl(circuit: QuantumCircuit) -> bool:
    return circuit.has_control_flow_op() or not _TWIRLED_GATES.isdisjoint(circuit.count_ops())


def _twirled(compiler: Compiler, seed: int, circuit: QuantumCircuit) -> QuantumCircuit:
    """Put random Paulis round each two-qubit Clifford gate, merged with the gates beside them."""
    result, target = pauli_twirl_2q_gates(circuit, seed=seed), compiler.target
    if target is not None and target.num_qubits and "y" not in target.operation_names:
        basis = list(target.operation_names)
    elif target is None and "sx" in circuit.count_ops():  # A transpiler's, for an unknown device.
        basis = ["rz", "sx", "x"]
    else:
        return result
    merge = PassManager(Optimize1qGatesDecomposition(basis)).run
    return keeping_labels(compiler.rules.noisy_labels, merge, result)


def _suits_samplomatic(program: Program) -> bool:
    """Its templates are made of rz and sx, and it takes only Clifford gates on two qubits."""
    names = set(program.readout.circuit.count_ops()) - {"barrier", "measure"}
    return program.compiled is None and names <= {"cx", "cz", "ecr", "rz", "sx", "x"}


def _rows(
    experiment: Experiment, number: int, rng: np.random.Generator
) -> Iterator[tuple[Program, np.ndarray]]:
    program, readout = experiment.program, experiment.program.readout
    template, samplex = _templates.get(readout.key, lambda: _template(readout))
    own = experiment.values[program.columns_for(readout.circuit)]
    drawn = samplex.sample({"parameter_values": own} if len(own) else {}, number, rng)
    shared = experiment.values[: len(program.preparation.parameter_names)]
    twirled = Program(program.preparation, template)
    return ((twirled, np.r_[shared, row]) for row in drawn["parameter_values"])


def _template(readout: MeasurementCircuit) -> tuple[MeasurementCircuit, Any]:
    """Return the readout with a general gate wherever Paulis go, and what draws their angles."""
    from samplomatic import build
    from samplomatic.transpiler import generate_boxing_pass_manager

    boxing = generate_boxing_pass_manager(enable_measures=False, twirling_strategy="active")
    circuit, samplex = build(boxing.run(readout.circuit))
    # These names are reserved, so they cannot clash with the user's.
    angles = [Parameter(f"cut_term[twirl {index}]") for index in range(circuit.num_parameters)]
    names = tuple(angle.name for angle in angles)
    template = replace(readout, circuit=circuit.assign_parameters(angles), parameter_names=names)
    return template, samplex
