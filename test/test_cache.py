import pickle

import numpy as np

from qiskit_xtools._utils import BoundedCache, digest


def test_the_least_recently_used_value_goes_first():
    cache, built = BoundedCache(4, len), []
    for key in ("ab", "cd", "ab", "ef", "ab", "cd"):
        cache.get(key, lambda key=key: built.append(key) or key)
    assert built == ["ab", "cd", "ef", "cd"]


def test_an_oversized_value_is_kept_until_the_next():
    cache = BoundedCache(1, len)
    cache.get(1, lambda: "large")
    assert cache.get(1, lambda: "again") == "large"
    cache.get(2, lambda: "x")
    assert cache.get(1, lambda: "again") == "again"


def test_a_pickled_cache_starts_empty():
    cache = BoundedCache(4)
    cache.get(1, lambda: "old")
    assert pickle.loads(pickle.dumps(cache)).get(1, lambda: "new") == "new"


def test_digest_sees_every_element_and_the_shape():
    zeros, changed = np.zeros(10_000), np.zeros(10_000)
    changed[5000] = 1e-300
    assert digest(zeros) == digest(zeros.copy())
    assert len({digest(zeros), digest(changed), digest(zeros.reshape(100, 100))}) == 3
