"""The anchor of a table: a Gaussian fitted by expectation propagation, starting at the mode.

The curvature at the mode misjudges a cell that is zero or suppressed, whose likelihood is a wall
rather than a bell. Expectation propagation (Minka 2001) refits each such cell's parabola until
putting the true likelihood back would leave the mean and variance of its log rate unchanged.
"""

from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.loglinear import Problems
from darkfigure.mse.newton import Sites, combine, find_mode
from darkfigure.mse.poisson import NARROW_WIDTH, Intervals, rate_of
from darkfigure.neural.anchor import Anchor

__all__ = ["GaussianFit", "fit_gaussian"]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_POWERS = _WEIGHTS[:, None] * _NODES[:, None] ** np.arange(5)
_REACH = 5.0
_MAX_REACH = 40.0
_BELL_COUNT = 15
_MODE_TOLERANCE = 2.0
# This many cells' nodes fit in the processor's cache.
_CELLS_AT_ONCE = 2048
_TOLERANCE = 0.1
_MAX_SWEEPS = 20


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
    sites, anchor, _ = find_mode(problems, tolerance=_MODE_TOLERANCE)
    skewness, kurtosis = np.zeros((2, *problems.lower.shape))
    rows = np.arange(len(skewness))
    for sweep in range(_MAX_SWEEPS):
        part, old = problems.take(rows), sites.take(rows)
        mean, factor = anchor.take(rows).moments()
        log_rate = part.log_rates(mean[:, None])[..., 0]
        loadings = part.design @ (factor * part.in_model[:, :, None])
        sd = np.sqrt(np.einsum("ncd,ncd->nc", loadings, loadings))
        moved = part.log_rates((mean - old.coefficients)[:, None])[..., 0]
        old = Sites(mean, old.slope - old.precision * moved, old.precision)

        slope, precision, skewness[rows], kurtosis[rows] = _refit(part, old, log_rate, sd)
        change = np.maximum(
            np.abs(slope - old.slope) * sd, np.abs(precision - old.precision) * sd**2 / 2
        )
        # Cells that guard the same wall all react to it at once, so later sweeps are gentler.
        damping = 1 / (1 + (sweep / 8) ** 2)
        new = Sites(
            mean,
            old.slope + damping * (slope - old.slope),
            old.precision + damping * (precision - old.precision),
        )
        for stored, values in zip((*sites, *anchor), (*new, *combine(part, new)), strict=True):
            stored[rows] = values
        rows = rows[change.max(axis=1) > _TOLERANCE]
        if not rows.size:
            break
    return GaussianFit(anchor, sites, skewness, kurtosis)


def _refit(
    problems: Problems, sites: Sites, log_rate: Array, sd: Array
) -> tuple[Array, Array, Array, Array]:
    """Return each cell's new slope and precision at `log_rate`, its skewness and its kurtosis."""
    lower, upper = problems.lower, problems.upper
    slope, precision, skewness, kurtosis = np.zeros((4, *lower.shape))

    # A large count is a bell, and its parabola at the expected rate is as good as matching.
    bell = (lower >= _BELL_COUNT) & (upper - lower <= NARROW_WIDTH)
    spread = np.minimum(sd[bell], 1)
    expected = log_rate[bell, None] + spread[:, None] ** 2 / 2
    intervals, rate = Intervals(lower[bell], upper[bell]), rate_of(expected)
    mean, variance = intervals.moments(expected, intervals.log_probability(expected))
    slope[bell], precision[bell] = (mean - rate)[:, 0], (rate - variance)[:, 0]
    skewness[bell] = -precision[bell] * spread**3

    # Where the likelihood is 1 wherever the log rate may be, the cell says nothing.
    ceiling = np.log(upper + 1) - 7 / np.sqrt(upper + 1)
    flat = (lower == 0) & (log_rate + 4 * sd < ceiling)
    # In order of width, each part holds cells of one kind, and pays for only that kind's formula.
    tables, cells = np.nonzero(~bell & ~flat)
    order = np.argsort(
        np.minimum(upper - lower, NARROW_WIDTH + 1)[tables, cells].astype(np.int8), kind="stable"
    )
    hard = tables[order], cells[order]
    old_slope, old_precision, scale = sites.slope[hard], sites.precision[hard], sd[hard]
    figures = np.array([lower[hard], upper[hard], log_rate[hard], scale, old_slope, old_precision])
    parts = np.array_split(figures, len(scale) // _CELLS_AT_ONCE + 1, axis=1)
    shift, variance, skewness[hard], kurtosis[hard] = np.hstack(
        [_tilted_moments(*part) for part in parts]
    )
    precision[hard] = np.maximum(old_precision + (1 / variance - 1) / scale**2, 0)
    slope[hard] = old_slope + shift * (1 / scale + (precision[hard] - old_precision) * scale)
    return slope, precision, skewness, kurtosis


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
        reach = np.where(upper - lower > NARROW_WIDTH, np.clip(room, _REACH, _MAX_REACH), _REACH)
        softness = 1 / np.sqrt(upper + 1)
        end = (np.log(upper + 1) + np.minimum(_REACH * softness, 2.5) - centre) / sd
        end = np.clip(end, _REACH * np.minimum(softness / sd, 1), reach)
        softness = 1 / np.sqrt(lower)
        start = (np.log(lower) - _REACH * softness * (1 + softness) - centre) / sd
        start = np.clip(start, -reach, -_REACH * np.minimum(softness / sd, 1))
    middle, half = (start + end) / 2, (end - start) / 2
    nodes = (middle + half * _NODES[:, None]).T

    log_weight = Intervals(lower, upper).log_probability(centre[:, None] + sd[:, None] * nodes)
    log_weight -= nodes * ((slope * sd)[:, None] + cavity[:, None] / 2 * nodes)
    log_weight -= log_weight.max(axis=1, keepdims=True)
    sums = np.exp(np.maximum(log_weight, -60).astype(np.float32)) @ _POWERS
    first, second, third, fourth = (sums[:, 1:] / sums[:, :1]).T

    # A peak that falls between two nodes must not be taken for a narrow one.
    variance = np.maximum(second - first**2, 0.003)
    cubed = third - first * (3 * second - 2 * first**2)
    fourth = fourth - first * (4 * third - first * (6 * second - 3 * first**2))
    return (
        middle + half * first,
        variance * half**2,
        np.clip(cubed / (variance * np.sqrt(variance)), -2, 2),
        np.clip(fourth / variance**2 - 3, -2, 6),
    )
