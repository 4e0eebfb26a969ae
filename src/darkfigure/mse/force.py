"""The gradient of one table's log posterior, made cheap for sparse tables with many lists."""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.loglinear import Problems
from darkfigure.mse.poisson import Intervals, rate_of

__all__ = ["Force"]

_NEGLIGIBLE_LOG_RATE = -7.0
_REACH = 3.5
_MAX_FAST_COUNT = 20


class Force:
    """The gradient at points (n, d), leaving out empty cells whose rate is always negligible.

    `mean` and `factor` give a rough Gaussian posterior, which says what those cells are.
    """

    def __init__(self, problem: Problems, mean: Array, factor: Array) -> None:
        design = problem.design * problem.in_model
        lower, upper = problem.lower[0], problem.upper[0]
        highest = design @ mean + _REACH * np.linalg.norm(design @ factor, axis=1)
        small = (lower == 0) & (upper <= _MAX_FAST_COUNT)
        relevant = np.flatnonzero(small & (highest > _NEGLIGIBLE_LOG_RATE))
        relevant = relevant[np.argsort(-upper[relevant], kind="stable")]
        self._small_design = design[relevant].astype(np.float32)
        self._reaching = [
            np.count_nonzero(upper[relevant] > k)
            for k in range(int(upper[relevant].max(initial=0)))
        ]
        self._design, self._cells = design[~small], Intervals(lower[~small], upper[~small])
        self._is_exact = bool((lower == upper)[~small].all())
        self._prior_mean, self._prior_precision = problem.prior_mean, problem.prior_precision

    def __call__(self, points: Array) -> Array:
        log_rate = self._design @ points.T
        expected = self._cells.lower[:, None]
        if not self._is_exact:
            expected, _ = self._cells.moments(log_rate, self._cells.log_probability(log_rate))
        force = (expected - rate_of(log_rate)).T @ self._design
        force -= self._small_cells(points.astype(np.float32)).T @ self._small_design
        return force - self._prior_precision * (points - self._prior_mean)

    def _small_cells(self, points: Array) -> Array:
        """Return ``rate * P(Y = upper | Y <= upper)``, by Erlang's loss recursion."""
        rate = np.exp(np.clip(self._small_design @ points.T, -30, 30))
        pushed = rate.copy()
        for count, rows in enumerate(self._reaching, start=1):
            # The floor keeps the products out of the slow, subnormal range of single precision.
            pushed[:rows] = rate[:rows] * (pushed[:rows] / (count + pushed[:rows]) + 1e-12)
        return pushed
