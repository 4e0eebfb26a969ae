"""A table in its one order of lists, and log-linear terms as sets of those lists.

A term is a whole number whose binary digits mark its lists, as a cell's pattern is. The intercept
is 0. Its column is 1 in the cells that are on all of its lists.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.mse.likelihood.fit import NO_OVERLAP
from darkfigure.mse.table import Table, dense_bounds

__all__ = ["Cells", "arrange", "main_terms", "term_columns", "terms_of_size", "used_lists"]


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
