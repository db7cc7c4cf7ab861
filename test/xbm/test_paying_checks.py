"""Selection on a wide noisy stand-in uses only the checks that pay, and says which."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.stand_ins.wide import WideDevice, WideSampler
from benchmarks.xbm.wide_problems import WideProblem, heisenberg, paulis, solved
from qiskit_xtools import XBMEstimator, number_operator, schwinger_hamiltonian
from qiskit_xtools.operators import coerce_sector
from qiskit_xtools.xbm.planning import Faults

from ..support import SIGMAS

LEFT_OUT = "was left out"


def run(problem, device, *, selects=True, level=1, seed=1, **options):
    placed = problem.on(device)
    options = {"default_shots": 20_000, "resilience_level": level, "seed": seed} | options
    estimator = XBMEstimator(
        WideSampler(device, seed),
        {"twirling": {"enable_gates": False}},
        conserved=placed.conserved if selects else None,
        **options,
    )
    return estimator.run([(placed.circuit, placed.observables)]).result()[0]


def assert_covered(result, exact):
    margin = 2 * result.data.stds + result.metadata["remaining_bias"]
    assert (abs(result.data.evs - exact) < margin).all()
    assert (margin < 4 * abs(result.data.evs - exact) + SIGMAS * result.data.stds).all()


@pytest.mark.parametrize("failures", [0.05, 0.4])
@pytest.mark.parametrize("conserved", [(number_operator(8), 4), ("Z" * 8, 1)])
def test_the_model_agrees_with_drawn_faults(conserved, failures):
    rng, sector, shots = np.random.default_rng(1), coerce_sector([conserved]), 10**5
    ups, downs = rng.poisson(8 * failures / 4, (2, shots))
    is_kept = (ups + downs) % 2 == 0 if conserved[1] == 1 else ups == downs
    faults = Faults(np.full(8, failures), np.zeros(8))
    assert faults.kept(sector, [0]) == pytest.approx(is_kept.mean(), abs=SIGMAS / np.sqrt(shots))
    whole = Faults(np.zeros(8), np.zeros(8)).removed(sector, [0], [0], by_parity=False)
    left = (ups + downs)[is_kept].mean() / (ups + downs).mean()
    removed = faults.removed(sector, [0], [0], by_parity=False)
    assert removed / whole == pytest.approx(1 - left, abs=0.02)
    assert faults.scaled(3).matching(sector, [0], is_kept.mean()).gates == pytest.approx(
        failures, 0.1
    )


def test_a_narrow_chain_gains():
    problem, device = heisenberg(12, 2), WideDevice()
    plain, selected = run(problem, device, selects=False), run(problem, device)
    assert abs(selected.data.evs - problem.exact) < 0.6 * abs(plain.data.evs - problem.exact)
    assert selected.metadata["checks_used"].tolist() == [[True]]
    assert_covered(selected, problem.exact)


@pytest.mark.parametrize(("width", "level"), [(102, 1), (30, 2)])
def test_where_no_check_pays_the_call_is_the_one_without(width, level):
    problem, device = heisenberg(width, 2), WideDevice(bad=(3, 14, 20))
    plain = run(problem, device, selects=False, level=level)
    with pytest.warns(UserWarning, match=LEFT_OUT):
        result = run(problem, device, level=level)
    assert (result.data.evs, result.data.stds) == (plain.data.evs, plain.data.stds)
    assert not result.metadata["checks_used"].any()
    assert result.metadata["kept_share"] == 1
    assert result.metadata["unselected_evs"] == result.data.evs
    assert (
        abs(result.data.evs - problem.exact)
        < 2 * result.data.stds + result.metadata["remaining_bias"]
    )


def test_of_many_checks_the_one_near_the_observable_is_used():
    tiles = [(number_operator(48, range(first, first + 6)), 3) for first in range(0, 48, 6)]
    bonds = paulis(48, [("ZZ", [site, site + 1], 1) for site in range(12, 17)])
    problem, device = solved(heisenberg(48, 2).circuit, [bonds], tiles), WideDevice()
    with pytest.warns(UserWarning, match=LEFT_OUT):
        result = run(problem, device)
    assert np.flatnonzero(result.metadata["checks_used"]).tolist() == [2]
    plain = run(problem, device, selects=False)
    assert abs(result.data.evs - problem.exact) < 0.5 * abs(plain.data.evs - problem.exact)


def test_the_shots_overrule_error_rates_that_are_wrong():
    problem, device = heisenberg(30, 2), WideDevice(gate_error=1e-6, readout_error=0.04)
    device.target = WideDevice().target
    with pytest.warns(UserWarning, match=LEFT_OUT):
        result = run(problem, device)
    plain = run(problem, device, selects=False)
    assert result.data.evs != plain.data.evs  # The check was planned, and then declined.
    assert result.data.stds < 1.2 * plain.data.stds
    assert abs(result.data.evs - problem.exact) < SIGMAS * result.data.stds


def leaving(width):
    problem = heisenberg(width, 1)
    problem.circuit.ry(1.0, range(0, width, 2))
    return WideProblem(problem.circuit, problem.observables, None, problem.conserved)


def test_a_circuit_that_leaves_the_sector_keeps_a_check_that_would_not_pay():
    device = WideDevice(gate_error=1e-6, readout_error=0.04)
    assert not run(heisenberg(6, 1), device).metadata["checks_used"].any()
    with pytest.warns(UserWarning, match="does not keep"):
        result = run(problem := leaving(6), device)
    exact = XBMEstimator(conserved=problem.conserved, default_precision=0)
    with pytest.warns(UserWarning, match="does not keep"):
        projected = exact.run([(problem.circuit, problem.observables)]).result()[0].data.evs
    assert result.metadata["checks_used"].all()
    assert abs(result.data.evs - projected) < SIGMAS * result.data.stds


@pytest.mark.filterwarnings("ignore:Under 20%")
def test_one_too_wide_to_simulate_is_not_left_unprojected_in_silence():
    with pytest.warns(UserWarning, match="If the circuit itself leaves"):
        run(leaving(24), WideDevice(readout_error=0.005))


def test_terms_are_shared_beside_selection_under_noise():
    problem, device = heisenberg(6, 2, 0.8), WideDevice(gate_error=0.0005, readout_error=0.002)
    options = {"grouping": "published", "default_shots": 8000}
    shared, unshared = (run(problem, device, share_terms=s, **options) for s in (True, False))
    assert shared.metadata["checks_used"].all()
    assert shared.data.stds < 0.96 * unshared.data.stds
    assert abs(shared.data.evs - problem.exact) < SIGMAS * shared.data.stds


@pytest.mark.parametrize("level", [1, 2])
def test_reused_qubits_are_judged_by_the_targets_typical_errors(level):
    """Their circuit has no layout or native gates yet, so its own gates report no error."""
    chain = QuantumCircuit(8)
    chain.x(range(0, 8, 2))
    for site in range(7):
        chain.cx([site, site + 1, site], [site + 1, site, site + 1])
    options = {"conserved": [(number_operator(8), 4)], "resilience_level": level, "seed": 1}
    estimator = XBMEstimator(target=FakeManilaV2(), reuse_qubits=True, **options)
    result = estimator.run([(chain, schwinger_hamiltonian(8))]).result()[0]
    assert result.metadata["checks_used"].all()
    faults = Faults.of(estimator._device, estimator._device.prepare(chain), estimator._sector)
    typical = np.median([each.error for each in FakeManilaV2().target["cx"].values()])
    assert faults.gates.sum() == pytest.approx(21 * typical * 4 / 3, rel=0.05)
