"""The heads side by side: how each starts, is trained, draws and gives a density.

Files name the coupling flow ``npe`` and the quantile head ``nbe``, after the methods that use them.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from darkfigure.arrays import Array
from darkfigure.neural.architecture import Architecture
from darkfigure.neural.heads import coupling, matching, quantiles
from darkfigure.neural.heads.gaussian import Mixture, log_normal_density, new_mixture
from darkfigure.neural.layers import Weights

__all__ = ["HEADS", "MATCHED", "WITH_DENSITY", "draw", "log_density", "loss", "new_head"]

HEADS = {
    "coupling": "npe",
    "quantile": "nbe",
    **{name: name for name in ("log-normal", "mixture", "flow-matching", "consistency")},
}
"""The name in a file of each head that a user can ask for."""

MATCHED = ("flow-matching", "consistency")
WITH_DENSITY = ("npe", "log-normal", "mixture", "flow-matching")

_QUANTILE_WEIGHT = 10.0


def new_head(
    head: str, rng: np.random.Generator, architecture: Architecture, d: int
) -> dict[str, Any]:
    """Return the first weights, with which the head is close to a standard normal."""
    if head == "npe":
        return coupling.new_flow(rng, architecture, d)
    if head == "nbe":
        return quantiles.new_head(rng, architecture, d)
    if head in MATCHED:
        return matching.new_head(rng, architecture, d, distilled=head == "consistency")
    components = architecture.components if head == "mixture" else 1
    return new_mixture(rng, architecture.summary_size, d, components)


def loss(
    head: str,
    jax: Any,
    weights: Weights,
    architecture: Architecture,
    summary: Any,
    scores: Any,
    noise: Any,
) -> Any:
    """Return the training loss. The quantile head takes marginal scores."""
    xp = jax.numpy
    if head == "npe":
        return coupling.loss(xp, weights, architecture, summary, scores)
    if head == "nbe":
        return _QUANTILE_WEIGHT * quantiles.loss(xp, weights, summary, scores)
    if head in MATCHED:
        return matching.loss(jax, weights, summary, scores, noise)
    return -xp.mean(Mixture.of(xp, weights, summary, scores.shape[-1]).log_density(xp, scores))


def draw(
    head: str, weights: Weights, architecture: Architecture, summary: Array, noise: Array
) -> Array:
    """Turn standard normal noise (n, points, d + 1) into scores (n, points, d).

    The last column picks a mixture's component. The quantile head gives marginal scores, and
    knows nothing of their dependence.
    """
    noise, choice = np.ascontiguousarray(noise[..., :-1]), noise[..., -1]
    if head == "npe":
        return coupling.from_noise(np, weights, architecture, summary, noise)[0]
    if head == "nbe":
        return quantiles.at_scores(quantiles.predict(np, weights, summary), noise)
    if head in MATCHED:
        return matching.draw(weights, summary, noise)
    return Mixture.of(np, weights, summary, noise.shape[-1]).colour(noise, ndtr(choice))


def log_density(
    head: str, weights: Weights, architecture: Architecture, summary: Array, scores: Array
) -> Array:
    """Return the log density (n, points) of scores, for a head in `WITH_DENSITY`."""
    if head == "npe":
        noise, log_determinant = coupling.to_noise(np, weights, architecture, summary, scores)
        return log_normal_density(np, noise) + log_determinant
    if head == "flow-matching":
        return matching.log_density(weights, summary, scores)
    return Mixture.of(np, weights, summary, scores.shape[-1]).log_density(np, scores)
