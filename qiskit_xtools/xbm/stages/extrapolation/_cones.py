"""How much noise each term should feel, going by the errors that a device reports."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ...._circuits import indexed_steps, propagate
from ....execution import Device, Preparation

_ASSUMED_ERROR = 6e-3  # Of a two-qubit gate that reports none, as for a fidelity.
_LEAST_DECAY = 1e-3  # So that a term which no gate touches still has a rate to fit.


@dataclass(frozen=True, eq=False)
class LightCones:
    """What is known of some terms before any shot.

    Attributes:
        decays: Minus the log of the share of each that the two-qubit gates should leave.
        pulses: The noise of the one-qubit gates over theirs, or 0 if that is unknown.
        twirl_pulses: Likewise, what twirling adds beside a gate that folding has added.
    """

    decays: np.ndarray
    pulses: float
    twirl_pulses: float

    @classmethod
    def of(
        cls,
        letters: np.ndarray,
        preparation: Preparation,
        clifford: QuantumCircuit | None,
        device: Device,
    ) -> LightCones:
        """Follow terms, with a column for each wire, through a circuit or its nearest Clifford."""

        @cache
        def decay(name: str, on: tuple[int, ...]) -> float:
            error = device.suffered_error(preparation, name, on)
            error = _ASSUMED_ERROR * (len(on) > 1) if error is None else error
            return -np.log1p(-min(error * 2 ** len(on) / (2 ** len(on) - 1), 0.99))

        gates = Counter(
            (step.name, tuple(on))
            for step, on in indexed_steps(preparation.circuit)
            if not step.is_directive() and step.name not in ("measure", "reset", "delay")
        )
        touching, pulses, twirl_pulses = np.zeros(len(letters)), 0.0, 0.0
        for (name, on), count in gates.items():
            felt = count * letters[:, on].any(axis=1)
            if len(on) == 1:
                pulses += felt.sum() * decay(name, on)
                continue
            touching += felt * decay(name, on)
            twirl_pulses += felt.sum() * decay("x", on[:1]) / 2  # Half of all Paulis take a pulse.
        decays = touching
        if clifford is not None:
            cone = propagate(clifford, letters, lambda n, on: decay(n, on) * (len(on) > 1)).weights
            # A term is a sum of paths. Some stay on its own qubits, and a Clifford's spreads most.
            decays = np.sqrt(touching * cone)
        # Runtime's twirling puts as many pulses beside each fold as beside any gate.
        unit = 1 / touching.sum() if touching.any() and not device.sampler_twirls else 0
        twirl_pulses *= device.twirler is not None
        return cls(np.maximum(decays, _LEAST_DECAY), unit * pulses, unit * twirl_pulses)

    def noise(self, factors: Any) -> Any:
        """Return all the noise at some factors, in units of the two-qubit gates' own."""
        return factors + self.pulses + (factors - 1) * self.twirl_pulses
