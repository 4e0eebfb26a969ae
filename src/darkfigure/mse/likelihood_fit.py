"""The maximum of one table's likelihood on its support, and the intercept's profile."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.mse.existence import REMEDY, Support
from darkfigure.mse.loglinear import Problems
from darkfigure.mse.newton import find_mode

__all__ = ["LikelihoodFit", "maximise"]

# A prior this wide moves no digit that is reported, and keeps a flat likelihood invertible.
_FLAT_SD = 1e5
_INTERCEPT_RANGE = (-60.0, 80.0)
_TOLERANCE = 1e-6
# A standard error beyond this, a factor of 22,000, means that the likelihood is flat.
_MAX_STANDARD_ERROR = 10.0


class LikelihoodFit(NamedTuple):
    """The problem that was fitted, its maximum (d,), and the factor (d, d) of the covariance."""

    problem: Problems
    coefficients: Array
    factor: Array
    log_likelihood: float

    def profile_limits(self, z: float) -> tuple[float | None, float | None]:
        """Return the intercepts at which the refitted deviance has risen by ``z**2``, if any."""
        return self._profile_limit(-z), self._profile_limit(z)

    def _profile_limit(self, z: float) -> float | None:
        def shortfall(intercept: float) -> float:
            fixed = self.problem._replace(bounds=np.full((1, 2), intercept))
            best = find_mode(fixed, tolerance=_TOLERANCE).sites.coefficients
            return self.log_likelihood - fixed.log_likelihood(best[None])[0, 0] - z**2 / 2

        centre = inner = float(self.coefficients[0])
        for doubling in range(20):
            outer = float(
                np.clip(centre + 1.2 * 2**doubling * z * self.factor[0, 0], *_INTERCEPT_RANGE)
            )
            if shortfall(outer) > 0:
                return float(brentq(shortfall, inner, outer, xtol=1e-7 * self.factor[0, 0]))
            if outer in _INTERCEPT_RANGE:
                break
            inner = outer
        return None


def maximise(problem: Problems, support: Support) -> LikelihoodFit:
    """Fit the cells of the support. Coefficients that repeat what others do are held at zero."""
    needed = _independent_columns(problem.design[support.cells] * problem.in_model)
    sd = np.where(needed, _FLAT_SD, 0.0)[None]
    sd[:, 0] = np.inf
    reduced = Problems(
        np.where(support.cells, problem.lower, 0),
        np.where(support.cells, problem.upper, np.inf),
        np.zeros_like(sd),
        sd,
        np.array([_INTERCEPT_RANGE]),
    )
    mode = find_mode(reduced, tolerance=_TOLERANCE)
    coefficients = mode.sites.coefficients[0] * needed
    factor = mode.gaussian.factor[0] * needed[:, None]
    if factor[0, 0] > _MAX_STANDARD_ERROR:
        raise NotEstimableError(
            "There is no usable maximum likelihood estimate: the intervals are so wide that very "
            f"different hidden counts fit equally well. {REMEDY}"
        )
    if not mode.converged[0]:
        raise NotEstimableError(f"The search for the maximum likelihood did not converge. {REMEDY}")
    log_likelihood = float(reduced.log_likelihood(coefficients[None, None])[0, 0])
    return LikelihoodFit(reduced, coefficients, factor, log_likelihood)


def _independent_columns(design: Array) -> Array:
    """Mark each column that is not a combination of those before it."""
    gram = design.T @ design
    independent = np.zeros(len(gram), dtype=bool)
    for column in range(len(gram)):
        if gram[column, column] > 1e-7:
            independent[column] = True
            gram = gram - np.outer(gram[column], gram[column]) / gram[column, column]
    return independent
