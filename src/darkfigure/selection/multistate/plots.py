"""Cumulative hazards with their bands, and the effects, for one result or several."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from darkfigure.errors import InputError
from darkfigure.inference.plots import ACCENT, INK, MAIN, label_log_axis, new_figure, shortened
from darkfigure.inference.result import Result
from darkfigure.selection.multistate.cohort import TITLES

__all__ = ["plot_illness_death"]

_WIDEST = np.log(1e6)
_COLOURS = (MAIN, ACCENT, "#5b8c3e", "#8a5aa8", "#b8860b", "#444444")


def plot_illness_death(*results: Result) -> Figure:
    """Draw each transition's cumulative hazard and hazard ratios, for results of `illness_death`.

    The curves are at the mean covariates, with pointwise bands. Give several results for the same
    data to compare their methods.
    """
    if not results or any("cumulative_hazards" not in getattr(x, "details", ()) for x in results):
        raise InputError("Give one or more results of illness_death, as separate arguments.")
    if len({(x.settings["time_scale"], x.settings["clock"]) for x in results}) > 1:
        raise InputError("These results have different time scales or clocks. Plot each alone.")
    names = list(dict.fromkeys(name for x in results for name in x.settings["covariates"]))
    heights = [2.8, 0.6 + len(names) * (0.2 + 0.09 * len(results))][: 1 + bool(names)]
    figure = new_figure(10.5, sum(heights) + 0.7)
    grid = figure.subplots(len(heights), 3, squeeze=False, height_ratios=heights)
    for column, (transition, title) in zip(grid.T, TITLES.items(), strict=True):
        column[0].set_title(f"{title.capitalize()} ({transition})", loc="left", fontweight="bold")
        _curves(column[0], results, transition)
        if names:
            _effects(column[1], results, transition, names)
        for axes in column:
            axes.spines[["top", "right"]].set_visible(False)
    grid[0, 0].set_ylabel(f"Cumulative hazard, {results[0].level * 100:g}% band")
    handles = grid[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=5, frameon=False)
    if any(result.data["synthetic"] for result in results):
        figure.suptitle("Synthetic data", color=ACCENT, fontweight="bold")
    return figure


def _curves(axes: Axes, results: Sequence[Result], transition: str) -> None:
    highest = widest = 1e-12
    for index, result in enumerate(results):
        curve, colour = result.details["cumulative_hazards"][transition], _COLOURS[index % 6]
        time, estimate, lower, upper = (
            np.array(curve[name], float) for name in ("time", "estimate", "lower", "upper")
        )
        failed = " (check failed)" if result.checks["passed"] is False else ""
        highest, widest = np.nanmax([highest, *estimate]), np.nanmax([widest, *upper])
        axes.fill_between(
            time, lower, np.minimum(upper, 1e6), color=colour, alpha=0.16, linewidth=0
        )
        axes.plot(time, estimate, color=colour, label=result.method + failed)
    # A band that runs away where few are at risk must not flatten the curves.
    axes.set_ylim(0, 1.03 * min(widest, 1.6 * highest))
    settings = results[0].settings
    label = "Age" if settings["delayed_entry"] else "Time"
    label = "Time since entry" if settings["time_scale"] == "study" else label
    axes.set_xlabel(
        "Time since onset" if (transition, settings["clock"]) == ("12", "reset") else label
    )


def _effects(axes: Axes, results: Sequence[Result], transition: str, names: Sequence[str]) -> None:
    axes.set_xscale("log")
    axes.axvline(1, color=INK, linewidth=0.6)
    shown = [0.9, 1.1]
    for index, result in enumerate(results):
        offset, colour = 0.7 * ((index + 0.5) / len(results) - 0.5), _COLOURS[index % 6]
        for row, name in enumerate(names):
            found = result.estimates.get(f"beta_{transition}.{name}")
            if found and found.estimate is not None:
                # From the logs, which a result of any version has.
                ratios = np.exp(np.clip(np.array(found[:3], float), -_WIDEST, _WIDEST))
                axes.plot(ratios[1:], [row + offset] * 2, color=colour)
                axes.plot(ratios[0], row + offset, "o", color=colour, markersize=4)
                shown += ratios.tolist()
    label_log_axis(axes.xaxis, np.nanmin(shown), np.nanmax(shown))
    labels = [shortened(name, 28) if transition == "01" else "" for name in names]
    axes.set_yticks(range(len(names)), labels, parse_math=False)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.set_xlabel("Hazard ratio")
