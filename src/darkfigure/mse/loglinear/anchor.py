"""A table's anchor, a Gaussian near its posterior, and what a network sees of the table.

Newton steps find the mode first. The log posterior is concave, so the mode is unique and a step
that is halved often enough gains.

The curvature at the mode misjudges a cell that is zero or suppressed, whose likelihood is a wall
rather than a bell. Expectation propagation (Minka 2001) refits each such cell's parabola until
putting the true likelihood back would leave the mean and variance of its log rate unchanged.

Stored networks depend on every step of this file. A changed one needs a new recipe name.
"""

from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array, reuse_freed_memory
from darkfigure.mse.loglinear.algebra import cell_sds, information, inverse_factor, invert_lower
from darkfigure.mse.loglinear.model import Problems
from darkfigure.mse.poisson import NARROW_WIDTH, Intervals, rate_of
from darkfigure.neural.anchor import Anchor
from darkfigure.neural.architecture import Inputs

__all__ = [
    "GaussianFit",
    "anchored_inputs",
    "combine",
    "fit_gaussian",
    "invert_lower",
    "plain_inputs",
    "sweep",
]


_MAX_STEPS = 200
_MAX_HALVINGS = 60
_BOLD_STEPS = 5
# Past this ratio of largest weight to smallest prior precision, the normal equations lose the
# prior to rounding, and QR is used instead.
_MAX_CONDITION = 1e10

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_POWERS = _WEIGHTS[:, None] * _NODES[:, None] ** np.arange(5)
_LINE, _PARABOLA = (_NODES[:, None] ** np.array(powers) for powers in ((0, 1), (1, 2)))
_REACH = 5.0
_MAX_REACH = 40.0
_BELL_COUNT = 15
_MODE_TOLERANCE = 2.0
# This many cells' nodes fit in the processor's cache.
_CELLS_AT_ONCE = 3072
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


class Mode(NamedTuple):
    """The parabolas at the mode, their Gaussian, and whether each table's search converged."""

    sites: Sites
    gaussian: Anchor
    converged: Array


def combine(problems: Problems, sites: Sites) -> Anchor:
    """Multiply the prior by the parabolas, which gives a Gaussian."""
    factor = _covariance_factor(problems, sites.precision)
    gradient = sites.slope @ problems.design * problems.in_model
    gradient -= problems.prior_precision * (sites.coefficients - problems.prior_mean)
    step = factor @ (gradient[:, None] @ factor).transpose(0, 2, 1)
    return Anchor(sites.coefficients + step[..., 0], factor, problems.bounds)


def _find_mode(problems: Problems, *, tolerance: float, start: Array | None = None) -> Mode:
    """Climb until the next step is shorter than `tolerance` standard deviations.

    Each table stops on its own, so its answer does not depend on the others.
    """
    coefficients = _least_squares_start(problems) if start is None else start.copy()
    coefficients[:, 0] = np.clip(coefficients[:, 0], *problems.bounds.T)
    height, slope, precision, mean = _evaluate(problems, coefficients)
    converged = np.zeros(len(height), dtype=bool)
    rows, (n, d) = np.arange(len(height)), coefficients.shape
    gaussian = Anchor(np.empty((n, d)), np.empty((n, d, d)), problems.bounds)
    for iteration in range(_MAX_STEPS):
        part = problems.take(rows)
        sites = Sites(coefficients[rows], slope[rows], precision[rows])
        if iteration < _BOLD_STEPS and start is None:
            sites = _emboldened(sites, mean[rows])
        local = combine(part, sites)
        gaussian.centre[rows], gaussian.factor[rows] = local.centre, local.factor
        step = _peak(local) - sites.coefficients
        moved = part.log_rates(step[:, None])[..., 0]
        length = (sites.precision * moved**2).sum(1) + (part.prior_precision * step**2).sum(1)
        # With huge, ill-fitted counts the height itself is known only to its last digits.
        noise = 1e-13 * np.abs(height[rows])
        done = length < tolerance**2
        precision[rows[done]] = sites.precision[done]
        converged[rows[done]] = True
        rows, step, noise = rows[~done], step[~done], noise[~done]

        trying = np.arange(len(rows))
        for _ in range(_MAX_HALVINGS):
            if not trying.size:
                break
            tried = rows[trying]
            proposal = coefficients[tried] + step[trying]
            proposal[:, 0] = np.clip(proposal[:, 0], *problems.bounds[tried].T)
            found = _evaluate(problems.take(tried), proposal)
            gained = found[0] >= height[tried] - noise[trying] - 1e-8
            for stored, new in zip(
                (coefficients, height, slope, precision, mean), (proposal, *found), strict=True
            ):
                stored[tried[gained]] = new[gained]
            trying = trying[~gained]
            step[trying] /= 2
        if trying.size:
            rows = np.delete(rows, trying)
        if not rows.size:
            break
    return Mode(Sites(coefficients, slope, precision), gaussian, converged)


