"""The matrix-product-state family: accuracy and time of training, and the cost of a gradient."""

import time
from functools import partial

import numpy as np
from qiskit_algorithms.gradients import ReverseEstimatorGradient

from qiskit_xtools import MPSEstimator, MPSGradient, mps_ansatz, schwinger_hamiltonian, train_mps

from ..harness import Figure, median_seconds
from ..problems import COUPLINGS, schwinger_energy
from .peers import tenpy_ground_energy

# The single sweep is TeNPy's quickest way to the target; the defaults go on to check convergence.
TENPY_SETTINGS = {
    "one sweep": {"min_sweeps": 0, "max_sweeps": 0, "mixer": False},
    "defaults": {},
}


def mps_accuracy():
    """Relative error of the default training at 12 sites, the worst of 10 seeds."""
    for name, bond, limit in [("strong", 4, 1e-5), ("weak", 4, 4e-4), ("weak", 8, 2e-5)]:
        hamiltonian = schwinger_hamiltonian(12, **COUPLINGS[name])
        exact, start = schwinger_energy(hamiltonian), time.perf_counter()
        energies = [train_mps(mps_ansatz(12, bond), hamiltonian, seed=s).energy for s in range(10)]
        seconds = f"{(time.perf_counter() - start) / 10:.2f} s a run"
        yield Figure(f"{name}, D = {bond}", 1 - max(energies) / exact, None, limit, seconds)


def mps_training():
    """From the couplings to a trained circuit at 100 sites, against TeNPy's DMRG."""
    exact, energies = tenpy_ground_energy(100, 64), []

    def train():
        ansatz, hamiltonian = mps_ansatz(100), schwinger_hamiltonian(100)
        energies.append(train_mps(ansatz, hamiltonian, seed=len(energies)).energy)

    ours = median_seconds(train, 9)
    yield Figure("relative error, worst of 9 seeds", 1 - max(energies) / exact, at_most=1e-4)
    for name, settings in TENPY_SETTINGS.items():
        run = partial(tenpy_ground_energy, 100, 4, **settings)
        theirs = median_seconds(run, 5)
        detail = f"{ours:.2f} s against {theirs:.2f} s, whose error is {1 - run() / exact:.1e}"
        yield Figure(f"our time over TeNPy's, {name}", ours / theirs, None, 3, detail)


def gradient_seconds(gradient, num_sites, repeats):
    """Time a call after the first, which fills the caches."""
    ansatz, hamiltonian = mps_ansatz(num_sites), schwinger_hamiltonian(num_sites)
    values = np.random.default_rng(0).normal(size=ansatz.num_parameters)

    def call():
        if isinstance(gradient, MPSEstimator):
            return gradient.run([(ansatz, hamiltonian, values)]).result()
        return gradient.run([ansatz], [hamiltonian], [values]).result()

    first = median_seconds(call, 1)
    return median_seconds(call, repeats), first


def mps_gradient():
    """One energy and full gradient through the public interface."""
    kinds = (MPSGradient, 51), (ReverseEstimatorGradient, 1)
    # In turns, since a shared machine's speed drifts.
    rounds = [[gradient_seconds(kind(), 12, count)[0] for kind, count in kinds] for _ in range(9)]
    ours, theirs = np.median(rounds, axis=0)
    detail = f"{1e3 * ours:.2f} ms against {1e3 * theirs:.0f} ms for the gradient alone"
    yield Figure("N = 12, speed-up over ReverseEstimatorGradient", theirs / ours, 100, None, detail)
    sizes = np.array([20, 50, 100, 200])
    for kind in (MPSGradient, MPSEstimator):
        times, firsts = np.transpose([gradient_seconds(kind(), int(size), 31) for size in sizes])
        power = np.polyfit(np.log(sizes), np.log(times), 1)[0]
        detail = f"{(1e3 * times).round(1)} ms; first calls {(1e3 * firsts).round()} ms"
        yield Figure(f"{kind.__name__}: power of N, 20 to 200", power, None, 1.1, detail)


ALL = [mps_accuracy, mps_training, mps_gradient]
