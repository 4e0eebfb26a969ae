"""Many chains from dispersed starts, which share a map of the modes that they have found."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import slow_to_compile
from darkfigure.inference.mcmc import Run, run_in_stages
from darkfigure.mse.latent_class.gibbs import sweep
from darkfigure.mse.latent_class.jumps import Atlas, fit_atlas, jump, locate
from darkfigure.mse.latent_class.model import (
    LOG_SIZE,
    MARK,
    SIZE,
    Cells,
    Scratch,
    Tallies,
    fill_rates,
    rank_classes,
)
from darkfigure.mse.latent_class.moves import explore
from darkfigure.mse.latent_class.regrouping import Regrouping
from darkfigure.mse.table import Table
from darkfigure.progress import Progress

__all__ = ["FIGURES", "LatentChains", "sample"]


FIGURES = ("hidden", "seen", "classes", "expected_hidden", "log_likelihood", "active")

_MOVES, _JUMPS, _REGROUPINGS = 30, 10, 16
# With more patterns than this a sweep is dear, and the conjugate step does most of the work.
_FEW_PATTERNS = 256
# With fewer lists than this, regrouping gains less than it costs.
_LISTS_TO_REGROUP = 7
_CHAINS, _CHAINS_FOR_MANY_PATTERNS = 32, 8
_SWEEPS_A_DRAW = 300
_LEAST_BUDGET = 1000
_DRAWS_MAPPED = 192
# A map of many classes may fit too badly to use. Then one try a sweep shows if the next is better.
_HOPELESS_JUMPS = 2e-4


class Effort(NamedTuple):
    """How many moves and jumps go with each sweep, and how many sweeps with each draw."""

    moves: int
    jumps: int
    sweeps: int


def _dispersed_start(rng: np.random.Generator, table: Table, n_classes: int) -> Array:
    """Share out the lists among some of the classes, which see from 1% to 90% of their people."""
    used = int(rng.integers(min(2, n_classes), n_classes + 1))
    shares = rng.dirichlet(np.ones(used), len(table.lists)).T
    listed = shares * (table.lower @ table.patterns + 1)
    state = rng.random((n_classes, len(table.lists) - SIZE))
    state[:, LOG_SIZE] = -3.0 * np.arange(n_classes)
    state[:used, LOG_SIZE] = np.log(listed.max(axis=1)) + rng.uniform(0.1, 4.6, used)
    state[:, SIZE] = np.exp(state[:, LOG_SIZE])
    state[:used, :SIZE] = listed / state[:used, SIZE, None]
    state[:, MARK] = np.log(rng.standard_exponential(n_classes))
    return state


@slow_to_compile("the sampler of latent-class")
def _advance(
    rng: np.random.Generator,
    cells: Cells,
    atlas: Atlas,
    effort: Effort,
    regrouping: Regrouping | None,
    tallies: Tallies,
    scratch: Scratch,
    rates: Array,
    state: Array,
    figures: Array,
    points: Array,
) -> int:
    """Update `state`, filling each row of `figures` with a draw's `FIGURES`. Count its jumps.

    `points` gets the map coordinates of the last draws, as many as it has rows.
    """
    jumped = 0
    for draw in range(len(figures)):
        row, mapped = figures[draw], draw + len(points) - len(figures)
        for _ in range(effort.sweeps):
            rates.fill(0.0)
            for k in range(len(state)):
                fill_rates(cells.members, state, k, scratch.odds, rates)
            jumped += jump(rng, cells, atlas, state, rates, scratch, effort.jumps)
            row[4] = explore(rng, cells, state, rates, scratch, effort.moves)
            row[5] = active = rank_classes(state, scratch.ranked)
            if active and mapped >= 0:
                locate(state, scratch.ranked, active, points[mapped])
            row[0], row[1], row[2], row[3] = sweep(
                rng, cells, state, rates, tallies, scratch, regrouping
            )
    return jumped


class LatentChains:
    """The chains' states between stages."""

    def __init__(self, rng: np.random.Generator, table: Table, n_classes: int) -> None:
        self._rng, self._cells, self._n_lists = rng, Cells.of(table), len(table.lists)
        self.cheapness = min(_FEW_PATTERNS / len(table.lower), 1)
        chains = _CHAINS if self.cheapness == 1 else _CHAINS_FOR_MANY_PATTERNS
        self.states = [_dispersed_start(rng, table, n_classes) for _ in range(chains)]
        self.moves, self.jumps = (max(int(n * self.cheapness), n // 5) for n in (_MOVES, _JUMPS))
        regroups = n_classes > 1 and self._n_lists >= _LISTS_TO_REGROUP
        self.regroupings = _REGROUPINGS if regroups else 0
        scratch = Scratch.of(self._cells, n_classes)
        self._room = Tallies.of(self._cells, n_classes), scratch, scratch.trial_rates.copy()
        self._jumps_fail = False
        self._active = np.zeros((chains, 0), dtype=int)
        self._points = np.zeros((chains, 0, n_classes * (self._n_lists + 1)))

    def stage(self, draws: int, sweeps: int) -> Iterator[Array]:
        """Map the last stage's draws, and continue each chain with that map held fixed."""
        chains, _, width = self._points.shape
        points = self._points.reshape(-1, width)
        atlas = fit_atlas(self._rng, self._active.ravel(), points, self._n_lists)
        regrouping = Regrouping.of(self.regroupings, self._n_lists) if self.regroupings else None
        effort = Effort(self.moves, 1 if self._jumps_fail else self.jumps, sweeps)
        given, jumped = (self._cells, atlas, effort, regrouping, *self._room), 0
        mapped = min(draws * 3 // 4, _DRAWS_MAPPED)
        self._active = np.zeros((chains, mapped), dtype=int)
        self._points = np.zeros((chains, mapped, width))
        for chain, state in enumerate(self.states):
            figures = np.empty((draws, len(FIGURES)))
            jumped += _advance(self._rng, *given, state, figures, self._points[chain])
            self._active[chain] = figures[-mapped:, FIGURES.index("active")]
            yield figures
        tried = chains * draws * sweeps * effort.jumps if len(atlas.classes) else 0
        self._jumps_fail = jumped < _HOPELESS_JUMPS * tried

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
