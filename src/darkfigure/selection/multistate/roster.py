"""Who enters a study, summarised so that a network file need hold no one's record.

Columns with two values keep their joint shares. The others, the time of entry among them, follow
a Gaussian copula whose means are linear in the first.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from darkfigure.arrays import Array

__all__ = ["SCORES", "Roster", "rounded"]

SCORES = np.linspace(-2.5, 2.5, 11)
"""The normal scores at which a column's quantiles are kept."""


def rounded(values: Any, unit: float = 1.0) -> Any:
    """Return plain numbers, to about a thousandth of the unit."""
    return (np.round(values, 3 - math.floor(math.log10(unit))) + 0.0).tolist()


class Roster(NamedTuple):
    """The joint distribution of some columns.

    Attributes
    ----------
    discrete, patterns, shares
        The columns with at most two values, the combinations of them that occur, and how often.
    quantiles, slopes, spread
        For the other columns: their quantiles at `SCORES`, the regression of their normal scores
        on 1 and the discrete columns, and the covariance of what it leaves.
    """

    discrete: list[bool]
    patterns: list[list[float]]
    shares: list[float]
    quantiles: list[list[float]]
    slopes: list[list[float]]
    spread: list[list[float]]

    @classmethod
    def of(cls, values: Array) -> "Roster":
        """Summarise rows (people, columns)."""
        discrete = np.array([len(np.unique(column)) <= 2 for column in values.T])
        patterns, counts = np.unique(values[:, discrete], axis=0, return_counts=True)
        others = values[:, ~discrete]
        scores = np.empty_like(others)
        for index, column in enumerate(others.T):
            ranks = sum(np.searchsorted(np.sort(column), column, s) for s in ("left", "right"))
            scores[:, index] = ndtri(ranks / (2 * len(column)))
        scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
        design = np.column_stack([np.ones(len(values)), values[:, discrete]])
        slopes = np.linalg.lstsq(design, scores, rcond=1e-9)[0]
        left = scores - design @ slopes
        return cls(
            discrete.tolist(),
            np.round(patterns, 9).tolist(),
            rounded(counts / len(values), 1e-3),
            [rounded(np.quantile(column, ndtr(SCORES)), column.std()) for column in others.T],
            rounded(slopes, 1e-3),
            rounded(left.T @ left / len(values)),
        )

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Return n new rows."""
        discrete, shares, size = np.array(self.discrete), np.array(self.shares), len(self.quantiles)
        rows = np.empty((n, len(discrete)))
        chosen = rng.choice(len(shares), n, p=shares / shares.sum())
        rows[:, discrete] = np.array(self.patterns)[chosen]
        if size:
            variances, directions = np.linalg.eigh(self.spread)
            root = directions * np.sqrt(np.maximum(variances, 0)) @ directions.T
            slopes = np.array(self.slopes)
            scores = slopes[0] + rows[:, discrete] @ slopes[1:] + rng.normal(size=(n, size)) @ root
            pairs = zip(scores.T, self.quantiles, strict=True)
            rows[:, ~discrete] = np.column_stack([np.interp(z, SCORES, q) for z, q in pairs])
        return rows
