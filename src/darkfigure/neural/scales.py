"""Targets on their own scale, and on the unbounded working scale that a network learns."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from darkfigure.arrays import Array

__all__ = ["Scales"]

_MAX_EXPONENT = 700.0


class Scales(NamedTuple):
    """The (low, high) of each target in the network's order, and those that are whole numbers."""

    bounds: dict[str, tuple[float, float]]
    whole: tuple[str, ...] = ()

    @classmethod
    def stored(cls, interface: Mapping[str, Any]) -> "Scales":
        """Read the scales of a network."""
        return cls(cls.of(interface["targets"]).bounds, tuple(interface.get("whole", ())))

    @classmethod
    def of(cls, support: Mapping[str, Sequence[float | None]]) -> "Scales":
        """Read bounds in which None, as in JSON, stands for no bound."""
        return cls(
            {
                name: (-math.inf if low is None else low, math.inf if high is None else high)
                for name, (low, high) in support.items()
            }
        )

    def to_working(self, targets: Mapping[str, Array]) -> Array:
        """Stack the targets along a last axis. One on or outside a bound is not finite."""
        columns = []
        with np.errstate(divide="ignore", invalid="ignore"):
            for name, (low, high) in self.bounds.items():
                values = np.asarray(targets[name], float)
                above = np.log(values - low) if low > -math.inf else 0
                below = np.log(high - values) if high < math.inf else 0
                columns.append(values if (low, high) == (-math.inf, math.inf) else above - below)
        return np.stack(columns, axis=-1)

    def to_targets(self, working: Array) -> dict[str, Array]:
        """Invert `to_working`, and round the whole numbers."""
        targets = {}
        for index, (name, (low, high)) in enumerate(self.bounds.items()):
            values = working[..., index]
            if low > -math.inf and high < math.inf:
                values = low + (high - low) * expit(values)
            elif low > -math.inf:
                values = low + np.exp(np.minimum(values, _MAX_EXPONENT))
            elif high < math.inf:
                values = high - np.exp(np.minimum(-values, _MAX_EXPONENT))
            # Adding zero turns -0 into 0.
            targets[name] = np.rint(values) + 0.0 if name in self.whole else values
        return targets

    def spread(self, working: Array, rng: np.random.Generator) -> Array:
        """Move each whole number to a uniform place among the values that round to it."""
        targets, spread = self.to_targets(working), working.copy()
        for name in self.whole:
            moved = targets[name] + rng.uniform(-0.4999, 0.4999, targets[name].shape)
            one = Scales({name: self.bounds[name]}).to_working({name: moved})
            spread[..., list(self.bounds).index(name)] = one[..., 0]
        return spread

    def log_slope(self, working: Array) -> Array:
        """Return the log determinant of `to_targets`."""
        total = np.zeros(working.shape[:-1])
        for index, (low, high) in enumerate(self.bounds.values()):
            values = working[..., index]
            if low > -math.inf and high < math.inf:
                total += math.log(high - low) + log_expit(values) + log_expit(-values)
            elif low > -math.inf or high < math.inf:
                total += values if low > -math.inf else -values
        return total
