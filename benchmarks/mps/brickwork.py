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

from ..harness import Target, rms
from ..problems import ground_state, schwinger_energy, spin_chain
from ..xbm.mitigation import LINES, line, short
from .peers import tenpy_ground_energy


def brickwork_100_sites():
    """A conserving brick wall on 100 sites has the worst of three seeds, against DMRG."""
    reference = tenpy_ground_energy(100, 16)
    adaptive = {"hopping": 0.5, "coupling": 0.045, "mass": 0.5}
    for name, couplings, layers, limit in [
        ("strong", {}, 6, 1e-4),
        ("as SC-ADAPT-VQE", adaptive, 8, 4e-4),
    ]:
        hamiltonian, start = schwinger_hamiltonian(100, **couplings), time.process_time()
        results = [train_mps(brickwork_ansatz(100, layers), hamiltonian, seed=s) for s in (2, 3, 4)]
        seconds, worst = (time.process_time() - start) / 3, max(results, key=lambda r: r.energy)
        error = worst.errors[2 * layers] if couplings else 1 - worst.energy / reference
        yield {
            "Brick wall": f"100 sites, {name}",
            "CNOT depth": 2 * layers,
            "Error": Target(error, at_most=limit),
            "Seconds": Target(seconds, at_most=60),
        }


def brickwork_j1_j2():
    """The J1-J2 chain, at J2 = 0.3 J1, is hard for blocks that prepare only Slater determinants."""
    bonds = [([n, n + gap], j) for gap, j in [(1, 1), (2, 0.3)] for n in range(40 - gap)]
    terms = [(2 * axis, sites, j) for sites, j in bonds for axis in "XYZ"]
    hamiltonian, start = SparsePauliOp.from_sparse_list(terms, 40), time.process_time()
    result = train_mps(brickwork_ansatz(40, 8), hamiltonian, seed=1)
    yield {
        "Brick wall": "J1-J2, 40 sites",
        "CNOT depth": 16,
        "Error": result.errors[16],
        "Seconds": Target(time.process_time() - start, at_most=60),
    }


def neutral_without_penalty():
    """On 12 weakly coupled sites, these seek the lowest neutral state (worst of 5 seeds)."""
    neutral = np.flatnonzero(np.bitwise_count(np.arange(2**12)) == 6)
    for turns in (1, 2):
        hamiltonian = schwinger_hamiltonian(12, coupling=0.25, mass=0.1, theta=turns * np.pi)
        exact = np.linalg.eigvalsh(hamiltonian.to_matrix(True)[neutral][:, neutral].toarray())[0]
        row = {"θ / π": turns}
        for name, ansatz in {
            "Brick wall, 6 layers": brickwork_ansatz(12, 6),
            "Staircase, D = 4": mps_ansatz(12, block="conserving"),
            "D = 8": mps_ansatz(12, 8, block="conserving"),
        }.items():
            worst = max(train_mps(ansatz, hamiltonian, seed=s).energy for s in range(2, 7))
            row[name] = Target(1 - worst / exact, at_most=2e-3 if turns == 1 else None)
        yield row


def brickwork_on_devices():
    """A two-layer brick wall runs 4 times for a million shots, under exactly simulated noise."""
    from qiskit_ibm_runtime import Sampler

    hamiltonian = schwinger_hamiltonian(12)
    exact = schwinger_energy(hamiltonian)
    circuit = train_mps(brickwork_ansatz(12, 2), hamiltonian, seed=1).circuit
    for backend, limit in zip(LINES, (3, 1), strict=True):
        device, known = line(backend, 12), {}
        options = {"initial_layout": list(range(12)), "seed_transpiler": 0}
        isa = generate_preset_pass_manager(2, device.backend, **options).run(circuit)
        charge = [(number_operator(12).apply_layout(isa.layout), 6)]
        row = {"Circuit": f"Brick wall, {short(backend)}"}
        for heading, conserved, level in [
            ("Default, %", None, 1),
            ("Level 2, %", None, 2),
            ("`conserved`, %", charge, 1),
            ("Both, %", charge, 2),
        ]:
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
            error = 100 * rms([each.evs / exact - 1 for each in found])
            row[heading] = Target(error, at_most=limit if heading == "Both, %" else None)
        yield row


def conserving_reuse_on_devices():
    """A staircase on reused qubits runs once on Aer, for 100,000 shots."""
    hamiltonian = schwinger_hamiltonian(12)
    exact = schwinger_energy(hamiltonian)
    circuit = train_mps(mps_ansatz(12, block="conserving"), hamiltonian, seed=1).circuit
    for backend in LINES:
        device, row = line(backend, 4).backend, {"Circuit": f"Reused qubits, {short(backend)}"}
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
            error, bar = 100 * abs(data.evs / exact - 1), 100 * data.stds / -exact
            row["Both, %" if extrapolates else "`conserved`, %"] = f"{error:.1f} ± {bar:.1f}"
        yield row


def error_against_gates():
    """On 12 sites, the peer is mps-to-circuit, which is given the exact ground state.

    A circuit's number is its layers, or a staircase's D. The Ising chain is critical.
    """
    from mps_to_circuit import mps_to_circuit

    rows = {}
    for name, hamiltonian, block in [
        ("Heisenberg", spin_chain(12, ["XX", "YY", "ZZ"]), "real"),
        ("Ising", -spin_chain(12, ["ZZ"], "X"), "real"),
        ("Schwinger", schwinger_hamiltonian(12), "conserving"),
    ]:
        exact, state = ground_state(hamiltonian)
        real = (state / state[abs(state).argmax()]).real  # Its real gates take 2 CNOTs, not 3.
        tensors, circuits = coerce_state(real, range(12)), {}
        for layers in (1, 2, 4):
            circuits[f"Peer, {layers}"] = mps_to_circuit(
                tensors, method="approximate", shape="lpr", num_layers=layers
            )
        for label, ansatz in {
            **{f"Brick wall, {n}": brickwork_ansatz(12, n, block=block) for n in (2, 4, 6)},
            **{f"Staircase, {d}": mps_ansatz(12, d, block=block, from_centre=True) for d in (2, 4)},
        }.items():
            circuits[label] = train_mps(ansatz, hamiltonian, seed=1, max_iterations=500).circuit
        for label, circuit in circuits.items():
            plain = transpile(circuit, basis_gates=["u", "cx"], seed_transpiler=0)
            row = rows.setdefault(label, {"Circuit": label})
            row[name] = 1 - Statevector(plain).expectation_value(hamiltonian).real / exact
            row[f"{name}: CNOTs"] = plain.count_ops()["cx"]
            if name == "Schwinger":
                row["Their depth"] = plain.depth(lambda step: step.name == "cx")
    yield from rows.values()


ALL = [
    brickwork_100_sites,
    brickwork_j1_j2,
    neutral_without_penalty,
    brickwork_on_devices,
    conserving_reuse_on_devices,
    error_against_gates,
]
