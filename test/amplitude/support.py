"""Problems with known amplitudes, and counts drawn from the noise model in closed form."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit_algorithms import EstimationProblem

from benchmarks.amplitude.problems import DEPTHS, angle, two_qubits
from qiskit_xtools.amplitude.analysis import Counts

__all__ = ["DEPTHS", "angle", "two_qubits"]


def one_qubit(amplitude, **options):
    circuit = QuantumCircuit(1)
    circuit.ry(2 * angle(amplitude), 0)
    return EstimationProblem(circuit, 0, **options)


def chances(theta, contrasts, depths=DEPTHS):
    return [(1 - contrasts * np.cos(2 * k * theta)) / 2 for k in (2 * depths + 1, 2 * depths - 3)]


def model_hits(theta, contrasts, shots, rng, depths=DEPTHS):
    return rng.binomial(shots, chances(theta, contrasts, depths))


def model_counts(theta, contrasts, shots, rng, depths=DEPTHS, floors=0):
    hits = model_hits(theta, contrasts, shots, rng, depths).T
    return Counts(
        depths, np.ones_like(depths), hits, np.full_like(hits, shots), floors + 0.0 * depths
    )


def covers(result, amplitude):
    low, high = result.confidence_interval
    return low - 1e-12 <= amplitude <= high + 1e-12


def assert_covers_at(level, hits):
    """The share of hits is not below ``level`` by three standard errors."""
    assert np.mean(hits) >= level - 3 * np.sqrt(level * (1 - level) / len(hits))
