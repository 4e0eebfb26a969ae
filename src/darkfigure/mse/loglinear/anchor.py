"""A table's anchor, a Gaussian near its posterior, and what a network sees of the table.

Newton steps find the mode first. The log posterior is concave, so the mode is unique and a step
that is halved often enough gains.

The curvature at the mode misjudges a cell that is zero or suppressed, whose likelihood is a wall
rather than a bell. Sweeps of expectation propagation (see `tilting`) then refit the parabolas.

Stored networks depend on every step of both files. A changed one needs a new recipe name.
"""

from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array, reuse_freed_memory
from darkfigure.mse.loglinear.algebra import solve
from darkfigure.mse.loglinear.model import Problems
from darkfigure.mse.loglinear.tilting import Cells, refit
from darkfigure.mse.poisson import rate_of
from darkfigure.neural.anchor import Anchor
from darkfigure.neural.architecture import Inputs

__all__ = [
    "GaussianFit",
    "Sites",
    "anchored_inputs",
    "combine",
    "find_mode",
    "fit_gaussian",
    "marginals",
    "plain_inputs",
    "squared_length",
    "sweep",
]


_MAX_STEPS = 200
_MAX_HALVINGS = 60
_BOLD_STEPS = 5
_MODE_TOLERANCE = 2.0
_TOLERANCE = 0.1
_MAX_SWEEPS = 20

# With more lists, cells on three or more of them enter only through the sums over cells.
_MAX_LISTS_FOR_ALL_CELLS = 6


class Sites(NamedTuple):
    """Each cell's log likelihood as a parabola in its log rate, around given coefficients.

    The coefficients have the shape (n, d); the slope and precision have (n, cells).
    """

    coefficients: Array
    slope: Array
    precision: Array

    def take(self, rows: Array | slice) -> "Sites":
        return Sites(*(array[rows] for array in self))


class Marginals(NamedTuple):
    """The mean (n, d) of Gaussians, within the intercept's bounds, and each log rate's sd."""

    mean: Array
    sd: Array


def combine(problems: Problems, sites: Sites, *, whole: bool = True) -> Anchor:
    """Multiply the prior by the parabolas, which gives a Gaussian.

    Unless it is `whole`, its factor has only the first column. That is all that bounds act on.
    """
    step, factor, _ = solve(problems, *sites, "factor" if whole else "peak")
    return Anchor(sites.coefficients + step, factor, problems.bounds)


def marginals(problems: Problems, sites: Sites) -> Marginals:
    """Return what a sweep needs of that Gaussian."""
    step, first, variances = solve(problems, *sites, "cells")
    mean, first = Anchor(sites.coefficients + step, first, problems.bounds).moments()
    variances += problems.log_rates(first.transpose(0, 2, 1))[..., 0] ** 2
    return Marginals(mean, np.sqrt(variances, out=variances))


def squared_length(problems: Problems, sites: Sites, step: Array) -> Array:
    """Return the square (n,) of each step (n, d), in standard deviations of that Gaussian."""
    moved = problems.log_rates(step[:, None])[..., 0]
    return _row_dot(sites.precision, moved**2) + _row_dot(problems.prior_precision, step**2)


def _row_dot(first: Array, second: Array) -> Array:
    return np.einsum("nc,nc->n", first, second)


def find_mode(problems: Problems) -> Sites:
    """Climb until the next step is short, and return the parabolas there."""
    reuse_freed_memory()
    coefficients = _least_squares_start(problems)
    coefficients[:, 0] = np.clip(coefficients[:, 0], *problems.bounds.T)
    height, slope, precision, mean = _evaluate(problems, coefficients)
    steps, halvings = np.zeros((2, len(height)), dtype=int)
    step, moved, halved = np.empty_like(coefficients), np.arange(len(height)), halvings[:0]
    # A table that must halve its step tries again beside the next steps of the others.
    for turn in range(_MAX_STEPS * _MAX_HALVINGS):
        if moved.size:
            part = problems.take(moved) if turn else problems
            sites = Sites(coefficients[moved], slope[moved], precision[moved])
            sites = _emboldened(sites, mean[moved], steps[moved] < _BOLD_STEPS)
            step[moved] = ahead = _peak(part, sites) - sites.coefficients
            done = squared_length(part, sites, ahead) < _MODE_TOLERANCE**2
            precision[moved[done]] = sites.precision[done]
            moved = moved[~done]
        if not (rows := np.concatenate([moved, halved])).size:
            break
        proposal = coefficients[rows] + step[rows]
        proposal[:, 0] = np.clip(proposal[:, 0], *problems.bounds[rows].T)
        found = _evaluate(problems.take(rows), proposal)
        # With huge, ill-fitted counts the height itself is known only to its last digits.
        gained = found[0] >= height[rows] - 1e-13 * np.abs(height[rows]) - 1e-8
        moved, halved = rows[gained], rows[~gained]
        for stored, new in zip(
            (coefficients, height, slope, precision, mean), (proposal, *found), strict=True
        ):
            stored[moved] = new[gained]
        steps[moved], halvings[moved] = steps[moved] + 1, 0
        step[halved], halvings[halved] = step[halved] / 2, halvings[halved] + 1
        moved, halved = moved[steps[moved] < _MAX_STEPS], halved[halvings[halved] < _MAX_HALVINGS]
    return Sites(coefficients, slope, precision)


