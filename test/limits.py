"""Ask every entry point for too much, under a cap on memory, and time each refusal.

The cap is on the address space, so this runs as a process of its own: python -m test.limits
"""

import resource
import time
from pathlib import Path

import numpy as np
import scipy.sparse
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorSampler
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit_algorithms import EstimationProblem

import qiskit_xtools as xt

SPARE_BYTES = 2**30


def chain(width, layers=1):
    ansatz = real_amplitudes(width, reps=layers, entanglement="linear")
    return ansatz.assign_parameters(np.arange(1.0, 1 + ansatz.num_parameters))


def corner(width):
    return scipy.sparse.coo_array(([1.0], ([0], [2**width - 1])), shape=(2**width,) * 2)


def run(estimator, circuit, observable=None, *others):
    observable = "Z" * circuit.num_qubits if observable is None else observable
    return estimator.run([(circuit, observable, *others)]).result()


def with_reset(width):
    circuit = chain(width)
    circuit.reset(0)
    return circuit


def amplitude(width, schedule, sampler=None, **options):
    problem = EstimationProblem(chain(width), list(range(width)), **options)
    return xt.OrthogonalizedAmplitudeEstimation(schedule, sampler).estimate(problem)


def shots_in(basis):
    return xt.PauliMeasurements.from_counts({basis: {"0" * len(basis): 99, "1" * len(basis): 99}})


def distil(width, **options):
    return run(xt.NeuralDistillationEstimator(**options), chain(width))


def scattered():
    columns = np.arange(2**20 + 1)
    return scipy.sparse.coo_array((1.0 + columns, (0 * columns, columns)), shape=(2**21,) * 2)


LINE = {-1: -1, 0: 2, 1: -1}
CASES = {
    "values in a pub": lambda: run(xt.XBMEstimator(), chain(2), "ZZ", BindingsArray(shape=10**10)),
    "shots": lambda: xt.XBMEstimator(default_shots=10**16),
    "shots on a sampler": lambda: xt.XBMEstimator(StatevectorSampler(), default_shots=10**12),
    "shots one by one": lambda: run(xt.XBMEstimator(default_shots=1e12, max_shots=1e12), chain(40)),
    "exact values": lambda: run(xt.XBMEstimator(default_precision=0), chain(27)),
    "exact mixed values": lambda: run(xt.XBMEstimator(default_precision=0), with_reset(13)),
    "masks of a matrix": lambda: xt.XBMEstimator().plan(scattered()),
    "qubit-wise settings": lambda: xt.XBMEstimator(grouping="qubit_wise").plan(corner(40)),
    "qubit-wise entries": lambda: xt.XBMEstimator(grouping="qubit_wise").plan(
        xt.BandedOperator(40, LINE)
    ),
    "padding": lambda: xt.MatrixOperator(scipy.sparse.coo_array((2**40 + 1,) * 2), padding=1),
    "dense matrix": lambda: xt.MatrixOperator(corner(15)).to_matrix(),
    "sparse matrix": lambda: xt.MatrixOperator(corner(29)).to_matrix(sparse=True),
    "written entries": lambda: xt.BandedOperator(28, LINE).to_matrix(sparse=True),
    "qubits of a factor": lambda: xt.BandedOperator(63, LINE),
    "masks of an offset": lambda: xt.BandedOperator(62, {2**62 // 3: 1}),
    "shadow settings": lambda: xt.XBMShadow.collect(chain(17), 100),
    "shadow band": lambda: xt.XBMShadow.collect(chain(60), 100, bandwidth=10**9),
    "shadow matrix": lambda: xt.XBMShadow.collect(chain(13), 9, bandwidth=0).density_matrix(),
    "shadow projectors": lambda: xt.XBMShadow.collect(chain(40), 9, observables="+" * 40),
    "depth": lambda: amplitude(1, [2**20 + 1]),
    "instructions": lambda: amplitude(3, [2**20], StatevectorSampler()),
    "objective qubits": lambda: amplitude(17, 1, is_good_state=lambda bits: bits < "01"),
    "ansatz gates": lambda: xt.mps_ansatz(10**8),
    "bond dimension": lambda: xt.mps_ansatz(40, 2**20),
    "hardware-efficient gates": lambda: xt.hardware_efficient_ansatz(10, 10**9),
    "variational gates": lambda: xt.schwinger_variational_ansatz(900, 10),
    "Schwinger sites": lambda: xt.schwinger_hamiltonian(1001),
    "observed sites": lambda: xt.schwinger_observables(20_001),
    "contraction": lambda: run(xt.MPSEstimator(), chain(40, layers=9)),
    "verification": lambda: xt.CutFidelityEstimator(partition="auto").verify(
        chain(30, 20), epsilon=0.1, delta=0.1
    ),
    "uncut verification": lambda: xt.CutFidelityEstimator().run(*[chain(30, 20)] * 2).result(),
    "fidelity terms": lambda: xt.CutFidelityEstimator(method="published").run(
        chain(6, 8), chain(6, 8), shots=10**12
    ),
    "tomography qubits": lambda: xt.NeuralWavefunction.fit(shots_in("Z" * 63)),
    "likelihood terms": lambda: xt.NeuralWavefunction.fit(shots_in("X" * 30)),
    "parameters": lambda: xt.NeuralDensityMatrix.fit(shots_in("ZZ"), num_hidden=10**9),
    "exact likelihood": lambda: xt.NeuralWavefunction.fit(shots_in("Z" * 21), likelihood="exact"),
    "eigenvector": lambda: distil(13, method="eigenvector", model="published"),
    "pure state": lambda: distil(25, method="pure"),
    "distilled qubits": lambda: distil(63, model="published"),
    "entries on a chain": lambda: xt.NeuralDistillationEstimator(model="chain").run(
        [(chain(9), np.ones((512, 512)))]
    ),
    "bases": lambda: distil(30, max_non_z_sites=30, default_shots=10**15),
}


def refusal(case):
    try:
        case()
    except ValueError as error:
        return str(error)
    raise AssertionError("It was not refused.")


if __name__ == "__main__":
    for name in xt.__all__:
        getattr(xt, name)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + SPARE_BYTES,) * 2)
    for name, case in CASES.items():
        start, message = time.perf_counter(), refusal(case)
        print(f"{name}\t{time.perf_counter() - start:.2f}\t{message}", flush=True)
