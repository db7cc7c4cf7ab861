"""Molecules of 20 and 24 qubits on a heavy-hex device: what the settings' own CNOTs cost."""

import numpy as np
from qiskit import QuantumCircuit

from qiskit_xtools import XBMEstimator
from qiskit_xtools._utils import _bits
from qiskit_xtools.xbm.decoding import ReadoutCorrector

from ..chemistry import molecule
from ..harness import Target
from ..stand_ins.wide import WideDevice, WideSampler
from .wide_problems import WideProblem

# The orbitals, the first of them, and the electrons of each spin in them.
MOLECULES = {"N2": (10, 0, 7), "H2O, 6-31G": (12, 1, 4)}
RATE_ERROR = 0.1  # How far off the reported gate errors are taken to be.


def hartree_fock(name):
    """The molecule in the state that fills its lowest orbitals."""
    size, first, each = MOLECULES[name]
    hamiltonian, circuit = molecule(name, size, first), QuantumCircuit(2 * size)
    circuit.x(filled := [*range(each), *range(size, size + each)])
    signs = (-1) ** hamiltonian.paulis.z[:, filled].sum(axis=1)
    exact = (hamiltonian.coeffs * signs)[~hamiltonian.paulis.x.any(axis=1)].sum().real
    return WideProblem(circuit, [hamiltonian], exact)


def modelled(problem, device, grouping, shots):
    """Return the grouping, the CZs of each routed setting, and the error on a random state.

    Unlike the planner, this follows each term through the circuit that would really run. Undoing
    the readout and the CZs multiplies a term's variance, and wrong rates leave a bias.
    """
    options = {"grouping": grouping, "default_shots": shots, "max_shots": shots}
    estimator = XBMEstimator(WideSampler(device), share_terms=False, **options)
    pubs, rng = [(problem.circuit, problem.observables)], np.random.default_rng(0)
    (task,) = estimator._prepare(estimator._configure(), pubs, None)[0].tasks
    plan, circuits = task.plan, task.circuits
    inverses = np.linalg.inv([[[1 - up, down], [up, 1 - down]] for up, down in device.flips])
    outcomes, gates, spread, bias = _bits.pack(rng.random((256, len(plan.qubits))) < 0.5), [], 0, 0
    for setting in plan.needed:
        program, canonical = circuits.program(setting), circuits.circuit(setting).canonical_outcomes
        inverse = inverses[list(program.measured_wires)]
        read, whole = (
            plan.all_values(setting, outcomes, ReadoutCorrector(inverse, noise, canonical, rng))
            for noise in (None, circuits.gate_noise(setting))
        )
        gates.append(program.readout.circuit.num_nonlocal_gates())
        spread, bias = spread + whole.std(), bias + (RATE_ERROR * (whole - read).std()) ** 2
    return plan.grouping, np.array(gates), plan.scales[0] * np.sqrt(spread**2 / shots + bias)


def routed_molecules():
    """These errors come from a model, not a run: Jordan-Wigner terms on a random state.

    It follows each term through the routed circuits, for 100,000 shots, and takes the reported gate
    errors to be off by a tenth.
    """
    devices = {"0.5%": WideDevice(7), "0.1%": WideDevice(7, gate_error=0.001)}
    for name in MOLECULES:
        state = hartree_fock(name)
        for label, device in devices.items():
            problem = state.on(device)
            (kind, gates, error), plain = (
                modelled(problem, device, grouping, 10**5) for grouping in ("auto", "qubit_wise")
            )
            yield {
                "Molecule, qubits": f"{name}, {state.circuit.num_qubits}",
                "CZ error": label,
                "Grouping chosen": kind,
                "CZs a setting": round(gates.mean()),
                "Error over qubit-wise": Target(error / plain[2], at_most=1),
            }


ALL = [routed_molecules]
