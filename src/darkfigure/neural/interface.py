"""What a network file says of the data that go in and the targets that come out."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import SimulatorError
from darkfigure.inference.result import to_plain
from darkfigure.neural import ranges
from darkfigure.neural.forms import form_of
from darkfigure.neural.model import Model, Simulated, defines
from darkfigure.neural.preparing import ModelSource
from darkfigure.neural.scales import Scales

__all__ = ["interface_of"]


def interface_of(
    model: Model, sample: Simulated, summary: str, rng: np.random.Generator
) -> dict[str, Any]:
    """Describe a model from some of its simulations, and refuse one that cannot be trained on."""
    name, targets = type(model).__name__, sample.targets
    if not targets:
        raise SimulatorError(f"{name} has nothing to infer. Return parameters from its prior.")
    if not isinstance(model.support, Mapping):
        raise SimulatorError(f"{name}.support must be a dict, like {{'rate': (0, math.inf)}}.")
    for target in model.support:
        if target not in targets:
            raise SimulatorError(
                f"{name}.support names {target!r}, but the targets are {', '.join(targets)}. "
                "Correct the name."
            )
    interface = {
        "targets": {target: _bounds(model, target, values) for target, values in targets.items()},
        "whole": [target for target, values in targets.items() if values.dtype.kind != "f"],
        "context": list(sample.context),
        "data_are_lists": isinstance(sample.data, list),
        "needs_model": defines(model, "anchor") or defines(model, "features"),
    }
    # Data that no network can take get their own message before they are measured.
    ModelSource(model, summary, Scales.stored(interface)).prepared(sample)
    for target, values in targets.items():
        if values.dtype.kind == "f" and values.min() == values.max():
            raise SimulatorError(
                f"The target {target!r} of {name} is always {values[0]:g}, so there is nothing to "
                "infer. Make it a constant, or leave it out with a target method."
            )
    is_fixed = summary == "mlp" and not defines(model, "features")
    interface["form"] = form_of(sample.data, is_fixed=is_fixed)
    interface["ranges"] = ranges.measure(model, sample, rng, are_sets=summary != "mlp")
    return to_plain(interface)


def _bounds(model: Model, target: str, values: Array) -> tuple[float, float]:
    given: Any = model.support.get(target, (0, 1) if values.dtype.kind == "b" else (None, None))
    if np.shape(given) == (2,) and all(end is None or isinstance(end, Real) for end in given):
        low, high = Scales.of({target: given}).bounds[target]
        if low < high:
            # A whole number stands for all that rounds to it, so it may equal its bound.
            is_whole = values.dtype.kind != "f"
            return (np.ceil(low) - 0.5, np.floor(high) + 0.5) if is_whole else (low, high)
    raise SimulatorError(
        f"{type(model).__name__}.support of {target!r} must be (low, high), in order."
    )
