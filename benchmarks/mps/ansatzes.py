"""The comparison of ansatzes and of training schemes in chapter 6 of Terao's thesis."""

from functools import partial

import numpy as np
from qiskit import transpile

from qiskit_xtools import (
    hardware_efficient_ansatz,
    mps_ansatz,
    schwinger_hamiltonian,
    schwinger_variational_ansatz,
    train_mps,
)

from ..problems import COUPLINGS, schwinger_energy

SITES, STARTS, ITERATIONS = 12, 3, 300


def contenders():
    """Yield a name, an ansatz and a way to train it."""
    for block in ("thesis21", "thesis27"):
        ansatz = mps_ansatz(SITES, block=block)
        yield f"MPS `{block}`", ansatz, "one_stage"
        yield f"MPS `{block}`, two stages", ansatz, "published"
        size = ansatz.num_parameters
        yield (
            f"Hardware-efficient, {size} angles",
            hardware_efficient_ansatz(SITES, size),
            "one_stage",
        )
    for layers in (5, 9):
        ansatz = schwinger_variational_ansatz(SITES, layers)
        yield f"Hamiltonian variational, {layers} layers", ansatz, "one_stage"
    yield "Our default", mps_ansatz(SITES), "auto"


def mps_ansatzes():
    """Each error is the median of 3 starts on 12 sites, with 300 L-BFGS iterations a stage."""
    for name, ansatz, method in contenders():
        compiled = transpile(ansatz, basis_gates=["u", "cx"], optimization_level=1)
        row = {"Ansatz": name, "CNOTs": compiled.count_ops()["cx"]}
        for strength, couplings in COUPLINGS.items():
            hamiltonian = schwinger_hamiltonian(SITES, **couplings)
            train = partial(train_mps, method=method, max_iterations=ITERATIONS)
            energies = [train(ansatz, hamiltonian, seed=seed).energy for seed in range(STARTS)]
            row[strength.title()] = 1 - np.median(energies) / schwinger_energy(hamiltonian)
        yield row


ALL = [mps_ansatzes]
