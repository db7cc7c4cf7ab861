"""What sharing terms gains, and what it costs."""

import time
import warnings
from unittest.mock import patch

import numpy as np
import scipy.io
import scipy.sparse.linalg
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector

from qiskit_xtools import MatrixOperator, XBMEstimator
from qiskit_xtools.execution import Execution

from .. import chemistry, problems
from ..harness import Figure, peak_megabytes, rms
from .accuracy import repeat
from .mitigation import LINES, line

SHOTS = 10**5
MAPPINGS = "Jordan-Wigner", "Bravyi-Kitaev", "parity"


def measured(name, observable, state, shots, runs, at_most, bars=(None, None)):
    """Yield the mean squared error times all shots, and how well the error bars tell it."""
    matrix = observable.to_matrix(sparse=True) if hasattr(observable, "paulis") else observable
    data = repeat(state, observable, shots, runs, max_shots=shots).data
    errors = data.evs - np.vdot(state, matrix @ state).real
    before = repeat(state, observable, shots, 10, max_shots=shots, share_terms=False).data.stds
    detail = f"(+-{np.sqrt(2 / runs):.0%}); unshared {shots * rms(before) ** 2:.3g}"
    yield Figure(f"{name}: variance a shot", shots * rms(errors) ** 2, None, at_most, detail)
    yield Figure(
        f"{name}: bias in standard errors", errors.mean() / errors.std() * runs**0.5, -4, 4
    )
    yield Figure(f"{name}: stds / scatter", rms(data.stds) / rms(errors), *bars)
    yield Figure(f"{name}: coverage", np.mean(abs(errors) <= 1.96 * data.stds), 0.92)


def shared_molecules(data):
    """Ground states at 1e5 shots, 2000 runs each. Both served for tuning."""
    for name, at_most in {"LiH": 0.14, "H2O": 1.4}.items():
        hamiltonian = problems.molecule(data, name)
        state = problems.ground_state(hamiltonian)[1]
        yield from measured(name, hamiltonian, state, SHOTS, 2000, at_most, (0.9, 1.1))


def solution(matrix):
    """The matrix padded with zeros, and its normalised solution for a uniform load."""
    matrix = scipy.sparse.csc_array(matrix, dtype=float)
    solved = scipy.sparse.linalg.spsolve(matrix, np.ones(matrix.shape[0]))
    size = 2 ** (len(solved) - 1).bit_length()
    matrix.resize((size, size))
    return matrix, np.pad(solved / np.linalg.norm(solved), (0, size - len(solved)))


def shared_matrices(data):
    """Stiffness matrices on their solutions. The last two did not serve for tuning."""
    import skfem
    from skfem.models import laplace

    def assembled(mesh, element):
        basis = skfem.Basis(mesh, element)
        return skfem.condense(laplace.assemble(basis), D=basis.get_dofs(), expand=False)

    band = problems.tridiagonal
    for name, matrix, shots, runs, at_most in [
        ("(-1, 2, -1), 6 qubits", band(6), 10**6, 2000, 0.04),
        ("the same at 1e5 shots", band(6), 10**5, 2000, None),
        ("(-1, 2, -1), 10 qubits", band(10), 10**9, 2000, 3e-4),
        ("5 + 5 qubits", scipy.sparse.kronsum(band(5), band(5)), 10**6, 2000, 0.5),
        ("gr_30_30", scipy.io.mmread(data / "matrices" / "gr_30_30.mtx"), 10**6, 500, 10),
        ("disc", assembled(skfem.MeshTri.init_circle(3), skfem.ElementTriP1()), 10**6, 200, None),
        (
            "quadratic",
            assembled(skfem.MeshLine().refined(5), skfem.ElementLineP2()),
            10**6,
            200,
            None,
        ),
    ]:
        yield from measured(name, *solution(matrix), shots, runs, at_most)


