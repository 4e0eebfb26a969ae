"""Many chains from dispersed starts, which share a map of the modes that they have found."""

from collections.abc import Iterator

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.progress import Progress
from darkfigure.inference.staging import Run, run_in_stages
from darkfigure.mse.latent.atlas import fit_atlas
from darkfigure.mse.latent.chain import FIGURES, Effort, advance, dispersed_start
from darkfigure.mse.latent.model import Cells
from darkfigure.mse.table import Table

__all__ = ["LatentChains", "sample"]

_MOVES, _JUMPS = 30, 10
# With more patterns than this a sweep is dear, and the conjugate step does most of the work.
_FEW_PATTERNS = 256
_CHAINS, _CHAINS_FOR_MANY_PATTERNS = 32, 8
_SWEEPS_A_DRAW = 300
_LEAST_BUDGET = 1000
_DRAWS_MAPPED = 192


class LatentChains:
    """The chains' states between stages."""

    def __init__(self, rng: np.random.Generator, table: Table, n_classes: int) -> None:
        self._rng, self._cells, self._n_lists = rng, Cells.of(table), len(table.lists)
        self.cheapness = min(_FEW_PATTERNS / len(table.lower), 1)
        chains = _CHAINS if self.cheapness == 1 else _CHAINS_FOR_MANY_PATTERNS
        self.states = [dispersed_start(rng, table, n_classes) for _ in range(chains)]
        self.moves, self.jumps = (max(int(n * self.cheapness), n // 5) for n in (_MOVES, _JUMPS))
        self._active = np.zeros((chains, 0), dtype=int)
        self._points = np.zeros((chains, 0, n_classes * (self._n_lists + 1)))

    def stage(self, draws: int, sweeps: int) -> Iterator[Array]:
        """Map the last stage's draws, and continue each chain with that map held fixed."""
        chains, _, width = self._points.shape
        points = self._points.reshape(-1, width)
        atlas = fit_atlas(self._rng, self._active.ravel(), points, self._n_lists)
        effort, mapped = Effort(self.moves, self.jumps, sweeps), min(draws * 3 // 4, _DRAWS_MAPPED)
        self._active = np.zeros((chains, mapped), dtype=int)
        self._points = np.zeros((chains, mapped, width))
        for chain, state in enumerate(self.states):
            figures = np.empty((draws, len(FIGURES)))
            advance(self._rng, self._cells, atlas, effort, state, figures, self._points[chain])
            self._active[chain] = figures[-mapped:, FIGURES.index("active")]
            yield figures

    def watched(self, figures: Array) -> Array:
        """Watch the fit too: chains in different modes may happen to agree on the total.

        The expected hidden count stands in for the count, whose own noise would flatter R-hat.
        """
        hidden, seen, fit = (
            figures[..., FIGURES.index(name)]
            for name in ("expected_hidden", "seen", "log_likelihood")
        )
        return np.stack([hidden, hidden + seen, fit], axis=-1)


def sample(
    rng: np.random.Generator, table: Table, n_classes: int, wanted: int, progress: Progress
) -> Run:
    """Return the chains' `FIGURES`. The budget of sweeps grows with the draws `wanted`."""
    sampler = LatentChains(rng, table, n_classes)
    chains = len(sampler.states)
    budget = max(int(_SWEEPS_A_DRAW * wanted * sampler.cheapness / chains), _LEAST_BUDGET)
    return run_in_stages(sampler, chains, wanted, budget, progress)
