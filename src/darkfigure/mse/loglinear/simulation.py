"""Simulated tables, and the recipes that turn them into a network's examples.

A table is kept or dropped by a rule on the censored table alone, and each censoring rule reports
an interval for just the counts inside it. Neither changes any table's posterior.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.mse.loglinear.anchor import anchored_inputs, fit_gaussian, plain_inputs
from darkfigure.mse.loglinear.model import Problems, by_size, design_matrix, n_coefficients
from darkfigure.mse.loglinear.priors import INTERCEPT_BOUNDS, MAIN_EFFECT_SD
from darkfigure.mse.poisson import draw_counts
from darkfigure.neural.anchor import Anchor
from darkfigure.neural.architecture import Inputs, Simulations
from darkfigure.neural.model import Model, Values
from darkfigure.neural.simulating import TooFewKeptError, run

__all__ = ["SEEN_RANGE", "Recipe", "Simulated", "mixed_censoring", "simulate", "suppress_range"]


Censoring: TypeAlias = Callable[[np.random.Generator, Array], tuple[Array, Array]]

PriorDraws: TypeAlias = Callable[[np.random.Generator, int], tuple[Array, Array, Array]]

Keep: TypeAlias = Callable[[Array, Array], Array]

_MAX_CELLS_A_ROUND = 2**19

SEEN_RANGE = (10, 10**7)

_CANDIDATES = 80
_POSTERIOR_DRAWS = 32
_CELLS_A_CHUNK = 2**14
# With more lists, the widest prior almost never gives a table of realistic size.
_MAX_LISTS_FOR_WIDEST_PRIOR = 7

"""Turns counts (n, cells) into their lower and upper bounds."""
"""Gives n priors: the `prior_mean`, `prior_sd` and `bounds` of `Problems`."""
"""Maps the bounds of tables to the chance of keeping each."""


class Simulated(NamedTuple):
    """Censored tables with their priors, and the coefficients (n, d) that made them."""

    problems: Problems
    coefficients: Array


def suppress_range(censored: tuple[int, int] | None) -> Censoring:
    """Return the rule that hides every count in a range, or none."""
    low, high = censored or (0, 0)

    def censor(rng: np.random.Generator, counts: Array) -> tuple[Array, Array]:
        hidden = (counts >= low) & (counts <= high)
        return np.where(hidden, low, counts), np.where(hidden, high, counts)

    return censor


def mixed_censoring(rng: np.random.Generator, counts: Array) -> tuple[Array, Array]:
    """Give each table its own mix of rounding, suppression, wide intervals and missing cells."""
    n, cells = counts.shape

    def tables(share: float) -> Array:
        return rng.random((n, 1)) < share

    def some_cells(share: float) -> Array:
        per_table = rng.uniform(0.5, 0.5 + cells / 5, (n, 1))
        return tables(share) & (rng.random((n, cells)) < per_table / cells)

    base = np.where(tables(0.2), rng.choice([3, 5, 5, 5, 10, 10, 20], (n, 1)), 1)
    start = (counts + base // 2) // base * base - base // 2
    lower, upper = np.maximum(start, 0), start + base - 1

    low = rng.integers(0, 2, (n, 1))
    usual = rng.choice([2, 3, 4, 4, 4, 5, 7, 9, 10, 10], (n, 1))
    high = np.where(tables(0.1), np.round(2 ** rng.uniform(3, 7, (n, 1))), usual)
    suppressed = tables(0.6)
    lower = np.where(suppressed & (counts > high), np.maximum(lower, high + 1), lower)
    upper = np.where(suppressed & (counts < low), 0, upper)
    hidden = suppressed & (counts >= low) & (counts <= high)
    lower, upper = np.where(hidden, low, lower), np.where(hidden, high, upper)

    # A cell known to lie below a figure, above it, or between two. The cuts are drawn without
    # looking at the count.
    wide = some_cells(0.15)
    first = np.ceil(np.exp(rng.uniform(0, 9, np.count_nonzero(wide))))
    second = np.ceil(first * np.exp(rng.uniform(0.2, 4, len(first))))
    floor = rng.integers(0, 2, len(first))
    cuts = np.column_stack([0 * first, floor, first, second, first + np.inf])
    piece = (counts[wide][:, None] >= cuts).sum(axis=1) - 1
    rows = np.arange(len(piece))
    lower[wide], upper[wide] = cuts[rows, piece], cuts[rows, piece + 1] - 1

    missing = some_cells(0.15)
    return np.where(missing, 0.0, lower), np.where(missing, np.inf, upper)


def simulate(
    rng: np.random.Generator,
    n: int,
    *,
    n_lists: int,
    priors: PriorDraws,
    censoring: Censoring,
    keep: Keep | None = None,
) -> Simulated:
    """Simulate until n tables are kept."""
    model = _LogLinearModel(n_lists, priors, censoring, keep)
    try:
        parameters, context, data, _ = run(model, rng, n)
    except TooFewKeptError as error:
        raise InputError(
            f"Almost none of the tables simulated with {n_lists} lists had a realistic size. "
            "Use a smaller --interaction-sd, or fewer lists."
        ) from error
    # The engine hands out read-only arrays, and callers edit these.
    prior = {name: np.array(values) for name, values in context.items()}
    return Simulated(Problems(**data, **prior), np.array(parameters["coefficients"]))


class _LogLinearModel(Model):
    """The main model under the engine's contract. Each table's prior is its context."""

    def __init__(
        self, n_lists: int, priors: PriorDraws, censoring: Censoring, keep: Keep | None
    ) -> None:
        self._design = design_matrix(n_lists)
        self._priors, self._censoring, self._keep = priors, censoring, keep
        self.chunk = _MAX_CELLS_A_ROUND // len(self._design)

    def context(self, rng: np.random.Generator, n: int) -> Values:
        return dict(zip(("prior_mean", "prior_sd", "bounds"), self._priors(rng, n), strict=True))

    def prior(self, rng: np.random.Generator, n: int, context: Values) -> Values:
        mean, sd = context["prior_mean"][:, 1:], context["prior_sd"][:, 1:]
        intercept = rng.uniform(*context["bounds"].T)
        others = mean + np.where(sd > 0, sd, 1.0) * rng.standard_normal(sd.shape)
        return {"coefficients": np.column_stack([intercept, others])}

    def population(self, rng: np.random.Generator, parameters: Values, context: Values) -> Array:
        in_model = context["prior_sd"] > 0
        return draw_counts(rng, (parameters["coefficients"] * in_model) @ self._design.T)

    def observe(
        self, rng: np.random.Generator, population: Array, parameters: Values, context: Values
    ) -> Values:
        return dict(zip(("lower", "upper"), self._censoring(rng, population), strict=True))

    def keep(self, data: Values, context: Values) -> Array:
        lower = data["lower"]
        return self._keep(lower, data["upper"]) if self._keep else np.ones(len(lower))


"""The least and the greatest number of people seen in an anchored network's training tables."""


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
