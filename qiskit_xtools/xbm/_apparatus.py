"""A plan's settings, joined to one prepared state."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from .. import _bits
from .._cache import BoundedCache, digest
from ..execution import Histogram, Preparation, Program, Runner
from ._circuits import SettingCircuit
from ._plan import Plan


class Apparatus:
    """Builds and compiles each setting's circuit when it is first wanted: many never are.

    Args:
        runner: Compiles the circuits.
        preparation: The state.
        plan: The settings.
        circuits: Circuits built earlier, for this plan or any other.
    """

    def __init__(
        self,
        runner: Runner,
        preparation: Preparation,
        plan: Plan,
        circuits: BoundedCache[SettingCircuit],
    ) -> None:
        self.plan = plan
        self._runner, self._preparation, self._circuits = runner, preparation, circuits
        self._distances = None
        if preparation.distances is not None:
            self._distances = preparation.distances[np.ix_(plan.qubits, plan.qubits)]
        self._ranks = None
        if preparation.finishing_order is not None:
            self._ranks = np.argsort(preparation.finishing_order)[list(plan.qubits)]
        self._geometry = digest(plan.qubits, self._distances, self._ranks)
        self._programs: dict[int, Program] = {}

    def program(self, setting: int) -> Program:
        """Return the state followed by a setting's readout."""
        if setting not in self._programs:
            readout = self._circuit(setting).readout
            self._programs[setting] = self._runner.attach(self._preparation, readout)
        return self._programs[setting]

    def standardise(
        self, histograms: Iterable[tuple[int, Histogram]]
    ) -> Iterator[tuple[int, Histogram]]:
        """Bring each setting's outcomes into the form that the plan decodes."""
        return ((index, self._circuit(index).standardise(seen)) for index, seen in histograms)

    def check(self, *, exact: bool) -> None:
        """Find out now, before any shot, whether every setting can be measured, or computed."""
        settings = self.plan.settings
        if self._distances is not None and np.isinf(self._distances).any():
            for block in {block for setting in settings for block in setting.blocks}:
                bits = list(_bits.positions(block))
                if np.isinf(self._distances[bits[0], bits]).any():
                    raise ValueError(
                        f"The observable joins qubits {[self.plan.qubits[bit] for bit in bits]}, "
                        "which the target does not connect. Use grouping='qubit_wise', or place "
                        "the circuit on connected qubits."
                    )
        if exact:
            simulator = self._runner.exact()
            for index in self.plan.needed:
                simulator.check_exact(self.program(index))
        elif self._ranks is not None:  # The width differs from one setting to the next.
            for index in self.plan.needed:
                self.program(index)
        elif self.plan.needed:
            self.program(max(self.plan.needed, key=lambda index: settings[index].num_cnots))

    def _circuit(self, index: int) -> SettingCircuit:
        setting = self.plan.settings[index]
        return self._circuits.get(
            (setting, self._geometry),
            lambda: SettingCircuit(setting, self.plan.qubits, self._distances, self._ranks),
        )
