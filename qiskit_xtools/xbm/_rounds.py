"""The three steps of a round, for tasks that run together: plan it, run it, and record it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..execution import JOB_SECONDS, CalibrationOrder, Execution, Experiment, Histogram
from ._policy import RoundPolicy
from ._tasks import FinishedTask, Task
from .planning import Z
from .shots import Round

# A precision that takes this many times the default shots is announced first. At the default, that
# is over a minute of a device, or a large part of a free monthly allowance.
_SURPRISING_COST = 20

# By the index of the task. Histograms are then by setting.
Planned = dict[int, Round]
Seen = dict[int, dict[int, Histogram]]


class Rounds:
    """Holds an estimate, a learner and an allocator for each task. A stage may wrap each step."""

    def __init__(self, execution: Execution, tasks: Sequence[Task], policy: RoundPolicy) -> None:
        self.execution, self.tasks, self._policy = execution, tasks, policy
        kind, queues = policy.allocator, execution.service.queues
        execution.carries_calibration = policy.is_scarce
        self.estimates = [
            task.make_estimate(
                task.plan,
                task.circuits,
                task.pilot,
                centred=kind.is_centred and not task.is_exact,
                unseen_flips=policy.unseen_flips,
            )
            for task in tasks
        ]
        self._learners = [t.make_learner(e) for t, e in zip(tasks, self.estimates, strict=True)]
        self._seconds = [
            execution.device.shot_seconds(task.circuits.program(Z))
            if queues and task.plan.needed and not task.is_exact
            else 0
            for task in tasks
        ]
        self.allocators = [
            kind(
                learner,
                task.budget,
                round_shots=policy.wants_round_numbers,
                shots_worth_a_round=policy.shots_worth_a_round(task, len(tasks) * seconds),
            )
            for task, learner, seconds in zip(tasks, self._learners, self._seconds, strict=True)
        ]
        self._rounds_left = policy.most_rounds(tasks)
        self._may_announce = queues and execution.device.adapter is not None

    def plan(self, *, wants_another: bool = False) -> Planned:
        """Fix the next round of each task that needs one."""
        self._rounds_left -= 1
        is_last = not self._rounds_left or not (
            wants_another
            or self._policy.is_worth_a_round(self.tasks, self.allocators, self._seconds)
        )
        planned = {
            index: round_
            for index, allocator in enumerate(self.allocators)
            if (round_ := allocator.next_round(self.execution.rng, is_last=is_last))
        }
        self._announce_if_costly(planned)
        return planned

    def run(self, planned: Planned, calibration: CalibrationOrder | None = None) -> Seen:
        """Run the rounds together."""
        places = [(i, s) for i in planned for s in np.flatnonzero(planned[i].shots).tolist()]
        experiments = [self._experiment(i, s, planned[i]) for i, s in places]
        owners = [index for index, _ in places]
        histograms = self.execution.run(experiments, owners, calibration, reads_clusters=True)
        seen: Seen = {index: {} for index in planned}
        for (index, setting), histogram in zip(places, histograms, strict=True):
            seen[index][setting] = histogram
        return seen

    def record(self, planned: Planned, seen: Seen) -> None:
        """Add them to the estimates."""
        for index, round_ in planned.items():
            for part in self._learners[index].learn(round_, seen[index], self.execution.rng):
                self.estimates[index].record(*part)

    def finish(self) -> list[FinishedTask]:
        """Return what each task has come to. Exact ones are computed now."""
        return list(map(self._finished, range(len(self.tasks))))

    def _experiment(self, index: int, setting: int, round_: Round) -> Experiment:
        task, twirls = self.tasks[index], round_.twirls is not None and round_.twirls[setting]
        program, shots = task.circuits.program(setting), int(round_.shots[setting])
        return Experiment(program, task.values, shots, int(twirls))

    def _finished(self, index: int) -> FinishedTask:
        task, estimate = self.tasks[index], self.estimates[index]
        if task.is_exact:
            exact, circuits = self.execution.device.exact().distribution, task.circuits
            as_read = ((s, exact(circuits.program(s), task.values)) for s in task.plan.needed)
            estimate.record_exact((s, circuits.canonical(s, seen)) for s, seen in as_read)
            return FinishedTask(estimate.result(), task.plan.needed)
        keeps_lessons = self._policy.is_scarce and self._policy.allocator.is_centred
        return FinishedTask(
            estimate.result(),
            np.flatnonzero(estimate.shots).tolist(),
            int(estimate.shots.sum()),
            self.allocators[index].hit_limit,
            self._learners[index].lessons() if keeps_lessons else {},
        )

    def _announce_if_costly(self, planned: Planned) -> None:
        shots = {index: int(round_.shots.sum()) for index, round_ in planned.items()}
        limit = _SURPRISING_COST * self._policy.usual_shots
        costly = (self.tasks[index].budget.precision for index in shots if shots[index] > limit)
        if self._may_announce and (precision := next(filter(None, costly), None)):
            self._may_announce = False
            cost = JOB_SECONDS + sum(count * self._seconds[index] for index, count in shots.items())
            self.execution.announce(
                f"precision={precision:g} is about to take a round of {sum(shots.values()):,} "
                f"shots, or about {cost:,.0f} s of {self.execution.device.name}. It is a standard "
                "error in the observable's own units. To spend less, cancel the job and ask for a "
                "larger precision, or set max_shots or options.max_execution_time."
            )
