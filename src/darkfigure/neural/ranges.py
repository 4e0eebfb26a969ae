"""The contexts and the sizes of sets that a network was trained on.

Typicality cannot stand in for these. A survey of 5 people is as near to those of 200 as one of
395 is, and needs quite another answer.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.neural.model import Data, Model, Simulated, Values, defines
from darkfigure.neural.simulating import drawn

__all__ = ["measure", "strays"]

_CONTEXTS = 16_384
_EXTREMES = 16


def measure(
    model: Model, sample: Simulated, rng: np.random.Generator, *, are_sets: bool
) -> dict[str, Any]:
    """Return, for the network file, the range of each single number in the context and of sizes."""
    context = {name: [values] for name, values in sample.context.items() if values.ndim == 1}
    size = int(np.clip(model.chunk, 1, _CONTEXTS))
    for _ in range(_CONTEXTS // size if context else 0):
        more = drawn(model, "context", rng, size)
        for name, parts in context.items():
            parts.append(more[name])
    ranges: dict[str, Any] = {
        "context": {name: _range(np.concatenate(parts)) for name, parts in context.items()}
    }
    if are_sets and not defines(model, "features"):
        ranges["size"] = _range(np.array([len(each) for each in sample.data]))
    return ranges


def strays(ranges: Mapping[str, Any], data: Data, context: Values) -> list[str]:
    """Say where a batch of one data set lies outside the ranges."""
    known = ranges.get("context", {})
    found = [(name, float(context[name].flat[0]), known[name]) for name in known]
    if "size" in ranges:
        found.append(("sets of size", len(data[0]), ranges["size"]))
    return [
        f"{name} {ends['least']:.4g} to {ends['most']:.4g}, not {value:g}"
        for name, value, ends in found
        if not ends["low"] <= value <= ends["high"]
    ]


def _range(values: Array) -> dict[str, float]:
    """Return the extremes, and limits past them for the ends that the draws did not reach."""
    ordered = np.sort(values[np.isfinite(values)]).astype(float).tolist() or [0.0]
    inner, least, most = min(_EXTREMES, len(ordered) // 4), ordered[0], ordered[-1]
    low, high = 2 * least - ordered[inner], 2 * most - ordered[-1 - inner]
    return {"least": least, "most": most, "low": low, "high": high}
