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

from ..harness import Figure
from ..problems import COUPLINGS, schwinger_energy

SITES, STARTS, ITERATIONS = 12, 20, 300


def contenders():
    """Yield a name, an ansatz and a way to train it."""
    for block in ("thesis21", "thesis24", "thesis27"):
        ansatz = mps_ansatz(SITES, block=block)
        yield f"MPS {block}, one stage", ansatz, "one_stage"
        yield f"MPS {block}, two stages", ansatz, "published"
        size = ansatz.num_parameters
        yield f"hardware-efficient, {size}", hardware_efficient_ansatz(SITES, size), "one_stage"
    for name, method in [("one stage", "one_stage"), ("two stages", "published"), ("DMRG", "auto")]:
        yield f"MPS real, {name}", mps_ansatz(SITES), method
    for layers in (5, 7, 9):
        ansatz = schwinger_variational_ansatz(SITES, layers)
        yield f"Hamiltonian variational, {layers} layers", ansatz, "one_stage"


def mps_ansatzes():
    """Relative error over 20 starts of at most 300 iterations a stage. It takes half an hour."""
    for name, ansatz, method in contenders():
        compiled = transpile(ansatz, basis_gates=["u", "cx"], optimization_level=1)
        for strength, couplings in COUPLINGS.items():
            hamiltonian = schwinger_hamiltonian(SITES, **couplings)
            train = partial(train_mps, method=method, max_iterations=ITERATIONS)
            energies = [train(ansatz, hamiltonian, seed=seed).energy for seed in range(STARTS)]
            errors = 1 - np.array(energies) / schwinger_energy(hamiltonian)
            detail = (
                f"+-{errors.std(ddof=1) / np.sqrt(STARTS):.1e}, median {np.median(errors):.1e}, "
                f"best {errors.min():.1e}; {compiled.count_ops()['cx']} CNOTs"
            )
            yield Figure(f"{name}, {strength}: mean error", errors.mean(), detail=detail)


ALL = [mps_ansatzes]
