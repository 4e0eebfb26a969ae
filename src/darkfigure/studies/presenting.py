"""What the studies' tables and figures share: Monte Carlo errors, and the layout of panels."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.special import betainc

from darkfigure.inference.plots import ACCENT, MAIN, new_figure

__all__ = [
    "COLOURS",
    "mean_and_error",
    "median_and_error",
    "panels",
    "ratio_and_error",
    "rmse_and_error",
    "shared_legend",
]


COLOURS = (MAIN, ACCENT, "#5b8c3e", "#8a5aa8", "#b8860b", "#444444", "#2aa198", "#d1729b")


def mean_and_error(values: ArrayLike) -> tuple[float, float]:
    """Return the mean of independent values, and sd / sqrt(n). What too few leave open is NaN."""
    values = np.asarray(values, dtype=float)
    if values.size < 2:
        return (float(values.sum()) if values.size else math.nan), math.nan
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(values.size))


def median_and_error(values: ArrayLike) -> tuple[float, float]:
    """Return the median, and the sd that it would have over all bootstrap samples.

    The median of a resample is the i-th least value with the probability that a
    Beta((n + 1) / 2, (n + 1) / 2) variable lies between (i - 1) / n and i / n.
    """
    ordered = np.sort(np.asarray(values, dtype=float))
    if (n := ordered.size) < 2:
        return mean_and_error(ordered)
    weights = np.diff(betainc((n + 1) / 2, (n + 1) / 2, np.arange(n + 1) / n))
    return float(np.median(ordered)), math.sqrt(weights @ (ordered - weights @ ordered) ** 2)


def rmse_and_error(errors: ArrayLike) -> tuple[float, float]:
    """Return the root mean square r, and the error of the mean square over 2r."""
    square, error = mean_and_error(np.square(np.asarray(errors, dtype=float)))
    root = math.sqrt(square)
    return root, error / (2 * root) if root else error


def ratio_and_error(above: ArrayLike, below: ArrayLike) -> tuple[float, float]:
    """Return r = mean(a) / mean(b) for paired values, and the error of mean(a - r b) / mean(b)."""
    above, below = np.asarray(above, dtype=float), np.asarray(below, dtype=float)
    scale = mean_and_error(below)[0]
    if not scale:
        return math.nan, math.nan
    ratio = mean_and_error(above)[0] / scale
    return ratio, mean_and_error(above - ratio * below)[1] / abs(scale)


def panels(
    rows: int, columns: int, width: float = 4.2, height: float = 3.2, *, share: bool = False
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, row by row. The sizes are a panel's, in inches."""
    figure = new_figure(width * columns, height * rows + 0.4)
    grid = figure.subplots(rows, columns, squeeze=False, sharex=share, sharey=share).ravel()
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, list(grid)


def shared_legend(figure: Figure) -> Figure:
    """Put one legend under the panels, with each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = max(int(figure.get_figwidth() / 1.8), 1)
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )
    return figure
