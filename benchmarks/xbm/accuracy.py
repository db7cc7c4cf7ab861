"""How close XBMEstimator gets for its shots. Variances are a shot: variance times total shots."""

import numpy as np
from qiskit.primitives import BackendEstimatorV2
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.quantum_info import SparsePauliOp, random_statevector
from qiskit_aer import AerSimulator

from qiskit_xtools import MatrixOperator, XBMEstimator

from .. import problems
from ..harness import Figure, Target, median_seconds, rms

SHOTS = 100_000
MOST_TERMS_GROUPED = 3000  # Qiskit's grouping holds a table of all pairs of terms.

# RMS error in Hartree at 1000 shots: the better of derandomised and adaptive Pauli shadows, as
# tabulated by Charles Hadfield in github.com/charleshadfield/adaptiveshadows.
SHADOW_ERRORS = {"LiH": 0.03, "H2O": 0.11}


def repeat(state, observable, shots, runs, **options):
    """Make ``runs`` independent estimates."""
    pub = problems.loading(state), observable, BindingsArray(shape=runs)
    return XBMEstimator(default_shots=shots, seed=1, **options).run([pub]).result()[0]


def public_matrices(data):
    """Public matrices run 100 times on a random state, at 100,000 shots."""
    for path in sorted((data / "matrices").glob("*.mtx")):
        operator = MatrixOperator.from_file(path, padding=0)
        state = random_statevector(2**operator.num_qubits, seed=1).data
        exact = np.vdot(state, operator.to_matrix() @ state)

        def from_file_to_answer(path=path, state=state):
            return repeat(state, MatrixOperator.from_file(path, padding=0), SHOTS, 1)

        first, many = from_file_to_answer(), repeat(state, operator, SHOTS, 100).data
        distance = abs(first.data.evs[0] - exact) / first.data.stds[0]
        yield {
            "Matrix": path.stem,
            "Circuits": int(first.metadata["num_circuits"]),
            "Error / error bar": Target(distance, at_most=4),
            "Error bar / scatter": Target(rms(many.stds) / rms(many.evs - exact), 0.8, 1.2),
            "Seconds from file": Target(median_seconds(from_file_to_answer, 1), at_most=10),
        }


def variances(observable, state, shots, runs, *, gain=None, most=None):
    """Return the cells that compare the stock estimator with ours, unshared and shared."""
    is_sum = isinstance(observable, SparsePauliOp)
    exact = np.vdot(state, (observable.to_matrix(sparse=True) if is_sum else observable) @ state)
    ours = repeat(state, observable, shots, runs, max_shots=shots).data
    unshared = repeat(state, observable, shots, 10, max_shots=shots, share_terms=False).data
    errors = abs(ours.evs - exact)
    variance, before = shots * rms(errors) ** 2, shots * rms(unshared.stds) ** 2
    cells = {
        "Stock": None,
        "Unshared": before,
        "Ours": Target(variance, at_most=most),
        "Stock / unshared": None,
        "Stock / ours": None,
        "Error bar / scatter": Target(rms(ours.stds) / rms(errors), 0.9, 1.1),
        "Covered, %": Target(100 * np.mean(errors <= 1.96 * ours.stds), 92),
    }
    terms = observable if is_sum else SparsePauliOp.from_operator(observable.toarray())
    if len(terms) <= MOST_TERMS_GROUPED:
        stock = problems.stock_variance(terms, state)[0]
        cells["Stock"], cells["Stock / unshared"] = stock, stock / before
        cells["Stock / ours"] = Target(stock / variance, gain)
    return cells


def molecules(data):
    """Molecules run 600 times on their ground states, at 100,000 shots. Both served for tuning."""
    for name, most in {"LiH": 0.14, "H2O": 1.4}.items():
        hamiltonian = problems.molecule(data, name)
        state = problems.ground_state(hamiltonian)[1]
        cells = variances(hamiltonian, state, SHOTS, 600, gain=15, most=most)
        yield {"Observable": name, "Qubits": hamiltonian.num_qubits, **cells}


def spin_chains():
    """Spin chains run 6,000 times on their ground states, at 100,000 shots."""
    chains = {"Ising": (["ZZ"], "X"), "Heisenberg": (["XX", "YY", "ZZ"], "")}
    for name, terms in chains.items():
        hamiltonian = problems.spin_chain(12, *terms)
        cells = variances(
            hamiltonian, problems.ground_state(hamiltonian)[1], SHOTS, 6000, gain=0.95
        )
        yield {"Observable": name, "Qubits": 12, **cells}


def stock_variance_check(data):
    """Twenty real runs of the stock estimator check its computed variance, to within 32%."""
    hamiltonian = problems.molecule(data, "LiH")
    energy, state = problems.ground_state(hamiltonian)
    stock, groups = problems.stock_variance(hamiltonian, state)
    pubs = [(problems.loading(state), hamiltonian, None, (groups / SHOTS) ** 0.5)]
    peers = [
        BackendEstimatorV2(backend=AerSimulator(), options={"seed_simulator": seed * 10**7})
        for seed in range(20)
    ]
    errors = [peer.run(pubs).result()[0].data.evs - energy for peer in peers]
    yield Figure("Stock variance on LiH, sampled / computed", SHOTS * rms(errors) ** 2 / stock)


def molecules_on_few_shots(data):
    """These are RMS errors in Hartree, from 300 runs of 1,000 shots on the ground state.

    The target is the better of derandomised and adaptive Pauli shadows, as published in Hadfield's
    ``adaptiveshadows`` repository. We did not rerun those.
    """
    for name, published in SHADOW_ERRORS.items():
        hamiltonian = problems.molecule(data, name)
        energy, state = problems.ground_state(hamiltonian)
        ours = repeat(state, hamiltonian, 1000, 300).data
        yield {
            "Molecule": name,
            "Error": Target(rms(ours.evs - energy), at_most=published),
            "Error bar / scatter": rms(ours.stds) / rms(ours.evs - energy),
        }


def tridiagonal_floor():
    """The floor is the least variance of one setting a mask, on a random state (500 runs)."""
    matrix, state = problems.tridiagonal(10), random_statevector(1024, seed=1).data
    exact, floor = np.vdot(state, matrix @ state).real, problems.variance_floor(matrix, state)
    for allocation, limit in (("adaptive", 1.3), ("published", None)):
        ours = repeat(state, matrix, SHOTS, 500, allocation=allocation)
        name = f"Tridiagonal, 10 qubits: {allocation} variance / floor"
        yield Figure(name, SHOTS * rms(ours.data.evs - exact) ** 2 / floor, at_most=limit)


ALL = [
    molecules,
    spin_chains,
    stock_variance_check,
    molecules_on_few_shots,
    public_matrices,
    tridiagonal_floor,
]
