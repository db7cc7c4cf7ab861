"""Keeping BLAS to one thread inside loops over small matrices.

There more threads gain nothing, and on a busy machine each call waits for all to be scheduled.
"""

from __future__ import annotations

import threading
from contextlib import ContextDecorator, ExitStack
from functools import cache
from typing import Any

_lock, _limit = threading.Lock(), ExitStack()
_users = 0


class _OneThread(ContextDecorator):
    """It holds no state, so that a function that it decorates can be sent to a worker."""

    def __enter__(self) -> None:
        global _users
        with _lock:
            if not _users:
                _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
            _users += 1

    def __exit__(self, *failure: object) -> None:
        global _users
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


def one_blas_thread() -> _OneThread:
    """Set the limit, which is the whole process's. The last to leave restores the user's own."""
    return _OneThread()


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
