"""A readout calibration, from each form in which a user may hold one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.transpiler import Target

from ..._utils import is_integer
from ...execution import Calibration
from ._keys import read_count, read_outcomes

# Chances that were printed to two decimals add up to 1 within this.
_ROUNDING = 0.011
_FORMS = (
    "readout must be counts of prepared basis states such as {'0': {'0': 98, '1': 2}, '1': ...}, "
    "a 2 x 2 confusion matrix for each qubit, a backend or target, or (backend, qubits)"
)


def coerce_readout(readout: Any, num_qubits: int) -> Calibration:
    """Return each qubit's chances of a misreading.

    Args:
        readout: ``{prepared state: counts}``; a confusion matrix for each qubit, from qubit 0; a
            backend or target; or a pair of one and the physical qubit behind each of the data's.
            Only counts have a known uncertainty.
        num_qubits: The width of the data.
    """
    # A target is a mapping too, so it comes first.
    if _target_of(readout) is not None:
        calibration = _reported(readout, None, num_qubits)
    elif isinstance(readout, Mapping):
        calibration = _counted(readout, num_qubits)
    elif isinstance(readout, Sequence) and len(readout) == 2 and _target_of(readout[0]) is not None:
        calibration = _reported(readout[0], readout[1], num_qubits)
    else:
        calibration = _of_matrices(readout, num_qubits)
    if len(useless := np.flatnonzero(calibration.flips.sum(axis=1) >= 1)):
        zero, one = calibration.flips[useless[0]]
        raise ValueError(
            f"By readout, qubit {useless[0]} misreads {zero:.0%} of its 0s and {one:.0%} of its "
            "1s, which is no better than a guess. Check the order of the states and the qubits."
        )
    return calibration


def _counted(counts: Mapping[Any, Any], width: int) -> Calibration:
    if not all(isinstance(seen, Mapping) for seen in counts.values()):
        raise TypeError(f"{_FORMS}.")
    states = read_outcomes(counts, width)
    outcomes = read_outcomes({key for seen in counts.values() for key in seen}, width)
    shots, misread = np.zeros((2, width, 2))
    for state, seen in counts.items():
        where, fix = f"of the state {state!r}", "Multiply frequencies by their shots, and round."
        numbers = np.array([read_count(count, where, fix) for count in seen.values()])
        bits = _bits_of([states[state], *map(outcomes.get, seen)], width)
        shots[np.arange(width), bits[0]] += numbers.sum()
        misread[np.arange(width), bits[0]] += numbers @ (bits[1:] != bits[0])
    if len(missing := np.argwhere(shots == 0)):
        raise ValueError(
            f"readout has no shot with qubit {missing[0, 0]} prepared in {missing[0, 1]}. Include "
            "the states of all 0s and of all 1s."
        )
    # One misreading more than was seen, so that seeing none is no certainty.
    guarded = (misread + 1) / (shots + 2)
    return Calibration(misread / shots, guarded * (1 - guarded) / shots)


def _bits_of(numbers: Sequence[Any], width: int) -> np.ndarray:
    """Return a row for each integer, however long, with a column for each qubit."""
    text = "".join(f"{number:0{width}b}" for number in numbers)
    return np.frombuffer(text.encode(), dtype=np.uint8).reshape(-1, width)[:, ::-1] - ord("0")


def _of_matrices(readout: Any, width: int) -> Calibration:
    try:
        matrices = np.array(readout, dtype=float)
    except (TypeError, ValueError):
        matrices = np.zeros(())
    if not matrices.ndim:
        raise TypeError(f"{_FORMS}; got a {type(readout).__name__}.")
    if matrices.shape != (width, 2, 2):
        raise ValueError(
            f"readout must hold a 2 x 2 confusion matrix for each qubit, in the shape "
            f"{(width, 2, 2)}; got {matrices.shape}."
        )
    # Tools differ in whether columns or rows add up to 1. Either way, the diagonal is the same.
    excess = np.minimum(*(abs(matrices.sum(axis=axis) - 1).max(axis=1) for axis in (1, 2)))
    is_valid = (excess <= _ROUNDING) & ((matrices >= 0) & (matrices <= 1)).all(axis=(1, 2))
    if not is_valid.all():
        raise ValueError(
            "A confusion matrix must hold chances whose columns, or rows, add up to 1; got "
            f"{matrices[is_valid.argmin()].tolist()} for qubit {is_valid.argmin()}."
        )
    return Calibration(1 - matrices.diagonal(axis1=1, axis2=2), np.zeros((width, 2)))


def _target_of(source: Any) -> Target | None:
    target = getattr(source, "target", source)
    return target if isinstance(target, Target) else None


def _reported(source: Any, qubits: Any, width: int) -> Calibration:
    target: Any = _target_of(source)
    size = target.num_qubits or 0
    if qubits is None and size != width:
        raise ValueError(
            f"The backend has {size} qubits and the data have {width}. Say which were measured, "
            "from the data's qubit 0 on: readout=(backend, qubits)."
        )
    places = range(width) if qubits is None else np.ravel(np.array(qubits, dtype=object)).tolist()
    is_valid = all(is_integer(place) and 0 <= place < size for place in places)
    if not (is_valid and len(places) == len(set(places)) == width):
        raise ValueError(
            f"readout must name {width} different qubits of the backend's {size}; got {qubits!r}."
        )
    # Only IBM's properties tell the two errors apart. A target has their mean.
    properties = source.properties() if callable(getattr(source, "properties", None)) else None
    flips = np.zeros((width, 2))
    for row, place in enumerate(places):
        listed: Any = getattr(properties, "qubit_property", lambda _: {})(place)
        mean = getattr(target.get("measure", {}).get((place,)), "error", None)
        pair = [listed.get(name, [mean])[0] for name in ("prob_meas1_prep0", "prob_meas0_prep1")]
        if None in pair:
            raise ValueError(
                f"The backend reports no readout error for qubit {place}. Pass counts of prepared "
                "basis states as readout."
            )
        flips[row] = pair
    return Calibration(flips, np.zeros((width, 2)))
