"""From the findings for each state of a pub to its result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PubResult

from ._analysis import Findings

# The flat indices of one state's elements of the result, and its finding for each.
Places = tuple[Sequence[int], Sequence[int]]


def assemble(
    shape: tuple[int, ...],
    findings: Sequence[tuple[Findings, Places]],
    metadata: dict[str, Any],
    *,
    is_hermitian: bool,
) -> PubResult:
    """Put each finding in its place."""
    evs, raw = np.zeros((2, *shape), dtype=complex).reshape(2, -1)
    stds, raw_stds, purity = np.zeros((3, *shape)).reshape(3, -1)
    for found, (elements, columns) in findings:
        evs[elements], stds[elements] = found.values[columns], found.errors[columns]
        raw[elements], raw_stds[elements] = found.raw[columns], found.raw_errors[columns]
        purity[elements] = found.purity
    if is_hermitian:
        evs, raw = evs.real.copy(), raw.real.copy()
    tables = {
        "raw_evs": raw,
        "raw_stds": raw_stds,
        "raw_source": np.where(np.isnan(raw_stds), "model", "direct"),
        "purity": purity,
    }
    metadata = {
        **metadata,
        **{name: table.reshape(shape) for name, table in tables.items()},
    }
    return PubResult(
        DataBin(evs=evs.reshape(shape), stds=stds.reshape(shape), shape=shape), metadata
    )
