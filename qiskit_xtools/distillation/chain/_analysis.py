"""From shots to distilled values with error bars, by way of a chain."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._utils import one_blas_thread, warn
from ...execution import Calibration
from ..analysis import DistillationResult
from ..data import Shots
from ._checks import verdict
from ._eigenvector import dominant
from ._fit import ChainTrainer, FittedChain
from ._products import Products
from ._purified import Purified

_PARTS = 8  # They give an error bar to about 27%.
_FEWEST_IN_A_PART = 8
_FEWEST_TRUSTED = 1000  # Shots. At 200, a quarter of the 95% intervals missed.
# On two neighbours, rho^2 and the eigenvector differ by about the square of the ratio of the two
# largest eigenvalues. This is a ratio of a third.
_MOST_DISTANCE = 0.1
# Tuned on the benchmark ``chain_tuning``: the share of the squared distance to the next best size
# that is taken for what the size leaves out.
_RIVAL_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class ChainAnalysis:
    """How to distil some shots.

    Attributes:
        order: The qubit of each site.
        copies: 1 or 2, or ``None`` for the dominant eigenvector.
        parts: The fits behind each error bar, if the user chose their number.
        folder: Where to keep each finished step of a fit.
    """

    order: list[int]
    copies: int | None
    parts: int | None
    folder: Path | None

    def check(self, shots: int) -> None:
        """Refuse too few shots for the error bars."""
        if shots < (fewest := _FEWEST_IN_A_PART * (self.parts or _PARTS)):
            raise ValueError(f"A chain takes at least {fewest} shots; got {shots}.")

    @one_blas_thread()
    def __call__(
        self,
        shots: Shots,
        observables: Products,
        rng: np.random.Generator,
        calibration: Calibration | None = None,
        executor: Executor | None = None,
    ) -> DistillationResult:
        """Fit, distil, and see how far fits to parts of the shots move the values."""
        self.check(shots.total)
        trainer, count = (
            ChainTrainer(shots, self.order, calibration, self.folder),
            self.parts or _PARTS,
        )
        fitted = trainer.fit(rng)
        chain = Purified.of(fitted.tensors)
        vector = dominant(chain)

        def distilled(other: Purified) -> np.ndarray:
            if self.copies is None:
                other = vector if other is chain else dominant(other, vector)
            return observables.means(other.squared if self.copies == 2 else other, self.order)

        values, refits = distilled(chain), trainer.refits(fitted.tensors, count, rng, executor)
        parts = list(map(Purified.of, refits))
        # About the estimate, so that a bias shows. Few parts get Student's margin.
        squares = sum(abs(distilled(part) - values) ** 2 for part in parts)
        variances = squares / (count - 1) / (count - 2)
        rival = Purified.of(fitted.rival)
        variances += _RIVAL_SHARE * abs(distilled(rival) - values) ** 2
        excess, doubt = checked(trainer, fitted, chain, vector)
        if not doubt and self.copies != 1:
            doubt = _checked_dominance(chain, vector)
        variances += observables.weights * (excess + doubt**2 + (2 / shots.total) ** 2)
        raw, raw_stds = observables.direct(shots)
        if np.isnan(raw).any():
            raw = np.where(np.isnan(raw), observables.means(chain, self.order), raw)
        purity = np.exp(chain.log_purity)
        changes = np.array([part.log_purity for part in parts]) - chain.log_purity
        # A fit cannot have negative noise, so its purity is biased by the root of 1 / shots.
        bias, moved = changes.mean() / (np.sqrt(count) - 1), rival.log_purity - chain.log_purity
        relative = changes.var() / (count - 2) + bias**2 + _RIVAL_SHARE * moved**2
        purity_std = np.hypot(purity * np.sqrt(relative), doubt * (1 - purity))
        stds, purities = np.sqrt(variances), (float(purity), float(purity_std))
        return DistillationResult(values, stds, raw, raw_stds, *purities, shots.total, "chain")


def checked(
    trainer: ChainTrainer, fitted: FittedChain, chain: Purified, vector: Purified
) -> tuple[float, float]:
    """Warn if a chain cannot be trusted, and return the two numbers of its :class:`Verdict`."""
    excess, doubt, reason = verdict(trainer, fitted.tensors, chain, vector)
    if reason:
        warn(f"{reason}. Its values cannot be trusted.")
    elif trainer.shots.total < _FEWEST_TRUSTED:
        warn(f"With under {_FEWEST_TRUSTED:,} shots, a chain's error bars may be far too small.")
    elif not fitted.is_settled:
        warn(
            f"The chain was still improving at its largest bond, {fitted.tensors.shape[1]}, so its "
            "values may be off by more than their error bars. The state may be too deep."
        )
    return excess, doubt


def _checked_dominance(chain: Purified, vector: Purified) -> float:
    """Warn where the square of the state is far from its eigenvector, and return how far."""
    width = len(chain.tensors)
    pairs = [range(site, min(site + 2, width)) for site in range(max(width - 1, 1))]
    gaps = [chain.squared.reduced(pair) - vector.reduced(pair) for pair in pairs]
    distances = abs(np.linalg.eigvalsh(gaps)).sum(axis=1) / 2
    if distances.max() <= _MOST_DISTANCE:
        return 0.0
    warn(
        f"No eigenvector dominates the fitted state, on {(distances > _MOST_DISTANCE).sum()} of "
        f"its {len(pairs)} pairs of neighbours, so the distilled values need not be those of the "
        "noise-free circuit. It may be too noisy, or too deep for a chain to learn."
    )
    return float(min(2 * distances.max(), 1))
