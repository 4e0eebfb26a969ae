"""Plots of a result, and the look that all our plots share."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from unicodedata import east_asian_width

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.writing import PathLike, atomic_write
from darkfigure.inference.lettering import legible

__all__ = [
    "ACCENT",
    "INK",
    "MAIN",
    "PALE",
    "PLAIN_NUMBERS",
    "figure_format",
    "label_log_axis",
    "new_figure",
    "plot_estimates",
    "save_figure",
    "shortened",
    "tidy",
    "title",
]

INK, MAIN, PALE, ACCENT = "#222222", "#2f6690", "#bcd2e4", "#c1440e"
PLAIN_NUMBERS = "{x:,.14g}"

_FORMATS = ("png", "pdf", "svg")
_TITLES = {"hidden": "Hidden population", "total": "Total population"}
_RISKS = {"secondary_attack_risk": "Secondary attack risk", "community_risk": "Community risk"}
_MAX_COLUMNS = 4
_BINS = 50
_MAX_TICKS = 6


class _ShownFigure(Figure):
    """A figure that a notebook displays although pyplot, with its global state, never saw it.

    Whatever names it holds are made fit to draw when it is saved.
    """

    def savefig(self, fname: Any, **keywords: Any) -> None:
        with legible(self):
            super().savefig(fname, **keywords)

    def _repr_png_(self) -> bytes:
        from io import BytesIO

        stream = BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure, sized in inches."""
    return _ShownFigure(figsize=(width, height), dpi=120, layout="constrained")


def tidy(axes: Axes) -> None:
    """Leave only the horizontal axis."""
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(axis="y", left=False, length=0)


def title(axes: Axes, text: str, size: float | str = "large") -> None:
    """Put a title in bold at the top left."""
    # Without a height, Matplotlib measures all the tick labels to find one, at every drawing.
    axes.set_title(text, loc="left", y=1, fontsize=size, fontweight="bold", parse_math=False)


