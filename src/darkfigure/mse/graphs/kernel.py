"""One chain over the graph and the unknown counts, with the cell probabilities integrated out.

A count y moves on the scale log(y + u + 1), with u uniform, so that one step suits counts of any
size. The density is that of `model`, with cell 0 as the hidden count.
"""

import math
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import compiled, subroutine

__all__ = ["Guide", "Problem", "advance"]

_LONGEST_STEP = 3.0
_STEPS_OF_WIDE_CELLS = 3
_JUMPS = 8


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
    """

    sets: Array
    powers: Array
    constants: Array
    prior_counts: Array
    lower: Array
    upper: Array
    narrow: Array
    wide: Array


class Guide(NamedTuple):
    """How often each graph is proposed, and where its wide cells lie (graphs, wide) in logs."""

    chances: Array
    cumulative: Array
    centres: Array


@compiled
def advance(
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
    steps, before = np.empty(len(wide)), np.empty(len(wide))
    density = _log_density(problem, margins, graph)
    for draw in range(len(figures)):
        for _ in range(sweeps):
            for cell in problem.narrow:
                width = problem.upper[cell] - problem.lower[cell] + 1
                count = problem.lower[cell] + np.floor(rng.random() * width)
                density = _try_count(rng, problem, margins, graph, density, cell, count, 0.0)
            for turn in range(_STEPS_OF_WIDE_CELLS * len(wide)):
                cell = wide[turn % len(wide)]
                step = _step(rng, problem, cell)
                count = _moved(rng, counts[cell], step)
                density = _try_count(rng, problem, margins, graph, density, cell, count, step)
            for turn in range(_JUMPS):
                other = _propose_jump(rng, problem, guide, graph, turn, steps)
                gain = math.log(guide.chances[graph] / guide.chances[other])
                for place, cell in enumerate(wide):
                    before[place] = counts[cell]
                    count = _moved(rng, counts[cell], steps[place])
                    gain += steps[place] + _set_count(problem, margins, cell, count)
                trial = _log_density(problem, margins, other) if gain > -math.inf else gain
                if gain + trial - density > -rng.standard_exponential():
                    graph, density = other, trial
                else:
                    for place, cell in enumerate(wide):
                        _set_count(problem, margins, cell, before[place])
        figures[draw, 0], figures[draw, 1] = graph, margins[0, 0]
        for place, cell in enumerate(wide):
            figures[draw, 2 + place] = counts[cell]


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
    density: float,
    cell: int,
    count: float,
    log_jacobian: float,
) -> float:
    """Accept or reject a new count for one cell, and return the density that then holds."""
    before = margins[-1, cell]
    if count == before or not problem.lower[cell] <= count <= problem.upper[cell]:
        return density
    gain = log_jacobian + _set_count(problem, margins, cell, count)
    trial = _log_density(problem, margins, graph)
    if gain + trial - density > -rng.standard_exponential():
        return trial
    _set_count(problem, margins, cell, before)
    return density


@subroutine
def _moved(rng: np.random.Generator, count: float, step: float) -> float:
    if step == 0:
        return count
    return count + np.floor(rng.random() * math.exp(step) + (count + 1) * math.expm1(step))


@subroutine
def _step(rng: np.random.Generator, problem: Problem, cell: int) -> float:
    """Return a symmetric step, on a scale between the counts' precision and the cell's range."""
    longest = min(math.log((problem.upper[cell] + 2) / (problem.lower[cell] + 1)), _LONGEST_STEP)
    shortest = min(2 / math.sqrt(problem.lower.sum()), longest / 4)
    return shortest * (longest / shortest) ** rng.random() * rng.standard_normal()


@subroutine
def _propose_jump(
    rng: np.random.Generator, problem: Problem, guide: Guide, graph: int, turn: int, steps: Array
) -> int:
    """Return another graph, and fill the steps that take the wide cells to where it expects them.

    Every fourth jump adds a common step to some of the cells, which follows the ridges along
    which a missing count and the hidden count grow together.
    """
    other = min(int(np.searchsorted(guide.cumulative, rng.random())), len(guide.chances) - 1)
    common = _step(rng, problem, 0) if turn % 4 == 0 else 0.0
    for place, cell in enumerate(problem.wide):
        steps[place] = guide.centres[other, place] - guide.centres[graph, place]
        if problem.upper[cell] == problem.upper[0] and rng.random() < 0.75:
            steps[place] += common
    return other
