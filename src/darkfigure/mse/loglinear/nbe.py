"""``nbe``: the network's quantiles, for many tables at once and with no sampling.

Neural Bayes estimation (Marsh et al. 2026): for each level p, the output q is trained to minimise

    E (theta - q) (p - [theta < q]),

whose best value is the posterior quantile. Networks are shipped for 3 to 6 lists, and give
intervals up to the level 0.99. The likelihood does not check them.

The hidden count and the total follow from the intercept's quantiles. One fixed set of evenly spread
points stands in for random draws. Along its first axis runs the intercept; the other coefficients
follow the anchor, and each count its normal approximation.
"""

import gc
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.inference.blas import one_blas_thread
from darkfigure.inference.mappings import Deferred
from darkfigure.inference.result import Estimate, Result
from darkfigure.mse.loglinear.anchor import combine, fit_gaussian
from darkfigure.mse.loglinear.model import Problems
from darkfigure.mse.loglinear.networks import NetworkSource, require_network
from darkfigure.mse.loglinear.priors import Pairs
from darkfigure.mse.loglinear.warnings import (
    about_all_overlaps,
    about_priors,
    at_other_scale,
    deviance_p_value,
)
from darkfigure.mse.poisson import NARROW_WIDTH, Intervals
from darkfigure.mse.results import (
    Request,
    about_fit,
    coefficient_names,
    make_result,
    result_like,
)
from darkfigure.mse.table import Table
from darkfigure.neural.anchor import Anchor
from darkfigure.neural.heads.quantiles import WIDEST_INTERVAL, interpolation

__all__ = ["estimate"]


_POINTS = 256
# So many tables' points stay in the processor's cache.
_TABLES_AT_ONCE = 128
# Up to this count, single precision rounds by less than a hundredth of a Poisson sd.
_MAX_COUNT_IN_SINGLE = 10**6
# Sums of such rates stay within single precision.
_MAX_LOG_RATE = 78.0
_NORMAL = ndtri((np.arange(_POINTS) + 0.5) / _POINTS)

_INTERCEPT_LEVELS = np.array([0.001, 0.005, 0.025, 0.06, 0.12, 0.25, 0.37, 0.5])
_INTERCEPT_LEVELS = np.concatenate([_INTERCEPT_LEVELS, 1 - _INTERCEPT_LEVELS[-2::-1]])

_HERMITE_NODES = np.array([-np.sqrt(3), 0, np.sqrt(3)])
_HERMITE_WEIGHTS = np.array([1, 4, 1]) / 6


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Keep Python's collector from walking all earlier results while thousands more are made."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@one_blas_thread()
@_collector_paused()
def estimate(
    tables: Sequence[Table],
    requests: Sequence[Request],
    *,
    prior: str | None,
    interaction_sd: float | None,
    pairs: Pairs,
    network: NetworkSource,
) -> list[Result]:
    """Estimate tables that have the same number of lists."""
    level = requests[0].level
    if level > WIDEST_INTERVAL:
        raise InputError(
            f"nbe gives intervals up to --level {WIDEST_INTERVAL}. For more, use --method auto."
        )
    found = require_network(network, len(tables[0].lists), "nbe")
    analysis = found.prepare(list(tables), prior, interaction_sd, pairs)
    outside, problems = found.range_warnings(analysis), analysis.problems
    fit = fit_gaussian(problems)
    inputs = found.inputs(problems, fit)
    scores = found.network.quantiles(inputs)

    levels = np.array([0.5, (1 - level) / 2, (1 + level) / 2])
    coefficients = inputs.anchor.from_marginal_scores(interpolation(levels) @ scores)
    intercepts = inputs.anchor.first_parameter(scores[:, :, 0] @ interpolation(_INTERCEPT_LEVELS).T)
    hidden, total = _population_quantiles(problems, fit.anchor, intercepts, levels)

    # Keeping the cells' parabolas makes the other scale one solve instead of a second fit.
    other = combine(at_other_scale(analysis), fit.sites, whole=False)
    about_overlaps = about_all_overlaps(analysis)
    prior_warnings = about_priors(analysis, fit.anchor, other)
    p_values = deviance_p_value(problems, fit.sites.coefficients).tolist()

    coefficients = np.where(problems.in_model[:, None], coefficients, np.nan)
    coefficients = np.take_along_axis(coefficients, analysis.places[:, None], axis=2)
    figures = np.dstack([hidden, total, coefficients])
    seen = np.column_stack([problems.lower.sum(axis=1), problems.upper.sum(axis=1)]).tolist()
    limits = hidden[:, 1:].tolist()

    results: list[Result] = []
    firsts: dict[tuple[str, ...], Result] = {}
    for index, (table, request) in enumerate(zip(tables, requests, strict=True)):
        p_value, gaps = p_values[index], outside[index]
        estimates = Deferred(_estimates, table.lists, figures[index])
        checks = {"passed": False if gaps else None, "fit_p_value": p_value}
        warnings = [*gaps, *about_overlaps[index], *prior_warnings[index], *about_fit(p_value)]
        if (first := firsts.get(table.lists)) is not None:
            result = result_like(
                first, table, request, estimates, checks, warnings, limits[index], seen[index]
            )
        else:
            result = firsts[table.lists] = make_result(
                table,
                request,
                computed_by="nbe",
                estimates=estimates,
                checks=checks,
                warnings=warnings,
                settings=analysis.priors[index].settings(),
            )
        results.append(result)
    return results