def _evaluate(problems: Problems, coefficients: Array) -> tuple[Array, Array, Array, Array]:
    """Return the log posterior, and each cell's slope, precision and expected count."""
    shape, intervals = problems.lower.shape, problems.intervals()
    log_rate = problems.log_rates(coefficients[:, None]).reshape(-1, 1)
    log_probability, mean, variance = intervals.with_moments(log_rate)
    rate = rate_of(log_rate)
    height = log_probability.reshape(shape).sum(1) + problems.log_prior(coefficients[:, None])[:, 0]
    return (
        height,
        (mean - rate).reshape(shape),
        (rate - variance).reshape(shape),
        mean.reshape(shape),
    )


def _emboldened(sites: Sites, mean: Array, is_early: Array) -> Sites:
    """In a table's early steps, aim a badly fitted cell straight at its log count.

    A Newton step lowers a log rate that is far too high by only 1, and overshoots one that is
    far too low.
    """
    gap = np.abs(np.log((np.maximum(mean - sites.slope, 0) + 1) / (mean + 1)))
    secant = np.abs(sites.slope) / np.maximum(gap, 1)
    return sites._replace(
        precision=np.where((gap > 1) & is_early[:, None], secant, sites.precision)
    )


def _peak(problems: Problems, sites: Sites) -> Array:
    """Return the Gaussian's highest point within the intercept's bounds."""
    gaussian = combine(problems, sites, whole=False)
    low, high = gaussian.standard_bounds()
    shift = np.minimum(np.maximum(low, 0), high)
    return gaussian.centre + gaussian.factor[:, :, 0] * shift


def _least_squares_start(problems: Problems) -> Array:
    """Fit the log counts, each weighted by what its interval says about its log rate."""
    low, high = np.log(problems.lower + 0.25), np.log(problems.upper + 0.25)
    target = np.where(np.isfinite(high), (low + high) / 2, low)
    variance = 1 / (problems.lower + 0.05) + (high - low) ** 2 / 12
    precision = np.where((problems.lower > 0) & np.isinf(high), 0.1, 1 / variance)
    origin = np.zeros_like(problems.prior_mean)
    return _peak(problems, Sites(origin, precision * target, precision))


class GaussianFit(NamedTuple):
    """The anchors of n tables, with what they miss in each cell.

    Attributes
    ----------
    anchor
        The Gaussians.
    sites
        The parabolas that stand for the cells.
    skewness, kurtosis : (n, cells)
        Of each log rate, when that one cell has its true likelihood. The kurtosis is the excess.
    """

    anchor: Anchor
    sites: Sites
    skewness: Array
    kurtosis: Array

    def take(self, rows: Array | slice) -> "GaussianFit":
        """Return the fits of some of the tables."""
        parts = self.anchor.take(rows), self.sites.take(rows)
        return GaussianFit(*parts, self.skewness[rows], self.kurtosis[rows])


def fit_gaussian(problems: Problems) -> GaussianFit:
    """Fit each table's anchor. Each stops on its own, so it does not depend on the others."""
    sites = find_mode(problems)
    found = (*map(np.empty_like, sites), *np.empty((2, *problems.lower.shape)))
    # In the loop, the sites are those of the unfinished rows.
    rows, part = np.arange(len(problems.lower)), problems
    for done in range(_MAX_SWEEPS):
        # Cells that guard the same wall all react to it at once, so later sweeps are gentler.
        damping = 1 / (1 + (done / 8) ** 2)
        sites, skewness, kurtosis, change = sweep(part, sites, marginals(part, sites), damping)
        going = (np.count_nonzero(change > _TOLERANCE, axis=1) > 0) & (done < _MAX_SWEEPS - 1)
        if going.all():
            continue
        ending = np.flatnonzero(~going)
        for stored, values in zip(found, (*sites, skewness, kurtosis), strict=True):
            stored[rows[ending]] = values[ending]
        if not going.any():
            break
        rows, part, sites = rows[going], part.take(going), sites.take(going)
    sites = Sites(*found[:3])
    return GaussianFit(combine(problems, sites), sites, *found[3:])


