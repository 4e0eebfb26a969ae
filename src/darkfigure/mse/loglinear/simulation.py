"""Simulated tables, and the recipes that turn them into a network's examples.

A table is kept or dropped by a rule on the censored table alone, and each censoring rule reports
an interval for just the counts inside it. Neither changes any table's posterior.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.mse.loglinear.anchor import GaussianFit, anchored_inputs, fit_gaussian, plain_inputs
from darkfigure.mse.loglinear.model import Problems, by_size, design_matrix, n_coefficients
from darkfigure.mse.loglinear.priors import INTERCEPT_BOUNDS, MAIN_EFFECT_SD
from darkfigure.mse.poisson import draw_counts
from darkfigure.mse.results import coefficient_names
from darkfigure.neural.inputs import ModelSource
from darkfigure.neural.model import Model, Values
from darkfigure.neural.scales import Scales
from darkfigure.neural.simulating import TooFewKeptError, run

__all__ = [
    "SEEN_RANGE",
    "LogLinear",
    "Recipe",
    "Simulated",
    "explaining_few_kept",
    "mixed_censoring",
    "simulate",
    "suppress_range",
]

Censoring: TypeAlias = Callable[[np.random.Generator, Array], tuple[Array, Array]]
"""Turns counts (n, cells) into their lower and upper bounds."""

PriorDraws: TypeAlias = Callable[[np.random.Generator, int], tuple[Array, Array, Array]]
"""Gives n priors: the `prior_mean`, `prior_sd` and `bounds` of `Problems`."""

Keep: TypeAlias = Callable[[Array, Array], Array]
"""Maps the bounds of tables to the chance of keeping each."""

SEEN_RANGE = (10, 10**7)
"""The least and the greatest number of people seen in an anchored network's training tables."""

_MAX_CELLS_A_ROUND = 2**19
_CELLS_A_CHUNK = 2**14
_POSTERIOR_DRAWS = 32
# With more lists, the widest prior almost never gives a table of realistic size.
_MAX_LISTS_FOR_WIDEST_PRIOR = 7


class Simulated(NamedTuple):
    """Censored tables with their priors, and the coefficients (n, d) that made them."""

    problems: Problems
    coefficients: Array


def suppress_range(censored: tuple[int, int] | None) -> Censoring:
    """Return the rule that hides every count in a range, or none."""
    return partial(_suppress, *(censored or (0, 0)))


def _suppress(low: int, high: int, rng: np.random.Generator, counts: Array) -> tuple[Array, Array]:
    hidden = (counts >= low) & (counts <= high)
    return np.where(hidden, low, counts), np.where(hidden, high, counts)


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
    return _tables(_Tables(n_lists, priors, censoring, keep, by_size=False), rng, n)


@contextmanager
def explaining_few_kept(n_lists: int) -> Iterator[None]:
    """Put the engine's complaint that too few simulations are kept into the terms of lists."""
    try:
        yield
    except TooFewKeptError as error:
        raise InputError(
            f"Almost none of the tables simulated with {n_lists} lists had a realistic size. "
            "Use a smaller --interaction-sd, or fewer lists."
        ) from error


def _tables(model: "_Tables", rng: np.random.Generator, n: int) -> Simulated:
    with explaining_few_kept(model.n_lists):
        _, _, data, targets = run(model, rng, n)
    # The engine hands out read-only arrays, and callers edit these.
    problems = Problems(**{name: np.array(values) for name, values in data.items()})
    return Simulated(problems, np.column_stack(list(targets.values())))


