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
from ..harness import Figure, Target, median_seconds, peak_megabytes, rms
from .accuracy import repeat, variances
from .mitigation import LINES, line

SHOTS = 10**5
MAPPINGS = "Jordan-Wigner", "Bravyi-Kitaev", "parity"


def solution(matrix):
    """The matrix padded with zeros, and its normalised solution for a uniform load."""
    matrix = scipy.sparse.csc_array(matrix, dtype=float)
    solved = scipy.sparse.linalg.spsolve(matrix, np.ones(matrix.shape[0]))
    size = 2 ** (len(solved) - 1).bit_length()
    matrix.resize((size, size))
    return matrix, np.pad(solved / np.linalg.norm(solved), (0, size - len(solved)))


def shared_matrices(data):
    """Stiffness matrices run 400 times on their solutions for a uniform load.

    They have a million shots unless stated. Only the last two did not serve for tuning.
    """
    import skfem
    from skfem.models import laplace

    def assembled(mesh, element):
        basis = skfem.Basis(mesh, element)
        return skfem.condense(laplace.assemble(basis), D=basis.get_dofs(), expand=False)

    band = problems.tridiagonal
    for name, given, shots, most in [
        ("Tridiagonal", band(6), 10**6, 0.04),
        ("Tridiagonal, 1e5 shots", band(6), 10**5, None),
        ("Tridiagonal, 1e9 shots", band(10), 10**9, 3e-4),
        ("2-D Laplacian", scipy.sparse.kronsum(band(5), band(5)), 10**6, 0.5),
        ("gr_30_30", scipy.io.mmread(data / "matrices" / "gr_30_30.mtx"), 10**6, 10),
        ("Disc", assembled(skfem.MeshTri.init_circle(3), skfem.ElementTriP1()), 10**6, None),
        ("Quadratic", assembled(skfem.MeshLine().refined(5), skfem.ElementLineP2()), 10**6, None),
    ]:
        matrix, state = solution(given)
        cells = variances(matrix, state, shots, 400, most=most)
        yield {"Observable": name, "Qubits": len(state).bit_length() - 1, **cells}


def other_molecules(data):
    """This is unshared over shared variance, by the error bars of 6 runs at 100,000 shots.

    Only LiH and H2O served for tuning.
    """
    molecules = {name: problems.molecule(data, name) for name in ("LiH", "H2O")}
    for name, *orbitals in [("BeH2", 7, 0), ("NH3", 7), ("N2", 6), ("H6", 6)]:
        molecules[name] = chemistry.molecule(name, *orbitals)
    for name, jordan_wigner in molecules.items():
        row = {"Molecule": name}
        for mapping in MAPPINGS:
            hamiltonian = chemistry.remapped(jordan_wigner, mapping)
            state = problems.ground_state(hamiltonian)[1]
            ours, before = (
                rms(repeat(state, hamiltonian, SHOTS, runs, share_terms=shares).data.stds)
                for shares, runs in ((True, 6), (False, 3))
            )
            row[mapping] = Target((before / ours) ** 2, at_least=2)
        yield row


def never_worse(data):
    """Where sharing has little to gain, 1,000 runs give the ratio of variances to within 6%."""
    random = {width: random_statevector(2**width, seed=2).data for width in (6, 8)}
    hops = [("ZXZ", [site, site + 1, site + 2], 1) for site in range(6)]
    cluster = SparsePauliOp.from_sparse_list(hops, 8) + 0.4 * problems.spin_chain(8, ["ZZ"], "X")
    hydrogen = problems.molecule(data, "H2_6-31G")
    for name, observable, state, shots in [
        ("Band, random state", problems.tridiagonal(6), random[6], 16_384),
        ("Band, 1,000 shots", problems.tridiagonal(6), random[6], 1000),
        ("H2, random state", hydrogen, random[8], 16_384),
        ("H2, 1,000 shots", hydrogen, problems.ground_state(hydrogen)[1], 1000),
        ("Cluster chain", cluster, problems.ground_state(cluster)[1], 16_384),
    ]:
        ours, before = (
            repeat(state, observable, shots, 1000, share_terms=shares).data
            for shares in (True, False)
        )
        yield {
            "Case": name,
            "Shared / unshared": Target(ours.evs.var() / before.evs.var(), None, 1.1),
        }


def sharing_under_noise():
    """This is shared over unshared RMS error, in 16 runs of 100,000 shots (4 at level 2)."""
    from qiskit_ibm_runtime import Sampler

    smooth = QuantumCircuit(5)
    smooth.ry(1.5, range(5))
    paired = chemistry.paired_problem("LiH")
    band = chemistry.Problem(smooth, MatrixOperator(problems.tridiagonal(5)))
    for name, (circuit, observable, _), level in [
        ("Band", band, 1),
        ("LiH", paired, 1),
        ("LiH, level 2", paired, 2),
    ]:
        row = {"Observable": name}
        for backend in LINES:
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
                errors.append(rms([each.evs - exact for each in found]))
            row[backend] = errors[0] / errors[1]
        yield row


def plan(hamiltonian):
    """A top-level function, for a fresh process to run."""
    XBMEstimator().plan(hamiltonian)


def planning():
    """Planning is timed on a dense two-body Hamiltonian."""
    hamiltonian = chemistry.dense_two_body(40)
    name = f"Plan {len(hamiltonian):,} terms on 40 qubits"
    yield Figure(f"{name}, seconds", median_seconds(lambda: plan(hamiltonian), 1), None, 20)
    yield Figure("The same, MB", peak_megabytes(plan, hamiltonian), None, 2048)


def sharing_time(data):
    """The time for sharing is that of a repeated LiH energy, without the simulation."""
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
        name = f"{shots:,} shots" + ", one round" * bool(rounds)
        yield Figure(f"Shared / unshared time, {name}", ours / before, at_most=2)


ALL = [
    shared_matrices,
    other_molecules,
    never_worse,
    sharing_under_noise,
    planning,
    sharing_time,
]
