"""Log-linear terms, models fitted on their supports, and the reasons why a fit may not exist.

A term is a whole number whose binary digits mark its lists, as a cell's pattern is. The intercept
is 0. Its column is 1 in the cells that are on all of its lists.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.mse.likelihood.existence import Support, find_support
from darkfigure.mse.likelihood.solver import Peak, climb_poisson, covariance_factor, predict
from darkfigure.mse.poisson import rate_of
from darkfigure.mse.table import Table, dense_bounds

__all__ = [
    "NO_OVERLAP",
    "USE_A_PRIOR",
    "Cells",
    "Fit",
    "Fits",
    "arrange",
    "fit_models",
    "has_overlap",
    "main_terms",
    "maximise",
    "models_at_once",
    "on_support",
    "pair_places",
    "term_columns",
    "terms_of_size",
    "used_lists",
]


NO_OVERLAP = (
    "There is no maximum likelihood estimate: nobody is known to be on more than one list, so no "
    "population is too large to fit the data. More overlap is needed; --method auto answers, but "
    "from its prior."
)
USE_A_PRIOR = "Use --method auto, whose prior keeps the answer finite."

# A standard error beyond this, a factor of 22,000, means that the likelihood is flat.
_MAX_STANDARD_ERROR = 10.0
_VALUES_AT_ONCE = 2**19


class Fit(NamedTuple):
    """One model at its maximum.

    Attributes
    ----------
    columns : (p, cells)
    lower, upper : (cells,)
    support
    coefficients : (p,)
        Those that the support does not need are zero.
    factor : (p, p)
        The lower Cholesky factor of their covariance.
    log_likelihood
    expected : (cells,)
        Each count's mean, given its interval. NaN where the fit does not determine it.
    offset
        What is added to the cells' log rates.
    """

    columns: Array
    lower: Array
    upper: Array
    support: Support
    coefficients: Array
    factor: Array
    log_likelihood: float
    expected: Array
    offset: Array | float = 0.0

    @property
    def hidden(self) -> float:
        return float(np.exp(self.coefficients[0]))

    @property
    def log_rate(self) -> Array:
        return self.coefficients @ self.columns + self.offset


class Fits(NamedTuple):
    """n models of one size at their maxima, whether or not those give an estimate."""

    columns: Array
    lower: Array
    upper: Array
    support: Support
    peak: Peak
    offset: Array | float = 0.0

    @property
    def usable(self) -> Array:
        """Whether each model has a finite and single best hidden count."""
        sharp = self.peak.intercept_variance <= _MAX_STANDARD_ERROR**2
        return self.support.determined[:, 0] & sharp & self.peak.converged

    @property
    def hidden(self) -> Array:
        return rate_of(self.peak.coefficients[:, 0])

    def expected(self) -> Array:
        """Return `Fit.expected` for every model."""
        exact = self.lower == self.upper
        if exact.all():
            return self.lower
        mean = (
            rate_of(predict(self.columns, self.peak.coefficients) + self.offset) + self.peak.slope
        )
        mean = np.where(self.support.determines(self.columns), mean, np.nan)
        return np.where(
            exact | self.support.vanishing, self.lower, np.clip(mean, self.lower, self.upper)
        )

    def refusal(self, row: int, remedy: str) -> str:
        """Say why a model that is not `usable` gives no estimate."""
        # Cells with an offset are no patterns, and their overlap is checked beforehand.
        if np.isscalar(self.offset) and not has_overlap(self.lower[row]):
            return NO_OVERLAP
        if not self.support.determined[row, 0]:
            reason = (
                "too many cells are empty or unknown, so many hidden counts fit equally well"
                if self.support.exists[row]
                else "a cell that it needs is empty, may be empty, or has no upper bound, so the "
                "likelihood keeps rising as the hidden count goes to zero or to infinity"
            )
            return f"There is no maximum likelihood estimate: {reason}. {remedy}"
        if self.peak.intercept_variance[row] > _MAX_STANDARD_ERROR**2:
            return (
                "There is no usable maximum likelihood estimate: the intervals are so wide that "
                f"very different hidden counts fit equally well. {remedy}"
            )
        return f"The search for the maximum likelihood did not converge. {remedy}"

    def each(self) -> list[Fit]:
        """Return the models one by one, with their covariances."""
        needed = self.support.needed[:, :, None]
        factor = covariance_factor(self.columns * needed, self.peak.precision) * needed
        expected, peak = self.expected(), self.peak
        return [
            Fit(
                self.columns[row],
                self.lower[row],
                self.upper[row],
                self.support.take(row),
                peak.coefficients[row],
                factor[row],
                float(peak.log_likelihood[row]),
                expected[row],
                self.offset,
            )
            for row in range(len(factor))
        ]


def fit_models(columns: Array, lower: Array, upper: Array, offset: Array | float = 0.0) -> Fits:
    """Fit models (n, p, cells) to tables (n, cells) by extended maximum likelihood."""
    support = find_support(columns, lower, upper)
    peak = climb_poisson(*on_support(columns, lower, upper, support), offset=offset)
    return Fits(columns, lower, upper, support, peak, offset)


def maximise(
    columns: Array,
    lower: Array,
    upper: Array,
    remedy: str = USE_A_PRIOR,
    offset: Array | float = 0.0,
) -> Fit:
    """Fit one model (p, cells), or say why it gives no estimate and what to do instead."""
    fits = fit_models(columns[None], lower[None], upper[None], offset)
    if not fits.usable[0]:
        raise NotEstimableError(fits.refusal(0, remedy))
    return fits.each()[0]


def on_support(
    columns: Array, lower: Array, upper: Array, support: Support
) -> tuple[Array, Array, Array]:
    """Blank the columns that are not needed, and make the cells outside the support missing."""
    return (
        columns * (support.needed[..., None] & support.cells[..., None, :]),
        np.where(support.cells, lower, 0),
        np.where(support.cells, upper, np.inf),
    )


def has_overlap(lower: Array) -> Array:
    """Whether anybody in each table (..., cells) is known to be on more than one list."""
    codes = np.arange(1, lower.shape[-1] + 1)
    return lower @ (codes & (codes - 1) > 0) > 0


def models_at_once(n_coefficients: int, n_cells: int) -> int:
    """Return how many models to fit together, so that the arrays stay small."""
    return max(_VALUES_AT_ONCE // (n_coefficients * n_cells), 1)


class Cells(NamedTuple):
    """Every observable cell of a table's lists that are not empty, with the largest list first.

    Attributes
    ----------
    table
        The table as it was given.
    order
        For each list here, its place in that table.
    lower, upper : (2^K - 1,)
    """

    table: Table
    order: tuple[int, ...]
    lower: Array
    upper: Array

    @property
    def n_lists(self) -> int:
        return len(self.order)

    def places(self, term: int) -> list[int]:
        """Return where a term's lists stand in the given table, in ascending order."""
        return sorted(place for bit, place in enumerate(self.order) if term >> bit & 1)

    def names(self, term: int) -> list[str]:
        """Return the names of a term's lists."""
        return [self.table.lists[place] for place in self.places(term)]

    def in_given_order(self, terms: Sequence[int]) -> list[int]:
        """Sort terms by their size, and then as the given table orders its lists."""
        return sorted(terms, key=lambda term: (term.bit_count(), self.places(term)))

    def coefficient_places(self, terms: Sequence[int]) -> dict[str, int]:
        """Map ``intercept``, ``beta.A``, ``gamma.A:B`` and so on to their places in `terms`."""
        prefixes = {0: "intercept", 1: "beta."}
        places = {
            prefixes.get(term.bit_count(), "gamma.") + ":".join(self.names(term)): terms.index(term)
            for term in self.in_given_order(terms)
        }
        if len(places) < len(terms):
            raise InputError(
                "Colons in the lists' names give two terms one name. Rename those lists."
            )
        return places


