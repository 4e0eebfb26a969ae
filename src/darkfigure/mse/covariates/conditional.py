"""The likelihood of people's patterns of lists, given that each of them is on some list.

A person with the terms z has the pattern x with a probability proportional to

    exp(sum_k x_k (beta_k + slopes_k . z) + sum over pairs x_k x_l gamma_kl).

With Z the sum of that over all patterns, the person's chance of being seen is 1 - 1 / Z. Z is a
product over the sets of lists that pairs join, so only the patterns within a set are enumerated.

People with the same covariates form a group. Where a count is a range, each group has a free
Poisson rate, which leaves the likelihood of exact counts as it is. It is then maximised by EM, and
the information is that of Louis (1982).
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.mse.likelihood.solver import Steps, ascend
from darkfigure.mse.poisson import Intervals, chi_square_tail
from darkfigure.mse.table import all_patterns
from darkfigure.progress import Progress

__all__ = ["Cells", "Fit", "Model", "Sums", "maximise", "score_test", "sums_over"]

_MOST_JOINED_LISTS = 10
_VALUES_AT_ONCE = 2**19
_RIDGE = 1e-10
_SQUARED_TOLERANCE = 1e-11
_MAX_MOVE = 5.0
_EM_STEPS, _EM_TOLERANCE = 2000, 1e-7


class Cells(NamedTuple):
    """Each combination of a group and a pattern (cells, lists) that may hold anybody."""

    group: Array
    patterns: Array
    lower: Array
    upper: Array


class Moments(NamedTuple):
    """For some groups: log Z, each statistic's mean, and the covariances that are not zero."""

    log_sum: Array
    means: Array
    covariances: list[tuple[int, int, Array]]