def _evaluate(problems: Problems, coefficients: Array) -> tuple[Array, Array, Array, Array]:
    """Return the log posterior, and each cell's slope, precision and expected count."""
    shape, intervals = problems.lower.shape, problems.intervals()
    log_rate = problems.log_rates(coefficients[:, None]).reshape(-1, 1)
    log_probability = intervals.log_probability(log_rate)
    mean, variance = intervals.moments(log_rate, log_probability)
    rate = rate_of(log_rate)
    height = log_probability.reshape(shape).sum(1) + problems.log_prior(coefficients[:, None])[:, 0]
    return (
        height,
        (mean - rate).reshape(shape),
        (rate - variance).reshape(shape),
        mean.reshape(shape),
    )


def _emboldened(sites: Sites, mean: Array) -> Sites:
    """Aim a badly fitted cell straight at its log count.

    A Newton step lowers a log rate that is far too high by only 1, and overshoots one that is
    far too low.
    """
    gap = np.abs(np.log((np.maximum(mean - sites.slope, 0) + 1) / (mean + 1)))
    secant = np.abs(sites.slope) / np.maximum(gap, 1)
    return sites._replace(precision=np.where(gap > 1, secant, sites.precision))


def _peak(gaussian: Anchor) -> Array:
    """Return the Gaussian's highest point within the intercept's bounds."""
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
    return _peak(combine(problems, Sites(origin, precision * target, precision)))


def _covariance_factor(problems: Problems, weights: Array) -> Array:
    """Return the lower Cholesky factor of the inverse of ``X' W X + prior precision``."""
    in_model, prior_precision = problems.in_model, problems.prior_precision
    least, d = prior_precision[:, 1:].min(axis=1), in_model.shape[1]
    # If no cell says anything, the intercept would have no precision at all.
    prior_precision[:, 0] = np.minimum(least, 1e-4)
    stiff = []
    if weights.max() > _MAX_CONDITION * least.min():
        stiff = np.flatnonzero(weights.max(axis=1) > _MAX_CONDITION * least).tolist()

    matrices = information(weights)
    if stiff:
        matrices[..., stiff] = 0
    if not in_model.all():
        matrices *= in_model.T[:, None] & in_model.T
    matrices[np.arange(d), np.arange(d)] += prior_precision.T
    factor = inverse_factor(matrices)
    for table in stiff:
        rows = np.sqrt(weights[table])[:, None] * problems.design * in_model[table]
        rows = np.vstack(
            [rows[np.argsort(-weights[table])], np.diag(prior_precision[table] ** 0.5)]
        )
        triangle = np.linalg.qr(rows[:, ::-1], mode="r")
        root = triangle * np.sign(np.diag(triangle))[:, None]
        factor[table] = invert_lower(root[None, ::-1, ::-1])[0]
    return factor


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

    def arrays(self) -> tuple[Array, ...]:
        return *self.anchor, *self.sites, self.skewness, self.kurtosis


def fit_gaussian(problems: Problems) -> GaussianFit:
    """Fit each table's anchor. Each stops on its own, so it does not depend on the others."""
    reuse_freed_memory()
    sites, anchor, _ = _find_mode(problems, tolerance=_MODE_TOLERANCE)
    fit = GaussianFit(anchor, sites, *np.zeros((2, *problems.lower.shape)))
    # From here on, the problems, anchor and sites are those of the unfinished rows.
    rows = np.arange(len(problems.lower))
    for done in range(_MAX_SWEEPS):
        # Cells that guard the same wall all react to it at once, so later sweeps are gentler.
        new, change = sweep(problems, anchor, sites, 1 / (1 + (done / 8) ** 2))
        anchor, sites = new.anchor, new.sites
        going = (change > _TOLERANCE) & (done < _MAX_SWEEPS - 1)
        if going.all():
            continue
        for stored, values in zip(fit.arrays(), new.arrays(), strict=True):
            stored[rows[~going]] = values[~going]
        if not going.any():
            break
        rows, problems = rows[going], problems.take(going)
        anchor, sites = anchor.take(going), sites.take(going)
    return fit


def sweep(
    problems: Problems, anchor: Anchor, sites: Sites, damping: float
) -> tuple[GaussianFit, Array]:
    """Refit every cell's parabola once. Also return each table's largest change before damping."""
    mean, factor = anchor.moments()
    log_rate = problems.log_rates(mean[:, None])[..., 0]
    sd = cell_sds(problems.only_in_model(factor), problems.n_lists)
    moved = problems.log_rates((mean - sites.coefficients)[:, None])[..., 0]
    old = Sites(mean, sites.slope - sites.precision * moved, sites.precision)

    slope, precision, skewness, kurtosis = _refit(problems, old, log_rate, sd)
    slope -= old.slope
    precision -= old.precision
    change = np.maximum(np.abs(slope) * sd, np.abs(precision) * sd**2 / 2)
    sites = Sites(mean, old.slope + damping * slope, old.precision + damping * precision)
    return GaussianFit(combine(problems, sites), sites, skewness, kurtosis), change.max(axis=1)


