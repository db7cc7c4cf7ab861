"""What a user is billed: jobs and seconds on a metered stand-in, beside Runtime's Estimator."""

import warnings

import numpy as np
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_algorithms.optimizers import COBYLA, NFT, SPSA
from qiskit_algorithms.utils import algorithm_globals

from qiskit_xtools import MatrixOperator, XBMEstimator

from ..harness import Figure, Target, rms
from ..problems import molecule, spin_chain, tridiagonal
from ..stand_ins.gate_noise import NoisyQubits
from ..stand_ins.metered import JOB_SECONDS, heron, metered
from .noise import shallow


def compiled(backend, circuit, observables):
    """An ISA pub. The layout is chosen for a chain, whose qubits are then neighbours."""
    chain = QuantumCircuit(circuit.num_qubits)
    chain.cx(chain.qubits[:-1], chain.qubits[1:])
    chain.measure_all()
    placed = generate_preset_pass_manager(2, backend, seed_transpiler=0).run(chain)
    layout = placed.layout.initial_index_layout(filter_ancillas=True)
    isa = generate_preset_pass_manager(1, backend, initial_layout=layout, seed_transpiler=0).run(
        circuit
    )
    if isinstance(observables, list):
        return isa, [observable.apply_layout(isa.layout) for observable in observables]
    return isa, observables.apply_layout(isa.layout)


def lithium_hydride(data):
    """LiH, an ansatz, and its angles for the best basis state."""
    hamiltonian, ansatz = molecule(data, "LiH"), real_amplitudes(12, reps=1)
    best = int(hamiltonian.to_matrix(sparse=True).diagonal().real.argmin())
    return hamiltonian, ansatz, np.r_[np.zeros(12), np.pi * (best >> np.arange(12) & 1)]


def job_counts(data):
    """Each row is one call. Runtime's Estimator has its defaults."""
    from qiskit_ibm_runtime import Estimator

    backend, (hamiltonian, ansatz, start) = heron(), lithium_hydride(data)
    sites = [SparsePauliOp.from_sparse_list([("Z", [site], 1)], 100) for site in range(100)]
    sweep = start + np.linspace(0, 0.2, 50)[:, None]
    for name, pub, most, precision in [
        (
            "100-qubit Ising chain",
            compiled(backend, shallow(100), spin_chain(100, ["ZZ"], "X")),
            1,
            0.1,
        ),
        ("100 single sites", compiled(backend, shallow(100), sites), 1, 1 / 64),
        ("LiH", (*compiled(backend, ansatz, hamiltonian), start + 0.02), 2, 0.005),
        (
            "8-qubit tridiagonal matrix",
            compiled(backend, shallow(8), MatrixOperator(tridiagonal(8))),
            2,
            0.005,
        ),
        ("LiH at 50 points", (*compiled(backend, ansatz, hamiltonian), sweep), 2, None),
    ]:
        row = {"Work": name}
        if "Ising" in name or "sites" in name:
            with metered(backend) as bill:
                Estimator(backend).run([pub]).result()
            peer = {"Runtime's jobs": bill.jobs, "Runtime's seconds": bill.seconds}
        else:
            peer = {}
        cases = [("Our jobs", "Seconds", {}, most)]
        if precision:
            cases += [("Jobs to a precision", "Seconds to it", {"default_precision": precision}, 3)]
        for jobs, seconds, options, limit in cases:
            with metered(backend) as bill, warnings.catch_warnings():
                warnings.simplefilter("ignore")
                XBMEstimator(backend, seed=1, **options).run([pub]).result()
            row |= {jobs: Target(bill.jobs, at_most=limit), seconds: bill.seconds}
        yield row | {"Precision": precision} | peer


