"""Inputs, dense answers, and samplers that report what they are given."""

from functools import reduce
from types import SimpleNamespace

import numpy as np
import scipy.sparse
import scipy.stats
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qiskit_xtools import XBMEstimator

GROUPINGS = ["auto", "published", "qubit_wise"]
ALLOCATIONS = ["adaptive", "published"]

# A normal variable strays this far once in 16,000 tries.
SIGMAS = 4
# True error bars fail each check of them this often. With so many runs, bars that are 20% too small
# fail nine times in ten.
FALSE_ALARMS, RUNS = 1e-3, 200

LETTERS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
for pauli, (plus, minus) in {"Z": "01", "X": "+-", "Y": "rl"}.items():
    LETTERS[plus], LETTERS[minus] = (
        (np.eye(2) + LETTERS[pauli]) / 2,
        (np.eye(2) - LETTERS[pauli]) / 2,
    )


def dense_terms(terms):
    return sum(coeff * reduce(np.kron, map(LETTERS.get, label)) for label, coeff in terms.items())


def tridiagonal(num_qubits):
    return scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(2**num_qubits,) * 2)


def random_matrix(num_qubits, seed, density=1.0, hermitian=False):
    rng, shape = np.random.default_rng(seed), (2**num_qubits,) * 2
    matrix = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * (rng.random(shape) < density)
    return matrix + matrix.conj().T if hermitian else matrix


def random_terms(num_qubits, num_terms, seed, alphabet="IIXYZ", hermitian=True):
    rng = np.random.default_rng(seed)
    labels = ("".join(rng.choice(list(alphabet), num_qubits)) for _ in range(num_terms))
    return {label: rng.normal() + (0 if hermitian else 1j * rng.normal()) for label in labels}


def spin_chain(num_sites, bonds, fields=""):
    terms = [(bond, [site, site + 1], 1) for site in range(num_sites - 1) for bond in bonds]
    terms += [(field, [site], 1) for site in range(num_sites) for field in fields]
    return SparsePauliOp.from_sparse_list(terms, num_sites)


def entangled(num_qubits, seed=0):
    ansatz = efficient_su2(num_qubits, reps=2)
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, ansatz.num_parameters)
    return ansatz.assign_parameters(angles)


def ghz(num_qubits):
    circuit = QuantumCircuit(num_qubits)
    circuit.h(0)
    for qubit in range(1, num_qubits):
        circuit.cx(qubit - 1, qubit)
    return circuit


def loading(amplitudes):
    circuit = QuantumCircuit(len(amplitudes).bit_length() - 1)
    circuit.initialize(amplitudes, normalize=True)
    return circuit


def expectation(circuit, matrix):
    state = Statevector(circuit).data
    return np.vdot(state, matrix @ state)


def estimate(circuit, observables, values=None, precision=None, *, sampler=None, **options):
    estimator = XBMEstimator(sampler, **{"seed": 1, **options})
    return estimator.run([(circuit, observables, values, precision)]).result()[0]


def repeated(circuit, observable, runs, **options):
    """Independent estimates, as the rows of one pub."""
    return estimate(circuit, observable, BindingsArray(shape=runs), **options)


def assert_close(data, exact):
    assert np.all(abs(data.evs - exact) <= SIGMAS * data.stds + 1e-12), (data.evs, data.stds, exact)


def assert_unbiased(evs, exact):
    errors = np.asarray(evs) - exact
    assert abs(errors.mean()) <= SIGMAS * errors.std() / np.sqrt(len(errors))


def coverage(evs, stds, exact):
    return np.mean(abs(np.asarray(evs) - exact) <= 1.96 * np.asarray(stds))


def assert_calibrated(evs, stds, exact):
    """No bias, and coverage and scatter as the error bars promise, within sampling error."""
    runs = len(evs)
    assert runs >= RUNS, "Too few runs to tell a wrong error bar from a true one."
    assert_unbiased(evs, exact)
    fewest, most = scipy.stats.binom.interval(1 - FALSE_ALARMS, runs, 0.95)
    assert fewest <= round(runs * coverage(evs, stds, exact)) <= most
    least, largest = np.sqrt(np.divide(scipy.stats.chi2.interval(1 - FALSE_ALARMS, runs), runs))
    ratio = np.sqrt(np.mean(abs(np.asarray(evs) - exact) ** 2) / np.mean(np.square(stds)))
    assert least <= ratio <= largest


class Recorder(BaseSamplerV2):
    """Passes jobs on to another sampler, enforcing Runtime's rules and keeping a log."""

    def __init__(self, inner, target=None):
        self.inner, self.target = inner, target
        self.jobs = []

    def run(self, pubs, *, shots=None):
        pubs = [SamplerPub.coerce(pub, shots) for pub in pubs]
        assert len({pub.shots for pub in pubs}) == 1
        if self.target is not None:
            validate_isa_circuits([pub.circuit for pub in pubs], self.target)
        self.jobs.append(pubs)
        return SimpleNamespace(result=self.inner.run(pubs).result)

    @property
    def circuits(self):
        return [pub.circuit for job in self.jobs for pub in job]

    @property
    def shots(self):
        return sum(pub.shots * pub.size for job in self.jobs for pub in job)


class CheckedRuntime(Sampler):
    """Runtime's sampler, with the ISA check that its local mode leaves out."""

    def __init__(self, mode, seed=None):
        super().__init__(mode, {"simulator": {"seed_simulator": seed}})
        self.circuits = []

    def run(self, pubs, *, shots=None):
        circuits = [SamplerPub.coerce(pub, shots).circuit for pub in pubs]
        validate_isa_circuits(circuits, self.backend().target)
        self.circuits += circuits
        return super().run(pubs, shots=shots)


class RecordingAer(SamplerV2):
    """Aer's sampler, which can be reseeded where a wrapper cannot, keeping a log."""

    def __init__(self, **options):
        super().__init__(**options)
        self.circuits = []

    def run(self, pubs, *, shots=None):
        self.circuits += [SamplerPub.coerce(pub, shots).circuit for pub in pubs]
        return super().run(pubs, shots=shots)


class CountingTranspiler:
    def __init__(self, inner):
        self.inner, self.calls = inner, 0

    def run(self, circuit):
        self.calls += 1
        return self.inner.run(circuit)
