"""Tell thousands separators from decimal marks, and from the separator of columns."""

import re

from darkfigure.errors import InputError
from darkfigure.files.cells import is_numberlike, quoted
from darkfigure.files.numbers import decimal_mark, parse_number
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options

__all__ = ["check_split_counts", "decimal_of_counts"]

_FIRST_GROUP = re.compile(r"[1-9]\d{0,2}")
_LATER_GROUP = re.compile(r"\d{3}(?:\.0+)?")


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
        raise InputError(
            f"{sheet.place(sheet.columns[name].first(text), name)}: {quoted(text)} may be "
            f"{parse_number(text, other):.0f} with a thousands separator, or a number with "
            f"decimals. Name the decimal mark: --decimal '{other}' for the former, or "
            f"--decimal '{mark}' for the latter. A count must be a whole number."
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
        raise InputError(f"{message} If the count is {counts.text(row)}, confirm it with --count.")
    notes.add("count_may_be_split", f"{message} It was read as {counts.text(row)}.")
