"""Users' names in a plot: as plain text, in a font that has their letters, and inside the frame."""

import logging
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import cast

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FuncFormatter

from darkfigure.files.quoting import printable

__all__ = ["legible", "titles_of"]

_MISSING_GLYPH = r"(?s)Glyph .* missing|Matplotlib currently does not"
_NO_FONT = (
    "No installed font has some letters of the names, so plots show boxes in their place. "
    "Install a font for that script, such as one of the Noto family, or rename the columns."
)
_LETTER_WIDTH = 0.6 / 72  # inches, for each point of a font's size
_LEAST_LETTERS = 30


@contextmanager
def legible(figure: Figure) -> Iterator[None]:
    """Make a figure's text fit to draw, and say once if some of it cannot be."""
    axes = [axis for each in figure.axes for axis in (each.xaxis, each.yaxis)]
    labels = [label for axis in axes for label in _plain_ticks(axis)]
    texts = figure.findobj(Text)
    for text in texts:
        text.set_text(_plain(text.get_text()))
    _wrap_titles(figure)
    written = "".join([*labels, *(text.get_text() for text in texts)])
    families, lacking = _fonts_for(frozenset(letter for letter in written if letter > "~"))
    for text in texts if families else ():
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    # Text that stays text in an SVG file is drawn by its viewer, with the viewer's fonts.
    if lacking and matplotlib.rcParams["svg.fonttype"] != "none":
        warnings.warn(_NO_FONT, stacklevel=4)
    # A stand-in font seldom has every weight, which Matplotlib would log.
    log = logging.getLogger(font_manager.__name__)
    level = log.level
    try:
        log.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _MISSING_GLYPH)
            yield
    finally:
        log.setLevel(level)


def titles_of(axes: Axes) -> list[Text]:
    """Return those of the left, centre and right titles that have any text."""
    titles = {axes.get_title(side) for side in ("left", "center", "right")} - {""}
    texts = (each for each in axes.get_children() if isinstance(each, Text))
    return [text for text in texts if text.get_text() in titles]


def _plain(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def _plain_ticks(axis: Axis) -> list[str]:
    """Ticks are written anew at each drawing, so their formatter must give the plain names."""
    formatter = axis.get_major_formatter()
    if not isinstance(formatter, FixedFormatter | FuncFormatter):
        return []
    axis.set_major_formatter(lambda value, place: _plain(str(formatter(value, cast(int, place)))))
    return axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs()))


def _wrap_titles(figure: Figure) -> None:
    for axes in figure.axes:
        grid = axes.get_gridspec()
        inches = figure.get_figwidth() / (grid.ncols if grid else 1)
        for text in titles_of(axes):
            width = int(inches / (_LETTER_WIDTH * float(text.get_fontsize())))
            lines = text.get_text().split("\n")
            wrapped = (textwrap.fill(line, max(width, _LEAST_LETTERS)) for line in lines)
            text.set_text("\n".join(wrapped))
            # The lines fit a column of the figure, but long tick labels may have moved them.
            text.set_wrap(True)


@lru_cache(maxsize=64)
def _fonts_for(letters: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    """Return the fonts that have the letters which the default lacks, and those that none has."""
    lacking = _without(letters, font_manager.findfont(font_manager.FontProperties()))
    families: list[str] = []
    installed = {
        font.name: font.fname
        for font in font_manager.fontManager.ttflist
        # A "last resort" font has a box for every letter.
        if font.style == "normal" and "lastresort" not in font.name.lower().replace(" ", "")
    }
    for name in sorted(installed, key=lambda name: ("Sans" not in name, name)):
        if not lacking:
            break
        left = _without(lacking, installed[name])
        if left < lacking:
            families.append(name)
            lacking = left
    return tuple(families), lacking


def _without(letters: frozenset[str], path: str) -> frozenset[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):
        return letters
    return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))