class _Tables(Model):
    """The simulator. Each table's prior is its context, and its data are the fields of `Problems`.

    With `by_size`, the lists are numbered from the largest. That order rests on the censored counts
    and names the targets, so a population is a table that is already censored.
    """

    def __init__(
        self,
        n_lists: int,
        priors: PriorDraws,
        censoring: Censoring,
        keep: Keep | None,
        *,
        by_size: bool,
    ) -> None:
        self.n_lists, self.by_size = n_lists, by_size
        self.names = coefficient_names(tuple(str(number + 1) for number in range(n_lists)))
        self._priors, self._censoring, self._keep = priors, censoring, keep
        self.chunk = _MAX_CELLS_A_ROUND // (2**n_lists - 1)

    def context(self, rng: np.random.Generator, n: int) -> Values:
        return dict(zip(("prior_mean", "prior_sd", "bounds"), self._priors(rng, n), strict=True))

    def prior(self, rng: np.random.Generator, n: int, context: Values) -> Values:
        mean, sd = context["prior_mean"][:, 1:], context["prior_sd"][:, 1:]
        intercept = rng.uniform(*context["bounds"].T)
        others = mean + np.where(sd > 0, sd, 1.0) * rng.standard_normal(sd.shape)
        return {"coefficients": np.column_stack([intercept, others])}

    def population(
        self, rng: np.random.Generator, parameters: Values, context: Values
    ) -> Simulated:
        coefficients, in_model = parameters["coefficients"], context["prior_sd"] > 0
        counts = draw_counts(rng, (coefficients * in_model) @ design_matrix(self.n_lists).T)
        problems = Problems(*self._censoring(rng, counts), **context)
        if not self.by_size:
            return Simulated(problems, coefficients)
        ordering = by_size(problems)
        coefficients = np.take_along_axis(coefficients, ordering.coefficients, 1)
        return Simulated(ordering.apply(problems), coefficients)

    def observe(
        self, rng: np.random.Generator, population: Simulated, parameters: Values, context: Values
    ) -> Values:
        return population.problems._asdict()

    def target(self, parameters: Values, population: Simulated, context: Values) -> Values:
        return dict(zip(self.names, population.coefficients.T, strict=True))

    def keep(self, data: Values, context: Values) -> Array:
        lower = data["lower"]
        return self._keep(lower, data["upper"]) if self._keep else np.ones(len(lower))


class LogLinear(_Tables):
    """The main model under the engine's contract, over the range of tables that a recipe covers.

    A plain network is trained on lists in any order, and an anchored one on the largest first.
    """

    def __init__(self, recipe: "Recipe", *, by_size: bool | None = None) -> None:
        self.recipe, self._is_plain = recipe, recipe.name == "plain"
        censored = recipe.censored
        super().__init__(
            recipe.n_lists,
            recipe.priors_by_share()[0][0],
            mixed_censoring if isinstance(censored, str) else suppress_range(censored),
            None if self._is_plain else _realistic_size,
            by_size=not self._is_plain if by_size is None else by_size,
        )
        self._latest: tuple[Values, GaussianFit] | None = None
        if not self._is_plain:
            self.chunk = max(_CELLS_A_CHUNK >> recipe.n_lists, 1)
            self.training_draws = _POSTERIOR_DRAWS

    @property
    def description(self) -> dict[str, Any]:
        return self.recipe.description

    def source(self, draws: int = 1) -> ModelSource:
        """Return the simulations as a network sees them. No coefficient changes its scale."""
        return ModelSource(self, "mlp", Scales.of(dict.fromkeys(self.names, (None, None))), draws)

    def parts(self, rng: np.random.Generator, n: int) -> Sequence[tuple[Model, int]]:
        priors, shares = zip(*self.recipe.priors_by_share(), strict=True)
        sizes = [n] if self._is_plain else rng.multinomial(n, shares)
        return [
            (_Tables(self.n_lists, each, self._censoring, self._keep, by_size=self.by_size), size)
            for each, size in zip(priors, sizes, strict=True)
        ]

    def anchor(self, data: Values, context: Values) -> tuple[Array, ...]:
        if self._is_plain:
            return plain_inputs(Problems(**data)).anchor
        self._latest = data, fit_gaussian(Problems(**data))
        return self._latest[1].anchor

    def features(self, data: Values, context: Values, anchor: tuple[Array, Array] | None) -> Array:
        # The engine asks for the anchor and then for the features, and one fit gives both.
        problems, latest, self._latest = Problems(**data), self._latest, None
        if self._is_plain:
            return plain_inputs(problems).features
        fit = latest[1] if latest and latest[0] is data else fit_gaussian(problems)
        return anchored_inputs(problems, fit).features

    def log_posterior(self, targets: Values, data: Values, context: Values) -> Array:
        coefficients = np.stack([targets[name] for name in self.names], axis=-1)
        return Problems(**data).log_posterior(coefficients)


@dataclass(frozen=True)
class Recipe:
    """What a network sees of a table, and the range of tables that it will cover.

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

    def tables(self, rng: np.random.Generator, n: int) -> Simulated:
        """Simulate n tables like those that the network is trained on, with lists in any order."""
        return _tables(LogLinear(self, by_size=False), rng, n)

    def priors_by_share(self) -> list[tuple[PriorDraws, float]]:
        """Return each kind of prior, with its share of the tables."""
        if self.name == "plain":
            return [(self._widest_prior, 1.0)]
        if self.n_lists > _MAX_LISTS_FOR_WIDEST_PRIOR:
            return [(self._lifelike_priors, 1.0)]
        return [(self._widest_prior, 0.4), (self._any_prior, 0.25), (self._lifelike_priors, 0.35)]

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