def _estimates(lists: tuple[str, ...], figures: Array) -> dict[str, Estimate]:
    """Name the columns of `figures`. A pair that is not in the model has NaN."""
    named = zip(("hidden", "total", *coefficient_names(lists)), figures.T.tolist(), strict=True)
    return {name: Estimate(*values) for name, values in named if not math.isnan(values[0])}


def _population_quantiles(
    problems: Problems, anchor: Anchor, intercepts: Array, levels: Array
) -> tuple[Array, Array]:
    """Return the hidden count and the total (n, levels), from intercepts at `_INTERCEPT_LEVELS`."""
    points = _points(anchor.centre.shape[1])
    spreading, reading = _linear(ndtri(_INTERCEPT_LEVELS), _NORMAL), _linear(_NORMAL, ndtri(levels))
    dtype: Any = np.float32 if problems.lower.max() <= _MAX_COUNT_IN_SINGLE else float
    noise = points[-1].astype(dtype)
    is_interval = problems.lower < problems.upper
    excess = _Excess(problems, anchor, points, dtype) if is_interval.any() else None
    used = np.flatnonzero(reading.any(axis=1))

    def read(counts: Array) -> Array:
        return counts[:, used] @ reading[used]

    hidden, total = np.empty((2, len(intercepts), len(levels)))
    for start in range(0, len(intercepts), _TABLES_AT_ONCE):
        block = slice(start, start + _TABLES_AT_ONCE)
        counts = _poisson(intercepts[block] @ spreading, noise)
        hidden[block] = total[block] = read(np.sort(counts, axis=1))
        if excess and is_interval[block].any():
            counts += excess.at_points(block)
            counts.sort(axis=1)
            total[block] = read(counts)
    return hidden.round(), total.round() + problems.lower.sum(axis=1, keepdims=True)


