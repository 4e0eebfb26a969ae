"""The range of cohorts that a network is trained on, so that one serves every round of a study."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit, softmax

from darkfigure.arrays import Array
from darkfigure.selection.survey.cells import MISSING, Cells
from darkfigure.selection.survey.design import Variable

__all__ = ["MAX_INCOMPLETE", "MAX_UNTESTED", "SIZES", "Cohorts"]

SIZES = (20, 1_000_000)
MAX_UNTESTED = 0.8
MAX_INCOMPLETE = 0.5
"""The most people without a result, and with a missing covariate, as shares of a cohort."""

_MAX_TILT = 1.2
_MAX_ASSOCIATION = 1.2
_LEAST_PATTERNS = 160
_PATTERNS_A_LEVEL = 5
_INCOMPLETE_PATTERNS = 16


class Cohorts:
    """Draws who is sampled and who is tested, on patterns that the margins alone decide.

    The patterns are every cell, or a fixed sample of cells if there are many, and a few with
    missing covariates.
    """

    def __init__(self, variables: Sequence[Variable]) -> None:
        sizes = [len(each.levels) for each in variables]
        # A fixed stream, since the patterns are part of the recipe.
        rng = np.random.default_rng(0)
        complete = _complete_patterns(variables, rng)
        gaps = rng.random((_INCOMPLETE_PATTERNS, len(sizes)))
        gaps = (gaps == gaps.min(axis=1, keepdims=True)) | (gaps < 0.3 / len(sizes))
        incomplete = np.where(gaps, MISSING, rng.choice(complete, _INCOMPLETE_PATTERNS))
        patterns = np.vstack([complete, np.unique(incomplete, axis=0)]).astype(np.int16)
        self.cells, self._complete = Cells(variables, patterns), len(complete)
        self._variable = np.repeat(np.arange(len(sizes)), sizes)
        levels = np.concatenate([np.arange(size) for size in sizes])
        self._indicators = (patterns[:, self._variable] == levels).T.astype(float)
        known = (np.arange(len(patterns)) < self._complete)[None]
        fair = self.cells.average(self.cells.rake(known, sweeps=50).weights)
        self._base = np.where(known, np.log(fair + 1e-12), 0)

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        """Return the tested and the untested (n, patterns)."""
        # Small cohorts are drawn more often, since the anchor is furthest from right for them.
        sizes = (SIZES[0] * (SIZES[1] / SIZES[0]) ** (rng.random(n) ** 1.4)).astype(int)
        log_shares = self._base + self._tilt(rng, n) + self._association(rng, n)
        incomplete = _often_none(rng, n, MAX_INCOMPLETE)
        shares = [
            (1 - incomplete) * softmax(log_shares[:, : self._complete], axis=1),
            incomplete * softmax(log_shares[:, self._complete :], axis=1),
        ]
        people = rng.multinomial(sizes, np.hstack(shares))
        # A sample that lacks a level is refused, so a cohort that does gains one such person.
        for has_level in self._indicators:
            lacking = np.flatnonzero(people @ has_level == 0)
            people[lacking, rng.choice(np.flatnonzero(has_level), len(lacking))] += 1
        log_odds = logit(_often_none(rng, n, MAX_UNTESTED)) + self._tilt(rng, n) / 2
        untested = rng.binomial(people, expit(log_odds))
        return people - untested, untested

    def _tilt(self, rng: np.random.Generator, n: int) -> Array:
        """Log odds (n, patterns) to which each level adds its own normal term."""
        terms = rng.standard_normal((n, len(self._indicators))) * rng.uniform(0, _MAX_TILT, (n, 1))
        return terms @ self._indicators

    def _association(self, rng: np.random.Generator, n: int) -> Array:
        """Give each level a score, and add the product of the scores for each pair of variables."""
        scores = rng.standard_normal((n, len(self._indicators)))
        pairs = ((scores @ self._indicators) ** 2 - scores**2 @ self._indicators) / 2
        strength = _MAX_ASSOCIATION * rng.random((n, 1)) ** 2
        return strength * pairs / max(self._variable[-1], 1)


def _often_none(rng: np.random.Generator, n: int, most: float) -> Array:
    return most * np.maximum(rng.uniform(-0.3, 1, (n, 1)), 0) ** 1.5


def _complete_patterns(variables: Sequence[Variable], rng: np.random.Generator) -> Array:
    sizes = [len(each.levels) for each in variables]
    most = max(_LEAST_PATTERNS, _PATTERNS_A_LEVEL * sum(sizes))
    if math.prod(sizes) <= most:
        return np.array(list(itertools.product(*map(range, sizes))))
    columns = [rng.permutation(np.arange(most) % size) for size in sizes]
    return np.unique(np.column_stack(columns), axis=0)
