"""How long XBMEstimator takes and how much memory it needs."""

import tracemalloc

import numpy as np
import scipy.sparse
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2, SamplerV2

from qiskit_xtools import XBMEstimator

from .. import problems
from ..harness import Figure, Target, median_seconds, peak_megabytes


def estimate(circuit, observable, sampler=None, **options):
    """From nothing to an answer: a new estimator, so no cache helps."""
    return XBMEstimator(sampler, seed=1, **options).run([(circuit, observable)]).result()[0]


def matrix_to_answer():
    """The 10-qubit tridiagonal matrix is measured to the stock estimator's true error.

    That peer has its defaults, runs on Aer, and expands the matrix with ``from_operator``.
    """
    matrix, circuit = problems.tridiagonal(10), problems.seeded_ansatz(10)

    def expand():
        return SparsePauliOp.from_operator(Operator(matrix.toarray()))

    def stock():
        return BackendEstimatorV2(backend=AerSimulator()).run([(circuit, expand())]).result()[0]

    variance, groups = problems.stock_variance(expand(), Statevector(circuit).data)
    results = []
    seconds = median_seconds(lambda: results.append(stock()), 1)
    shots = groups * results[0].metadata["shots"]
    error = np.sqrt(variance / shots)
    yield {"Estimator": "Stock", "Shots": shots, "Seconds": seconds}
    for name, sampler, target in (("built-in simulator", None, 100), ("Aer", SamplerV2(), None)):

        def ours(sampler=sampler):
            return estimate(circuit, matrix, sampler, default_precision=error)

        result, our_seconds = ours(), median_seconds(ours, 7)
        yield {
            "Estimator": f"Ours, {name}",
            "Shots": int(result.metadata["shots"]),
            "Seconds": our_seconds,
            "Times faster": Target(seconds / our_seconds, target),
        }


def estimate_twenty_qubits():
    """The work of :func:`twenty_qubits`, from building the matrix on."""
    return estimate(problems.seeded_ansatz(20), problems.tridiagonal(20), default_shots=10**6)


def twenty_qubits():
    """The 20-qubit case is the tridiagonal matrix on ``efficient_su2``, at a million shots."""
    circuit, matrix = problems.seeded_ansatz(20), problems.tridiagonal(20)
    saving = circuit.copy()
    saving.save_statevector()
    simulator = AerSimulator(method="statevector")
    state = np.asarray(simulator.run(saving, shots=1).result().get_statevector())
    aer = median_seconds(lambda: simulator.run(saving, shots=1).result(), 5)
    ours = median_seconds(lambda: estimate(circuit, matrix, default_shots=10**6), 5)
    yield Figure("20 qubits: time / one Aer simulation", ours / aer, at_most=10)
    yield Figure("20 qubits: MB", peak_megabytes(estimate_twenty_qubits), at_most=1000)
    data = estimate_twenty_qubits().data
    distance = abs(data.evs - np.vdot(state, matrix @ state)) / data.stds
    yield Figure("20 qubits: error / error bar", distance, at_most=4)


def warm_energy(data):
    """A repeated LiH energy has new angles and 10,000 shots."""
    hamiltonian, ansatz = problems.molecule(data, "LiH"), efficient_su2(12, reps=2)
    rng = np.random.default_rng(1)

    def seconds(estimator):
        def energy():
            angles = rng.uniform(0, 2 * np.pi, (1, ansatz.num_parameters))
            estimator.run([(ansatz, hamiltonian, angles)]).result()

        energy()
        return median_seconds(energy, 21)

    ours, aer = seconds(XBMEstimator(default_shots=10_000, seed=1)), seconds(EstimatorV2())
    yield Figure("LiH energy: time / Aer's exact estimator's", ours / aer, at_most=1)


def scaling():
    """Growth is for ten times the stored entries. An answer takes 100,000 shots on 20 qubits."""
    circuit, size = problems.seeded_ansatz(20), 2**20

    def banded(rows, size=size):
        band = scipy.sparse.diags([-1.0, 0.5, 2.0, 0.5, -1.0], range(-2, 3), shape=(rows, rows))
        band = band.tocoo()
        return scipy.sparse.coo_array((band.data, band.coords), shape=(size, size))

    def scattered(entries):
        rng = np.random.default_rng(1)
        places = rng.integers(size, size=(2, entries))
        return scipy.sparse.coo_array((rng.normal(size=entries), places), shape=(size, size))

    def cost(work, matrix):
        tracemalloc.start()
        work(matrix)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return median_seconds(lambda: work(matrix)), peak / 2**20

    stages = {
        "plan": lambda matrix: XBMEstimator().plan(matrix),
        "answer": lambda matrix: estimate(circuit, matrix, default_shots=10**5),
    }
    cases = [
        ("Band", (banded(10**5), banded(10**6)), stages),
        ("Band", (banded(10**6, 2**24), banded(10**7, 2**24)), ["plan"]),
        ("Scattered", (scattered(500), scattered(5000)), stages),
    ]
    for kind, matrices, names in cases:
        for stage in names:
            small, large = (cost(stages[stage], matrix) for matrix in matrices)
            yield {
                "Matrix": f"{kind}, {stage}",
                "Entries": matrices[1].nnz,
                "Seconds": large[0],
                "Growth in time": Target(large[0] / small[0], at_most=10),
                "In memory": Target(large[1] / small[1], at_most=10),
            }


ALL = [matrix_to_answer, twenty_qubits, warm_energy, scaling]
