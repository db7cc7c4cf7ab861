"""The loop over rounds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._utils import parallel_map
from ..execution import IDEAL, Execution
from ._policy import RoundPolicy
from ._rounds import Rounds
from ._tasks import FinishedTask, Task
from .stages import CallOptions, Stage


@dataclass(frozen=True)
class RoundLoop:
    """Takes tasks to their results, through the stages that a call's options have turned on."""

    options: CallOptions
    policy: RoundPolicy
    stages: Sequence[Stage]

    def together(self, execution: Execution, tasks: Sequence[Task]) -> list[FinishedTask]:
        """Take tasks through the same rounds, so that they share jobs."""
        rounds = Rounds(execution, tasks, self.policy)
        for stage in reversed(self.stages):
            rounds = stage.wrap(rounds)
        while not all(allocator.is_done for allocator in rounds.allocators):
            planned = rounds.plan()
            rounds.record(planned, rounds.run(planned))
        return rounds.finish()

    def run(self, execution: Execution, tasks: Sequence[Task]) -> list[FinishedTask]:
        """Do that on a service. On the simulator go one by one, so each state evolves once."""
        if tasks and execution.service != IDEAL and not any(task.is_exact for task in tasks):
            return self.together(execution, tasks)
        shared = {task.circuits: task for task in tasks}
        places = {circuits: index for index, circuits in enumerate(shared)}
        rows = [(places[task.circuits], task.values) for task in tasks]
        alone = partial(self._alone, list(shared.values()))  # Workers get each plan once.
        is_sampled = not all(task.is_exact for task in tasks)
        if is_sampled and any(stage.links_tasks for stage in self.stages):
            return parallel_map(partial(alone, execution), rows, None, "Parameter rows")
        return execution.map_rows(alone, rows, "Parameter rows")

    def _alone(
        self, shared: list[Task], execution: Execution, row: tuple[int, np.ndarray]
    ) -> FinishedTask:
        return self.together(execution, [replace(shared[row[0]], values=row[1])])[0]
