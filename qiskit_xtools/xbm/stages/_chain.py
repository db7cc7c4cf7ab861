"""The only place that turns a stage on or off."""

from __future__ import annotations

from dataclasses import dataclass

from ...execution import Device
from ...operators import Sector
from ..shots import UNSEEN_FLIPS
from ._readout import ReadoutCorrection
from ._selection import Selection
from ._stage import Stage
from ._twirling import Twirling
from .extrapolation import Extrapolation, ExtrapolationOptions
from .sharing import Sharing


@dataclass(frozen=True)
class CallOptions:
    """The estimator's options for one call, with each ``"auto"`` settled.

    Attributes:
        sector: The strings to select, if any.
        extrapolation: How to extrapolate, if at all.
        corrects_readout: Whether readout error, and the noise of the appended CNOTs, are corrected.
        shares_terms: Whether the user lets settings share terms.
        is_adaptive: Whether shots follow what earlier rounds have shown.
        cnot_bias_left: The share of those CNOTs' bias that is taken to outlast its correction. It
            assumes that their reported error rates are good to a tenth.
        unseen_flips: See :class:`RunningEstimate`.
    """

    sector: Sector | None
    extrapolation: ExtrapolationOptions | None
    corrects_readout: bool
    shares_terms: bool
    is_adaptive: bool
    cnot_bias_left: float = 0.1
    unseen_flips: int = UNSEEN_FLIPS


def stages_for(options: CallOptions, device: Device, ideal: Device) -> list[Stage]:
    """Return the stages of a call. A task passes them in order, and its result in reverse.

    ``ideal`` is a noiseless simulator, which keeps what it has worked out from call to call.
    """
    stages: list[Stage] = []
    if options.sector is not None:
        stages.append(Selection(options.sector, device, ideal))
    if options.extrapolation is not None:
        stages.append(Extrapolation(options.extrapolation, device))
    if device.twirler is not None:
        stages.append(Twirling())
    if options.shares_terms and options.is_adaptive:
        stages.append(Sharing(device.service))
    if options.corrects_readout:
        stages.append(ReadoutCorrection(options.cnot_bias_left))
    return stages
