"""The average over graphs when some counts are intervals: they are sampled with the graph.

Graphs that fit equally well can put the hidden count far apart. So between stages the chains
pool where each graph expects the unknown counts, and a move to a graph takes the counts there.

A count y moves on the scale log(y + u + 1), with u uniform, so that one step suits counts of any
size. The density is that of `model`, in which the cell probabilities are integrated out, with cell
0 as the hidden count.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from darkfigure.arrays import Array
from darkfigure.inference.compiling import compiled, slow_to_compile, subroutine
from darkfigure.inference.mcmc import Run, run_in_stages
from darkfigure.mse.graphical.model import Model, collapse
from darkfigure.mse.poisson import NARROW_WIDTH
from darkfigure.mse.table import MAX_COUNT
from darkfigure.progress import Progress

__all__ = ["GRAPH", "HIDDEN", "TOTAL", "sample"]


_STEPS_OF_WIDE_CELLS = 4
_JOINT_MOVES = 12

GRAPH, TOTAL, HIDDEN = range(3)

_CHAINS = 32
_SWEEPS_A_DRAW = 200
_TABLES_A_CHAIN = 4
_MAX_SPREADS = 64
_SCOUTS = 12
_SCOUTING_STEPS = 50_000


class Problem(NamedTuple):
    """The model and the bounds, arranged for the chain.

    Attributes
    ----------
    sets, powers
        (graphs, terms): the sets of lists that have a power in each graph, padded with power 0.
    constants
        The part of each graph's log posterior that no count changes.
    narrow, wide
        The unknown cells. The wide ones, the hidden count first, move together with the graph.
    seen
        The sum of the lower bounds.
    """

    sets: Array
    powers: Array
    constants: Array
    prior_counts: Array
    lower: Array
    upper: Array
    narrow: Array
    wide: Array
    seen: float


class Guide(NamedTuple):
    """What the chains have learnt of each graph.

    Attributes
    ----------
    chances, cumulative
        How often it is proposed, and the running total.
    centres
        (graphs, wide): where the logs of its wide cells lie.
    spreads
        The place in `factors` of the Cholesky factor of their covariance, or -1 if unknown.
    """

    chances: Array
    cumulative: Array
    centres: Array
    spreads: Array
    factors: Array


@slow_to_compile("the sampler of graphical")
def _advance(
    rng: np.random.Generator,
    problem: Problem,
    guide: Guide,
    margins: Array,
    graph: int,
    sweeps: int,
    figures: Array,
) -> None:
    """Update the `margins` of a completed table, whose last row is the table itself.

    Each row of `figures` gets a draw's graph, its total, and its wide cells.
    """
    counts, wide = margins[-1], problem.wide
    before, start = np.empty(len(wide)), np.empty(len(wide))
    logs, scores = np.empty(len(wide)), np.empty(len(wide))
    for draw in range(len(figures)):
        for _ in range(sweeps):
            for cell in problem.narrow:
                width = problem.upper[cell] - problem.lower[cell] + 1
                count = problem.lower[cell] + np.floor(rng.random() * width)
                _try_count(rng, problem, margins, graph, cell, count, 0.0)
            _step_wide_cells(rng, problem, margins, graph)
            density = _log_density(problem, margins, graph)
            for turn in range(_JOINT_MOVES):
                for place, cell in enumerate(wide):
                    before[place] = counts[cell]
                    start[place] = logs[place] = math.log(counts[cell] + rng.random() + 1)
                other, gain = graph, 0.0
                if turn % 3 == 0:
                    _propose_slide(rng, problem, guide, graph, logs)
                else:
                    other, gain = _propose_jump(rng, guide, graph, turn % 3 == 1, logs, scores)
                for place, cell in enumerate(wide):
                    count = np.floor(math.exp(logs[place])) - 1
                    gain += logs[place] - start[place] + _set_count(problem, margins, cell, count)
                trial = _log_density(problem, margins, other) if gain > -math.inf else gain
                if gain + trial - density > -rng.standard_exponential():
                    graph, density = other, trial
                else:
                    for place, cell in enumerate(wide):
                        _set_count(problem, margins, cell, before[place])
        figures[draw, 0], figures[draw, 1] = graph, margins[0, 0]
        for place, cell in enumerate(wide):
            figures[draw, 2 + place] = counts[cell]


@compiled
def _settle(
    rng: np.random.Generator, problem: Problem, graphs: Array, tables: Array, sweeps: int
) -> Array:
    """Move the wide cells of each graph's own table, and return the log posterior of each pair."""
    n_cells = tables.shape[1]
    margins, densities = np.empty((n_cells, n_cells)), np.empty(len(graphs))
    for row, graph in enumerate(graphs):
        margins.fill(0.0)
        for members in range(n_cells):
            for cell in range(n_cells):
                margins[members, cell & members] += tables[row, cell]
        for _ in range(sweeps):
            _step_wide_cells(rng, problem, margins, graph)
        densities[row] = _log_density(problem, margins, graph)
        for cell in range(n_cells):
            tables[row, cell] = margins[-1, cell]
            densities[row] -= math.lgamma(margins[-1, cell] + 1)
    return densities


