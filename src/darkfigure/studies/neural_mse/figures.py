"""The figures of the simulation study."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from darkfigure.inference.mcmc import MAX_R_HAT
from darkfigure.inference.plots import ACCENT, MAIN, PLAIN_NUMBERS
from darkfigure.mse.table import MAX_COUNT
from darkfigure.studies.neural_mse.scoring import ANCHORED, SAMPLERS, relative_error
from darkfigure.studies.presenting import COLOURS, panels, shared_legend

__all__ = ["calibration", "convergence", "population_size", "sweeps"]

_METHODS = ("plain NBE", "plain NPE", *ANCHORED.values(), "auto", "exact", *SAMPLERS)
_COLOUR = dict(zip(_METHODS, COLOURS, strict=True))
_SWEEPS = {
    "lists": "Lists",
    "width": "Units in each hidden layer",
    "depth": "Hidden layers",
    "censoring": "Largest suppressed count",
}


def population_size(answers: pd.DataFrame) -> Figure:
    """Plot the error against the truth, in bins of the true intercept."""
    figure, grid = panels(1, 2, 4.6, 3.8)
    usable = answers[(answers["largest"] <= MAX_COUNT) & ~answers["method"].isin(SAMPLERS)]
    for axes, average in zip(grid, ("median", "mean"), strict=True):
        for method, own in usable.groupby("method", sort=False):
            bins = np.floor(np.log(own["truth"]))
            errors = relative_error(own).groupby(bins).agg(average)
            style = "--" if method == "exact" else "o-"
            centres = np.exp(errors.index + 0.5)
            axes.plot(centres, errors, style, color=_COLOUR[method], label=method, markersize=3)
        axes.set(xscale="log", xlabel="True hidden population", ylim=(0, None))
        axes.set_ylabel(f"{average.capitalize()} relative error")
        axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
    return shared_legend(figure)


def sweeps(answers: pd.DataFrame) -> Figure:
    """Plot the quartiles, and the 5% and 95% points, of the plain networks' errors."""
    figure, grid = panels(2, 2, 4.6)
    plain = answers[~answers["method"].isin(ANCHORED.values())]
    for axes, (sweep, label) in zip(grid, _SWEEPS.items(), strict=True):
        part = plain[plain["sweep"] == sweep]
        values = sorted(set(part["value"]))
        for side, (method, own) in enumerate(part.groupby("method")):
            levels = (
                relative_error(own).groupby(own["value"]).quantile([0.05, 0.25, 0.5, 0.75, 0.95])
            )
            least, low, median, high, most = levels.to_numpy().reshape(-1, 5).T
            places, colour = np.arange(len(values)) + 0.24 * side - 0.12, _COLOUR[method]
            axes.vlines(places, least, most, color=colour, linewidth=1)
            axes.vlines(places, low, high, color=colour, linewidth=7, label=method)
            axes.plot(places, median, "_", color="white", markersize=7)
        axes.set_xticks(range(len(values)), values)
        axes.set(xlabel=label, xlim=(-0.6, len(values) - 0.4))
        _error_axis(axes)
    return shared_legend(figure)


def calibration(curves: pd.DataFrame) -> Figure:
    """Plot the coverage against the level, and their difference with two Monte Carlo errors."""
    figure, (whole, close) = panels(1, 2, 4.6, 4.2)
    for place, (method, own) in enumerate(curves.groupby("method", sort=False)):
        style: dict[str, Any] = {"color": _COLOUR[method], "marker": "o", "markersize": 3}
        label = f"{method} ({own['tables'].iloc[0]:,})"
        whole.plot(own["level"], own["coverage"], label=label, **style)
        if method not in SAMPLERS:
            excess, error = own["coverage"] - own["level"], 2 * own["coverage_error"].fillna(0)
            close.errorbar(own["level"] + 0.006 * place, excess, error, elinewidth=0.5, **style)
    whole.plot([0, 1], [0, 1], ":", color="black")
    close.axhline(0, linestyle=":", color="black")
    whole.set(xlabel="Level of the interval", ylabel="Share of tables covered")
    close.set(xlabel="Level of the interval", ylabel="Coverage less the level")
    return shared_legend(figure)


def convergence(runs: pd.DataFrame) -> Figure:
    """Plot each sampler's errors against the truth and against the table's largest count."""
    figure, grid = panels(runs["method"].nunique(), 2, 4.6, 3)
    for row, (method, own) in enumerate(runs.groupby("method", sort=False)):
        converged, (left, right) = own["r_hat"] <= MAX_R_HAT, grid[2 * row : 2 * row + 2]
        for part, marker, colour, label in (
            (own[converged], "o", MAIN, f"every R-hat at most {MAX_R_HAT}"),
            (own[~converged], "x", ACCENT, "not converged"),
        ):
            style: dict[str, Any] = {"color": colour, "label": label, "markersize": 4}
            left.plot(part["truth"], relative_error(part), marker, **style)
            right.plot(np.log10(part["largest"] + 1), relative_error(part), marker, **style)
        left.set(title=method, xscale="log", xlabel="True hidden population")
        right.set(title=method, xlabel="$\\log_{10}$ of the largest count")
        right.xaxis.set_major_locator(MaxNLocator(integer=True))
        left.xaxis.set_major_formatter(PLAIN_NUMBERS)
        _error_axis(left)
        _error_axis(right)
    return shared_legend(figure)


def _error_axis(axes: Axes) -> None:
    axes.set(yscale="log", ylabel="Relative error")
    axes.yaxis.set_major_formatter("{x:g}")
