"""The attributes that Qiskit's and Aer's estimators have."""

from __future__ import annotations

from typing import Any

from .._utils import FixedAttributes
from ._context import ExecutionContext


class RunsCircuits(FixedAttributes):
    """A public class that has an :class:`ExecutionContext`."""

    _context: ExecutionContext

    @classmethod
    def from_backend(cls, backend: Any, **arguments: Any) -> Any:
        """Return one that runs on ``backend``, as Aer's primitives do."""
        return cls(sampler=backend, **arguments)  # type: ignore[call-arg]

    @property
    def seed(self) -> Any:
        """The seed, if there is one."""
        return self._context.seed

    def backend(self) -> Any:
        """Return the backend, if the sampler reveals one."""
        adapter = self._context.device.adapter
        return adapter and adapter.backend
