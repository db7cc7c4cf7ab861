"""One small program for everything that runs circuits. Each returns its numbers."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit_algorithms import VQE, EstimationProblem
from qiskit_algorithms.optimizers import COBYLA

from qiskit_xtools import (
    BandedOperator,
    CutFidelityEstimator,
    NeuralDistillationEstimator,
    OrthogonalizedAmplitudeEstimation,
    XBMEstimator,
    XBMShadow,
)

from .support import entangled, ghz, tridiagonal


def vqe(sampler, **options):
    estimator = XBMEstimator(sampler, default_shots=300, **options)
    solver = VQE(estimator, real_amplitudes(2, reps=1), COBYLA(maxiter=6), initial_point=np.ones(4))
    operator = BandedOperator(2, {-1: -1, 0: lambda rows: 2 + rows, 1: -1}, hermitian=True)
    result = solver.compute_minimum_eigenvalue(operator)
    return [result.eigenvalue, *result.optimal_point]


def sweep(sampler, **options):
    rows = np.linspace(0, 3, 30).reshape(5, 6)
    pubs = [(real_amplitudes(3, reps=1), tridiagonal(3), rows), (ghz(3), "XXX", None, 0.1)]
    results = XBMEstimator(sampler, default_shots=500, **options).run(pubs).result()
    return [*results[0].data.evs, *results[0].data.stds, float(results[1].data.evs)]


def amplitude(sampler, **options):
    circuit = QuantumCircuit(1)
    circuit.ry(0.9, 0)
    estimator = OrthogonalizedAmplitudeEstimation(None, sampler, epsilon_target=0.01, **options)
    result = estimator.estimate(EstimationProblem(circuit, 0))
    return [result.estimation, result.std, result.total_shots]


def fidelity(sampler, **options):
    estimator = CutFidelityEstimator(sampler, shots=200, **options)
    result = estimator.run([entangled(2), ghz(2)], [ghz(2), ghz(2)]).result()
    return [*result.raw_fidelities, estimator.verify(ghz(2), epsilon=0.3, delta=0.1).raw_fidelity]


def distillation(sampler, **options):
    options = {"default_shots": 900, "resamples": 4, "restarts": 2, **options}
    estimator = NeuralDistillationEstimator(sampler, **options)
    (one,) = estimator.run([(entangled(2), "XZ")]).result()
    (two,) = estimator.run([(real_amplitudes(1, reps=0), "Z", [[0.4], [0.9]])]).result()
    return [float(one.data.evs), float(one.data.stds), *two.data.evs, *two.data.stds]


def shadow(sampler, **options):
    collected = XBMShadow.collect(entangled(3), 25, sampler=sampler, **options)
    return collected.density_matrix().data.ravel().tolist()


PROGRAMS = [vqe, sweep, amplitude, fidelity, distillation, shadow]
