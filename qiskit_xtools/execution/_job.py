"""The job object that a primitive hands back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qiskit.primitives import PrimitiveJob

from .._warnings import holding, warn


class Job(PrimitiveJob):
    """Warns from ``result``: on the worker thread, a warning made an error would lose shots."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._messages: list[str] = []
        super().__init__(_call, self._messages, function, *arguments)

    def start(self) -> Job:
        """Run in the background, as Qiskit's own primitives do."""
        self._submit()  # PrimitiveJob is public, but has no public way to start.
        return self

    def result(self) -> Any:
        result = super().result()
        while self._messages:
            warn(self._messages.pop(0))
        return result


def _call(messages: list[str], function: Callable[..., Any], *arguments: Any) -> Any:
    with holding(messages):
        return function(*arguments)
