"""The two ways to make training data for the main model: anchored, and the paper's plain one."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.features import anchored_inputs, plain_inputs
from darkfigure.mse.loglinear import Problems, n_coefficients
from darkfigure.mse.ordering import by_size
from darkfigure.mse.priors import INTERCEPT_BOUNDS, MAIN_EFFECT_SD
from darkfigure.mse.propagation import fit_gaussian
from darkfigure.mse.simulation import (
    Censoring,
    PriorDraws,
    Simulated,
    mixed_censoring,
    simulate,
    suppress_range,
)
from darkfigure.neural.anchor import Anchor
from darkfigure.neural.contract import Inputs, Simulations

__all__ = ["SEEN_RANGE", "Recipe"]

SEEN_RANGE = (10, 10**7)
"""The least and the greatest number of people seen in an anchored network's training tables."""

_CANDIDATES = 80
_POSTERIOR_DRAWS = 32
_CELLS_A_CHUNK = 2**14
# With more lists, the widest prior almost never gives a table of realistic size.
_MAX_LISTS_FOR_WIDEST_PRIOR = 7


@dataclass(frozen=True)
class Recipe:
    """A model for the engine, and the range of tables that its network will cover.

    Attributes
    ----------
    name
        ``"anchored"`` or ``"plain"``.
    priors, interaction_sd
        The names of the intercept priors, and the least and greatest interaction scale.
    censored
        The range of counts that is suppressed, None for no censoring, or ``"any"``.
    """

    name: str
    n_lists: int
    priors: tuple[str, ...]
    interaction_sd: tuple[float, float]
    censored: tuple[int, int] | str | None

    @property
    def description(self) -> dict[str, Any]:
        return {
            "name": "loglinear",
            "recipe": self.name,
            "lists": self.n_lists,
            "priors": {name: list(INTERCEPT_BOUNDS[name]) for name in self.priors},
            "main_effect_sd": MAIN_EFFECT_SD,
            "interaction_sd": list(self.interaction_sd),
            "pairs": "any" if self.name == "anchored" else "all",
            "censored": list(self.censored) if isinstance(self.censored, tuple) else self.censored,
            "seen": list(SEEN_RANGE) if self.name == "anchored" else None,
        }

    @classmethod
    def from_description(cls, description: Any) -> "Recipe":
        censored, (low, high) = description["censored"], description["interaction_sd"]
        return cls(
            description["recipe"],
            int(description["lists"]),
            tuple(description["priors"]),
            (float(low), float(high)),
            (censored[0], censored[1]) if isinstance(censored, list) else censored,
        )

    def simulate(self, rng: np.random.Generator, n: int) -> Simulations:
        if self.name == "plain":
            problems, coefficients = self.tables(rng, n)
            return Simulations(plain_inputs(problems), coefficients[:, None])
        size = max(_CELLS_A_CHUNK >> self.n_lists, 1)
        problems, coefficients = self.tables(rng, n)
        parts = [
            _anchored(
                rng, problems.take(slice(start, start + size)), coefficients[start : start + size]
            )
            for start in range(0, n, size)
        ]
        features, *anchor, draws = map(np.concatenate, zip(*parts, strict=True))
        return Simulations(Inputs(features, Anchor(*anchor)), draws)

    def tables(self, rng: np.random.Generator, n: int) -> Simulated:
        """Simulate n tables like those that the network is trained on."""
        censoring: Censoring = (
            mixed_censoring if isinstance(self.censored, str) else suppress_range(self.censored)
        )
        run = partial(simulate, rng, n_lists=self.n_lists, censoring=censoring)
        if self.name == "plain":
            return run(n, priors=self._widest_prior)
        shares: list[tuple[PriorDraws, float]] = [(self._lifelike_priors, 1.0)]
        if self.n_lists <= _MAX_LISTS_FOR_WIDEST_PRIOR:
            shares = [
                (self._widest_prior, 0.4),
                (self._any_prior, 0.25),
                (self._lifelike_priors, 0.35),
            ]
        sizes = rng.multinomial(n, [share for _, share in shares])
        parts = [
            run(size, priors=priors, keep=_realistic_size)
            for (priors, _), size in zip(shares, sizes, strict=True)
            if size
        ]
        problems = Problems.join([part.problems for part in parts])
        return Simulated(problems, np.concatenate([part.coefficients for part in parts]))

    def _widest_prior(self, rng: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
        """All pairs at the greatest scale."""
        sd = np.full((n, n_coefficients(self.n_lists)), self.interaction_sd[1] * (self.n_lists > 2))
        sd[:, 0], sd[:, 1 : 1 + self.n_lists] = np.inf, MAIN_EFFECT_SD
        bounds = np.array([INTERCEPT_BOUNDS[name] for name in self.priors])
        return np.zeros_like(sd), sd, bounds[rng.integers(len(bounds), size=n)]

    def _any_prior(self, rng: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
        """Any scale in the range, and for half of the tables a subset of the pairs."""
        mean, sd, bounds = self._widest_prior(rng, n)
        interactions = sd[:, 1 + self.n_lists :]
        low, high = self.interaction_sd
        interactions *= (low / high) ** np.maximum(rng.uniform(-0.25, 1, (n, 1)), 0)
        interactions *= rng.random(interactions.shape) < rng.uniform(0, 2, (n, 1))
        return mean, sd, bounds

    def _lifelike_priors(self, rng: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
        """Priors whose tables resemble real ones: small overlaps, and some pairs with none.

        The widest prior almost never gives such tables. The network sees a table and its prior
        through their anchor, so what it learns from these carries over to the usual priors.
        """
        mean, sd, bounds = self._any_prior(rng, n)
        mains, pairs = slice(1, 1 + self.n_lists), slice(1 + self.n_lists, None)
        mean[:, mains] = rng.uniform(-4, 0, (n, 1)) + rng.normal(0, 0.5, (n, self.n_lists))
        sd[:, mains] = rng.uniform(0.7, 2, (n, 1))
        widest = self.interaction_sd[1]
        sd[:, pairs] = np.minimum(sd[:, pairs], rng.uniform(0.4, 1.5, (n, 1)))
        apart = (sd[:, pairs] > 0) & (rng.random(sd[:, pairs].shape) < rng.uniform(0, 0.6, (n, 1)))
        sd[:, pairs][apart], mean[:, pairs][apart] = widest, -widest / 2
        return mean, sd, bounds


def _realistic_size(lower: Array, upper: Array) -> Array:
    seen = lower.sum(axis=1)
    largest = np.where(upper < np.inf, upper, 0).max(axis=1)
    return (seen >= SEEN_RANGE[0]) & (np.maximum(seen, largest) <= SEEN_RANGE[1])


def _anchored(rng: np.random.Generator, problems: Problems, truth: Array) -> tuple[Array, ...]:
    ordering = by_size(problems)
    problems, truth = ordering.apply(problems), np.take_along_axis(truth, ordering.coefficients, 1)
    fit = fit_gaussian(problems)
    size = max(len(truth) // 16, 1)
    draws = [
        _posterior_draws(rng, problems.take(rows), fit.anchor.take(rows), truth[rows])
        for rows in (slice(start, start + size) for start in range(0, len(truth), size))
    ]
    return anchored_inputs(problems, fit).features, *fit.anchor, np.concatenate(draws)


def _posterior_draws(
    rng: np.random.Generator, problems: Problems, anchor: Anchor, truth: Array
) -> Array:
    """Turn each table's one true draw into many, by iterated sampling importance resampling.

    Resampling among the truth and draws from the anchor leaves the posterior exactly invariant
    (Andrieu, Doucet and Holenstein 2010), and takes most of the noise out of the loss.
    """
    n, d = truth.shape
    scores = rng.standard_normal((n, _CANDIDATES, d))
    scores[:, 0] = anchor.to_scores(truth[:, None])[:, 0]
    candidates, log_determinant = anchor.to_parameters(scores)
    log_weight = problems.log_posterior(candidates) + log_determinant + (scores**2).sum(axis=2) / 2
    cumulative = np.exp(log_weight - log_weight.max(axis=1, keepdims=True)).cumsum(axis=1)
    strata = (rng.permutation(_POSTERIOR_DRAWS) + rng.random((n, 1))) / _POSTERIOR_DRAWS
    chosen = (cumulative[:, None] < (strata * cumulative[:, -1:])[:, :, None]).sum(axis=2)
    return np.take_along_axis(candidates, chosen[:, :, None], axis=1)