def label_log_axis(axis: Axis, low: float, high: float) -> None:
    """Mark a log axis that spans about `low` to `high` with a few ordinary numbers."""
    powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    most = _MAX_TICKS if high < 1e6 else _MAX_TICKS // 2
    for steps in (
        (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8),
        (1, 1.5, 2, 3, 5, 7),
        (1, 2, 5),
        (1, 3),
        (1,),
    ):
        ticks = np.outer(powers, steps).ravel()
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        if len(ticks) <= most:
            break
    if len(ticks) < 2:
        axis.set_major_locator(MaxNLocator(3))
    else:
        axis.set_major_locator(FixedLocator(ticks[:: -(-len(ticks) // most)].tolist()))
    axis.set_major_formatter(PLAIN_NUMBERS)
    # Minor ticks would say nothing beside these, and take longer to draw than the data.
    axis.set_minor_locator(NullLocator())


def shortened(label: str, most: int = 64) -> str:
    """Cut the middle out of a label that would squeeze the plot away."""
    # Chinese, Japanese and Korean letters are twice as wide as others.
    widths = np.array([1 + (east_asian_width(letter) in ("W", "F")) for letter in label], dtype=int)
    if widths.sum() <= most:
        return label
    head, tail = (int((each.cumsum() <= (most - 3) // 2).sum()) for each in (widths, widths[::-1]))
    return f"{label[:head]}...{label[-tail:]}"


def figure_format(path: PathLike) -> str:
    """Return the format that a file's name asks for."""
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise InputError(f"Cannot draw into {path}: end its name in .png, .pdf or .svg.")
    return suffix


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically."""
    with atomic_write(path) as stream:
        figure.savefig(stream, format=figure_format(path), dpi=150)


def plot_estimates(
    estimates: Mapping[str, Any],
    draws: Mapping[str, Array],
    *,
    level: float,
    names: Sequence[str] | None = None,
    caution: str = "",
    ratios: Sequence[str] = (),
) -> Figure:
    """Draw a panel for each quantity: its estimate and interval, under its draws if it has any.

    The `ratios` have a log axis with a line at 1.
    """
    if isinstance(names, str):
        names = [names]
    names = names or [name for name in _TITLES if name in estimates] or list(estimates)
    for name in names:
        if name not in estimates:
            raise InputError(f"The result has no {name!r}. It has {', '.join(estimates)}.")
    rows = math.ceil(len(names) / _MAX_COLUMNS)
    columns = math.ceil(len(names) / rows)
    figure = new_figure((4.6 if columns <= 2 else 3.4) * columns, (3.1 if draws else 1.8) * rows)
    is_wide = any(_is_wide(estimates[name]) for name in names if name in _TITLES)
    for index, name in enumerate(names):
        axes, is_log = figure.add_subplot(rows, columns, index + 1), is_wide and name in _TITLES
        _panel(
            axes,
            name,
            estimates[name],
            draws.get(name),
            level,
            is_log=is_log,
            is_ratio=name in ratios,
        )
    if caution:
        figure.suptitle(caution, color=ACCENT, fontweight="bold")
    return figure


def _is_wide(figures: Any) -> bool:
    return bool(figures.upper and figures.upper > 15 * max(figures.lower or 0, 1))


def _panel(
    axes: Axes,
    name: str,
    figures: Any,
    draws: Array | None,
    level: float,
    *,
    is_log: bool,
    is_ratio: bool,
) -> None:
    tidy(axes)
    axes.set_yticks([])
    title(axes, (_TITLES | _RISKS).get(name, name))
    if figures.estimate is None:
        axes.set_xticks([])
        axes.set_xlabel("not determined by the data")
        return
    is_count = name in _TITLES
    show = "{:,.0f}".format if is_count else "{:.3g}".format
    low, high = (figures.estimate if end is None else end for end in (figures.lower, figures.upper))
    if is_ratio:
        axes.set_xscale("log")
        axes.axvline(1, color=INK, linewidth=0.6)
        label_log_axis(axes.xaxis, min(max(low, 1e-9), 1) / 1.3, max(high, 1) * 1.3)
    elif is_log:
        axes.set_xscale("symlog" if low < 10 else "log")
        axes.set_title("log scale", loc="right", y=1, fontsize=8)
        label_log_axis(axes.xaxis, max(low, 1) / 2, max(high, 1) * 2)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(4 if high < 1e8 else 2, integer=is_count))
        if is_count:
            axes.xaxis.set_major_formatter(PLAIN_NUMBERS)

    if draws is not None:
        edges = _edges(np.log(draws) if is_ratio else draws, is_count=is_count, is_log=is_log)
        edges = np.exp(edges) if is_ratio else edges
        heights = np.histogram(draws, edges)[0].astype(float)
        if is_log:
            heights /= np.diff(np.log(edges + 1.5))
        inside = (edges[1:] > low) & (edges[:-1] < high)
        for shown, colour in ((heights, PALE), (heights * inside, MAIN)):
            steps = np.append(shown, 0) / heights.max()
            axes.fill_between(edges, steps, step="post", color=colour, linewidth=0)
    axes.plot([low, high], [-0.08, -0.08], color=INK, linewidth=2, solid_capstyle="butt")
    axes.plot([figures.estimate], [-0.08], "o", color=INK)
    axes.set_ylim(-0.16, 0 if draws is None else 1.05)
    label = show(figures.estimate)
    if figures.lower is not None or figures.upper is not None:
        ends = ("no limit" if end is None else show(end) for end in (figures.lower, figures.upper))
        label += f"   ({level * 100:g}% interval {' to '.join(ends)})"
    axes.set_xlabel(label)


def _edges(draws: Array, *, is_count: bool, is_log: bool) -> Array:
    low, high = np.quantile(draws, [0.001, 0.999])
    if not is_count:
        return np.linspace(low, high + 1e-12, _BINS + 1)
    # Edges fall between whole numbers, so that no bin holds one count more than its neighbour.
    if is_log:
        return np.unique(np.round(np.geomspace(low + 1, high + 2, _BINS + 1))) - 1.5
    step = math.ceil((high - low + 1) / _BINS)
    return np.floor(low) - 0.5 + step * np.arange(math.ceil((high - low + 1) / step) + 1)