def sweep(
    problems: Problems, sites: Sites, gaussian: Marginals, damping: float
) -> tuple[Sites, Array, Array, Array]:
    """Refit every cell's parabola once.

    Also returns the cells' skewness and kurtosis, and how far each parabola would move undamped.
    """
    mean, sd = gaussian
    log_rate = problems.log_rates(mean[:, None])[..., 0]
    moved = problems.log_rates((mean - sites.coefficients)[:, None])[..., 0]
    old_slope = sites.slope - sites.precision * moved
    cells = Cells(problems.lower, problems.upper, log_rate, sd, old_slope, sites.precision)

    slope, precision, skewness, kurtosis = refit(cells)
    slope -= old_slope
    precision -= sites.precision
    change = np.maximum(np.abs(slope) * sd, np.abs(precision) * sd**2 / 2)
    sites = Sites(mean, old_slope + damping * slope, sites.precision + damping * precision)
    return sites, skewness, kurtosis, change


def plain_inputs(problems: Problems) -> Inputs:
    """Return ``log(1 + count)`` and the censoring mask. The anchor is only the prior's scale."""
    censored = problems.lower < problems.upper
    features = np.hstack([np.where(censored, 0, np.log1p(problems.lower)), censored])
    centre, scale = problems.prior_mean.copy(), np.where(problems.in_model, problems.prior_sd, 1)
    centre[:, 0], scale[:, 0] = problems.bounds.mean(axis=1), np.ptp(problems.bounds, axis=1) / 2
    factor = scale[:, :, None] * np.eye(scale.shape[1])
    return Inputs(features, Anchor(centre, factor, problems.bounds))


def anchored_inputs(problems: Problems, fit: GaussianFit) -> Inputs:
    """Return the counts, the anchor, and the skewness and kurtosis that the anchor misses.

    To first order, a direction's third cumulant is the sum of the cells' own, each times the cube
    of its correlation with that direction; the fourth goes likewise (Opper, Paquet and Winther
    2013). These sums are most of what the network has to add to the anchor.
    """
    mean, factor = fit.anchor.moments()
    design, in_model = problems.design.astype(np.float32), problems.in_model
    factor = factor.astype(np.float32)
    sd = np.sqrt(np.einsum("nde,nde->nd", factor, factor))
    loadings = design @ problems.only_in_model(factor)
    cell_sd = np.sqrt(np.einsum("ncd,ncd->nc", loadings, loadings))
    with_scores = np.divide(loadings, cell_sd[:, :, None], out=loadings)
    with_coefficients = with_scores @ np.divide(factor.transpose(0, 2, 1), sd[:, None], order="C")

    shown: Array | slice = slice(None)
    if problems.n_lists > _MAX_LISTS_FOR_ALL_CELLS:
        shown = np.flatnonzero(design[:, 1 : 1 + problems.n_lists].sum(axis=1) <= 2)
    log_rate = problems.log_rates(mean[:, None])[..., 0]
    of_cells = [
        np.log1p(problems.lower.astype(np.float32)),
        np.log1p(np.minimum(problems.upper - problems.lower, 1e4).astype(np.float32)),
        np.arcsinh(log_rate.astype(np.float32) / 4),
        np.log(cell_sd + 0.1),
        with_scores[:, :, 0],
        fit.skewness,
    ]
    of_coefficients = [
        np.arcsinh(mean / 4),
        np.log(np.diagonal(factor, axis1=1, axis2=2) + 0.05),
        # The prior's sd enters as the share of it that the data leave: 1 for a pair left out.
        (sd * np.sqrt(problems.prior_precision))[:, 1:],
        in_model[:, 1 + problems.n_lists :],
        *_cumulants(fit, with_scores),
        *_cumulants(fit, with_coefficients),
    ]
    low, high = fit.anchor.standard_bounds()
    of_bounds = [
        np.clip(low, -4, 4),
        np.clip(high, -4, 4),
        factor[:, 0, :1] / fit.anchor.factor[:, 0, :1],
    ]
    columns = [values[:, shown] for values in of_cells] + of_coefficients + of_bounds
    return Inputs(np.concatenate(columns, axis=1, dtype=np.float32), fit.anchor)


def _cumulants(fit: GaussianFit, correlations: Array) -> tuple[Array, Array]:
    powers = correlations * correlations
    powers *= correlations
    third = fit.skewness.astype(np.float32)[:, None] @ powers
    powers *= correlations
    fourth = fit.kurtosis.astype(np.float32)[:, None] @ powers
    return third[:, 0], fourth[:, 0]
