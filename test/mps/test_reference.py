"""Reported errors and warnings about sectors, against exact diagonalisation."""

import re

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_xtools import (
    MPSAnsatz,
    brickwork_ansatz,
    fit_mps,
    mps_ansatz,
    schwinger_hamiltonian,
    train_mps,
)
from qiskit_xtools.mps.training import _reference

from ..support import dense_terms, spin_chain
from .support import heisenberg, lowest

GRID = heisenberg(
    12, [(n, n + 1, 1) for n in range(12) if n % 3 < 2] + [(n, n + 3, 1) for n in range(9)]
)
# Like a molecule: two deep orbitals, and six that cost energy to fill.
LEVELS = [("Z", [n], level) for n, level in enumerate([2, -1, -1, -1.5, 2, -1, -1, -1.5])]
MOLECULE = 0.1 * spin_chain(8, ["XX", "YY", "ZZ"]) + SparsePauliOp.from_sparse_list(LEVELS, 8)


@pytest.fixture(params=["exact", "dmrg"])
def _either_reference(request, monkeypatch):
    """Treat a Hamiltonian that can be diagonalised as a large one, too."""
    if request.param == "dmrg":
        monkeypatch.setattr(_reference, "_MOST_MATRIX_ENTRIES", 0)


def last_error(result):
    return result.errors[max(result.errors)]


@pytest.fixture(scope="module")
def grid_at_bond_16():
    """A Hamiltonian's DMRG state at bond dimension 16 is what the best such ansatz would reach."""
    terms = _reference.TermSum.coerce(GRID).simplified()
    *_, found = _reference.Reference(terms, None, abs, 0.0)._dmrg(
        None, _reference._Schedule((16,), 1e-8)
    )
    return _reference.Reference(terms, None, abs, found.energy)


@pytest.mark.full
@pytest.mark.usefixtures("_either_reference")
def test_the_reference_outdoes_an_ansatz_of_bond_dimension_16(grid_at_bond_16):
    assert 1 - grid_at_bond_16.trained / lowest(GRID) == pytest.approx(7e-4, rel=0.05)
    assert grid_at_bond_16.ground_energy() == pytest.approx(lowest(GRID), rel=1e-7)


def test_a_reference_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr(_reference, "_MOST_MATRIX_ENTRIES", 0)
    monkeypatch.setattr(_reference, "_REFERENCE", _reference._Schedule((2, 4), 1e-8))
    result = train_mps(mps_ansatz(12), GRID, seed=1, max_iterations=10)
    with pytest.warns(UserWarning, match="lower bounds.*not converged"):
        assert last_error(result) < 0.5 * (1 - result.energy / lowest(GRID))


@pytest.mark.full
def test_the_error_on_a_grid_is_the_true_one():
    result = train_mps(mps_ansatz(12), GRID, seed=1, max_iterations=10)
    assert last_error(result) == pytest.approx(1 - result.energy / lowest(GRID))


@pytest.mark.full
def test_a_chain_too_long_to_diagonalise():
    hamiltonian = spin_chain(24, ["XX", "YY"])
    exact = np.minimum(4 * np.cos(np.pi * np.arange(1, 25) / 25), 0).sum()  # Free fermions.
    result = train_mps(brickwork_ansatz(24, 4), hamiltonian, seed=1)
    assert last_error(result) == pytest.approx(1 - result.energy / exact, rel=0.02)


@pytest.mark.usefixtures("_either_reference")
@pytest.mark.parametrize(
    "build",
    [
        lambda **start: brickwork_ansatz(8, 4, **start),
        lambda **start: QuantumCircuit(8).compose(brickwork_ansatz(8, 2, **start)),
        lambda **start: transpile(brickwork_ansatz(8, 2, **start), basis_gates=["u", "cz"]),
        lambda **start: mps_ansatz(8, block="conserving", **start),
        lambda **start: mps_ansatz(8, 2, block="conserving", periodic=True, **start),
        lambda **start: MPSAnsatz(8, block="conserving", from_centre=True, **start),
    ],
    ids=["wall", "composed", "transpiled", "staircase", "ring", "blueprint"],
)
def test_a_lower_sector_is_named_and_the_advice_reaches_it(build):
    options = {"seed": 1, "restarts": 1, "max_iterations": 60}
    with pytest.warns(UserWarning, match="1s at 4.*sector with 2 ") as caught:
        result = train_mps(build(), MOLECULE, **options)
    assert last_error(result) == pytest.approx(1 - result.energy / lowest(MOLECULE), rel=1e-4)
    (advised,) = re.findall("initial_state='([01]+)'", str(caught[0].message))
    assert advised == "00010001"
    better = train_mps(build(initial_state=advised), MOLECULE, **options)
    assert better.energy < lowest(MOLECULE, 4)


