"""The exact likelihood of interval-censored illness-death data (Joly et al. 2002).

With S0(t) the chance of staying healthy from entry to t, last healthy visit l, exit t and death d,

    diagnosed at r:  integral over u in (l, r) of  S0(u) h01(u) S12(u, t) h12(t)^d
    undiagnosed:     S0(t) h02(t)^d  +  the same integral over (l, t).

Quadrature makes each a sum over paths on which onset is known. The score is then the mean of the
paths' scores, and the information is the mean of theirs less the variance of their scores.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import betainc, betaln, ndtri

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.inference.result import Estimate
from darkfigure.selection.multistate.cohort import Cohort, Spells

__all__ = ["Fit", "Likelihood", "Local", "Maximum", "Terms", "band", "maximise", "rule", "wald"]


_MAX_STEPS = 150
_FLAT = 1e-9
# An sd this large, on a log scale and for a typical difference, means a ridge and not a peak.
_UNDETERMINED = 20.0

_PATHS_A_BLOCK = 100_000


def rule(nodes: int, crowding: float) -> Array:
    """Return nodes on (0, 1) and their log weights, as an array (2, nodes).

    It is Gauss-Legendre after a substitution that behaves like ``s^crowding`` at both ends, where
    a hazard with a shape below 1 is infinite.
    """
    points, weights = np.polynomial.legendre.leggauss(nodes)
    points = (points + 1) / 2
    log_slope = (crowding - 1) * np.log(points * (1 - points)) - betaln(crowding, crowding)
    log_weights = np.log(weights) + log_slope
    log_weights -= np.log(np.exp(log_weights).sum())
    return np.array([betainc(crowding, crowding, points), log_weights])


class Local(NamedTuple):
    """A function's value, gradient and negative Hessian at a point."""

    value: float
    gradient: Array
    information: Array


class Maximum(NamedTuple):
    point: Array
    value: float
    covariance: Array
    converged: bool


class Fit(NamedTuple):
    """What a method found. `curves` has each transition's estimate and band, (3, times)."""

    estimates: dict[str, Estimate]
    curves: list[Array]
    checks: dict[str, Any]
    settings: dict[str, Any]
    details: dict[str, Any]


def maximise(function: Callable[[Array], Local], start: Array) -> Maximum:
    """Climb by Newton steps in a trust region."""

    @lru_cache(maxsize=2)
    def cached(key: bytes) -> Local:
        found = function(np.frombuffer(key))
        if all(np.isfinite(each).all() and np.abs(each).max() < 1e100 for each in found):
            return found
        return Local(-np.inf, np.zeros(len(start)), np.eye(len(start)))

    def at(point: Array) -> Local:
        return cached(point.tobytes())

    if not np.isfinite(at(start).value):
        raise NotEstimableError(
            "The likelihood is not finite for these data. Look for extreme times or covariates."
        )
    point = minimize(
        lambda x: -at(x).value,
        start,
        jac=lambda x: -at(x).gradient,
        hess=lambda x: at(x).information,
        method="trust-exact",
        options={"maxiter": _MAX_STEPS, "gtol": 1e-5, "max_trust_radius": 10.0},
    ).x
    value, gradient, information = at(point)
    curvatures, directions = np.linalg.eigh(information)
    covariance = directions / np.maximum(curvatures, _FLAT) @ directions.T
    near = np.sum((gradient @ directions) ** 2 / np.maximum(curvatures, 1e-4)) < 1e-4
    return Maximum(point, value, covariance, bool(near and curvatures[0] > -1e-4))


def band(logs: Array, slopes: Array, covariance: Array, level: float) -> Array:
    """Return exp of some values and of their Wald limits, given their derivatives (values, d)."""
    sd = np.sqrt(np.maximum(np.sum(slopes @ covariance * slopes, axis=1), 0))
    with np.errstate(over="ignore"):
        return np.exp(logs + ndtri((1 + level) / 2) * np.array([[0], [-1], [1]]) * sd)


def wald(
    values: Mapping[str, Any], sds: Array, units: Array, level: float, *, logs: bool = False
) -> dict[str, Estimate]:
    """Return estimates with their intervals, which are empty if the data do not determine them.

    With `logs`, the values and sds are those of the quantities' logs.
    """
    estimates = {}
    for (name, value), sd, unit in zip(values.items(), sds, units, strict=True):
        figures = value + ndtri((1 + level) / 2) * np.array([0, -sd, sd])
        if logs:
            figures = np.exp(np.minimum(figures, 300))
        spread = float(sd * figures[0] if logs else sd)
        estimate, lower, upper = figures.tolist()
        is_known = sd * unit < _UNDETERMINED
        estimates[name] = (
            Estimate(estimate, lower, upper, sd=spread) if is_known else Estimate(None)
        )
    return estimates


