"""The figures that only a report has. Each is drawn from rows, which are also its table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from darkfigure.arrays import Array
from darkfigure.inference.plots import ACCENT, INK, MAIN, PALE, new_figure
from darkfigure.mse.reliability.findings import Findings

__all__ = ["MOST_ROWS", "Rows", "plot_bands", "plot_full_way", "plot_totals", "sensitivity_groups"]

Rows = Sequence[Mapping[str, Any]]

MOST_ROWS = 30
_GROUPS = {
    "settings": ("scale", "threshold", "kappa", "beta"),
    "lists": ("omit", "merge", "bounds"),
}
_THOUSANDS = "{:,.9g}".format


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
    gamma, totals = _column(rows, "gamma"), _column(rows, "total")
    lower, upper = _column(rows, "total_lower"), _column(rows, "total_upper")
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
    for axes, (title, rows) in zip(panels, bands.items(), strict=True):
        share, ends = _column(rows, "share"), (_column(rows, "lower"), _column(rows, "upper"))
        axes.fill_between(share, *ends, color=PALE, label=f"{level * 100:g}% of orderings")
        axes.plot(share, _column(rows, "median"), color=MAIN, linewidth=2, label="median")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set(xlabel="Share of the people seen", xticks=(0.5, 1, 1.5, 2))
        axes.set_title(title, loc="left", fontsize=10, fontweight="bold")
        _finish(axes)
    panels[0].set_ylim(bottom=0)
    panels[0].set_ylabel("Total over people seen")
    panels[-1].legend(frameon=False, fontsize=9)
    return figure


def _column(rows: Rows, name: str) -> Array:
    return np.array([row[name] for row in rows], dtype=float)


def _finish(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _THOUSANDS(value)))
