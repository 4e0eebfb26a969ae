"""People as counts of covariate patterns, and the raking that weights them to the margins.

A *cell* has a level of every covariate. A *pattern* is what is known of a person: a cell, with
`MISSING` for each covariate that was not recorded. Its people are shared out over the cells that
they could be in, by the population's shares of the missing levels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.selection.survey.design import Variable

__all__ = ["MISSING", "RAKING_TOLERANCE", "Cells", "Counts", "Raked"]

MISSING = -1
RAKING_TOLERANCE = 1e-3
"""The weights have met the margins if no level's weighted share is off by more than this part."""

_MAX_SPREAD = 128
_MAX_CELLS = 250_000


class Counts(NamedTuple):
    """The people of each pattern in n samples, as arrays (n, patterns)."""

    positive: Array
    tested: Array
    untested: Array

    def take(self, rows: Array | slice) -> "Counts":
        """Return some of the samples."""
        return Counts(*(each[rows] for each in self))


class Raked(NamedTuple):
    """The share of the population that one person of each cell stands for (n, cells), and the
    largest relative error in a margin (n,)."""

    weights: Array
    error: Array


class Cells:
    """The cells behind some patterns (patterns, variables).

    Attributes
    ----------
    levels
        (cells, variables): the index of each cell's level.
    imputation
        Sparse (patterns, cells): the chance that a person of a pattern is in a cell.
    """

    def __init__(self, variables: Sequence[Variable], patterns: Array) -> None:
        self.patterns = patterns
        self._shares = [np.array(each.shares) / sum(each.shares) for each in variables]
        rows, levels, chances = self._completions()
        self.levels, columns = np.unique(levels, axis=0, return_inverse=True)
        shape = len(patterns), len(self.levels)
        self.imputation = sparse.csr_matrix((chances, (rows, columns.ravel())), shape)
        self._spreading = self.imputation.T.tocsr()
        self._indicators = [
            np.eye(len(shares))[codes]
            for shares, codes in zip(self._shares, self.levels.T, strict=True)
        ]

    def spread(self, values: Array) -> Array:
        """Share out totals (n, patterns) over the cells."""
        return (self._spreading @ values.T).T

    def average(self, values: Array) -> Array:
        """Return each pattern's mean of values (n, cells)."""
        return (self.imputation @ values.T).T

    def rake(self, people: Array, *, tolerance: float = 1e-10, sweeps: int = 2000) -> Raked:
        """Scale samples (n, patterns) to one margin after another, until all are met at once."""
        counts = self.spread(people.astype(float))
        weighted, error = counts.copy(), np.full(len(people), np.inf)
        active = np.arange(len(people))
        for _ in range(sweeps):
            current, worst = weighted[active], np.zeros(len(active))
            for shares, indicators in zip(self._shares, self._indicators, strict=True):
                totals = current @ indicators
                worst = np.maximum(worst, np.abs(totals / shares - 1).max(axis=1))
                current *= (shares / np.where(totals > 1e-200, totals, np.inf)) @ indicators.T
            weighted[active], error[active] = current, worst
            active = active[worst > tolerance]
            if not len(active):
                break
        return Raked(weighted / np.where(counts > 0, counts, 1), error)

    def _completions(self) -> tuple[Array, Array, Array]:
        rows: Array = np.arange(len(self.patterns))
        chances: Array = np.ones(len(rows))
        levels = self.patterns.astype(int)
        # A fixed stream, since these draws are points of a quadrature and no part of any result.
        rng = np.random.default_rng(0)
        for place, shares in enumerate(self._shares):
            # With many covariates missing, every combination would be too many.
            drawn = (levels[:, place] == MISSING) & (np.bincount(rows)[rows] >= _MAX_SPREAD)
            levels[drawn, place] = rng.choice(len(shares), drawn.sum(), p=shares)
            copies = np.where(levels[:, place] == MISSING, len(shares), 1)
            if copies.sum() > _MAX_CELLS:
                raise InputError(
                    f"The sample's covariates make more than {_MAX_CELLS:,} cells. Merge levels, "
                    "or leave variables out of the margins."
                )
            rows, levels, chances = (x.repeat(copies, axis=0) for x in (rows, levels, chances))
            unknown = levels[:, place] == MISSING
            levels[unknown, place] = np.arange(unknown.sum()) % len(shares)
            chances[unknown] *= shares[levels[unknown, place]]
        return rows, levels, chances
