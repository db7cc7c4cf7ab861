"""Shallow and conserving circuits for spin chains: accuracy, depth, and what noise leaves."""

import time
import warnings

import numpy as np
from qiskit import generate_preset_pass_manager, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.primitives import SamplerV2

from qiskit_xtools import (
    XBMEstimator,
    brickwork_ansatz,
    mps_ansatz,
    number_operator,
    schwinger_hamiltonian,
    train_mps,
)
from qiskit_xtools.mps.tensors import coerce_state

from ..harness import Figure, rms
from ..problems import ground_state, schwinger_energy, spin_chain
from ..xbm.mitigation import LINES, line
from .peers import tenpy_ground_energy


def brickwork_100_sites():
    """The worst of three seeds. The first is held against TeNPy, the second against our DMRG."""
    start = time.perf_counter()
    reference = tenpy_ground_energy(100, 16)
    peer = time.perf_counter() - start
    adaptive = {"hopping": 0.5, "coupling": 0.045, "mass": 0.5}
    for name, couplings, layers, limit in [
        ("strong", {}, 6, 1e-4),
        ("SC-ADAPT", adaptive, 8, 4e-4),
    ]:
        hamiltonian, start = schwinger_hamiltonian(100, **couplings), time.perf_counter()
        results = [train_mps(brickwork_ansatz(100, layers), hamiltonian, seed=s) for s in (2, 3, 4)]
        seconds, worst = (time.perf_counter() - start) / 3, max(results, key=lambda r: r.energy)
        error = worst.errors[2 * layers] if couplings else 1 - worst.energy / reference
        detail = ", ".join(f"depth {depth}: {each:.1e}" for depth, each in worst.errors.items())
        yield Figure(f"{name}: error at CNOT depth {2 * layers}", error, None, limit, detail)
        yield Figure(f"{name}: seconds", seconds, None, 60, f"{seconds / peer:.2f} of TeNPy's DMRG")


def brickwork_j1_j2():
    """40 sites at J2 = 0.3 J1 with 8 conserving layers, which is too deep to contract."""
    bonds = [([n, n + gap], j) for gap, j in [(1, 1), (2, 0.3)] for n in range(40 - gap)]
    terms = [(2 * axis, sites, j) for sites, j in bonds for axis in "XYZ"]
    hamiltonian, start = SparsePauliOp.from_sparse_list(terms, 40), time.process_time()
    result = train_mps(brickwork_ansatz(40, 8), hamiltonian, seed=1)
    yield Figure("seconds", time.process_time() - start, None, 60)
    yield Figure("error at CNOT depth 16", result.errors[16])


def neutral_without_penalty():
    """12 sites at w = 1, J = 0.25, m = 0.1, where the lowest state is charged; the worst of 5."""
    neutral = np.flatnonzero(np.bitwise_count(np.arange(2**12)) == 6)
    for turns in (1, 2):
        hamiltonian = schwinger_hamiltonian(12, coupling=0.25, mass=0.1, theta=turns * np.pi)
        exact = np.linalg.eigvalsh(hamiltonian.to_matrix(True)[neutral][:, neutral].toarray())[0]
        for name, ansatz in {
            "6 layers": brickwork_ansatz(12, 6),
            "staircase": mps_ansatz(12, block="conserving"),
            "staircase, D = 8": mps_ansatz(12, 8, block="conserving"),
        }.items():
            worst = max(train_mps(ansatz, hamiltonian, seed=s).energy for s in range(2, 7))
            limit, name = 2e-3 if turns == 1 else None, f"theta = {turns} pi, {name}"
            yield Figure(name, 1 - worst / exact, None, limit, f"exact {exact:.5f}")


