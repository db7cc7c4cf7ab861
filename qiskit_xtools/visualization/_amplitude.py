"""Plots of an amplitude estimate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._axes import axes_or_new

if TYPE_CHECKING:
    from ..amplitude import OrthogonalizedAmplitudeEstimationResult

_POINTS = 4000  # Several to a pixel, since the likelihood oscillates fast at large depths.


def plot_likelihood(
    result: OrthogonalizedAmplitudeEstimationResult,
    *,
    limits: tuple[float, float] | None = None,
    ax: Any = None,
) -> Any:
    """Plot the log-likelihood against the amplitude, with the estimate and its interval.

    Args:
        result: What :meth:`OrthogonalizedAmplitudeEstimation.estimate` or
            :func:`analyze_amplitude_counts` returned.
        limits: The amplitudes to span, such as ``(0, 1)``. By default a few times the interval.
        ax: Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The Matplotlib figure.

    Raises:
        ImportError: If Matplotlib, which the ``plot`` extra brings, is missing.
        TypeError: If ``result`` is anything else.
        ValueError: If ``limits`` are not two rising amplitudes from 0 to 1.

    Example:
        >>> from qiskit_xtools import analyze_amplitude_counts
        >>> counts = [1, 2, 4, 8], [71, 98, 10, 45], [11, 6, 93, 80]
        >>> figure = plot_likelihood(analyze_amplitude_counts(*counts, shots=100))
        >>> figure.axes[0].get_xlabel()
        'amplitude'
    """
    _check(result)
    low, high = result.confidence_interval
    if limits is None:
        limits = max(0, low - 2 * (high - low)), min(1, high + 2 * (high - low))
    if not 0 <= limits[0] < limits[1] <= 1:
        raise ValueError(f"limits must be two rising amplitudes from 0 to 1; got {limits!r}.")
    # The peak may be narrower than the spacing of the points.
    amplitudes = np.union1d(np.linspace(*limits, _POINTS), np.clip(result.estimation, *limits))
    ax = axes_or_new(ax)
    ax.plot(amplitudes, result.log_likelihood(amplitudes), linewidth=1)
    ax.axvspan(low, high, color="C1", alpha=0.2, label=f"{100 * (1 - result.alpha):g}% interval")
    ax.axvline(result.estimation, color="C1", linewidth=1, label="estimate")
    ax.set(xlabel="amplitude", ylabel=f"log-likelihood ({result.method})", xlim=limits)
    ax.locator_params(axis="x", nbins=6)
    ax.legend()
    return ax.figure


def plot_contrast(result: OrthogonalizedAmplitudeEstimationResult, *, ax: Any = None) -> Any:
    """Plot the fitted contrast and its standard error against the number of Grover steps.

    Args:
        result: What :meth:`OrthogonalizedAmplitudeEstimation.estimate` or
            :func:`analyze_amplitude_counts` returned.
        ax: Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The Matplotlib figure.

    Raises:
        ImportError: If Matplotlib, which the ``plot`` extra brings, is missing.
        TypeError: If ``result`` is anything else.

    Example:
        >>> from qiskit_xtools import analyze_amplitude_counts
        >>> counts = [1, 2, 4, 8], [71, 98, 10, 45], [11, 6, 93, 80]
        >>> figure = plot_contrast(analyze_amplitude_counts(*counts, shots=100))
        >>> figure.axes[0].get_xlabel()
        'Grover steps'
    """
    _check(result)
    ax = axes_or_new(ax)
    depths = result.evaluation_schedule
    ax.errorbar(depths, result.contrasts, result.contrast_stds, fmt="o", capsize=3)
    ax.set_xscale("symlog", base=2, linthresh=1, linscale=0.5)
    stride = 1 + max(depths).bit_length() // 8
    ax.set_xticks([0, *(2**power for power in range(0, max(depths).bit_length() + 1, stride))])
    ax.xaxis.set_major_formatter("{x:.0f}")
    ax.set(xlabel="Grover steps", ylabel="contrast", ylim=(-0.05, 1.05))
    ax.set_xlim(min(depths) * 0.7 - 0.3, max(depths) * 1.4 + 0.3)
    return ax.figure


def _check(result: Any) -> None:
    if not hasattr(result, "contrasts"):
        raise TypeError(
            "result must come from OrthogonalizedAmplitudeEstimation or analyze_amplitude_counts; "
            f"got {type(result).__name__}."
        )
