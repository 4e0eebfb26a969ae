"""The method ``splines``: smooth hazards by penalised likelihood."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from darkfigure.arrays import Array
from darkfigure.errors import OptionError
from darkfigure.inference.options import Choice
from darkfigure.progress import Progress, silent
from darkfigure.selection.multistate.answers import Answer, Request
from darkfigure.selection.multistate.cohort import TRANSITIONS, Cohort, Spells, all_effect_names
from darkfigure.selection.multistate.likelihood import (
    Fit,
    Likelihood,
    Local,
    Maximum,
    Terms,
    band,
    maximise,
    wald,
)
from darkfigure.selection.multistate.warnings import require_every_transition

__all__ = ["estimate", "fit"]

_NODES = 24
_MAX_ROUNDS = 25
# The penalty's reach, for a hazard of the crude rate: from almost none to a straight line.
_LEAST, _FIRST, _MOST = 1e-9, 1e-3, 1e2


def estimate(request: Request, choice: Choice, progress: Progress) -> Answer:
    """Maximise the likelihood of `weibull` for spline hazards, less a penalty on their curvature::

        log L - sum over kl of smoothing_kl x integral of h_kl''(t)^2 dt

    as in Joly et al. (2002), and R's SmoothHazard. Each hazard is a cubic spline with 3 to 25
    equally spaced knots, kept positive by squaring its coefficients. Time is scaled to (0, 1), so
    its unit changes nothing. Unless it is given, the smoothing maximises a Laplace approximation of
    the marginal likelihood, by Fellner-Schall steps.
    """
    cohort, grids, _ = request
    require_every_transition(cohort)
    smoothing = _checked_smoothing(choice["smoothing"])
    return Answer.of(fit(cohort, grids, choice.level, choice["knots"], smoothing, progress), choice)


def _checked_smoothing(value: Any) -> Array | None:
    """Return the three penalty weights, if they were given."""
    if value is None:
        return None
    try:
        weights = np.array(value, float)
    except (TypeError, ValueError):
        weights = np.zeros(0)
    if weights.shape != (3,) or not (np.isfinite(weights) & (weights > 0)).all():
        raise OptionError(
            f"--smoothing must be three positive numbers, for 01, 02 and 12, but is {value!r}."
        )
    return weights


def fit(
    cohort: Cohort,
    grids: Sequence[Array],
    level: float,
    knots: int,
    smoothing: Array | None,
    progress: Progress | None,
) -> Fit:
    """Return the estimates, with standard errors from the penalised information.

    A given `smoothing` is in the data's unit of time, and penalises the hazard at covariates of 0,
    as SmoothHazard's kappa does. For a covariate whose range lacks 0, its mean stands in.
    """
    basis, origin = _Basis(cohort, knots), cohort.means
    if smoothing is not None:
        x = cohort.covariates
        origin = np.where((x.min(axis=0) <= 0) & (x.max(axis=0) >= 0), 0, origin)
    likelihood = Likelihood(cohort, (cohort.covariates - origin) / cohort.units, basis, _NODES)
    problem = _Problem(likelihood, basis, len(origin))
    to_data_units = basis.lengths**3 / basis.rates**2
    if smoothing is None:
        found, weights = problem.choose(progress or silent)
    else:
        weights = smoothing / to_data_units
        found = problem.solve(weights, problem.start)

    roots, effects = np.hsplit(found.point.reshape(3, -1), [basis.size])
    units = np.tile(cohort.units, 3)
    values = dict(zip(all_effect_names(cohort.names), effects.ravel() / units, strict=True))
    sds = np.sqrt(np.diag(found.covariance)[~problem.is_root]) / units
    curves, typical = [], (cohort.means - origin) / cohort.units
    for index, grid in enumerate(grids):
        areas = np.maximum(basis.areas(index, grid[1:]) - basis.areas(index, grid[:1]), 0)
        accrued = areas @ roots[index] ** 2 + 1e-300
        slopes = np.zeros((len(accrued), 3, len(found.point) // 3))
        slopes[:, index, : basis.size] = 2 * areas * roots[index] / accrued[:, None]
        slopes[:, index, basis.size :] = typical
        logs = np.log(accrued) + effects[index] @ typical
        curves.append(band(logs, slopes.reshape(len(logs), -1), found.covariance, level))

    unpenalised = likelihood(problem.squared(found.point))
    checks = {"passed": found.converged, "log_likelihood": unpenalised.value}
    freedom = problem.freedom(weights, unpenalised.information) + 2
    details = {
        "penalised_log_likelihood": found.value,
        "smoothing": dict(zip(TRANSITIONS, (weights * to_data_units).tolist(), strict=True)),
        "degrees_of_freedom": dict(zip(TRANSITIONS, freedom.tolist(), strict=True)),
    }
    settings = {"knots": knots, "smoothing": None if smoothing is None else smoothing.tolist()}
    return Fit(wald(values, sds, units, level), curves, checks, settings, details)


class _Basis:
    """B-splines for each transition, scaled so that coefficients of 1 give its crude rate."""

    def __init__(self, cohort: Cohort, knots: int) -> None:
        self.size, inner = knots + 2, np.linspace(0, 1, knots)
        self._splines = BSpline(np.r_[0, 0, 0, inner, 1, 1, 1], np.eye(self.size), 3)
        self._integrals = self._splines.antiderivative()
        self._firsts, lasts = np.array(cohort.spans).T
        self.lengths = lasts - self._firsts
        spells = cohort.spells(cohort.midpoints, cohort.ill)
        exposures = np.array([np.sum(each.stop - each.start) for each in spells])
        self.rates = np.array(list(cohort.events.values())) / (exposures + self.lengths / 100)
        # Second derivatives are linear between knots, so two Gauss points integrate exactly.
        points = inner[:-1, None] + inner[1] * (1 + np.array([-1, 1]) / 3**0.5) / 2
        bends = self._splines(points.ravel(), nu=2)
        self.roughness = bends.T @ bends * inner[1] / 2

    def areas(self, transition: int, times: Array) -> Array:
        scale = self.rates[transition] * self.lengths[transition]
        return self._integrals(self._shares(transition, times)) * scale

    def __call__(self, transition: int, spells: Spells) -> Callable[[Array], Terms]:
        areas = self.areas(transition, spells.stop) - self.areas(transition, spells.start)
        heights = self._splines(self._shares(transition, spells.stop[spells.event]))
        return partial(_terms, areas, heights * self.rates[transition])

    def _shares(self, transition: int, times: Array) -> Array:
        return np.clip((times - self._firsts[transition]) / self.lengths[transition], 0, 1)


def _terms(areas: Array, heights: Array, coefficients: Array) -> Terms:
    hazards = heights @ coefficients + 1e-100
    slopes = heights / hazards[:, None]
    return Terms(
        areas @ coefficients,
        areas,
        np.log(hazards),
        slopes,
        lambda _, events: slopes.T @ (slopes * events[:, None]),
    )


class _Problem:
    """The penalised likelihood, in the square roots of the coefficients and in the effects."""

    def __init__(self, likelihood: Likelihood, basis: _Basis, p: int) -> None:
        self._likelihood, self._size = likelihood, basis.size
        self._roughness = block_diag(basis.roughness, np.zeros((p, p)))
        self.is_root = np.tile(np.arange(basis.size + p) < basis.size, 3)
        self.start = self.is_root.astype(float)

    def squared(self, point: Array) -> Array:
        return np.where(self.is_root, point**2, point)

    def solve(self, weights: Array, start: Array) -> Maximum:
        penalty = self._penalty(weights)

        def objective(point: Array) -> Local:
            natural, slope = self.squared(point), np.where(self.is_root, 2 * point, 1)
            (value, gradient, information), push = self._likelihood(natural), penalty @ natural
            with np.errstate(all="ignore"):
                gradient = gradient - push
                bent = (information + penalty) * np.outer(slope, slope)
                bent -= np.diag(2 * gradient * self.is_root)
                return Local(value - natural @ push / 2, gradient * slope, bent)

        return maximise(objective, start)

    def choose(self, progress: Progress) -> tuple[Maximum, Array]:
        """Return the fit at the chosen weights of the penalty, and those weights."""
        weights, start, before = np.full(3, _FIRST), self.start, np.full(3, np.inf)
        for done in range(_MAX_ROUNDS):
            progress("Choosing the smoothing", done, _MAX_ROUNDS)
            found, used = self.solve(weights, start), weights
            natural = self.squared(found.point)
            freedom = self.freedom(weights, self._likelihood(natural).information)
            if np.abs(freedom - before).max() < 0.02:
                break
            rows, start, before = natural.reshape(3, -1), found.point, freedom
            roughness = np.sum(rows @ self._roughness * rows, axis=1)
            wanted = np.maximum(freedom, 1e-6) / np.maximum(2 * roughness, 1e-12)
            weights = np.clip(np.clip(wanted, weights / 30, weights * 30), _LEAST, _MOST)
        return found, used

    def freedom(self, weights: Array, information: Array) -> Array:
        """Return each hazard's effective number of parameters beyond a straight line's two."""
        curvatures, directions = np.linalg.eigh(information)
        positive = directions * np.maximum(curvatures, 1e-6) @ directions.T
        penalty = self._penalty(weights)
        spent = np.diag(np.linalg.solve(positive + penalty, penalty))
        return self._size - 2 - spent.reshape(3, -1).sum(axis=1)

    def _penalty(self, weights: Array) -> Array:
        return np.kron(np.diag(2 * weights), self._roughness)
