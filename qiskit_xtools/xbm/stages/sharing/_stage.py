"""The stage that lets settings share terms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....execution import Preparation, Service
from ....operators import Pub
from ..._tasks import Task
from ...planning import Conditions, losses
from .._stage import Stage
from ._learner import SplitLearner

_ASSUMED_CNOT_LOSS = 0.01  # Where none is reported: about the error of a two-qubit gate.


@dataclass(frozen=True)
class Sharing(Stage):
    """Asks for a plan with shared terms, and gives each task a learner that splits them."""

    service: Service

    def conditions(
        self, conditions: Conditions, pub: Pub, preparation: Preparation | None
    ) -> Conditions:
        return conditions._replace(shares_terms=True)

    def expand(self, task: Task) -> list[Task]:
        if task.is_exact or not task.plan.shared_terms:
            return [task]
        folding = task.circuits.folding
        damping = self._damping(task) * (folding.factor if folding else 1)
        learner = partial(SplitLearner, damping=damping, shots=task.expected_shots)
        return [replace(task, make_learner=learner)]

    def _damping(self, task: Task) -> np.ndarray:
        if task.conditions.rates is not None:
            return losses(task.plan, task.conditions.rates) * task.conditions.bias_left
        cnots = np.array([setting.num_cnots for setting in task.plan.settings])
        return cnots * _ASSUMED_CNOT_LOSS * (self.service.noisy_gates is not False)
