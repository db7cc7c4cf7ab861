"""Growing a chain until held-out shots gain nothing, and fitting it again to parts of the shots."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._utils import (
    check_limit,
    digest,
    one_blas_thread,
    parallel_map,
    progress,
    read_document,
    write_document,
)
from ...execution import Calibration
from ..data import Shots
from ._descent import Effort, climb
from ._likelihood import Likelihood, codes_of
from ._starts import MOST_QUBITS_AS_VECTOR, balanced, fitted_vector, grown, product_state

# The sizes of the bond and the purification, in the order that they are tried. A step costs the
# fourth power of the bond. Four purifying states hold any noise on one qubit.
# Pure states come first, or the purification would explain away phases that are yet to be learnt.
_SIZES = (2, 1), (4, 1), (4, 2), (4, 4), (6, 4), (8, 4), (12, 4), (16, 4)
# Tuned, like all numbers here, on the benchmark ``chain_tuning``.
_GROWING, _POLISHING, _REFITTING = Effort(150, 3, 0.05), Effort(200, 6, 0.012), Effort(70, 5, 0.03)
_MOST_BOND_OF_VECTOR = 6  # A vector that needs more is mostly shot noise.
_HELD_OUT_SHARE = 0.1
# A larger size must gain this many standard errors for one more to be tried, and so many nats a
# site. Less than that moves no value by as much as the shot noise of 100,000 shots.
_CLEAR, _LEAST_GAIN = 2, 2e-4
# With fewer shots a step, Python's own time would dominate, and more epochs cost nothing.
_LEAST_BATCH, _MOST_EPOCHS = 512, 20
_MOST_SHOTS = 10**8  # Their order takes 800 MB.
_STEP_KIND, _STEP_VERSION = "ChainFitStep", 1


class FittedChain(NamedTuple):
    """The tensors that were kept, those of the next best size, and the losses of each size."""

    tensors: np.ndarray
    rival: np.ndarray
    losses: list[float]
    checks: list[float]
    is_settled: bool


@dataclass(frozen=True, eq=False)
class ChainTrainer:
    """Fits chains to some shots.

    Attributes:
        shots: The data.
        order: The qubit of each site.
        calibration: The qubits' readout errors, if they are to be allowed for.
        folder: Where each finished step is kept, so that a fit can resume.
    """

    shots: Shots
    order: list[int]
    calibration: Calibration | None = None
    folder: Path | None = None

    def __post_init__(self) -> None:
        check_limit("shots for a chain", self.shots.total, _MOST_SHOTS, "Use fewer.")

    @cached_property
    def readout(self) -> Calibration:
        """The errors of each site."""
        perfect = Calibration(*np.zeros((2, len(self.order), 2)))
        return (self.calibration or perfect).on(self.order)

    @cached_property
    def codes(self) -> np.ndarray:
        """What each distinct shot saw."""
        return codes_of(self.shots, self.order)

    @one_blas_thread()
    def fit(self, rng: np.random.Generator, max_bond: int = 16) -> FittedChain:
        """Try each size from the one before, and finish the likeliest on all shots."""
        rows, flips = self._shuffled(), self.readout.flips
        held, training = np.split(rows, [int(_HELD_OUT_SHARE * len(rows))])
        held = held if len(held) > 1 else training
        likelihood, tensors = Likelihood(flips), product_state(self.codes, self.shots.counts)
        sizes = dict.fromkeys((min(bond, max_bond), rank) for bond, rank in _SIZES)
        tried, logs, losses = list[np.ndarray](), list[np.ndarray](), list[float]()

        def attempt(label: str, start: np.ndarray, stream: np.random.Generator) -> np.ndarray:
            tried.append(found := self._climb(label, start, training, flips, _GROWING, stream))
            logs.append(likelihood.logs(found, self.codes[:, held]))
            losses.append(-likelihood.logs(found, self.codes[:, training[: len(held)]]).mean())
            return found

        for size, stream in zip(sizes, rng.spawn(len(sizes)), strict=True):
            label = "Fitting a chain of bond {} and purification {}".format(*size)
            tensors = attempt(label, grown(tensors, *size, stream), stream)
            # A purification may gain nothing where the next bond does, so bonds are compared.
            earlier = [old for old, each in zip(logs, tried, strict=True) if len(each[0]) < size[0]]
            if is_settled := size[1] == _SIZES[-1][1] and not self._gains(logs[-1], earlier):
                break
        best, second = np.argsort([-each.mean() for each in logs])[:2]
        if (width := len(self.order)) <= MOST_QUBITS_AS_VECTOR:
            stream = rng.spawn(1)[0]
            batches = (self.codes.take(b, 1) for b in _batches(training, 2 * _LEAST_BATCH, stream))
            vector = fitted_vector(batches, width, min(max_bond, _MOST_BOND_OF_VECTOR), stream)
            size = min(len(vector[0]) + 2, max_bond), _SIZES[-1][1]  # With room for the noise.
            attempt("Fitting a chain from a state vector", grown(vector, *size, stream), stream)
            # Without a clear gain, it may only have made up a phase that no shot has seen.
            if self._gains(logs[-1], logs[:-1]):
                best = second = len(tried) - 1
        checks = [-float(each.mean()) for each in logs]
        label, start = "Finishing the chain", balanced(tried[best])
        finished = self._climb(label, start, rows, flips, _POLISHING, rng)
        return FittedChain(finished, tried[second], list(map(float, losses)), checks, is_settled)

    def refits(
        self, tensors: np.ndarray, count: int, rng: np.random.Generator, executor: Executor | None
    ) -> list[np.ndarray]:
        """Fit each of ``count`` parts of the shots, under a calibration that is as much worse.

        Together they cost one fit, and each scatters by ``sqrt(count)`` times its error.
        """
        parts = list(
            enumerate(zip(np.array_split(self._shuffled(), count), rng.spawn(count), strict=True))
        )
        refit = partial(self._refit, balanced(tensors), count)
        return parallel_map(refit, parts, executor, "Fitting parts of the shots")

    @one_blas_thread()
    def _refit(self, tensors: np.ndarray, count: int, part: tuple[int, Any]) -> np.ndarray:
        number, (rows, rng) = part
        worse = replace(self.readout, variances=count * self.readout.variances).redrawn(rng)
        label = f"Fitting part {number + 1} of {count}"
        return self._climb(label, tensors, rows, np.minimum(worse.flips, 0.45), _REFITTING, rng)

    def _gains(self, logs: np.ndarray, earlier: list[np.ndarray]) -> bool:
        if not earlier:
            return False
        gains = logs - max(earlier, key=np.mean)
        chance = _CLEAR * gains.std() / np.sqrt(len(gains))
        return bool(gains.mean() > max(chance, _LEAST_GAIN * len(self.order)))

    def _shuffled(self) -> np.ndarray:
        """Return each shot's row, always in one order, so that a resumed fit holds the same out."""
        rows = np.arange(len(self.shots.counts)).repeat(self.shots.counts)
        return np.random.default_rng(0).permutation(rows)

    def _climb(
        self,
        label: str,
        start: np.ndarray,
        rows: np.ndarray,
        flips: np.ndarray,
        effort: Effort,
        rng: np.random.Generator,
    ) -> np.ndarray:
        path = (
            self.folder and self.folder / f"{digest(self._key, label, start.shape).hex()[:32]}.json"
        )
        if path and path.exists():
            return read_document(path, _STEP_KIND, _STEP_VERSION, tensors_from, checksummed=True)
        size = max(
            effort.epochs * len(rows), min(_LEAST_BATCH * effort.steps, _MOST_EPOCHS * len(rows))
        )
        batches = _batches(rows, max(1, int(size) // effort.steps), rng)
        with progress(label, effort.steps) as advance:
            draws = (self.codes.take(batch, 1) for batch in batches)
            tensors = climb(start, Likelihood(flips), draws, effort, advance)
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_document(path, _STEP_KIND, _STEP_VERSION, as_document(tensors), checksummed=True)
        return tensors

    @cached_property
    def _key(self) -> bytes:
        return digest(self.codes, self.shots.counts, self.readout.flips)


def as_document(tensors: np.ndarray) -> dict[str, Any]:
    """Return tensors as JSON can hold them."""
    return {"real": tensors.real.tolist(), "imaginary": tensors.imag.tolist()}


def tensors_from(document: Any) -> np.ndarray:
    """Undo :func:`as_document`."""
    real, imaginary = (np.array(document[part], dtype=float) for part in ("real", "imaginary"))
    if real.ndim != 5 or real.shape != imaginary.shape or real.shape[1:3] != (real.shape[4], 2):
        raise ValueError(f"tensors of the shape {real.shape} are no chain")
    if not (np.isfinite(tensors := real + 1j * imaginary).all() and tensors.any()):
        raise ValueError("the tensors are 0, or not finite")
    return tensors.astype(np.complex64)


def _batches(rows: np.ndarray, size: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Go through the rows again and again, each time in a new order."""
    while True:
        yield from np.array_split(rng.permutation(rows), max(1, round(len(rows) / size)))
