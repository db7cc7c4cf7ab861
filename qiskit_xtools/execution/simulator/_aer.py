"""The work that the built-in simulator hands to Aer, which is imported on first use."""

from __future__ import annotations

import re
from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np
from qiskit import transpile
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.transpiler import Target

from ..._circuits import (
    Chain,
    WidthError,
    as_target,
    evolution_generator,
    first_unsupported,
    gate_matrices,
    indexed_steps,
    is_gate,
)
from .._histogram import Histogram
from .._row_shots import AER_STREAM_OFFSET
from ._unroll import Unrolled

# Past this a state vector takes gigabytes, and a matrix product state is the better bet.
MAX_DENSE_QUBITS = 24
# Such a matrix takes 16 MB: a density matrix for each circuit, or the exponential of a gate.
_MAX_MATRIX_QUBITS = 10
# A matrix product state is allowed this bond dimension (2 MB a qubit; by hand), or any that surely
# fits in the bytes of the largest state vector.
_MAX_BOND, _MAX_BYTES = 256, 2**28


def final_state(circuit: QuantumCircuit, initial: np.ndarray | None) -> np.ndarray:
    """Return the state vector after a unitary circuit."""
    from qiskit_aer.library import SaveStatevector, SetStatevector

    whole = circuit.copy_empty_like()
    if initial is not None:
        whole.append(SetStatevector(initial), whole.qubits)
    whole.compose(_translated(circuit, "statevector"), inplace=True, copy=False)
    whole.append(SaveStatevector(whole.num_qubits), whole.qubits)
    return np.asarray(_run(whole, "statevector", shots=1).data(0)["statevector"])


def density_matrix(circuit: QuantumCircuit) -> np.ndarray:
    """Return the state after gates, resets and noise channels."""
    from qiskit_aer.library import SaveDensityMatrix

    whole = _translated(circuit, "density_matrix")
    whole.append(SaveDensityMatrix(whole.num_qubits), whole.qubits)
    return np.asarray(_run(whole, "density_matrix", shots=1).data(0)["density_matrix"])


def sample(
    unrolled: Unrolled, bound: QuantumCircuit, num_bits: int, shots: int, seed: int
) -> Histogram:
    """Sample any circuit, and keep its last ``num_bits`` classical bits."""
    whole, method = _runnable(unrolled, bound, num_bits, seed)
    return _histogram(
        _run(whole, method, shots=shots, seed_simulator=seed).data(0), whole, num_bits
    )


def sample_rows(
    unrolled: Unrolled,
    circuit: QuantumCircuit,
    num_bits: int,
    rows: np.ndarray,
    shots: np.ndarray,
    rng: np.random.Generator,
) -> list[Histogram]:
    """Do the same for many rows of values for a circuit's last gates, in few calls."""
    whole, method = _runnable(unrolled, circuit, num_bits, int(rng.integers(2**62)))
    batches, histograms = defaultdict(list), {}
    for row, count in enumerate(shots.tolist()):
        batches[count, row * (count > AER_STREAM_OFFSET)].append(row)
    for (count, _), members in batches.items():
        binds = dict(zip(circuit.parameters, rows[members].T.tolist(), strict=True))
        options = {"seed_simulator": int(rng.integers(2**62)), "parameter_binds": [binds]}
        result = _run(whole, method, shots=count, **options)
        for index, member in enumerate(members):
            histograms[member] = _histogram(result.data(index), whole, num_bits)
    return [histograms[row] for row in range(len(rows))]


def _runnable(
    unrolled: Unrolled, bound: QuantumCircuit, num_bits: int, seed: int
) -> tuple[QuantumCircuit, str]:
    is_channel = not unrolled.initial_states and bound.num_clbits == num_bits
    if bound.num_qubits > MAX_DENSE_QUBITS:
        method = "matrix_product_state"
    elif bound.num_qubits <= _MAX_MATRIX_QUBITS and is_channel:
        method = "density_matrix"  # Resets and noise then take one pass, not one a shot.
    else:
        method = "statevector"
    whole = _translated(bound, method)
    if unrolled.initial_states:
        loading = QuantumCircuit(whole.num_qubits)
        for amplitudes, qubits in unrolled.initial_states:
            loading.initialize(amplitudes, qubits)
        whole.compose(loading, front=True, inplace=True, copy=False)
    if method == "matrix_product_state":
        _check_bonds(whole.assign_parameters(np.zeros(whole.num_parameters)), seed)
    return whole, method


