"""One table's log posterior and its gradient, arranged for being evaluated very often.

Cells enter through the sufficient statistics of their lower bounds y and the sum of their rates:

    log likelihood = (X' y) . theta - sum_x rate(x) + a correction for each interval cell.

For a narrow interval, the correction is the log of a polynomial in the cell's rate.

With many lists that sum is the costly part, and it needs no pass over the cells. Part the lists
into three groups, so that a pattern is (x, y, z). No term of the model involves all three, so

    rate(x, y, z) = P(x, y) Q(y, z) R(z, x),    and the sum of all rates is trace(P Q R).

For 15 lists that is three matrices of 32 by 32 in place of 32,768 cells.
"""

from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import gammaln, log_ndtr, ndtr

from darkfigure.arrays import Array, read_only
from darkfigure.mse.loglinear.model import Problems, design_matrix
from darkfigure.mse.poisson import NARROW_WIDTH, Intervals, log_series, rate_of, series_coefficients

__all__ = ["Force", "LogDensity"]

# With more people, the statistics and the rates are too large to subtract.
_MAX_PEOPLE = 1e9
# With a wider prior, P, Q or R could leave the range of floats while their product does not.
_MAX_SD_FOR_GROUPS = 8.0
# The products of P, Q and R cost about as much as this many cells more, for each of their entries.
_COST_OF_GROUPS = 1.5
_LEAST_LISTS_FOR_GROUPS = 9
# So many log rates stay in the processor's cache.
_VALUES_AT_ONCE = 2**15
_MANY_ALIKE, _FEW_NEAR = 48, 0.2
_NEGLIGIBLE_LOG_CHANCE = -20.0

_MAX_PEOPLE_IN_SINGLE = 1e7
# The force leaves out cells that together add about this much to the log density.
_LEFT_OUT = 0.02
_FEW_CELLS = 63
# Walls make log rates skewed, so that they reach less far upwards than their sd says.
_UPPER_SPREAD = 0.8
_NODES, _MAX_TABLED = 512, 2**17
_REACH = 8.0


