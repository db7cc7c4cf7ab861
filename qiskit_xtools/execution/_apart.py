"""Compiling a readout whose parts must not interact."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count, islice

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target, generate_preset_pass_manager

from .._warnings import warn
from ._compiler import Compiler, run_transpiler
from ._program import Preparation, Program, Readout
from ._regions import Part, PlacementError, choose_regions, gate_groups, restricted
from ._targets import used_qubits

_BOUNDARY = "readout"


def attach_apart(
    compiler: Compiler, preparation: Preparation, parts: Sequence[Part], names: Sequence[str]
) -> Program:
    """See :meth:`Runner.attach_apart`."""
    regions = _regions(compiler, preparation, parts)
    num_sifted = sum(len(part.qubits) for part in parts)
    num_bits = sum(part.gates.num_qubits for part in parts)
    wires = tuple(wire for region in regions for wire in region)
    circuit = QuantumCircuit(len(wires), num_bits)
    qubits, sifted, kept = iter(circuit.qubits), count(), count(num_sifted)
    for part, region in zip(parts, regions, strict=True):
        on = list(islice(qubits, len(region)))
        bits = [*islice(sifted, len(part.qubits)), *islice(kept, part.num_ancillas)]
        circuit.barrier(on, label=_BOUNDARY)  # Or a compiler could cancel it against the state.
        circuit.compose(_compiled(compiler, part, region), on, bits, inplace=True)
    readout = Readout(circuit, wires, tuple(names), num_sifted)
    program = compiler.join(preparation, readout)
    if program.compiled is not None and len(parts) > 1:
        _warn_if_joined(program.compiled, num_bits, len(parts[0].qubits), num_sifted)
    return program


def _regions(
    compiler: Compiler, preparation: Preparation, parts: Sequence[Part]
) -> list[list[int]]:
    own = [[preparation.wires[qubit] for qubit in part.qubits] for part in parts]
    needed = sum(part.num_ancillas for part in parts)
    every = set(range(compiler.num_qubits or preparation.circuit.num_qubits + needed))
    clean = every.difference(used_qubits(preparation.circuit), *own)
    if compiler.distances is not None:
        return choose_regions(parts, preparation.wires, clean, compiler.distances == 1)
    if len(clean) < needed:
        raise PlacementError(f"it takes {needed} ancillas, and {len(clean)} qubits are unused")
    spare = iter(sorted(clean))
    return [[*wires, *islice(spare, p.num_ancillas)] for p, wires in zip(parts, own, strict=True)]


def _compiled(compiler: Compiler, part: Part, region: list[int]) -> QuantumCircuit:
    measured = Readout.measuring(range(part.gates.num_qubits), part.gates).circuit
    if compiler.target is None:
        return measured
    if compiler.distances is None:
        return compiler.translate(measured)
    return _routed(measured, restricted(compiler.target, region))


def _routed(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    options = {"seed_transpiler": 0, "qubits_initially_zero": False}
    layout = list(range(circuit.num_qubits))
    pass_manager = generate_preset_pass_manager(2, target=target, initial_layout=layout, **options)
    return run_transpiler(pass_manager, circuit)


def _warn_if_joined(whole: QuantumCircuit, num_bits: int, split: int, num_sifted: int) -> None:
    """Check a circuit that the user's transpiler has routed as it saw fit."""
    after, passed, reads = whole.copy_empty_like(), set(), {}
    for step in whole.data:
        if step.label == _BOUNDARY:
            passed.update(step.qubits)
        elif not passed.isdisjoint(step.qubits):
            after.append(step, copy=False)
            for bit in step.clbits:
                place = whole.find_bit(bit).index - whole.num_clbits + num_bits
                reads[whole.find_bit(step.qubits[0]).index] = place
    for group in gate_groups(after):
        bits = np.array([reads.get(qubit, num_sifted) for qubit in group])
        if len(set(bits[bits < num_sifted] < split)) > 1:
            warn(
                "The transpiler routed gates from one side of the cut to the other. The estimate "
                "holds, but to keep the sides apart, pass the backend as target too."
            )
            return
