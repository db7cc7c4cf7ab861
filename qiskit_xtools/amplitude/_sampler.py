"""Running a problem's circuits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._circuits import is_gate, leaves
from .._utils import _bits
from ..execution import (
    IDEAL,
    Device,
    Execution,
    Experiment,
    Histogram,
    MeasurementCircuit,
    Program,
    may_be_noisy,
    round_seconds,
)
from ._experiment import GroverCircuit
from .circuits import GroverBlocks

# Chosen by hand, to bound the time and memory that building one circuit takes.
_MOST_INSTRUCTIONS = 5_000_000
_CIRCUITS_A_ROUND = 6  # A Grover, an ancillary and an echo circuit, each also inverted.


class GroverSampler:
    """Compiles a problem's steps once, and runs circuits made of them.

    On a device, half the shots go to each circuit with 0 and 1 exchanged, which cancels the pull
    of relaxation and readout toward 0.

    Attributes:
        max_depth: The most steps that a circuit can hold.
    """

    def __init__(self, device: Device, blocks: GroverBlocks) -> None:
        self._device, self._blocks = device, blocks
        self._steps = device.prepare_blocks(blocks.steps)
        self._flag = MeasurementCircuit.measuring([blocks.flag])
        self._everything = MeasurementCircuit.measuring(range(blocks.num_qubits))
        self.max_depth = _MOST_INSTRUCTIONS // max(1, self._steps.size(blocks.grover))

    @property
    def job_shots(self) -> int:
        """The shots of a shallow circuit that cost as much as a round; 0 if rounds are free."""
        if not self._device.service.queues:
            return 0
        seconds = self._device.shot_seconds(self._one_step())
        return int(round_seconds(self._device.service, _CIRCUITS_A_ROUND * seconds) / seconds)

    @property
    def is_noiseless(self) -> bool:
        """Whether every contrast is known to be 1. A circuit may hold noise of its own."""
        if may_be_noisy(self._device.service) or not self._blocks.is_exact:
            return False
        steps = leaves(self._one_step().circuit(), set())
        return all(is_gate(step) or step.name == "measure" for step in steps)

    def _one_step(self) -> Program:
        runs, _ = self._blocks.amplified(1, 0, ancillary=False)
        return self._device.compiler.attach(self._steps.sequence(runs), self._flag)

    def run(
        self, execution: Execution, work: Sequence[tuple[GroverCircuit, int]]
    ) -> list[Histogram]:
        """Return a histogram for each circuit."""
        experiments, owners = [], []
        for index, (circuit, shots) in enumerate(work):
            values: list[float] = []
            if circuit.kind == "echo":
                runs, readout = self._blocks.echo(circuit.depth), self._everything
            else:
                ancillary, readout = circuit.kind == "ancillary", self._flag
                runs, values = self._blocks.amplified(
                    circuit.depth, circuit.lag, ancillary=ancillary
                )
            num_inverted = shots // 2 * (execution.service != IDEAL)
            for inverted, count in ((False, shots - num_inverted), (True, num_inverted)):
                if count:
                    preparation = self._steps.sequence(runs, inverted=inverted)
                    program = self._device.compiler.attach(preparation, readout)
                    experiments.append(Experiment(program, np.array(values), count))
                    owners.append((index, inverted))
        parts: list[list[Histogram]] = [[] for _ in work]
        histograms = execution.run(experiments, range(len(experiments)))
        for (index, inverted), seen in zip(owners, histograms, strict=True):
            parts[index].append(_inverted(seen) if inverted else seen)
        return [Histogram.merge(halves) for halves in parts]


def _inverted(seen: Histogram) -> Histogram:
    ones = _bits.from_ints([2**seen.num_bits - 1], seen.num_bits)
    return replace(seen, outcomes=seen.outcomes ^ ones)
