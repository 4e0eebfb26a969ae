"""Tell which rows are one person, by their IDs."""

import re
from collections.abc import Sequence

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_mark, listed, quoted
from darkfigure.files.column import BulkColumn, Column
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.notes import Notes, plural
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import Records, counted, flags_of, numbered

__all__ = ["combine_people", "find_id", "has_many_values", "refuse_repeated_ids"]

_SCIENTIFIC = re.compile(r"\d(?:[.,]\d+)?e\+\d+")
_NUMBER = re.compile(r"'?([0-9]+)(?:\.0+)?")
_BLOCK_ROWS = 2**16


def has_many_values(column: Column) -> bool:
    """Whether the column could hold IDs, each on a few rows at most."""
    return column.bulky or 8 * len(column.texts) > int(column.filled.sum()) > 0


def find_id(sheet: Sheet, names: Sequence[str], options: Options) -> str:
    """Return the one of these columns that identifies a person."""
    if options.id:
        return sheet.find(options.id, "--id")
    names = [name for name in names if sheet.columns[name].filled.any()]
    is_row_index = [name for name in names[:1] if name in sheet.unnamed and sheet.has_header]
    candidates = [name for name in names if name not in is_row_index] or list(names)
    if len(candidates) > 1:
        candidates = list(filter(vocabulary.is_identifier, candidates)) or [
            name
            for name in candidates
            if has_many_values(sheet.columns[name]) and not vocabulary.is_covariate(name)
        ]
    if len(candidates) > 1:
        # Beside a person's ID, one that never repeats is the ID of the row.
        strict = list(filter(vocabulary.is_person_id, candidates))
        repeating = [name for name in strict if sheet.columns[name].has_repeats()]
        candidates = repeating or strict or candidates
    if len(candidates) != 1:
        found = f"{listed(candidates)} may each" if candidates else "no column seems to"
        raise InputError(f"{sheet.where}: {found} identify a person. Name one with --id.")
    return candidates[0]


def refuse_repeated_ids(records: Records, strata: Array | None) -> None:
    """Refuse rows that are each read as a person, if two in one stratum have the same ID."""
    sheet = records.sheet
    for name, column in sheet.columns.items():
        if name in records.used or not vocabulary.is_person_id(name) or not column.has_repeats():
            continue
        rows = np.flatnonzero(~column.where(is_mark))
        keys = column.codes[rows].astype(np.int64)
        if strata is not None:
            keys += strata[rows].astype(np.int64) * len(column.texts)
        repeated = np.ones(len(rows), dtype=bool)
        repeated[np.unique(keys, return_index=True)[1]] = False
        if repeated.any():
            row = int(rows[repeated.argmax()])
            raise InputError(
                f"{sheet.place(row, name)}: the ID {quoted(column.text(row))} is also on an "
                f"earlier row. To count such rows as one person, use --id {quoted(name)}. To "
                "count every row as a person, use --layout people. If a column names the list of "
                "each row, use --layout long."
            )


def combine_people(
    records: Records, strata: Array | None, options: Options, notes: Notes
) -> tuple[Array | None, Array]:
    """Return the stratum and the pattern of each person, from all the rows with their ID."""
    people = _person_numbers(records, options, notes)
    if strata is not None:
        count = int(people.max()) + 1
        pairs, people = numbered(strata.astype(np.int64) * count + people)
        strata = pairs // count
        if split := np.count_nonzero(np.bincount(pairs % count) > 1):
            notes.add(
                "ids_in_several_strata",
                f"{plural(split, 'ID')} occurred in more than one stratum, and counted as a "
                "different person in each. If they are the same people, overlaps were lost: "
                "give each person one stratum.",
            )
    codes = np.zeros(int(people.max()) + 1, dtype=records.codes.dtype)
    np.bitwise_or.at(codes, people, records.codes)
    if twice := _entries(records.codes, records) - _entries(codes, records):
        notes.add(
            "duplicate_ids",
            f"{plural(twice, 'entry', 'entries')} repeated a person on the same list, and counted "
            "once.",
        )
    return strata, codes


