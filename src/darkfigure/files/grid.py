"""From rows of cells, whatever their source, to a `Sheet` trimmed of all that is not data."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import chain, islice, zip_longest
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import (
    fold,
    is_mark,
    is_numberlike,
    is_total,
    listed,
    parse_number,
    quoted,
    to_text,
    truth,
)
from darkfigure.files.column import Column, joined
from darkfigure.files.heading import HEAD_ROWS, Heading, Profile, find_heading, is_decoration
from darkfigure.files.limits import check_shape
from darkfigure.files.sheet import Sheet, column_names

__all__ = ["FOOT_ROWS", "assemble", "columns_of", "head_of", "sheet_from_rows", "trimmed"]


FOOT_ROWS = 60
_NOTE = re.compile(
    r"(?:sources?|notes?|footnotes?|key|legend|quelle|bron|fuente|fonte|nb|n\.b\.)(?: \d+)?"
    r" ?(?::|$)|(?:[*#†‡©¹²³]+|\[\w\]|\(\w\)|<=? ?\d+|\.\.) ?[=:]? ?[^\W\d]{2,}.* "
    r"|\(\d+ rows?\b|\d+ rows? |n ?= ?\d",
    re.IGNORECASE,
)
_SHARE = re.compile(r"0[.,]\d+|\d\d?(?:[.,]\d+)? ?%")
_WORD = re.compile(r"[^\W\d_]{2,}")

_BATCH_ROWS = 20_000
_MOST_ROWS_OF_TWO_TABLES = 100_000


def trimmed(sheet: Sheet) -> Sheet:
    """Return the sheet's data alone, with a note of each thing that was left out."""
    filled = np.zeros(len(sheet), dtype=bool)
    for column in sheet.columns.values():
        filled |= column.filled
    sheet = _without_decoration(sheet.without(~filled))
    if len(sheet):
        sheet = _without_totals(_without_footnotes(sheet))
        _refuse_table_beside(sheet)
        _refuse_table_below(sheet)
    columns = {
        name: column
        for name, column in sheet.columns.items()
        if name not in sheet.unnamed or column.filled.any()
    }
    return replace(sheet, columns=columns)


def _rows_where(column: Column, test: Callable[[str], object]) -> list[int]:
    """The rows that pass a test. Of a bulky column, only the ends are looked at."""
    if not column.bulky:
        return np.flatnonzero(column.where(test)).tolist()
    ends = {0, *range(max(0, len(column) - FOOT_ROWS), len(column))}
    return [row for row in sorted(ends) if row < len(column) and test(column.text(row))]


def _mask(sheet: Sheet, rows: list[int]) -> Array:
    mask = np.zeros(len(sheet), dtype=bool)
    mask[rows] = True
    return mask


def _follows_gap(sheet: Sheet, row: int) -> bool:
    return bool(row and sheet.row_numbers[row] - sheet.row_numbers[row - 1] > 1)


def _is_title(sheet: Sheet, row: int) -> bool:
    """Whether the row is a lone text, set off by a gap or like the title of the first table."""
    text, *more = filter(None, sheet.cells(row))
    lone = not more and len(sheet.columns) > 1 and truth(text) is None
    return lone and (bool(sheet.above) or _follows_gap(sheet, row))


