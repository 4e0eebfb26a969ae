"""Dense layers.

Each forward pass in this package is a pure function of an array namespace ``xp`` and a dict of
weights. JAX differentiates it in training, and NumPy runs it afterwards.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

__all__ = ["Weights", "dense", "limited", "new_dense", "relu"]

Weights: TypeAlias = Mapping[str, Any]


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


def limited(xp: Any, values: Any, limit: float) -> Any:
    """Squeeze values into (-limit, limit), leaving small ones nearly as they are."""
    return values / (1 + xp.abs(values) / limit)
