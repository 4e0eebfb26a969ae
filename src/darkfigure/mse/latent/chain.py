"""One chain of the latent-class sampler: its start, and its three kinds of step in turn."""

from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import compiled
from darkfigure.mse.latent.gibbs import sweep
from darkfigure.mse.latent.idle import rank_classes
from darkfigure.mse.latent.jumps import Atlas, jump, locate
from darkfigure.mse.latent.model import LOG_SIZE, MARK, SIZE, Cells, fill_rates, log_likelihood
from darkfigure.mse.latent.moves import explore
from darkfigure.mse.table import Table

__all__ = ["FIGURES", "Effort", "advance", "dispersed_start"]

FIGURES = ("hidden", "seen", "classes", "expected_hidden", "log_likelihood", "active")


class Effort(NamedTuple):
    """How many pair moves and jumps go with each sweep, and how many sweeps with each draw."""

    moves: int
    jumps: int
    sweeps: int


def dispersed_start(rng: np.random.Generator, table: Table, n_classes: int) -> Array:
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


@compiled
def advance(
    rng: np.random.Generator,
    cells: Cells,
    atlas: Atlas,
    effort: Effort,
    state: Array,
    figures: Array,
    points: Array,
) -> None:
    """Update `state`, filling each row of `figures` with a draw's `FIGURES`.

    `points` gets the map coordinates of the last draws, as many as it has rows.
    """
    n_classes, n_lists = len(state), state.shape[1] + SIZE
    rates, total = np.empty((n_classes, len(cells.lower) + 1)), np.empty(len(cells.lower) + 1)
    odds, ranked = np.empty(n_lists), np.empty(n_classes, np.int64)
    for k in range(n_classes):
        fill_rates(cells.members, state, k, odds, rates)
    for draw in range(len(figures)):
        row = figures[draw]
        for _ in range(effort.sweeps):
            row[0], row[1], row[2] = sweep(rng, cells, state, rates)
            for k in range(n_classes):
                fill_rates(cells.members, state, k, odds, rates)
            jump(rng, cells, atlas, state, rates, effort.jumps)
            explore(rng, cells, state, rates, total, effort.moves)
        row[3] = 0.0
        for k in range(n_classes):
            unseen = state[k, SIZE]
            for j in range(n_lists):
                unseen *= 1 - state[k, j]
            row[3] += unseen
        active = rank_classes(state, ranked)
        row[4], row[5] = log_likelihood(cells, total), active
        if active and len(figures) - draw <= len(points):
            locate(state, ranked, active, points[draw - len(figures)])
