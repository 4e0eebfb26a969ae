"""Read CSV, TSV and their kin, and tell what separates their columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

from darkfigure.errors import InputError
from darkfigure.files.bulk import IrregularTextError, read_in_bulk
from darkfigure.files.cells import clean, is_mark, is_numberlike, quoted, to_text, truth
from darkfigure.files.column import Column
from darkfigure.files.content import count_lines, to_utf8
from darkfigure.files.grid import FOOT_ROWS, assemble, columns_of, head_of, trimmed
from darkfigure.files.heading import HEAD_ROWS, Heading, find_heading
from darkfigure.files.limits import check_limit, check_shape
from darkfigure.files.sheet import Sheet

__all__ = ["read_delimited"]


NO_SEPARATOR = "\x1f"
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# On a tie the earlier wins: commas also occur inside numbers and names.
_COMMON = "\t;|,"

BULK_BYTES = 2**20
_MAX_LINE = 2**20
_DECLARED_SEPARATOR = re.compile(rb'"?sep=([^\r\n"\0\x80-\xff])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_STATEMENT = re.compile(rb"^\s*(?:/\*.{0,200}?\*/\s*)?[01.]+[ \t,]+[^;\r\n]+;", re.MULTILINE)
_COMMENT = re.compile(rb"/\*.{0,2000}?\*/", re.DOTALL)
_MARKUP = re.compile(rb"\s*(?:<(?:\?xml|!doctype|html|table)|%PDF|\{\\rtf|\[?\s*\{\s*\")", re.I)
_END = "\x1eend"


def checked_separator(separator: str) -> str:
    """Return the character that an option names."""
    character = _NAMED.get(str(separator).lower(), str(separator))
    if len(character) != 1 or character in '\r\n"\0' or not character.isascii():
        raise InputError(
            f"--separator {quoted(str(separator))} cannot be used. "
            "Give one character, or the word tab or space."
        )
    return character


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Split lines into rows of cells. A space stands for any run of blanks."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def guess_separator(lines: list[str], *, spaces: bool = True) -> str:
    """Return the separator that splits the most lines into equally many cells."""
    lines = [line for line in lines if line.strip()]
    scores = {each: _agreement(_tried(lines, each)) for each in _COMMON}
    best = max(scores, key=scores.__getitem__)
    if spaces and 2 * scores[best] < len(lines):
        for other in " :":
            rows = _tried(lines, other)
            ends = [clean(row[-1]) for row in rows if len(row) > 1]
            values = sum(is_numberlike(end) or is_mark(end) or bool(truth(end)) for end in ends)
            if _agreement(rows) > max(scores[best], len(lines) / 2) and 3 * values >= len(ends):
                return other
    if scores[best] >= max(2, len(lines) / 10) or scores[best] == len(lines):
        return best
    # A single column, perhaps with the empty cells that a spreadsheet adds.
    ending = Counter(line.rstrip("\r\n")[-1] for line in lines)
    return next((each for each in _COMMON if 2 * ending[each] > len(lines)), NO_SEPARATOR)


def _tried(lines: list[str], separator: str) -> list[list[str]]:
    try:
        return list(islice(split(lines, separator), len(lines)))
    except csv.Error:
        return []


def _agreement(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1 and any(row[1:]))
    usual = max(widths, key=widths.__getitem__, default=0)
    # Some writers leave out the empty cells at the end of a row.
    return sum(len(row) == usual or 1 < len(row) < usual for row in rows) if usual else 0


class _OpenQuoteError(InputError):
    """A quotation mark is not closed."""


def read_delimited(
    content: bytes,
    *,
    where: str,
    title: str,
    encoding: str | None = None,
    separator: str | None = None,
    spaces: bool = True,
) -> Sheet:
    """Read the table in a text file. With `spaces`, blanks may be what separates its columns."""
    check_shape(where, count_lines(content), 1)
    content, guess = to_utf8(content, where, encoding)
    if _MARKUP.match(content[:200]):
        raise InputError(
            f"{where} is a web page, JSON or a document, not a table. Save its table as CSV."
        )
    if declared := _DECLARED_SEPARATOR.match(content):
        separator, content = separator or declared[1].decode(), content[declared.end() :]
    statements = _without_statement_ends(content)
    content, is_for_mark = statements, statements is not content
    if separator is None:
        separator = guess_separator(list(islice(_lines(content, where), HEAD_ROWS)), spaces=spaces)
    else:
        separator = checked_separator(separator)

    rows = _rows(content, separator, where)
    head = head_of(rows, where)
    heading = _aligned(find_heading(head), head)
    body = head[heading.start :]
    columns = None
    if len(content) > BULK_BYTES and any(body):
        # The full parser finds the same faults, and knows their rows.
        with suppress(IrregularTextError, _OpenQuoteError):
            columns = _in_bulk(content, separator, head, heading.start, where)
    if columns is None:
        columns = columns_of(chain(body, rows), where)
    sheet = trimmed(assemble(heading, columns, where=where, title=title))
    _refuse_long_rows(sheet, heading, separator)
    sheet = replace(sheet, separator=separator, is_for_mark=is_for_mark)
    return sheet.noting("encoding_guessed", guess) if guess else sheet


def _in_bulk(
    content: bytes, separator: str, head: list[list[str]], skip: int, where: str
) -> list[Column] | None:
    """Read a large, regular file quickly. Its last lines, which may be notes, get more care."""
    if b"\n" not in content:
        content = content.replace(b"\r", b"\n")
    start, stop = 0, len(content)
    for _ in range(skip):
        start = content.find(b"\n", start) + 1
    for _ in range(FOOT_ROWS):
        stop = max(content.rfind(b"\n", 0, stop), 0)
    if stop <= start:
        return None
    above, foot = (
        [[to_text(cell) for cell in row] for row in _rows(part, separator, where)]
        for part in (content[:start], content[stop + 1 :])
    )
    if above != head[:skip]:
        return None
    lines = range(start, stop + 1)
    return read_in_bulk(content, lines, separator, sample=head[skip:], foot=foot, where=where)


def _without_statement_ends(content: bytes) -> bytes:
    """Remove the comments, and the semicolon after each row, of a file written for MARK."""
    start = _COMMENT.sub(b"", content[: 2**14])
    lines = [line.strip() for line in start.splitlines()[:HEAD_ROWS] if line.strip()]
    ended = sum(bool(_STATEMENT.fullmatch(line)) for line in lines)
    if 2 * ended <= len(lines):
        return content
    bare = _COMMENT.sub(lambda comment: b"\n" * comment[0].count(b"\n"), content)
    return bare.replace(b";", b"")


def _lines(content: bytes, where: str) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline=None)
    while line := stream.readline(_MAX_LINE + 1):
        check_limit(where, len(line), _MAX_LINE, "characters in one line")
        yield line


def _rows(content: bytes, separator: str, where: str) -> Iterator[list[str]]:
    """Split the rows, and refuse a stray quotation mark that would swallow some of them."""
    number = 0
    has_quotes = b'"' in content
    try:
        for number, row in enumerate(split(chain(_lines(content, where), [_END]), separator), 1):
            if len(row) == 1 and row[0].strip() == _END.strip():
                if row[0] in (_END, _END.strip()):
                    return
                raise _open_quote(where, number)
            if has_quotes and any("\n" in cell and _holds_rows(cell, separator) for cell in row):
                raise _open_quote(where, number)
            yield row
    except csv.Error as error:
        raise _open_quote(where, number + 1) from error
    raise _open_quote(where, number)


def _holds_rows(cell: str, separator: str) -> bool:
    if separator == NO_SEPARATOR:
        return cell.count("\n") > 1
    # In prose a space follows the comma.
    return len(re.findall(re.escape(separator) + r"\S", cell)) > cell.count("\n") or _END in cell


def _open_quote(where: str, number: int) -> InputError:
    return _OpenQuoteError(
        f'{where}, row {number}: a quotation mark (") opens and is not closed in this row, '
        "or a cell is far too long. Correct the row."
    )


def _aligned(heading: Heading, head: list[list[str]]) -> Heading:
    """Shift the header of NumPy, which starts with ``#``, or of R, which has none for row names."""
    body = [row for row in head[heading.start :] if any(row)]
    if heading.header is None or not body:
        return heading
    if heading.header[0] == "#" and all(len(row) < len(heading.header) for row in body):
        return heading._replace(header=heading.header[1:])
    longer = [row for row in body if len(row) == len(heading.header) + 1]
    all_named = len({row[0] for row in longer}) == len(longer) > 0.7 * len(body)
    if all_named and 2 * sum(bool(row[-1]) for row in longer) > len(longer):
        return heading._replace(header=["", *heading.header])
    return heading


def _refuse_long_rows(sheet: Sheet, heading: Heading, separator: str) -> None:
    if heading.header is None:
        return
    for name, column in sheet.columns.items():
        if name in sheet.unnamed and int(name.split()[1]) > len(heading.header):
            row = int(column.filled.argmax())
            raise InputError(
                f"{sheet.place(row, name)}: the row has more cells than the header, the first "
                f"being {quoted(column.text(row))}. Put quotation marks round any value that "
                f"holds {quoted(separator)}, or name the column."
            )