class Model:
    """Which coefficient multiplies which term, in which statistic of a pattern.

    The statistics are the flag of each list, and then the product of each pair's flags. The
    coefficients are an intercept for each statistic, and then the slopes: one for each term, or
    if `by_list` one for each list and term.
    """

    def __init__(
        self, n_lists: int, pairs: Sequence[tuple[int, int]], columns: Array, *, by_list: bool
    ) -> None:
        self.n_lists, self.pairs, self.columns = n_lists, list(pairs), columns
        self.by_list, n_statistics, n_terms = by_list, n_lists + len(pairs), len(columns) - 1
        self.size = n_statistics + n_terms * (n_lists if by_list else 1)
        # For each statistic, the coefficients of the leading columns.
        self.places = [np.array([place]) for place in range(n_statistics)]
        for place in range(n_lists):
            slopes = n_statistics + np.arange(n_terms) + place * n_terms * by_list
            self.places[place] = np.append(place, slopes)
        self._sets = [self._states(members) for members in _joined(n_lists, pairs)]
        width = sum(len(states) + len(own) ** 2 // 2 for own, states in self._sets)
        self._step = max(_VALUES_AT_ONCE // (width + self.size), 256)

    def parts(self) -> Iterator[slice]:
        """Yield the groups in runs that keep the arrays small."""
        return (slice(at, at + self._step) for at in range(0, self.columns.shape[1], self._step))

    def statistics(self, patterns: Array) -> Array:
        """Return the statistics (statistics, patterns) of patterns (patterns, lists)."""
        return np.vstack([patterns.T, *(patterns[:, a] * patterns[:, b] for a, b in self.pairs)])

    def spread(self, statistics: Array, groups: Array | slice) -> Array:
        """Return the derivatives (coefficients, n) that go with statistics (statistics, n)."""
        columns, found = self.columns[:, groups], np.zeros((self.size, statistics.shape[1]))
        for places, values in zip(self.places, statistics, strict=True):
            found[places] += columns[: len(places)] * values
        return found

    def moments(self, coefficients: Array, groups: Array | slice) -> Moments:
        """Return the moments over all patterns, that of no list included."""
        columns = self.columns[:, groups]
        natural = np.array([coefficients[own] @ columns[: len(own)] for own in self.places])
        log_sum, means, covariances = np.zeros(columns.shape[1]), np.empty_like(natural), []
        for own, states in self._sets:
            logs = states @ natural[own]
            top = np.maximum(logs.max(axis=0), 0)
            chances = np.exp(logs - top)
            # Written so that a tiny chance of being seen keeps its digits.
            excess = np.expm1(-top) + chances.sum(axis=0)
            log_sum += top + np.log1p(excess)
            chances /= 1 + excess
            means[own] = states.T @ chances
            for a, b in combinations_with_replacement(range(len(own)), 2):
                both = (states[:, a] * states[:, b]) @ chances
                covariances.append((own[a], own[b], both - means[own[a]] * means[own[b]]))
        return Moments(np.maximum(log_sum, 1e-100), means, covariances)

    def _states(self, members: list[int]) -> tuple[list[int], Array]:
        """Return a set's statistics, and their values (patterns, statistics) within it."""
        if len(members) > _MOST_JOINED_LISTS:
            raise InputError(
                f"--pairs joins {len(members)} lists to each other, and huggins takes at most "
                f"{_MOST_JOINED_LISTS} in one chain of pairs. Name fewer pairs."
            )
        patterns = np.zeros((2 ** len(members) - 1, self.n_lists))
        patterns[:, members] = all_patterns(len(members))
        statistics = self.statistics(patterns)
        own = np.flatnonzero(statistics.any(axis=1)).tolist()
        return own, statistics[own].T.copy()


def _joined(n_lists: int, pairs: Sequence[tuple[int, int]]) -> list[list[int]]:
    labels = np.arange(n_lists)
    for first, second in pairs:
        labels[labels == labels[second]] = labels[first]
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]


class Fit(NamedTuple):
    """A model at its maximum.

    Attributes
    ----------
    coefficients, covariance, log_likelihood, converged
    counts : (cells,)
        Each count's mean, given its interval.
    seen, slack : (groups,)
        The sum of those means in each group, and of their variances.
    seen_variance : (groups,)
        The variance of the group's fitted rate, given the coefficients.
    ranged, pull : (ranged,) and (coefficients, ranged)
        The groups that have a range, and the gradient of their `seen` at a fixed rate.
    """

    coefficients: Array
    covariance: Array
    log_likelihood: float
    converged: bool
    counts: Array
    seen: Array
    slack: Array
    seen_variance: Array
    ranged: Array
    pull: Array


def maximise(model: Model, cells: Cells, progress: Progress) -> Fit:
    """Fit the model. A coefficient with no finite best value ends large, with a huge variance."""
    widths = cells.upper - cells.lower
    counts = cells.lower + np.where(widths < np.inf, widths / 2, 0)
    start = np.zeros(model.size)
    shares = (counts @ cells.patterns + 0.5) / (counts.sum() + 1)
    start[: model.n_lists] = np.log(shares / (2 - shares))
    found = _climb(model, cells, counts, start, progress)
    if widths.any():
        return _with_ranges(model, cells, counts, found[0], progress)
    coefficients, height, information, converged = found
    seen, nothing = np.bincount(cells.group, counts), np.zeros((model.size, 0))
    fitted = coefficients, _inverse(information), height, converged
    return Fit(*fitted, counts, seen, 0 * seen, seen, np.zeros(0, int), nothing)


def _observed(model: Model, cells: Cells, counts: Array) -> tuple[Array, Array]:
    """Return the people in each group, and the sum of everybody's derivatives."""
    observed = np.zeros(model.size)
    for places, values in zip(model.places, model.statistics(cells.patterns), strict=True):
        observed[places] += model.columns[: len(places)] @ np.bincount(cells.group, counts * values)
    return np.bincount(cells.group, counts), observed


def _derivatives(
    model: Model, seen: Array, observed: Array, coefficients: Array
) -> tuple[float, Array, Array]:
    """Return the log likelihood, its gradient and the information."""
    height, gradient = float(observed @ coefficients), observed.copy()
    information = np.zeros((model.size, model.size))
    for part in model.parts():
        log_sum, means, covariances = model.moments(coefficients, part)
        chance, columns = -np.expm1(-log_sum), model.columns[:, part]
        people, derivatives = seen[part] / chance, model.spread(means, part)
        height -= seen[part] @ (log_sum + np.log(chance))
        gradient -= derivatives @ people
        information -= (derivatives * (people * np.exp(-log_sum) / chance)) @ derivatives.T
        for a, b, covariance in covariances:
            first, second = model.places[a], model.places[b]
            block = (columns[: len(first)] * (people * covariance)) @ columns[: len(second)].T
            information[np.ix_(first, second)] += block
            if a != b:
                information[np.ix_(second, first)] += block.T
    return height, gradient, information


def _inverse(information: Array) -> Array:
    values, vectors = np.linalg.eigh(information)
    return (vectors / np.maximum(values, _RIDGE + 1e-15 * values[-1])) @ vectors.T


def _climb(
    model: Model, cells: Cells, counts: Array, start: Array, progress: Progress
) -> tuple[Array, float, Array, bool]:
    """Return the best coefficients for these counts, the height, information and verdict."""
    seen, observed = _observed(model, cells, counts)
    verdicts: list[bool] = []

    def evaluate(_: Array, points: Array) -> tuple[Array, ...]:
        return tuple(np.array([each]) for each in _derivatives(model, seen, observed, points[0]))

    def newton(rows: Array, _: Array) -> Steps:
        progress("Maximising the likelihood", len(verdicts), 0)
        step, size = gradient @ _inverse(information[0]), np.abs(height)
        done = (step * gradient).sum(axis=1) < _SQUARED_TOLERANCE + 1e-15 * size
        verdicts.append(bool(done[0]))
        step /= max(np.abs(step).max() / _MAX_MOVE, 1)
        return Steps(rows[~done], step[~done], 1e-8 + 1e-13 * size[~done])

    height, gradient, information = found = evaluate(np.arange(1), start[None])
    (coefficients,) = ascend(start[None], found, evaluate, newton)
    return coefficients, float(height[0]), information[0], verdicts[-1]


def _with_ranges(
    model: Model, cells: Cells, counts: Array, coefficients: Array, progress: Progress
) -> Fit:
    """Alternate between the counts' means within their ranges, and a Newton step on those."""
    is_open = cells.lower < cells.upper
    groups, intervals = cells.group[is_open], Intervals(cells.lower[is_open], cells.upper[is_open])
    statistics = model.statistics(cells.patterns[is_open]).astype(float)
    derivatives, counts = model.spread(statistics, groups), counts.copy()
    for step in range(_EM_STEPS):
        progress("Filling in the ranges", step, 0)
        seen, observed = _observed(model, cells, counts)
        height, gradient, information = _derivatives(model, seen, observed, coefficients)
        log_sum, means, _ = model.moments(coefficients, groups)
        chance, before = -np.expm1(-log_sum), counts[is_open]
        log_rate = np.log(np.maximum(seen[groups], 1e-300) / chance) - log_sum
        log_rate = (log_rate + coefficients @ derivatives)[:, None]
        log_probability = intervals.log_probability(log_rate)
        mean, variance = (each[:, 0] for each in intervals.moments(log_rate, log_probability))
        move = gradient @ _inverse(information)
        change = move @ gradient + ((mean - before) ** 2 / (1 + before)).sum()
        if converged := change < _EM_TOLERANCE**2 * len(mean) + 1e-15 * abs(height) + 1e-10:
            break
        counts[is_open] = mean
        coefficients = coefficients + move / max(np.abs(move).max(), 1)

    # That of exact counts, with each range's Poisson term replaced by its probability.
    height += (log_probability - before[:, None] * log_rate + np.exp(log_rate)).sum()
    height += seen @ np.log(np.maximum(seen, 1e-300)) - seen.sum()
    height -= gammaln(cells.lower[~is_open] + 1).sum()

    ranged, which = np.unique(groups, return_inverse=True)
    deviations = derivatives - model.spread(means / chance, groups)
    pull = np.array([np.bincount(which, each * variance) for each in deviations])
    slack = np.bincount(groups, variance, len(seen))
    # However flat the likelihood of a group's rate, its counts stay within their bounds.
    most = seen + np.bincount(cells.group, cells.upper - cells.lower) ** 2 / 12
    seen_variance = np.minimum(seen**2 / np.maximum(seen - slack, 1e-12 * seen + 1e-300), most)
    information -= (deviations * variance) @ deviations.T
    information -= (pull * (seen_variance / np.maximum(seen, 1e-100) ** 2)[ranged]) @ pull.T
    fitted = coefficients, _inverse(information), float(height), bool(converged)
    return Fit(*fitted, counts, seen, slack, seen_variance, ranged, pull)


class Sums(NamedTuple):
    """Horvitz-Thompson sums over each subgroup, and last over all of them.

    Attributes
    ----------
    seen, hidden, hidden_variance, total_variance : (subgroups + 1,)
    fit_variance : (subgroups + 1,)
        The part of `hidden_variance` that comes from the coefficients.
    chances : (groups,)
        The chance of being seen.
    """

    seen: Array
    hidden: Array
    hidden_variance: Array
    total_variance: Array
    fit_variance: Array
    chances: Array


def sums_over(model: Model, fit: Fit, subgroup: Array) -> Sums:
    """Add up the hidden people, given the subgroup (groups,) that each group is in."""
    size = int(subgroup.max()) + 1

    def summed(values: Array, groups: Array | slice = slice(None)) -> Array:
        rows = np.atleast_2d(values)
        each = np.array([np.bincount(subgroup[groups], row, size) for row in rows])
        return np.column_stack([each, each.sum(axis=1)]).reshape(*values.shape[:-1], -1)

    chances, odds = np.empty((2, len(subgroup)))
    gradient = np.zeros((model.size, size + 1))
    for part in model.parts():
        log_sum, means, _ = model.moments(fit.coefficients, part)
        chances[part] = -np.expm1(-log_sum)
        odds[part] = np.exp(-log_sum) / chances[part]
        weights = fit.seen[part] * odds[part] / chances[part]
        gradient -= summed(model.spread(means * weights, part), part)

    def variances(by_rate: Array, direct: float) -> tuple[Array, Array]:
        """Apply the delta method to a sum that rises by `by_rate` with each group's rate."""
        through_rates = by_rate * fit.seen_variance / np.maximum(fit.seen, 1e-100)
        own = gradient + summed(fit.pull * (direct + through_rates[fit.ranged]), fit.ranged)
        from_fit = ((fit.covariance @ own) * own).sum(axis=0)
        chance = fit.seen * odds + direct * fit.slack + by_rate**2 * fit.seen_variance
        return summed(chance) + from_fit, from_fit

    hidden_variance, fit_variance = variances(odds, 0.0)
    total_variance, _ = variances(odds + fit.slack / np.maximum(fit.seen, 1e-100), 1.0)
    seen, hidden = summed(fit.seen), summed(fit.seen * odds)
    return Sums(seen, hidden, hidden_variance, total_variance, fit_variance, chances)


def score_test(model: Model, larger: Model, cells: Cells, fit: Fit) -> float:
    """Return the p-value of the fit within a model with further pairs, or with slopes by list."""
    start = np.zeros(larger.size)
    for place in range(model.n_lists):
        start[larger.places[place]] = fit.coefficients[model.places[place]]
    for place, pair in enumerate(model.pairs, model.n_lists):
        start[model.n_lists + larger.pairs.index(pair)] = fit.coefficients[place]
    _, gradient, information = _derivatives(larger, *_observed(larger, cells, fit.counts), start)
    statistic = gradient @ _inverse(information) @ gradient
    return float(chi_square_tail(statistic, np.array(larger.size - model.size)))
