"""The joint posterior of rounds that share one test, whose accuracy is uncertain.

Given the logits phi of Se and Sp, the rounds are independent, and each round's coefficients are
nearly normal. Together with phi they are not: where false positives could explain most results,
they lie along a thin, bent ridge. So phi is drawn first, on a randomly shifted lattice, and at
each such *node* every round is sampled by importance around its own mode. A node's weight is

    p(phi) / q(phi)  x  the product over rounds of the mean of their weights.

Each mean is unbiased for the round's likelihood of phi, which makes the scheme exact in the limit:
it is the importance sampling squared of Tran, Scharth, Pitt and Kohn (arXiv:1309.3339).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax, stdtrit

from darkfigure.arrays import Array
from darkfigure.inference.importance import Weighted, student_proposal
from darkfigure.progress import Progress
from darkfigure.selection.survey.design import Counts
from darkfigure.selection.survey.likelihood import Likelihood

__all__ = ["JointDraws", "freedom_for", "sample_jointly"]

_LEAST_FREEDOM = 6
_NODE_FREEDOM = 4
_GOLDEN = (5**0.5 - 1) / 2
_PILOT_NODES = 64
_MAX_PILOTS = 10
_LEAST_NODES = 400
_DRAWS_A_NODE = 4
_KEPT = 8
_ATTEMPTS = 3


class JointDraws(NamedTuple):
    """Each round's points (draws, d), which share Se and Sp row by row, and the nodes' check."""

    points: list[Array]
    passed: bool
    ess: float
    pareto_k: float


class _Round(NamedTuple):
    likelihood: Likelihood
    counts: Counts
    start: Array


def freedom_for(d: int) -> int:
    """Return that of a t proposal. In many dimensions, heavy tails would miss the posterior."""
    return max(_LEAST_FREEDOM, d)


def sample_jointly(
    likelihoods: Sequence[Likelihood],
    counts: Sequence[Counts],
    rng: np.random.Generator,
    draws: int,
    progress: Progress,
) -> JointDraws:
    """Sample until a quarter of the nodes are effective, drawing more at each if need be."""
    pairs = zip(likelihoods, counts, strict=True)
    rounds = [_Round(each, own, each.mode(own).point[0, : each.size]) for each, own in pairs]
    centre, covariance = _pilot(rounds, rng, progress)
    # The noise in the log of a node's weight adds up over the rounds.
    size, inner = max(_LEAST_NODES, draws // _DRAWS_A_NODE), 2 * _KEPT + len(rounds) // 2
    for _ in range(_ATTEMPTS):
        nodes, log_weights = _nodes(likelihoods[0], centre, covariance, rng, size)
        kept = []
        for done, each in enumerate(rounds):
            progress("Sampling the rounds", done, len(rounds))
            evidence, coefficients = _sample_round(each, nodes, rng, inner)
            log_weights += evidence
            kept.append(coefficients)
        weighted = Weighted.from_log_weights(np.arange(size)[:, None], log_weights)
        if passed := weighted.passes(size / 4):
            break
        centre, covariance = _moments(nodes, log_weights)
        inner *= 4
    chosen = np.sort(weighted.resample(rng, draws)[:, 0])
    # A node that is chosen again gives its next draw.
    slots, order = np.arange(draws) % _KEPT, rng.permutation(draws)
    points = [np.hstack([each[chosen, slots], nodes[chosen]])[order] for each in kept]
    return JointDraws(points, passed, weighted.ess, weighted.pareto_k)


def _pilot(
    rounds: Sequence[_Round], rng: np.random.Generator, progress: Progress
) -> tuple[Array, Array]:
    """Move the nodes from the prior to the posterior, by Laplace's approximation of each round."""
    likelihood = rounds[0].likelihood
    centre, variances = likelihood.rough_prior_of_rates()
    covariance, size = np.diag(variances), _PILOT_NODES * len(centre)
    for done in range(_MAX_PILOTS):
        progress("Finding the test's accuracy", done, _MAX_PILOTS)
        nodes, log_weights = _nodes(likelihood, centre, covariance, rng, size)
        for each in rounds:
            log_weights += _laplace(each, nodes)
        centre, covariance = _moments(nodes, log_weights)
        if Weighted.from_log_weights(nodes, log_weights).ess > 0.4 * size:
            break
    return centre, covariance


def _moments(nodes: Array, log_weights: Array) -> tuple[Array, Array]:
    """Return the weighted mean and covariance, flattening weights that a few nodes would carry."""
    for power in 0.6 ** np.arange(40):
        weights = softmax(power * log_weights)
        if 1 / (weights @ weights) > len(nodes) / 8:
            break
    centre = weights @ nodes
    return centre, (weights * (nodes - centre).T) @ (nodes - centre)


