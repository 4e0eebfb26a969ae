"""The logistic model's posterior, and its mode, for many samples at once.

A tested person in cell c has the outcome with the chance p_c = expit(x_c'beta), and an untested
one with expit(x_c'beta + gamma). A pattern's positives are binomial, with the chance
(1 - Sp) + (Se + Sp - 1) q, where q is the mean of p over the pattern's cells. No result depends on
gamma, so its posterior is its prior.

A *point* holds beta, and then the logits of those of Se and Sp that are uncertain.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit, logit

from darkfigure.arrays import Array
from darkfigure.selection.survey.design import Cells, Counts, Design

__all__ = ["EDGE", "Chances", "Likelihood", "Mode", "Population"]

EDGE = 1e-12
"""How near to 0 or 1 a chance may come."""

_NUMBERS_A_BLOCK = 200_000
_MAX_STEPS = 60
_LONGEST_STEP = 2.0
_SETTLED = 1e-4
_ROUGHLY_SETTLED = 0.01


class Population(NamedTuple):
    """The shares (n, cells) of the population that the tested and the untested stand for."""

    tested: Array
    untested: Array

    @classmethod
    def of(cls, cells: Cells, tested: Array, untested: Array, weights: Array) -> "Population":
        """Copy each sampled person, with or without a result, in proportion to their weight."""
        shares = cells.spread(tested) * weights, cells.spread(untested) * weights
        total = sum(each.sum(axis=1, keepdims=True) for each in shares)
        return cls(shares[0] / total, shares[1] / total)

    def cases(self, log_odds: Array, gamma: Array | float) -> Array:
        """Return each cell's cases as a share of everyone, for log odds (n, cells) and gamma."""
        risk = expit(log_odds)
        untested = expit(log_odds + np.reshape(gamma, (-1, 1))) if np.any(gamma) else risk
        return self.tested * risk + self.untested * untested

    def prevalence(self, log_odds: Array, gamma: Array | float) -> Array:
        """Return the mean risk."""
        return np.clip(self.cases(log_odds, gamma).sum(axis=1), EDGE, 1 - EDGE)


class Chances(NamedTuple):
    """At n points: each cell's risk, each pattern's risk and chance of a positive, Se and Sp."""

    cell: Array
    pattern: Array
    positive: Array
    sensitivity: Array
    specificity: Array

    @property
    def youden(self) -> Array:
        """Se + Sp - 1, which is how fast the chance of a positive rises with the risk."""
        return self.sensitivity + self.specificity - 1


class Mode(NamedTuple):
    """The highest points (n, d), and the inverse (n, d, d) of the expected information there."""

    point: Array
    covariance: Array


