"""Poisson counts in bulk, for the simulated tables of a predictive check.

NumPy draws each count in a loop of its own, which would make the check a fifth of a whole
estimate. Here all are drawn together by inverting their distribution functions. For a small rate
that is a sum of powers. For a larger one it is the expansion of Giles (2016), which leaves every
cumulative chance within 0.0001 of the Poisson's.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import factorial

from darkfigure.arrays import Array
from darkfigure.inference.normals import quick_normals
from darkfigure.mse.poisson import draw_counts, draw_in_intervals, rate_of

__all__ = ["draw_sparse", "quick_counts"]

_SMALL_RATE = 8.0
# Most counts of a small rate are below the first of these, and all but 1e-13 below the second.
_FIRST_TERMS, _ALL_TERMS = 8, 38
_LEAST_AT_ONCE = 1000
_RARE = 0.01


def quick_counts(rng: np.random.Generator, log_rate: Array) -> Array:
    """Draw Poisson counts as floats, in the shape of `log_rate`."""
    if log_rate.size < _LEAST_AT_ONCE:
        return draw_counts(rng, log_rate.astype(float))
    rate = rate_of(log_rate.astype(float, copy=False)).ravel()
    counts, is_small = np.empty(len(rate)), rate < _SMALL_RATE
    for chosen, draw in ((is_small, _by_sums), (~is_small, _by_expansion)):
        places = chosen.nonzero()[0]
        counts[places] = draw(rng, rate[places])
    return counts.reshape(log_rate.shape)


def _by_sums(rng: np.random.Generator, rate: Array) -> Array:
    """The count is the number of partial sums of exp(rate) that lie below a uniform share of it."""
    level = rng.random(len(rate)) * np.exp(rate)
    counts, pending = np.zeros(len(rate)), (level > 1).nonzero()[0]
    for terms, dtype in ((_FIRST_TERMS, np.float32), (_ALL_TERMS, np.float64)):
        powers = np.empty((terms, len(pending)), dtype)
        powers[0], powers[1] = 1, rate[pending]
        for power in range(2, terms):
            np.multiply(powers[power - 1], powers[1], out=powers[power])
        is_below = _partial_sums(terms, dtype) @ powers < level[pending].astype(dtype)
        counts[pending] = np.add.reduce(is_below.view(np.int8), dtype=np.int8)
        pending = pending[is_below[-1].nonzero()[0]]
    return counts


@cache
def _partial_sums(terms: int, dtype: Any) -> Array:
    return (np.tri(terms) / factorial(np.arange(terms))).astype(dtype)


def _by_expansion(rng: np.random.Generator, rate: Array) -> Array:
    score, root = quick_normals(rng, rate.shape), np.sqrt(rate)
    square, inverse = score * score, 1 / root.astype(np.float32)
    terms = (-8 / 405 + square * (7 / 810 + square / 270)) * inverse
    terms -= score * (1 / 36 + square / 72)
    terms *= inverse
    terms += 1 / 3 + square / 6
    counts = root * score + rate + terms
    return np.floor(counts.clip(0, out=counts), out=counts)


def draw_sparse(
    rng: np.random.Generator, log_rate: Array, upper: Array | None = None
) -> tuple[Array, Array]:
    """Draw counts (cells, draws) that are mostly 0, and return the others' flat places and values.

    Low rates are thinned from one common rate (Lewis and Shedler 1979), so that most of them need
    no random number. With `upper` (cells,), each count is confined to ``[0, upper]``.
    """
    flat, threshold = log_rate.ravel(), log_rate.dtype.type(np.log(_RARE))
    common = np.flatnonzero(flat > threshold)
    tried = rng.integers(flat.size, size=rng.poisson(_RARE * flat.size))
    tried = tried[flat[tried] <= threshold]
    kept = tried[_RARE * rng.random(len(tried)) < np.exp(flat[tried])]
    rare, repeats = np.unique(kept, return_counts=True)
    places = np.concatenate([common, rare])
    counts = np.concatenate([quick_counts(rng, flat[common]), repeats])
    if upper is not None:
        tops = upper[places // log_rate.shape[1]]
        if (over := np.flatnonzero(counts > tops)).size:
            again = flat[places[over], None].astype(float)
            counts[over] = draw_in_intervals(rng, 0 * tops[over], tops[over], again)[:, 0]
    seen = counts.nonzero()
    return places[seen], counts[seen]
