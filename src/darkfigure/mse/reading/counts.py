"""Turn the column of counts into bounds, with the rules of suppression and rounding."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import listed, quoted
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading.count_cells import CellError, CountCell, parse_count, span
from darkfigure.mse.reading.notes import Notes, plural
from darkfigure.mse.reading.options import Options, Range, mark_key
from darkfigure.mse.reading.rounding import note_rounding, unrounded
from darkfigure.mse.reading.thousands import check_split_counts, decimal_of_counts

__all__ = ["read_bounds", "read_counts"]

_UNBOUNDED = ("", "inf", "+inf", "infinity", "∞", "na", "nan", "unbounded")


def read_counts(
    sheet: Sheet, name: str, options: Options, notes: Notes, *, leaves_patterns_out: bool
) -> tuple[Array, Array]:
    """Return the lower and upper bound of each row's count."""
    column = sheet.columns[name]
    check_split_counts(sheet, name, options, notes)
    cells = _parsed(sheet, name, options, notes)
    hidden = _marks(sheet, name, cells, options, notes)
    shown = {text: cell.lower for text, cell in cells.items() if cell.kind == "shown"}
    shows_zeros = 0 in shown.values() or (0, 0) in hidden.values()
    for text, cell in cells.items():
        if cell.kind == "below":
            hidden[text] = _below(text, cell, options, notes, shows_zeros, leaves_patterns_out)

    bounds = {text: (cell.lower, cell.upper) for text, cell in cells.items()} | hidden
    small = [each for each in hidden.values() if each[0] <= 1 <= each[1] < math.inf]
    suppressed = min(small, key=lambda each: each[1], default=None)
    for text, number in shown.items():
        with _naming(sheet, name, text):
            bounds[text] = unrounded(number, options, suppressed)
    note_rounding(list(shown.values()), options, notes)
    lower, upper = np.array([bounds[text] for text in column.texts], dtype=float).reshape(-1, 2).T
    return lower[column.codes], upper[column.codes]


def read_bounds(
    sheet: Sheet, names: tuple[str, ...], options: Options, notes: Notes
) -> tuple[Array, Array]:
    """Return the bounds that a pair of columns states. An empty upper bound is unbounded."""
    if options.rounded:
        raise InputError(
            f"{sheet.where} states the bounds of each count in {listed(names)}, so no rounding "
            "can be applied. Leave out --rounded."
        )
    check_split_counts(sheet, names[-1], options, notes)
    sides = []
    for side, name in enumerate(names):
        column = sheet.columns[name]
        open_ended = _UNBOUNDED if side else ()
        cells = _parsed(sheet, name, options, notes, skipped=open_ended)
        bounds = {text: (cell.lower, cell.upper) for text, cell in cells.items()}
        bounds |= _marks(sheet, name, cells, options, notes)
        values = [bounds.get(text, (0, math.inf))[side] for text in column.texts]
        sides.append(np.array(values, dtype=float)[column.codes])
    lower, upper = sides
    if (lower > upper).any():
        row = int(np.argmax(lower > upper))
        raise InputError(
            f"{sheet.place(row, names[0])}: the lower bound {lower[row]:.0f} is above the upper "
            f"bound {upper[row]:.0f}. Correct the row."
        )
    return lower, upper


@contextmanager
def _naming(sheet: Sheet, name: str, text: str) -> Iterator[None]:
    """Put the place of the first cell that holds `text` before what is wrong with it."""
    try:
        yield
    except CellError as error:
        place = sheet.place(sheet.columns[name].first(text), name)
        raise InputError(f"{place}: {quoted(text) if text else 'the blank'} {error}.") from None


def _given(text: str, options: Options) -> Range | None:
    meaning = options.marks.get(mark_key(text))
    # "--mark 2=0" is for flags coded 1 and 2, and must leave a count of 2 alone.
    return None if text.isdecimal() and meaning in ((0, 0), (1, 1)) else meaning


def _parsed(
    sheet: Sheet, name: str, options: Options, notes: Notes, skipped: tuple[str, ...] = ()
) -> dict[str, CountCell]:
    texts = [text for text in sheet.columns[name].texts if text.lower() not in skipped]
    unmarked = [text for text in texts if _given(text, options) is None]
    decimal = options.decimal or decimal_of_counts(sheet, name, unmarked, notes)
    cells = dict.fromkeys(texts, CountCell("mark"))
    for text in unmarked:
        with _naming(sheet, name, text):
            cells[text] = parse_count(text, decimal)
    return cells


def _marks(
    sheet: Sheet, name: str, cells: dict[str, CountCell], options: Options, notes: Notes
) -> dict[str, Range]:
    """The range of each mark in a column."""
    marks = [text for text, cell in cells.items() if cell.kind == "mark"]
    bare = {mark_key(text): text for text in marks if _given(text, options) is None}
    if bare and (options.censored is None or ("-" in bare and _has_other_marks(cells, bare))):
        text = min(bare.values(), key=sheet.columns[name].first)
        text = bare["-"] if options.censored else text
        with _naming(sheet, name, text):
            raise _no_range(text, options)
    ranges = {text: _given(text, options) or options.censored or (0, math.inf) for text in marks}
    rows = sheet.columns[name].tally
    for text, meaning in ranges.items():
        shown = quoted(text) if text else "A blank"
        notes.add(
            "censored", f"{shown} was read as {span(*meaning)}, in {plural(rows[text], 'cell')}."
        )
    if "" in ranges and sheet.hides_errors:
        notes.add(
            "blank_may_be_error",
            f"{sheet.place(sheet.columns[name].first(''), name)} was read as a blank. In this "
            "format, so is an error such as #DIV/0!. Check the blanks, or save as xlsx or CSV.",
        )
    if len(bare) > 1:
        notes.add(
            "marks_differ",
            f"The marks {listed(bare.values())} were all given one range. If they differ in "
            "meaning, give each its own with --mark MARK=RANGE.",
        )
    return ranges


def _has_other_marks(cells: dict[str, CountCell], bare: dict[str, str]) -> bool:
    return len(bare) > 1 or any(cell.kind == "below" for cell in cells.values())


def _no_range(text: str, options: Options) -> CellError:
    if options.censored:
        return CellError(
            "stands beside another way of hiding a count, so it may mean zero, and --censored "
            "does not apply to it. Add --mark=-=0 for zero, or its range, as in --mark=-=1-4"
        )
    if mark_key(text) == "-":
        return CellError(
            "means zero in some tables and a withheld count in others. Say which: --mark=-=0 "
            "for zero, or a range, as in --censored 1-4 or --mark=-=1-4"
        )
    return CellError(
        "stands for a count that is not shown, and the file does not give its range. Give it, "
        "as in --censored 1-4 or --censored unknown, or for this mark alone with "
        f"--mark {(text or 'blank') + '=0'!r}"
    )


def _below(
    text: str,
    cell: CountCell,
    options: Options,
    notes: Notes,
    shows_zeros: bool,
    leaves_patterns_out: bool,
) -> Range:
    if options.censored and options.censored[1] == cell.upper:
        lower, reason = options.censored[0], "as --censored says"
    elif shows_zeros:
        lower, reason = 1, "since the table shows zeros"
    elif leaves_patterns_out:
        lower, reason = 1, "since the table leaves out patterns, which are its zeros"
    else:
        lower, reason = 0, "since the table shows no zero and leaves no pattern out"
    notes.add("less_than", f"{quoted(text)} was read as {span(lower, cell.upper)}, {reason}.")
    return lower, cell.upper
