"""The anchor, and what the network sees. Stored networks depend on every number here.

The anchor is a normal approximation to the logit of prevalence, from the posterior's mode, with
its mean corrected to second order. The features say how far from normal the posterior is. None
names a covariate or a level, so they mean the same for any composition of the sample.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from darkfigure.arrays import Array
from darkfigure.neural.model import Features
from darkfigure.selection.survey.design import Counts
from darkfigure.selection.survey.likelihood import Chances, Likelihood, Population

__all__ = ["Anchored", "anchored"]

_MEMBERS = 16
_PROBES = (-2.0, -1.0, 1.0, 2.0)
_MAX_CORRECTION = 1.5


class Anchored(NamedTuple):
    """The centre and sd (n,) of the logit of prevalence, and the network's inputs."""

    centre: Array
    sd: Array
    features: Features


def anchored(likelihood: Likelihood, counts: Counts, population: Population) -> Anchored:
    """Fit n samples, and describe each."""
    (point, covariance), size = likelihood.mode(counts), likelihood.size
    priors, predictors = likelihood.design.priors, likelihood.predictors
    at, log_odds = likelihood.chances(point), likelihood.log_odds(point)
    gamma = np.log(priors.missing_odds_ratio)
    prevalence, hidden = population.prevalence(log_odds, gamma), expit(log_odds + gamma)
    plain, unit = logit(prevalence), (prevalence * (1 - prevalence))[:, None]
    seen_slope = population.tested * at.cell * (1 - at.cell) / unit
    hidden_slope = population.untested * hidden * (1 - hidden) / unit

    # Moving by `direction` raises the logit of prevalence by one sd at the least cost in density.
    gradient = (seen_slope + hidden_slope) @ predictors
    direction = (covariance[:, :, :size] @ gradient[..., None])[..., 0]
    spread = np.sqrt((direction[:, :size] * gradient).sum(axis=1) + 1e-12)
    direction /= spread[:, None]
    variances = ((predictors @ covariance[:, :size, :size]) * predictors).sum(axis=2)
    bends = seen_slope * (1 - 2 * at.cell) + hidden_slope * (1 - 2 * hidden)
    curvature = ((bends * variances).sum(axis=1) / spread - (1 - 2 * prevalence) * spread) / 2
    variances = likelihood.cells.average(variances)
    influence = likelihood.cells.average(likelihood.log_odds(direction))
    third = _third_derivatives(counts, at)
    skew = (third * variances * influence).sum(axis=1) / 2

    # Three-point Gauss-Hermite quadrature over gamma.
    reach = np.sqrt(3) * priors.missing_odds_sd
    low, high = (logit(population.prevalence(log_odds, gamma + x)) - plain for x in (-reach, reach))
    drift = (low + high) / 6
    sd = np.sqrt(spread**2 + (low**2 + high**2) / 6 - drift**2)
    centre = plain + drift + spread * np.clip(curvature + skew, -_MAX_CORRECTION, _MAX_CORRECTION)

    shapes = [curvature, skew, curvature + skew, (third * influence**3).sum(axis=1)]
    shapes += [low / sd, high / sd, drift / sd, spread]
    top = likelihood.log_density(point, counts)
    for probe in _PROBES:
        moved = point + probe * direction
        fall = top - likelihood.log_density(moved, counts)
        rise = logit(population.prevalence(likelihood.log_odds(moved), gamma)) - plain
        shapes += [np.log(np.maximum(2 * fall / probe**2, 0.05)), rise / spread - probe]
    for column in range(size, point.shape[1]):
        own_sd = np.sqrt(covariance[:, column, column])
        shapes += [point[:, column], np.log(own_sd), direction[:, column] / own_sd]

    tested, positive = counts.tested.sum(axis=1), counts.positive.sum(axis=1)
    false_positives = tested * (1 - at.specificity[:, 0])
    true_positives = (counts.tested * at.pattern).sum(axis=1) * at.sensitivity[:, 0]
    sizes = [
        centre,
        np.log(sd),
        np.log(spread / sd),
        np.log1p(positive),
        np.log1p(tested - positive),
        np.log1p(false_positives / (true_positives + 0.1)),
        population.untested.sum(axis=1),
    ]
    values = np.column_stack([*np.arcsinh(shapes), *sizes])
    shares = (population.tested + population.untested) / np.maximum(
        likelihood.cells.spread(counts.tested + counts.untested), 1e-12
    )
    items, people = _members(counts, at, plain, likelihood.cells.average(shares), influence)
    return Anchored(centre, sd, Features(items, people, values))


def _third_derivatives(counts: Counts, at: Chances) -> Array:
    """Those of each pattern's log likelihood in its log odds."""
    risk, chance = at.pattern, at.positive
    slope = at.youden * risk * (1 - risk)
    up, down, bend = slope / chance, slope / (1 - chance), 1 - 2 * risk
    twist = 1 - 6 * risk * (1 - risk)
    return counts.positive * up * (2 * up**2 - 3 * up * bend + twist) - (
        counts.tested - counts.positive
    ) * down * (2 * down**2 + 3 * down * bend + twist)


def _members(
    counts: Counts, at: Chances, centre: Array, weights: Array, influence: Array
) -> tuple[Array, Array]:
    """Pool cells of like risk into a fixed number of members, so any design costs the same."""
    people = counts.tested + counts.untested
    n, total = len(people), people.sum(axis=1, keepdims=True)
    order = np.argsort(at.pattern, axis=1, kind="stable")
    ordered = np.take_along_axis(people, order, axis=1)
    middles = (ordered.cumsum(axis=1) - ordered / 2) / total
    member = np.empty_like(order)
    np.put_along_axis(member, order, np.minimum(middles * _MEMBERS, _MEMBERS - 1), axis=1)
    member = (member + _MEMBERS * np.arange(n)[:, None]).ravel()

    def pooled(values: Array) -> Array:
        return np.bincount(member, values.ravel(), n * _MEMBERS).reshape(n, _MEMBERS)

    sizes = pooled(people)

    def mean(values: Array) -> Array:
        return pooled(people * values) / np.maximum(sizes, 1)

    expected, positive = counts.tested * at.positive, pooled(counts.positive)
    noise = np.sqrt(pooled(expected * (1 - at.positive)) + 0.5)
    columns = [
        np.arcsinh(logit(np.clip(mean(at.pattern), 1e-9, 1 - 1e-9)) - centre[:, None]),
        np.log(mean(weights) * total + 0.01),
        pooled(counts.untested) / np.maximum(sizes, 1),
        np.arcsinh((positive - pooled(expected)) / noise),
        np.log1p(positive),
        mean(influence),
    ]
    return np.stack(columns, axis=-1), sizes
