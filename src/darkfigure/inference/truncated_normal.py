"""The monotone map between a standard normal and one confined to ``[low, high]``.

Both directions work on the side of zero where the interval's probabilities are small, so that an
interval thousands of standard deviations away keeps its precision.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from darkfigure.arrays import Array

__all__ = ["confine", "log_mass", "moments", "release"]

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
# A bound this far from the centre changes no draw in double precision.
_IRRELEVANT = 12.0
# One this far changes the mean and sd by less than 1e-9.
_NEAR = 6.6
# Between these scores a chance keeps its digits without logs, which take five times as long.
_PLAIN = -30, 4.6


def confine(free: Array, low: Array, high: Array) -> Array:
    """Map standard normal values to the same quantiles of the truncated normal."""
    if np.minimum(-low, high).min(initial=np.inf) > _IRRELEVANT:
        return np.minimum(np.maximum(free, low), high)
    sign, log_low, log_high = _mirrored(low, high)
    return np.minimum(np.maximum(sign * _between(sign * free, log_low, log_high), low), high)


def _between(free: Array, log_low: Array, log_high: Array) -> Array:
    """Confine values to bounds that have these log chances below them."""
    below = np.exp(log_low)
    values = np.asarray(ndtri(below + (np.exp(log_high) - below) * ndtr(free)))
    if (is_far := ~((values > _PLAIN[0]) & (values < _PLAIN[1]))).any():
        log_low, log_high, far = (
            np.broadcast_to(each, values.shape)[is_far] for each in (log_low, log_high, free)
        )
        log_level = np.logaddexp(log_low + log_ndtr(-far), log_high + log_ndtr(far))
        values[is_far] = ndtri_exp(np.minimum(log_level, -1e-300))
    return values


def release(confined: Array, low: Array, high: Array) -> Array:
    """Invert `confine`."""
    sign, log_low, log_high = _mirrored(low, high)
    log_level = _log_difference(log_ndtr(sign * confined), log_low)
    return sign * ndtri_exp(np.minimum(log_level - _log_difference(log_high, log_low), -1e-300))


def log_mass(low: Array, high: Array) -> Array:
    """Return the log of the standard normal's probability of ``[low, high]``."""
    _, log_low, log_high = _mirrored(low, high)
    return _log_difference(log_high, log_low)


def moments(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the mean and standard deviation. The closed forms cancel far from the centre."""
    mean, sd, near = np.zeros(low.shape), np.ones(low.shape), np.minimum(-low, high) < _NEAR
    if near.any():
        low, high = low[near], high[near]
        sign, log_low, log_high = _mirrored(low, high)
        # The nodes are symmetric, so they need no mirroring.
        values = (sign * _between(_NODES[:, None], log_low, log_high)).clip(low, high)
        mean[near] = middle = _WEIGHTS @ values
        sd[near] = np.sqrt(np.maximum(_WEIGHTS @ (values - middle) ** 2, 1e-24))
    return mean, sd


def _mirrored(low: Array, high: Array) -> tuple[Array, Array, Array]:
    sign = np.where(low > -high, -1.0, 1.0)
    ends = sign * low, sign * high
    return sign, log_ndtr(np.minimum(*ends)), log_ndtr(np.maximum(*ends))


def _log_difference(log_larger: Array, log_smaller: Array) -> Array:
    return log_larger + np.log(-np.expm1(np.minimum(log_smaller - log_larger, -1e-300)))
