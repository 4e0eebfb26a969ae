"""Turn the column of counts into bounds, with the rules of suppression and rounding."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import decimal_mark, is_numberlike, listed, parse_number, quoted
from darkfigure.files.questions import ask, choice
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_cells import CellError, CountCell, parse_count, span
from darkfigure.mse.reading.notes import Notes, plural
from darkfigure.mse.reading.options import Options, Range, mark_key

__all__ = ["read_bounds", "read_counts"]


_UNBOUNDED = ("", "inf", "+inf", "infinity", "∞", "na", "nan", "unbounded")

_TELLING_VALUES = 5
_WHAT = "What does it stand for?"

_FIRST_GROUP = re.compile(r"[1-9]\d{0,2}")
_LATER_GROUP = re.compile(r"\d{3}(?:\.0+)?")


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
        problem = f"{place}: {quoted(text) if text else 'the blank'} {error}."
        choices = [
            choice(_in_words(each), marks={text or "blank": each}) for each in error.meanings
        ]
        raise (ask(problem, _WHAT, choices) if choices else InputError(problem)) from None


def _in_words(meaning: str) -> str:
    return {"0": "Zero", "unknown": "Any number"}.get(meaning, meaning.replace("-", " to "))


def _given(text: str, options: Options) -> Range | None:
    meaning = options.marks.get(mark_key(text))
    # "--mark 2=0" is for flags coded 1 and 2, and must leave a count of 2 alone.
    return None if text.isdecimal() and meaning in ((0, 0), (1, 1)) else meaning


def _parsed(
    sheet: Sheet, name: str, options: Options, notes: Notes, skipped: tuple[str, ...] = ()
) -> dict[str, CountCell]:
    texts = [text for text in sheet.columns[name].texts if text.lower() not in skipped]
    unmarked = [text for text in texts if _given(text, options) is None]
    unmarked = [text for text in unmarked if text not in sheet.columns[name].missing]
    decimal = options.decimal or decimal_of_counts(sheet, name, unmarked, notes)
    cells = dict.fromkeys(texts, CountCell("mark"))
    for text in unmarked:
        with _naming(sheet, name, text):
            cells[text] = parse_count(text, decimal)
    if footnoted := [text for text, cell in cells.items() if cell.has_footnote]:
        notes.add(
            "footnote_ignored",
            f"{sheet.place(sheet.columns[name].first(footnoted[0]), name)}: the sign after the "
            f"count in {listed(footnoted, 3)} was taken for a footnote. Read that note: if it "
            "changes the count, give the meaning of the cell with --mark.",
        )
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
        raise _no_range(sheet, name, text, cells, options)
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


def _no_range(
    sheet: Sheet, name: str, text: str, cells: dict[str, CountCell], options: Options
) -> InputError:
    """Ask what a mark hides, offering the usual ranges that stop short of every shown count."""
    place = sheet.place(sheet.columns[name].first(text), name)
    mark = "-" if mark_key(text) == "-" else text or "blank"
    zero = choice("Zero", marks={mark: 0})
    shown = [cell.lower for cell in cells.values() if cell.kind == "shown" and cell.lower]
    usual = [f"1-{most}" for most in (2, 4, 7, 9) if most < min(shown, default=10)]
    ranges = [*(usual[1:] or usual), "unknown"]
    if options.censored:
        problem = "stands beside another way of hiding a count, so --censored does not apply to it."
        choices = [zero, *(choice(_in_words(each), marks={mark: each}) for each in ranges)]
        return ask(f"{place}: {quoted(text)} {problem}", _WHAT, choices)
    choices = [choice(_in_words(each), censored=each) for each in ranges]
    if mark_key(text) == "-":
        problem, choices = (
            "means zero in some tables and a withheld count in others",
            [zero, *choices],
        )
    else:
        problem = "stands for a count that is not shown, and the file does not give its range"
        choices.append(zero)
    return ask(
        f"{place}: {quoted(text) if text else 'the blank'} {problem}. The table's publisher knows "
        "the range, and --censored takes any.",
        _WHAT,
        choices,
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


def unrounded(shown: float, options: Options, suppressed: Range | None) -> Range:
    """Return the bounds of a shown count, given that counts in `suppressed` are not shown.

    Examples
    --------
    The rule of the NHS hides 1 to 7 and rounds the rest to 5, so that a 0 is exact:

    >>> nhs = Options(censored=(1, 7), rounded=5)
    >>> unrounded(0, nhs, None), unrounded(10, nhs, None)
    ((0, 0), (8, 12))
    """
    lower, upper = _rounded_from(shown, options.rounded)
    stated = options.censored if options.censored and options.censored[1] < math.inf else None
    least, most = stated or suppressed or (-1, -1)
    if least <= lower and upper <= most:
        if stated is None:
            return lower, upper
        raise CellError(
            f"is shown, although counts of {span(least, most)} are censored. Check the range of "
            "--censored. If only some such counts are hidden, give the range with --mark instead"
        )
    return (
        most + 1 if least <= lower <= most else lower,
        least - 1 if least <= upper <= most else upper,
    )


def note_rounding(shown: list[float], options: Options, notes: Notes) -> None:
    """Say how rounded counts were read, or that counts read as exact look rounded."""
    if options.rounded:
        example = 9 if options.rounded == "midpoint6" else 4 * options.rounded
        notes.add(
            "rounded",
            f"Each shown count was read as all counts that round to it: {example} as "
            f"{span(*_rounded_from(example, options.rounded))}. An absent pattern is exactly 0.",
        )
        return
    values = set(shown) - {0}
    if len(values) < _TELLING_VALUES:
        return
    if all(value % 6 == 3 for value in values):
        found, rule = "one of 3, 9, 15 and so on, as OpenSAFELY's midpoints are", "midpoint6"
    elif all(value % 5 == 0 for value in values):
        rule = "10" if all(value % 10 == 0 for value in values) else "5"
        found = f"a multiple of {rule}"
    else:
        return
    notes.add(
        "looks_rounded",
        f"The counts were read as exact, but each is {found}. If they are rounded, "
        f"use --rounded {rule}.",
    )


def _rounded_from(shown: float, rule: int | str | None) -> Range:
    if rule is None:
        return shown, shown
    if isinstance(rule, str):
        if shown and shown % 6 != 3:
            raise CellError("is not 0 or one of the midpoints 3, 9, 15 and so on. Check --rounded")
        return (shown - 2, shown + 3) if shown else (0, 0)
    if shown % rule:
        raise CellError(f"is not a multiple of {rule}, so it is not rounded to it. Check --rounded")
    # A half rounds up, as in spreadsheets.
    return max(0, shown - rule // 2), shown + (rule - 1) // 2


def decimal_of_counts(sheet: Sheet, name: str, texts: list[str], notes: Notes) -> str:
    """Return the decimal mark of a column of counts. Counts are whole, which settles most cases."""
    if proven := decimal_mark(texts):
        return proven
    samples = (text for column in sheet.columns.values() for text in column.sample)
    if sheet.decimal_comma_likely and decimal_mark(samples) == ",":
        return ","
    readings = {text: {parse_number(text, mark) for mark in ".,"} - {None} for text in texts}
    numbers = [text for text in texts if readings[text]]
    doubtful = [text for text in numbers if len(readings[text]) == 2]
    if not doubtful:
        return "."
    # 12,000 and 7,000 are whole with either mark, but a comma between columns is not a decimal one.
    whole_either_way = sheet.separator != "," and all(text.endswith(",000") for text in numbers)
    everywhere = len(doubtful) == len(numbers) and sheet.decimal_comma_likely
    text = next((each for each in doubtful if "." in each), doubtful[0])
    if whole_either_way or everywhere or "." in text:
        mark, other = ".," if "." in text else ",."
        raise ask(
            f"{sheet.place(sheet.columns[name].first(text), name)}: {quoted(text)} may have a "
            "thousands separator, or be a number with decimals. A count must be a whole number.",
            "Which is it?",
            [
                choice(f"It is {parse_number(text, other):.0f}", decimal=other),
                choice(f"It is {parse_number(text, mark):g}", decimal=mark),
            ],
        )
    notes.add(
        "thousands", f"The comma in {quoted(text)} and its like was read as a thousands separator."
    )
    return "."


def check_split_counts(sheet: Sheet, name: str, options: Options, notes: Notes) -> None:
    """Refuse a count such as ``2,000`` whose last digits have spilled into the next column."""
    names = list(sheet.columns)
    if sheet.separator not in (",", " ") or sheet.gathered or name == names[-1]:
        return
    beside = names[names.index(name) + 1]
    counts, column = sheet.columns[name], sheet.columns[beside]
    if column.bulky:
        return
    split = column.where(_LATER_GROUP.fullmatch) & counts.where(_FIRST_GROUP.fullmatch)
    is_spare = (sheet.has_header and beside in sheet.unnamed) or vocabulary.is_remark(beside)
    holds_numbers = split.all() or (column.where(is_numberlike) & ~split).any()
    if not split.any() or (holds_numbers and not is_spare):
        return
    row = int(split.argmax())
    whole = f"{counts.text(row)}{sheet.separator}{column.text(row)}"
    message = (
        f"{sheet.place(row, name)}: the count may be {quoted(whole)}, split over two cells. Put "
        f"quotation marks round any value that holds {quoted(sheet.separator)}."
    )
    if not options.count:
        as_shown = choice(f"Yes, it is {counts.text(row)}", count=[name])
        raise ask(message, "Or is the count right as it stands?", [as_shown])
    notes.add("count_may_be_split", f"{message} It was read as {counts.text(row)}.")
