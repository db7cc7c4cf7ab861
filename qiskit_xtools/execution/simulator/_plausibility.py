"""Holding a sampler's reply against what its circuits can give."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from ..._utils import defer_warnings
from .._program import Experiment
from ._simulator import Simulator

# By hand: a check must take a moment only. A calibration comes last, and is simple at any width.
_LAST_CHECKED, _MOST_QUBITS = 8, 16
_FALSE_ALARM_RATE = 1e-12  # So that even a million rounds raise no false alarm.


def forbids_all_zeros(experiments: Sequence[Experiment]) -> bool:
    """Tell whether it is known that some shot of the experiments must read a 1."""
    simulator, chance = Simulator(), 1.0
    for experiment in experiments[-_LAST_CHECKED:]:
        program = experiment.program
        if program.preparation.source[0] == "idle":
            chance *= program.readout.circuit.size() == program.readout.circuit.num_clbits
            continue
        with suppress(ValueError), defer_warnings([]):
            width = simulator.pure_width(program.preparation)
            if width is not None and max(width, len(program.measured_wires)) <= _MOST_QUBITS:
                exact = simulator.distribution(program, experiment.values)
                chance *= exact.counts[~exact.outcomes.any(axis=1)].sum() ** experiment.shots
    return chance < _FALSE_ALARM_RATE
