"""Molecules and a Hubbard chain, with correlated states that keep the electrons of each spin."""

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import LinearFunction, XXPlusYYGate
from qiskit.quantum_info import Clifford, SparsePauliOp

from qiskit_xtools import number_operator

# The atoms in Angstrom, the basis, the charge, and the first active orbital.
MOLECULES = {
    "H2": ("H 0 0 0; H 0 0 0.74", "6-31g", 0, 0),  # This and the next served for tuning.
    "H3+": ("H 0 0 0; H 0 0 0.9; H 0 0 1.9", "6-31g", 1, 0),
    "LiH": ("Li 0 0 0; H 0 0 1.6", "sto-3g", 0, 1),
    "BeH2": ("H 0 0 -1.33; Be 0 0 0; H 0 0 1.33", "sto-3g", 0, 2),
    "H6": ("; ".join(f"H 0 0 {site}" for site in range(6)), "sto-3g", 0, 0),
    "N2": ("N 0 0 0; N 0 0 1.1", "sto-3g", 0, 4),
    "NH3": ("N 0 0 0.12; H 0 0.94 -0.27; H 0.81 -0.47 -0.27; H -0.81 -0.47 -0.27", "sto-3g", 0, 1),
    "H2O": ("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", "sto-3g", 0, 3),
    "H2O, 6-31G": ("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", "6-31g", 0, 1),
}


class Problem(NamedTuple):
    """A state, an observable, and what the state conserves."""

    circuit: QuantumCircuit
    observable: SparsePauliOp
    conserved: list | None = None


def _active_space(name, size, first=None):
    """The Hamiltonian of some orbitals, its electrons of each spin, and CCSD's doubles."""
    import ffsim
    from pyscf import cc, gto, scf

    atoms, basis, charge, usual = MOLECULES[name]
    first = usual if first is None else first
    field = scf.RHF(gto.M(atom=atoms, basis=basis, charge=charge, verbose=0)).run()
    active = range(first, first + size)
    fermions = ffsim.fermion_operator(ffsim.MolecularData.from_scf(field, active).hamiltonian)
    paulis = ffsim.qiskit.jordan_wigner(fermions, size).simplify(1e-7)
    doubles = cc.CCSD(field, frozen=[i for i in range(field.mol.nao) if i not in active]).run().t2
    return SparsePauliOp(paulis.paulis, paulis.coeffs.real), field.mol.nelec[0] - first, doubles


def molecule(name, size, first=None):
    """A molecule on ``size`` orbitals, under the Jordan-Wigner mapping."""
    return _active_space(name, size, first)[0]


def dense_two_body(num_qubits):
    """Random real integrals with no symmetry, under the Jordan-Wigner mapping."""
    import ffsim

    size = num_qubits // 2
    integrals = ffsim.random.random_molecular_hamiltonian(size, seed=0, dtype=float)
    paulis = ffsim.qiskit.jordan_wigner(ffsim.fermion_operator(integrals), size).simplify(1e-10)
    return SparsePauliOp(paulis.paulis, paulis.coeffs.real)


def remapped(jordan_wigner, mapping):
    """The same fermions, with each qubit holding the parity of a run of modes up to its own."""
    ends = np.arange(jordan_wigner.num_qubits) + 1
    lengths = {"Jordan-Wigner": 1, "Bravyi-Kitaev": ends & -ends, "parity": ends}[mapping]
    sums = (ends <= ends[:, None]) & (ends > (ends - lengths)[:, None])
    paulis = jordan_wigner.paulis.evolve(Clifford(LinearFunction(sums)), frame="s")
    return SparsePauliOp(paulis, jordan_wigner.coeffs)


def jastrow_problem(name, size=3, layers=2):
    """A molecule in ffsim's local unitary cluster-Jastrow state, with CCSD's angles."""
    import ffsim

    hamiltonian, each, doubles = _active_space(name, size)
    pairs = [(p, p + 1) for p in range(size - 1)], [(0, 0)]
    jastrow = ffsim.UCJOpSpinBalanced.from_t_amplitudes(
        doubles, n_reps=layers, interaction_pairs=pairs
    )
    circuit = QuantumCircuit(2 * size)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(size, (each, each)), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(jastrow), circuit.qubits)
    return _with_spins(ffsim.qiskit.PRE_INIT.run(circuit), hamiltonian, each)


def paired_problem(name, size=4):
    """A molecule with one pair of electrons, in the best state that keeps them in one orbital.

    Givens rotations spread one electron over the orbitals, and CNOTs put the other beside it.
    """
    hamiltonian, each, _ = _active_space(name, size)
    paired = (1 + 2**size) << np.arange(size)
    block = hamiltonian.to_matrix(sparse=True)[paired][:, paired].toarray().real
    amplitudes, circuit = np.linalg.eigh(block)[1][:, 0], QuantumCircuit(2 * size)
    circuit.x(0)
    for site in range(size - 1):
        rest = np.linalg.norm(amplitudes[site + 1 :]) if site < size - 2 else amplitudes[-1]
        angle = 2 * np.arctan2(rest, amplitudes[site])
        circuit.append(XXPlusYYGate(angle, np.pi / 2), [site, site + 1])
    circuit.cx(range(size), range(size, 2 * size))
    return _with_spins(circuit, hamiltonian, each)


def hubbard_problem(sites=3, repulsion=4, steps=2):
    """An open chain with one electron of each spin, some steps from its free ground state."""
    import ffsim

    bonds = [[site, site + 1] for site in range(2 * sites - 1) if site != sites - 1]
    hops = [(pair, bond, -0.5) for bond in bonds for pair in ("XX", "YY")]
    counts = [number_operator(2 * sites, [qubit]) for qubit in range(2 * sites)]
    doubles = sum(counts[site] @ counts[sites + site] for site in range(sites))
    hamiltonian = SparsePauliOp.from_sparse_list(hops, 2 * sites) + repulsion * doubles
    circuit, orbitals = QuantumCircuit(2 * sites), np.linalg.eigh(-np.eye(sites, k=-1))[1]
    free = ffsim.qiskit.PrepareSlaterDeterminantJW(sites, ([0], [0]), orbitals)
    circuit.append(free, circuit.qubits)
    for _ in range(steps):
        circuit.cp(-0.9 / steps, range(sites), range(sites, 2 * sites))
        for bond in bonds:
            circuit.append(XXPlusYYGate(0.4 / steps), bond)
    return _with_spins(circuit, hamiltonian.simplify(), 1)


def _with_spins(circuit, hamiltonian, each):
    halves = np.arange(circuit.num_qubits).reshape(2, -1)
    conserved = [(number_operator(circuit.num_qubits, half), each) for half in halves]
    plain = transpile(circuit, basis_gates=["u", "cx"], seed_transpiler=0)
    return Problem(plain, hamiltonian, conserved)
