"""The figures that only a report has: totals, sweeps, bands and the UpSet plot of the table.

Each is drawn from rows, which are also its table.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, PercentFormatter

from darkfigure.arrays import Array
from darkfigure.inference.plots import ACCENT, INK, MAIN, PALE, new_figure, shortened, title
from darkfigure.mse.reliability.findings import Findings
from darkfigure.mse.reliability.plots import Rows, column
from darkfigure.mse.table import Table

__all__ = [
    "MOST_BARS",
    "MOST_ROWS",
    "largest_first",
    "plot_bands",
    "plot_full_way",
    "plot_totals",
    "plot_upset",
    "range_label",
    "sensitivity_groups",
]


MOST_ROWS = 30
_GROUPS = {
    "settings": ("scale", "threshold", "kappa", "beta"),
    "lists": ("omit", "merge", "bounds"),
}
_THOUSANDS = "{:,.9g}".format

MOST_BARS = 31
_RANGE_STYLE: dict[str, Any] = {
    "facecolor": "#fbe9e0",
    "edgecolor": ACCENT,
    "hatch": "/////",
    "linewidth": 0.7,
}
_LETTERS_ACROSS = 85


def sensitivity_groups(findings: Findings) -> dict[str, Findings]:
    """Split the analyses in two, so that each half fits a printed page. Both keep the baseline."""
    groups = {}
    for group, names in _GROUPS.items():
        if rows := [row for row in findings.rows if row["analysis"] in names]:
            settings = {**findings.settings, "analyses": names}
            groups[group] = replace(findings, rows=(findings.rows[0], *rows), settings=settings)
    return groups


def plot_totals(rows: Rows, label: str, level: float) -> Figure:
    """Draw each row's total and interval, named by its column `label`."""
    named = tuple({**row, "method": row[label]} for row in rows)
    return Findings(analysis="compare", rows=named, overview={}, settings={}, level=level).plot()


def plot_full_way(rows: Rows, level: float, mark: float | None = None) -> Figure:
    """Draw the total against the full-way interaction, with a line at a conclusion's total."""
    figure = new_figure(8, 3.2)
    axes = figure.add_subplot()
    gamma, totals = column(rows, "gamma"), column(rows, "total")
    lower, upper = column(rows, "total_lower"), column(rows, "total_upper")
    if not np.isnan(lower + upper).all():
        axes.fill_between(gamma, lower, upper, color=PALE, label=f"{level * 100:g}% interval")
    axes.plot(gamma, totals, color=MAIN, linewidth=2, label="estimate")
    axes.plot([0], totals[gamma == 0], "o", color=INK, label="as the method assumes")
    top = min(np.nanmax([*upper, *totals]), 2 * np.nanmax(totals))
    if mark is not None and mark < top:
        axes.axhline(mark, color=ACCENT, linewidth=1.2, linestyle="--", label="the conclusion")
    axes.set(xlim=(gamma.min(), gamma.max()), ylim=(0, 1.03 * top), ylabel="Total population")
    axes.set_xlabel("Full-way interaction, gamma (to the left, more people are missed)")
    _finish(axes)
    figure.legend(loc="outside upper right", ncols=4, frameon=False, fontsize=9)
    return figure


def plot_bands(bands: Mapping[str, Rows], level: float) -> Figure:
    """Draw trajectories' bands against the share of the people seen, with no count on an axis."""
    figure = new_figure(8, 3.4)
    panels = figure.subplots(1, len(bands), squeeze=False, sharey=True)[0]
    for axes, (name, rows) in zip(panels, bands.items(), strict=True):
        share, ends = column(rows, "share"), (column(rows, "lower"), column(rows, "upper"))
        axes.fill_between(share, *ends, color=PALE, label=f"{level * 100:g}% of orderings")
        axes.plot(share, column(rows, "median"), color=MAIN, linewidth=2, label="median")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set(xlabel="Share of the people seen", xticks=(0.5, 1, 1.5, 2))
        title(axes, name, 10)
        _finish(axes)
    panels[0].set_ylim(bottom=0)
    panels[0].set_ylabel("Total over people seen")
    panels[-1].legend(frameon=False, fontsize=9)
    return figure


