"""The circuits that measure some settings on one prepared state."""

from __future__ import annotations

import copy
import heapq
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._utils import BoundedCache, _bits, digest
from ...execution import Device, ErrorRates, Folding, GateNoise, Histogram, Preparation, Program
from ._setting import Setting
from ._trees import CnotTreeBuilder, SettingCircuit

CACHED_CIRCUITS = 2**14  # Each takes a few kB.


class MeasurementCircuits:
    """Builds and compiles each setting's circuit when it is first wanted: many never are.

    Args:
        device: Compiles the circuits.
        preparation: The state.
        qubits: The qubits to read.
        settings: The settings on them.
        cache: Circuits built earlier, for these settings or any others.

    Attributes:
        folding: How their noise is amplified, if at all.
        is_twin: Whether they measure a stand-in for the state, whose values are known.
    """

    def __init__(
        self,
        device: Device,
        preparation: Preparation,
        qubits: tuple[int, ...],
        settings: Sequence[Setting],
        cache: BoundedCache[SettingCircuit],
    ) -> None:
        self.folding: Folding | None = None
        self.is_twin = False
        self._device, self.preparation, self._cache = device, preparation, cache
        self._qubits, self._settings = qubits, settings
        on, distances, order = list(qubits), preparation.distances, preparation.finishing_order
        rates = error_rates_on(device, preparation)
        self._builder = CnotTreeBuilder(
            None if distances is None else distances[np.ix_(on, on)],
            rates and rates.on(on),
            None if order is None else np.argsort(order)[on],
        )
        self._key = digest(qubits, self._builder.key)
        self._programs: dict[int, Program] = {}
        self._gate_noise: dict[int, GateNoise | None] = {}

    def folded(self, folding: Folding, twin: Preparation | None = None) -> MeasurementCircuits:
        """Return the same readouts with their noise amplified, of the state or of its ``twin``."""
        other = copy.copy(self)
        other.folding, other._programs, other._gate_noise = folding, {}, {}
        other.preparation, other.is_twin = twin or self.preparation, twin is not None
        return other

    @property
    def variant(self) -> tuple[Folding | None, bool]:
        """What tells these from the other circuits of the same state and settings."""
        return self.folding, self.is_twin

    def circuit(self, index: int) -> SettingCircuit:
        """Return a setting's readout before it is compiled."""
        setting = self._settings[index]
        build = partial(SettingCircuit, setting, self._qubits, self._builder)
        return self._cache.get((setting, self._key), build)

    def program(self, index: int) -> Program:
        """Return the state followed by a setting's readout."""
        if index not in self._programs:
            readout = self.circuit(index).readout
            program = self._device.compiler.attach(self.preparation, readout)
            if self.folding is not None:
                program = self._device.amplified(program, self.folding)
            self._programs[index] = program
        return self._programs[index]

    def gate_noise(self, index: int) -> GateNoise | None:
        """Return the noise of a setting's own gates, if it is known."""
        if index not in self._gate_noise:
            self._gate_noise[index] = self._device.gate_noise(self.program(index))
        return self._gate_noise[index]

    def canonical(self, index: int, seen: Histogram) -> Histogram:
        """Bring a setting's outcomes into the form that is decoded."""
        return replace(seen, outcomes=self.circuit(index).canonical_outcomes(seen.outcomes))

    def check(self, needed: Sequence[int], *, exact: bool = False) -> None:
        """Find out now, before any shot, whether some settings can be measured, or computed."""
        distances = self._builder.distances
        if distances is not None and np.isinf(distances).any():
            for block in {block for setting in self._settings for block in setting.blocks}:
                bits = list(_bits.positions(block))
                if np.isinf(distances[bits[0], bits]).any():
                    raise ValueError(
                        f"The observable joins qubits {[self._qubits[bit] for bit in bits]}, which "
                        "the target does not connect. Use grouping='qubit_wise', or place the "
                        "circuit on connected qubits."
                    )
        if not exact and self._builder.ranks is None:  # Only qubit reuse makes the widths differ.
            needed = heapq.nlargest(1, needed, key=lambda index: self._settings[index].num_cnots)
        check = self._device.exact().check_exact if exact else self._device.check_program
        for index in needed:
            check(self.program(index))


def error_rates_on(device: Device, preparation: Preparation) -> ErrorRates | None:
    """Return the errors on the user's qubits, unless it is still open where those will be."""
    if device.error_rates is None or preparation.finishing_order is not None:
        return None
    return device.error_rates.on(preparation.wires)