@subroutine
def _step_wide_cells(
    rng: np.random.Generator, problem: Problem, margins: Array, graph: int
) -> None:
    for _ in range(_STEPS_OF_WIDE_CELLS):
        for cell in problem.wide:
            step = _step(rng, problem, cell)
            count = np.floor((margins[-1, cell] + rng.random() + 1) * math.exp(step)) - 1
            _try_count(rng, problem, margins, graph, cell, count, step)


@subroutine
def _log_density(problem: Problem, margins: Array, graph: int) -> float:
    """Return the log posterior but for the cells' factorials, which `_set_count` accounts for."""
    total = margins[0, 0]
    density, log_factorial = problem.constants[graph] + math.lgamma(total), math.lgamma(total + 1)
    for term in range(problem.sets.shape[1]):
        members, power = problem.sets[graph, term], problem.powers[graph, term]
        if power == 0:
            break
        own, cell = -log_factorial, members
        for _ in range(len(margins)):
            own += math.lgamma(margins[members, cell] + problem.prior_counts[members, cell])
            if cell == 0:
                break
            cell = (cell - 1) & members
        density += power * own
    return density


@subroutine
def _set_count(problem: Problem, margins: Array, cell: int, count: float) -> float:
    """Change a count if its bounds allow. Returns the change in -log(count!), or else -inf."""
    if not problem.lower[cell] <= count <= problem.upper[cell]:
        return -math.inf
    before = margins[-1, cell]
    for members in range(len(margins)):
        margins[members, cell & members] += count - before
    return math.lgamma(before + 1) - math.lgamma(count + 1)


@subroutine
def _try_count(
    rng: np.random.Generator,
    problem: Problem,
    margins: Array,
    graph: int,
    cell: int,
    count: float,
    gain: float,
) -> None:
    """Accept or reject one cell's new count, given the log Jacobian `gain` of its proposal."""
    before, total = margins[-1, cell], margins[0, 0]
    if count == before or not problem.lower[cell] <= count <= problem.upper[cell]:
        return
    change = count - before
    whole = _log_rising(total + 1, change)
    gain += whole - math.log1p(change / total) - _log_rising(before + 1, change)
    for term in range(problem.sets.shape[1]):
        members, power = problem.sets[graph, term], problem.powers[graph, term]
        if power == 0:
            break
        margin = margins[members, cell & members] + problem.prior_counts[members, cell & members]
        gain += power * (_log_rising(margin, change) - whole)
    if gain > -rng.standard_exponential():
        _set_count(problem, margins, cell, count)


@subroutine
def _log_rising(start: float, change: float) -> float:
    """Return lgamma(start + change) - lgamma(start). A short product is faster."""
    if abs(change) > 10:
        return math.lgamma(start + change) - math.lgamma(start)
    product, least = 1.0, min(start, start + change)
    for step in range(int(abs(change))):
        product *= least + step
    return math.log(product) if change > 0 else -math.log(product)


@subroutine
def _step(rng: np.random.Generator, problem: Problem, cell: int) -> float:
    """Return a symmetric step, on a scale between the counts' precision and the cell's range."""
    span = math.log((problem.upper[cell] + 2) / (problem.lower[cell] + 1))
    longest = min(span, math.log(problem.seen + 20))
    shortest = min(2 / math.sqrt(problem.seen), longest / 4)
    return shortest * (longest / shortest) ** rng.random() * rng.standard_normal()


@subroutine
def _propose_jump(
    rng: np.random.Generator, guide: Guide, graph: int, stretch: bool, logs: Array, scores: Array
) -> tuple[int, float]:
    """Draw a graph, and carry the wide cells' `logs` to where it expects them.

    With `stretch` they keep their standard scores, if both graphs' spreads are known. Returns the
    graph, and the log of the proposals' ratio times the Jacobian.
    """
    other = min(int(np.searchsorted(guide.cumulative, rng.random())), len(guide.chances) - 1)
    gain = math.log(guide.chances[graph] / guide.chances[other])
    source, target = guide.spreads[graph], guide.spreads[other]
    for row in range(len(logs)):
        offset = logs[row] - guide.centres[graph, row]
        if stretch and source >= 0 and target >= 0:
            for column in range(row):
                offset -= guide.factors[source, row, column] * scores[column]
            scores[row], offset = offset / guide.factors[source, row, row], 0.0
            for column in range(row + 1):
                offset += guide.factors[target, row, column] * scores[column]
            gain += math.log(guide.factors[target, row, row] / guide.factors[source, row, row])
        logs[row] = guide.centres[other, row] + offset
    return other, gain


@subroutine
def _propose_slide(
    rng: np.random.Generator, problem: Problem, guide: Guide, graph: int, logs: Array
) -> None:
    """Move the wide cells together, along the ridges that missing counts leave.

    They follow the graph's spread, or else some of the unbounded ones take one common step.
    """
    spread = guide.spreads[graph]
    if spread >= 0 and rng.random() < 0.5:
        for column in range(len(logs)):
            score = 2 * rng.standard_normal() / math.sqrt(len(logs))
            for row in range(column, len(logs)):
                logs[row] += guide.factors[spread, row, column] * score
    else:
        common = _step(rng, problem, 0)
        for place, cell in enumerate(problem.wide):
            if problem.upper[cell] == problem.upper[0] and rng.random() < 0.75:
                logs[place] += common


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
            _advance(self._rng, self._problem, guide, margins, graph, sweeps, figures)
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
            ranked = np.argsort(-_settle(self._rng, problem, graphs, tables, sweeps))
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
