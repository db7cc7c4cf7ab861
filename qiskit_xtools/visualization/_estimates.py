"""Plots of values with error bars: an estimator's, or fidelities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import PubResult

from .._estimate import TWO_SIDED_95
from ._axes import axes_or_new


def plot_estimates(
    result: PubResult, *, x: ArrayLike | None = None, exact: ArrayLike | None = None, ax: Any = None
) -> Any:
    """Plot a pub's values with their standard errors, beside the raw values if they were corrected.

    A thin bar adds the ``remaining_bias``, where the result has one.

    Args:
        result: One pub's result from any estimator, with up to two axes. Each row is a series.
        x: A number or a label for each value along the last axis.
        exact: Reference values, which broadcast to the result's shape.
        ax: Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The Matplotlib figure.

    Raises:
        ImportError: If Matplotlib, which the ``plot`` extra brings, is missing.
        TypeError: If ``result`` is not one pub's.
        ValueError: If it has no values or over two axes, or ``x`` or ``exact`` does not fit it.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_xtools import XBMEstimator
        >>> result = XBMEstimator(seed=1).run([(QuantumCircuit(1), ["X", "Z"])]).result()[0]
        >>> figure = plot_estimates(result, x=["X", "Z"], exact=[0, 1])
        >>> figure.axes[0].get_ylabel()
        'expectation value'
    """
    if not isinstance(result, PubResult):
        raise TypeError(
            f"result must be one pub's, such as job.result()[0]; got {type(result).__name__}."
        )
    evs, stds = np.atleast_2d(result.data.evs, result.data.stds)
    if evs.ndim > 2 or not evs.size:
        raise ValueError(f"The result must have values, on at most two axes; got {evs.shape}.")
    places = _places(x, evs.shape[1])
    raw = np.atleast_2d(result.metadata.get("raw_evs", evs))
    bias = result.metadata.get("remaining_bias", 0)
    reference = None if exact is None else np.broadcast_to(exact, evs.shape)
    parts = {"real": np.real, "imaginary": np.imag} if np.iscomplexobj(evs) else {"": np.real}
    ax = axes_or_new(ax)
    for row in range(len(evs)):
        for name, part in parts.items():
            label = " ".join(filter(None, [f"row {row}" * (len(evs) > 1), name])) or "estimate"
            drawn = ax.errorbar(places, part(evs[row]), stds[row], fmt="o", capsize=3, label=label)
            if np.any(bias):
                outer, colour = (stds + bias)[row], drawn[0].get_color()
                ax.errorbar(places, part(evs[row]), outer, fmt="none", c=colour, elinewidth=0.5)
            if not np.array_equal(raw, evs):
                ax.plot(places, part(raw[row]), "x", color=drawn[0].get_color(), label="raw")
            if reference is not None:
                _draw_exact(ax, places, part(reference[row]))
    if places.dtype.kind == "U":
        ax.set_xlim(-0.5, len(places) - 0.5)
    ax.set(ylabel="expectation value")
    handles, labels = ax.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    ax.legend(once.values(), once.keys())
    return ax.figure


def plot_extrapolation(result: PubResult, *, exact: ArrayLike | None = None, ax: Any = None) -> Any:
    """Plot each value of a pub against the noise factor, and its extrapolation at 0.

    The thick bar at 0 is the standard error, and the thin one adds the estimated bias.

    Args:
        result: One pub's result from :class:`XBMEstimator` at ``resilience_level=2``.
        exact: Reference values, which broadcast to the result's shape.
        ax: Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The Matplotlib figure.

    Raises:
        ImportError: If Matplotlib, which the ``plot`` extra brings, is missing.
        TypeError: If ``result`` is anything else.
        ValueError: If ``exact`` does not fit it.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
        >>> from qiskit_xtools import XBMEstimator
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1)
        >>> estimator = XBMEstimator(FakeManilaV2(), resilience_level=2, seed=1)
        >>> estimator.options.twirling.enable_gates = False  # Quicker to simulate.
        >>> figure = plot_extrapolation(estimator.run([(bell, "ZZ")]).result()[0], exact=1)
        >>> figure.axes[0].get_xlabel()
        'noise factor'
    """
    if not isinstance(result, PubResult) or "noise_factors" not in result.metadata:
        raise TypeError("result must be one pub's, such as job.result()[0], at resilience_level=2.")
    data, factors, ax = result.data, result.metadata["noise_factors"], axes_or_new(ax)
    reference = None if exact is None else np.broadcast_to(exact, data.shape)
    for number, at in enumerate(np.ndindex(data.shape)):
        value, std, colour = data.evs[at].real, data.stds[at], f"C{number}"
        measured = data.evs_noise_factors[at].real
        names = [name if not number else None for name in ("measured", "extrapolated", "exact")]
        ax.errorbar(
            factors, measured, data.stds_noise_factors[at], fmt="o-", c=colour, label=names[0]
        )
        ax.plot([0, factors[0]], [value, measured[0]], ":", c=colour)
        ax.errorbar(0, value, std, fmt="s", c=colour, elinewidth=3, label=names[1])
        ax.errorbar(0, value, std + result.metadata["remaining_bias"][at], c=colour, elinewidth=0.8)
        if reference is not None:
            ax.axhline(reference[at].real, color="k", linewidth=0.8, label=names[2])
    ax.set(xlabel="noise factor", ylabel="expectation value")
    ax.legend()
    return ax.figure


def plot_fidelities(
    results: Any, *, x: ArrayLike | None = None, exact: ArrayLike | None = None, ax: Any = None
) -> Any:
    """Plot fidelities with 95% intervals, beside their values with no readout correction.

    Args:
        results: What :meth:`CutFidelityEstimator.verify` returns, a list of those, or the result of
            its ``run``.
        x: A number or a label for each fidelity.
        exact: Reference values.
        ax: Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The Matplotlib figure.

    Raises:
        ImportError: If Matplotlib, which the ``plot`` extra brings, is missing.
        TypeError: If ``results`` is anything else.
        ValueError: If ``x`` or ``exact`` does not fit them.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_xtools import CutFidelityEstimator
        >>> bell = QuantumCircuit(2)
        >>> _ = bell.h(0), bell.cx(0, 1)
        >>> result = CutFidelityEstimator(seed=1).verify(bell, epsilon=0.1, delta=0.05)
        >>> plot_fidelities(result, x=["Bell"], exact=1).axes[0].get_ylabel()
        'fidelity'
    """
    if hasattr(results, "fidelities"):
        rows = [
            (fidelity, raw, entry["std"], entry["unmitigated_fidelity"])
            for fidelity, raw, entry in zip(
                results.fidelities, results.raw_fidelities, results.metadata, strict=True
            )
        ]
    else:
        results = results if isinstance(results, Sequence) else [results]
        if not results or not all(hasattr(entry, "unmitigated_fidelity") for entry in results):
            raise TypeError(f"results must come from CutFidelityEstimator; got {results!r}.")
        rows = [(r.fidelity, r.raw_fidelity, r.std, r.unmitigated_fidelity) for r in results]
    fidelities, raw, stds, uncorrected = np.array(rows).T
    places = _places(x, len(rows))
    half_width = np.minimum(TWO_SIDED_95 * stds, [fidelities, 1 - fidelities])
    ax = axes_or_new(ax)
    ax.errorbar(places, fidelities, half_width, fmt="o", capsize=3, label="estimate, 95% interval")
    if not np.allclose(raw, uncorrected):
        ax.plot(places, uncorrected, "x", color="C0", label="uncorrected")
    if exact is not None:
        _draw_exact(ax, places, np.broadcast_to(exact, places.shape))
    if places.dtype.kind == "U":
        ax.set_xlim(-0.5, len(places) - 0.5)
    ax.set(ylabel="fidelity", ylim=(-0.05, 1.05))
    ax.legend()
    return ax.figure


def _draw_exact(ax: Any, places: np.ndarray, values: np.ndarray) -> None:
    style = "k-" if places.dtype.kind != "U" and len(places) > 2 else "k_"
    ax.plot(places, values, style, label="exact", linewidth=0.8, markersize=24, zorder=1)


def _places(x: ArrayLike | None, count: int) -> np.ndarray:
    if x is None:
        return np.arange(count) if count > 10 else np.arange(count).astype(str)
    if (places := np.atleast_1d(x)).shape != (count,):
        raise ValueError(f"x must have {count} numbers or labels; got shape {places.shape}.")
    return places
