"""Post-selection on conserved quantities, against dense algebra on the projected state."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import Parameter
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector
from qiskit_aer.noise import depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import COBYLA
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_xtools import BandedOperator, XBMEstimator, number_operator
from qiskit_xtools._utils import _bits
from qiskit_xtools.operators import coerce_sector

from ..ibm_service import Queue
from ..support import (
    GROUPINGS,
    RUNS,
    SIGMAS,
    Recorder,
    assert_calibrated,
    assert_unbiased,
    dense_terms,
    estimate,
    random_matrix,
    random_terms,
    spin_chain,
)

TWO_OF_FOUR = [(number_operator(4), 2)]
HOPPING = spin_chain(4, ["XX", "YY", "ZZ"], "Z") + SparsePauliOp(["XXYY", "YYXX", "XIII"])
SECTORS = {
    "number": TWO_OF_FOUR,
    "spins": [(number_operator(4, [0, 1]), 1), (number_operator(4, [2, 3]), 1)],
    "parity": [("ZZZZ", 1)],
    "projectors": [({"1III": 1, "I11I": 2}, 1)],
    "matrix": [(np.diag(np.arange(16) % 3), 1)],
    "irrational": [({"ZIII": np.pi, "IZII": np.pi, "IIZZ": 1}, 1)],
}


def hopping_state(width=4, noise=0.0, angle=1.1):
    circuit = QuantumCircuit(width)
    circuit.x(range(0, width, 2))
    for first in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
        circuit.append(XXPlusYYGate(angle + 0.1 * first, np.pi / 2), [first, first + 1])
        if noise:
            circuit.append(depolarizing_error(noise, 2).to_quantumchannel(), [first, first + 1])
    return circuit


def dense(operator):
    if isinstance(operator, str | dict):
        return dense_terms({operator: 1} if isinstance(operator, str) else operator)
    return operator.to_matrix() if hasattr(operator, "to_matrix") else operator


def projected(circuit, observable, conserved):
    """The value on the projected state, and the share of the state in the sector."""
    inside = np.all([np.isclose(dense(each).diagonal(), value) for each, value in conserved], 0)
    state = DensityMatrix(circuit).data * np.outer(inside, inside)
    return np.trace(dense(observable) @ state) / np.trace(state), np.trace(state).real


@pytest.mark.filterwarnings("ignore:Under 20%")
@pytest.mark.parametrize("sector", SECTORS)
def test_exact_values_are_those_of_the_projected_state(sector):
    circuit, conserved = hopping_state(noise=0.2), SECTORS[sector]
    observables = [
        HOPPING,
        random_terms(4, 20, 1, "IXYZ01+r", hermitian=False),
        random_matrix(4, 2, 0.5),
        BandedOperator(4, {-1: 1, 0: 2, 3: 1j}),
        "IIII",
    ]
    result = estimate(circuit, observables, precision=0, conserved=conserved)
    values, shares = zip(
        *(projected(circuit, each, conserved) for each in observables), strict=True
    )
    np.testing.assert_allclose(result.data.evs, values, atol=1e-9)
    np.testing.assert_allclose(result.metadata["kept_share"], shares)
    assert not result.data.stds.any()


@pytest.mark.parametrize("grouping", GROUPINGS)
@pytest.mark.parametrize("width", [4, 12, 18])
def test_a_state_inside_the_sector_is_unchanged(grouping, width):
    circuit, observable = hopping_state(width), spin_chain(width, ["XX", "YY", "ZZ"])
    options = {"grouping": grouping, "seed": 1, "default_shots": 4000}
    plain = estimate(circuit, observable, **options)
    selected = estimate(
        circuit, observable, conserved=[(number_operator(width), width // 2)], **options
    )
    np.testing.assert_allclose(selected.data.evs, plain.data.evs, atol=1e-9)
    np.testing.assert_allclose(selected.data.stds, plain.data.stds, atol=1e-9)
    assert selected.metadata["kept_share"] == pytest.approx(1)


@given(st.integers(0, 2**32), st.integers(0, 7))
def test_no_outcome_that_names_a_string_of_the_sector_is_dropped(seed, num_blocks):
    rng, width = np.random.default_rng(seed), 8
    operator = SparsePauliOp.from_list(
        [
            ("Z" * width, 3),
            *((label, rng.integers(1, 4)) for label in random_terms(width, 5, seed, "IIZ")),
        ]
    )
    diagonal = operator.to_matrix(sparse=True).diagonal().real
    value, strings = rng.choice(diagonal), np.arange(2**width)
    owners = rng.integers(num_blocks + 1, size=width)
    blocks = [int(sum(1 << np.flatnonzero(owners == block))) for block in range(num_blocks)]
    truth = (diagonal[strings[:, None] ^ _bits.subsets(blocks)] == value).any(axis=1)
    found = coerce_sector([(operator, value)]).touches(strings.astype(np.uint64)[:, None], blocks)
    assert (found >= truth).all()
    assert num_blocks > 4 or (found == truth).all()


def test_many_blocks_check_a_count_exactly():
    blocks, strings = [3 << 2 * pair for pair in range(6)], np.arange(2**13)
    truth = (np.bitwise_count(strings[:, None] ^ _bits.subsets(blocks)) == 4).any(axis=1)
    sector = coerce_sector([(number_operator(13), 4)])
    assert (sector.touches(strings.astype(np.uint64)[:, None], blocks) == truth).all()


def values_and_errors(runs):
    return np.transpose([(run.data.evs, run.data.stds) for run in runs])


@pytest.mark.full
@pytest.mark.parametrize("observable", [HOPPING, spin_chain(4, ["XX", "YY"])])
def test_error_bars_cover_the_projected_value_under_noise(observable):
    circuit = hopping_state(noise=0.25)
    estimator = XBMEstimator(conserved=TWO_OF_FOUR, default_shots=4000, seed=1)
    runs = estimator.run([(circuit, observable)] * RUNS).result()
    exact, share = projected(circuit, observable, TWO_OF_FOUR)
    assert_calibrated(*values_and_errors(runs), exact.real)
    assert np.mean([run.metadata["kept_share"] for run in runs]) == pytest.approx(share, abs=0.01)


@pytest.mark.full
def test_with_readout_correction_and_the_value_without_selection():
    circuit, observable = hopping_state().decompose(), spin_chain(4, ["XX", "YY", "ZZ"])
    options = {"conserved": TWO_OF_FOUR, "readout_mitigation": True, "default_shots": 4000}
    sampler = Queue(flips=(0.03, 0.1))
    runs = [estimate(circuit, observable, sampler=sampler, seed=s, **options) for s in range(RUNS)]
    exact = Statevector(circuit).expectation_value(observable).real
    assert_calibrated(*values_and_errors(runs), exact)
    unselected = [run.metadata["unselected_evs"] for run in runs]
    assert_unbiased(unselected, exact)


def test_a_wide_sector_with_readout_correction():
    circuit, conserved = hopping_state(16).decompose(), [(number_operator(16), 8)]
    options = {"sampler": Queue(flips=(0.005, 0.02)), "readout_mitigation": True, "seed": 1}
    observable = SparsePauliOp.from_sparse_list([(p, [0, 1], 1) for p in ("XX", "YY", "ZZ")], 16)
    result = estimate(circuit, observable, conserved=conserved, **options)
    exact = Statevector(circuit).expectation_value(observable).real
    assert abs(result.data.evs - exact) < SIGMAS * result.data.stds < 0.15


def test_settings_with_nothing_inside_are_not_run():
    leaving = SparsePauliOp(["IIXX", "IIYY", "XIII", "ZZII"], [1, -1, 1, 1])
    for observable in leaving, leaving.to_matrix():
        estimator = XBMEstimator(conserved=TWO_OF_FOUR, grouping="published")
        assert estimator.plan(observable).num_circuits == 1
        assert (
            estimator.run([(hopping_state(), observable)]).result()[0].metadata["num_circuits"] == 1
        )


def test_auto_takes_settings_that_can_check_where_there_is_noise():
    chain = spin_chain(4, ["XX", "YY", "ZZ"])
    assert XBMEstimator(conserved=TWO_OF_FOUR).plan(chain).max_cnots == 0
    assert XBMEstimator(Queue(), conserved=TWO_OF_FOUR).plan(chain).max_cnots == 1


def test_on_a_fake_backend_with_a_layout():
    circuit, backend = QuantumCircuit(4), FakeManilaV2()
    circuit.compose(hopping_state(), inplace=True)
    isa = generate_preset_pass_manager(1, backend, initial_layout=[4, 3, 2, 1]).run(circuit)
    sampler = Sampler(backend, {"simulator": {"seed_simulator": 1}})
    conserved = [(number_operator(4).apply_layout(isa.layout), 2)]
    options = {"sampler": sampler, "readout_mitigation": False, "max_rounds": 1}
    observable = spin_chain(4, ["ZZ"])
    result = estimate(isa, observable.apply_layout(isa.layout), conserved=conserved, **options)
    exact = Statevector(circuit).expectation_value(observable).real
    assert abs(result.data.evs - exact) < abs(result.metadata["unselected_evs"] - exact) / 2


def test_vqe():
    ansatz, hamiltonian = QuantumCircuit(2), SparsePauliOp(["XX", "YY", "ZI"])
    ansatz.x(0)
    ansatz.append(XXPlusYYGate(Parameter("a"), np.pi / 2), [0, 1])
    ansatz.append(depolarizing_error(0.3, 1).to_quantumchannel(), [0])
    estimator = XBMEstimator(conserved=[(number_operator(2), 1)], default_precision=0)
    found = VQE(estimator, ansatz, COBYLA(), initial_point=[1]).compute_minimum_eigenvalue(
        hamiltonian
    )
    coherence = 0.7 / 0.85  # What is left once the bit flips are dropped.
    assert found.eigenvalue == pytest.approx(-np.hypot(2 * coherence, 1), abs=1e-5)


def test_a_circuit_that_leaves_the_sector_warns_and_is_projected():
    circuit = hopping_state()
    circuit.ry(0.9, [0, 1])
    with pytest.warns(UserWarning, match="does not keep to the conserved sector"):
        result = estimate(circuit, HOPPING, precision=0, conserved=TWO_OF_FOUR)
    assert result.data.evs == pytest.approx(projected(circuit, HOPPING, TWO_OF_FOUR)[0].real)


@pytest.mark.filterwarnings("ignore:Even without noise")
@pytest.mark.parametrize(
    "options",
    [
        {"default_shots": 2000},
        {
            "default_precision": 0.1,
        },
    ],
)
def test_a_sector_that_keeps_almost_nothing_gives_no_confident_number(options):
    circuit = QuantumCircuit(4)
    circuit.ry(0.1, range(4))
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        result = estimate(circuit, HOPPING, conserved=TWO_OF_FOUR, seed=1, **options)
    assert any("Almost no shot" in str(each.message) for each in caught)
    assert np.isfinite(result.data.evs)
    assert 5 < result.data.stds < 20
    assert result.metadata["shots"] < 10**5


@pytest.mark.parametrize(
    ("conserved", "error", "message"),
    [
        ([("XIII", 1)], ValueError, "diagonal"),
        ([("+III", 1)], ValueError, "diagonal"),
        ([(np.ones((16, 16)), 1)], ValueError, "diagonal"),
        ([({"ZIII": 1j}, 1)], ValueError, "real"),
        ([("IIII", 1)], ValueError, "identity"),
        ([(number_operator(4), 5)], ValueError, "cannot take the value 5"),
        ([(number_operator(4), 1.5)], ValueError, "cannot take"),
        ([(number_operator(40), 20.5)], ValueError, "cannot take"),
        ([("Z" * 40, 0)], ValueError, "cannot take"),
        ([(number_operator(4), 1), ("ZZZZ", 1)], ValueError, "at once"),
        ([(number_operator(4), np.nan)], ValueError, "conserved value"),
        ([(number_operator(3), 1)], ValueError, "3 qubits"),
        ([(number_operator(3), 1), ("ZZ", 1)], ValueError, "different widths"),
        ((number_operator(4), 2), TypeError, "pairs"),
        ([(2, number_operator(4))], TypeError, "pairs"),
    ],
)
def test_bad_sectors_are_refused_before_a_shot(conserved, error, message):
    sampler = Recorder(SamplerV2())
    with pytest.raises(error, match=message):
        estimate(hopping_state(), HOPPING, sampler=sampler, conserved=conserved)
    assert not sampler.jobs


@pytest.mark.parametrize("qubits", [[], [0, 0], [3]])
def test_bad_qubits_to_count(qubits):
    with pytest.raises(ValueError, match="distinct numbers below 3"):
        number_operator(3, qubits)
    with pytest.raises(TypeError, match="goes beside"):
        number_operator(3, 2)


def test_a_checkpoint_knows_its_sector(tmp_path):
    def run(conserved):
        return estimate(hopping_state(noise=0.1), HOPPING, conserved=conserved, checkpoint=tmp_path)

    first, again = run(TWO_OF_FOUR), run(TWO_OF_FOUR)
    assert (first.data.evs, first.metadata["kept_share"]) == (
        again.data.evs,
        again.metadata["kept_share"],
    )
    with pytest.raises(ValueError, match="conserved"):
        run(SECTORS["parity"])
