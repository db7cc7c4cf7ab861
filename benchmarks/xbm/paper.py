"""Section 3 of the authors' Japanese report on extended Bell measurement, run again.

Each method meets the same 100 matrices and Haar states. One set of random Cliffords serves all the
states of a size, which leaves each state's error as it would be with a set of its own.
"""

import numpy as np
import scipy.sparse
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_clifford

from qiskit_xtools import XBMEstimator, XBMShadow

from ..harness import Figure
from ..problems import loading

INSTANCES, BANDWIDTH, WIDTHS = 100, 5, (1, 3, 5, 7, 11)
# Qiskit's grouping holds a table of all pairs of terms, which would take gigabytes past this.
MOST_QUBITS_GROUPED = 7


def haar_states(num_qubits, rng):
    """One state a row."""
    states = rng.normal(size=(INSTANCES, 2**num_qubits, 2)) @ [1, 1j]
    return states / np.linalg.norm(states, axis=1, keepdims=True)


def instances(num_qubits):
    """Matrices with entries N(10, 1) + i N(10, 1) in the band, states, and exact values."""
    rng, size = np.random.default_rng(num_qubits), 2**num_qubits
    offsets = [own for own in range(-BANDWIDTH, BANDWIDTH + 1) if abs(own) < size]
    entries = rng.normal(10, 1, (INSTANCES, len(offsets), size, 2)) @ [1, 1j]
    matrices = [scipy.sparse.dia_array((own, offsets), (size, size)).tocsr() for own in entries]
    states = haar_states(num_qubits, rng)
    return matrices, states, means(matrices, states)


def means(matrices, states):
    """Each matrix in its own state."""
    return np.array([np.vdot(s, m @ s) for m, s in zip(matrices, states, strict=True)])


def evolved(states, circuit):
    """Apply a circuit to every row."""
    padded = np.pad(states, ((0, 2 ** len(states).bit_length() - len(states)), (0, 0)))
    stacked = Statevector(padded.ravel()).evolve(circuit, list(range(circuit.num_qubits)))
    return stacked.data.reshape(padded.shape)[: len(states)]


def drawn(states, shots, rng):
    """Counts in the computational basis, one row a state."""
    chances = abs(states) ** 2
    return rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))


def clifford_outcomes(states, shots, rng):
    """Yield, for each shot, the stabiliser state that each state collapses to."""
    for _ in range(shots):
        circuit = random_clifford(states.shape[1].bit_length() - 1, rng).to_circuit()
        yield evolved(drawn(evolved(states, circuit), 1, rng).astype(complex), circuit.inverse())


def by_clifford_shadows(matrices, states, shots, rng):
    """The mean of the snapshots of Huang, Kueng and Preskill."""
    seen = np.mean([means(matrices, own) for own in clifford_outcomes(states, shots, rng)], axis=0)
    return (states.shape[1] + 1) * seen - [matrix.trace() for matrix in matrices]


def by_pauli_groups(matrices, states, shots, rng):
    """Qiskit's qubit-wise groups with equal shots, at least one each."""
    sums = [
        SparsePauliOp.from_operator(matrix.toarray(), atol=0, rtol=1e-14) for matrix in matrices
    ]
    weights = [dict(own.to_list()) for own in sums]
    groups, values = sums[0].paulis.group_qubit_wise_commuting(), 0
    each, width = max(1, shots // len(groups)), sums[0].num_qubits
    for paulis in groups:
        turn = QuantumCircuit(width)
        for qubit in np.flatnonzero(paulis.x.any(axis=0)):
            if paulis.z[:, qubit].any():
                turn.sdg(qubit)
            turn.h(qubit)
        supports = (paulis.x | paulis.z) @ 2 ** np.arange(width)
        signs = (-1.0) ** np.bitwise_count(np.arange(2**width)[:, None] & supports)
        coeffs = [[own.get(label, 0) for label in paulis.to_labels()] for own in weights]
        values += (drawn(evolved(states, turn), each, rng) @ signs * coeffs).sum(axis=1) / each
    return values


def by_xbm(matrices, states, shots, allocation):
    """Our estimator."""
    estimator = XBMEstimator(default_shots=shots, allocation=allocation, seed=1)
    results = estimator.run(list(zip(map(loading, states), matrices, strict=True))).result()
    return np.array([result.data.evs for result in results])


def errors_by_width(shots_at, heading, *, with_cliffords):
    """Yield each width's median relative errors."""
    for width in WIDTHS:
        (matrices, states, exact), shots = instances(width), shots_at(width)
        rng = np.random.default_rng(0)
        found = {
            '`"published"`': by_xbm(matrices, states, shots, "published"),
            "Default": by_xbm(matrices, states, shots, "adaptive"),
        }
        if with_cliffords:
            found["Clifford"] = by_clifford_shadows(matrices, states, shots, rng)
        if width <= MOST_QUBITS_GROUPED:
            found["Pauli"] = by_pauli_groups(matrices, states, shots, rng)
        medians = {name: np.median(abs(own / exact - 1)) for name, own in found.items()}
        yield {heading: width, **medians}


def paper_variance_bounds():
    """The bound for Clifford shadows is taken as ``sqrt(9 + 6 / 2^n) tr(A†A)``."""
    medians = []
    for width in range(1, 12):
        ratios = [
            XBMEstimator().plan(matrix).variance_bound
            / (np.sqrt(9 + 6 / 2**width) * (abs(matrix.data) ** 2).sum())
            for matrix in instances(width)[0]
        ]
        medians.append(np.median(ratios))
    yield Figure("XBM's variance bound over that, at worst", max(medians), at_most=1)


def paper_100_shots():
    """At 100 shots, the paper finds XBM like Clifford shadows up to 5 qubits, and then better."""
    yield from errors_by_width(lambda _: 100, "Qubits, at 100 shots", with_cliffords=True)


def paper_quadratic_shots():
    """At 1000 n² shots, it finds that the error does not grow."""
    yield from errors_by_width(lambda n: 1000 * n * n, "Qubits, at 1000 n²", with_cliffords=False)


def paper_tomography():
    """In tomography of 5 qubits, it finds XBM's mean fidelity error slightly above Clifford's."""
    rng = np.random.default_rng(0)
    states = haar_states(5, rng)
    outcomes = clifford_outcomes(states, 1000, rng)
    fidelities = np.array(
        [33 * abs((states.conj() * own).sum(axis=1)) ** 2 - 1 for own in outcomes]
    )
    for shots in (10, 100, 1000):
        misses = []
        for seed, state in enumerate(states):
            shadow = XBMShadow.collect(loading(state), shots, seed=seed + shots)
            both = (shadow.density_matrix(physical=own).data for own in (False, True))
            misses.append([abs(1 - abs(np.vdot(state, own @ state))) for own in both])
        ours, physical = np.mean(misses, axis=0)
        theirs = abs(1 - abs(fidelities[:shots].mean(axis=0))).mean()
        yield {"Shots": shots, "XBM": ours, "Clifford": theirs, "XBM, made physical": physical}


ALL = [paper_variance_bounds, paper_100_shots, paper_quadratic_shots, paper_tomography]
