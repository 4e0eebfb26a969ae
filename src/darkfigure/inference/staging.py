"""Run Markov chains in ever longer stages, until they agree or the budget is spent."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.convergence import Convergence, effective_size
from darkfigure.inference.progress import Progress
from darkfigure.inference.result import Notice

__all__ = ["Run", "Sampler", "run_in_stages"]

_MAX_R_HAT = 1.05
# Stopping at the very threshold would pass every run that crosses it once by luck.
_STOP_R_HAT = 1.03
_MIN_EFFECTIVE_DRAWS = 400
_FIRST_STAGE = (48, 96)
_LONG_CHAIN = 512


class Sampler(Protocol):
    """Several chains, which may learn from each other between stages."""

    def stage(self, draws: int, sweeps: int) -> Iterator[Array]:
        """Continue each chain in turn, and yield its (draws, figures), `sweeps` sweeps apart."""

    def watched(self, figures: Array) -> Array:
        """Return the quantities (chains, draws, d) that must converge, the main one first."""


class Run(NamedTuple):
    """The figures (chains, draws, figures) after warm-up, and each chain's sweeps in all."""

    figures: Array
    convergence: Convergence
    sweeps: int

    @property
    def passed(self) -> bool:
        return _is_enough(self.convergence, _MAX_R_HAT, _MIN_EFFECTIVE_DRAWS)

    def checks(self) -> dict[str, float | bool]:
        return {"passed": self.passed, **self.convergence._asdict()}

    def warnings(self, remedy: str) -> list[Notice]:
        """Return ``check_failed`` if the chains have not converged."""
        r_hat, ess, least = self.convergence
        message = (
            f"The sampler has not converged, so these figures may be wrong: do not report them. "
            f"Its {len(self.figures)} chains give R-hat {r_hat:.3f} (it must be below "
            f"{_MAX_R_HAT}), {ess:,.0f} effective draws ({_MIN_EFFECTIVE_DRAWS} are needed), and "
            f"{least:,.0f} where they mix worst ({_MIN_EFFECTIVE_DRAWS // 2}). {remedy}"
        )
        return [] if self.passed else [Notice("check_failed", message)]


def run_in_stages(
    sampler: Sampler, chains: int, wanted: int, max_sweeps: int, progress: Progress
) -> Run:
    """Sample until there are `wanted` effective draws, or each chain has made `max_sweeps` sweeps.

    Warm-up is two stages, so that the chains settle after they first learn from each other, or the
    first quarter of a longer run. Long runs are thinned.
    """

    def stage(name: str, draws: int, sweeps: int) -> Array:
        progress(name, 0, chains)
        parts = []
        for figures in sampler.stage(draws, sweeps):
            parts.append(figures)
            progress(name, len(parts), chains)
        return np.array(parts)

    first = int(np.clip(wanted // chains * 2, *_FIRST_STAGE))
    names = ("Starting (the first use compiles the sampler)", "Warming up")
    figures = np.concatenate([stage(name, first, 1) for name in names], axis=1)
    name, spacing = "Sampling", 1
    while True:
        draws = max(figures.shape[1] // 4 * 2, 4 * first // 3)
        figures = np.concatenate([figures, stage(name, draws, spacing)], axis=1)
        length = figures.shape[1]
        kept = figures[:, max(length // 4, 2 * first // spacing) :]
        run = Run(kept, _diagnose(sampler.watched(kept)), length * spacing)
        r_hat, ess, _ = run.convergence
        if _is_enough(run.convergence, _STOP_R_HAT, wanted) or run.sweeps >= max_sweeps:
            return run
        name = f"Sampling ({ess:,.0f} of {wanted:,} effective draws, R-hat {r_hat:.2f})"
        if length >= max(_LONG_CHAIN, 4 * wanted / chains):
            figures, spacing = figures[:, 1::2], 2 * spacing


def _diagnose(watched: Array) -> Convergence:
    """Count the tails among the least effective sizes: a minor mode can decide a limit."""
    convergence, main = Convergence.of(watched), watched[..., 0]
    low, high = np.quantile(main, [0.025, 0.975])
    tails = (effective_size(1.0 * beyond) for beyond in (main < low, main > high))
    return convergence._replace(min_ess=min(convergence.min_ess, *tails))


def _is_enough(convergence: Convergence, max_r_hat: float, wanted: int) -> bool:
    r_hat, ess, least = convergence
    return r_hat < max_r_hat and ess >= wanted and least >= wanted / 2
