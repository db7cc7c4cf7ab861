"""The matrix-product-state family: accuracy and time of training, and the cost of a gradient."""

from functools import partial

import numpy as np
from qiskit_algorithms.gradients import ReverseEstimatorGradient

from qiskit_xtools import MPSEstimator, MPSGradient, mps_ansatz, schwinger_hamiltonian, train_mps

from ..harness import Figure, Target, median_seconds
from ..problems import COUPLINGS, schwinger_energy
from .peers import tenpy_ground_energy

# The single sweep is TeNPy's quickest way to the target; the defaults go on to check convergence.
TENPY_SETTINGS = {
    "one sweep": {"min_sweeps": 0, "max_sweeps": 0, "mixer": False},
    "defaults": {},
}


def mps_accuracy():
    """At 12 sites, the error is the worst of 10 seeds."""
    for name, bond, limit in [("strong", 4, 1e-5), ("weak", 4, 4e-4), ("weak", 8, 2e-5)]:
        hamiltonian = schwinger_hamiltonian(12, **COUPLINGS[name])
        exact = schwinger_energy(hamiltonian)
        energies = [train_mps(mps_ansatz(12, bond), hamiltonian, seed=s).energy for s in range(10)]
        error = Target(1 - max(energies) / exact, at_most=limit)
        yield {"Training": f"12 sites, {name}, D = {bond}", "Error": error}


def mps_training():
    """At 100 sites, D = 4 and strong couplings, our error is the worst of 9 seeds.

    Times run from the couplings to the trained state. TeNPy's DMRG has a hand-written operator, and
    one sweep is its quickest setting.
    """
    exact, energies = tenpy_ground_energy(100, 64), []

    def train():
        ansatz, hamiltonian = mps_ansatz(100), schwinger_hamiltonian(100)
        energies.append(train_mps(ansatz, hamiltonian, seed=len(energies)).energy)

    ours = median_seconds(train, 9)
    error = Target(1 - max(energies) / exact, at_most=1e-4)
    yield {"Training": "100 sites", "Error": error, "Seconds": ours}
    for name, settings in TENPY_SETTINGS.items():
        run = partial(tenpy_ground_energy, 100, 4, **settings)
        theirs = median_seconds(run, 3)
        yield {
            "Training": f"TeNPy, {name}",
            "Error": 1 - run() / exact,
            "Seconds": theirs,
            "Our time over it": Target(ours / theirs, at_most=3),
        }


def gradient_seconds(gradient, num_sites, repeats):
    """Time a call after the first, which fills the caches."""
    ansatz, hamiltonian = mps_ansatz(num_sites), schwinger_hamiltonian(num_sites)
    values = np.random.default_rng(0).normal(size=ansatz.num_parameters)

    def call():
        if isinstance(gradient, MPSEstimator):
            return gradient.run([(ansatz, hamiltonian, values)]).result()
        return gradient.run([ansatz], [hamiltonian], [values]).result()

    call()
    return median_seconds(call, repeats)


def mps_gradient():
    """A gradient is timed on a repeated call."""
    kinds = (MPSGradient, 51), (ReverseEstimatorGradient, 1)
    # In turns, since a shared machine's speed drifts.
    rounds = [[gradient_seconds(kind(), 12, count) for kind, count in kinds] for _ in range(9)]
    ours, theirs = np.median(rounds, axis=0)
    yield Figure("Speed-up over `ReverseEstimatorGradient`, 12 sites", theirs / ours, 100)
    sizes = np.array([20, 50, 100, 200])
    for kind in (MPSGradient, MPSEstimator):
        times = [gradient_seconds(kind(), int(size), 31) for size in sizes]
        power = np.polyfit(np.log(sizes), np.log(times), 1)[0]
        yield Figure(f"`{kind.__name__}`: power of the sites, 20 to 200", power, at_most=1.1)


ALL = [mps_accuracy, mps_training, mps_gradient]
