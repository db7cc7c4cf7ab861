"""The programs behind the folders in ``stored/``, which must never change."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import VQE, EstimationProblem
from qiskit_algorithms.optimizers import NFT

from qiskit_xtools import (
    BandedOperator,
    CutFidelityEstimator,
    NeuralDistillationEstimator,
    OrthogonalizedAmplitudeEstimation,
    XBMEstimator,
    XBMShadow,
)

from ..amplitude.support import one_qubit
from ..support import entangled, ghz, tridiagonal


def mitigated(sampler, **options):
    turned = QuantumCircuit(1)
    turned.ry(1.0, 0)
    estimator = XBMEstimator(sampler, readout_mitigation=True, **options)
    return [estimator.run([(turned, label)]).result()[0].data.evs.tolist() for label in "ZX"]


def vqe(sampler, **options):
    """NFT's steps, unlike COBYLA's, do not depend on the version of SciPy."""
    estimator = XBMEstimator(sampler, default_shots=160, **options)
    solver = VQE(estimator, real_amplitudes(2, reps=1), NFT(maxiter=1), initial_point=np.ones(4))
    operator = BandedOperator(2, {-1: -1, 0: lambda rows: 2 + rows, 1: -1}, hermitian=True)
    result = solver.compute_minimum_eigenvalue(operator)
    return [result.eigenvalue, *result.optimal_point]


def matrix(sampler, **options):
    circuit = ghz(3)
    circuit.append(PauliEvolutionGate(SparsePauliOp("XY"), 0.4), [0, 1])
    estimator = XBMEstimator(sampler, default_shots=1000, **options)
    results = estimator.run([(circuit, tridiagonal(3)), (ghz(2), "ZZ", None, 0.2)]).result()
    return [float(own.data[name]) for own in results for name in ("evs", "stds")]


def reuse(sampler, **options):
    estimator = XBMEstimator(sampler, default_shots=200, reuse_qubits=True, **options)
    return estimator.run([(ghz(4), ["XXXX", "ZIIZ"])]).result()[0].data.evs.tolist()


def amplitude(sampler, **options):
    circuit = QuantumCircuit(2)
    circuit.ry(0.9, 0)
    circuit.cry(1.4, 0, 1)
    estimator = OrthogonalizedAmplitudeEstimation([0, 1], sampler, shots=41, **options)
    result = estimator.estimate(EstimationProblem(circuit, 1))
    return [result.estimation, result.std, result.total_shots]


def _near_half(amplitude, **options):
    result = OrthogonalizedAmplitudeEstimation(**options).estimate(one_qubit(amplitude))
    return [result.estimation, result.total_shots, result.num_oracle_queries]


def schedule(sampler, **options):
    """A new run would add echoes."""
    return _near_half(0.49, evaluation_schedule=3, sampler=sampler, shots=10_000, **options)


def epsilon(sampler, **options):
    """A new run would choose its rounds by wider intervals."""
    return _near_half(0.45, epsilon_target=0.01, sampler=sampler, **options)


def fidelity(sampler, **options):
    estimator = CutFidelityEstimator(sampler, shots=100, partition=[0], **options)
    result = estimator.run(entangled(2), ghz(2)).result()
    return [*result.raw_fidelities, result.metadata[0]["std"]]


def distillation(sampler, **options):
    options = {"default_shots": 900, "resamples": 4, "restarts": 2, **options}
    job = NeuralDistillationEstimator(sampler, **options).run([(entangled(1), "Z")])
    (result,) = job.result()
    return [float(result.data.evs), float(result.metadata["raw_evs"]), result.metadata["shots"]]


def shadow(sampler, **options):
    collected = XBMShadow.collect(entangled(2), 500, sampler=sampler, bandwidth=1, **options)
    return [collected.expectation(tridiagonal(2)).value]


ON_A_DEVICE = [vqe, matrix, amplitude, fidelity, distillation, shadow]
ON_THE_SIMULATOR = [matrix, reuse, amplitude]
NEAR_HALF = [schedule, epsilon]
