"""The look of the studies' figures."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from darkfigure.inference.plots import ACCENT, MAIN, new_figure

__all__ = ["COLOURS", "panels", "shared_legend"]

COLOURS = (MAIN, ACCENT, "#5b8c3e", "#8a5aa8", "#b8860b", "#444444", "#2aa198", "#d1729b")


def panels(
    rows: int, columns: int, width: float = 4.2, height: float = 3.2, *, share: bool = False
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, row by row. The sizes are a panel's, in inches."""
    figure = new_figure(width * columns, height * rows + 0.4)
    grid = figure.subplots(rows, columns, squeeze=False, sharex=share, sharey=share).ravel()
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, list(grid)


def shared_legend(figure: Figure) -> Figure:
    """Put one legend under the panels, with each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = max(int(figure.get_figwidth() / 1.8), 1)
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )
    return figure
