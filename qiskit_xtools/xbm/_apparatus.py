"""A plan's settings, joined to one prepared state."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .. import _bits
from .._cache import BoundedCache, digest
from ..execution import DeviceErrors, GateNoise, Histogram, Preparation, Program, Runner
from ._circuits import Geometry, SettingCircuit
from ._plan import Plan, Z
from ._setting import Setting


class Bench:
    """Builds and compiles each setting's circuit when it is first wanted: many never are.

    Args:
        runner: Compiles the circuits.
        preparation: The state.
        qubits: The qubits to read.
        settings: The settings on them.
        circuits: Circuits built earlier, for these settings or any others.
    """

    def __init__(
        self,
        runner: Runner,
        preparation: Preparation,
        qubits: tuple[int, ...],
        settings: Sequence[Setting],
        circuits: BoundedCache[SettingCircuit],
    ) -> None:
        self._runner, self._preparation, self._circuits = runner, preparation, circuits
        self._qubits, self._settings = qubits, settings
        on, distances, order = list(qubits), preparation.distances, preparation.finishing_order
        errors = device_errors(runner, preparation)
        self._geometry = Geometry(
            None if distances is None else distances[np.ix_(on, on)],
            errors and errors.on(on),
            None if order is None else np.argsort(order)[on],
        )
        self._key = digest(qubits, self._geometry.key)
        self._programs: dict[int, Program] = {}

    def circuit(self, index: int) -> SettingCircuit:
        """Return a setting's readout before it is compiled."""
        setting = self._settings[index]
        build = partial(SettingCircuit, setting, self._qubits, self._geometry)
        return self._circuits.get((setting, self._key), build)

    def program(self, setting: int) -> Program:
        """Return the state followed by a setting's readout."""
        if setting not in self._programs:
            readout = self.circuit(setting).readout
            self._programs[setting] = self._runner.attach(self._preparation, readout)
        return self._programs[setting]

    def standardise(
        self, histograms: Iterable[tuple[int, Histogram]]
    ) -> Iterator[tuple[int, Histogram]]:
        """Bring each setting's outcomes into the form that the plan decodes."""
        for index, seen in histograms:
            yield index, replace(seen, outcomes=self.circuit(index).standard_form(seen.outcomes))

    def check_connected(self) -> None:
        """Refuse settings whose CNOTs the target cannot route."""
        distances = self._geometry.distances
        if distances is None or not np.isinf(distances).any():
            return
        for block in {block for setting in self._settings for block in setting.blocks}:
            bits = list(_bits.positions(block))
            if np.isinf(distances[bits[0], bits]).any():
                raise ValueError(
                    f"The observable joins qubits {[self._qubits[bit] for bit in bits]}, which the "
                    "target does not connect. Use grouping='qubit_wise', or place the circuit on "
                    "connected qubits."
                )


class Apparatus(Bench):
    """The bench for a plan's settings."""

    def __init__(
        self,
        runner: Runner,
        preparation: Preparation,
        plan: Plan,
        circuits: BoundedCache[SettingCircuit],
    ) -> None:
        super().__init__(runner, preparation, plan.qubits, plan.settings, circuits)
        self.plan = plan
        self._gate_noise: dict[int, GateNoise | None] = {}

    def check(self, *, exact: bool) -> None:
        """Find out now, before any shot, whether every setting can be measured, or computed."""
        self.check_connected()
        if exact:
            simulator = self._runner.exact()
            for index in self.plan.needed:
                simulator.check_exact(self.program(index))
        elif self._geometry.ranks is not None:  # The width differs from one setting to the next.
            for index in self.plan.needed:
                self.program(index)
        elif self.plan.needed:
            self.program(max(self.plan.needed, key=lambda index: self._settings[index].num_cnots))

    def gate_noise(self, setting: int) -> GateNoise | None:
        """Return the noise of a setting's own gates, if it is known."""
        if setting not in self._gate_noise:
            self._gate_noise[setting] = self._runner.noise.of_gates(self.program(setting))
        return self._gate_noise[setting]

    @cached_property
    def wires(self) -> set[int]:
        """Every wire that some setting reads. Routing can differ, so this compiles them all."""
        settings = {Z, *self.plan.needed} if self.plan.needed else ()
        return {wire for setting in settings for wire in self.program(setting).measured_wires}


def device_errors(runner: Runner, preparation: Preparation) -> DeviceErrors | None:
    """Return the errors on the user's qubits, unless it is still open where those will be."""
    if runner.noise.errors is None or preparation.finishing_order is not None:
        return None
    return runner.noise.errors.on(preparation.wires)
