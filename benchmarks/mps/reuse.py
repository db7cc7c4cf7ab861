"""Measuring the Schwinger model on a few reused qubits."""

import time

import numpy as np
from qiskit.primitives.containers.bindings_array import BindingsArray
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
    """The trained 100-site state at 16,384 shots."""
    circuit, hamiltonian, exact = trained(100)
    sampler, start = WidthRecorder(seed=1), time.perf_counter()
    narrow = XBMEstimator(sampler, reuse_qubits=True).run([(circuit, hamiltonian)]).result()[0].data
    seconds = f"{time.perf_counter() - start:.0f} s on Aer"
    wide = XBMEstimator(seed=1).run([(circuit, hamiltonian)]).result()[0].data
    yield Figure("widest circuit", max(sampler.widths), None, 3, seconds)
    detail = f"{narrow.evs:.3f} +- {narrow.stds:.3f} for {exact:.3f}"
    yield Figure("error in standard errors", abs(narrow.evs - exact) / narrow.stds, None, 4, detail)
    yield Figure("error bar over that without reuse", narrow.stds / wide.stds, at_most=1.5)
    pub = circuit, hamiltonian, BindingsArray(shape=100)
    runs = XBMEstimator(reuse_qubits=True, seed=2).run([pub]).result()[0].data
    yield Figure("error bar / scatter, 100 built-in runs", rms(runs.stds) / rms(runs.evs - exact))


def reuse_on_manila():
    """12 sites on the 5 qubits of the fake backend FakeManilaV2, through Runtime's sampler."""
    from qiskit_ibm_runtime import Sampler
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    circuit, hamiltonian, exact = trained(12)
    sampler = Sampler(FakeManilaV2(), {"simulator": {"seed_simulator": 1}})
    data = XBMEstimator(sampler, reuse_qubits=True).run([(circuit, hamiltonian)]).result()[0].data
    mixed = hamiltonian.coeffs[~(hamiltonian.paulis.x | hamiltonian.paulis.z).any(axis=1)].real[0]
    detail = f"{data.evs:.2f} +- {data.stds:.2f} for {exact:.2f}; fully mixed {mixed:.2f}"
    yield Figure("energy added by noise", data.evs - exact, detail=detail)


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
    """VQE at 10,000 shots and 500 evaluations: section 6.3 of the thesis."""
    for num_sites, seeds in ((4, range(30)), (8, range(10))):
        ratios = np.array([[vqe_ratio(num_sites, r, s) for s in seeds] for r in (True, False)])
        means, spreads = ratios.mean(axis=1), ratios.std(axis=1, ddof=1)
        detail = f"energy ratios with and without {means.round(3)}, spreads {spreads.round(3)}"
        gap = abs(means[0] - means[1]) / rms(spreads)
        yield Figure(f"N = {num_sites}: gap over the spread", gap, None, 1, detail)


ALL = [reuse_100_sites, reuse_on_manila, reuse_in_vqe]
