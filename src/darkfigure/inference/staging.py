"""Run Markov chains in ever longer stages, until they agree or the budget is spent."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.convergence import Convergence
from darkfigure.inference.progress import Progress
from darkfigure.inference.result import Notice

__all__ = ["Run", "Sampler", "run_in_stages"]

_MAX_R_HAT = 1.05
# Stopping at the very threshold would pass every run that crosses it once by luck.
_STOP_R_HAT = 1.03
_MIN_EFFECTIVE_DRAWS = 400
_WARM_UP = 192
_SHORTEST_STAGE = 128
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
        return self.convergence.r_hat < _MAX_R_HAT and self.convergence.ess >= _MIN_EFFECTIVE_DRAWS

    def checks(self) -> dict[str, float | bool]:
        return {"passed": self.passed, **self.convergence._asdict()}

    def warnings(self, remedy: str) -> list[Notice]:
        """Return ``check_failed`` if the chains have not converged."""
        message = (
            f"The sampler has not converged: its {len(self.figures)} chains give R-hat "
            f"{self.convergence.r_hat:.3f} and {self.convergence.ess:,.0f} effective draws, where "
            f"below {_MAX_R_HAT} and at least {_MIN_EFFECTIVE_DRAWS} are needed. These figures may "
            f"be wrong, so do not report them. {remedy}"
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

    names = ("Starting (the first use compiles the sampler)", "Warming up")
    figures = np.concatenate([stage(name, _WARM_UP // 2, 1) for name in names], axis=1)
    name, spacing = "Sampling", 1
    while True:
        draws = max(figures.shape[1] // 4 * 2, _SHORTEST_STAGE)
        figures = np.concatenate([figures, stage(name, draws, spacing)], axis=1)
        length = figures.shape[1]
        kept = figures[:, max(length // 4, _WARM_UP // spacing) :]
        run = Run(kept, Convergence.of(sampler.watched(kept)), length * spacing)
        r_hat, ess, _ = run.convergence
        if (r_hat < _STOP_R_HAT and ess >= wanted) or run.sweeps >= max_sweeps:
            return run
        name = f"Sampling ({ess:,.0f} of {wanted:,} effective draws, R-hat {r_hat:.2f})"
        if length >= max(_LONG_CHAIN, 4 * wanted / chains):
            figures, spacing = figures[:, 1::2], 2 * spacing
