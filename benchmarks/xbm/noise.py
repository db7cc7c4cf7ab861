"""XBMEstimator under a fake backend's noise, against IBM Runtime's Estimator in local mode."""

from itertools import product

import numpy as np
import scipy.sparse
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_xtools import MatrixOperator, XBMEstimator

from ..fidelity.problems import ghz
from ..harness import Target, rms
from ..problems import molecule, spin_chain, tridiagonal
from ..stand_ins.devices import ExactSampler, Misreading, simulator_of

SEEDS = 8
LINE = [0, 1, 4, 7, 10, 12, 13, 14]


def shallow(num_qubits):
    """Rotations, CNOTs on every other pair, and rotations: a positive, entangled state."""
    circuit = QuantumCircuit(num_qubits)
    circuit.ry(1.0, range(num_qubits))
    circuit.cx(range(0, num_qubits, 2), range(1, num_qubits, 2))
    circuit.ry(0.3, range(num_qubits))
    return circuit


def compare(name, circuit, observable, simulator, limit):
    """Yield RMS errors at equal total shots, with one compiled preparation for all."""
    from qiskit_ibm_runtime import Estimator

    is_matrix = scipy.sparse.issparse(observable)
    paulis = SparsePauliOp.from_operator(observable.toarray()) if is_matrix else observable
    exact = Statevector(circuit).expectation_value(paulis).real
    isa = generate_preset_pass_manager(2, simulator, seed_transpiler=0).run(circuit)
    theirs = isa, paulis.apply_layout(isa.layout)
    ours = isa, (MatrixOperator(observable) if is_matrix else paulis).apply_layout(isa.layout)
    groups, known = len(paulis.group_commuting(qubit_wise=True)), {}

    def error(make, pub, runs):
        return rms([make(seed).run([pub]).result()[0].data.evs - exact for seed in range(runs)])

    for shots in (10**4, 10**5):
        # Runtime gives each group its default_shots, and as many again to learning the readout.
        each = shots // (groups + 1)
        runtime = error(
            lambda seed, each=each: Estimator(
                simulator,
                {"default_shots": each, "simulator": {"seed_simulator": 10**6 * (seed + 1)}},
            ),
            theirs,
            SEEDS,
        )
        precision = np.sqrt(groups / shots)
        stock = error(
            lambda seed, precision=precision: BackendEstimatorV2(
                backend=simulator,
                options={"default_precision": precision, "seed_simulator": 10**6 * seed},
            ),
            theirs,
            SEEDS,
        )
        table = {}
        for grouping, mitigation in product(("auto", "published"), ("auto", False)):
            options = {
                "grouping": grouping,
                "readout_mitigation": mitigation,
                "default_shots": shots,
            }
            table[grouping, mitigation] = error(
                lambda seed, options=options: XBMEstimator(
                    ExactSampler(simulator, known, seed), seed=seed, **options
                ),
                ours,
                2 * SEEDS,
            )
        yield {
            "Work": f"{name}, {shots:,}",
            "Runtime": runtime,
            "Stock": stock,
            "Ours": table["auto", "auto"],
            "Over Runtime": Target(table["auto", "auto"] / runtime, at_most=limit),
            '`"published"`': table["published", "auto"],
            "Ours, raw": table["auto", False],
            '`"published"`, raw': table["published", False],
        }


def noisy_ghz():
    """The stabilisers of a 4-qubit GHZ state run on FakeManilaV2."""
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    observable = spin_chain(4, ["ZZ"]) + SparsePauliOp("XXXX")
    yield from compare("GHZ", ghz(4), observable, simulator_of(FakeManilaV2(), range(5)), 1.1)


def noisy_ising():
    """So does a 4-qubit Ising chain."""
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    observable = spin_chain(4, ["ZZ"], "X")
    yield from compare("Ising", shallow(4), observable, simulator_of(FakeManilaV2(), range(5)), 1.1)


def noisy_tridiagonal():
    """A 6-qubit tridiagonal matrix runs on FakeGuadalupeV2."""
    from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

    yield from compare(
        "Matrix", shallow(6), tridiagonal(6), simulator_of(FakeGuadalupeV2(), LINE[:6]), 0.5
    )


def noisy_h2(data):
    """So does H2 on 8 qubits, with one double excitation."""
    from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

    hamiltonian = molecule(data, "H2_6-31G")
    circuit = QuantumCircuit(8)
    circuit.ry(-0.8, 6)
    circuit.cx([6, 6, 2], [7, 2, 3])
    circuit.x([7, 3])
    yield from compare("H2", circuit, hamiltonian, simulator_of(FakeGuadalupeV2(), LINE), 0.5)


def readout_only():
    """With readout error alone (0.5% to 9%), there are 400 runs of 10,000 shots."""
    flips = np.random.default_rng(0).uniform([0.005, 0.03], [0.03, 0.09], (30, 2))
    wide = QuantumCircuit(30)
    wide.ry(0.3, range(30))
    corner = scipy.sparse.coo_array(([1.0, 2, 2, -1], ([0, 0, 1, 1], [0, 1, 0, 1])), (2**30,) * 2)
    state = Statevector(shallow(6))
    for name, circuit, observable, exact in [
        ("GHZ, 4", ghz(4), spin_chain(4, ["ZZ"]) + SparsePauliOp("XXXX"), 4),
        (
            "Tridiagonal, 6",
            shallow(6),
            tridiagonal(6),
            state.data.real @ tridiagonal(6) @ state.data.real,
        ),
        (
            "Ising, 30",
            wide,
            spin_chain(30, ["ZZ"], "X"),
            29 * np.cos(0.3) ** 2 + 30 * np.sin(0.3),
        ),
        ("Sparse matrix, 30", wide, corner, np.cos(0.15) ** 58 * (np.cos(0.3) + 2 * np.sin(0.3))),
    ]:
        options, known = {"readout_mitigation": True, "default_shots": 10**4}, {}
        estimators = (
            XBMEstimator(Misreading(flips, known, s), seed=s, **options) for s in range(400)
        )
        runs = [estimator.run([(circuit, observable)]).result()[0].data for estimator in estimators]
        errors, stds = np.array([(run.evs - exact, run.stds) for run in runs]).T
        bias = abs(errors.mean()) / (errors.std() / np.sqrt(len(runs)))
        yield {
            "Observable, qubits": name,
            "Bias in standard errors": Target(bias, at_most=3),
            "Covered, %": Target(100 * np.mean(abs(errors) <= 1.96 * stds), 93),
        }


ALL = [noisy_ghz, noisy_ising, noisy_tridiagonal, noisy_h2, readout_only]
