import os

# Tests run one to a core, where further threads only fight each other.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

os.environ["MPLBACKEND"] = "agg"

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

pytest.register_assert_rewrite("test.support", "test.amplitude.support")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr("qiskit_xtools.execution.samplers._pending.RETRY_SECONDS", (0, 0, 0))


def pytest_make_parametrize_id(val, argname):
    """Parallel workers must agree on the tests' names, and an archive's bytes hold the time."""
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(tryfirst=True)  # Before -m selects.
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "tutorials" or item.path.name == "cluster.md":
            item.add_marker("full")  # A page cannot carry the mark itself.
    freeze_shared_arrays({getattr(item, "module", None) for item in items} - {None})


def freeze_shared_arrays(modules):
    """If a test could change them, results would depend on the order of the tests."""
    for module in modules:
        for value in vars(module).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
