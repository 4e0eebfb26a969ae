"""The plot of a posterior predictive check."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from darkfigure.inference.plots import (
    PLAIN_NUMBERS,
    new_figure,
    shortened,
    tidy,
)
from darkfigure.inference.predictive import Predicted

__all__ = ["plot_predictive"]

_MAX_CELLS = 40


def plot_predictive(names: Sequence[str], columns: Any, *, level: float, p_value: float) -> Figure:
    """Draw a row for each cell, from the `columns` of a check's summary.

    Of many cells, the worst fitted are kept.
    """
    n_cells, order = len(names), (-np.asarray(columns["lower"]), np.asarray(columns["tail"]))
    kept = np.sort(np.lexsort(order)[:_MAX_CELLS])
    cells, rows = [names[cell] for cell in kept], np.arange(len(kept))
    lower, upper, centre, low, high = (
        np.asarray(columns[name])[kept]
        for name in ("lower", "upper", "predicted", "predicted_lower", "predicted_upper")
    )
    edge = 1.5 * max(high.max(), upper[upper < np.inf].max(initial=0), lower.max(), 5)
    predicted = Predicted(lower, np.minimum(upper, edge), centre, low, high, level)

    figure = new_figure(8.5, 1.7 + 0.22 * len(cells))
    axes = figure.add_subplot()
    predicted.draw(axes, rows, across=True)

    tidy(axes)
    axes.set_xscale("symlog", linthresh=10)
    axes.set_xlim(-0.5, edge)
    powers = 10.0 ** np.arange(1, np.log10(edge), 1 + int(np.log10(edge)) // 6)
    thirds = 3 * powers[3 * powers < edge] if edge < 1e5 else powers[:0]
    axes.set_xticks(sorted([0, 5, *powers, *thirds]))
    axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
    axes.set_xlabel("People on exactly these lists (log scale above 10)")
    axes.set_yticks(rows, [_label(name) for name in cells], fontsize=8, parse_math=False)
    axes.set_ylim(len(cells) - 0.3, -0.7)
    shown = f", the {len(cells)} worst fitted of {n_cells:,} cells" if len(cells) < n_cells else ""
    figure.suptitle(f"Observed and predicted counts (p = {p_value:.2f}){shown}", fontweight="bold")
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=8)
    return figure


def _label(cell: str) -> str:
    """Shorten each list's name on its own, so that different cells keep different labels."""
    names = cell.split(" & ")
    return " & ".join(shortened(name, max(64 // len(names), 13)) for name in names)
