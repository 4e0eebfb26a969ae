"""The average over graphs when some counts are intervals: they are sampled with the graph.

Graphs that fit equally well can put the hidden count far apart. So between stages the chains
pool where each graph expects the unknown counts, and a move to a graph takes the counts there.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln, softmax

from darkfigure.arrays import Array
from darkfigure.inference.progress import Progress
from darkfigure.inference.staging import Run, run_in_stages
from darkfigure.mse.graphs.kernel import Guide, Problem, advance
from darkfigure.mse.graphs.model import Model, collapse
from darkfigure.mse.poisson import NARROW_WIDTH
from darkfigure.mse.table import MAX_COUNT

__all__ = ["GRAPH", "HIDDEN", "TOTAL", "sample"]

GRAPH, TOTAL, HIDDEN = range(3)

_CHAINS = 32
_SWEEPS_A_DRAW = 100
_TABLES_A_CHAIN = 4


class _Chains:
    def __init__(self, rng: np.random.Generator, model: Model, lower: Array, upper: Array) -> None:
        self._rng, self._model = rng, model
        self._problem = _arrange(model, lower, upper)
        self._margins = [collapse(self._dispersed_start()) for _ in range(_CHAINS)]
        self._tables = [margins[-1].copy() for margins in self._margins]

    def stage(self, draws: int, sweeps: int) -> Iterator[Array]:
        """Learn from the last stage's tables, redraw each chain's graph, and continue it."""
        guide, wide, self._tables = self._guide(), self._problem.wide, []
        for margins in self._margins:
            chances = self._graphs_given(margins)
            graph = int(self._rng.choice(len(chances), p=chances))
            figures = np.empty((draws, HIDDEN + len(wide)))
            advance(self._rng, self._problem, guide, margins, graph, sweeps, figures)
            for row in np.linspace(draws // 2, draws - 1, _TABLES_A_CHAIN).astype(int):
                self._tables.append(margins[-1].copy())
                self._tables[-1][wide] = figures[row, HIDDEN:]
            yield figures[:, : HIDDEN + 1]

    def watched(self, figures: Array) -> Array:
        """Break ties at random, since a count that is surely zero has no R-hat."""
        counts = figures[..., [HIDDEN, TOTAL]]
        return counts + self._rng.random(counts.shape)

    def _dispersed_start(self) -> Array:
        lower, upper = self._problem.lower, self._problem.upper
        widest = np.minimum(upper - lower, lower.sum() * np.r_[100, np.ones(len(lower) - 1)])
        return lower + np.floor((widest + 1) ** self._rng.random(len(lower))) - 1

    def _graphs_given(self, margins: Array) -> Array:
        used = self._model.prior_counts > 0
        filled = gammaln(np.where(used, margins + self._model.prior_counts, 1.0)).sum(axis=1)
        terms = filled - gammaln(margins[0, 0] + 1)
        return softmax(self._problem.constants + self._model.powers @ terms)

    def _guide(self) -> Guide:
        logs = np.log(np.array(self._tables)[:, self._problem.wide] + 1.5)
        weights = np.array([self._graphs_given(collapse(table)) for table in self._tables]) + 1e-12
        mass = weights.sum(axis=0)
        # Half of the proposals favour unlikely graphs, whose weight is the least certain.
        chances = (mass / mass.sum() + np.sqrt(mass) / np.sqrt(mass).sum()) / 2
        return Guide(chances, chances.cumsum(), weights.T @ logs / mass[:, None])


def sample(
    rng: np.random.Generator,
    model: Model,
    lower: Array,
    upper: Array,
    wanted: int,
    progress: Progress,
) -> Run:
    """Return draws of `GRAPH`, `TOTAL` and `HIDDEN`. No unknown count exceeds `MAX_COUNT`."""
    chains = _Chains(rng, model, lower, upper)
    return run_in_stages(chains, _CHAINS, wanted, _SWEEPS_A_DRAW * wanted // _CHAINS, progress)


def _arrange(model: Model, lower: Array, upper: Array) -> Problem:
    lower, upper = np.r_[0.0, lower], np.minimum(np.r_[np.inf, upper], MAX_COUNT)
    terms = np.count_nonzero(model.powers, axis=1).max()
    sets = np.ascontiguousarray(np.argsort(model.powers == 0, axis=1, kind="stable")[:, :terms])
    empty = gammaln(np.where(model.prior_counts > 0, model.prior_counts, 1.0)).sum(axis=1)
    width = upper - lower
    return Problem(
        sets,
        np.take_along_axis(model.powers, sets, axis=1),
        model.log_prior - model.powers @ empty,
        model.prior_counts,
        lower,
        upper,
        np.flatnonzero((width > 0) & (width <= NARROW_WIDTH)),
        np.flatnonzero(width > NARROW_WIDTH),
    )
