"""The joint posterior of the avoidance probabilities, and predictive checks."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.inference.predictive import Predicted
from darkfigure.inference.result import Result

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["draw_joint", "plot_final_sizes", "plot_joint", "plot_tables", "regions"]

_SHARES = (0.95, 0.9, 0.7, 0.5)
_SHADES = ("#e3edf5", "#bcd2e4", "#82aac9", "#4a80ab")
_BINS = 160


def plot_joint(result: Result) -> Figure:
    """Draw the regions of highest density that hold 50, 70, 90 and 95% of (q_global, q_local)."""
    from darkfigure.inference.plots import ACCENT, new_figure

    if "q_global" not in result.draws:
        raise InputError(
            "The joint plot needs draws of q_global and q_local. Use a method other than mle, "
            "and with --enrolled index add --community-risk fit."
        )
    figure = new_figure(5, 4.4)
    draw_joint(figure.add_subplot(), result)
    if result.checks["passed"] is False:
        figure.suptitle("The check failed: see the warnings", color=ACCENT, fontweight="bold")
    return figure


def draw_joint(axes: Axes, result: Result) -> None:
    """Draw the regions and the mean on a panel."""
    from darkfigure.inference.plots import ACCENT, INK

    first, second = result.draws["q_global"], result.draws["q_local"]
    across, up, density, heights = regions(first, second)
    axes.contourf(across, up, density.T, [*heights, 2 * density.max()], colors=_SHADES)
    lines = axes.contour(across, up, density.T, heights, colors=INK, linewidths=0.5)
    labels = {height: f"{share:.0%}" for height, share in zip(heights, _SHARES, strict=True)}
    axes.clabel(lines, fmt=labels, fontsize=7)
    axes.plot(first.mean(), second.mean(), "o", color=ACCENT)
    axes.set_xlabel("q_global: escaping the community")
    axes.set_ylabel("q_local: escaping one housemate")
    axes.locator_params(axis="x", nbins=5)
    axes.spines[["top", "right"]].set_visible(False)


def regions(first: Array, second: Array) -> tuple[Array, Array, Array, Array]:
    """Return a grid's two axes, a kernel density on it, and the height that bounds each region."""
    from scipy.ndimage import gaussian_filter

    draws = np.array([first, second])
    sd = draws.std(axis=1)
    low, high = np.clip(
        np.quantile(draws, [0.002, 0.998], axis=1) + np.outer([-0.5, 0.5], sd), 0, 1
    )
    counts, *edges = np.histogram2d(first, second, _BINS, np.array([low, high]).T)
    # Reflection at the edges keeps the density from sagging at a chance of 0 or 1.
    density = gaussian_filter(counts, sd * len(first) ** (-1 / 6) * _BINS / (high - low))
    # The heights are set by the draws themselves, so that smoothing does not widen the regions.
    order = np.argsort(density, axis=None)[::-1]
    held = counts.ravel()[order].cumsum() / len(first)
    heights = density.ravel()[order[np.searchsorted(held, _SHARES)]]
    across, up = ((edge[1:] + edge[:-1]) / 2 for edge in edges)
    return across, up, density, heights * (1 + 1e-9 * np.arange(len(heights)))


def plot_final_sizes(sizes: Array, seen: int) -> Figure:
    """Draw a histogram of simulated final sizes, and the real one."""
    from darkfigure.inference.plots import ACCENT, MAIN, new_figure

    figure = new_figure(6, 3.4)
    axes, most = figure.add_subplot(), max(int(sizes.max()), seen)
    step = math.ceil((most + 1) / 60)
    edges = np.arange(0, most + step + 1, step) - 0.5
    axes.stairs(np.histogram(sizes, edges)[0] / len(sizes), edges, fill=True, color=MAIN)
    axes.axvline(seen, color=ACCENT, label=f"Observed: {seen:,}")
    axes.set(yscale="log", xlabel="Cases", ylabel="Share of outbreaks (log scale)")
    axes.set_title("New outbreaks under the fitted model", loc="left", fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    return figure


def plot_tables(summary: pd.DataFrame, level: float, p_value: float) -> Figure:
    """Draw a predictive check of households, with a panel for each size."""
    from matplotlib.ticker import MaxNLocator

    from darkfigure.inference.plots import new_figure

    sizes = summary.groupby("size")
    columns = min(len(sizes), 4 if len(sizes) > 6 else 3)
    rows = math.ceil(len(sizes) / columns)
    figure = new_figure(max(2.9 * columns, 5.5), 2.3 * rows + 0.8)
    for index, (size, cells) in enumerate(sizes, start=1):
        axes = figure.add_subplot(rows, columns, index)
        cases, seen, mean, lower, upper = (
            cells[name].to_numpy() for name in ("infected", "observed", "mean", "lower", "upper")
        )
        Predicted(seen, seen, mean, lower, upper, level).draw(axes, cases, centre="mean")
        axes.margins(y=0.1)
        axes.set(xlabel=f"Cases in a household of {size}", xlim=(-0.5, size + 0.5))
        axes.set_ylabel("Households" if (index - 1) % columns == 0 else "")
        axes.xaxis.set_major_locator(MaxNLocator(9, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.spines[["top", "right"]].set_visible(False)
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    figure.legend(
        handles=list(lines.values()), loc="outside lower center", ncols=4, fontsize=8, frameon=False
    )
    figure.suptitle(f"The table and the fitted model: p = {p_value:.2g}", fontweight="bold")
    return figure
