"""One plot for each kind of findings, drawn from what ``--json`` prints."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from darkfigure.arrays import Array
from darkfigure.inference.plots import (
    ACCENT,
    INK,
    MAIN,
    PALE,
    PLAIN_NUMBERS,
    label_log_axis,
    new_figure,
    shortened,
    tidy,
    title,
)
from darkfigure.mse.reliability.text import TITLES, Json

__all__ = ["PLOTS", "Rows", "column"]

Rows = Sequence[Mapping[str, Any]]

_COLOURS = (MAIN, ACCENT, "#5b8c3e", "#8a5aa8", "#b8860b", "#444444")
_MARKERS = "osD^v"
_MAX_ROWS = 30
_MAX_PANELS = 24
# An interval may run this many times beyond the estimates before it is cut off by an arrow.
_MAX_REACH = 6


def column(rows: Rows, name: str) -> Array:
    """Return one figure of each row, with NaN where it has none."""
    return np.array([row[name] for row in rows], dtype=float)


def _limits(rows: Rows, also: Sequence[float] = ()) -> tuple[float, float]:
    """Return the range of a log axis that holds the totals, and their intervals within reason."""
    totals = np.append(column(rows, "total"), also)
    if np.isnan(totals).all():
        return 1, 10
    ends = np.concatenate([totals, column(rows, "total_lower"), column(rows, "total_upper")])
    return max(np.nanmin(ends), 1) / 1.1, min(np.nanmax(ends), _MAX_REACH * np.nanmax(totals)) * 1.1


def _forest(axes: Axes, rows: Rows, labels: Sequence[str], limits: tuple[float, float]) -> None:
    axes.set_xscale("log")
    totals, lower, upper = (column(rows, f"total{end}") for end in ("", "_lower", "_upper"))
    places, has_failed = (
        np.arange(len(rows)),
        np.array([row.get("passed") is False for row in rows]),
    )
    for place in places[np.isnan(totals)]:
        look: dict[str, Any] = {"va": "center", "color": "#666666", "fontsize": 8}
        axes.text(0.01, place, "no estimate", transform=axes.get_yaxis_transform(), **look)
    ends = np.fmin(upper, limits[1] / 1.02)
    for chosen, colour in ((~has_failed, MAIN), (has_failed, ACCENT)):
        bars = chosen & ~np.isnan(totals + lower)
        if bars.any():
            look = {"color": colour, "linewidth": 2, "capstyle": "projecting"}
            axes.hlines(places[bars], lower[bars], ends[bars], **look)
        for shown, at, marker in ((bars & (ends != upper), ends, ">"), (chosen, totals, "o")):
            if shown.any():
                axes.plot(at[shown], places[shown], marker, color=colour, markersize=5)
    tidy(axes)
    marked = [
        f"{label} (check failed)" if row.get("passed") is False else label
        for label, row in zip(map(shortened, labels), rows, strict=True)
    ]
    axes.set_yticks(range(len(rows)), marked, fontsize=9, parse_math=False)
    axes.set(xlim=limits, ylim=(len(rows) - 0.4, -0.6))
    axes.grid(axis="x", color="#e6e6e6")
    label_log_axis(axes.xaxis, *limits)


def _total_label(findings: Json) -> str:
    return f"Total population, with its {(findings['level'] or 0) * 100:g}% interval (log scale)"


def _compare(findings: Json) -> Figure:
    rows = findings["rows"]
    figure = new_figure(7.5, 1.1 + 0.28 * len(rows))
    axes = figure.add_subplot()
    _forest(axes, rows, [row["method"] for row in rows], _limits(rows))
    axes.set_xlabel(_total_label(findings))
    return figure


def _extremes(rows: Rows) -> Rows:
    """Of too many rows to draw, keep those with the least and the greatest totals."""
    if len(rows) <= _MAX_ROWS:
        return rows
    ranked = sorted(rows, key=lambda row: row["total"] or math.inf)
    return ranked[: _MAX_ROWS // 2] + ranked[-_MAX_ROWS // 2 :]


def _sensitivity(findings: Json) -> Figure:
    baseline, groups = findings["rows"][0], {}
    for name in findings["settings"]["analyses"]:
        if rows := [row for row in findings["rows"] if row["analysis"] == name]:
            groups[name] = rows
    groups = groups or {"baseline": [baseline]}
    heights = [min(len(rows), _MAX_ROWS) + 1.0 for rows in groups.values()]
    figure = new_figure(8, 0.8 + 0.19 * sum(heights) + 0.35 * len(groups))
    panels = figure.subplots(len(groups), squeeze=False, height_ratios=heights)[:, 0]
    limits = _limits(findings["rows"])
    for axes, (name, rows) in zip(panels, groups.items(), strict=True):
        shown = _extremes(rows)
        _forest(axes, shown, [row["setting"] for row in shown], limits)
        if baseline["total"] is not None:
            axes.axvline(baseline["total"], color=INK, linewidth=0.8, linestyle=":")
        part = f", the extremes of {len(rows)}" if len(shown) < len(rows) else ""
        title(axes, f"{TITLES[name]} ({rows[0]['method']}{part})", 10)
        axes.tick_params(axis="x", labelsize=8)
    figure.supxlabel(f"{_total_label(findings)}. Dotted: the estimate as given.", fontsize=10)
    return figure


def _consistency(findings: Json) -> Figure:
    size = len(findings["settings"]["methods"])
    cases = [
        findings["rows"][start : start + size] for start in range(0, len(findings["rows"]), size)
    ]
    shown, columns = cases[:_MAX_PANELS], min(len(cases), 3)
    has_names = len({row["table"] for row in findings["rows"]}) > 1
    lines = math.ceil(len(shown) / columns)
    figure = new_figure(1.6 + 2.8 * columns, 0.5 + lines * (0.8 + 0.2 * size))
    for index, rows in enumerate(shown):
        axes, first = figure.add_subplot(lines, columns, index + 1), rows[0]
        truth = first["truth"] or first["truth_lower"]
        _forest(axes, rows, [row["method"] for row in rows], _limits(rows, [truth]))
        axes.axvline(truth, color=INK, linewidth=1)
        axes.tick_params(labelsize=8, labelleft=index % columns == 0)
        name = shortened(f"{first['table']}: " * has_names + first["list"], 30)
        title(axes, name + " (excluded)" * bool(first["excluded"]), 9)
    part = f" The first {len(shown)} of {len(cases)} tables." if len(shown) < len(cases) else ""
    figure.supxlabel(f"Estimated size of the list. Black: its true size.{part}", fontsize=10)
    return figure


def _trajectory(findings: Json) -> Figure:
    titles = {"observed": "These data", "independent": "Simulated independent lists"}
    figure, points = new_figure(4.6 * len(findings["summary"]), 3.9), findings["settings"]["points"]
    panels = figure.subplots(1, len(findings["summary"]), squeeze=False, sharey=True)[0]
    for axes, (source, figures) in zip(panels, findings["summary"].items(), strict=True):
        rows, bands = [row for row in findings["rows"] if row["source"] == source], figures["bands"]
        seen, paths = column(bands, "seen"), column(rows, "ratio").reshape(-1, points).T
        own = column(bands, "interval_lower"), column(bands, "interval_upper")
        band = column(bands, "lower"), column(bands, "upper")
        axes.fill_between(
            seen, *band, color=PALE, label=f"{(findings['level'] or 0) * 100:g}% of orderings"
        )
        axes.plot(seen, paths[:, :50], color=MAIN, linewidth=0.4, alpha=0.4)
        axes.plot(seen, column(bands, "median"), color=INK, linewidth=1.6, label="median estimate")
        if not np.isnan(own).all():
            axes.plot(seen, own[0], seen, own[1], color=INK, linewidth=0.8, linestyle="--")
            axes.lines[-1].set_label("its usual interval")
        if "true_ratio" in figures:
            axes.axhline(figures["true_ratio"], color=ACCENT, linewidth=1.2, label="truth")
        axes.axvline(figures["seen"], color=INK, linewidth=0.6, linestyle=":")
        axes.spines[["top", "right"]].set_visible(False)
        axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.set(yscale="log", xlabel="People seen (dotted: all of them)")
        title(axes, titles[source], 10)
    label_log_axis(panels[0].yaxis, *panels[0].get_ylim())
    panels[0].set_ylabel(f"Total over people seen ({findings['settings']['method']})")
    figure.legend(
        *panels[-1].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        frameon=False,
        fontsize=8,
    )
    return figure


def _bias(findings: Json) -> Figure:
    figure, rows = new_figure(6.5, 3.8), findings["rows"]
    axes = figure.add_subplot()
    if "unseen" in findings["settings"]:
        for index, size in enumerate(dict.fromkeys(row["lists"] for row in rows)):
            curve = [row for row in rows if row["lists"] == size]
            style: dict[str, Any] = {
                "color": _COLOURS[index % len(_COLOURS)],
                "marker": _MARKERS[index % len(_MARKERS)],
            }
            axes.plot(
                column(curve, "precision"),
                column(curve, "bias"),
                markersize=3,
                label=f"{size} lists",
                **style,
            )
        axes.set(xscale="log", xlabel="Precision a + b (to the left, people differ more)")
        label_log_axis(axes.xaxis, 0.5, 100)
        axes.legend(frameon=False)
    else:
        axes.bar([f"{row['lists']} lists" for row in rows], column(rows, "bias"), 0.5, color=MAIN)
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylabel("Bias of the total")
    return figure


def _plan(findings: Json) -> Figure:
    rows, truth = findings["rows"], findings["settings"]["population"]
    figure = new_figure(7.5, 1.3 + 0.3 * len(rows))
    axes = figure.add_subplot()
    _forest(axes, rows, [row["design"] for row in rows], _limits(rows, [truth]))
    axes.axvline(truth, color=INK, linestyle=":", linewidth=1)
    title(axes, "What a typical study would give")
    figure.supxlabel(f"{_total_label(findings)}. Dotted: your guess.", fontsize=10)
    return figure


PLOTS: dict[str, Callable[[Json], Figure]] = {
    "compare": _compare,
    "sensitivity": _sensitivity,
    "consistency": _consistency,
    "trajectory": _trajectory,
    "bias": _bias,
    "plan": _plan,
}
