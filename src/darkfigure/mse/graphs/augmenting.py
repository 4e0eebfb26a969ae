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
from darkfigure.mse.graphs.kernel import Guide, Problem, advance, settle
from darkfigure.mse.graphs.model import Model, collapse
from darkfigure.mse.poisson import NARROW_WIDTH
from darkfigure.mse.table import MAX_COUNT

__all__ = ["GRAPH", "HIDDEN", "TOTAL", "sample"]

GRAPH, TOTAL, HIDDEN = range(3)

_CHAINS = 32
_SWEEPS_A_DRAW = 200
_TABLES_A_CHAIN = 4
_MAX_SPREADS = 64
_SCOUTS = 12
_SCOUTING_STEPS = 50_000


class _Chains:
    def __init__(self, rng: np.random.Generator, model: Model, lower: Array, upper: Array) -> None:
        self._rng, self._model = rng, model
        self._problem = _arrange(model, lower, upper)
        scouted = self._scout()
        starts = np.vstack([scouted, self._dispersed_starts(_CHAINS - len(scouted))])
        self._margins = [collapse(table) for table in starts]
        self._tables = [margins[-1].copy() for margins in self._margins]
        self._visits = [np.empty((0, HIDDEN + len(self._problem.wide)))]

    def stage(self, draws: int, sweeps: int) -> Iterator[Array]:
        """Learn from the last stage's tables, redraw each chain's graph, and continue it."""
        guide, wide = self._guide(), self._problem.wide
        self._tables, self._visits = [], []
        for margins in self._margins:
            chances = self._graphs_given(margins)
            graph = int(self._rng.choice(len(chances), p=chances))
            figures = np.empty((draws, HIDDEN + len(wide)))
            advance(self._rng, self._problem, guide, margins, graph, sweeps, figures)
            for row in np.linspace(draws // 2, draws - 1, _TABLES_A_CHAIN).astype(int):
                self._tables.append(margins[-1].copy())
                self._tables[-1][wide] = figures[row, HIDDEN:]
            self._visits.append(figures[draws // 2 :])
            yield figures[:, : HIDDEN + 1]

    def watched(self, figures: Array) -> Array:
        """Break ties at random, since a count that is surely zero has no R-hat."""
        counts = figures[..., [HIDDEN, TOTAL]]
        return counts + self._rng.random(counts.shape)

    def _scout(self) -> Array:
        """Fit the wide cells under every graph, the best ones longest, and return their tables.

        With large counts a graph may fit only in a spot that no wandering chain would find.
        """
        problem, graphs = self._problem, np.arange(len(self._model.powers))
        room = np.minimum(problem.upper - problem.lower, problem.seen)
        tables = np.tile(problem.lower + room // 2, (len(graphs), 1))
        while True:
            sweeps = int(np.clip(_SCOUTING_STEPS / len(graphs) / len(problem.wide), 5, 500))
            ranked = np.argsort(-settle(self._rng, problem, graphs, tables, sweeps))
            if len(graphs) <= _SCOUTS:
                return tables
            kept = ranked[: max(len(graphs) // 4, _SCOUTS)]
            graphs, tables = graphs[kept], tables[kept]

    def _dispersed_starts(self, chains: int) -> Array:
        """The prior favours empty cells, so some chains start with many at their lower bounds."""
        lower, upper, seen = self._problem.lower, self._problem.upper, self._problem.seen
        widest = np.minimum(upper - lower, seen * np.r_[100, np.ones(len(lower) - 1)])
        chance, height = self._rng.random((2, chains, len(lower)))
        raised = chance < np.linspace(0, 2, chains)[:, None]
        return lower + raised * (np.floor((widest + 1) ** height) - 1)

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
        centres = weights.T @ logs / mass[:, None]

        visits, d = np.vstack(self._visits), logs.shape[1]
        often = np.bincount(visits[:, GRAPH].astype(int), minlength=len(mass))
        known = np.argsort(-often, kind="stable")[: min((often >= 8 * d).sum(), _MAX_SPREADS)]
        spreads, factors = np.full(len(mass), -1), np.empty((len(known), d, d))
        for place, graph in enumerate(known):
            counts = visits[visits[:, GRAPH] == graph, HIDDEN:]
            own = np.log(counts + self._rng.random(counts.shape) + 1)
            covariance = np.atleast_2d(np.cov(own.T))
            covariance += np.diag(1e-12 * covariance.diagonal() + 1e-24)
            spreads[graph], centres[graph] = place, own.mean(axis=0)
            factors[place] = np.linalg.cholesky(covariance)
        return Guide(chances, chances.cumsum(), centres, spreads, factors)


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
        float(lower.sum()),
    )
