"""Proposals of a whole model with its coefficients, which do not depend on where a chain is.

Thousands can therefore be drawn and weighed in one pass. A `Catalogue` lists models and fits each.
Where there are too many to list, a `Cascade` decides one term after another.

Each gives a state's *log weight*: what turns its height into its log posterior density over its
log proposal density, up to a constant.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from darkfigure.arrays import Array
from darkfigure.inference.importance import log_student, student_scores
from darkfigure.mse.averaging.model import Model
from darkfigure.mse.averaging.surrogate import Gaussians, Surrogate

__all__ = ["Cascade", "Catalogue", "Proposed", "has_few_models", "make_catalogue", "make_source"]

_MAX_TERMS_ENUMERATED = 10
_MAX_VALUES_LISTED = 2**21
# Flattened, the chances also reach a model that the surrogate underrates.
_POWER = 0.8
_LEAST_FREEDOM = 12
# A term with few people has a long lower tail.
_SLAB_WIDENING = 1.15
_PROPAGATIONS = 12
# Beyond this multiple of the likelihood's precision a stand-in holds its term at 0 all the same.
_MAX_STAND_IN = 1e4


class Proposed(NamedTuple):
    """Coefficients (n, d), indicators (n, terms), prior sds (n, d) and log weights (n,)."""

    coefficients: Array
    included: Array
    prior_sd: Array
    log_weight: Array


class Catalogue(NamedTuple):
    """Models to jump to, sorted by their `keys`.

    Attributes
    ----------
    included, prior_sd, fits
        Their indicators (models, terms), priors (models, d) and posteriors under the surrogate.
    cumulative
        The running total of the chances of proposing each.
    log_weights
        Their log weights, but for the density of the coefficients' standard scores.
    """

    keys: Array
    included: Array
    prior_sd: Array
    fits: Gaussians
    cumulative: Array
    log_weights: Array

    def choose(self, rng: np.random.Generator, n: int) -> Array:
        """Return the rows of n proposed models."""
        return np.searchsorted(self.cumulative[:-1], rng.random(n))

    def find(self, included: Array) -> tuple[Array, Array]:
        """Return each model's row (n,) and entry of `log_weights`, or infinity if it has none."""
        keys = _keys(included)
        rows = np.searchsorted(self.keys[:-1], keys)
        return rows, np.where(self.keys[rows] == keys, self.log_weights[rows], np.inf)

    def propose(self, rng: np.random.Generator, n: int) -> Proposed:
        rows, (mean, _, inverse) = self.choose(rng, n), self.fits
        scores = student_scores(rng, n, mean.shape[1], _freedom(mean.shape[1]))
        offsets = scores @ inverse[0] if len(mean) == 1 else (scores[:, None] @ inverse[rows])[:, 0]
        log_weight = self.log_weights[rows] - _log_student(scores)
        return Proposed(mean[rows] + offsets, self.included[rows], self.prior_sd[rows], log_weight)

    def log_weight(self, coefficients: Array, included: Array) -> Array:
        rows, log_weight = self.find(included)
        return log_weight - _log_student(self.fits.take(rows).scores(coefficients))


def has_few_models(model: Model) -> bool:
    """Return whether a catalogue lists them all."""
    return len(model.terms) <= _MAX_TERMS_ENUMERATED and 2 ** len(model.terms) <= _room(model)


def make_catalogue(model: Model, surrogate: Surrogate, visited: Array) -> Catalogue:
    """Weigh the models that were most often `visited` (n, terms)."""
    keys, rows, visits = np.unique(_keys(visited), return_index=True, return_counts=True)
    listed = np.sort(np.argsort(-visits, kind="stable")[: _room(model)])
    included = visited[rows[listed]]
    prior_sd = model.prior_sd(included)
    fits = surrogate.posteriors(prior_sd)
    volume = fits.log_volume - np.log(prior_sd[:, 1:]).sum(axis=1)
    volume += model.log_odds * included.sum(axis=1)
    peak = surrogate.log_likelihood(fits.mean) - ((fits.mean / prior_sd) ** 2).sum(axis=1) / 2
    log_chance = _POWER * (peak + volume)
    log_chance -= logsumexp(log_chance)
    cumulative = np.exp(log_chance).cumsum()
    return Catalogue(keys[listed], included, prior_sd, fits, cumulative, volume - log_chance)