def _without_decoration(sheet: Sheet) -> Sheet:
    """Drop ruled lines, comments, and the header where joining files has repeated it."""
    named = [(name, each) for name, each in sheet.columns.items() if name not in sheet.unnamed]
    dropped = np.full(len(sheet), bool(named))
    # Long columns of IDs are slow to search, so the others go first and leave them no rows.
    for name, column in sorted(named, key=lambda pair: pair[1].bulky):
        if dropped.any():
            dropped &= column.holding({name, name.lower(), name.upper()})
    for row in np.flatnonzero(dropped)[:FOOT_ROWS].tolist():
        if row and not dropped[row - 1] and (_follows_gap(sheet, row) or _is_title(sheet, row - 1)):
            raise _second_table(sheet.place(row))
    if dropped.any():
        place = sheet.place(int(dropped.argmax()))
        sheet = sheet.noting("header_repeated", f"{place} repeats the header, and was left out.")
    first = next((column for column in sheet.columns.values() if column.filled.any()), None)
    if first is not None:
        rows = _rows_where(first, lambda text: text[:1] in "#-=_+:`" and is_decoration([text]))
        if len(rows) <= max(FOOT_ROWS, len(sheet) // 100):
            for row in rows:
                cells = sheet.cells(row)
                dropped[row] |= is_decoration(cells) and not any(map(is_numberlike, cells[1:2]))
    return sheet.without(dropped)


def _second_table(place: str) -> InputError:
    return InputError(
        f"{place}: a second table starts here. Put each table in a sheet or file of its own, and "
        "read them as strata with --by sheet or --by file. Or make them one table under one "
        "header, with a column that says which each row is from."
    )


def _is_value(text: str) -> bool:
    return is_numberlike(text) or truth(text) is not None


def _refuse_table_below(sheet: Sheet) -> None:
    """Refuse a row of new names in the middle of columns that hold numbers or flags."""
    if not 4 < len(sheet) < _MOST_ROWS_OF_TWO_TABLES:
        return
    names, valued = np.zeros(len(sheet), dtype=np.int16), 0
    for column in sheet.columns.values():
        if column.bulky or 2 * sum(map(_is_value, column.sample)) <= len(column.sample):
            continue
        valued += 1
        # A word that recurs is a value, as "not known" is, and no name.
        rare = (text for text, rows in column.tally.items() if rows <= 3 and not _is_value(text))
        names += column.holding({text for text in rare if not is_mark(text)})
    for row in np.flatnonzero(names[2:-2] >= 2)[:FOOT_ROWS] + 2:
        cells = list(filter(None, sheet.cells(row)))
        is_set_off = _follows_gap(sheet, row) or sum(map(bool, sheet.cells(row - 1))) == 1
        are_names = len(set(cells)) == len(cells) and not {"0", "1"} & set(cells)
        if are_names and (is_set_off or names[row] == valued):
            raise _second_table(sheet.place(row))


def _refuse_table_beside(sheet: Sheet) -> None:
    """Refuse columns that start the header anew, or that repeat the table's form after a gap."""
    names = list(sheet.columns)
    filled = [place for place, name in enumerate(names) if sheet.columns[name].filled.any()]
    stems = [names[place].removesuffix(f" (column {place + 1})") for place in filled]
    for at in range(2, len(filled) - 1):
        after_gap = any(
            names[place] in sheet.unnamed for place in range(filled[at - 1] + 1, filled[at])
        )
        left, right = (
            [sheet.columns[names[p]] for p in part] for part in (filled[:at], filled[at:])
        )
        if stems[at : at + 2] == stems[:2] or (after_gap and _is_table(left) and _is_table(right)):
            column = filled[at] + 1
            raise _second_table(f"{sheet.where}, column {column} ({quoted(stems[at])})")


def _is_table(columns: list[Column]) -> bool:
    """Whether some columns are flags, in no two rows alike, and then a column of counts."""
    *flags, counts = columns
    if len(flags) < 2 or len(counts) > FOOT_ROWS**2 or any(column.bulky for column in columns):
        return False
    flags = [each for each in flags if all(truth(text) is not None for text in each.texts if text)]
    patterns = np.column_stack([each.codes for each in flags] or [counts.codes])[counts.filled]
    is_count = any(text.isdecimal() and truth(text) is None for text in counts.texts)
    return len(flags) > 1 and is_count and len(np.unique(patterns, axis=0)) == len(patterns) > 2


def _without_footnotes(sheet: Sheet) -> Sheet:
    top = [sheet.cells(row) for row in range(min(len(sheet), FOOT_ROWS))]
    widest = max(sum(map(bool, cells)) for cells in top)
    start, doubtful = len(sheet), False
    for row in range(len(sheet) - 1, max(0, len(sheet) - FOOT_ROWS - 1), -1):
        cells = sheet.cells(row)
        if _is_total_row(cells):
            continue
        body = [each for each in top[:row] if sum(map(bool, each)) >= min(2, widest)] or top[:1]
        like, unlike = Profile(body).judge(cells)
        after_gap = _follows_gap(sheet, row)
        is_key = after_gap and like == 0 and unlike >= 2
        if is_key or _starts_note(cells, body, like > unlike, after_gap):
            start = row
            doubtful = all(cells) and not after_gap and not _NOTE.match(cells[0])
        elif like > unlike or (like == unlike == 0 and widest == 1):
            break
    rows = [row for row in range(start, len(sheet)) if not _is_total_row(sheet.cells(row))]
    if not rows:
        return sheet
    texts = [" ".join(filter(None, sheet.cells(row))) for row in rows]
    message = f"{sheet.place(start)} and below were read as notes, not data: {listed(texts, 3)}."
    sheet = sheet.without(_mask(sheet, rows))
    return sheet.noting("row_read_as_note" if doubtful else "notes_left_out", message)


def _starts_note(cells: list[str], body: list[list[str]], like_data: bool, after_gap: bool) -> bool:
    place, text = next((place, cell) for place, cell in enumerate(cells) if cell)
    above = [row[place] for row in body if row[place]]
    if _NOTE.match(text) and 2 * sum(bool(_NOTE.match(cell)) for cell in above) <= len(above):
        return not like_data or text.endswith(":") or ": " in text
    if len(cells) > 2 and all(cells[:3]) and any(map(_SHARE.fullmatch, cells[2:])):
        return False
    length = len(_WORD.findall(" ".join(cells)))
    if like_data or length == 0 or fold(text) in map(fold, above):
        return False
    # A long label beside a hidden count is made of the words of other labels.
    known = set(_WORD.findall(" ".join(above)))
    if len(cells) > 1 and 2 * sum(word in known for word in _WORD.findall(text)) > length:
        return False
    usual = sorted(len(_WORD.findall(" ".join(row))) for row in body)[len(body) * 2 // 3]
    if re.search("[&+∩]", text) and length <= 3 * usual + 2:
        return False
    if sum(map(bool, cells)) > 1:
        return len(_WORD.findall(text)) >= 2 and (after_gap or length >= usual + 3)
    only_numbers = 2 * sum(map(is_numberlike, above)) >= len(above)
    if len(cells) == 1:
        return length >= usual + (2 if after_gap or only_numbers else 3)
    return after_gap or length >= usual + 3 or (only_numbers and len(text) >= 5)


def _is_total_row(cells: list[str]) -> bool:
    return is_total(next(filter(None, cells)))


def _without_totals(sheet: Sheet) -> Sheet:
    dropped = np.zeros(len(sheet), dtype=bool)
    for column in sheet.columns.values():
        rows = _rows_where(column, is_total)
        if rows:
            dropped |= _totals_among(sheet, column, rows)
    if not dropped.any() and _last_row_is_sums(sheet):
        dropped[-1] = True
    rows = np.flatnonzero(dropped).tolist()
    if not rows:
        return sheet
    more = f" So were {len(rows) - 1:,} more." if len(rows) > 1 else ""
    message = f"{sheet.place(rows[0])} is a total, and was left out.{more}"
    totals = tuple(dict(zip(sheet.columns, sheet.cells(row), strict=True)) for row in rows[-100:])
    return replace(sheet.without(dropped), totals=totals).noting("total_left_out", message)


def _totals_among(sheet: Sheet, column: Column, rows: list[int]) -> Array:
    """Of the rows labelled as totals, those that cannot be data under a label like any other."""
    labelled = _mask(sheet, rows)
    if labelled.all():
        return ~labelled
    if len(rows) == 1 and rows[0] in (0, len(sheet) - 1) and _is_total_row(sheet.cells(rows[0])):
        return labelled
    gaps = np.zeros(len(sheet), dtype=bool)
    for other in sheet.columns.values():
        if other is not column and (other.filled | labelled).all():
            gaps |= ~other.filled
    return labelled & gaps


def _last_row_is_sums(sheet: Sheet) -> bool:
    """Whether the last row, though not labelled a total, holds just the sums of its columns.

    Under a column of flags, the sum may be that of the counts beside them: the size of the list.
    """
    if len(sheet) < 4:
        return False
    cells = sheet.cells(len(sheet) - 1)
    says_all = fold(cells[0]).split()[:1] in (["all"], ["overall"])
    if says_all and any(cells[1:]):
        cells[0] = ""
    stated = [
        (column, parse_number(cell, "."))
        for column, cell in zip(sheet.columns.values(), cells, strict=True)
        if cell
    ]
    if len(stated) == len(cells) < 3 or any(not total or total <= 1 for _, total in stated):
        return False
    stated.sort(key=lambda pair: pair[0].bulky)
    return all(
        _values(column).sum() == total or _is_size_of_list(sheet, column, total)
        for column, total in stated
    )


def _values(column: Column) -> Array:
    """The number in each row but the last. A yes is 1, and any other text is 0."""
    numbers = [parse_number(text, ".") or truth(text) or 0 for text in column.texts]
    return np.array(numbers, dtype=float)[column.codes[:-1]]


def _is_size_of_list(sheet: Sheet, column: Column, total: float | None) -> bool:
    if column.bulky or any(truth(text) is None for text in column.take(slice(-1)).texts if text):
        return False
    on_list = _values(column) > 0
    counts = (each for each in sheet.columns.values() if not each.bulky)
    return any(_values(each)[on_list].sum() == total for each in counts)


def sheet_from_rows(
    rows: Iterable[Sequence[Any]], *, where: str, title: str, first_number: int = 1
) -> Sheet:
    """Find the table in rows of any values. `first_number` is the number of the first row."""
    rows = iter(rows)
    head = head_of(rows, where)
    heading = find_heading(head)
    columns = columns_of(chain(head[heading.start :], rows), where)
    return trimmed(assemble(heading, columns, where=where, title=title, first_number=first_number))


def head_of(rows: Iterable[Sequence[Any]], where: str) -> list[list[str]]:
    """Take from `rows` enough of them, as text, to find the header."""
    head = []
    for row in islice(rows, HEAD_ROWS):
        check_shape(where, 1, len(row))
        head.append([to_text(value) for value in row])
    return head


def columns_of(rows: Iterable[Sequence[Any]], where: str) -> list[Column]:
    """Turn rows into columns, a batch at a time. Short rows end in blanks."""
    rows = iter(rows)
    batches: list[tuple[int, list[Column]]] = []
    height = width = 0
    while batch := list(islice(rows, _BATCH_ROWS)):
        height, width = height + len(batch), max(width, *map(len, batch))
        check_shape(where, height, width)
        batches.append((len(batch), list(map(_column, zip_longest(*batch, fillvalue="")))))
    return [
        joined([part[place] if place < len(part) else _blank(size) for size, part in batches])
        for place in range(width)
    ]


def assemble(
    heading: Heading, columns: list[Column], *, where: str, title: str, first_number: int = 1
) -> Sheet:
    """Put the header on the columns below it."""
    header = heading.header or []
    height = len(columns[0]) if columns else 0
    columns = columns + [_blank(height)] * (len(header) - len(columns))
    names, unnamed = column_names(header + [""] * (len(columns) - len(header)))
    first = first_number + heading.start
    sheet = Sheet(
        where,
        title,
        dict(zip(names, columns, strict=True)),
        np.arange(first, first + height, dtype=np.int32),
        has_header=heading.header is not None,
        unnamed=unnamed,
        above=heading.above,
    )
    if not heading.above:
        return sheet
    titles = listed((" ".join(row) for row in heading.above), 3)
    return sheet.noting("titles_left_out", f"{where} has lines above its table: {titles}.")


def _column(values: Sequence[Any]) -> Column:
    if not all(type(value) is str for value in values):
        return Column.of(values)
    index = {text: code for code, text in enumerate(dict.fromkeys(values))}
    codes = np.fromiter(map(index.__getitem__, values), np.int32, len(values))
    return Column(codes, [to_text(text) for text in index])


def _blank(height: int) -> Column:
    return Column(np.zeros(height, dtype=np.int8), [""])