def _histogram(data: dict[str, Any], circuit: QuantumCircuit, num_bits: int) -> Histogram:
    counts = {int(label, 16): count for label, count in data["counts"].items()}
    return Histogram.from_counts(counts, num_bits, circuit.num_clbits)


def _most_bonds(circuit: QuantumCircuit) -> np.ndarray:
    """Bound each bond by the gates across it. A run of CNOTs from one control counts once."""
    width = circuit.num_qubits
    doublings, cuts = np.zeros(width - 1), np.arange(1, width)
    crossed = np.zeros((width, width - 1), dtype=bool)
    for step, on in indexed_steps(circuit):
        if not on or step.is_directive():
            continue
        span = (min(on) < cuts) & (cuts <= max(on))
        if step.name == "cx":
            doublings += span & ~crossed[on[0]]
            crossed[on[0]] |= span
            crossed[on[1]] = False
        else:
            doublings += span * (1 if step.name in ("cz", "ecr") else len(on))
            crossed[on] = False
    return 2.0 ** np.minimum(doublings, np.minimum(cuts, width - cuts).clip(max=60))


def _has_small_bonds(circuit: QuantumCircuit) -> bool:
    gates = QuantumCircuit(circuit.qubits)
    for step in circuit.data:
        if is_gate(step):
            gates.append(step, copy=False)
        elif step.name not in ("measure", "barrier"):
            return False
    order = range(circuit.num_qubits)
    return Chain.of_gates(gate_matrices(gates), order, _MAX_BOND // 8, keeps_order=True) is not None


def _check_bonds(circuit: QuantumCircuit, seed: int) -> None:
    """Refuse a circuit too entangled for a matrix product state, whose memory has no bound.

    Counting gates clears most circuits, and a chain of small bonds most others. Only the rest are
    tried on Aer with their bonds capped, since its log stays in memory and slows every later try.
    """
    width, bonds = circuit.num_qubits, _most_bonds(circuit)
    if 32 * bonds @ bonds <= _MAX_BYTES or _has_small_bonds(circuit):  # 2 x 16 bytes an entry.
        return
    from qiskit_aer import AerSimulator

    options = {"matrix_product_state_max_bond_dimension": _MAX_BOND, "mps_log_data": True}
    simulator = AerSimulator(method="matrix_product_state", **options)
    result = simulator.run(circuit, shots=1, seed_simulator=seed).result()
    # Aer's log runs on from one simulation to the next, and each numbers its gates from 0.
    log = result.results[0].metadata.get("MPS_log_data", "").rpartition("I0:")[2]
    if not result.success or re.search(rf"[\[ ]{_MAX_BOND}[\] ]", log):
        raise WidthError(
            f"The built-in simulator holds more than {MAX_DENSE_QUBITS} qubits as a matrix product "
            f"state, and this circuit on {width} needs a bond dimension of {_MAX_BOND} or more, "
            "which is over its limit. Use fewer qubits or a shallower circuit, or pass a sampler. "
            "If it was routed for a target, the swaps may be the cause: rehearse with no target."
        )


def with_matrices(circuit: QuantumCircuit) -> QuantumCircuit:
    """Write out each custom gate's matrix, which a simulator takes faster than its synthesis."""
    from scipy.linalg import expm

    written = circuit.copy_empty_like()
    for step in circuit.data:
        gate = None if step.is_standard_gate() else step.operation
        if isinstance(gate, PauliEvolutionGate):
            if gate.num_qubits <= _MAX_MATRIX_QUBITS:
                exponent = -1j * float(gate.time) * evolution_generator(gate).to_matrix()
                step = step.replace(operation=UnitaryGate(expm(exponent), check_input=False))
        elif isinstance(gate, Gate):
            step = step.replace(operation=UnitaryGate(gate.to_matrix(), check_input=False))
        written.append(step, copy=False)
    return written


def _translated(circuit: QuantumCircuit, method: str) -> QuantumCircuit:
    circuit, target = with_matrices(circuit), _target(method)
    if first_unsupported(circuit, target) is None:
        return circuit
    return transpile(circuit, target=target, optimization_level=0, qubits_initially_zero=False)


@cache
def _target(method: str) -> Target:
    from qiskit_aer import AerSimulator

    return as_target(AerSimulator(method=method))


def _run(circuit: QuantumCircuit, method: str, **options: Any) -> Any:
    from qiskit_aer import AerSimulator

    result = AerSimulator(method=method).run(circuit, **options).result()
    if not result.success:
        raise RuntimeError(f"Aer could not simulate the circuit: {result.status}")
    return result
