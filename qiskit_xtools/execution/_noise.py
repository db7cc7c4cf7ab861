"""What is known of a device's noise: what its target reports, and what calibration has shown."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from qiskit.transpiler import Target

from ._calibration import Calibrator
from ._compiler import Compiler
from ._errors import DeviceErrors, GateNoise, gate_failures, readout_errors
from ._program import Experiment, Program
from ._samplers import Driver


class Noise:
    """The noise behind one sampler, or behind the built-in simulator if ``driver`` is ``None``.

    Gate noise is undone only as the sampler's own backend has ``reported`` it: the user's target
    may describe other noise.

    Attributes:
        calibrator: The calibration shots so far.
    """

    def __init__(self, compiler: Compiler, driver: Driver | None, reported: Target | None) -> None:
        self._compiler, self._driver, self._reported = compiler, driver, reported
        self.calibrator = Calibrator()

    def mitigates(self, readout_mitigation: Any) -> bool:
        """Check the option, and settle ``"auto"`` by whether readout is known to be noisy."""
        if isinstance(readout_mitigation, bool | np.bool_):
            return bool(readout_mitigation)
        if not isinstance(readout_mitigation, str) or readout_mitigation != "auto":
            raise ValueError(
                f"readout_mitigation must be 'auto', True or False; got {readout_mitigation!r}."
            )
        if self._driver is None:
            return False
        target = self._compiler.target
        is_reported = target is not None and bool(readout_errors(target).any())
        return self._driver.is_noisy(["measure"], if_reported=is_reported)

    @cached_property
    def errors(self) -> DeviceErrors | None:
        """The error rates that the target reports, by wire."""
        return DeviceErrors.of(self._compiler.target)

    @property
    def has_noisy_gates(self) -> bool:
        """Whether the sampler suffers gate errors that its backend reports."""
        return bool(self._gate_failures)

    def of_gates(self, program: Program) -> GateNoise | None:
        """Return the noise of a readout's own gates, if it is known."""
        if program.compiled is not None or not self._gate_failures:
            return None
        return GateNoise.of(program.readout, self._gate_failures)

    def calibration_experiments(self, wires: list[int], counts: list[int]) -> list[Experiment]:
        """Return the experiments that read ``wires`` in all zeros, and in all ones."""
        return [
            Experiment(self._compiler.basis_state(wires, bit), np.zeros(0), count)
            for bit, count in enumerate(counts)
        ]

    @cached_property
    def _gate_failures(self) -> dict[tuple[str, int, int], float]:
        if self._driver is None or self._reported is None:
            return {}
        failures = gate_failures(self._reported)
        names = {name for name, _, _ in failures}
        return failures if self._driver.is_noisy(names, if_reported=True) else {}
