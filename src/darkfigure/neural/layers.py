"""Dense layers and the encoder.

Each forward pass in this package is a pure function of an array namespace ``xp`` and a dict of
weights. JAX differentiates it in training, and NumPy runs it afterwards.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from darkfigure.neural.contract import Architecture

__all__ = ["Weights", "dense", "encode", "new_dense", "new_encoder", "relu"]

Weights: TypeAlias = Mapping[str, Any]

# A feature beyond this many standard deviations was never trained on, and would only extrapolate.
_FEATURE_LIMIT = 10.0


def new_dense(
    rng: np.random.Generator, name: str, n_in: int, n_out: int, *, gain: float = 2.0
) -> dict[str, Any]:
    """Return a layer's first weights, with the variance ``gain / n_in``."""
    matrix = rng.standard_normal((n_in, n_out)) * np.sqrt(gain / n_in)
    return {f"{name}.w": matrix.astype(np.float32), f"{name}.b": np.zeros(n_out, np.float32)}


def dense(weights: Weights, name: str, inputs: Any) -> Any:
    """Apply a layer to the last axis, as one matrix product whatever the other axes are."""
    outputs = inputs.reshape(-1, inputs.shape[-1]) @ weights[f"{name}.w"]
    outputs += weights[f"{name}.b"]
    return outputs.reshape(*inputs.shape[:-1], -1)


def relu(xp: Any, values: Any) -> Any:
    # NumPy vectorises the maximum of two arrays, but not that of an array and a scalar.
    return xp.maximum(values, xp.zeros(values.shape[-1], values.dtype))


def new_encoder(
    rng: np.random.Generator, architecture: Architecture, n_features: int
) -> dict[str, Any]:
    """Return the first weights of the encoder, without the scaling of its inputs."""
    sizes = [n_features] + [architecture.width] * architecture.depth
    weights = new_dense(rng, "encoder.out", sizes[-1], architecture.summary_size, gain=0.5)
    for layer in range(architecture.depth):
        weights |= new_dense(rng, f"encoder.{layer}", *sizes[layer : layer + 2], gain=1.0)
    return weights


def encode(xp: Any, weights: Weights, architecture: Architecture, features: Any) -> Any:
    """Turn features (n, features) into summaries (n, summary_size)."""
    scaled = (features - weights["input.mean"]) / weights["input.sd"]
    hidden = relu(xp, dense(weights, "encoder.0", xp.clip(scaled, -_FEATURE_LIMIT, _FEATURE_LIMIT)))
    for layer in range(1, architecture.depth):
        update = relu(xp, dense(weights, f"encoder.{layer}", hidden))
        hidden = hidden + update if architecture.anchored else update
    return dense(weights, "encoder.out", hidden)
