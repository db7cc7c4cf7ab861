import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import BaseSamplerV2
from qiskit_aer.primitives import SamplerV2

from qiskit_xtools.xbm.shots import draw_stratified

from ..support import assert_calibrated, entangled, expectation, repeated, tridiagonal

shares = st.lists(st.floats(1e-12, 1) | st.just(0.0), min_size=1, max_size=50).filter(any)


@given(shares, st.integers(1, 200) | st.integers(1, 10**9), st.booleans())
def test_a_round_spends_its_total_and_gives_every_setting_a_chance(shares, total, round_shots):
    shares = np.array(shares)
    rng = np.random.default_rng(1)
    drawn = draw_stratified(shares, total, np.ones(len(shares)), rng, round_shots=round_shots)
    assert drawn.shots.sum() == total
    assert drawn.shots.min() >= 0
    np.testing.assert_array_equal((drawn.shots >= 2) | (drawn.expected > 0), shares > 0)


@given(shares)
def test_round_numbers_cost_little_variance(shares):
    shares = np.array(shares)
    rng = np.random.default_rng(1)
    shots = draw_stratified(shares, 10**5, np.ones(len(shares)), rng, round_shots=True).shots
    assert (shares**2 / np.maximum(shots, 1)).sum() < 1.05 * shares.sum() ** 2 / 10**5


class Generous(BaseSamplerV2):
    """Rounds shots up to 64, as twirling does."""

    def __init__(self):
        self.rng = np.random.default_rng(1)

    def run(self, pubs, *, shots=None):
        seed = int(self.rng.integers(2**62))
        return SamplerV2(seed=seed).run(pubs, shots=-(-shots // 64) * 64)


@pytest.mark.full
def test_shots_added_by_the_sampler_bring_no_bias():
    circuit, matrix = entangled(2), tridiagonal(2)
    options = {"sampler": Generous(), "default_shots": 200, "allocation": "published"}
    result = repeated(circuit, matrix, 300, **options)
    assert result.metadata["shots"] > 300 * 200
    assert_calibrated(result.data.evs, result.data.stds, expectation(circuit, matrix).real)
