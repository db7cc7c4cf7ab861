"""How many rounds a call takes, and whether one more is worth its price."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..execution import Service, repeats_rows, round_seconds
from ._tasks import Task
from .shots import ShotAllocator

# Where jobs queue: one round to learn and one to finish, and for a precision one to size the last.
_ROUNDS_FOR_SHOTS, _ROUNDS_FOR_A_PRECISION = 2, 3


@dataclass(frozen=True)
class RoundPolicy:
    """What holds for all rounds of a call. Below, ``seconds`` is the time of a shot of each task.

    Attributes:
        service: Where they run.
        max_rounds: The user's limit, if there is one.
        allocator: The kind that fixes their shots.
        usual_shots: The default for one estimate, against which a precision's cost is judged.
        unseen_flips: See :class:`RunningEstimate`.
    """

    service: Service
    max_rounds: int | None
    allocator: type[ShotAllocator]
    usual_shots: int
    unseen_flips: int

    @property
    def is_scarce(self) -> bool:
        """Whether rounds are limited, so that calibrations ride along and pilots are kept."""
        return self.max_rounds is not None or self.service.queues

    @property
    def wants_round_numbers(self) -> bool:
        """Whether each distinct count of shots takes a job."""
        return self.service.equal_shots and not repeats_rows(self.service)

    def most_rounds(self, tasks: Sequence[Task]) -> float:
        """Return the limit that holds for some tasks."""
        if self.max_rounds is not None or not self.service.queues:
            return self.max_rounds or math.inf
        has_precision = any(task.budget.precision for task in tasks)
        return _ROUNDS_FOR_A_PRECISION if has_precision else _ROUNDS_FOR_SHOTS

    def shots_worth_a_round(self, task: Task, seconds_of_all: float) -> float | None:
        """Return the shots that cost as much as a further round, if rounds are scarce."""
        price = round_seconds(self.service, len(task.plan.needed) * seconds_of_all)
        return (seconds_of_all and price / seconds_of_all) if self.is_scarce else None

    def is_worth_a_round(
        self, tasks: Sequence[Task], allocators: Sequence[ShotAllocator], seconds: Sequence[float]
    ) -> bool:
        """Tell whether one more round of learning would save shots that cost more than it does."""
        if not self.service.queues:
            return True
        saved = np.dot([allocator.saving() for allocator in allocators], seconds)
        one_shot_each = np.dot([len(task.plan.needed) for task in tasks], seconds)
        return saved > round_seconds(self.service, one_shot_each)
