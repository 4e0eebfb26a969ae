"""The summary network: features, and a set if there is one, in; one vector a data set out."""

from typing import Any

import numpy as np

from darkfigure.neural import sets
from darkfigure.neural.contract import Architecture
from darkfigure.neural.layers import Weights, dense, new_dense, relu

__all__ = ["encode", "new_encoder"]

# A feature beyond this many standard deviations was never trained on, and would only extrapolate.
_FEATURE_LIMIT = 10.0


def new_encoder(
    rng: np.random.Generator, architecture: Architecture, n_features: int, n_columns: int = 0
) -> dict[str, Any]:
    """Return the first weights of the encoder, without the scaling of its inputs."""
    sizes = [n_features + sets.pooled_size(architecture)]
    sizes += [architecture.width] * architecture.depth
    weights = new_dense(rng, "encoder.out", sizes[-1], architecture.summary_size, gain=0.5)
    for layer in range(architecture.depth):
        weights |= new_dense(rng, f"encoder.{layer}", *sizes[layer : layer + 2], gain=1.0)
    if architecture.summary != "mlp":
        weights |= sets.new_summary(rng, architecture, n_features, n_columns)
        # At first the network is the one that sees the features alone, and has no noise to undo.
        weights["encoder.0.w"][n_features:] *= 0.3
    return weights


def encode(
    xp: Any,
    weights: Weights,
    architecture: Architecture,
    features: Any,
    items: Any = None,
    counts: Any = None,
) -> Any:
    """Return summaries (n, summary_size)."""
    scaled = _scaled(xp, weights, "input", features)
    if architecture.summary != "mlp":
        members = _scaled(xp, weights, "items", items)
        pooled = sets.summarise(xp, weights, architecture, scaled, members, counts)
        scaled = xp.concatenate([scaled, pooled], axis=-1)
    hidden = relu(xp, dense(weights, "encoder.0", scaled))
    for layer in range(1, architecture.depth):
        update = relu(xp, dense(weights, f"encoder.{layer}", hidden))
        hidden = hidden + update if architecture.anchored or architecture.general else update
    return dense(weights, "encoder.out", hidden)


def _scaled(xp: Any, weights: Weights, name: str, values: Any) -> Any:
    scaled = (values - weights[f"{name}.mean"]) / weights[f"{name}.sd"]
    return xp.clip(scaled, -_FEATURE_LIMIT, _FEATURE_LIMIT)
