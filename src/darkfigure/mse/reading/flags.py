"""Find the columns that say who is on a list, and read them."""

from collections.abc import Sequence

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_mark, is_numberlike, quoted, truth
from darkfigure.files.column import Column
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options, mark_key

__all__ = ["flag_columns", "is_flags", "lists_option", "pattern_codes"]

_MOST_SPELLINGS = 40
_CROSSES = ("x", "\N{MULTIPLICATION SIGN}")


def is_flags(column: Column) -> bool:
    """Whether every cell that is filled says yes or no."""
    return not column.bulky and all(truth(text) is not None for text in column.texts if text)


def flag_columns(sheet: Sheet, names: Sequence[str], options: Options) -> list[str]:
    """Return the columns that hold flags, even with a few cells that cannot be read.

    A list with a mistyped cell must be refused, not taken for a covariate and summed over.
    """
    return [name for name in names if _holds_flags(name, sheet.columns[name], options)]


def lists_option(names: Sequence[str]) -> str:
    """Write the option that chooses these lists."""
    joined = ",".join(names[:15])
    plain = all(letter.isalnum() or letter in ",_." for letter in joined)
    return f"--lists {joined if plain else repr(joined)}"


def pattern_codes(sheet: Sheet, names: Sequence[str], options: Options, notes: Notes) -> Array:
    """Return each row's pattern."""
    # NumPy cannot combine uint64 with the signed integers that codes meet later.
    kind = np.min_scalar_type(2 ** len(names)) if len(names) < 32 else np.dtype(np.int64)
    codes = np.zeros(len(sheet), kind)
    for bit, name in enumerate(names):
        column = sheet.columns[name]
        if column.bulky or (len(column.texts) > _MOST_SPELLINGS):
            row = next((r for r in range(len(sheet)) if truth(column.text(r)) is None), 0)
            raise InputError(
                f"{sheet.place(row, name)}: {quoted(column.text(row))} does not say yes or no, "
                "and the column has many values, as IDs do. Leave it out of --lists, or use "
                "--layout ids if each column holds the IDs on one list."
            )
        meanings = _meanings(column, options)
        unread = [text for text, meaning in meanings.items() if meaning is None]
        if unread:
            raise _unread_flag(sheet, name, min(unread, key=column.first))
        for text in column.texts:
            if truth(text) is None and mark_key(text) in options.marks:
                reading = "on" if meanings[text] else "not on"
                notes.add("flag_marks", f"Among flags, {_shown(text)} means {reading} the list.")
        codes |= column.where(meanings.get).astype(codes.dtype) << codes.dtype.type(bit)
    return codes


def _meanings(column: Column, options: Options) -> dict[str, bool | None]:
    meanings = {text: truth(text) for text in column.texts}
    yes = {fold(text) for text, meaning in meanings.items() if meaning}
    has_no = False in meanings.values()
    gaps = [text for text in column.texts if mark_key(text) in ("", "-", ".")]
    for text in column.texts:
        given = options.marks.get(mark_key(text))
        # Beside a tick a cross means no, and beside 0 and 1 it may hide a value.
        doubtful = fold(text) in _CROSSES and len(yes) > 1 and (has_no or "1" not in yes)
        if meanings[text] is None or doubtful:
            means_no = text in gaps and len(gaps) == 1 and not has_no
            meanings[text] = False if means_no else None
            if given in ((0, 0), (1, 1)):
                meanings[text] = given == (1, 1)
    return meanings


def _holds_flags(name: str, column: Column, options: Options) -> bool:
    if column.bulky or len(column.texts) > _MOST_SPELLINGS or not column.filled.any():
        return False
    if vocabulary.is_remark(name) and False not in map(truth, column.texts):
        return False
    meanings = _meanings(column, options)
    rows = column.tally
    strays = [text for text, meaning in meanings.items() if meaning is None]
    read = {fold(text) for text in column.texts if truth(text) is not None}
    if not strays:
        # A column of nothing but F is more likely a sex than an empty list.
        return (bool(read) or any(meanings.values())) and (read != {"f"} or len(rows) > 1)
    if vocabulary.is_covariate(name) or not read:
        return False
    wrong = [text for text in strays if not is_mark(text)]
    if not wrong or vocabulary.says_list(name):
        return True
    both = True in meanings.values() and (False in meanings.values() or "" in meanings)
    # A covariate such as a number of children has many numbers besides 0 and 1.
    share = 0.1 if any(map(is_numberlike, wrong)) else 0.4
    few = sum(rows[text] for text in wrong) <= max(share * len(column), 1 + (len(column) >= 7))
    return few and (both or bool(read & {"0", "no", "false"}))


def _shown(text: str) -> str:
    return quoted(text) if text else "a blank"


def _unread_flag(sheet: Sheet, name: str, text: str) -> InputError:
    column = sheet.columns[name]
    rows = column.tally[text]
    more = f" (and {rows - 1:,} more like it)" if rows > 1 else ""
    merged = "" if text else "But if blanks repeat the cell above, as if merged, fill them in. "
    return InputError(
        f"{sheet.place(column.first(text), name)}: {_shown(text)}{more} does not say whether "
        "this row is on the list. Correct the cell, or give its meaning: "
        f"--mark {(text[:60] or 'blank') + '=0'!r} reads it as not on the list, and =1 as on it. "
        f"{merged}If the column is not a list, name the lists with --lists."
    )
