"""Post-selection and extrapolation under gate noise, against Runtime's Estimator."""

import warnings
from functools import cache

import numpy as np
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector
from qiskit_aer.noise import depolarizing_error

from qiskit_xtools import MatrixOperator, XBMEstimator

from ..chemistry import Problem, hubbard_problem, jastrow_problem, paired_problem
from ..harness import Figure, Target, rms
from ..problems import spin_chain, tridiagonal
from ..stand_ins.gate_noise import NoisyQubits

SHOTS = 10**5
LINES = {
    "FakeGuadalupeV2": [0, 1, 4, 7, 10, 12, 13, 14, 11, 8, 5, 3],
    "FakeMarrakesh": list(range(2, 14)),
}


@cache
def line(name, width):
    """Qubits in a row on a fake backend."""
    from qiskit_ibm_runtime import fake_provider

    return NoisyQubits(getattr(fake_provider, name)(), LINES[name][:width])


def errors(problem, backend, layout=None, matrix=None, seeds=8):
    """Return the RMS error of each method at equal total shots, and the two-qubit gates."""
    from qiskit_ibm_runtime import Estimator, Sampler

    device = line(backend, problem.circuit.num_qubits)
    compiler = generate_preset_pass_manager(
        2, device.backend, seed_transpiler=0, initial_layout=layout
    )
    isa, known = compiler.run(problem.circuit), {}
    exact = Statevector(problem.circuit).expectation_value(problem.observable).real
    theirs = problem.observable.apply_layout(isa.layout)
    ours = theirs if matrix is None else MatrixOperator(matrix).apply_layout(isa.layout)
    sector = [(each.apply_layout(isa.layout), value) for each, value in problem.conserved or ()]

    def run(make, observable, level):
        results = []
        for seed in range(seeds):
            with (
                device.running(known, seed, twirled=level == 2) as shots,
                warnings.catch_warnings(),
            ):
                warnings.simplefilter("ignore")
                results.append(make(seed).run([(isa, observable)]).result()[0])
        return results, sum(shots)

    found = {}
    for level in (1, 2):
        each = SHOTS // (len(theirs.group_commuting(qubit_wise=True)) + 1) // (2 * level - 1)

        def peer(_, level=level, each=each):
            return Estimator(device.backend, {"resilience_level": level, "default_shots": each})

        results, spent = run(peer, theirs, level)
        found[f"Runtime {level}"] = rms([result.data.evs - exact for result in results])
        for name, conserved in {"ours": None, "selected": sector}.items():
            if conserved == [] or (sector and (name, level) == ("ours", 2)):
                continue
            options = {"conserved": conserved, "resilience_level": level, "default_shots": spent}
            results, _ = run(
                lambda seed, o=options: XBMEstimator(Sampler(device.backend), seed=seed, **o),
                ours,
                level,
            )
            found[f"{name} {level}"] = rms([result.data.evs - exact for result in results])
    return found, isa.num_nonlocal_gates()


def short(backend):
    """A fake backend's name, for a table."""
    return backend.removeprefix("Fake").removesuffix("V2")


def with_symmetry(name, problem, layout=None, targets=(5, 3)):
    """Yield the gains of selection, alone and with extrapolation."""
    for backend in LINES:
        found, gates = errors(problem, backend, layout)
        plain = min(found["ours 1"], found["Runtime 1"])
        yield {
            "State": f"{name}, {short(backend)}",
            "Gates": gates,
            "Runtime": found["Runtime 1"],
            "Ours": found["ours 1"],
            "`conserved`": found["selected 1"],
            "Gain": Target(plain / found["selected 1"], targets[0]),
            "Runtime, level 2": found["Runtime 2"],
            "`conserved`, level 2": found["selected 2"],
            "Gain, level 2": Target(found["Runtime 2"] / found["selected 2"], targets[1]),
        }


def paired_molecules():
    """Paired states have two electrons in four orbitals, on 8 qubits."""
    for name in ("LiH", "BeH2"):
        yield from with_symmetry(f"{name} paired", paired_problem(name), list(range(8)))


def jastrow_molecules():
    """Jastrow states are two layers of ffsim's ansatz, on 6 qubits."""
    for name in ("LiH", "H2O", "BeH2"):
        yield from with_symmetry(f"{name} Jastrow", jastrow_problem(name))


def hubbard_chain():
    """The Hubbard chain has 6 qubits, and most of its errors stay in the sector."""
    yield from with_symmetry("Hubbard", hubbard_problem(), targets=(0.91, 0.91))


def no_symmetry():
    """With no symmetry: an Ising circuit on 6 qubits (64 runs), and a tridiagonal matrix on 5."""
    trotter, smooth = QuantumCircuit(6), QuantumCircuit(5)
    for _ in range(4):
        trotter.rx(0.4, range(6))
        trotter.rzz(0.5, [0, 2, 4, 1, 3], [1, 3, 5, 2, 4])
    smooth.ry(1.3, range(5))
    for _ in range(8):
        smooth.cx([0, 2, 1, 3], [1, 3, 2, 4])
        smooth.ry(0.04, range(5))
    band = tridiagonal(5)
    for name, problem, matrix in [
        ("Ising", Problem(trotter, spin_chain(6, ["ZZ"], "X")), None),
        ("Matrix", Problem(smooth, SparsePauliOp.from_operator(band.toarray())), band),
    ]:
        for backend in LINES:
            found, gates = errors(
                problem, backend, matrix=matrix, seeds=64 if matrix is None else 8
            )
            yield {
                "Circuit": f"{name}, {short(backend)}",
                "Gates": gates,
                "Ours, level 1": found["ours 1"],
                "Runtime, level 2": found["Runtime 2"],
                "Ours, level 2": found["ours 2"],
                "Over Runtime": Target(found["ours 2"] / found["Runtime 2"], at_most=1.1),
                "Over level 1": Target(found["ours 2"] / found["ours 1"], at_most=0.5),
            }


def selection_coverage():
    """With ``conserved``, 600 runs of H2O are held against the projected state's value."""
    circuit, hamiltonian, conserved = jastrow_problem("H2O", layers=1)
    inside = np.all([each.to_matrix().diagonal() == value for each, value in conserved], axis=0)
    noisy, channel = circuit.copy_empty_like(), depolarizing_error(0.02, 2).to_quantumchannel()
    for step in circuit.data:
        noisy.append(step)
        if step.name == "cx":
            noisy.append(channel, step.qubits)
    for name, state in {"no noise": circuit, "depolarised CNOTs": noisy}.items():
        projected = DensityMatrix(state).data * np.outer(inside, inside)
        exact = (np.trace(hamiltonian.to_matrix() @ projected) / np.trace(projected)).real
        runs = XBMEstimator(conserved=conserved, seed=1).run([(state, hamiltonian)] * 600).result()
        misses, stds = np.array([(run.data.evs - exact, run.data.stds) for run in runs]).T
        covered = 100 * np.mean(abs(misses) <= 1.96 * stds)
        yield Figure(f"Covered with {name}, %", covered, 93, 97)
        if state is circuit:
            plain = XBMEstimator(seed=1).run([(state, hamiltonian)] * 600).result()
            ratio = (rms(misses) / rms([run.data.evs - exact for run in plain])) ** 2
            yield Figure("Variance over unselected, no noise", ratio, None, 1.05)


ALL = [selection_coverage, paired_molecules, jastrow_molecules, hubbard_chain, no_symmetry]
