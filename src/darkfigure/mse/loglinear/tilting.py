"""One step of expectation propagation (Minka 2001), for many cells at once.

A Gaussian stands for the posterior, and in it a parabola for each cell's log likelihood. Taking a
cell's parabola out leaves its cavity, and putting its true likelihood in gives its tilted
distribution. The new parabola is the one that would give the log rate that mean and variance.

Stored networks depend on every step of this file. A changed one needs a new recipe name.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincc

from darkfigure.arrays import Array
from darkfigure.mse.poisson import NARROW_WIDTH, Intervals, log_series, rate_of, series_coefficients

__all__ = ["Cells", "refit"]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_POWERS = (_WEIGHTS[:, None] * _NODES[:, None] ** np.arange(5)).T
_LINE, _PARABOLA = (_NODES[:, None] ** np.array(powers) for powers in ((0, 1), (1, 2)))
_REACH = 5.0
_MAX_REACH = 40.0
_BELL_COUNT = 15

# Fewer cells than this are not worth sorting by kind, and more do not stay in the cache.
_LEAST_TO_SORT, _CELLS_AT_ONCE = 256, 4096
# Near a count up to this, no chance underflows.
_MAX_SMALL = 128
# In the order of widths, the narrow cells are followed by these two kinds.
_FROM_ZERO, _ANY = NARROW_WIDTH + 1, NARROW_WIDTH + 2
# A lower log rate changes no chance, and would make subnormal numbers, which are slow.
_LEAST_LOG_RATE = -30


class Cells(NamedTuple):
    """Cells' bounds, the mean and sd of their log rates, and their parabolas at that mean."""

    lower: Array
    upper: Array
    centre: Array
    sd: Array
    slope: Array
    precision: Array

    def take(self, places: Array, dtype: Any = float) -> "Cells":
        return Cells(*(array.take(places).astype(dtype, copy=False) for array in self))


LogLikelihood = Callable[[Cells, Array, Array], Array]
"""Gives the log likelihood (nodes, cells) at log rates ``start + step * node``, plus a constant."""


def refit(cells: Cells) -> Array:
    """Return each cell's new slope and precision, and its tilted skewness and excess kurtosis."""
    lower, upper, centre, sd = (array.ravel() for array in cells[:4])
    found = np.zeros((4, len(lower)))
    slope, precision, skewness, kurtosis = found

    # A large count is a bell, and its parabola at the expected rate is as good as matching.
    is_bell = (lower >= _BELL_COUNT) & (upper - lower <= NARROW_WIDTH)
    bell = is_bell.nonzero()[0]
    spread = np.minimum(sd[bell], 1)
    expected = (centre[bell] + spread**2 / 2)[:, None]
    rate = rate_of(expected)
    mean, variance = Intervals(lower[bell], upper[bell]).moments(expected)
    slope[bell], precision[bell] = (mean - rate)[:, 0], (rate - variance)[:, 0]
    skewness[bell] = -precision[bell] * spread * spread * spread

    # Where the likelihood is 1 wherever the log rate may be, the cell says nothing.
    above_wall = centre - np.log(upper + 1)
    is_flat = (lower == 0) & (above_wall + 4 * sd < -7 / np.sqrt(upper + 1))
    others = (~(is_bell | is_flat)).nonzero()[0]
    for places, log_likelihood, dtype in _by_kind(others, lower, upper, above_wall):
        part = cells.take(places, dtype)
        shift, variance, skewness[places], kurtosis[places] = _tilted_moments(part, log_likelihood)
        precision[places] = new = np.maximum(part.precision + (1 / variance - 1) / part.sd**2, 0)
        slope[places] = part.slope + shift * (1 / part.sd + (new - part.precision) * part.sd)
    return found.reshape(4, *cells.lower.shape)


