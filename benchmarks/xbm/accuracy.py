"""How close XBMEstimator gets for its shots. Variances are a shot: variance times total shots."""

import numpy as np
from qiskit.primitives import BackendEstimatorV2
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.quantum_info import random_statevector
from qiskit_aer import AerSimulator

from qiskit_xtools import MatrixOperator, XBMEstimator

from .. import problems
from ..harness import Figure, median_seconds, rms

SHOTS = 100_000

# RMS error in Hartree at 1000 shots: the better of derandomised and adaptive Pauli shadows, as
# tabulated by Charles Hadfield in github.com/charleshadfield/adaptiveshadows.
SHADOW_ERRORS = {"LiH": 0.03, "H2O": 0.11}


def repeat(state, observable, shots, runs, **options):
    """Make ``runs`` independent estimates."""
    pub = problems.loading(state), observable, BindingsArray(shape=runs)
    return XBMEstimator(default_shots=shots, seed=1, **options).run([pub]).result()[0]


def public_matrices(data):
    """Six public matrices on a random state, 1e5 shots, 200 runs each."""
    for path in sorted((data / "matrices").glob("*.mtx")):
        operator = MatrixOperator.from_file(path, padding=0)
        state = random_statevector(2**operator.num_qubits, seed=1).data
        exact = np.vdot(state, operator.to_matrix() @ state)

        def from_file_to_answer(path=path, state=state):
            return repeat(state, MatrixOperator.from_file(path, padding=0), SHOTS, 1)

        first, many = from_file_to_answer(), repeat(state, operator, SHOTS, 200).data
        distance = abs(first.data.evs[0] - exact) / first.data.stds[0]
        circuits = f"{first.metadata['num_circuits']} circuits"
        yield Figure(f"{path.stem}: error in standard errors", distance, at_most=4, detail=circuits)
        yield Figure(
            f"{path.stem}: stds / scatter", rms(many.stds) / rms(many.evs - exact), 0.8, 1.2
        )
        yield Figure(f"{path.stem}: seconds", median_seconds(from_file_to_answer), at_most=10)


def against_stock(name, hamiltonian, runs, at_least):
    """Our scatter on the ground state, against the stock estimator's exact and sampled variance."""
    energy, state = problems.ground_state(hamiltonian)
    ours = repeat(state, hamiltonian, SHOTS, runs)
    variance = SHOTS * rms(ours.data.evs - energy) ** 2
    stock, groups = problems.stock_variance(hamiltonian, state)
    yield Figure(
        f"{name}: stock variance / ours",
        stock / variance,
        at_least,
        detail=f"(+-{np.sqrt(2 / runs):.1%}) {stock:.4g} / {variance:.4g}; "
        f"{groups} / {ours.metadata['num_circuits']} circuits",
    )
    yield Figure(f"{name}: stds / scatter", rms(ours.data.stds) / rms(ours.data.evs - energy))
    # Aer is too slow for thousands of runs, so a few confirm that the exact variance is the peer's.
    pubs = [(problems.loading(state), hamiltonian, None, (groups / SHOTS) ** 0.5)]
    peers = [
        BackendEstimatorV2(backend=AerSimulator(), options={"seed_simulator": seed * 10**7})
        for seed in range(20)
    ]
    values = [peer.run(pubs).result()[0].data.evs for peer in peers]
    sampled = SHOTS * rms(np.array(values) - energy) ** 2
    yield Figure(f"{name}: stock variance in 20 real runs", sampled, detail="(+-32%)")


def molecules(data):
    """Ground states at 1e5 shots, against BackendEstimatorV2 at equal total shots."""
    for name in SHADOW_ERRORS:
        yield from against_stock(name, problems.molecule(data, name), 2000, at_least=15)


def molecules_on_few_shots(data):
    """Ground states at 1000 shots, 2000 runs, against published shadow methods."""
    for name, published in SHADOW_ERRORS.items():
        hamiltonian = problems.molecule(data, name)
        energy, state = problems.ground_state(hamiltonian)
        ours = repeat(state, hamiltonian, 1000, 2000).data
        yield Figure(f"{name}: RMS error in Hartree", rms(ours.evs - energy), at_most=published)
        yield Figure(f"{name}: stds / scatter", rms(ours.stds) / rms(ours.evs - energy))


def tridiagonal_floor():
    """The 10-qubit tridiagonal matrix on a random state, 1e5 shots, 2000 runs."""
    matrix, state = problems.tridiagonal(10), random_statevector(1024, seed=1).data
    exact, floor = np.vdot(state, matrix @ state).real, problems.variance_floor(matrix, state)
    for allocation, limit in (("adaptive", 1.3), ("published", None)):
        ours = repeat(state, matrix, SHOTS, 2000, allocation=allocation)
        variance = SHOTS * rms(ours.data.evs - exact) ** 2
        detail = f"{variance:.4g} / {floor:.4g}"
        yield Figure(f"{allocation}: variance / floor", variance / floor, None, limit, detail)
    yield Figure("circuits", repeat(state, matrix, SHOTS, 1).metadata["num_circuits"], at_most=11)


def spin_chains():
    """12-site ground states at 1e5 shots, against BackendEstimatorV2 at equal total shots."""
    chains = {"Ising": (["ZZ"], "X"), "Heisenberg": (["XX", "YY", "ZZ"], "")}
    for name, terms in chains.items():
        yield from against_stock(name, problems.spin_chain(12, *terms), 10_000, at_least=1 / 1.05)


ALL = [public_matrices, molecules, molecules_on_few_shots, tridiagonal_floor, spin_chains]
