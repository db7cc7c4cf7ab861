"""Measure a 9-qubit tridiagonal matrix with Qiskit's estimator, then with XBMEstimator."""

import time

import numpy as np
import scipy.sparse
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator

from qiskit_xtools import XBMEstimator

NUM_QUBITS = 9

matrix = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(2**NUM_QUBITS, 2**NUM_QUBITS))
ansatz = real_amplitudes(NUM_QUBITS, reps=2)
circuit = ansatz.assign_parameters(np.random.default_rng(1).uniform(0, 2, ansatz.num_parameters))


def show(name: str, value: float, error: float, circuits: int, shots: int, seconds: float) -> None:
    """Print one row of the comparison."""
    print(f"{name:20}{value:8.4f}{error:11.4f}{circuits:10}{shots:11,}{seconds:9.2f}")


state = Statevector(circuit).data
print(f"{'':20}{'value':>8}{'std. error':>11}{'circuits':>10}{'shots':>11}{'seconds':>9}")
print(f"{'exact':20}{np.vdot(state, matrix @ state).real:8.4f}")

start = time.perf_counter()
paulis = SparsePauliOp.from_operator(Operator(matrix.toarray()))
stock = BackendEstimatorV2(backend=AerSimulator(), options={"seed_simulator": 1})
result = stock.run([(circuit, paulis)]).result()[0]
seconds, shots = time.perf_counter() - start, result.metadata["shots"]
# Its own stds is a loose upper bound, so its true standard error is computed here.
groups = SparsePauliOp.from_list(sorted(paulis.to_list())).group_commuting(qubit_wise=True)
images = np.array([group.to_matrix(sparse=True) @ state for group in groups])
error = np.sqrt((np.sum(abs(images) ** 2) - np.sum(abs(images @ state.conj()) ** 2)) / shots)
show("BackendEstimatorV2", result.data.evs, error, len(groups), len(groups) * shots, seconds)

start = time.perf_counter()
result = XBMEstimator(seed=1).run([(circuit, matrix)]).result()[0]
spent = result.metadata["num_circuits"], result.metadata["shots"], time.perf_counter() - start
show("XBMEstimator", result.data.evs, result.data.stds, *spent)
