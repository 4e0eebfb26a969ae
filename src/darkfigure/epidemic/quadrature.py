"""Posteriors of one or two log rates, tabulated at nodes that move to where the mass is.

With two, the inner one has nodes of its own at each node of the outer one. So a thin, curved
ridge, which is what a nearly saturated outbreak gives, costs no more than a round hill.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import exprel

from darkfigure.arrays import Array
from darkfigure.inference.notices import check_failed

__all__ = ["Sample", "sample_one", "sample_two", "spread_levels", "verdict"]

LogDensity: TypeAlias = Callable[[Array], Array]
"""From nodes (rows, n) to the log density at each, up to one constant."""

_NODES = 49
_MOST_ROUNDS = 12
_TAIL = 20.0
_TEMPERING = 4.0
_MOST_IN_A_CELL = 0.1
_GREATEST_ERROR = 0.1


class Sample(NamedTuple):
    """Draws (variables, n), and how far in sds their means move if half the nodes are left out."""

    draws: Array
    error: float


def verdict(error: float) -> dict[str, Any]:
    """Return the checks and warnings of a result, given such an error."""
    passed = bool(error <= _GREATEST_ERROR)
    message = (
        "The posterior could not be integrated accurately, so this answer may be wrong. If a "
        "prior is far from the data, widen it."
    )
    return {
        "checks": {"passed": passed, "quadrature_error": error},
        "warnings": () if passed else (check_failed(message),),
    }


class _Curves(NamedTuple):
    """Log densities (rows, n) at rising nodes (rows, n), joined by straight lines."""

    nodes: Array
    values: Array

    def masses(self) -> Array:
        """Return the mass of each cell, as if each row's highest density were 1."""
        heights = _higher_ends(self.values)
        return np.diff(self.nodes) * np.exp(heights) * exprel(-np.abs(np.diff(self.values)))

    def log_totals(self) -> Array:
        return np.log(self.masses().sum(axis=1)) + self.values.max(axis=1)

    def quantiles(self, rows: Array, levels: Array) -> Array:
        """Return, for each level, the quantile of the row that goes with it."""
        masses = self.masses()
        shares = masses / masses.sum(axis=1, keepdims=True)
        below = shares.cumsum(axis=1) - shares
        # Adding the row's number lays the rows end to end, for a single search.
        starts = (np.minimum(below, 1) + np.arange(len(below))[:, None]).ravel()
        cells = np.searchsorted(starts, rows + levels, side="right") - 1 - rows * below.shape[1]
        part = np.clip((levels - below[rows, cells]) / (shares[rows, cells] + 1e-300), 0, 1 - 1e-15)
        rise = np.clip(np.diff(self.values)[rows, cells], -500, 500)
        rise[np.abs(rise) < 1e-9] = 1e-9
        along = np.log1p(part * np.expm1(rise)) / rise
        return self.nodes[rows, cells] + along * np.diff(self.nodes)[rows, cells]

    def halved(self) -> "_Curves":
        return _Curves(self.nodes[:, ::2], self.values[:, ::2])


def spread_levels(rng: np.random.Generator, n: int) -> Array:
    """Return uniform draws, one in each nth of the range, so that quantiles have little noise."""
    return (rng.permutation(n) + rng.random(n)) / n


def sample_one(
    log_density: LogDensity, bounds: tuple[float, float], rng: np.random.Generator, n: int
) -> Sample:
    """Draw one variable, whose density has a single peak within the bounds."""
    curve, rows = _tabulated(log_density, bounds, 1, 4 * _NODES + 1), np.zeros(n, int)
    levels = spread_levels(rng, n)
    return _compared(*(each.quantiles(rows, levels)[None] for each in (curve, curve.halved())))


def sample_two(
    given_outer: Callable[[Array], LogDensity],
    outer_bounds: tuple[float, float],
    inner_bounds: tuple[float, float],
    rng: np.random.Generator,
    n: int,
) -> Sample:
    """Draw the outer variable and the inner one.

    `given_outer` takes values (rows,) of the outer one, does the costly work that depends on it
    alone, and returns the joint log density as a function of the inner one.
    """
    tried: list[_Curves] = []

    def marginal(nodes: Array) -> Array:
        tried.append(_tabulated(given_outer(nodes[0]), inner_bounds, nodes.shape[1], _NODES))
        return tried[-1].log_totals()[None]

    outer, inner = _tabulated(marginal, outer_bounds, 1, _NODES), tried[-1]
    levels = spread_levels(rng, n), spread_levels(rng, n)
    fewer = _Curves(inner.nodes[::2], inner.values[::2]).halved()
    rough = _Curves(outer.nodes[:, ::2], fewer.log_totals()[None])
    return _compared(_pairs(outer, inner, *levels), _pairs(rough, fewer, *levels))


def _pairs(outer: _Curves, inner: _Curves, levels: Array, inner_levels: Array) -> Array:
    first = outer.quantiles(np.zeros(len(levels), int), levels)
    place = np.interp(first, outer.nodes[0], np.arange(outer.nodes.shape[1]))
    rows = np.minimum(place.astype(int), len(inner.nodes) - 2)
    # Averaging two rows' quantiles, and not their densities, follows a ridge between them.
    before, after = (inner.quantiles(rows + step, inner_levels) for step in (0, 1))
    return np.array([first, before + (place - rows) * (after - before)])


def _compared(draws: Array, rough: Array) -> Sample:
    fine, coarse = np.exp(draws), np.exp(rough)
    return Sample(draws, float((np.abs((fine - coarse).mean(axis=1)) / fine.std(axis=1)).max()))


def _tabulated(log_density: LogDensity, bounds: tuple[float, float], rows: int, n: int) -> _Curves:
    """Move the nodes of each row until no cell can hide much of its mass."""
    nodes = np.tile(np.linspace(*bounds, n), (rows, 1))
    for done in range(_MOST_ROUNDS):
        curves = _Curves(nodes, log_density(nodes))
        most = np.diff(nodes) * np.exp(_higher_ends(curves.values))
        is_coarse = most.max(axis=1) > _MOST_IN_A_CELL * _NODES / n * most.sum(axis=1)
        totals = curves.log_totals()
        if done and not (is_coarse & (totals > totals.max() - 50 * _TAIL)).any():
            break
        nodes = _moved(curves)
    return curves


def _moved(curves: _Curves) -> Array:
    """Place nodes at even shares of a flattened density, which gives the tails their due."""
    nodes, values = curves
    weights = np.zeros_like(nodes[:, 1:])
    # A rate's variance lies far to the right of its log's mass if the prior is vague.
    for each in (values, values + 2 * nodes):
        heights = _higher_ends(each)
        flattened = np.diff(nodes) * np.exp(heights / _TEMPERING) * (heights > -_TAIL)
        weights += flattened / flattened.sum(axis=1, keepdims=True)
    moved, shares = np.empty_like(nodes), np.linspace(0, 2, nodes.shape[1])
    for row, weight in enumerate(weights):
        first, last = np.flatnonzero(weight)[[0, -1]]
        below = np.append(0, weight[first : last + 1].cumsum())
        moved[row] = np.interp(shares, below, nodes[row, first : last + 2])
    # A peak narrower than the arithmetic would otherwise leave cells of no width.
    return moved + 1e-12 * np.arange(nodes.shape[1])


def _higher_ends(values: Array) -> Array:
    return np.maximum(values[:, 1:], values[:, :-1]) - values.max(axis=1, keepdims=True)
