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


def show(name: str, result: object, circuits: int, shots: int, start: float) -> None:
    """Print one row of the comparison."""
    value, error, seconds = result.data.evs, result.data.stds, time.perf_counter() - start
    print(f"{name:20}{value:8.4f}{error:11.4f}{circuits:10}{shots:11,}{seconds:9.2f}")


state = Statevector(circuit).data
print(f"{'':20}{'value':>8}{'error bar':>11}{'circuits':>10}{'shots':>11}{'seconds':>9}")
print(f"{'exact':20}{np.vdot(state, matrix @ state).real:8.4f}")

start = time.perf_counter()
paulis = SparsePauliOp.from_operator(Operator(matrix.toarray()))
stock = BackendEstimatorV2(backend=AerSimulator(), options={"seed_simulator": 1})
result = stock.run([(circuit, paulis)]).result()[0]
groups = len(paulis.group_commuting(qubit_wise=True))
show("BackendEstimatorV2", result, groups, groups * result.metadata["shots"], start)

start = time.perf_counter()
result = XBMEstimator(seed=1).run([(circuit, matrix)]).result()[0]
show("XBMEstimator", result, result.metadata["num_circuits"], result.metadata["shots"], start)
