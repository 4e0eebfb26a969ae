"""Poisson counts in bulk, for a predictive check, for suppressed cells and for the hidden count.

NumPy draws each count in a loop of its own, which would make the check a fifth of a whole
estimate. Here they are drawn together, and only those above 0 are returned. The rate decides how:

- Below 0.01, counts are thinned from one Poisson process (Lewis and Shedler 1979), so that most of
  them need no random number.
- Below 8, the distribution function is inverted.
- Above, its inverse is the expansion of Giles (2016), which leaves every cumulative chance within
  0.0001 of the Poisson's.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.special import factorial

from darkfigure.arrays import Array
from darkfigure.inference.normals import quick_normals
from darkfigure.mse.poisson import draw_counts, draw_in_intervals, rate_of

__all__ = ["draw_sparse", "quick_counts"]

_RARE, _LARGE, _HIGH = 0.01, 8.0, 200.0
# Thinning is not worth its set-up where this share of rates is above the rare ones.
_MOSTLY = 0.8
# Most counts of a small rate are below the first of these, and all but 1e-9 below the last.
_TERMS = (4, 10, 31)


def draw_sparse(
    rng: np.random.Generator, log_rate: Array, upper: Array | None = None
) -> tuple[Array, Array]:
    """Draw counts (cells, draws), and return the flat places and values of those above 0.

    With `upper` (cells,), each count is confined to ``[0, upper]``.
    """
    flat = log_rate.ravel()
    is_common, is_large = (flat > flat.dtype.type(np.log(each)) for each in (_RARE, _LARGE))
    if np.count_nonzero(is_common) > _MOSTLY * flat.size:
        is_common[:] = True
    small, large = (is_common ^ is_large).nonzero()[0], is_large.nonzero()[0]
    found = [_by_thinning(rng, flat, is_common)] if not is_common.all() else []
    for places, draw in ((small, _by_sums), (large, _by_expansion)):
        if places.size or not found:
            among, counts = draw(rng, flat[places])
            found.append((places[among], counts))
    places, counts = (np.concatenate(each) for each in zip(*found, strict=True))
    if upper is not None and (over := (counts > upper.min()).nonzero()[0]).size:
        tops = upper[places[over] // log_rate.shape[1]]
        over, tops = over[counts[over] > tops], tops[counts[over] > tops]
        again = flat[places[over], None].astype(float)
        counts[over] = draw_in_intervals(rng, 0 * tops, tops, again)[:, 0]
        return places[counts > 0], counts[counts > 0]
    return places, counts


def quick_counts(rng: np.random.Generator, log_rate: Array) -> Array:
    """Draw counts (n,). If all rates are high, the expansion is within 1e-6 and twice as quick."""
    if log_rate.min() < np.log(_HIGH):
        return draw_counts(rng, log_rate)
    return _by_expansion(rng, log_rate)[1]


def _by_thinning(rng: np.random.Generator, log_rate: Array, skipped: Array) -> tuple[Array, Array]:
    tried = rng.integers(log_rate.size, size=rng.poisson(_RARE * log_rate.size))
    tried = tried[~skipped[tried]]
    kept = tried[_RARE * rng.random(len(tried)) < np.exp(log_rate[tried])]
    return np.unique(kept, return_counts=True)


def _by_sums(rng: np.random.Generator, log_rate: Array) -> tuple[Array, Array]:
    """The count is the number of partial sums of exp(rate) that lie below a uniform share of it."""
    rate = np.exp(log_rate, dtype=np.float32)
    level = rng.random(len(rate), np.float32) * np.exp(rate)
    places = (level > 1).nonzero()[0]
    rate, level, counts = rate[places], level[places], np.empty(len(places))
    pending = np.arange(len(places))
    for terms in _TERMS:
        if not rate.size:
            break
        powers = np.empty((terms, len(rate)), np.float32)
        powers[0] = 1
        for before, after in pairwise(powers):
            np.multiply(before, rate, out=after)
        is_below = _partial_sums(terms) @ powers < level
        counts[pending] = np.add.reduce(is_below.view(np.int8), dtype=np.int8)
        more = is_below[-1].nonzero()[0]
        pending, rate, level = pending[more], rate[more], level[more]
    return places, counts


@cache
def _partial_sums(terms: int) -> Array:
    return (np.tri(terms) / factorial(np.arange(terms))).astype(np.float32)


def _by_expansion(rng: np.random.Generator, log_rate: Array) -> tuple[Array, Array]:
    score, root = quick_normals(rng, log_rate.shape), rate_of(log_rate.astype(float) / 2)
    square, inverse = score * score, (1 / root).astype(np.float32)
    terms = (-8 / 405 + square * (7 / 810 + square / 270)) * inverse
    terms -= score * (1 / 36 + square / 72)
    terms *= inverse
    terms += 1 / 3 + square / 6
    counts = np.floor(root * (root + score) + terms)
    places = (counts > 0).nonzero()[0]
    return places, counts[places]
