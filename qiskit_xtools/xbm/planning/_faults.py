"""What the checks of a sector do on a noisy device: the bias removed, and the variance added.

Each fault moves a count up or down by one, so the count of a shot follows a Skellam distribution.
A fault passes if another cancels it. So the wider a check is, the less bias it removes.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import i0e, i1e

from ..._circuits import indexed_steps
from ...execution import Device, Preparation
from ...operators import Sector

# Where none is reported: about the errors of a Heron, and at least the failures of 50 such gates.
_ASSUMED_GATE_ERROR, _ASSUMED_READOUT_ERROR, _ASSUMED_FAILURES = 0.005, 0.02, 0.3
# Of the 16 Paulis that a failed gate may leave, 8 flip exactly one bit.
_FLIPS_A_FAILURE = 0.5
# The share of a lone fault's bias that a check sees, and the multiple of its own qubit's failures
# that a term on two neighbours feels. Both were fitted to Heisenberg chains of 12 to 48 qubits.
_SEEN, _FELT = 0.75, 2.7


@dataclass(frozen=True, eq=False)
class Faults:
    """The faults expected in a shot, on each of the user's qubits.

    Below, ``checks`` are indices of a sector's constraints, and ``qubits`` those of observables.

    Attributes:
        gates: The failures of its gates, each shared out among the qubits of that gate.
        readout: Its readout error.
        is_reported: Whether the failures are more than a guess.
        corrects_readout: Whether readout error costs variance, and not bias.
        has_resets: Whether qubits are reused.
    """

    gates: np.ndarray
    readout: np.ndarray
    is_reported: bool = False
    corrects_readout: bool = False
    has_resets: bool = False

    @classmethod
    def assumed(cls, sector: Sector, failures: float = _ASSUMED_FAILURES) -> Faults:
        """Spread some failures over a sector's qubits, with no readout error."""
        gates = np.zeros(sector.num_qubits)
        gates[list(sector.qubits)] = failures / len(sector.qubits)
        return cls(gates, 0 * gates)

    @classmethod
    def of(cls, device: Device, preparation: Preparation | None, sector: Sector) -> Faults:
        """Take them from what a device reports, and assume the rest."""
        service, readout = device.service, np.zeros(sector.num_qubits)
        wires = list(preparation.wires) if preparation else []
        if preparation is not None:
            errors = (device.suffered_error(preparation, "measure", (wire,)) for wire in wires)
            readout[: len(wires)] = [error or 0 for error in errors]
        if not readout.any():
            readout += _ASSUMED_READOUT_ERROR
        readout *= service.noisy_readout is not False
        if service.noisy_gates is False:
            return cls(0 * readout, readout, True)
        if preparation is None:
            return cls(cls.assumed(sector).gates, readout)
        on_wire, is_reported = _failures(device, preparation)
        total = on_wire.sum() if is_reported else max(on_wire.sum(), _ASSUMED_FAILURES)
        gates = on_wire[wires]
        is_known = is_reported and gates.any()
        # Routing also uses other wires.
        gates = gates * total / gates.sum() if is_known else cls.assumed(sector, total).gates
        return cls(gates, readout, is_reported, has_resets=preparation.finishing_order is not None)

    def scaled(self, factor: float) -> Faults:
        """Return them with ``factor`` times as many of those that are not corrected."""
        readout = self.readout * (1 if self.corrects_readout else factor)
        return replace(self, gates=factor * self.gates, readout=readout)

    def exponent(self, qubits: Sequence[int]) -> float:
        """Return minus the log of the share of its mean that a typical term keeps."""
        on, count = list(qubits), max(len(qubits), 1)
        gates = min(_FELT * self.gates[on].sum() / count, self.gates.sum())
        return float(gates + 4 * self._misread[on].sum() / count)  # Twice each of two qubits'.

    def kept(self, sector: Sector, checks: Sequence[int]) -> float:
        """Return the share of the state that passes."""
        supports = sector.supports[list(checks)]
        flips = (supports & (supports.cumsum(axis=0) == 1)) @ self._flips
        is_parity = sector.is_parity[list(checks)]
        return float(np.where(is_parity, (1 + np.exp(-2 * flips)) / 2, i0e(flips)).prod())

    def removed(
        self, sector: Sector, checks: Sequence[int], qubits: Sequence[int], *, by_parity: bool
    ) -> float:
        """Return the share of the bias that goes, where counts or only parities show."""
        supports, on = sector.supports[list(checks)], list(qubits)
        flips, is_parity = supports @ self._flips, sector.is_parity[list(checks)] | by_parity
        cancelled = np.where(is_parity, np.tanh(flips), i1e(flips) / i0e(flips))
        seen = (supports[:, on] * (1 - cancelled)[:, None]).max(axis=0, initial=0)
        return _SEEN * float(seen.sum()) / max(len(on), 1)

    def inflation(self, sector: Sector, checks: Sequence[int], qubits: Sequence[int]) -> float:
        """Return the factor on the variance of a setting that selects.

        Whether a shot is kept depends on all its bits at once, so readout error is undone on all.
        """
        is_read = np.logical_or.reduce(sector.supports[list(checks)])
        is_read[list(qubits)] = True
        exponent = 4 * self.readout[is_read].sum() * self.corrects_readout
        return float(np.exp(min(exponent - np.log(self.kept(sector, checks) + 1e-300), 200)))

    def matching(self, sector: Sector, checks: Sequence[int], kept: float) -> Faults:
        """Return them scaled so that the share ``kept`` passes, as far as that can be done."""
        factors = np.r_[0, np.geomspace(1 / 64, 64, 25)]
        dropped = [1 - self.scaled(factor).kept(sector, checks) for factor in factors]
        return self.scaled(float(np.interp(1 - kept, dropped, factors)))

    @property
    def _misread(self) -> np.ndarray:
        return self.readout * (not self.corrects_readout)

    @property
    def _flips(self) -> np.ndarray:
        return _FLIPS_A_FAILURE * self.gates + self._misread


def _failures(device: Device, preparation: Preparation) -> tuple[np.ndarray, bool]:
    """Return the gate failures on each wire, and whether any two-qubit gate's error is known."""
    steps = indexed_steps(preparation.circuit)
    counts = Counter((step.name, tuple(on)) for step, on in steps if not step.is_directive())
    on_wire, is_known = np.zeros(preparation.circuit.num_qubits), []
    for (name, on), count in counts.items():
        error = device.suffered_error(preparation, name, on)
        if len(on) > 1:
            is_known.append(error is not None)
            error = _ASSUMED_GATE_ERROR if error is None else error
        # A gate of infidelity e on d levels, as a depolarising channel, fails with e d / (d - 1).
        if error:
            on_wire[list(on)] += count * error / (1 - 0.5 ** len(on)) / len(on)
    return on_wire, any(is_known) if is_known else bool(device.service.noisy_gates)