class Cascade:
    """Draws each term given those before it, and then the coefficients that are always in.

    A term has its own spike and slab. The later terms are integrated out of the surrogate under
    normal stand-ins for theirs, so that what is left is a parabola in that term whose slope is
    linear in the earlier ones. Every term must have one column, and the terms must come last.
    """

    def __init__(self, model: Model, surrogate: Surrogate) -> None:
        self._model, self._first = model, model.terms[0].start
        always, terms = slice(self._first), slice(self._first, None)
        self._prior_sd = np.array([np.full(len(model.terms), model.spike_sd), model.slab_sd[terms]])
        precision, linear = surrogate.precision, surrogate.gradient(np.zeros(len(model.slab_sd)))

        self._root = np.linalg.cholesky(
            precision[always, always] + np.diag(model.slab_sd[always] ** -2)
        )
        self._inverse = np.linalg.inv(self._root)
        shared, own = self._inverse @ precision[always, terms], self._inverse @ linear[always]
        self._centre, self._regression = own @ self._inverse, -shared.T @ self._inverse
        precision = precision[terms, terms] - shared.T @ shared
        linear = linear[terms] - own @ shared

        extra_precision, extra_linear = self._stand_ins(precision, linear)
        for term in range(len(linear) - 1, 0, -1):
            row = precision[term, :term]
            share = row / (max(precision[term, term], 0) + extra_precision[term])
            precision[:term, :term] -= np.outer(share, row)
            linear[:term] -= share * (linear[term] + extra_linear[term])
        self._linear, self._coupling = linear, np.tril(precision, -1)
        self._variance, self._base, self._rise = self._switch(np.maximum(precision.diagonal(), 0))
        self._spread = np.sqrt(self._variance) * [[1], [_SLAB_WIDENING]]

    def propose(self, rng: np.random.Generator, n: int) -> Proposed:
        values = rng.standard_normal((len(self._linear), n))
        thresholds, included = rng.logistic(size=values.shape), np.empty(values.shape, dtype=bool)
        for term, value in enumerate(values):
            slope = self._linear[term] - self._coupling[term, :term] @ values[:term]
            included[term] = self._base[term] + self._rise[term] * slope**2 > thresholds[term]
            kind = included[term].astype(np.intp)
            value *= self._spread[:, term][kind]
            value += self._variance[:, term][kind] * slope
        always = self._centre + values.T @ self._regression
        always += student_scores(rng, n, self._first, _freedom(self._first)) @ self._inverse
        coefficients, included = np.hstack([always, values.T]), included.T
        log_weight = self.log_weight(coefficients, included)
        return Proposed(coefficients, included, self._model.prior_sd(included), log_weight)

    def log_weight(self, coefficients: Array, included: Array) -> Array:
        always, values = coefficients[:, : self._first], coefficients[:, self._first :]
        slope = self._linear - values @ self._coupling.T
        odds = self._base + self._rise * slope**2
        variance, spread = (
            np.where(included, on, off) for off, on in (self._variance, self._spread)
        )
        against = np.where(included, -odds, odds)
        surprise = np.maximum(against, 0) + np.log1p(np.exp(-np.abs(against)))
        surprise += ((values - variance * slope) / spread) ** 2 / 2
        off, on = np.log(self._spread / self._prior_sd)
        scores = (always - self._centre - values @ self._regression) @ self._root
        log_weight = surprise.sum(axis=1) + included @ (on - off + self._model.log_odds)
        return log_weight - _log_student(scores)

    def _switch(self, curvature: Array) -> tuple[Array, Array, Array]:
        """Multiply parabolas by the priors, and return the variances (2, terms) when out and in.

        Then come `base` and `rise`: the log odds of being in are ``base + rise * slope**2``.
        """
        variance = 1 / (curvature + self._prior_sd**-2)
        off, on = np.log(variance / self._prior_sd**2) / 2
        return variance, self._model.log_odds + on - off, (variance[1] - variance[0]) / 2

    def _stand_ins(self, precision: Array, linear: Array) -> tuple[Array, Array]:
        """Return the normal priors' precisions and linear terms, by expectation propagation."""
        least = self._prior_sd[1] ** -2
        extra_precision, extra_linear = least.copy(), np.zeros_like(linear)
        for _ in range(_PROPAGATIONS):
            covariance = np.linalg.inv(precision + np.diag(extra_precision))
            whole = 1 / covariance.diagonal()
            curvature = np.maximum(whole - extra_precision, 0)
            slope = whole * (covariance @ (linear + extra_linear)) - extra_linear
            variance, base, rise = self._switch(curvature)
            chance = expit(base + rise * slope**2)
            within = (1 - chance) * variance[0] + chance * variance[1]
            between = chance * (1 - chance) * (2 * rise * slope) ** 2
            matched = 1 / (within + between) - curvature
            matched = np.maximum(np.minimum(matched, _MAX_STAND_IN * curvature), least)
            extra_precision = (extra_precision + matched) / 2
            extra_linear = within * slope * (curvature + extra_precision) - slope
        return extra_precision, extra_linear


def make_source(model: Model, surrogate: Surrogate) -> Catalogue | Cascade | None:
    """Return proposals that reach every model, if there are any for such terms."""
    terms = np.arange(len(model.terms))
    if has_few_models(model):
        return make_catalogue(
            model, surrogate, (np.arange(2 ** len(terms))[:, None] >> terms) & 1 > 0
        )
    if len(model.slab_sd) - model.terms[0].start > len(terms):
        return None
    try:
        return Cascade(model, surrogate)
    except np.linalg.LinAlgError:
        # Rounding has swallowed the prior beside counts of many billions.
        return None


def _room(model: Model) -> int:
    return _MAX_VALUES_LISTED // len(model.slab_sd) ** 2


def _keys(included: Array) -> Array:
    """Return a string for each row. A last bit keeps it from being empty."""
    bits = np.ones((len(included), included.shape[1] + 1), dtype=bool)
    bits[:, :-1] = included
    packed = np.packbits(bits, axis=1)
    return packed.view(f"S{packed.shape[1]}")[:, 0]


def _freedom(d: int) -> int:
    """With fewer degrees of freedom than dimensions, most draws would lie too near or too far."""
    return max(_LEAST_FREEDOM, d)


def _log_student(scores: Array) -> Array:
    return log_student(scores, _freedom(scores.shape[1]))
