"""One order of the lists for one table: largest first.

Estimates are computed in this order, so the order of a file's columns cannot change them, and a
network has only one arrangement of each table to learn.
"""

from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.loglinear import Problems
from darkfigure.mse.table import all_patterns

__all__ = ["Ordering", "by_size"]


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
    patterns = all_patterns(n_lists)
    sizes = problems.lower @ patterns
    order = np.lexsort((np.zeros_like(sizes) if tie_breaker is None else tie_breaker, -sizes))

    first, second = np.triu_indices(n_lists, 1)
    pair = np.zeros((n_lists, n_lists), dtype=int)
    pair[first, second] = pair[second, first] = 1 + n_lists + np.arange(len(first))
    columns = [
        np.zeros((len(order), 1), dtype=int),
        1 + order,
        pair[order[:, first], order[:, second]],
    ]
    return Ordering((1 << order) @ patterns.T - 1, np.hstack(columns))
