import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qiskit_xtools.execution import Histogram, round_part
from qiskit_xtools.execution._row_shots import even_shots

COUNTS = st.lists(st.tuples(st.integers(1, 10**5), st.integers(0, 2)), min_size=1, max_size=30)


@given(COUNTS)
def test_no_estimate_gains_shots_or_loses_over_two_percent_in_variance(pairs):
    wanted, owners = np.array(pairs).T
    counts = np.array(even_shots(wanted.tolist(), owners.tolist()))
    assert counts.min() >= min(2, wanted.min())
    for owner in set(owners):
        asked, got = wanted[owners == owner], counts[owners == owner]
        assert got.sum() <= asked.sum()
        assert (asked**2 / got).sum() <= 1.02 * asked.sum() * (1 + 1e-12)


@given(COUNTS)
def test_without_budgets_counts_only_grow(pairs):
    wanted = np.array(pairs)[:, 0]
    counts = np.array(even_shots(wanted.tolist(), None))
    assert (counts >= wanted).all()
    assert counts.sum() <= 1.02 * wanted.sum()


@given(COUNTS, st.integers(2, 5000), st.booleans())
def test_every_count_is_a_multiple_of_the_granule(pairs, granule, has_budgets):
    wanted, owners = np.array(pairs).T.tolist()
    counts = np.array(even_shots(wanted, owners if has_budgets else None, granule))
    assert counts.min() >= granule
    assert not (counts % granule).any()


def test_a_round_budget_is_spent_exactly_in_few_rows():
    counts = even_shots([5001, 3333, 1666], [0, 0, 0])
    assert sum(counts) == 10_000
    assert sum(counts) // np.gcd.reduce(counts) <= 20
    assert (round_part(3276, 16_384), round_part(1000, 10_007)) == (3072, 1000)


@given(st.integers(0, 1000))
def test_clusters_give_the_variance_between_groups_through_merging_and_storage(seed):
    shots = np.random.default_rng(seed).integers(5, size=(6, 8)).astype(np.uint64)
    labels, ones = np.arange(24) // 8, np.ones(24, dtype=int)
    halves = [
        Histogram.from_clusters(h.reshape(-1, 1), 3, labels, ones) for h in (shots[:3], shots[3:])
    ]
    merged = Histogram.from_document(Histogram.merge(halves).to_document())
    values = merged.outcomes.astype(float)
    squares = shots.var() * 48 + merged.excess_squares(values)[0]
    assert np.isclose(squares / (48 * 47), shots.mean(axis=1).var(ddof=1) / 6)
    parts = merged.split(20, np.random.default_rng(seed))
    assert [part.clusters.sum() for part in parts] == [20, 28]
    assert Histogram.merge(parts).to_counts() == merged.to_counts()