def gain(observable, state, shots, runs, **options):
    """Return the unshared variance over the shared by their error bars, and the shared data."""
    ours, before = (
        repeat(state, observable, shots, count, share_terms=shares, **options).data
        for shares, count in ((True, runs), (False, max(3, runs // 8)))
    )
    return (rms(before.stds) / rms(ours.stds)) ** 2, ours


def other_molecules(data):
    """Three mappings, and molecules that did not serve for tuning: 1e5 shots, 24 runs each."""
    molecules = {name: problems.molecule(data, name) for name in ("LiH", "H2O")}
    for name, *orbitals in [("BeH2", 7, 0), ("NH3", 7), ("N2", 6), ("H6", 6)]:
        molecules[name] = chemistry.molecule(name, *orbitals)
    scores = []
    for name, jordan_wigner in molecules.items():
        for mapping in MAPPINGS:
            hamiltonian = chemistry.remapped(jordan_wigner, mapping)
            energy, state = problems.ground_state(hamiltonian)
            ratio, ours = gain(hamiltonian, state, SHOTS, 24)
            scores += list((ours.evs - energy) / ours.stds)
            detail = f"{SHOTS * rms(ours.stds) ** 2:.3g} a shot"
            yield Figure(f"{name}, {mapping}: gain", ratio, at_least=2, detail=detail)
    yield Figure("scatter / stds, over all", rms(scores), 0.9, 1.1)


def never_worse(data):
    """The shared variance over the unshared, by the scatter of 1000 runs each, so +-6%."""
    random = {width: random_statevector(2**width, seed=2).data for width in (6, 8)}
    hops = [("ZXZ", [site, site + 1, site + 2], 1) for site in range(6)]
    cluster = SparsePauliOp.from_sparse_list(hops, 8) + 0.4 * problems.spin_chain(8, ["ZZ"], "X")
    hydrogen = problems.molecule(data, "H2_6-31G")
    for name, observable, state, shots in [
        ("band, random state", problems.tridiagonal(6), random[6], 16_384),
        ("band, random state, 1000 shots", problems.tridiagonal(6), random[6], 1000),
        ("H2, random state", hydrogen, random[8], 16_384),
        ("H2, 1000 shots", hydrogen, problems.ground_state(hydrogen)[1], 1000),
        ("cluster chain", cluster, problems.ground_state(cluster)[1], 16_384),
    ]:
        ours, before = (
            repeat(state, observable, shots, 1000, share_terms=shares).data
            for shares in (True, False)
        )
        detail = f"by error bars {(rms(ours.stds) / rms(before.stds)) ** 2:.3f}"
        yield Figure(name, ours.evs.var() / before.evs.var(), None, 1.1, detail)


def sharing_under_noise():
    """RMS error with sharing over that without, on fake backends' noise: 1e5 shots, 16 runs."""
    from qiskit_ibm_runtime import Sampler

    smooth = QuantumCircuit(5)
    smooth.ry(1.5, range(5))
    paired = chemistry.paired_problem("LiH")
    shallow = QuantumCircuit(8)
    shallow.x([0, 4])
    shallow.ry(-0.1, 1)
    shallow.cx([1, 1, 1], [0, 5, 4])
    band = chemistry.Problem(smooth, MatrixOperator(problems.tridiagonal(5)))
    for backend in LINES:
        for name, (circuit, observable, _), level in [
            ("band", band, 1),
            ("LiH, one excitation", paired._replace(circuit=shallow), 1),
            ("LiH, paired", paired, 1),
            ("LiH, paired, level 2", paired, 2),
        ]:
            device, state = line(backend, circuit.num_qubits), Statevector(circuit).data
            layout = list(range(circuit.num_qubits))
            isa = generate_preset_pass_manager(
                2, device.backend, initial_layout=layout, seed_transpiler=0
            ).run(circuit)
            exact, known, errors = np.vdot(state, observable.to_matrix() @ state).real, {}, []
            options = {"resilience_level": level, "default_shots": SHOTS}
            for shares in (True, False):
                found = []
                for seed in range(16 // level**2):
                    with device.running(known, seed, twirled=level == 2), warnings.catch_warnings():
                        warnings.simplefilter("ignore")
                        estimator = XBMEstimator(
                            Sampler(device.backend), seed=seed, share_terms=shares, **options
                        )
                        found.append(
                            estimator.run([(isa, observable.apply_layout(isa.layout))])
                            .result()[0]
                            .data
                        )
                errors.append(
                    (rms([each.evs - exact for each in found]), rms([each.stds for each in found]))
                )
            detail = "error, stds: {:.2g}, {:.2g}; unshared {:.2g}, {:.2g}".format(
                *errors[0], *errors[1]
            )
            yield Figure(f"{name}, {backend}", errors[0][0] / errors[1][0], detail=detail)


def plan_large(hamiltonian):
    """Return the seconds that a plan takes."""
    start = time.perf_counter()
    XBMEstimator().plan(hamiltonian)
    return time.perf_counter() - start


def planning():
    """Dense two-body Hamiltonians. The peer is the time that ffsim takes to write their terms."""
    sizes, seconds = [], []
    for width in (20, 30, 40):
        start = time.perf_counter()
        hamiltonian = chemistry.dense_two_body(width)
        peer = time.perf_counter() - start
        sizes.append(len(hamiltonian))
        seconds.append(plan_large(hamiltonian))
        detail = f"{sizes[-1]:,} terms; {seconds[-1] / peer:.2f} of the peer's time"
        yield Figure(f"{width} qubits: seconds", seconds[-1], None, 20, detail)
    yield Figure("exponent of time in terms", np.polyfit(np.log(sizes), np.log(seconds), 1)[0])
    yield Figure("40 qubits: megabytes", peak_megabytes(plan_large, hamiltonian), None, 2048)


def sharing_time(data):
    """A warm LiH energy with sharing over one without, leaving out the simulation of the shots."""
    hamiltonian, ansatz = problems.molecule(data, "LiH"), efficient_su2(12, reps=2)
    rng, run, simulated = np.random.default_rng(1), Execution.run, []

    def timed(*arguments, **options):
        start = time.process_time()
        histograms = run(*arguments, **options)
        simulated.append(time.process_time() - start)
        return histograms

    def seconds(estimator):
        simulated.clear()
        start, angles = time.process_time(), rng.uniform(0, 2 * np.pi, ansatz.num_parameters)
        estimator.run([(ansatz, hamiltonian, angles)]).result()
        return time.process_time() - start - sum(simulated)

    for shots, rounds in ((10**4, None), (10**4, 1), (10**5, None), (10**6, None)):
        options = {"default_shots": shots, "max_rounds": rounds, "seed": 1}
        pair = [XBMEstimator(share_terms=shares, **options) for shares in (True, False)]
        with patch.object(Execution, "run", timed):
            ours, before = np.median([list(map(seconds, pair)) for _ in range(11)], axis=0)
        name = f"{shots:.0e} shots" + ", one round" * bool(rounds)
        yield Figure(name, ours / before, None, 2, f"{ours:.3g} s / {before:.3g} s")


ALL = [
    shared_molecules,
    shared_matrices,
    other_molecules,
    never_worse,
    sharing_under_noise,
    planning,
    sharing_time,
]