class LogDensity:
    """The log posterior of one table at points (n, d), up to a constant."""

    def __init__(self, problem: Problems) -> None:
        self._problem = problem
        (lower,), (upper,), in_model = problem.lower, problem.upper, problem.in_model[0]
        design, width = problem.design, upper - lower
        self._in_model = in_model.astype(float)
        self._is_huge = lower.sum() > _MAX_PEOPLE
        self._is_unbounded = upper.sum() > _MAX_PEOPLE
        self._step = max(_VALUES_AT_ONCE // len(lower), 32)

        # Suppressing 0 to u makes thousands of like cells, nearly all of them surely within it.
        self._alike, is_summed = [], width <= NARROW_WIDTH
        from_zero = is_summed & (lower == 0) & (upper > 0)
        for top in np.flatnonzero(np.bincount(upper[from_zero].astype(int)) >= _MANY_ALIKE):
            alike = from_zero & (upper == top)
            self._alike.append(_AlikeCells(design[alike] * in_model, float(top)))
            is_summed &= ~alike
        wide = (width > NARROW_WIDTH) & ((lower > 0) | (upper < np.inf))
        self._wide_design = design[wide] * in_model
        self._wide = Intervals(lower[wide], upper[wide]) if wide.any() else None
        narrow = is_summed & (width > 0)
        self._n_narrow, self._series = int(narrow.sum()), []
        if self._n_narrow:
            series = series_coefficients(lower[narrow], upper[narrow])
            # NumPy is quicker with a number than with a column, and most tables have one rule.
            self._series = list(
                series[:, 0] if (series == series[:, :1]).all() else series[..., None]
            )

        # The prior's square is multiplied out, and its linear part joins the statistics.
        self._half_precision = problem.prior_precision[0] / 2
        self._bounds = problem.bounds[0].tolist()
        self._statistics = (lower * is_summed) @ design * in_model
        self._statistics += 2 * self._half_precision * problem.prior_mean[0]
        self._constant = gammaln(lower[is_summed] + 1).sum()
        self._constant += self._half_precision @ problem.prior_mean[0] ** 2

        # The narrow cells come first, since their rates are needed one by one.
        self._groups, exact = None, width == 0
        if _suits_groups(problem, int(exact.sum() - (~is_summed).sum())):
            self._groups = _groups(problem.n_lists)
            # The sum over all patterns takes in these cells, which must come out of it again.
            others = np.vstack([np.eye(1, len(in_model)), design[~is_summed]])
        else:
            others = design[exact]
        self._cells = np.vstack([design[narrow], others]) * in_model
        self._is_summed = np.ones(len(self._cells))
        self._is_summed[: self._n_narrow] = not self._groups

    def __call__(self, points: Array) -> Array:
        if self._is_huge:
            return self._problem.log_posterior(points[None])[0]
        if len(points) > self._step:
            starts = range(0, len(points), self._step)
            return np.concatenate([self(points[start : start + self._step]) for start in starts])

        with np.errstate(over="ignore", invalid="ignore"):
            return self._of_few(points)

    def _of_few(self, points: Array) -> Array:
        rates = self._cells @ points.T
        summed = np.dot(self._is_summed, np.exp(rates, out=rates))
        height = points @ self._statistics - np.dot(np.square(points), self._half_precision)
        if self._groups:
            height -= self._groups.total(points * self._in_model) - summed
        else:
            height -= summed
        if self._n_narrow:
            height += log_series(self._series, rates[: self._n_narrow]).sum(axis=0)
        if self._wide:
            height += self._wide.log_probability(self._wide_design @ points.T).sum(axis=0)
        for cells in self._alike:
            height += cells.log_likelihood(points)
        # Nothing holds down the rate of an unbounded cell, which can swamp the sum that it leaves.
        if self._groups and self._is_unbounded and (swamped := summed > _MAX_PEOPLE).any():
            height[swamped] = self._problem.log_posterior(points[None, swamped])[0] + self._constant
        (low, high), intercept = self._bounds, points[:, 0]
        # A sum overflows only where some rate is vastly above its cell's upper bound.
        return np.where(
            (intercept >= low) & (intercept <= high) & (height < np.inf), height, -np.inf
        )


class _AlikeCells:
    """Cells that all lie in [0, top], in single precision.

    Where few rates could exceed it, only those are looked at.
    """

    def __init__(self, design: Array, top: float) -> None:
        self._design = design.astype(np.float32)
        self._series = list(
            series_coefficients(np.zeros(1, np.float32), np.full(1, top, np.float32))[:, 0]
        )
        # P(Y > top) is at most rate^(top + 1) / (top + 1)!.
        self._threshold = np.float32((_NEGLIGIBLE_LOG_CHANCE + gammaln(top + 2)) / (top + 1))

    def log_likelihood(self, points: Array) -> Array:
        log_rates = self._design @ points.T.astype(np.float32)
        is_near = log_rates > self._threshold
        if np.count_nonzero(is_near) > _FEW_NEAR * is_near.size:
            floor = np.full(len(points), self._threshold)
            return self._terms(np.maximum(log_rates, floor, out=log_rates)).sum(axis=0)
        near = np.flatnonzero(is_near)
        return np.bincount(near % len(points), self._terms(log_rates.take(near)), len(points))

    def _terms(self, log_rates: Array) -> Array:
        # The series of a cell that the model fits very badly would overflow.
        rates = np.exp(log_rates, dtype=float if log_rates.max(initial=0) > 5 else np.float32)
        return log_series(self._series, rates) - rates


class _Groups:
    """The matrices P, Q and R for some number of lists. Their entries lie end to end.

    Attributes
    ----------
    design : (entries, d)
        Turns coefficients into the logs of the entries. The terms within a group are shared
        equally between its two matrices, and the intercept among all three.
    """

    def __init__(self, n_lists: int) -> None:
        edges = [n_lists * part // 3 for part in range(4)]
        codes = [np.arange(2 ** (end - start)) << start for start, end in pairwise(edges)]
        cells = design_matrix(n_lists)
        intercept = np.eye(1, cells.shape[1])

        def rows(code: Array) -> Array:
            return np.where(code[..., None] > 0, cells[code - 1], intercept)

        parts = [
            rows(x[:, None] + y) - (rows(x)[:, None] + rows(y)) / 2 + intercept / 3
            for x, y in pairwise([*codes, codes[0]])
        ]
        self.design = read_only(np.vstack([part.reshape(-1, cells.shape[1]) for part in parts]))
        ends = np.cumsum([0] + [part[..., 0].size for part in parts]).tolist()
        self._layout = [
            (slice(*span), (-1, *part.shape[:2]))
            for span, part in zip(pairwise(ends), parts, strict=True)
        ]
        # Each matrix needs only the coefficients of its own two groups. R is transposed and flat.
        self._compact = []
        for part in (*parts[:2], parts[2].transpose(1, 0, 2).reshape(-1, 1, cells.shape[1])):
            used = np.flatnonzero(part.any(axis=(0, 1)))
            design = part[..., used].reshape(-1, len(used)).T.copy()
            self._compact.append((used, design, (-1, *part.shape[:2])))

    def total(self, points: Array) -> Array:
        """Return the sum (n,) of all 2^K rates, the hidden cell's included."""
        p, q, r = (
            np.exp(np.dot(points.take(used, axis=1), design)).reshape(shape)
            for used, design, shape in self._compact
        )
        return ((p @ q).reshape(len(p), 1, -1) @ r).ravel()

    def margins(self, entries: Array) -> Array:
        """Return, for each entry, the sum of the rates that it is a factor of."""
        margins = np.empty_like(entries)
        p, q, r = (
            entries[:, span].reshape(shape).transpose(0, 2, 1) for span, shape in self._layout
        )
        for first, second, (span, shape) in zip((r, p, q), (q, r, p), self._layout, strict=True):
            np.matmul(first, second, out=margins[:, span].reshape(shape))
        margins *= entries
        return margins


_groups = cache(_Groups)


def _suits_groups(problem: Problems, cells_spared: int) -> bool:
    if (
        problem.n_lists < _LEAST_LISTS_FOR_GROUPS
        or problem.prior_sd[0, 1:].max() > _MAX_SD_FOR_GROUPS
    ):
        return False
    return cells_spared > _COST_OF_GROUPS * len(_groups(problem.n_lists).design)


class Force:
    """Nearly the gradient of the log posterior in scores (d, n), for ``mean + factor @ scores``.

    It steers Hamiltonian Monte Carlo, where an error costs only speed. So it runs in single
    precision where it can, leaves out the cells that the Gaussian of `mean` and `factor` finds
    negligible, and reads the interval cells' slopes from tables. With `careful` it does none of
    these.
    """

    def __init__(
        self, problem: Problems, mean: Array, factor: Array, *, careful: bool = False
    ) -> None:
        (lower,), (upper,), in_model = problem.lower, problem.upper, problem.in_model[0]
        d, design, exact = len(mean), problem.design, lower == upper
        # With a last score that is always 1, every linear map below takes in its own offset.
        affine = np.column_stack([factor, mean])
        colour = affine * in_model[:, None]
        cells = design @ colour
        centre, sd = cells[:, d], np.sqrt(np.einsum("cd,cd->c", cells[:, :d], cells[:, :d]))
        matters = np.ones(len(lower), dtype=bool)
        if len(lower) > _FEW_CELLS and not careful:
            matters = _matter(lower, upper, centre, sd)
        people = max(lower.sum(), rate_of(centre + np.minimum(sd, 1)).sum())
        is_single = people < _MAX_PEOPLE_IN_SINGLE and not careful

        summed, sign, tabled = cells[exact & matters], -1.0, ~exact & matters
        by_groups = not careful and _suits_groups(problem, len(summed) - int((~exact).sum()))
        if by_groups:
            # The sum over all patterns takes in these cells, which must come out of it again.
            summed, sign = np.vstack([colour[:1], cells[~exact]]), 1.0
            reach = summed[:, d] + np.minimum(3 * np.linalg.norm(summed[:, :d], axis=1), 4)
            is_single &= rate_of(reach).sum() < _MAX_PEOPLE_IN_SINGLE / 10
        self.dtype: Any = np.float32 if is_single else np.float64
        self._of_all = (
            _AllRates(_groups(problem.n_lists), colour, self.dtype) if by_groups else None
        )

        self._slopes: _ExactSlopes | _TabledSlopes
        if careful or not tabled.any():
            self._slopes = _ExactSlopes(lower[tabled], upper[tabled])
        else:
            self._slopes = _TabledSlopes(
                *(x[tabled] for x in (lower, upper, centre, sd)), dtype=self.dtype
            )
        to_nodes = cells[tabled] * self._slopes.scale[:, None]
        to_nodes[:, d] += self._slopes.offset

        affine[:, d] -= problem.prior_mean[0]
        linear = -(factor.T * problem.prior_precision[0]) @ affine
        linear[:, d] += (lower * exact) @ cells[:, :d]
        # The work array holds the scores, the 1, the summed cells' rates and the others' slopes.
        self._forward = np.vstack([summed, to_nodes]).astype(self.dtype)
        backward = np.hstack([linear, sign * summed[:, :d].T, cells[tabled, :d].T])
        self._backward = np.ascontiguousarray(backward, self.dtype)
        self._n_summed, self._work = len(summed), np.empty((0, 0))

    def __call__(self, scores: Array) -> Array:
        d, n = scores.shape
        if self._work.shape[1] != n:
            self._work = np.ones((self._backward.shape[1], n), self.dtype)
        point, cells = self._work[: d + 1], self._work[d + 1 :]
        point[:d] = scores
        np.dot(self._forward, point, out=cells)
        rates = cells[: self._n_summed]
        np.exp(rates, out=rates)
        if len(cells) > len(rates):
            self._slopes.read(cells[self._n_summed :])
        force = np.dot(self._backward, self._work)
        if self._of_all:
            force -= self._of_all.gradient(point)
        return force


class _AllRates:
    """The sum of all 2^K rates, as a function of scores that `colour` turns into coefficients."""

    def __init__(self, groups: _Groups, colour: Array, dtype: Any) -> None:
        self._groups, entries = groups, groups.design @ colour
        self._forward = np.ascontiguousarray(entries.T, dtype)
        self._backward = np.ascontiguousarray(entries[:, :-1], dtype)
        # A product of three entries then neither overflows nor turns subnormal, which is slow.
        self._limit = dtype(-np.log(np.finfo(dtype).tiny) / 3)

    def gradient(self, point: Array) -> Array:
        entries = np.dot(point.T, self._forward)
        np.exp(entries.clip(-self._limit, self._limit, out=entries), out=entries)
        return np.dot(self._groups.margins(entries), self._backward).T


def _matter(lower: Array, upper: Array, centre: Array, sd: Array) -> Array:
    """Mark the cells that the force needs, given the mean and sd of each one's log rate."""
    # A cell in [0, u] costs its chance of exceeding u: about min(rate^(u + 1) / (u + 1)!, 1).
    power = np.where(upper < np.inf, upper + 1, 1)
    mean, spread = power * centre - gammaln(power + 1), power * _UPPER_SPREAD * sd
    below_one = mean + spread**2 / 2 + log_ndtr(-mean / spread - spread)
    cost = ndtr(mean / spread) + np.exp(np.minimum(below_one, 0))
    cost = np.where(lower > 0, 1.0, np.where(upper < np.inf, cost, 0.0))
    order = np.argsort(cost)
    matters = np.empty(len(cost), dtype=bool)
    matters[order] = cost[order].cumsum() > _LEFT_OUT
    return matters


class _ExactSlopes:
    """The slope of each interval cell's log likelihood in its log rate."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self._intervals = Intervals(lower, upper)
        self.scale, self.offset = np.ones(len(lower)), np.zeros(len(lower))

    def read(self, log_rates: Array) -> None:
        """Replace log rates (cells, n) with the slopes there."""
        expected, _ = self._intervals.moments(log_rates)
        log_rates[:] = expected - rate_of(log_rates)


class _TabledSlopes:
    """The same slopes, worked out beforehand at even steps of the log rate.

    Cells with the same bounds share a table. It spans what their log rates may be, and beyond it
    the slope stays as it is. A log rate times `scale` plus `offset` is its place among the nodes.
    """

    def __init__(self, lower: Array, upper: Array, centre: Array, sd: Array, *, dtype: Any) -> None:
        bounds, kind = np.unique(np.array([lower, upper]), axis=1, return_inverse=True)
        low, high, kind = bounds[0], bounds[1], kind.ravel()
        start, end = np.full(len(low), np.inf), np.full(len(low), -np.inf)
        np.minimum.at(start, kind, centre - _REACH * sd)
        np.maximum.at(end, kind, centre + _REACH * sd)
        # Far below the interval the slope is constant, and far above it no chain comes.
        edge = np.where(high < np.inf, high, low) + 1
        end = np.minimum(end, np.maximum(np.log(edge) + 4, start + 1))
        start = np.maximum(start, np.minimum(np.log(low + 1) - 8, end - 1))
        # A Gaussian misjudges a wide interval, so its table takes in both ends, however sharp.
        is_wide = high - low > NARROW_WIDTH
        floor = np.where(low > 0, low + 1, edge)
        start = np.where(is_wide, np.minimum(start, np.log(floor) - _REACH / floor**0.5), start)
        end = np.where(is_wide, np.maximum(end, np.log(edge) + _REACH / edge**0.5), end)
        needed = 4 * (is_wide * (end - start) * np.sqrt(edge)).max()
        size = int(np.clip(needed, _NODES, max(_MAX_TABLED // len(low), _NODES)))
        spacing = (end - start) / size
        nodes = start[:, None] + spacing[:, None] * (np.arange(size) + 0.5)
        _ExactSlopes(low, high).read(nodes)
        self._table = nodes.astype(dtype).ravel()
        self.scale, self.offset = 1 / spacing[kind], -(start / spacing)[kind]
        self._first = kind[:, None] * size
        self._ends = dtype(0), dtype(size - 1)

    def read(self, places: Array) -> None:
        """Replace places (cells, n) with the slopes there."""
        nodes = places.clip(*self._ends, out=places).astype(np.intp)
        nodes += self._first
        self._table.take(nodes, out=places, mode="clip")