def singlets():
    circuit = QuantumCircuit(8)
    circuit.x(range(8))
    circuit.h(range(0, 8, 2))
    circuit.cx(range(0, 8, 2), range(1, 8, 2))
    return circuit


def chosen_later():
    ansatz = MPSAnsatz(8, block="conserving")
    ansatz.initial_state = "01010101"
    return ansatz


@pytest.mark.usefixtures("_either_reference")
@pytest.mark.parametrize(
    ("ansatz", "ones"),
    [
        (brickwork_ansatz(8, 2, initial_state="01010101"), 4),
        (brickwork_ansatz(8, 2, initial_state=singlets()), 4),
        (mps_ansatz(8, 2, block="conserving", periodic=True, initial_state="00010011"), 3),
        (chosen_later(), 4),
    ],
)
def test_a_chosen_sector_is_the_reference_and_gives_no_warning(ansatz, ones):
    result = train_mps(ansatz, MOLECULE, seed=1, restarts=1, max_iterations=10)
    exact = lowest(MOLECULE, ones)
    assert last_error(result) == pytest.approx((result.energy - exact) / abs(exact), abs=1e-6)


def test_a_conserving_block_of_your_own_is_noticed():
    block = QuantumCircuit(2)
    block.append(XXPlusYYGate(Parameter("angle")), [0, 1])
    with pytest.warns(UserWarning, match="1s at 0.*sector with 2 "):
        train_mps(mps_ansatz(8, 2, block=block), MOLECULE, seed=1)


@pytest.mark.usefixtures("_either_reference")
@pytest.mark.parametrize(("size", "sign"), [(7, 1), (8, -1)])
def test_a_sector_that_is_only_as_low_gives_no_warning(size, sign):
    hamiltonian = sign * spin_chain(size, ["XX", "YY", "ZZ"])
    assert lowest(hamiltonian, 3) == pytest.approx(lowest(hamiltonian, 4))
    result = train_mps(brickwork_ansatz(size, 2), hamiltonian, seed=1)
    assert last_error(result) == pytest.approx(1 - result.energy / lowest(hamiltonian), abs=1e-6)


@pytest.mark.usefixtures("_either_reference")
@pytest.mark.parametrize("size", [4, 7, 8])
def test_the_schwinger_vacuum_is_neutral_on_purpose(size):
    hamiltonian = schwinger_hamiltonian(size, coupling=0.25, mass=0.1, theta=-3 * np.pi)
    neutral = lowest(hamiltonian, (size + 1) // 2)
    assert lowest(hamiltonian) < neutral - 0.01
    result = train_mps(brickwork_ansatz(size, 2), hamiltonian, seed=1)
    assert last_error(result) == pytest.approx((result.energy - neutral) / abs(neutral), rel=1e-4)


@pytest.mark.parametrize(
    "terms", [{"I" * 9: 0}, {"I" * 9: 2}, {"I" * 7 + "11": 1, "+" + "I" * 8: 1}, {"1" * 9: -1}]
)
def test_flat_spectra_and_projectors(terms):
    result = train_mps(mps_ansatz(9, 2), terms, method="one_stage", seed=1, max_iterations=0)
    exact = np.linalg.eigvalsh(dense_terms(terms))[0].round(9)
    assert last_error(result) == pytest.approx((result.energy - exact) / (abs(exact) or 1))


@pytest.mark.parametrize("start", [None, "010101"])
def test_a_fit_to_a_state_of_another_sector_is_refused(start):
    with pytest.raises(ValueError, match=r"1s at 3.*about 2.*initial_state='001001'"):
        fit_mps(brickwork_ansatz(6, 2, initial_state=start), Statevector.from_label("001001"))


def test_a_fit_to_a_part_of_a_state_warns_unless_that_was_chosen():
    state = [0.8, 0.6, 0, 0]
    with pytest.warns(UserWarning, match="initial_state='00'"):
        fit_mps(brickwork_ansatz(2, 1), state, seed=1)
    chosen = brickwork_ansatz(2, 1, initial_state="01")
    assert fit_mps(chosen, state, seed=1).fidelity == pytest.approx(0.36)
