"""The log-linear model with pairwise interactions, for many tables at once.

The count with pattern x is Poisson, with

    log rate(x) = alpha + sum_k x_k beta_k + sum_{k < l} x_k x_l gamma_kl.

Coefficients are ordered alpha, the betas, then the gammas of (0, 1), (0, 2), ..., (1, 2), ...

A cell that is known to lie in [a, b] contributes P(a <= count <= b). The hidden count is Poisson
with the rate exp(alpha).

Each table's lists are put largest first, so the order of a file's columns cannot change an
estimate, and a network has only one arrangement of each table to learn.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array, read_only
from darkfigure.mse.loglinear.priors import Pairs, Prior, checked_prior
from darkfigure.mse.poisson import Intervals
from darkfigure.mse.results import coefficient_names
from darkfigure.mse.table import Table, all_patterns, dense_bounds

__all__ = [
    "Analysis",
    "Ordering",
    "Problems",
    "by_size",
    "design_matrix",
    "n_coefficients",
    "prepare",
]


# The most log rates held at once: the arrays then stay in the processor's cache.
_BLOCK = 2**16


def n_coefficients(n_lists: int) -> int:
    """Return the number of coefficients of the model with all pairs."""
    return 1 + n_lists * (n_lists + 1) // 2


@cache
def design_matrix(n_lists: int) -> Array:
    """Return the (2^K - 1, coefficients) matrix that turns coefficients into log rates."""
    flags = all_patterns(n_lists)
    first, second = _pairs(n_lists)
    columns = [np.ones((len(flags), 1)), flags, flags[:, first] * flags[:, second]]
    return read_only(np.hstack(columns))


@cache
def _pairs(n_lists: int) -> tuple[Array, Array]:
    first, second = np.triu_indices(n_lists, 1)
    return first, second


class Problems(NamedTuple):
    """n tables with the same number of lists, each with its prior.

    A coefficient whose prior sd is 0 is left out of the model. So that all tables keep one shape,
    it stays in the vector as a standard normal that no cell depends on.

    Attributes
    ----------
    lower, upper : (n, 2^K - 1)
        The bounds of every cell.
    prior_mean, prior_sd : (n, d)
        The normal priors. The intercept's sd is infinite.
    bounds : (n, 2)
        The ends of the intercept's uniform prior.
    """

    lower: Array
    upper: Array
    prior_mean: Array
    prior_sd: Array
    bounds: Array

    @property
    def n_lists(self) -> int:
        return int(self.lower.shape[1]).bit_length()

    @property
    def design(self) -> Array:
        return design_matrix(self.n_lists)

    @property
    def in_model(self) -> Array:
        return self.prior_sd > 0

    @property
    def prior_precision(self) -> Array:
        return 1 / np.square(self.prior_sd + (self.prior_sd == 0))

    @classmethod
    def join(cls, parts: "list[Problems]") -> "Problems":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Array | slice) -> "Problems":
        return Problems(*(array[rows] for array in self))

    def only_in_model(self, factor: Array) -> Array:
        """Return factors (n, d, d) with zeros in the rows of the coefficients that are left out."""
        in_model = self.in_model
        return factor if in_model.all() else factor * in_model[:, :, None]

    def intervals(self) -> Intervals:
        """Return the cells of all tables, laid end to end."""
        return Intervals(self.lower.ravel(), self.upper.ravel())

    def log_rates(self, coefficients: Array, cells: Array | slice = slice(None)) -> Array:
        """Turn coefficients (n, points, d) into log rates (n, cells, points)."""
        coefficients = coefficients * self.in_model[:, None]
        if coefficients.shape[1] == 1:
            return (coefficients[:, 0] @ self.design[cells].T)[..., None]
        return self.design[cells] @ coefficients.transpose(0, 2, 1)

    def log_prior(self, coefficients: Array) -> Array:
        """Return the log prior density (n, points), up to a constant."""
        squares = (coefficients - self.prior_mean[:, None]) ** 2
        density = -0.5 * (squares @ self.prior_precision[:, :, None])[..., 0]
        intercept = coefficients[..., 0]
        inside = (intercept >= self.bounds[:, :1]) & (intercept <= self.bounds[:, 1:])
        return np.where(inside, density, -np.inf)

    def log_likelihood(self, coefficients: Array) -> Array:
        """Return the log likelihood (n, points) of coefficients (n, points, d)."""
        intervals, (n, points, _) = self.intervals(), coefficients.shape
        result, step = np.empty((n, points)), max(_BLOCK // self.lower.size, 16)
        for start in range(0, points, step):
            log_rates = self.log_rates(coefficients[:, start : start + step])
            terms = intervals.log_probability(log_rates.reshape(self.lower.size, -1))
            result[:, start : start + step] = terms.reshape(log_rates.shape).sum(axis=1)
        return result

    def log_posterior(self, coefficients: Array) -> Array:
        """Return the log posterior density (n, points), up to a constant."""
        return self.log_prior(coefficients) + self.log_likelihood(coefficients)


class Ordering(NamedTuple):
    """For n tables, where each cell (n, cells) and coefficient (n, d) came from."""

    cells: Array
    coefficients: Array

    def apply(self, problems: Problems) -> Problems:
        """Return the problems in the new order."""
        return Problems(
            np.take_along_axis(problems.lower, self.cells, axis=1),
            np.take_along_axis(problems.upper, self.cells, axis=1),
            np.take_along_axis(problems.prior_mean, self.coefficients, axis=1),
            np.take_along_axis(problems.prior_sd, self.coefficients, axis=1),
            problems.bounds,
        )


def by_size(problems: Problems, tie_breaker: Array | None = None) -> Ordering:
    """Order the lists by the people known to be on them, and equal ones by `tie_breaker` (n, K)."""
    n_lists = problems.n_lists
    patterns = problems.design[:, 1 : 1 + n_lists]
    sizes = problems.lower @ patterns
    order = np.lexsort((np.zeros_like(sizes) if tie_breaker is None else tie_breaker, -sizes))

    first, second = _pairs(n_lists)
    pair = np.zeros((n_lists, n_lists), dtype=int)
    pair[first, second] = pair[second, first] = 1 + n_lists + np.arange(len(first))
    columns = [
        np.zeros((len(order), 1), dtype=int),
        1 + order,
        pair[order[:, first], order[:, second]],
    ]
    return Ordering((2.0**order @ patterns.T).astype(int) - 1, np.hstack(columns))


class Analysis(NamedTuple):
    """Tables with the same number of lists. In `problems`, each has its largest list first."""

    tables: Sequence[Table]
    priors: Sequence[Prior]
    problems: Problems
    ordering: Ordering

    @property
    def places(self) -> Array:
        """Where in `problems` each coefficient (n, d) of the user's order of lists is."""
        return self.ordering.coefficients.argsort(axis=1)

    def positions(self) -> dict[str, int]:
        """For one table, map the name of each coefficient in its model to its place."""
        named = zip(coefficient_names(self.tables[0].lists), self.places[0].tolist(), strict=True)
        return {name: place for name, place in named if self.problems.in_model[0, place]}


def prepare(
    tables: Sequence[Table], prior: str | None, interaction_sd: float | None, pairs: Pairs
) -> Analysis:
    """Check the options against the tables. None stands for an option's default."""
    names: dict[tuple[str, ...], int] = {}
    kinds = [names.setdefault(table.lists, len(names)) for table in tables]
    chosen = [checked_prior(lists, prior, interaction_sd, pairs) for lists in names]
    sd = np.array(list(map(Prior.sd, chosen, names)))[kinds]
    bounds = np.array([each.bounds for each in chosen])[kinds]
    problems = Problems(*dense_bounds(tables), np.zeros_like(sd), sd, bounds)
    ordering = by_size(problems, np.argsort(np.argsort(list(names)))[kinds])
    priors = [chosen[kind] for kind in kinds]
    return Analysis(tables, priors, ordering.apply(problems), ordering)
