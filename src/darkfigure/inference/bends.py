"""Give normal scores a skew, so that a sampler that moves in the scores meets no steep wall.

A score y becomes

    w = y - k (r - E r),    with r = sqrt(y^2 + c).

The slope 1 - k y / r passes smoothly from 1 + k on the left to 1 - k on the right. So for |k| < 1
every w is reached once, and both tails stay Gaussian. If y is standard normal, w has the mean 0, a
variance within 5% of 1, and a skewness of about -k.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from darkfigure.arrays import Array

__all__ = ["Bends", "BentForce"]

_WIDTH = 6.0
# A harder bend would leave a long way to the end of a tail that is heavier than was thought.
_MAX_STRENGTH = 0.85

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_WEIGHTS /= _WEIGHTS.sum()
_ROOTS = np.sqrt(_NODES**2 + _WIDTH)
_MEAN_ROOT = float(_WEIGHTS @ _ROOTS)


class Bends:
    """One bend for each coordinate, which gives it the `skewness` (d,) or as much as is safe."""

    def __init__(self, skewness: Array) -> None:
        strengths = np.linspace(-_MAX_STRENGTH, _MAX_STRENGTH, 19)
        values = _NODES - strengths[:, None] * (_ROOTS - _MEAN_ROOT)
        reached = (values**3 @ _WEIGHTS) / (values**2 @ _WEIGHTS) ** 1.5
        self.strength = (np.interp(-skewness, -reached, strengths) * (skewness != 0))[:, None]

    def bend(self, scores: Array) -> Array:
        """Turn scores (d, n) into skewed values."""
        return scores - self.strength * (np.sqrt(scores**2 + _WIDTH) - _MEAN_ROOT)

    def unbend(self, values: Array) -> Array:
        """Invert `bend`."""
        shifted, slack = values - self.strength * _MEAN_ROOT, 1 - self.strength**2
        return (shifted + self.strength * np.sqrt(shifted**2 + _WIDTH * slack)) / slack


class BentForce:
    """Turns a force on the values (d, n) into that on their scores, with the Jacobian's share.

    Attributes
    ----------
    values, slopes : (d, n)
        The bends and their slopes at the scores of the last call.
    """

    def __init__(self, bends: Bends, force: Callable[[Array], Array], n: int, dtype: Any) -> None:
        self._force, shape = force, (len(bends.strength), n)
        # On arrays this small, NumPy is twice as quick when it has nothing to broadcast.
        constants = bends.strength, bends.strength * _MEAN_ROOT, _WIDTH, 1
        self._constants = [np.full(shape, each, dtype) for each in constants]
        self.values, self.slopes, *self._work = np.empty((4, *shape), dtype)

    def __call__(self, scores: Array) -> Array:
        strength, offset, width, one = self._constants
        (square, ratio), values, slopes = self._work, self.values, self.slopes
        np.multiply(scores, scores, square)
        square += width
        np.sqrt(square, values)
        np.divide(strength, values, ratio)
        values *= strength
        np.subtract(scores, values, values)
        values += offset
        np.multiply(ratio, scores, slopes)
        np.subtract(one, slopes, slopes)

        pull = self._force(values)
        pull *= slopes
        # The log of the slope has the derivative -k c / (r^3 slope).
        square *= slopes
        ratio /= square
        ratio *= width
        pull -= ratio
        return pull
