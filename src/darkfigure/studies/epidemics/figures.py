"""Figures 2 to 7. A final size is drawn against its exact posterior, and households against ABC."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from darkfigure.arrays import Array
from darkfigure.epidemic.plots import draw_joint
from darkfigure.inference.plots import PALE
from darkfigure.studies.epidemics.fits import Case, Fits, Reference
from darkfigure.studies.epidemics.published import PAIRS, POPULATIONS, TABLE_3, UNSEEN
from darkfigure.studies.presenting import COLOURS, panels, shared_legend

__all__ = ["all_figures", "curves"]

_LOOKS = {
    "exact": ("Exact", COLOURS[5], ":"),
    "shipped": ("Shipped network", COLOURS[0], "-"),
    "variable-size": ("Plain, variable size", COLOURS[2], "--"),
}
_PLAIN = ("Plain network", COLOURS[1], "--")


def curves(fits: Fits, points: int) -> pd.DataFrame:
    """Return the posterior's moments along the attack rate, in each of the five populations."""
    rows = []
    for people in POPULATIONS:
        for infected in np.unique(
            np.geomspace(1, people, points).round().astype(int).tolist()
            + np.linspace(people / points, people, points).round().astype(int).tolist()
        ):
            methods = ("exact", "variance-1") if people == 100 else ()
            for by in (*methods, "variable-size", "shipped"):
                if result := fits.of(Case(int(infected), people), by, draws=4000):
                    r0 = result.draws["r0"]
                    moments = {"mean": r0.mean(), "sd": r0.std()}
                    logs = {"mean_log": np.log(r0).mean(), "sd_log": np.log(r0).std()}
                    place = {"population": people, "infected": infected, "method": by}
                    rows.append({**place, **moments, **logs})
    return pd.DataFrame(rows)


def all_figures(
    fits: Fits, abc: Mapping[Case | str, Reference], moments: pd.DataFrame
) -> dict[str, Figure]:
    """Return each figure by its name."""

    def posterior(axes: Axes, data: Case | str, name: str, *methods: str) -> None:
        drawn = {by: found.draws[name] for by in methods if (found := fits.of(data, by))}
        title = data if isinstance(data, str) else f"{data.infected} of {data.population:,} people"
        _densities(axes, drawn, abc[data].draws[name] if data in abc else None)
        axes.set(title=title, xlabel=name, ylabel="Density")

    second, grid = panels(2, 2)
    for axes, infected in zip(grid, (80, 5), strict=False):
        posterior(axes, Case(infected, 100), "r0", "exact", "variance-1", "shipped")
    hundred = moments[(moments["population"] == 100) & (moments["method"] != "variable-size")]
    for axes, column in zip(grid[2:], ("mean", "sd"), strict=True):
        for by, rows in hundred.groupby("method"):
            _line(axes, rows["infected"], rows[f"{column}_log"], by)
        axes.set(xlabel="Cases among 100", ylabel=f"Posterior {column} of log r0")

    fourth, grid = panels(1, 2)
    for axes, counts in zip(grid, UNSEEN, strict=True):
        posterior(axes, Case(*counts), "r0", "exact", "variable-size", "shipped")
    fifth, (axes,) = panels(1, 1, 6, 3.6)
    posterior(axes, Case(30, 120), "r0", "exact", "abakaliki", "variable-size", "shipped")
    sixth, grid = panels(2, 2)
    for row, outbreak in enumerate(PAIRS):
        for axes, name in zip(grid[2 * row :], ("lambda_global", "lambda_local"), strict=False):
            posterior(axes, outbreak, name, "pairs", "shipped")
    drawn = {2: second, 3: _by_population(moments), 4: fourth, 5: fifth, 6: sixth}
    figures = {f"figure-{number}": shared_legend(figure) for number, figure in drawn.items()}
    return figures | {"figure-7": _joint(fits)}


def _densities(axes: Axes, drawn: Mapping[str, Array], reference: Array | None) -> None:
    low, high = np.quantile(drawn["shipped"], [0.0002, 0.9998])
    if reference is not None:
        bins = int(np.clip(np.sqrt(len(reference)), 10, 40))
        axes.hist(reference, bins, range=(low, high), density=True, color=PALE, label="ABC")
    edges = np.linspace(low, high, 201)
    for by, draws in drawn.items():
        heights = np.histogram(draws, edges)[0] / len(draws) / np.diff(edges)
        _line(axes, (edges[1:] + edges[:-1]) / 2, gaussian_filter1d(heights, 2), by)


def _line(axes: Axes, across: Array, up: Array, by: str) -> None:
    label, colour, style = _LOOKS.get(by, _PLAIN)
    axes.plot(across, up, style, color=colour, label=label, zorder=3 if by == "exact" else 2)


def _by_population(moments: pd.DataFrame) -> Figure:
    methods = [by for by in ("variable-size", "shipped") if (moments["method"] == by).any()]
    figure, grid = panels(len(methods), 2)
    for row, by in enumerate(methods):
        populations = moments[moments["method"] == by].groupby("population")
        for axes, column in zip(grid[2 * row :], ("mean", "sd"), strict=False):
            for colour, (people, rows) in zip(COLOURS, populations, strict=False):
                axes.plot(
                    rows["infected"] / people, rows[column], color=colour, label=f"N = {people}"
                )
            axes.set(
                title=_LOOKS[by][0], xlabel="Share infected", ylabel=f"Posterior {column} of r0"
            )
    return figure


def _joint(fits: Fits) -> Figure:
    found = {(name, by): fits.of(name, by) for name in TABLE_3 for by in ("shipped", name)}
    results = [(name, by, result) for (name, by), result in found.items() if result]
    results.sort(key=lambda each: each[1] != "shipped")
    figure, grid = panels((len(results) + 1) // 2, 2, height=3.7)
    for axes, (name, by, result) in zip(grid, results, strict=False):
        draw_joint(axes, result)
        axes.set_title(f"{name}: {_LOOKS.get(by, _PLAIN)[0].lower()}")
    return figure