def _entries(codes: Array, records: Records) -> int:
    distinct, rows = counted(codes)
    return int(rows @ flags_of(distinct, len(records.lists)).sum(axis=1))


def _person_numbers(records: Records, options: Options, notes: Notes) -> Array:
    sheet, name = records.sheet, str(records.person)
    column = sheet.columns[name]
    if isinstance(column, BulkColumn) and _needs_no_cleaning(column.values):
        return column.distinct()
    exact = options.id_match == "exact"
    keys = [_key(sheet, name, text, exact) for text in column.texts]
    if len(set(keys)) < len(keys):
        notes.add(
            "ids_matched",
            f"{plural(len(keys) - len(set(keys)), 'ID')} matched another but for case or spaces, "
            "and counted as the same person. To keep them apart, use --id-match exact.",
        )
    if not exact:
        keys = _without_leading_zeros(records, keys, options, notes)
    index = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return np.array([index[key] for key in keys])[column.codes]


def _key(sheet: Sheet, name: str, text: str, exact: bool) -> str:
    key = fold(text).replace(" ", "")
    if not text or (not exact and is_mark(text) and not (len(text) == 1 and text.isalpha())):
        problem = "is not an ID, so the row cannot be matched. Give it an ID, or delete the row"
    elif _SCIENTIFIC.fullmatch(key) and not exact:
        problem = (
            "is an ID that lost its last digits by being stored as a number. "
            "Export the IDs again, as text"
        )
    else:
        number = _NUMBER.fullmatch(key)
        return text if exact else number[1] if number else key
    place = sheet.place(sheet.columns[name].first(text), name)
    raise InputError(f"{place}: {quoted(text) if text else 'the blank'} {problem}.")


def _without_leading_zeros(
    records: Records, keys: list[str], options: Options, notes: Notes
) -> list[str]:
    """Match 007 with 7, unless one list holds both, which suggests two people."""
    short = [key.lstrip("0") or "0" if key.isdecimal() else key for key in keys]
    if len(set(short)) == len(set(keys)):
        return keys
    sheet, name = records.sheet, str(records.person)
    column = sheet.columns[name]
    held = np.zeros(len(keys), dtype=np.int64)
    np.bitwise_or.at(held, column.codes, records.codes)
    first: dict[str, int] = {}
    example = ""
    for place, key in enumerate(short):
        other = first.setdefault(key, place)
        if keys[other] == keys[place]:
            continue
        example = f"{quoted(column.texts[place])} and {quoted(column.texts[other])}"
        if held[place] & held[other] and options.id_match is None:
            raise InputError(
                f"{sheet.place(column.first(column.texts[place]), name)}: one list holds the IDs "
                f"{example}, which differ only in leading zeros. Use --id-match loose if they "
                "are one person, or --id-match exact if they are two."
            )
    notes.add(
        "leading_zeros" if options.id_match is None else "ids_matched",
        f"IDs that differ only in leading zeros, such as {example}, counted as the same person. "
        "To keep them apart, use --id-match exact.",
    )
    return short


def _needs_no_cleaning(values: Array) -> bool:
    """Whether IDs held in bulk match just when they are equal, which spares cleaning each one."""
    if values.dtype.kind != "S":
        return values.dtype.kind in "iu"
    letters = values.view(np.uint8).reshape(len(values), -1)
    used = np.zeros(256, dtype=bool)
    for start in range(0, len(letters), _BLOCK_ROWS):
        block = letters[start : start + _BLOCK_ROWS]
        used[block] = True
        if not (block - ord("0") < 10).any(axis=1).all():
            return False
    alphabet = bytes(np.flatnonzero(used)[int(used[0]) :].tolist())
    one_case = re.fullmatch(rb"[-_/0-9]*[A-Z_]*|[-_/0-9]*[a-z]*", alphabet)
    last = int(np.count_nonzero(letters[0]))
    same_length = letters[:, last - 1].all() and not letters[:, last : last + 1].any()
    return bool(one_case and (same_length or not (letters[:, 0] == ord("0")).any()))