def _nodes(
    likelihood: Likelihood, centre: Array, covariance: Array, rng: np.random.Generator, n: int
) -> tuple[Array, Array]:
    """Return heavy-tailed nodes that are spread evenly, and their log prior over their density."""
    steps = np.outer(np.arange(n), [1 / n, _GOLDEN][: len(centre)])
    uniform = np.clip((steps + rng.random(len(centre))) % 1, 1e-9, 1 - 1e-9)
    scores = stdtrit(_NODE_FREEDOM, uniform)
    nodes = centre + scores @ np.linalg.cholesky(covariance).T
    log_density = -(_NODE_FREEDOM + 1) / 2 * np.log1p(scores**2 / _NODE_FREEDOM).sum(axis=1)
    return nodes, likelihood.log_prior_of_rates(nodes) - log_density


def _modes(found: _Round, nodes: Array) -> tuple[Array, Array, Array]:
    """Return the highest point at each node, and beta's Cholesky factor and log volume."""
    n = len(nodes)
    counts = Counts(*(np.broadcast_to(each, (n, each.shape[1])) for each in found.counts))
    points, covariance = found.likelihood.mode(
        counts, np.hstack([np.tile(found.start, (n, 1)), nodes])
    )
    factors = np.linalg.cholesky((covariance + covariance.transpose(0, 2, 1)) / 2)
    return points, factors, np.log(np.einsum("nii->ni", factors)).sum(axis=1)


def _log_density(found: _Round, points: Array) -> Array:
    """That of beta and the results, given Se and Sp, whose prior must count only once."""
    likelihood = found.likelihood
    rates = points[:, likelihood.size :]
    return likelihood.log_density(points, found.counts) - likelihood.log_prior_of_rates(rates)


def _laplace(found: _Round, nodes: Array) -> Array:
    def block(rows: Array) -> Array:
        points, _, log_volume = _modes(found, nodes[rows])
        return _log_density(found, points) + log_volume

    return found.likelihood.in_blocks(block, len(nodes))


def _bend(found: _Round, modes: Array, points: Array) -> Array:
    """Return how far to lower the intercept of each point (nodes, draws, d) around its mode.

    Effects that scatter raise the mean of a small risk, which the data may fix far more tightly
    than any effect. The correction depends on the effects alone, so it changes no density.
    """
    likelihood = found.likelihood
    at, size = likelihood.chances(modes), likelihood.size
    slopes = at.youden * at.cell * (1 - at.cell)
    people = likelihood.cells.spread(found.counts.tested / (at.positive * (1 - at.positive)))
    weights = people * slopes**2 + 1e-300
    information = weights.sum(axis=1, keepdims=True)
    weights = (weights / information)[..., None]
    steps = (points - modes[:, None])[..., 1:size] @ likelihood.predictors[:, 1:].T
    excess = (np.log(np.exp(np.clip(steps, -50, 50)) @ weights) - steps @ weights)[..., 0]
    convexity = 1 - 2 * (at.cell[:, None] @ weights)[..., 0]
    return (
        convexity * excess * information / (information + likelihood.design.priors.intercept_sd**-2)
    )


def _sample_round(
    found: _Round, nodes: Array, rng: np.random.Generator, inner: int
) -> tuple[Array, Array]:
    """Return the round's log likelihood at each node, and draws of beta (nodes, kept, size)."""
    size = found.likelihood.size
    propose = student_proposal(rng, size, freedom_for(2 * size), lambda scores: (scores, 0.0))
    kept = np.empty((len(nodes), _KEPT, size), np.float32)

    def block(rows: Array) -> Array:
        modes, factors, log_volume = _modes(found, nodes[rows])
        scores, log_proposal = propose(len(rows) * inner)
        points = np.repeat(modes[:, None], inner, axis=1)
        points[..., :size] += scores.reshape(-1, inner, size) @ factors.transpose(0, 2, 1)
        points[..., 0] -= _bend(found, modes, points)
        log_density = _log_density(found, points.reshape(len(scores), -1))
        log_weights = (log_density - log_proposal).reshape(-1, inner)
        # Even steps through the weights, in a random order so that any few of them are fair.
        steps = rng.permuted(np.arange(_KEPT) + rng.random((len(rows), 1)), axis=1) / _KEPT
        reached = softmax(log_weights, axis=1).cumsum(axis=1)[:, None, :-1]
        chosen = (reached < steps[..., None]).sum(axis=2)
        kept[rows] = np.take_along_axis(points[..., :size], chosen[..., None], axis=1)
        return np.logaddexp.reduce(log_weights, axis=1) + log_volume

    return found.likelihood.in_blocks(block, len(nodes), inner), kept
