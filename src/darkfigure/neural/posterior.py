"""Draws and densities from any head, for many data sets, in blocks that fit the cache."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.neural import heads
from darkfigure.neural.anchor import Anchor
from darkfigure.neural.architecture import Inputs
from darkfigure.neural.heads.quantiles import interpolation
from darkfigure.neural.network import Network

__all__ = ["density", "draws", "from_noise", "marginal_quantiles"]

_POINTS_A_BLOCK = 2048


def draws(
    network: Network, inputs: Inputs, rng: np.random.Generator, n: int, *, stratified: bool = False
) -> Array:
    """Return n draws on the working scale for each data set: (data sets, n, d).

    `stratified` noise is a Latin hypercube, which takes most of the Monte Carlo error out of
    the summaries of one or two targets.
    """
    head, d = network.architecture.heads[0], network.n_parameters
    if head == "npe" and not network.architecture.general:
        each = (inputs.take(slice(row, row + 1)) for row in range(len(inputs.features)))
        return np.array([network.sample(one, rng, n)[0] for one in each])
    summary = network.summarise(inputs)
    scores = np.empty((len(summary), n, d))
    for rows, points in _blocks(len(summary), n):
        shape = (*scores[rows, points].shape[:2], d + 1)
        noise = _hypercube(rng, shape) if stratified else rng.standard_normal(shape, np.float32)
        scores[rows, points] = heads.draw(
            head, network.weights, network.architecture, summary[rows], noise
        )
    return _working(network, inputs.anchor, scores)


def from_noise(network: Network, summary: Array, anchor: Anchor, noise: Array) -> Array:
    """Do as `draws` does, with summaries at hand and normal noise (data sets, n, d + 1)."""
    shape = network.architecture
    scores = heads.draw(shape.heads[0], network.weights, shape, summary, noise)
    return _working(network, anchor, scores)


def marginal_quantiles(network: Network, inputs: Inputs, levels: Array) -> Array:
    """Return the quantile head's quantiles (data sets, levels, d) on the working scale."""
    scores = interpolation(levels) @ network.quantiles(inputs)
    return inputs.anchor.from_marginal_scores(_unscaled(network, scores))


def density(network: Network, inputs: Inputs, working: Array) -> Array:
    """Return the log density (data sets, points) of points on the working scale."""
    head, weights = network.architecture.heads[0], network.weights
    if head not in heads.WITH_DENSITY:
        raise InputError(
            "This network's head gives no density. Train one with the head coupling, log-normal, "
            "mixture or flow-matching."
        )
    summary, (centre, factor, _) = network.summarise(inputs), inputs.anchor
    scores = (working - centre[:, None]) @ np.linalg.inv(factor).transpose(0, 2, 1)
    scores = (scores - weights["target.mean"]) / weights["target.sd"]
    log_density = np.empty(scores.shape[:2])
    for rows, points in _blocks(*log_density.shape):
        log_density[rows, points] = heads.log_density(
            head, weights, network.architecture, summary[rows], scores[rows, points]
        )
    scales = np.diagonal(factor, axis1=1, axis2=2) * weights["target.sd"]
    return log_density - np.log(scales).sum(axis=1, keepdims=True)


def _hypercube(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    strata = rng.permuted(np.broadcast_to(np.arange(shape[1])[:, None], shape), axis=1)
    return ndtri((strata + rng.uniform(1e-9, 1 - 1e-9, shape)) / shape[1]).astype(np.float32)


def _working(network: Network, anchor: Anchor, scores: Array) -> Array:
    scores = _unscaled(network, scores)
    if network.architecture.heads[0] == "nbe":
        return anchor.from_marginal_scores(scores)
    return scores @ anchor.factor.transpose(0, 2, 1) + anchor.centre[:, None]


def _unscaled(network: Network, scores: Array) -> Array:
    return scores * network.weights.get("target.sd", 1) + network.weights.get("target.mean", 0)


def _blocks(n_sets: int, n_points: int) -> Iterator[tuple[slice, slice]]:
    step = max(_POINTS_A_BLOCK // n_points, 1)
    for row in range(0, n_sets, step):
        for point in range(0, n_points, _POINTS_A_BLOCK):
            yield slice(row, row + step), slice(point, point + _POINTS_A_BLOCK)
