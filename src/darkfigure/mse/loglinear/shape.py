"""The posterior's mean, covariance and skew, more closely than its anchor gives them.

HMC is quick where the density is nearly a standard normal. With many sparse lists the anchor is
short of that in two ways.

Its sweeps stop when no one cell moves much, while hundreds of empty cells together may still move
it by several standard deviations. Here they go on until the Gaussian itself is at rest.

And a pair of lists with few people in common has a wall on one side and only the prior on the
other. To first order, the skewness along a unit vector u of the whitened coefficients is

    sum over cells x of skewness(x) (a(x) . u)^3,

where a(x) is the direction of that cell's log rate (Opper, Paquet and Winther 2013). The axes are
turned towards the cells of single lists and of pairs, so that each wall lies across one of them.
"""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.hamiltonian import Shape
from darkfigure.mse.loglinear.algebra import sets_of_lists
from darkfigure.mse.loglinear.anchor import (
    GaussianFit,
    Sites,
    combine,
    find_mode,
    marginals,
    squared_length,
    sweep,
)
from darkfigure.mse.loglinear.model import Problems

__all__ = ["settled_fits", "skewed_shape"]

_MAX_SWEEPS = 24
# Cells that guard the same wall all react to it at once.
_DAMPING = 0.7
# The centre is at rest once a sweep moves it by this many standard deviations, in all directions.
_AT_REST = 0.25
# A log rate with a larger sd is held by little but the prior.
_LOOSE = 1.0
_NEGLIGIBLE_SKEWNESS = 1e-3
# Draws from sparse tables show about this much more skew than the first order gives.
_HIGHER_ORDERS = 1.2


def settled_fits(problems: Problems) -> list[GaussianFit]:
    """Fit each table's Gaussian, with sweeps that go on until it stops moving."""
    modes, rows = find_mode(problems), (slice(row, row + 1) for row in range(len(problems.lower)))
    return [_settled(problems.take(row), modes.take(row)) for row in rows]


def _settled(problem: Problems, sites: Sites) -> GaussianFit:
    gaussian = marginals(problem, sites)
    # At the mode, each loose and empty cell of many lists repeats the walls of its pairs. Sweeps
    # would take long to undo that, so these cells start with no say.
    is_many = problem.design[:, 1 : 1 + problem.n_lists].sum(axis=1) > 2
    if (repeats := is_many & (problem.lower == 0) & (gaussian.sd > _LOOSE)).any():
        sites = Sites(sites.coefficients, sites.slope * ~repeats, sites.precision * ~repeats)
        gaussian = marginals(problem, sites)
    for _ in range(_MAX_SWEEPS):
        sites, skewness, kurtosis, _ = sweep(problem, sites, gaussian, _DAMPING)
        gaussian = marginals(problem, sites)
        if squared_length(problem, sites, gaussian.mean - sites.coefficients) < _AT_REST**2:
            break
    return GaussianFit(combine(problem, sites), sites, skewness, kurtosis)


def skewed_shape(problem: Problems, fit: GaussianFit) -> Shape:
    """Turn the axes of one table's Gaussian towards its walls, and give the skew along each."""
    (mean,), (factor,) = fit.anchor.moments()
    loading, (of_cells,) = problem.only_in_model(factor[None])[0], fit.skewness

    def directions(cells: Array) -> Array:
        loadings = problem.design[cells] @ loading
        return (loadings / np.linalg.norm(loadings, axis=1, keepdims=True))[:, 1:]

    skewed = np.flatnonzero(np.abs(of_cells) > _NEGLIGIBLE_SKEWNESS)
    sources, amounts = directions(skewed).astype(np.float32), of_cells[skewed]

    def skewness(axes: Array) -> Array:
        correlations = sources @ axes.astype(np.float32)
        return amounts @ (correlations * correlations * correlations)

    # The nearest orthogonal axes, where the more skewed directions give way the least.
    wanted = directions(sets_of_lists(problem.n_lists)[1:] - 1).T
    left, _, right = np.linalg.svd(wanted * (skewness(wanted) ** 2 + _NEGLIGIBLE_SKEWNESS))
    axes = left @ right
    factor[:, 1:] = factor[:, 1:] @ axes
    return Shape(mean, factor, np.concatenate([[0], _HIGHER_ORDERS * skewness(axes)]))
