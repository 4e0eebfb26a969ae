"""A figure as SVG, laid out from one measurement of each of its texts.

Matplotlib's constrained layout measures every text five times or more, and takes longer than the
drawing. A page's figures are plain: one grid of axes with plain numbers or names on the left and
below, and titles or a legend along the top and the bottom. The layout here takes only those.
"""

import io
from collections.abc import Sequence
from typing import Any, ClassVar

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Bbox

from darkfigure.arrays import Array
from darkfigure.inference.lettering import legible, titles_of

__all__ = ["svg_of"]

# The browser sets the text, so a name in any script is drawn. The salt keeps reruns identical.
_SVG_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "darkfigure"}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# At this resolution, every length below is in points.
_DPI = 72
_PAD, _GAP = 3.0, 9.0
_LEAST_SHARE_FOR_AXES = 0.15
_ROUNDS = 4
_ACROSS, _UP = 0, 1


class _Renderer(RendererSVG):
    """Measures a text letter by letter, since the browser's own font decides the exact width."""

    _letters: ClassVar[dict[tuple[Any, ...], dict[str, Array]]] = {}

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: Any
    ) -> tuple[float, float, float]:
        measure, size = super().get_text_width_height_descent, prop.get_size_in_points()
        if ismath:
            return measure(s, prop, ismath)
        known = self._letters.setdefault(
            (*prop.get_family(), prop.get_weight(), prop.get_style()), {}
        )
        # Between two others, a letter takes up the space around it too.
        for letter in {"", *s} - known.keys():
            known[letter] = np.array(measure(f"l{letter}p", prop, ismath)) / size
        frame, height, descent = (size * known[""]).tolist()
        return sum(size * known[letter][0] - frame for letter in s), height, descent


def svg_of(figure: Figure) -> str:
    """Lay a figure out for good, and draw it."""
    text = io.StringIO()
    figure.set_layout_engine("none")
    figure.set_dpi(_DPI)
    with matplotlib.rc_context(_SVG_SETTINGS), legible(figure):
        renderer = _Renderer(*figure.bbox.size, text, metadata=_NO_METADATA)
        _lay_out(figure, renderer)
        figure.draw(renderer)
        renderer.finalize()
    return text.getvalue()


def _lay_out(figure: Figure, renderer: _Renderer) -> None:
    def boxes(artists: Sequence[Artist | None]) -> list[Bbox]:
        return [
            each.get_window_extent(renderer) for each in artists if each and not _is_blank(each)
        ]

    across, up = [], []
    for axes in figure.axes:
        below, left = (boxes(_tick_labels(axis)) for axis in (axes.xaxis, axes.yaxis))
        _place_label(axes.xaxis, _UP, below)
        _place_label(axes.yaxis, _ACROSS, left)
        both = [*below, *left, *boxes([*axes.texts, axes.get_legend()])]
        across.append(_reaches(axes, _ACROSS, both + boxes([axes.yaxis.label])))
        up.append(_reaches(axes, _UP, both))
    _arrange(figure.axes, _ACROSS, across, 0, figure.bbox.width)

    # Only now is it known where a title or a label breaks its line.
    for index, axes in enumerate(figure.axes):
        axes.xaxis.label.set_wrap(True)
        lines = boxes([*titles_of(axes), axes.xaxis.label])
        up[index] = np.hstack([up[index], _reaches(axes, _UP, lines)])
    height, edges = figure.bbox.height, boxes([*figure.texts, *figure.legends])
    bottom = max((box.y1 + _PAD for box in edges if box.y0 < height / 2), default=0)
    top = min((box.y0 - _PAD for box in edges if box.y0 >= height / 2), default=height)
    _arrange(figure.axes, _UP, up, bottom, top)


def _is_blank(artist: Artist) -> bool:
    return isinstance(artist, Text) and not artist.get_text()


def _tick_labels(axis: Axis) -> list[Text]:
    """Return the labels that are drawn, and tell Matplotlib not to measure them again."""
    labels, (low, high) = axis.get_majorticklabels(), sorted(axis.get_view_interval())
    for label in labels:
        label.set_in_layout(False)
    slack, along = 1e-9 * (high - low), _ACROSS if axis is axis.axes.xaxis else _UP
    return [each for each in labels if low - slack <= each.get_position()[along] <= high + slack]


def _place_label(axis: Axis, away: int, ticks: Sequence[Bbox]) -> None:
    """Fix an axis's label just beyond its tick labels, wherever the axes are moved."""
    edge, shift = axis.axes.bbox.min[away], np.zeros(2)
    shift[away] = min((box.min[away] for box in ticks), default=edge) - edge - axis.labelpad
    x, y = (0.5, 0) if away == _UP else (0, 0.5)
    axis.set_label_coords(x, y, axis.axes.transAxes + Affine2D().translate(*shift))


def _reaches(axes: Axes, way: int, boxes: Sequence[Bbox]) -> Array:
    """Return (3, boxes): the share of the way along the axes at which each is held, and its ends.

    The ends are measured from that point, so they stay true when the axes change size.
    """
    start, end = axes.bbox.get_points()[:, way]
    ends = np.array([box.get_points()[:, way] for box in boxes]).reshape(-1, 2).T
    held = np.clip(ends.mean(axis=0), start, end)
    return np.vstack([(held - start) / (end - start), ends - held])


def _arrange(
    panels: Sequence[Axes], way: int, reaches: Sequence[Array], start: float, end: float
) -> None:
    """Share the room between the grid's columns or rows, with the margins that their texts need."""
    specs: list[Any] = [axes.get_subplotspec() for axes in panels]
    grid = specs[0].get_gridspec()
    if way == _ACROSS:
        ratios, places = grid.get_width_ratios(), [spec.colspan.start for spec in specs]
    else:
        ratios = grid.get_height_ratios()[::-1]
        places = [grid.nrows - spec.rowspan.stop for spec in specs]
    shares, room = np.array(ratios) / sum(ratios), end - start
    sizes = room * shares
    # A label near the end of an axis sticks out further as the axis shrinks, hence the rounds.
    for _ in range(_ROUNDS):
        before, after = np.zeros((2, len(shares)))
        for place, (held, low, high) in zip(places, reaches, strict=True):
            before[place] = np.max(-low - held * sizes[place], initial=before[place])
            after[place] = np.max(high - (1 - held) * sizes[place], initial=after[place])
        margins = np.append(before, 0) + np.append(0, after) + _GAP
        margins[[0, -1]] += _PAD - _GAP
        margins *= min((1 - _LEAST_SHARE_FOR_AXES) * room / margins.sum(), 1)
        sizes = (room - margins.sum()) * shares
    ends = start + np.cumsum(margins[:-1] + sizes)
    for axes, place in zip(panels, places, strict=True):
        points = axes.bbox.get_points().copy()
        points[:, way] = ends[place] - sizes[place], ends[place]
        axes.set_position(Bbox(points / axes.figure.bbox.size))
