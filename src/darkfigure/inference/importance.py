"""Importance sampling: weight draws from a proposal by the exact density, and check the weights."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from darkfigure.arrays import Array, in_order

__all__ = [
    "MAX_PARETO_K",
    "Proposal",
    "Weighted",
    "importance_sample",
    "log_student",
    "pareto_k",
    "student_proposal",
    "student_scores",
]

MAX_PARETO_K = 0.7
"""Above this tail index, weighted averages converge too slowly to trust (Vehtari et al. 2024)."""

_FIRST_ROUND = 2.5
_BUDGET = 30
_MAX_ROUNDS = 6

Proposal: TypeAlias = Callable[[int], tuple[Array, Array]]
"""Gives n draws (n, d) and their log density, up to a constant that never changes."""


class Weighted(NamedTuple):
    """Draws (n, d) with weights that sum to 1, their effective number, and their tail index."""

    draws: Array
    weights: Array
    ess: float
    pareto_k: float

    @classmethod
    def from_log_weights(cls, draws: Array, log_weights: Array) -> "Weighted":
        log_weights = np.where(np.isfinite(log_weights), log_weights, -np.inf)
        if not np.isfinite(log_weights.max()):
            return cls(draws, np.full(len(draws), 1 / len(draws)), 0.0, np.inf)
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        return cls(draws, weights, float(1 / (weights @ weights)), pareto_k(weights))

    def passes(self, wanted: float) -> bool:
        """Whether there are `wanted` effective draws, and weights light enough to believe it."""
        return self.ess >= wanted and self.pareto_k <= MAX_PARETO_K

    def resample(self, rng: np.random.Generator, n: int) -> Array:
        """Return n equally weighted draws, in random order.

        They are taken at even steps along the first coordinate, so its quantiles gain no noise.
        """
        _, order = in_order(self.draws[:, 0])
        # Step j, at (j + offset) / n, takes the first draw whose running weight reaches it.
        reached = (self.weights[order].cumsum() * n + (1 - rng.random())).astype(np.intp)
        chosen = np.minimum(np.bincount(reached, minlength=n)[:n].cumsum(), len(order) - 1)
        # Each coordinate's draws lie together, as summaries read them.
        return self.draws.T.take(order[rng.permutation(chosen)], axis=1, mode="clip").T


def importance_sample(
    propose: Proposal, log_density: Callable[[Array], Array], *, wanted: int
) -> Weighted:
    """Add draws until the weights pass, or until they clearly will not within the budget."""
    parts, log_weights = [], []
    size, used, budget = int(_FIRST_ROUND * wanted), 0, _BUDGET * wanted
    for _ in range(_MAX_ROUNDS):
        draws, log_proposal = propose(size)
        parts.append(draws)
        log_weights.append(log_density(draws) - log_proposal)
        so_far = np.concatenate(parts) if used else draws
        weighted = Weighted.from_log_weights(so_far, np.concatenate(log_weights))
        used += size
        needed = used * wanted / max(weighted.ess, 1.0)
        if weighted.passes(wanted) or used >= budget or needed > 3 * budget:
            break
        size = int(min(max(1.15 * needed - used, used / 2), 3 * used, budget - used))
    return weighted


def student_proposal(
    rng: np.random.Generator,
    d: int,
    freedom: float,
    transform: Callable[[Array], tuple[Array, Array | float]],
) -> Proposal:
    """Return multivariate t draws, whose heavy tails keep the weights bounded.

    `transform` turns scores (n, d) into points, with the log determinant of that map.
    """

    def propose(n: int) -> tuple[Array, Array]:
        scores = student_scores(rng, n, d, freedom)
        points, log_determinant = transform(scores)
        return points, log_student(scores, freedom) - log_determinant

    return propose


def student_scores(rng: np.random.Generator, n: int, d: int, freedom: float) -> Array:
    """Draw scores (n, d) from the standard multivariate t."""
    return rng.standard_normal((n, d)) * np.sqrt(freedom / rng.chisquare(freedom, (n, 1)))


def log_student(scores: Array, freedom: float) -> Array:
    """Return the log density of `student_scores`, up to a constant."""
    squares = np.einsum("nd,nd->n", scores, scores)
    return -(freedom + scores.shape[1]) / 2 * np.log1p(squares / freedom)


def pareto_k(weights: Array) -> float:
    """Estimate the shape of the generalised Pareto tail of the largest weights.

    The fit is Zhang and Stephens' (2009) posterior mean, pulled weakly towards 1/2.
    """
    n_tail = int(np.ceil(min(len(weights) / 5, 3 * np.sqrt(len(weights)))))
    largest = np.sort(np.partition(weights, -n_tail - 1)[-n_tail - 1 :])
    excess = largest[1:] - largest[0]
    if excess[-1] <= 1e-9 * largest[-1]:
        return 0.0
    quartile = excess[int(n_tail / 4 + 0.5) - 1] / excess[-1]
    if quartile < 1e-200:
        return np.inf
    excess = excess / excess[-1]
    size = 30 + int(np.sqrt(n_tail))
    grid = 1 + (1 - np.sqrt(size / (np.arange(size) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-grid[:, None] * excess).mean(axis=1)
    log_likelihood = n_tail * (np.log(-grid / shapes) - shapes - 1)
    posterior = np.exp(log_likelihood - log_likelihood.max())
    shape = np.log1p(-(grid @ posterior / posterior.sum()) * excess).mean()
    return float((n_tail * shape + 5) / (n_tail + 10))