def _refit(problems: Problems, sites: Sites, log_rate: Array, sd: Array) -> Array:
    """Return each cell's new slope and precision at `log_rate`, its skewness and its kurtosis."""
    lower, upper, shape = problems.lower.ravel(), problems.upper.ravel(), log_rate.shape
    log_rate, sd, width = log_rate.ravel(), sd.ravel(), upper - lower
    found = np.zeros((4, len(lower)))
    slope, precision, skewness, kurtosis = found

    # A large count is a bell, and its parabola at the expected rate is as good as matching.
    is_bell = (lower >= _BELL_COUNT) & (width <= NARROW_WIDTH)
    bell = is_bell.nonzero()[0]
    spread = np.minimum(sd[bell], 1)
    expected = (log_rate[bell] + spread**2 / 2)[:, None]
    rate, (mean, variance) = (
        rate_of(expected),
        Intervals(lower[bell], upper[bell]).moments(expected),
    )
    slope[bell], precision[bell] = (mean - rate)[:, 0], (rate - variance)[:, 0]
    skewness[bell] = -precision[bell] * spread * spread * spread

    # Where the likelihood is 1 wherever the log rate may be, the cell says nothing.
    ceiling = np.log(upper + 1) - 7 / np.sqrt(upper + 1)
    flat = (lower == 0) & (log_rate + 4 * sd < ceiling)
    # In order of width, each part holds cells of one kind, and pays for only that kind's formula.
    cells = (~(is_bell | flat)).nonzero()[0]
    cells = cells[np.minimum(width[cells], NARROW_WIDTH + 1).astype(np.int8).argsort(kind="stable")]
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        hard = cells[start : start + _CELLS_AT_ONCE]
        old_slope, old_precision, scale = (
            sites.slope.take(hard),
            sites.precision.take(hard),
            sd[hard],
        )
        shift, variance, skewness[hard], kurtosis[hard] = _tilted_moments(
            lower[hard], upper[hard], log_rate[hard], scale, old_slope, old_precision
        )
        precision[hard] = new = np.maximum(old_precision + (1 / variance - 1) / scale**2, 0)
        slope[hard] = old_slope + shift * (1 / scale + (new - old_precision) * scale)
    return found.reshape(4, *shape)


def _tilted_moments(
    lower: Array, upper: Array, centre: Array, sd: Array, slope: Array, precision: Array
) -> tuple[Array, Array, Array, Array]:
    """Swap each parabola for its likelihood, and integrate the log rate in units of `sd`.

    The range ends just behind each wall, where Gauss-Legendre nodes are densest.
    """
    cavity = np.maximum(1 - precision * sd**2, 0)
    with np.errstate(divide="ignore"):
        # A mode at the edge of a wide interval is far sharper than the posterior. Where nothing
        # but the cell's own parabola holds the log rate, the range reaches out to find its spread.
        room = np.minimum(1.5 / np.sqrt(cavity), 2 / np.abs(slope * sd))
        reach = np.where(upper - lower > NARROW_WIDTH, room.clip(_REACH, _MAX_REACH), _REACH)
        softness = 1 / np.sqrt(upper + 1)
        end = (np.log(upper + 1) + np.minimum(_REACH * softness, 2.5) - centre) / sd
        end = end.clip(_REACH * np.minimum(softness / sd, 1), reach)
        softness = 1 / np.sqrt(lower)
        start = (np.log(lower) - _REACH * softness * (1 + softness) - centre) / sd
        start = start.clip(-reach, -_REACH * np.minimum(softness / sd, 1))
    middle, half = (start + end) / 2, (end - start) / 2

    # The log rate is a line in the node, and the log of the cavity's Gaussian a parabola.
    log_rates = (_LINE @ np.array([centre + sd * middle, sd * half])).T
    log_weight = Intervals(lower, upper).log_probability(log_rates).T
    log_weight -= _PARABOLA @ np.array(
        [half * (slope * sd + cavity * middle), cavity * half**2 / 2]
    )
    log_weight -= log_weight.max(axis=0)
    weight = log_weight.clip(-60, 0, out=log_weight).astype(np.float32)
    sums = _POWERS.T @ np.exp(weight, out=weight).astype(float)
    first, second, third, fourth = sums[1:] / sums[0]

    # A peak that falls between two nodes must not be taken for a narrow one.
    variance = np.maximum(second - first**2, 0.003)
    cubed = third - first * (3 * second - 2 * first**2)
    fourth = fourth - first * (4 * third - first * (6 * second - 3 * first**2))
    return (
        middle + half * first,
        variance * half**2,
        (cubed / (variance * np.sqrt(variance))).clip(-2, 2),
        (fourth / variance**2 - 3).clip(-2, 6),
    )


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
    with_scores = loadings / cell_sd[:, :, None]
    with_coefficients = with_scores @ (factor / sd[:, :, None]).transpose(0, 2, 1)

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
    squares = correlations * correlations
    third = fit.skewness.astype(np.float32)[:, None] @ (squares * correlations)
    fourth = fit.kurtosis.astype(np.float32)[:, None] @ (squares * squares)
    return third[:, 0], fourth[:, 0]
