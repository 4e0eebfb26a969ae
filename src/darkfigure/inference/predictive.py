"""What every predictive check shares: observed values beside their predicted intervals.

Simulating the replicates is each model's own job.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Predicted"]


class Predicted(NamedTuple):
    """For each cell: the ends of what was observed, and the prediction with its interval."""

    least: Array
    most: Array
    centre: Array
    lower: Array
    upper: Array
    level: float

    @classmethod
    def of(cls, least: Array, most: Array, replicates: Array, level: float) -> Predicted:
        """Summarise simulated counts (cells, draws) by their median and equal tails."""
        levels = [0.5, (1 - level) / 2, (1 + level) / 2]
        median, lower, upper = np.quantile(replicates, levels, axis=1, method="inverted_cdf")
        return cls(least, most, median, lower, upper, level)

    @property
    def is_outside(self) -> Array:
        """Whether all that a cell may hold lies outside its predicted interval."""
        return (self.most < self.lower) | (self.least > self.upper)

    def draw(
        self, axes: Axes, places: Array, *, centre: str = "median", across: bool = False
    ) -> None:
        """Draw a bar for each interval, upright or `across`, and what was observed over it."""
        from darkfigure.inference.plots import ACCENT, INK, MAIN, PALE

        def marks(values: Array, at: Array, style: str, **look: Any) -> None:
            axes.plot(*((values, at) if across else (at, values)), style, **look)

        bars, label = axes.hlines if across else axes.vlines, f"{self.level * 100:g}% interval"
        axes.plot([], [], color=PALE, linewidth=8, label=f"predicted, {label}")
        bars(places, self.lower, self.upper, color=PALE, linewidth=8)
        tick = "|" if across else "_"
        marks(self.centre, places, tick, color=MAIN, markersize=8, label=f"predicted {centre}")
        is_exact = self.least == self.most
        for chosen, colour, label in (
            (~self.is_outside, INK, "observed"),
            (self.is_outside, ACCENT, "observed, outside"),
        ):
            if (points := chosen & is_exact).any():
                look = {"color": colour, "markersize": 4, "label": label, "clip_on": False}
                marks(self.least[points], places[points], "o", **look)
            if (ranges := chosen & ~is_exact).any():
                ends = self.least[ranges], self.most[ranges]
                bars(places[ranges], *ends, color=colour, linewidth=2, label=f"{label} (a range)")
