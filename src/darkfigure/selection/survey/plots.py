"""A picture of a study: how the sample differs from the population, and the estimates."""

from typing import Any

import numpy as np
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
    """Draw a result of `prevalence`: each level's share of the sample, and the estimates."""
    if "margins" not in result.settings or "rounds" not in result.data:
        raise InputError("plot_prevalence draws a result of selection.prevalence. Pass one.")
    levels = sum(map(len, result.settings["margins"].values()))
    figure = new_figure(9.5, max(3.4, 1.3 + 0.21 * min(levels, _MAX_LEVELS)))
    left, right = figure.subplots(1, 2)
    _composition(left, result)
    _estimates(right, result)
    figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=8)
    if result.checks["passed"] is False:
        figure.suptitle("The check failed: see the warnings", color=ACCENT, fontweight="bold")
    elif result.data["synthetic"]:
        figure.suptitle("Synthetic data", color=ACCENT)
    return figure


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
    rounds = result.data["rounds"]
    places, (estimate, lower, upper) = np.arange(len(rounds)), result.summary().to_numpy().T[:3]
    if result.draws:
        draws = [
            np.sort(each)[len(each) // 500 : -1 - len(each) // 500]
            for each in result.draws.values()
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
    axes.yaxis.set_major_formatter(lambda value, _: f"{100 * value:.4g}%")
    axes.set_title(f"Prevalence ({result.method})", loc="left", fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)
