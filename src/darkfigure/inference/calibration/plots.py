"""The plots of a calibration check."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.inference.calibration.bands import GRID, band, counts_below
from darkfigure.inference.plots import ACCENT, INK, MAIN, PALE, new_figure, shortened

__all__ = ["plot_classifier", "plot_targets"]

_COLUMNS = 4
_MAX_POINTS = 400
_LABELS = {
    "ranks": ("Rank of the truth among the draws", "ECDF minus uniform"),
    "coverage": ("Level of the central interval", "Share that holds the truth"),
    "recovery": ("True value", "Median and 95% interval"),
    "contraction": ("1 - posterior variance / prior variance", "Error in posterior sd"),
}


def plot_targets(
    kind: str,
    quantities: Mapping[str, Mapping[str, Any]],
    all_points: Mapping[str, Mapping[str, Array]],
    threshold: float,
) -> Figure:
    """Draw a panel for each target. One that fails this test is drawn in another colour."""
    count = len(quantities)
    columns, rows = min(count, _COLUMNS), math.ceil(count / _COLUMNS)
    figure = new_figure(max(3.1 * columns, 4.6), 2.4 * rows + 0.7)
    for index, (name, figures) in enumerate(quantities.items()):
        axes, points = figure.add_subplot(rows, columns, index + 1), all_points[name]
        failed = kind in figures["failed"]
        colour = ACCENT if failed else MAIN
        axes.spines[["top", "right"]].set_visible(False)
        title = shortened(name, 24) + (": fails" if failed else "")
        axes.set_title(title, loc="left", fontsize=10, fontweight="bold", parse_math=False)
        if kind == "recovery":
            _recovery(axes, points, colour)
        elif kind == "contraction":
            _contraction(axes, points, colour)
        else:
            _curve(axes, points[kind], threshold, colour, flat=kind == "ranks")
    figure.supxlabel(_LABELS[kind][0], fontsize=10)
    figure.supylabel(_LABELS[kind][1], fontsize=10)
    return figure


def _curve(axes: Axes, values: Array, alpha: float, colour: str, *, flat: bool) -> None:
    n, grid = len(values), np.array([0, *GRID, 1])
    least, most, found = (
        np.array([0, *counts, n]) / n - flat * grid
        for counts in (*band(n, alpha), counts_below(values))
    )
    axes.fill_between(grid, least, most, color=PALE, linewidth=0)
    axes.plot([0, 1], [0, 0 if flat else 1], color=INK, linewidth=0.6)
    axes.plot(grid, found, color=colour)
    axes.set_xlim(0, 1)


def _recovery(axes: Axes, points: Mapping[str, Array], colour: str) -> None:
    truth, lower, median, upper = (
        points[name][:_MAX_POINTS] for name in ("truth", "lower", "median", "upper")
    )
    axes.vlines(truth, lower, upper, color=PALE, linewidth=0.6)
    axes.plot(truth, median, ".", color=colour, markersize=3)
    ends = truth.min(), truth.max()
    axes.plot(ends, ends, color=INK, linewidth=0.6)
    if min(ends[0], lower.min()) > 0 and ends[1] > 300 * ends[0]:
        axes.set(xscale="log", yscale="log")


def _contraction(axes: Axes, points: Mapping[str, Array], colour: str) -> None:
    axes.axhspan(-2, 2, color=PALE, linewidth=0)
    shown = slice(2 * _MAX_POINTS)
    # What lies beyond the frame is drawn on its edge.
    x, y = np.maximum(points["contraction"][shown], -0.5), np.clip(points["scores"][shown], -8, 8)
    axes.plot(x, y, ".", color=colour, markersize=3)
    axes.set_xlim(min(x.min(), 0) - 0.03, 1.03)


def plot_classifier(
    classifier: Mapping[str, Any] | None, observed: Mapping[str, Any] | None, simulations: int
) -> Figure:
    """Draw the classifier test on the simulations, and that for the observed data, if any."""
    if classifier is None:
        raise InputError("This check made no classifier test. Run it with the classifier on.")
    figure = new_figure(8.4 if observed else 4.6, 2.8)
    axes = figure.add_subplot(1, 2 if observed else 1, 1)
    colour = _titled(axes, "On simulations", classifier)
    accuracy, error = classifier["accuracy"], 1 / np.sqrt(1.6 * simulations)
    axes.axvspan(0.5 - error, 0.5 + error, color=PALE, linewidth=0)
    axes.plot([accuracy], [0], "o", color=colour)
    axes.set(xlim=(min(0.4, accuracy - 0.02), 1), xlabel="Held-out accuracy (shaded: chance)")
    if observed:
        axes = figure.add_subplot(1, 2, 2)
        axes.hist(observed["shuffled"], bins=20, color=PALE)
        axes.axvline(observed["statistic"], color=_titled(axes, "For the observed data", observed))
        axes.set_xlabel("T (shaded: with shuffled labels)")
        axes.locator_params(axis="x", nbins=4)
    return figure


def _titled(axes: Axes, title: str, test: Mapping[str, Any]) -> str:
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.set_yticks([])
    axes.set_title(f"{title}: p = {test['p_value']:.2g}", loc="left", fontweight="bold")
    return MAIN if test["passed"] else ACCENT