def _finish(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _THOUSANDS(value)))


def range_label(lower: float, upper: float) -> str:
    """Write a count, or its bounds, in little space."""
    if upper == math.inf:
        return f"{lower:,.0f}+" if lower else "unknown"
    return f"{lower:,.0f}" if lower == upper else f"{lower:,.0f}\N{EN DASH}{upper:,.0f}"


def largest_first(table: Table) -> Array:
    """Return the rows of a table by falling size, a range counting as its middle."""
    sizes = np.where(table.upper < np.inf, (table.lower + table.upper) / 2, table.lower)
    return np.lexsort((table.patterns.sum(axis=1), -sizes))


def plot_upset(table: Table, label: Callable[[float, float], str] = range_label) -> Figure:
    """Draw the largest cells. A range is solid to its lower bound, and hatched to its upper."""
    rows = largest_first(table)[:MOST_BARS]
    lower, upper, n_lists = table.lower[rows], table.upper[rows], len(table.lists)
    heights = (2.3, 0.24 * n_lists + 0.1)
    figure = new_figure(8, sum(heights) + 0.2)
    bars, dots = figure.subplots(2, sharex=True, height_ratios=heights)
    _bars(bars, lower, upper, list(map(label, lower, upper)))
    _dots(dots, table, table.patterns[rows], lower < upper)
    margin = max(0, 8 - len(rows)) / 2 + 0.6
    dots.set_xlim(-margin, len(rows) - 1 + margin)
    for axes in (bars, dots):
        axes.spines[:].set_visible(False)
        axes.tick_params(left=False, length=0)
        axes.set_xticks([])
    return figure


def _bars(axes: Axes, lower: Array, upper: Array, labels: list[str]) -> None:
    places, is_range = np.arange(len(lower)), lower < upper
    top = max(np.where(upper < np.inf, upper, lower).max(initial=0), 1)
    ends = np.minimum(upper, 1.05 * top)
    axes.bar(places, lower, 0.68, color=MAIN)
    if is_range.any():
        axes.bar(places[is_range], (ends - lower)[is_range], 0.68, lower[is_range], **_RANGE_STYLE)
        key = Patch(label="known only as a range", **_RANGE_STYLE)
        axes.legend(
            handles=[key], loc="lower right", bbox_to_anchor=(1, 0.98), frameon=False, fontsize=9
        )
    longest = max(map(len, labels), default=0)
    is_crowded = len(labels) * longest > _LETTERS_ACROSS
    for place, text in enumerate(labels):
        axes.annotate(
            text,
            (place, ends[place]),
            xytext=(0, 3),
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize=8.5,
            rotation=90 if is_crowded else 0,
            color=ACCENT if is_range[place] else INK,
        )
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.set(ylim=(0, top * (1.1 + (0.04 * longest if is_crowded else 0.05))), yticks=[])
    axes.set_ylabel("People on exactly\nthese lists", fontsize=9)


def _dots(axes: Axes, table: Table, patterns: Array, is_range: Array) -> None:
    order = np.argsort(-(table.lower @ table.patterns), kind="stable")
    for line in range(0, len(order), 2):
        axes.axhspan(line - 0.5, line + 0.5, color="#f3f4f5", linewidth=0)
    is_on = patterns[:, order] > 0
    axes.plot(*np.nonzero(~is_on), "o", color="#d5d8db", markersize=4)
    first, last = is_on.argmax(axis=1), len(order) - 1 - is_on[:, ::-1].argmax(axis=1)
    for chosen, colour in ((~is_range, INK), (is_range, ACCENT)):
        places = np.flatnonzero(chosen)
        axes.vlines(places, first[places], last[places], color=colour, linewidth=1.4)
        axes.plot(*np.nonzero(is_on & chosen[:, None]), "o", color=colour, markersize=6.5)
    names = [shortened(table.lists[index], 32) for index in order]
    axes.set_yticks(range(len(order)), names, fontsize=9, parse_math=False)
    axes.set_ylim(len(order) - 0.5, -0.5)
