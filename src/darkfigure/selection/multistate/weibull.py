"""The method ``weibull``: Weibull hazards by maximum likelihood."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.options import Choice
from darkfigure.progress import Progress
from darkfigure.selection.multistate.answers import Answer, Request
from darkfigure.selection.multistate.cohort import Cohort, Spells
from darkfigure.selection.multistate.design import Form, Prior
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

__all__ = ["estimate", "fit", "likelihood_of", "peak"]

_NODES = (20, 40, 80, 160, 320)
_QUADRATURE_ERROR = 2e-3
_NUDGE = 1e-5


def estimate(request: Request, choice: Choice, progress: Progress) -> Answer:
    """Maximise the interval-censored likelihood, with ``H_kl(t) = (rate t)^shape exp(beta . x)``.

    Someone last seen healthy at L who exits at T, undiagnosed, contributes::

        [S(T) h_02(T)^dead + integral from L to T of S(u) h_01(u) S_12(u, T) h_12(T)^dead du] / S(E)

    where S is the chance of staying healthy and E the entry. For the diagnosed, only the integral
    remains, and it ends at the diagnosis. This is the model of SmoothHazard's ``idm`` (Touraine,
    Gerds and Joly 2017). It needs an event of each kind, and about five for each parameter.
    """
    require_every_transition(request.cohort)
    return Answer.of(fit(request.cohort, request.grids, choice.level), choice)


def fit(cohort: Cohort, grids: Sequence[Array], level: float) -> Fit:
    """Return the estimates, with standard errors from the observed information."""
    form = Form.of(cohort)
    found = peak(cohort, form)

    def with_slopes(function: Callable[[Array], Array]) -> tuple[Array, Array]:
        nudges = _NUDGE * np.eye(len(found.point))
        at, above, below = (
            function(each.reshape(len(each), 3, -1))
            for each in (found.point[None], found.point + nudges, found.point - nudges)
        )
        return at[0], (above - below).T / (2 * _NUDGE)

    values, slopes = with_slopes(lambda x: np.column_stack(list(form.reported(x).values())))
    sds = np.sqrt(np.sum(slopes @ found.covariance * slopes, axis=1))
    pairs = list(zip(form.reported(found.point.reshape(3, -1)), values, strict=True))
    split = 3 * len(form.names)
    estimates = wald(dict(pairs[:split]), sds[:split], np.tile(form.units, 3), level)
    # A rate is for covariates of 0, which may lie far from the data and leave it very uncertain.
    estimates |= wald(dict(pairs[split:]), sds[split:], np.tile([1.0, 0.0], 3), level, logs=True)
    curves = []
    for index, grid in enumerate(grids):
        accrued = partial(form.log_accrued, index=index, grid=grid, covariates=cohort.means)
        curves.append(band(*with_slopes(accrued), found.covariance, level))
    checks = {"passed": found.converged, "log_likelihood": found.value}
    return Fit(estimates, curves, checks, {}, {})


def likelihood_of(cohort: Cohort, form: Form, nodes: int) -> Likelihood:
    """Return the log likelihood of the form's parameters."""

    def baseline(transition: int, spells: Spells) -> Callable[[Array], Terms]:
        relative = np.log(np.maximum(spells[:2], 1e-300) / form.central_times[transition])
        return partial(_terms, relative, spells.event, form.central_times[transition])

    return Likelihood(cohort, form.standardise(cohort.covariates), baseline, nodes)


def peak(cohort: Cohort, form: Form, prior: Prior | None = None) -> Maximum:
    """Maximise the likelihood, or the posterior, with nodes added until they change nothing."""
    mean, precision = (prior or Prior.of(cohort, form)).normal(len(form.names))
    precision *= prior is not None

    def objective(likelihood: Likelihood, point: Array) -> Local:
        (value, gradient, information), pull = likelihood(point), precision @ (mean - point)
        return Local(value + pull @ (point - mean) / 2, gradient + pull, information + precision)

    # Deaths without a diagnosis can be explained by little hidden illness or by much.
    much_hidden = mean.reshape(3, -1).copy()
    much_hidden[:, 0] += (1, -1, 1)
    coarse = partial(objective, likelihood_of(cohort, form, _NODES[0]))
    found = max((maximise(coarse, x) for x in (mean, much_hidden.ravel())), key=lambda x: x.value)
    for nodes in _NODES[1:]:
        finer = maximise(partial(objective, likelihood_of(cohort, form, nodes)), found.point)
        if abs(finer.value - found.value) < _QUADRATURE_ERROR or not finer.converged:
            return finer
        found = finer
    return found._replace(converged=False)


def _terms(relative: Array, event: Array, central: float, parameters: Array) -> Terms:
    level, shape = parameters[0], np.exp(parameters[1])
    power = shape * relative
    cumulative = np.exp(level + power) * (central / shape)
    exposure, slope, bend = (
        np.diff(cumulative * factor, axis=0)[0]
        for factor in (1, power - 1, power * (power - 1) + 1)
    )
    at_event = power[1, event]

    def curvature(spells: Array, events: Array) -> Array:
        cross = spells @ slope
        return np.array([[spells @ exposure, cross], [cross, spells @ bend - events @ at_event]])

    return Terms(
        exposure,
        np.column_stack([exposure, slope]),
        level + at_event - relative[1, event],
        np.column_stack([np.ones_like(at_event), at_event]),
        curvature,
    )
