"""The error that keeps what was paid for."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from qiskit.circuit import QuantumCircuit

from ._histogram import Histogram
from ._program import Experiment


class SamplerJobError(RuntimeError):
    """Some of a call's jobs failed, and others came back.

    It keeps the shots that were paid for. With a ``checkpoint``, the same call again repeats only
    what failed. If nothing came back, the sampler's own error is raised instead.

    Attributes:
        errors: What each failed job raised.
    """

    def __init__(
        self, errors: Sequence[BaseException], received: Sequence[tuple[Experiment, Histogram]]
    ) -> None:
        self.errors, self._received = list(errors), list(received)
        shots = sum(histogram.shots for _, histogram in received)
        super().__init__(
            f"{len(errors)} of the sampler's jobs failed, the first with {errors[0]!r}. The "
            f"{shots:,} shots that came back are in this error's results. With a checkpoint, the "
            "same call again repeats only what failed."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Not through __init__, whose arguments a subclass may change.
        return RuntimeError.__new__, (type(self), *self.args), vars(self)

    @cached_property
    def results(self) -> list[tuple[QuantumCircuit, dict[str, int]]]:
        """Each circuit that came back, as it ran, with the counts of its last register."""
        return [
            (ran.program.bound(ran.program.circuit(), ran.values), seen.to_counts())
            for ran, seen in self._received
        ]
