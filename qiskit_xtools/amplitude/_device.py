"""Running a problem's circuits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _bits
from ..execution import Call, Experiment, Histogram, Readout, Runner
from ._campaign import Circuit
from ._problem import Recipe

_MOST_INSTRUCTIONS = 5_000_000


class ProblemDevice:
    """Compiles a problem's steps once, and runs circuits made of them.

    On a sampler, half the shots go to each circuit's mirror image, which cancels the pull of
    relaxation and readout toward 0.

    Attributes:
        max_depth: The most steps that a circuit can hold.
    """

    def __init__(self, runner: Runner, recipe: Recipe) -> None:
        self._runner, self._recipe = runner, recipe
        self._steps = runner.prepare_steps(recipe.steps)
        self._flag = Readout.measuring([recipe.flag])
        self._everything = Readout.measuring(range(recipe.num_qubits))
        self.max_depth = _MOST_INSTRUCTIONS // max(1, self._steps.size(recipe.grover))

    def run(self, call: Call, work: Sequence[tuple[Circuit, int]]) -> list[Histogram]:
        """Return a histogram for each circuit."""
        experiments, owners = [], []
        for index, (circuit, shots) in enumerate(work):
            values: list[float] = []
            if circuit.kind == "echo":
                runs, readout = self._recipe.echo(circuit.depth), self._everything
            else:
                ancillary, readout = circuit.kind == "ancillary", self._flag
                runs, values = self._recipe.amplified(
                    circuit.depth, circuit.lag, ancillary=ancillary
                )
            in_mirror = 0 if self._runner.is_builtin else shots // 2
            for mirrored, count in ((False, shots - in_mirror), (True, in_mirror)):
                if count:
                    preparation = self._steps.sequence(runs, mirrored=mirrored)
                    program = self._runner.attach(preparation, readout)
                    experiments.append(Experiment(program, np.array(values), count))
                    owners.append((index, mirrored))
        parts: list[list[Histogram]] = [[] for _ in work]
        histograms = call.run(experiments)
        for (index, mirrored), seen in zip(owners, histograms, strict=True):
            parts[index].append(_inverted(seen) if mirrored else seen)
        return [Histogram.merge(halves) for halves in parts]


def _inverted(seen: Histogram) -> Histogram:
    ones = _bits.from_ints([2**seen.num_bits - 1], seen.num_bits)
    return Histogram(seen.outcomes ^ ones, seen.counts, seen.num_bits)