def _by_kind(
    places: Array, lower: Array, upper: Array, above_wall: Array
) -> Iterator[tuple[Array, LogLikelihood, Any]]:
    """Part cells so that each pays for only its own formula, in the precision that it needs.

    A small count whose rate is not far above it has a short series, whose terms stay in range.
    """
    lower, upper = lower[places], upper[places]
    width = upper - lower
    is_small = (upper <= _MAX_SMALL) & (above_wall[places] <= 1)
    if len(places) < _LEAST_TO_SORT:
        is_series = places.size and is_small.all() and width.max() <= NARROW_WIDTH
        yield places, _by_series if is_series else _by_intervals, float
        return
    # In order of width, a block's series is hardly longer than each of its cells needs.
    widths = np.minimum(width, _FROM_ZERO).astype(np.uint8)
    widths[~is_small | (width > NARROW_WIDTH) & (lower > 0)] = _ANY
    order = widths.argsort(kind="stable")
    edges = [0, *widths[order].searchsorted(np.array([1, _FROM_ZERO, _ANY], np.uint8)), len(order)]
    kinds = [(_by_series, np.float32)] * 2 + [(_by_lower_tail, float), (_by_intervals, float)]
    for (first, end), kind in zip(pairwise(edges), kinds, strict=True):
        for start in range(first, end, _CELLS_AT_ONCE):
            yield places[order[start : min(start + _CELLS_AT_ONCE, end)]], *kind


def _by_lower_tail(cells: Cells, start: Array, step: Array) -> Array:
    rates, shape = np.exp(_LINE @ np.array([start, step])), cells.upper + 1
    # Below this rate, the chance of exceeding the bound is under 1e-8.
    near = np.flatnonzero(rates > np.square(np.sqrt(shape) - 3))
    result = np.zeros(rates.shape)
    result.put(near, np.log(gammaincc(shape[near % len(shape)], rates.take(near))))
    return result


def _by_intervals(cells: Cells, start: Array, step: Array) -> Array:
    log_rates = (_LINE @ np.array([start, step])).T
    return Intervals(cells.lower, cells.upper).log_probability(log_rates).T


def _by_series(cells: Cells, start: Array, step: Array) -> Array:
    rates = _LINE.astype(step.dtype) @ np.array([start, step])
    np.exp(np.maximum(rates, np.full_like(step, _LEAST_LOG_RATE), out=rates), out=rates)
    result = _NODES.astype(step.dtype)[:, None] * (cells.lower * step)
    result -= rates
    if (cells.upper > cells.lower).any():
        result += log_series(series_coefficients(cells.lower, cells.upper), rates)
    return result


def _tilted_moments(cells: Cells, log_likelihood: LogLikelihood) -> tuple[Array, ...]:
    """Return the tilted mean and variance in units of the sd, the skewness and the kurtosis."""
    _, _, centre, sd, slope, precision = cells
    cavity = np.maximum(1 - precision * sd**2, 0)
    middle, half = _range(cells, cavity)

    # The log rate is a line in the node, and the log of the cavity's Gaussian a parabola.
    log_weight = log_likelihood(cells, centre + sd * middle, sd * half)
    of_cavity = np.array([half * (slope * sd + cavity * middle), cavity * half**2 / 2])
    log_weight -= _PARABOLA.astype(sd.dtype) @ of_cavity
    log_weight -= log_weight.max(axis=0)
    np.maximum(log_weight, np.full_like(sd, -60), out=log_weight)
    weight = log_weight.astype(np.float32, copy=False)
    sums = _POWERS.astype(sd.dtype) @ np.exp(weight, out=weight).astype(sd.dtype, copy=False)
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


def _range(cells: Cells, cavity: Array) -> tuple[Array, Array]:
    """Return the middle and half the length of the range to integrate over, in units of the sd.

    It ends just behind each wall, where Gauss-Legendre nodes are densest.
    """
    lower, upper, centre, sd, slope, _ = cells
    reach: Any = _REACH
    with np.errstate(divide="ignore"):
        if (is_wide := upper - lower > NARROW_WIDTH).any():
            # A mode at the edge of a wide interval is far sharper than the posterior. Where only
            # the cell's own parabola holds the log rate, the range reaches out to find its spread.
            room = np.minimum(1.5 / np.sqrt(cavity), 2 / np.abs(slope * sd))
            reach = np.where(is_wide, room.clip(_REACH, _MAX_REACH), _REACH)
        softness = _REACH / np.sqrt(upper + 1)
        end = (np.log(upper + 1) + np.minimum(softness, 2.5) - centre) / sd
        end = np.minimum(np.maximum(end, np.minimum(softness / sd, _REACH)), reach)
        softness = _REACH / np.sqrt(lower)
        start = (centre - np.log(lower) + softness * (1 + softness / _REACH)) / sd
        start = np.minimum(np.maximum(start, np.minimum(softness / sd, _REACH)), reach)
    return (end - start) / 2, (end + start) / 2