class Likelihood:
    """The model on some cells. Its methods take a sample for each point, or one for all."""

    def __init__(self, design: Design, cells: Cells) -> None:
        self.design, self.cells = design, cells
        self.predictors = design.predictors(cells.levels)
        self.size = self.predictors.shape[1]
        self.uncertain = [place for place, rate in enumerate(design.accuracy) if rate.counts]
        shapes = [design.accuracy[place].shapes for place in self.uncertain]
        self._right, self._wrong = np.array(shapes, float).reshape(-1, 2).T

    def log_odds(self, points: Array) -> Array:
        """Return those of a tested person in each cell."""
        return points[:, : self.size] @ self.predictors.T

    def chances(self, points: Array) -> Chances:
        """Return what the model says at each point."""
        rates = [np.full((len(points), 1), rate.value) for rate in self.design.accuracy]
        for column, place in enumerate(self.uncertain, start=self.size):
            rates[place] = expit(points[:, column, None])
        cell = expit(self.log_odds(points))
        pattern = self.cells.average(cell)
        positive = 1 - rates[1] + (rates[0] + rates[1] - 1) * pattern
        return Chances(cell, pattern, np.clip(positive, EDGE, 1 - EDGE), *rates)

    def log_density(self, points: Array, counts: Counts) -> Array:
        """Return the log posterior, less a constant."""
        chance, (mean, sd) = self.chances(points).positive, self.design.coefficient_prior
        negative, rates = counts.tested - counts.positive, points[:, self.size :]
        return (
            (counts.positive * np.log(chance) + negative * np.log1p(-chance)).sum(axis=1)
            - (((points[:, : self.size] - mean) / sd) ** 2).sum(axis=1) / 2
            + log_expit(rates) @ self._right
            + log_expit(-rates) @ self._wrong
        )

    def log_prior_of_rates(self, rates: Array) -> Array:
        """Return the part of `log_density` that is the validation's, for logits (n, uncertain)."""
        return log_expit(rates) @ self._right + log_expit(-rates) @ self._wrong

    def rough_prior_of_rates(self) -> tuple[Array, Array]:
        """Return the mode of that part, and the variances that its curvature gives."""
        return np.log(self._right / self._wrong), 1 / self._right + 1 / self._wrong

    def in_blocks(self, function: Callable[[Array], Array], n: int, width: int = 1) -> Array:
        """Apply a function to the indices below n, in parts whose arrays over cells stay small."""
        blocks = -(-n * width * len(self.predictors) // _NUMBERS_A_BLOCK)
        return np.concatenate(list(map(function, np.array_split(np.arange(n), min(blocks, n)))))

    def gradient(self, points: Array, counts: Counts, at: Chances | None = None) -> Array:
        """Return that of `log_density`."""
        at, (mean, sd) = at or self.chances(points), self.design.coefficient_prior
        scores = (counts.positive - counts.tested * at.positive) / (at.positive * (1 - at.positive))
        coefficients = (self.cells.spread(scores) * at.cell * (1 - at.cell)) @ self.predictors
        coefficients = at.youden * coefficients - (points[:, : self.size] - mean) / sd**2
        rates = self._right - (self._right + self._wrong) * expit(points[:, self.size :])
        for column, slopes in enumerate(self._rate_slopes(at)):
            rates[:, column] += (scores * slopes).sum(axis=1)
        return np.hstack([coefficients, rates])

    def mode(self, counts: Counts, held: Array | None = None) -> Mode:
        """Climb by Fisher scoring. Each sample stops by itself, so the batch changes nothing.

        Given points to start from, their Se and Sp are `held`, and the mode and covariance are
        roughly those of beta.
        """
        points = self._start(counts) if held is None else held.copy()
        free = points.shape[1] if held is None else self.size
        information_at = self._information if held is None else self._rough_information
        heights, reach = self.log_density(points, counts), np.ones(len(points))
        information = np.empty((len(points), free, free))
        active = np.arange(len(points))
        for _ in range(_MAX_STEPS):
            here, some = points[active], counts.take(active)
            at = self.chances(here)
            information[active] = curvature = information_at(here, some, at)
            gradient = self.gradient(here, some, at)[:, :free]
            step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
            moving = (step * gradient).sum(axis=1) > (
                _SETTLED if held is None else _ROUGHLY_SETTLED
            )
            active, step = active[moving], step[moving]
            if not len(active):
                break
            length = reach[active] / np.maximum(np.abs(step).max(axis=1) / _LONGEST_STEP, 1)
            trial = points[active]
            trial[:, :free] += length[:, None] * step
            reached = self.log_density(trial, counts.take(active))
            higher = reached > heights[active]
            points[active[higher]], heights[active[higher]] = trial[higher], reached[higher]
            reach[active] = np.where(higher, np.minimum(1.5 * reach[active], 1), reach[active] / 3)
        return Mode(points, np.linalg.inv(information))

    def _start(self, counts: Counts) -> Array:
        sensitivity, specificity = (rate.value for rate in self.design.accuracy)
        n = counts.tested.sum(axis=1) + 1
        apparent = (counts.positive.sum(axis=1) + 0.5) / n
        corrected = (apparent + specificity - 1) / (sensitivity + specificity - 1)
        points = np.zeros((len(n), self.size + len(self.uncertain)))
        points[:, 0] = logit(np.clip(corrected, apparent / 4, (3 + apparent) / 4))
        points[:, self.size :] = np.log(self._right / self._wrong)
        return points

    def _rate_slopes(self, at: Chances) -> list[Array]:
        """The slope of each pattern's chance of a positive in the logit of each uncertain rate."""
        return [
            (at.pattern - 1) * at.specificity * (1 - at.specificity)
            if place
            else at.pattern * at.sensitivity * (1 - at.sensitivity)
            for place in self.uncertain
        ]

    def _information(self, points: Array, counts: Counts, at: Chances) -> Array:
        n, d = points.shape
        slopes = at.youden * at.cell * (1 - at.cell)
        jacobian = np.empty((n, len(self.cells.patterns), d))
        jacobian[..., : self.size] = (self._chain @ slopes.T).T.reshape(n, -1, self.size)
        for column, each in enumerate(self._rate_slopes(at), start=self.size):
            jacobian[..., column] = each
        jacobian *= np.sqrt(counts.tested / (at.positive * (1 - at.positive)))[..., None]
        information = jacobian.transpose(0, 2, 1) @ jacobian
        rates, diagonal = expit(points[:, self.size :]), np.einsum("nii->ni", information)
        diagonal[:, : self.size] += self.design.coefficient_prior[1] ** -2
        diagonal[:, self.size :] += (self._right + self._wrong) * rates * (1 - rates)
        return information

    def _rough_information(self, points: Array, counts: Counts, at: Chances) -> Array:
        """That of beta alone, many times sooner. It is exact where no covariate is missing."""
        slopes = at.youden * self.cells.average(at.cell * (1 - at.cell))
        weights = counts.tested * slopes**2 / (at.positive * (1 - at.positive))
        information = (self._pairs @ weights.T).T.reshape(len(points), self.size, self.size)
        return information + np.diag(self.design.coefficient_prior[1] ** -2)

    @cached_property
    def _pairs(self) -> sparse.csr_matrix:
        """The products (size^2, patterns) of each pattern's mean predictors."""
        means = sparse.csr_matrix((self.cells.imputation @ self.predictors).T)
        first, second = np.divmod(np.arange(self.size**2), self.size)
        return means[first].multiply(means[second]).tocsr()

    @cached_property
    def _chain(self) -> sparse.csr_matrix:
        """Turns each cell's slope in its log odds into each pattern's in each coefficient."""
        links = self.cells.imputation.tocoo()
        link, coefficient = sparse.csr_matrix(self.predictors)[links.col].nonzero()
        places = links.row[link] * self.size + coefficient, links.col[link]
        shape = links.shape[0] * self.size, links.shape[1]
        return sparse.csr_matrix((links.data[link], places), shape)
