import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_xtools.execution import MAX_EXECUTIONS
from qiskit_xtools.execution.samplers._packing import pack_few, pack_unsplit


def delivered(jobs, size):
    return sum(job.shots * np.bincount(job.members, minlength=size) for job in jobs).tolist()


@given(st.lists(st.integers(1, 50_000), min_size=1, max_size=60))
def test_any_counts_arrive_exactly_in_at_most_four_jobs(shots):
    jobs = pack_few(shots)
    assert delivered(jobs, len(shots)) == shots
    assert len(jobs) <= 4


@pytest.mark.parametrize("pack", [pack_few, pack_unsplit])
@given(st.lists(st.integers(1, 4 * MAX_EXECUTIONS), min_size=1, max_size=8))
def test_no_job_is_over_the_execution_limit(pack, shots):
    jobs = pack(shots)
    assert delivered(jobs, len(shots)) == shots
    assert max(job.shots * len(job.members) for job in jobs) <= 10**7


def test_an_odd_remainder_takes_one_pub_rather_than_many():
    jobs = pack_few([4096 + 77, 2048, 1024, 512, 256, 128])
    assert [job.members for job in jobs if job.shots < 128] == [[0]]


def test_large_counts_can_be_kept_apart():
    jobs = pack_unsplit([10, 10, 5000, 5000], alone_above=2113)
    assert [job.members for job in jobs] == [[0, 1], [2], [3]]
