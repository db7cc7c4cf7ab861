"""Getting axes to draw on."""

from __future__ import annotations

from typing import Any


def axes_or_new(ax: Any) -> Any:
    """Return ``ax``, or the axes of a new figure if it is ``None``."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need Matplotlib. Install qiskit-xtools with its 'plot' extra, or run "
            "'pip install matplotlib'."
        ) from error
    return pyplot.subplots(figsize=(6, 3.6), layout="constrained")[1]
