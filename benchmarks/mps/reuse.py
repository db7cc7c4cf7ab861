"""Measuring the Schwinger model on a few reused qubits."""

import numpy as np
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import COBYLA

from qiskit_xtools import MPSEstimator, XBMEstimator, mps_ansatz, schwinger_hamiltonian, train_mps

from ..harness import Figure, rms
from ..problems import schwinger_energy


class WidthRecorder(SamplerV2):
    """Aer's sampler, noting the width of each circuit."""

    def __init__(self, seed):
        super().__init__(seed=seed)
        self.widths = set()

    def run(self, pubs, *, shots=None):
        """Note the widths, and run."""
        self.widths.update(SamplerPub.coerce(pub, shots).circuit.num_qubits for pub in pubs)
        return super().run(pubs, shots=shots)


def trained(num_sites):
    """Return the trained circuit, the Hamiltonian and the circuit's exact energy."""
    hamiltonian = schwinger_hamiltonian(num_sites)
    circuit = train_mps(mps_ansatz(num_sites), hamiltonian, seed=0).circuit
    exact = MPSEstimator().run([(circuit, hamiltonian)]).result()[0].data.evs
    return circuit, hamiltonian, float(exact)


def reuse_100_sites():
    """The trained 100-site state takes 16,384 shots on Aer."""
    circuit, hamiltonian, exact = trained(100)
    sampler = WidthRecorder(seed=1)
    narrow = XBMEstimator(sampler, reuse_qubits=True).run([(circuit, hamiltonian)]).result()[0].data
    wide = XBMEstimator(seed=1).run([(circuit, hamiltonian)]).result()[0].data
    yield Figure("100 sites: widest circuit", max(sampler.widths), at_most=3)
    yield Figure("Error / error bar", abs(narrow.evs - exact) / narrow.stds, at_most=4)
    yield Figure("Error bar over that without reuse", narrow.stds / wide.stds, at_most=1.5)


def reuse_on_manila():
    """Twelve sites run on the 5 qubits of FakeManilaV2, through Runtime's sampler."""
    from qiskit_ibm_runtime import Sampler
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    circuit, hamiltonian, exact = trained(12)
    sampler = Sampler(FakeManilaV2(), {"simulator": {"seed_simulator": 1}})
    data = XBMEstimator(sampler, reuse_qubits=True).run([(circuit, hamiltonian)]).result()[0].data
    yield Figure("Error on FakeManilaV2, %", 100 * abs(data.evs / exact - 1))


def vqe_ratio(num_sites, reuse, seed):
    """Run COBYLA on shots, and return the exact energy that it reached over the ground energy."""
    ansatz, hamiltonian = mps_ansatz(num_sites, block="thesis21"), schwinger_hamiltonian(num_sites)
    start = np.random.default_rng(seed).uniform(-np.pi, np.pi, ansatz.num_parameters)
    estimator = XBMEstimator(default_shots=10_000, reuse_qubits=reuse, seed=seed)
    vqe = VQE(estimator, ansatz, COBYLA(maxiter=500), initial_point=start)
    point = vqe.compute_minimum_eigenvalue(hamiltonian).optimal_point
    reached = MPSEstimator().run([(ansatz, hamiltonian, point)]).result()[0].data.evs
    return reached / schwinger_energy(hamiltonian)


def reuse_in_vqe():
    """The thesis's VQE runs 6 times on 4 sites, with COBYLA, 500 evaluations and 10,000 shots."""
    ratios = np.array([[vqe_ratio(4, reuse, s) for s in range(6)] for reuse in (True, False)])
    means, spreads = ratios.mean(axis=1), ratios.std(axis=1, ddof=1)
    gap = abs(means[0] - means[1]) / rms(spreads)
    yield Figure("VQE with and without reuse: gap / spread", gap, at_most=1)


ALL = [reuse_100_sites, reuse_on_manila, reuse_in_vqe]