def vqe_jobs(data):
    """A VQE asks for 20 energies of LiH. The variance is over that of three rounds an energy."""
    backend, (hamiltonian, ansatz, start) = heron(), lithium_hydride(data)
    matrix, (isa, laid_out) = (
        hamiltonian.to_matrix(sparse=True),
        compiled(backend, ansatz, hamiltonian),
    )
    for name, optimizer in {
        "COBYLA": COBYLA(26, rhobeg=0.3),
        "SPSA": SPSA(10, learning_rate=0.05, perturbation=0.1),
        "NFT": NFT(maxiter=10),
    }.items():
        algorithm_globals.random_seed, points = 1, []

        def energy(point, points=points):
            points.append(np.array(point))
            state = Statevector(ansatz.assign_parameters(point)).data
            return np.vdot(state, matrix @ state).real

        optimizer.minimize(energy, start + 0.05)
        points = points[:20]
        exact = np.array([energy(point, []) for point in points])

        def walk(estimator, circuit, observable, points=points):
            found = [estimator.run([(circuit, observable, p)]).result()[0].data for p in points]
            return np.array([(each.evs, each.stds) for each in found]).T

        with metered(backend) as bill:
            walk(XBMEstimator(backend, seed=1), isa, laid_out)
        # The same allocation with no noise at all, so that the shots can be compared alone.
        options = {"target": backend, "readout_mitigation": False}
        ours = np.array([walk(XBMEstimator(seed=s, **options), isa, laid_out) for s in range(10)])
        free = np.array([walk(XBMEstimator(seed=s), ansatz, hamiltonian) for s in range(10)])
        ratio = np.mean(ours[:, 1] ** 2) / np.mean(free[:, 1] ** 2)
        covered = np.mean(abs(ours[:, 0] - exact) <= 1.96 * ours[:, 1])
        yield {
            "Optimiser": name,
            "Jobs": Target(bill.jobs, at_most=22),
            "Variance ratio": Target(ratio, at_most=1.3),
            "Covered of 200, %": Target(100 * covered, 92),
        }


def billed_seconds(data):
    """These are the billed seconds to reach the error of Runtime's Estimator at its defaults.

    Ours are scaled from 20 runs by their error bars. Runtime's error on the chain is its scatter in
    20 runs. On LiH it is its own error bar, which leaves out its calibration and so favours it.
    """
    from qiskit_ibm_runtime import Estimator

    backend, (hamiltonian, ansatz, start) = heron(), lithium_hydride(data)
    pairs = Statevector(shallow(4))
    bond, between, field = (
        pairs.expectation_value(SparsePauliOp(labels)).real
        for labels in ("IIZZ", "IZZI", ["IIIX", "IIXI"])
    )
    state = ansatz.assign_parameters(start + 0.02)
    for name, pub, exact, runs, limit in [
        (
            "100-qubit Ising chain",
            compiled(backend, shallow(100), spin_chain(100, ["ZZ"], "X")),
            50 * (bond + field) + 49 * between,
            20,
            1.1,
        ),
        (
            "LiH",
            compiled(backend, state, hamiltonian),
            Statevector(state).expectation_value(hamiltonian).real,
            1,
            0.2,
        ),
    ]:

        def measure(make, count, pub=pub, exact=exact):
            with metered(backend) as bill:
                found = [make(seed).run([pub]).result()[0].data for seed in range(count)]
            return bill, rms([each.evs - exact for each in found]), found

        theirs, scatter, found = measure(lambda _: Estimator(backend), runs)
        # Its own figure leaves out the calibration's noise, and so is a floor on its true error.
        floor = rms([each.ensemble_standard_error for each in found])
        ours, _, found = measure(lambda seed: XBMEstimator(backend, seed=seed), count := 20)
        error, fixed = rms([each.stds for each in found]), JOB_SECONDS * ours.jobs / count
        target = max(floor, scatter) if runs >= 20 else floor
        seconds = fixed + (ours.seconds / count - fixed) * (error / target) ** 2
        yield {
            "Energy": name,
            "Runtime": theirs.seconds / runs,
            "Ours": seconds,
            "Ratio": Target(seconds * runs / theirs.seconds, at_most=limit),
        }


def chsh():
    """IBM's CHSH tutorial runs 20 times on FakeManilaV2, at equal shots."""
    from qiskit_ibm_runtime import Estimator, Sampler
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    device, circuit = NoisyQubits(FakeManilaV2(), range(5)), QuantumCircuit(2)
    backend = device.backend
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.ry(Parameter("theta"), 0)
    angles, labels = np.linspace(0, 2 * np.pi, 21)[:, None], ["ZZ", "ZX", "XZ", "XX"]
    observables = [SparsePauliOp(labels, signs) for signs in ([1, -1, 1, 1], [1, 1, -1, 1])]
    states = [Statevector(circuit.assign_parameters(angle)) for angle in angles]
    exact = np.array(
        [[state.expectation_value(each).real for state in states] for each in observables]
    )
    isa = generate_preset_pass_manager(3, backend, seed_transpiler=0).run(circuit)
    pub = isa, [[each.apply_layout(isa.layout)] for each in observables], angles
    errors, known = {}, {}
    for kind, mode in {Estimator: backend, XBMEstimator: Sampler(backend)}.items():
        runs = []
        for seed in range(20):
            with device.running(known, seed, twirled=False):
                runs.append(kind(mode).run([pub]).result()[0].data.evs)
        errors[kind] = rms(np.array(runs) - exact)
    ratio = errors[XBMEstimator] / errors[Estimator]
    yield Figure("CHSH: our error over Runtime's", ratio, at_most=1.1)


ALL = [job_counts, vqe_jobs, billed_seconds, chsh]
