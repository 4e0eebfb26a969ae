"""Weibull hazards in the parameters that are fitted and learnt, and their priors.

For a transition with central time c and standardised covariates z,

    h(t | z) = exp(level + effects . z) (t / c)^(shape - 1).

The level, log shape and effects are nearly uncorrelated in any unit of time, which a scale for
t^shape is not. Parameters have the shape (..., 3, 2 + p): a row for each transition.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, polygamma

from darkfigure.arrays import Array
from darkfigure.selection.multistate.cohort import TRANSITIONS, Cohort, effect_names
from darkfigure.selection.multistate.roster import rounded

__all__ = ["PAPER_SCALE", "PAPER_SHAPE", "Form", "Prior"]

PAPER_SCALE, PAPER_SHAPE = 0.0002993, 16.0


class Form(NamedTuple):
    """Each transition's central time, and each covariate's name, centre and unit."""

    central_times: list[float]
    names: list[str]
    centres: list[float]
    units: list[float]

    @classmethod
    def of(cls, cohort: Cohort) -> "Form":
        """Centre on the geometric mean time of each transition, and on the mean covariates."""
        times = [float(np.exp(each.mean())) for each in _log_event_times(cohort)]
        return cls(
            [rounded(each, each) for each in times],
            list(cohort.names),
            [rounded(*pair) for pair in zip(cohort.means, cohort.units, strict=True)],
            [rounded(unit, unit) for unit in cohort.units],
        )

    def standardise(self, covariates: Array) -> Array:
        return (covariates - np.array(self.centres)) / np.array(self.units)

    def log_accrued(self, parameters: Array, index: int, grid: Array, covariates: Array) -> Array:
        """Return one transition's log cumulative hazard from a grid's first time to each other."""
        row, central = parameters[..., index, :], self.central_times[index]
        factor = row[..., 0] + row[..., 2:] @ self.standardise(covariates) - row[..., 1]
        shape = np.exp(row[..., 1:2])
        with np.errstate(divide="ignore"):
            after_first = np.log(-np.expm1(shape * np.log(grid[0] / grid[1:])))
        return (
            factor[..., None] + np.log(central) + shape * np.log(grid[1:] / central) + after_first
        )

    def reported(self, parameters: Array) -> dict[str, Array]:
        """Return the effects in the user's units, and the logs of the shapes and rates.

        A rate is that of ``H(t) = (rate t)^shape`` when every covariate is 0.
        """
        effects: dict[str, Array] = {}
        baselines = {}
        zero, first_unit = np.zeros(len(self.names)), np.array([0.0, 1.0])
        for index, transition in enumerate(TRANSITIONS):
            row = parameters[..., index, :]
            values = np.moveaxis(row[..., 2:] / np.array(self.units), -1, 0)
            effects |= dict(zip(effect_names(transition, tuple(self.names)), values, strict=True))
            at_one = self.log_accrued(parameters, index, first_unit, zero)[..., 0]
            baselines[f"shape_{transition}"] = row[..., 1]
            baselines[f"rate_{transition}"] = at_one * np.exp(-row[..., 1])
        return effects | baselines


class Prior(NamedTuple):
    """Each transition's mean and covariance of the level and log shape. Effects are N(0, 1).

    It is normal, unless it `is_paper`: then ``h(t) = a shape t^(shape - 1)`` in days, with gamma
    priors on a and the shape, and the moments only serve the anchor.
    """

    means: list[list[float]]
    covariances: list[list[list[float]]]
    is_paper: bool = False

    @classmethod
    def of(cls, cohort: Cohort, form: Form) -> "Prior":
        """Return a wide prior on the scale of the data's times and crude rates.

        Times that span a narrow range far from 0, as ages do, need a large shape for the hazard to
        change at all. So the shape's median grows as the sd of the log event times falls.
        """
        means, covariances = [], []
        spells = cohort.spells(cohort.midpoints, cohort.ill)
        for each, logs, central in zip(
            spells, _log_event_times(cohort), form.central_times, strict=True
        ):
            shape = 1 + 0.3 / max(logs.std(), 0.01)
            exposure = np.sum((each.stop / central) ** shape - (each.start / central) ** shape)
            level = np.log((each.event.sum() + 0.5) * shape / (central * (exposure + 0.5)))
            means.append(rounded([level, np.log(shape)], 100))
            covariances.append(rounded(np.diag([1.0, 0.5 + 0.15 * np.log(shape)]) ** 2, 10))
        return cls(means, covariances)

    @classmethod
    def of_paper(cls, form: Form) -> "Prior":
        """Return the paper's prior, whose level is log a + log shape + (shape - 1) log c."""
        mean, variance = digamma(PAPER_SHAPE) - np.log(PAPER_SHAPE), polygamma(1, PAPER_SHAPE)
        covariances = []
        for log_time in np.log(form.central_times):
            both = variance + log_time / PAPER_SHAPE
            level = polygamma(1, 1) + 2 * both - variance + log_time**2 / PAPER_SHAPE
            covariances.append(rounded([[level, both], [both, variance]]))
        means = rounded([[np.log(PAPER_SCALE) + digamma(1) + mean, mean]] * 3)
        return cls(means, covariances, is_paper=True)

    def normal(self, p: int) -> tuple[Array, Array]:
        """Return the mean (d,) and the precision (d, d) of all the parameters."""
        mean, precision = np.zeros((3, 2 + p)), np.eye(3 * (2 + p))
        mean[:, :2] = self.means
        for index, covariance in enumerate(self.covariances):
            block = slice(index * (2 + p), index * (2 + p) + 2)
            precision[block, block] = np.linalg.inv(covariance)
        return mean.ravel(), precision

    def draw(self, rng: np.random.Generator, n: int, form: Form) -> Array:
        """Return n sets of parameters."""
        drawn = rng.standard_normal((n, 3, 2 + len(form.names)))
        if self.is_paper:
            shape = rng.gamma(PAPER_SHAPE, 1 / PAPER_SHAPE, (n, 3))
            scale = rng.exponential(PAPER_SCALE, (n, 3))
            drawn[..., 0] = np.log(scale * shape) + (shape - 1) * np.log(form.central_times)
            drawn[..., 1] = np.log(shape)
        else:
            factors = np.linalg.cholesky(self.covariances)
            drawn[..., :2] = self.means + np.einsum("kab,nkb->nka", factors, drawn[..., :2])
        return drawn


def _log_event_times(cohort: Cohort) -> list[Array]:
    """Return the log times of each transition, or of all its spells' ends if it is rare."""
    found = []
    for each in cohort.spells(cohort.midpoints, cohort.ill):
        times = each.stop[each.event & (each.stop > 0)]
        for wider in (each.stop[each.stop > each.start], cohort.exit[cohort.exit > 0]):
            times = times if len(times) >= 5 else wider
        found.append(np.log(times))
    return found
