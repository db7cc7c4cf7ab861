"""The plot of a fit's progress."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._axes import axes_or_new


def plot_training(result: Any, *, exact: float | None = None, ax: Any = None) -> Any:
    """Plot an energy, a fidelity or a neural state's losses, step by step.

    Args:
        result: What :func:`train_mps` or :func:`fit_mps` returned, or a fitted neural state.
        exact: The best value possible. The distance from it is then shown, on a log scale.
        ax: Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The Matplotlib figure.

    Raises:
        ImportError: If Matplotlib, which the ``plot`` extra brings, is missing.
        TypeError: If ``result`` is anything else.

    Example:
        >>> from qiskit_xtools import mps_ansatz, schwinger_hamiltonian, train_mps
        >>> result = train_mps(mps_ansatz(4, 2), schwinger_hamiltonian(4), seed=1)
        >>> plot_training(result).axes[0].get_ylabel()
        'energy'
    """
    history = getattr(result, "history", None)
    if isinstance(history, np.ndarray):
        quantity = "fidelity" if hasattr(result, "fidelity") else "energy"
        curves, first, step = {quantity: history}, 0, "iteration"
    elif history is not None and hasattr(history, "held_out"):
        curves = {"training": np.array(history.training), "held out": np.array(history.held_out)}
        first, step, quantity = 1, "epoch", "negative log-likelihood of a shot"
    else:
        raise TypeError(
            "result must come from train_mps, fit_mps or a neural state's fit; got "
            f"{type(result).__name__}."
        )
    ax = axes_or_new(ax)
    for label, curve in curves.items():
        shown = curve if exact is None else abs(curve - exact)
        ax.plot(first + np.arange(len(curve)), shown, ".-" if len(curve) < 50 else "-", label=label)
    ax.set(xlabel=step, ylabel=quantity)
    if exact is not None:
        side = "below" if quantity == "fidelity" else "above"
        ax.set(ylabel=f"{quantity} {side} the exact value", yscale="log")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    if len(curves) > 1:
        ax.legend()
    return ax.figure
