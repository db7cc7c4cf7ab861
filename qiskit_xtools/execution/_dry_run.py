"""Going through a call's rounds without running them, to see what they would cost."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._device import Device
from ._execution import Execution
from ._histogram import Histogram
from ._program import Experiment
from ._status import RoundLog
from .noise import Calibrator


class DryRun(Execution):
    """Packs and prices each round, and answers with zeros. Nothing that it learns is kept.

    Attributes:
        num_rounds: The rounds so far.
        shots: Their shots.
        programs: What they would have run.
    """

    def __init__(self, device: Device) -> None:
        super().__init__(device, np.random.default_rng(0))
        self.calibrator = Calibrator()
        self.calibrator.restore(device.calibrator.saved())
        self.num_rounds = self.shots = 0
        self.programs: set[Any] = set()

    def _check_not_blank(self, asked: Sequence[Experiment], found: Sequence[Histogram]) -> None:
        """Its own zeros are no reply."""

    def announce(self, message: str) -> None:
        """Nothing is about to be sent."""

    def _send(self, jobs: Sequence[Any], log: RoundLog) -> list[BaseException]:
        self.num_rounds += bool(jobs)
        for index, job in enumerate(jobs):
            self.shots += sum(experiment.shots for experiment in job.experiments)
            self.programs |= {experiment.program.key for experiment in job.experiments}
            log.counts[index] = list(map(_all_zeros, job.experiments))
        return []


def _all_zeros(experiment: Experiment) -> Histogram:
    width = experiment.program.readout.circuit.num_clbits
    return Histogram.from_counts({0: experiment.shots}, width, width)
