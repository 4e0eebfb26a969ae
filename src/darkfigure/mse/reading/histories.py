"""Read capture histories such as ``0101``."""

import re
from collections.abc import Sequence

from darkfigure.errors import InputError
from darkfigure.files.cells import quoted
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import check_list_count

__all__ = ["are_histories", "history_digits", "read_histories", "unnamed_lists"]

_HISTORY = re.compile(r"[a-z]{0,2}[_'.]?[(\[]?([01](?:[-_,; |]{0,2}[01])*)[)\]]?(?:\.0+)?;?", re.I)
_LETTERS = (str.maketrans("YN", "10"), str.maketrans("TF", "10"))


def history_digits(text: str) -> str | None:
    """Return the 0s and 1s of ``0101``, ``X0101``, ``(0, 1, 0, 1)`` or ``NYNY``."""
    if len(text) > 200:
        return None
    if len(text) > 1 and text.isalpha():
        spelled = [text.upper().translate(letters) for letters in _LETTERS]
        return next((each for each in spelled if set(each) <= {"0", "1"}), None)
    match = _HISTORY.fullmatch(text)
    return re.sub("[^01]", "", match[1]) if match else None


def are_histories(texts: Sequence[str]) -> bool:
    """Whether the labels are capture histories, but for a few that are mistyped."""
    digits = [each for each in map(history_digits, filter(None, texts)) if each]
    return len(digits) > max(1, 0.6 * sum(map(bool, texts))) and max(map(len, digits)) > 1


def unnamed_lists(count: int, options: Options, where: str) -> tuple[str, ...]:
    """Name lists that the file does not name: by ``--lists``, or by number."""
    names = list(options.lists) if len(options.lists) > 1 else []
    if names and len(names) != count:
        raise InputError(
            f"{where} has {count} lists with no names, and --lists gives {len(names)}. Give a "
            "name for each, in order, and leave lists out with --omit."
        )
    names = names or [f"list{number}" for number in range(1, count + 1)]
    check_list_count(names, where)
    return tuple(names)


def read_histories(
    sheet: Sheet, name: str, options: Options, notes: Notes, *, certain: bool
) -> tuple[tuple[str, ...], list[int]]:
    """Return the lists, and the pattern of each distinct text in the column.

    Unless the column is `certain` to hold histories, labels of unequal length are refused.
    """
    column = sheet.columns[name]
    histories = []
    for text in column.texts:
        digits = history_digits(text)
        if digits is None:
            raise InputError(
                f"{sheet.place(column.first(text), name)}: {quoted(text)} is not a capture "
                "history. Write a 0 or 1 for each list, as in 0101."
            )
        histories.append(digits)
    length = max(map(len, histories))
    # Histories that lost their zeros never start with one, and may all be too short.
    lost_zeros = not any(len(each) > 1 and each[0] == "0" for each in histories)
    if lost_zeros and certain:
        length = max(length, len(options.lists))
    short = [t for t, each in zip(column.texts, histories, strict=True) if len(each) < length]
    if short:
        place = f"{sheet.place(column.first(short[0]), name)}: {quoted(short[0])}"
        if not lost_zeros:
            raise InputError(
                f"{place} is shorter than the longest capture history, which has {length} digits. "
                "Give every history a digit for each list."
            )
        if not certain:
            raise InputError(
                f"{place} may be a capture history that lost its leading zeros, or a group "
                "label that numbers the lists. Choose with --layout histories or --layout groups."
            )
        notes.add(
            "zeros_restored",
            f"Short histories had lost their leading zeros: {quoted(short[0])} was read as "
            f"{(history_digits(short[0]) or '').zfill(length)}.",
        )
    lists = unnamed_lists(length, options, sheet.where)
    return lists, [int(digits.zfill(length)[::-1], 2) for digits in histories]