def brickwork_on_devices():
    """12 sites at w = J = m = 1, with 1e6 shots and 4 seeds, against the exact ground energy."""
    from qiskit_ibm_runtime import Sampler

    hamiltonian = schwinger_hamiltonian(12)
    exact = schwinger_energy(hamiltonian)
    circuit = train_mps(brickwork_ansatz(12, 2), hamiltonian, seed=1).circuit
    for backend, limit in zip(LINES, (0.03, 0.01), strict=True):
        device, known = line(backend, 12), {}
        options = {"initial_layout": list(range(12)), "seed_transpiler": 0}
        isa = generate_preset_pass_manager(2, device.backend, **options).run(circuit)
        charge = [(number_operator(12).apply_layout(isa.layout), 6)]
        for conserved, level in [(None, 1), (charge, 1), (charge, 2)]:
            found = []
            for seed in range(4):
                with device.running(known, seed, twirled=level == 2):
                    estimator = XBMEstimator(
                        Sampler(device.backend),
                        conserved=conserved,
                        resilience_level=level,
                        default_shots=10**6,
                        seed=seed,
                    )
                    result = estimator.run([(isa, hamiltonian.apply_layout(isa.layout))]).result()
                found.append(result[0].data)
            name = f"{backend}, level {level}" + ", selected" * bool(conserved)
            detail = f"{found[0].evs:.3f} +- {found[0].stds:.3f} for {exact:.3f}"
            error = rms([each.evs / exact - 1 for each in found])
            yield Figure(name, error, None, limit if level == 2 else None, detail)


def conserving_reuse_on_devices():
    """The same chain as a conserving staircase on reused qubits, on Aer with 100,000 shots."""
    hamiltonian = schwinger_hamiltonian(12)
    exact = schwinger_energy(hamiltonian)
    circuit = train_mps(mps_ansatz(12, block="conserving"), hamiltonian, seed=1).circuit
    for backend in reversed(LINES):
        device = line(backend, 4).backend
        for extrapolates in (False, True):
            estimator = XBMEstimator(
                SamplerV2.from_backend(device, seed=1),
                {"resilience": {"zne_mitigation": extrapolates}},
                target=device.target,
                conserved=[(number_operator(12), 6)],
                readout_mitigation=True,
                reuse_qubits=True,
                default_shots=10**5,
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                data = estimator.run([(circuit, hamiltonian)]).result()[0].data
            name = f"{backend}, selected" + ", extrapolated" * extrapolates
            yield Figure(
                name, abs(data.evs / exact - 1), detail=f"{data.evs:.2f} +- {data.stds:.2f}"
            )


def error_against_gates():
    """12 sites: CNOTs, their depth and the energy's error, beside mps-to-circuit's layers."""
    from mps_to_circuit import mps_to_circuit

    for name, hamiltonian, block in [
        ("Heisenberg", spin_chain(12, ["XX", "YY", "ZZ"]), "real"),
        ("critical Ising", -spin_chain(12, ["ZZ"], "X"), "real"),
        ("Schwinger", schwinger_hamiltonian(12), "conserving"),
    ]:
        exact, state = ground_state(hamiltonian)
        real = (state / state[abs(state).argmax()]).real  # Its real gates take 2 CNOTs, not 3.
        tensors, circuits = coerce_state(real, range(12)), {}
        for layers in (1, 2, 4):
            circuits[f"peer, {layers} layers"] = mps_to_circuit(
                tensors, method="approximate", shape="lpr", num_layers=layers
            )
        for label, ansatz in {
            **{f"wall of {n}": brickwork_ansatz(12, n, block=block) for n in (2, 4, 6)},
            **{
                f"staircase, D = {d}": mps_ansatz(12, d, block=block, from_centre=True)
                for d in (2, 4)
            },
        }.items():
            circuits[label] = train_mps(ansatz, hamiltonian, seed=1, max_iterations=500).circuit
        for label, circuit in circuits.items():
            plain = transpile(circuit, basis_gates=["u", "cx"], seed_transpiler=0)
            error = 1 - Statevector(plain).expectation_value(hamiltonian).real / exact
            depth = plain.depth(lambda step: step.name == "cx")
            yield Figure(
                f"{name}, {label}", error, detail=f"{plain.count_ops()['cx']} CNOTs, depth {depth}"
            )


ALL = [
    brickwork_100_sites,
    brickwork_j1_j2,
    neutral_without_penalty,
    brickwork_on_devices,
    conserving_reuse_on_devices,
    error_against_gates,
]