class Terms(NamedTuple):
    """A baseline hazard with m parameters, on some spells.

    Attributes
    ----------
    exposure, exposure_slopes
        Its integral over each spell, and the derivatives (spells, m).
    log_hazard, log_hazard_slopes
        Its log at the end of each spell that has the event, and the derivatives (events, m).
    curvature
        Given weights of the spells and of the events, the second derivatives (m, m) of the
        weighted exposures less the weighted log hazards.
    """

    exposure: Array
    exposure_slopes: Array
    log_hazard: Array
    log_hazard_slopes: Array
    curvature: Callable[[Array, Array], Array]


class Baseline(Protocol):
    def __call__(self, transition: int, spells: Spells) -> Callable[[Array], Terms]:
        """Return the function from a transition's baseline parameters to its terms."""


class Likelihood:
    """The log likelihood of flattened parameters (3, m + p): each baseline and its effects."""

    def __init__(self, cohort: Cohort, covariates: Array, baseline: Baseline, nodes: int) -> None:
        step = _PATHS_A_BLOCK // nodes
        blocks = np.split(np.arange(len(cohort)), range(step, len(cohort), step))
        self._blocks = [_Block(cohort, rows, covariates, baseline, nodes) for rows in blocks]

    def __call__(self, parameters: Array) -> Local:
        with np.errstate(all="ignore"):
            parts = [block.evaluate(parameters.reshape(3, -1)) for block in self._blocks]
            value, gradient, information = map(sum, zip(*parts, strict=True))
        return Local(float(value), np.asarray(gradient), np.asarray(information))


class _Block:
    def __init__(
        self, cohort: Cohort, rows: Array, covariates: Array, baseline: Baseline, nodes: int
    ) -> None:
        low, high, ill = cohort.last_healthy[rows], cohort.diagnosis[rows], cohort.ill[rows]
        points, log_weights = rule(nodes, 3)
        # Column 0 is the path that the records show: no onset, or one whose time is known.
        is_open = high > low
        exists = np.column_stack([~ill | ~is_open, *[is_open] * nodes])
        self._owner, column = np.nonzero(exists)
        self._firsts = np.searchsorted(self._owner, np.arange(len(rows)))
        width, is_node = (high - low)[self._owner], column > 0
        onset = high[self._owner] - np.where(is_node, width * (1 - points[column - 1]), 0)
        self._log_weights = np.zeros(len(column))
        self._log_weights[is_node] = log_weights[column[is_node] - 1] + np.log(width[is_node])
        self._covariates = covariates[rows[self._owner]]
        self._spells = cohort.spells(onset, is_node | ill[self._owner], rows[self._owner])
        self._baselines = [baseline(index, each) for index, each in enumerate(self._spells)]

    def evaluate(self, parameters: Array) -> Local:
        z = self._covariates
        own, effects = np.hsplit(parameters, [parameters.shape[1] - z.shape[1]])
        terms = [baseline(row) for baseline, row in zip(self._baselines, own, strict=True)]
        log_risks = effects @ z.T
        risks, log_density = np.exp(log_risks), self._log_weights.copy()
        scores = np.empty((len(z), *parameters.shape))
        for index, (each, (_, _, event)) in enumerate(zip(terms, self._spells, strict=True)):
            expected = risks[index] * each.exposure
            log_density -= expected
            log_density[event] += each.log_hazard + log_risks[index, event]
            scores[:, index, : own.shape[1]] = -risks[index, :, None] * each.exposure_slopes
            scores[event, index, : own.shape[1]] += each.log_hazard_slopes
            scores[:, index, own.shape[1] :] = (event - expected)[:, None] * z

        largest = np.maximum.reduceat(log_density, self._firsts)
        shares = np.exp(log_density - largest[self._owner])
        totals = np.add.reduceat(shares, self._firsts)
        shares /= totals[self._owner]
        flat = scores.reshape(len(z), -1)
        weighted = flat * shares[:, None]
        means = np.add.reduceat(weighted, self._firsts)
        lost = weighted.T @ flat - means.T @ means
        value = np.sum(largest + np.log(totals))
        return Local(value, means.sum(axis=0), self._complete(terms, risks, shares) - lost)

    def _complete(self, terms: Sequence[Terms], risks: Array, shares: Array) -> Array:
        z, blocks = self._covariates, []
        for each, risk, spells in zip(terms, risks * shares, self._spells, strict=True):
            cross = each.exposure_slopes.T @ (z * risk[:, None])
            effects = z.T @ (z * (risk * each.exposure)[:, None])
            own = each.curvature(risk, shares[spells.event])
            blocks.append(np.block([[own, cross], [cross.T, effects]]))
        return block_diag(*blocks)
