"""A picture of a study: how the sample differs from the population, and the estimates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from darkfigure.errors import InputError
from darkfigure.inference.plots import ACCENT, INK, MAIN, PALE, new_figure, shortened, tidy
from darkfigure.inference.result import Result

__all__ = ["plot_prevalence"]

_MAX_LEVELS = 40
_MAX_LABELS = 12


def plot_prevalence(result: Result) -> Figure:
    """Draw a result of `prevalence`: each level's share of the sample, and the estimates.

    The groups of ``by`` get a further panel.
    """
    if "margins" not in result.settings or "rounds" not in result.data:
        raise InputError("plot_prevalence draws a result of selection.prevalence. Pass one.")
    levels = sum(map(len, result.settings["margins"].values()))
    groups, rounds = result.details.get("groups", ())[:_MAX_LEVELS], _names_of_rounds(result)
    heights = [max(3.4, 1.3 + 0.21 * min(levels, _MAX_LEVELS))]
    if groups:
        heights.append(1 + len(groups) * (0.16 + 0.06 * min(len(rounds), _MAX_LABELS)))
    figure = new_figure(9.5, sum(heights))
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    left, right = figure.add_subplot(grid[0, 0]), figure.add_subplot(grid[0, 1])
    _composition(left, result)
    _estimates(right, result)
    figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=8)
    if groups:
        _groups(figure.add_subplot(grid[1, :]), result, groups)
    if result.checks["passed"] is False:
        figure.suptitle("The check failed: see the warnings", color=ACCENT, fontweight="bold")
    elif result.data["synthetic"]:
        figure.suptitle("Synthetic data", color=ACCENT)
    return figure


def _names_of_rounds(result: Result) -> list[str]:
    labels = (each["round"] for each in result.data["rounds"])
    return ["prevalence" if label is None else f"prevalence.{label}" for label in labels]


def _as_percent(value: float, _: object) -> str:
    return f"{100 * value:.4g}%"


def _groups(axes: Axes, result: Result, groups: Sequence[str]) -> None:
    """Draw each group's estimate and interval, in a colour for each of the last rounds."""
    rounds = _names_of_rounds(result)[-_MAX_LABELS:]
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(rounds))) if rounds[1:] else [INK]
    for index, (name, colour) in enumerate(zip(rounds, colours, strict=True)):
        figures = np.array([result.estimates[f"{name}.{x}"][:3] for x in groups], float).T
        places = np.arange(len(groups)) + 0.7 * ((index + 0.5) / len(rounds) - 0.5)
        axes.hlines(places, figures[1], figures[2], color=colour)
        label = shortened(name.replace("prevalence.", "Round ", 1), 22).replace("$", r"\$")
        axes.plot(figures[0], places, "o", color=colour, markersize=4, label=label)
    if rounds[1:]:
        axes.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    else:
        axes.axvline(result.estimates[rounds[0]].estimate or 0, color=MAIN, linewidth=0.8)
    labels = [shortened(group.replace("=", ": "), 36) for group in groups]
    axes.set_yticks(range(len(groups)), labels, fontsize=8, parse_math=False)
    axes.set(ylim=(len(groups) - 0.5, -0.5), xlim=(0, None))
    axes.xaxis.set_major_formatter(_as_percent)
    some = "" if len(groups) == len(result.details["groups"]) else f" (the first {len(groups)})"
    axes.set_title(f"Prevalence by group{some}", loc="left", fontweight="bold")
    tidy(axes)


def _composition(axes: Axes, result: Result) -> None:
    labels, rows = [], []
    for name, shares in result.settings["margins"].items():
        counts = sum(
            np.array([[each["sampled"], each["tested"]] for each in one["levels"][name].values()])
            for one in result.data["rounds"]
        )
        labels += [shortened(f"{name}: {level}", 36) for level in shares]
        rows.append(np.column_stack([counts / np.sum(counts, axis=0)[0], list(shares.values())]))
    sampled, tested, population = np.vstack(rows).T
    shown = np.sort(np.argsort(-np.abs(sampled - population), kind="stable")[:_MAX_LEVELS])
    places = np.arange(len(shown))
    axes.barh(places, tested[shown], color=MAIN, label="Sampled, with a result")
    if (untested := (sampled - tested)[shown]).any():
        axes.barh(places, untested, left=tested[shown], color=PALE, label="No result")
    axes.plot(population[shown], places, "D", color=ACCENT, markersize=4, label="Population")
    axes.set_yticks(places, [labels[index] for index in shown], fontsize=8, parse_math=False)
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    title = "Who was sampled" if len(shown) == len(labels) else "The least representative levels"
    axes.set_title(title, loc="left", fontweight="bold")
    tidy(axes)


def _estimates(axes: Axes, result: Result) -> None:
    rounds, names = result.data["rounds"], _names_of_rounds(result)
    places = np.arange(len(rounds))
    estimate, lower, upper = np.array([result.estimates[name][:3] for name in names], float).T
    if result.draws:
        draws = [
            np.sort(each)[len(each) // 500 : -1 - len(each) // 500]
            for each in (result.draws[name] for name in names)
        ]
        for body in axes.violinplot(draws, places, widths=0.6, showextrema=False)["bodies"]:  # type: ignore[attr-defined]
            body.set(facecolor=PALE, alpha=1)
    axes.vlines(places, lower, upper, color=INK, linewidth=2)
    axes.plot(places, estimate, "o", color=INK, label=f"Estimate, {result.level * 100:g}% interval")
    raw = [each["positive"] / each["tested"] for each in rounds]
    axes.plot(places + 0.15, raw, "x", color=MAIN, label="Share of results positive")
    if truth := result.details.get("truth"):
        axes.plot(places - 0.15, list(truth.values()), "*", color=ACCENT, label="Truth")
    step = -(-len(rounds) // _MAX_LABELS)
    labels = [shortened(each["round"] or "", 16) for each in rounds][::step]
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if sum(map(len, labels)) > 36 else {}
    axes.set_xticks(places[::step], labels, parse_math=False, **slant)
    axes.set_xlabel("Round" if rounds[1:] else "")
    axes.set(xlim=(-0.8, len(rounds) - 0.2), ylim=(0, 1.05 * axes.get_ylim()[1]))
    axes.yaxis.set_major_formatter(_as_percent)
    axes.set_title(f"Prevalence ({result.method})", loc="left", fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)
