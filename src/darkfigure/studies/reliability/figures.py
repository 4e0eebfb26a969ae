"""The paper's Figures 2 to 4 and 8 to 10."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from darkfigure.inference.plots import ACCENT, INK, MAIN, PALE, PLAIN_NUMBERS, shortened
from darkfigure.studies.presenting import panels

__all__ = ["estimates", "simulated_trajectories", "sweeps", "trajectories"]

_COLUMNS = 3
# An interval may run this many times beyond the estimates before it leaves the panel.
_MAX_REACH = 4


def estimates(fits: pd.DataFrame) -> Figure:
    """Plot each method's total and interval, with a panel for each table."""
    n = fits["table"].nunique()
    height = 1.2 + 0.25 * fits["method"].nunique()
    figure, grid = panels(math.ceil(n / _COLUMNS), min(n, _COLUMNS), 4.4, height)
    for axes, (name, own) in zip(grid, fits.groupby("table", sort=False), strict=False):
        places, colours = np.arange(len(own)), np.where(own["passed"].eq(False), ACCENT, MAIN)
        upper = own["total_upper"].fillna(_reach(own))
        axes.hlines(places, own["total_lower"], upper, color=colours, linewidth=2)
        axes.scatter(own["total"], places, color=colours, s=20)
        axes.set_yticks(places, own["method"] + np.where(own["total"].isna(), " (none)", ""))
        axes.set(xlim=(0, _reach(own)), ylim=(len(own) - 0.5, -0.5), xlabel="Total population")
        axes.xaxis.set(major_locator=MaxNLocator(3), major_formatter=PLAIN_NUMBERS)
        _title(axes, str(name))
    for axes in grid[n:]:
        axes.remove()
    return figure


def sweeps(fits: pd.DataFrame) -> Figure:
    """Plot the total against an option, with a panel for each ``sweep``."""
    figure, grid = panels(1, fits["sweep"].nunique())
    for axes, (sweep, own) in zip(grid, fits.groupby("sweep", sort=False), strict=True):
        _band(axes, own["value"], own)
        axes.set(xlabel=sweep, ylabel="Total population", ylim=(0, _reach(fits)))
        _title(axes, f"{own['table'].iloc[0]}: {own['method'].iloc[0]}")
    return figure


def trajectories(fits: pd.DataFrame) -> Figure:
    """Plot one ordering's total over the people seen, with a panel for each method."""
    n, ratios = fits["method"].nunique(), _ratios(fits)
    figure, grid = panels(math.ceil(n / 2), min(n, 2), 4.6, share=True)
    for axes, (method, own) in zip(grid, ratios.groupby("method", sort=False), strict=False):
        _band(axes, own["seen"], own)
        _trajectory_axes(axes, ratios, f"{own['table'].iloc[0]}: {method}")
    for axes in grid[n:]:
        axes.remove()
    return figure


def simulated_trajectories(fits: pd.DataFrame, true_ratio: float) -> Figure:
    """Plot the first ordering with its interval, and the estimates of every ordering."""
    figure, (one, every) = panels(1, 2, 4.6, share=True)
    ratios = _ratios(fits)
    first = ratios[ratios["ordering"] == 1]
    _band(one, first["seen"], first)
    for _, own in ratios.groupby("ordering"):
        every.plot(own["seen"], own["total"], color=MAIN, linewidth=0.6, alpha=0.5)
    for axes, title in ((one, "one ordering"), (every, "every ordering")):
        axes.axhline(true_ratio, color=INK, linestyle=":", label="truth")
        _trajectory_axes(axes, ratios, f"Independent lists, graphical: {title}")
    every.legend(frameon=False)
    return figure


def _ratios(fits: pd.DataFrame) -> pd.DataFrame:
    return fits.assign(
        **{name: fits[name] / fits["seen"] for name in ("total", "total_lower", "total_upper")}
    )


def _band(axes: Axes, along: pd.Series, fits: pd.DataFrame) -> None:
    """Draw estimates in their 95% band, and mark those that failed their check."""
    upper = fits["total_upper"].fillna(10 * _reach(fits))
    axes.fill_between(along, fits["total_lower"], upper, color=PALE, linewidth=0)
    axes.plot(along, fits["total"], color=MAIN)
    if (failed := fits["passed"].eq(False)).any():
        axes.plot(along[failed], fits.loc[failed, "total"], "x", color=ACCENT, label="check failed")
        axes.legend(frameon=False)
    axes.yaxis.set_major_formatter(PLAIN_NUMBERS)


def _trajectory_axes(axes: Axes, ratios: pd.DataFrame, title: str) -> None:
    axes.axvline(ratios["seen"].max() / 2, color=INK, linewidth=0.5)
    axes.set(xlabel="People seen", ylabel="Total over people seen", ylim=(0, _reach(ratios)))
    axes.xaxis.set(major_locator=MaxNLocator(5), major_formatter=PLAIN_NUMBERS)
    _title(axes, title)


def _reach(fits: pd.DataFrame) -> float:
    if fits["total"].isna().all():
        return 1.0
    highest = fits[["total", "total_upper"]].max().max()
    return 1.05 * min(highest, _MAX_REACH * fits["total"].max())


def _title(axes: Axes, text: str) -> None:
    axes.set_title(shortened(text, 48), loc="left", fontsize=10, parse_math=False)