class _Excess:
    """The people that interval cells hold beyond their lower bounds, at each of the points."""

    def __init__(self, problems: Problems, anchor: Anchor, points: Array, dtype: Any) -> None:
        mean, factor = anchor.moments()
        width = problems.upper - problems.lower
        log_rate = problems.log_rates(mean[:, None])[..., 0]
        loadings = problems.design @ problems.only_in_model(factor)

        # Narrow cells add little, so their sum is taken to be normal: a part that moves with the
        # coefficients, and a part of its own.
        narrow = (width > 0) & (width <= NARROW_WIDTH)
        sd = np.sqrt(np.einsum("ncd,ncd->nc", loadings, loadings)[narrow])
        cells = Intervals(problems.lower[narrow], problems.upper[narrow])
        count, variance = cells.moments((log_rate[narrow] + sd * _HERMITE_NODES[:, None]).T)
        count -= cells.lower[:, None]
        mean, trend = count @ _HERMITE_WEIGHTS, count @ (_HERMITE_WEIGHTS * _HERMITE_NODES)
        own = (variance + count**2) @ _HERMITE_WEIGHTS - mean**2 - trend**2
        slope, table = np.zeros(narrow.shape), narrow.nonzero()[0]
        slope[narrow] = trend / sd
        mean, own, most = (
            np.bincount(table, each, len(narrow))[:, None] for each in (mean, own, width[narrow])
        )
        spread = np.hstack([mean, (slope[:, None] @ loadings)[:, 0], np.sqrt(own.clip(0))])
        self._narrow, self._most = spread.astype(dtype), most.astype(dtype)

        # Wide cells are taken one by one, each with another turn of the same noise.
        wide = self._table, self._cell = np.nonzero(width > NARROW_WIDTH)
        self._wide = np.column_stack([log_rate[wide], loadings[wide]]).astype(dtype)
        self._ends = np.array([problems.lower[wide], width[wide]], dtype)[..., None]
        self._points = np.vstack([np.ones(_POINTS), points[:-1]], dtype=dtype)
        self._turns = np.lib.stride_tricks.sliding_window_view(
            np.tile(self._points[-1], 2), _POINTS
        )

    def at_points(self, tables: slice) -> Array:
        """Return the excess (tables, points)."""
        excess = self._narrow[tables] @ self._points
        excess.clip(0, self._most[tables], out=excess)
        rows = slice(*self._table.searchsorted([tables.start, tables.stop]))
        if (table := self._table[rows] - tables.start).size:
            noise = self._turns[37 * (self._cell[rows] + 1) % _POINTS]
            counts = _poisson(self._wide[rows] @ self._points[:-1], noise)
            counts -= self._ends[0, rows]
            counts.clip(0, self._ends[1, rows], out=counts)
            excess += (np.arange(len(excess))[:, None] == table).astype(counts.dtype) @ counts
        return excess


def _poisson(log_rate: Array, score: Array) -> Array:
    """Return the Poisson quantile at a normal score, by the Cornish-Fisher expansion."""
    root = np.multiply(log_rate, 0.5, dtype=score.dtype)
    np.exp(root.clip(-_MAX_LOG_RATE / 2, _MAX_LOG_RATE / 2, out=root), out=root)
    count = root + score
    count *= root
    count += (score * score - 1) * (1 / 6)
    # The parabola turns upwards again far below its root.
    root *= -3
    count *= (count > 0) & (score > root)
    return np.abs(np.rint(count, out=count), out=count)


@cache
def _points(d: int) -> Array:
    """Return (d + 2, points) normal scores: a Latin hypercube whose axes are uncorrelated."""
    rng = np.random.default_rng(0)
    points = np.vstack([_NORMAL, *(rng.permutation(_NORMAL) for _ in range(d + 1))])
    for _ in range(5):
        whitened = np.linalg.solve(np.linalg.cholesky(points @ points.T), points)
        points = _NORMAL[whitened.argsort(axis=1).argsort(axis=1)]
    return points


def _linear(known: Array, wanted: Array) -> Array:
    """Return the matrix (known, wanted) of linear interpolation."""
    left = np.clip(np.searchsorted(known, wanted) - 1, 0, len(known) - 2)
    share = np.clip((wanted - known[left]) / np.diff(known)[left], 0, 1)
    matrix, columns = np.zeros((len(known), len(wanted))), np.arange(len(wanted))
    matrix[left, columns], matrix[left + 1, columns] = 1 - share, share
    return matrix
