"""A program to kill: python -m benchmarks.execution.resumable vqe|amplitude FOLDER LOG.

It logs each job as it is submitted, and again as its result is handed over. A job's seed names it.
"""

import sys

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import VQE, EstimationProblem
from qiskit_algorithms.optimizers import COBYLA

from qiskit_xtools import BandedOperator, OrthogonalizedAmplitudeEstimation, XBMEstimator


class LoggingSampler(SamplerV2):
    """Aer's sampler, with a log that outlives the process."""

    def __init__(self, log):
        super().__init__(seed=1)
        self.log = log

    def run(self, pubs, *, shots=None):
        """Run as usual."""
        job = super().run(pubs, shots=shots)
        wait = job.result
        self.log.write(f"submitted {self.seed}\n".encode())

        def result():
            found = wait()
            self.log.write(f"returned {self.seed}\n".encode())
            return found

        job.result = result
        return job


def vqe(sampler, folder):
    """30 iterations on a 3-qubit matrix."""
    estimator = XBMEstimator(sampler, default_shots=2000, seed=1, checkpoint=folder)
    solver = VQE(
        estimator, real_amplitudes(3, reps=1), COBYLA(maxiter=30), initial_point=np.ones(6)
    )
    result = solver.compute_minimum_eigenvalue(BandedOperator(3, {-1: -1, 0: 2, 1: -1}))
    return result.eigenvalue, result.optimal_point.tolist(), result.cost_function_evals


def amplitude(sampler, folder):
    """Adaptive rounds, down to a half-width of 3e-4."""
    circuit = QuantumCircuit(2)
    circuit.ry(0.9, 0)
    circuit.cry(1.4, 0, 1)
    estimator = OrthogonalizedAmplitudeEstimation(
        None, sampler, epsilon_target=3e-4, seed=1, checkpoint=folder
    )
    result = estimator.estimate(EstimationProblem(circuit, 1))
    return result.estimation, result.confidence_interval, result.total_shots


if __name__ == "__main__":
    name, folder, path = sys.argv[1:]
    with open(path, "ab", buffering=0) as log:
        print("ready", flush=True)
        print({"vqe": vqe, "amplitude": amplitude}[name](LoggingSampler(log), folder or None))
