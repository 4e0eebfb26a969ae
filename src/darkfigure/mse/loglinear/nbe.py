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
from darkfigure.mse.loglinear.priors import Pairs, Prior
from darkfigure.mse.loglinear.warnings import (
    about_all_overlaps,
    about_priors,
    at_other_scale,
    deviance_p_value,
)
from darkfigure.mse.poisson import NARROW_WIDTH, Intervals, rate_of
from darkfigure.mse.results import (
    Request,
    about_fit,
    assumptions_under,
    coefficient_names,
    make_result,
)
from darkfigure.mse.table import Table
from darkfigure.neural.anchor import Anchor
from darkfigure.neural.heads.quantiles import WIDEST_INTERVAL, interpolation

__all__ = ["estimate"]


_POINTS = 256
# So many tables' points stay in the processor's cache.
_TABLES_AT_ONCE = 256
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
    blocks = [
        slice(start, start + _TABLES_AT_ONCE) for start in range(0, len(tables), _TABLES_AT_ONCE)
    ]
    hidden, total = np.hstack(
        [
            _population_quantiles(problems.take(b), fit.anchor.take(b), intercepts[b], levels)
            for b in blocks
        ]
    )

    # Keeping the cells' parabolas makes the other scale one solve instead of a second fit.
    other = combine(at_other_scale(analysis), fit.sites)
    about_overlaps = about_all_overlaps(analysis)
    prior_warnings = about_priors(analysis, fit.anchor, other)
    p_values = deviance_p_value(problems, fit.sites.coefficients).tolist()

    coefficients = np.where(problems.in_model[:, None], coefficients, np.nan)
    coefficients = np.take_along_axis(coefficients, analysis.places[:, None], axis=2)
    figures = np.dstack([hidden, total, coefficients])
    seen = np.column_stack([problems.lower.sum(axis=1), problems.upper.sum(axis=1)]).tolist()
    return [
        make_result(
            table,
            requests[index],
            computed_by="nbe",
            hidden=Estimate(*figures[index, :, 0].tolist()),
            seen=seen[index],
            estimates=Deferred(_estimates, coefficient_names(table.lists), figures[index]),
            checks={
                "passed": False if outside[index] else None,
                "fit_p_value": p_values[index],
            },
            warnings=[
                *outside[index],
                *about_overlaps[index],
                *prior_warnings[index],
                *about_fit(p_values[index]),
            ],
            settings=Deferred(Prior.settings, chosen),
            assumes=assumptions_under(requests[index].method, chosen, len(table.lists)),
        )
        for index, (table, chosen) in enumerate(zip(tables, analysis.priors, strict=True))
    ]


def _estimates(names: tuple[str, ...], figures: Array) -> dict[str, Estimate]:
    """Name the columns of `figures`. A pair that is not in the model has NaN."""
    named = zip(("hidden", "total", *names), figures.T.tolist(), strict=True)
    return {name: Estimate(*values) for name, values in named if not math.isnan(values[0])}


def _population_quantiles(
    problems: Problems, anchor: Anchor, intercepts: Array, levels: Array
) -> tuple[Array, Array]:
    """Return the hidden count and the total (n, levels), from intercepts at `_INTERCEPT_LEVELS`."""
    points = _points(anchor.centre.shape[1])
    intercept = intercepts @ _linear(ndtri(_INTERCEPT_LEVELS), _NORMAL)
    hidden = _poisson(intercept, points[-1])
    reading = _linear(_NORMAL, ndtri(levels))
    hidden_quantiles = np.round(np.sort(hidden, axis=1) @ reading)
    total_quantiles = hidden_quantiles + problems.lower.sum(axis=1, keepdims=True)
    if (rows := np.flatnonzero((problems.lower < problems.upper).any(axis=1))).size:
        seen = _seen(problems.take(rows), anchor.take(rows), points)
        total_quantiles[rows] = np.round(np.sort(hidden[rows] + seen, axis=1) @ reading)
    return hidden_quantiles, total_quantiles


def _seen(problems: Problems, anchor: Anchor, points: Array) -> Array:
    """Return the number of people seen (n, points), with the interval cells filled in."""
    mean, factor = anchor.moments()
    log_rate = problems.log_rates(mean[:, None])[..., 0]
    loadings = problems.design @ problems.only_in_model(factor)
    scores, lower, width = points[: mean.shape[1]], problems.lower, problems.upper - problems.lower

    # Narrow cells add little, so their sum is taken to be normal: a part that moves with the
    # coefficients, and a part of its own.
    narrow = (width > 0) & (width <= NARROW_WIDTH)
    sd = np.sqrt(np.einsum("ncd,ncd->nc", loadings, loadings)[narrow])
    cells, nodes = (
        Intervals(lower[narrow], problems.upper[narrow]),
        log_rate[narrow, None] + sd[:, None] * _HERMITE_NODES,
    )
    count, variance = cells.moments(nodes)
    count -= cells.lower[:, None]
    excess, slope, own = np.zeros((3, *lower.shape))
    excess[narrow], trend = count @ _HERMITE_WEIGHTS, count @ (_HERMITE_WEIGHTS * _HERMITE_NODES)
    slope[narrow] = trend / sd
    own[narrow] = (variance + count**2) @ _HERMITE_WEIGHTS - excess[narrow] ** 2 - trend**2
    seen = excess.sum(axis=1, keepdims=True) + (slope[:, None] @ loadings)[:, 0] @ scores
    seen += np.sqrt(np.maximum(own.sum(axis=1, keepdims=True), 0)) * points[-2]
    seen = np.clip(seen, 0, np.where(narrow, width, 0).sum(axis=1, keepdims=True))

    table, cell = np.nonzero(width > NARROW_WIDTH)
    turns = np.lib.stride_tricks.sliding_window_view(np.tile(points[-2], 2), _POINTS)
    noise = turns[37 * (cell + 1) % _POINTS]
    counts = _poisson(log_rate[table, cell, None] + loadings[table, cell] @ scores, noise)
    counts = np.clip(counts - lower[table, cell, None], 0, width[table, cell, None])
    if table.size:
        firsts = np.flatnonzero(np.diff(table, prepend=-1))
        seen[table[firsts]] += np.add.reduceat(counts, firsts)
    return seen + lower.sum(axis=1, keepdims=True)


def _poisson(log_rate: Array, score: Array) -> Array:
    """Return the Poisson quantile at a normal score, by the Cornish-Fisher expansion."""
    root = rate_of(log_rate / 2)
    count = root + score
    count *= root
    count += (score**2 - 1) / 6
    count *= (count > 0) & (score > -3 * root)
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