def used_lists(table: Table) -> list[int]:
    """Return the places of the lists that may hold anybody, by size and then by name."""
    sizes, used = (table.lower @ table.patterns).tolist(), table.patterns.any(axis=0)
    return sorted(np.flatnonzero(used).tolist(), key=lambda at: (-sizes[at], table.lists[at]))


def pair_places(lists: Sequence[str], pairs: Sequence[Sequence[str]]) -> list[tuple[int, int]]:
    """Return where the lists of each pair stand, in ascending order."""
    places = [(lists.index(first), lists.index(second)) for first, second in pairs]
    return sorted((min(both), max(both)) for both in places)


def arrange(table: Table) -> Cells:
    """Leave out the empty lists and order the others, so that their order changes nothing."""
    order = used_lists(table)
    if len(order) < 2:
        raise NotEstimableError(NO_OVERLAP)
    names = [table.lists[place] for place in order]
    (lower,), (upper,) = dense_bounds(
        [Table(names, table.patterns[:, order], table.lower, table.upper)]
    )
    return Cells(table, tuple(order), lower, upper)


def terms_of_size(n_lists: int, size: int) -> list[int]:
    """Return every term of `size` lists: for pairs, in the order 12, 13, ..., 23, ..."""
    return [sum(1 << bit for bit in bits) for bits in combinations(range(n_lists), size)]


def main_terms(n_lists: int) -> list[int]:
    """Return the terms of the independence model."""
    return [0, *terms_of_size(n_lists, 1)]


def term_columns(terms: Sequence[int] | Array, n_lists: int) -> Array:
    """Return the columns (..., p, cells) of terms (..., p)."""
    masks = np.asarray(terms, dtype=np.int16)[..., None]
    return (np.arange(1, 2**n_lists, dtype=np.int16) & masks == masks).astype(float)
