"""Read a sheet in any layout into records."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_total, listed, quoted
from darkfigure.files.sheet import Sheet, gathered
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_columns import holds_numbers, named_count, row_keys, settle_count
from darkfigure.mse.reading.detection import (
    detect_family,
    find_label,
    free_columns,
    joins_lists,
    pattern_columns,
)
from darkfigure.mse.reading.flags import flag_columns, is_flags, pattern_codes
from darkfigure.mse.reading.groups import read_groups, says_only
from darkfigure.mse.reading.histories import are_histories, read_histories, unnamed_lists
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.people import find_id, has_many_values
from darkfigure.mse.reading.records import Records, check_list_count

__all__ = ["read_id_lists", "read_records"]


_SIDES = (
    (False, re.compile(r"not (?:in |on )?(.+)|(.+?)[ :=_(-]+no\)?", re.IGNORECASE)),
    (True, re.compile(r"(.+?)[ :=_(-]+yes\)?|(?:in |on )?(.+)", re.IGNORECASE)),
)


def read_records(sheet: Sheet, options: Options, notes: Notes) -> Records:
    """Give each row of the sheet its pattern, and find what counts the people."""
    chosen = options.lists or options.by or options.count or options.layout not in (None, "counts")
    if not chosen and (crossed := read_cross_table(sheet)):
        return crossed
    readers = {"flags": _flags, "labels": _labels, "transposed": _transposed, "ids": _id_columns}
    return readers[detect_family(sheet, options)](sheet, options, notes)


def read_id_lists(
    sheet: Sheet, label: str, person: str, description: str, options: Options, notes: Notes
) -> Records:
    """Read IDs that were laid end to end, with the name of their list in the column `label`."""
    lists, codes = read_groups(sheet, label, options, notes, one_each=True, typed=False)
    rows = np.array(codes, dtype=np.int64)[sheet.columns[label].codes]
    return Records(sheet, "ids", description, lists, rows, (label,), person=(person,))


def _flags(sheet: Sheet, options: Options, notes: Notes) -> Records:
    free = free_columns(sheet, options)
    by_name = len(options.lists) > 1 and (sheet.has_header or all(map(sheet.lookup, options.lists)))
    columns = [sheet.find(name, "--lists") for name in options.lists] if by_name else []
    if len(options.lists) == 1:
        check_list_count(list(options.lists), "--lists")
    if len(set(columns)) < len(columns) or not set(columns) <= set(free):
        raise InputError(
            "A column is named twice by --lists, --id, and --by or --covariates. Give each "
            "column one role."
        )
    count = named_count(sheet, [name for name in free if name not in columns], options)
    if not sheet.has_header and not count and options.layout in ("hub", "counts"):
        found = flag_columns(sheet, free, options)
        count = tuple(free[-1:]) if options.layout == "hub" or found == free else ()
    if set(count) & set(columns):
        raise InputError("A column is named by both --lists and --count. Give it one role.")
    if not by_name:
        columns = flag_columns(sheet, [name for name in free if name not in count], options)
    check_list_count(columns, sheet.where)
    codes = pattern_codes(sheet, columns, options, notes)
    lists = tuple(columns)
    if not sheet.has_header:
        lists = unnamed_lists(len(columns), Options() if by_name else options, sheet.where)
    others = [name for name in sheet.columns if name not in (*columns, *count)]
    person = options.id
    if not person or count:
        count = settle_count(sheet, count, codes, others, options, notes)
    layout = "hub" if options.layout == "hub" else "counts" if count else "people"
    description = f"a column of flags for each of {listed(columns, 30)}, and {_counted(count)}"
    detected = not options.lists
    return Records(
        sheet, layout, description, lists, codes, tuple(columns), count, person, detected
    )


def _labels(sheet: Sheet, options: Options, notes: Notes) -> Records:
    free = free_columns(sheet, options)
    count = named_count(sheet, free, options)
    free = [name for name in free if name not in count]
    label = find_label(sheet, free, options)
    if label is None and options.layout and len(free) == 2 and not sheet.has_header:
        label = free[options.layout == "long"]
    if label is None:
        raise InputError(
            f"{sheet.where}: it is not clear which of {listed(free)} names the lists of each row. "
            "Name that column with --lists COLUMN."
        )
    others = [name for name in sheet.columns if name not in (label, *count)]
    candidates = [name for name in free if name != label]
    layout = _label_layout(sheet, label, count, candidates, options)
    lists, codes = _patterns(sheet, label, layout, options, notes)
    if layout == "long":
        person = find_id(sheet, candidates, options)
        description = f"a row for each sighting, of {quoted(person)} on the list in {quoted(label)}"
        used = [label]
        for name in _presence_columns(sheet, candidates, person, len(lists), options):
            codes = codes * pattern_codes(sheet, [name], options, notes)
            used.append(name)
            description += f", where {quoted(name)} says yes"
        return Records(
            sheet, layout, description, lists, codes, tuple(used), person=options.id or (person,)
        )
    if not sheet.has_header and not count and layout == "histories" and options.layout != "people":
        count = _frequency_flags(sheet, candidates)
    count = settle_count(sheet, count, codes, others, options, notes)
    kind = "capture histories" if layout == "histories" else "the names of lists"
    description = f"{kind} in {quoted(label)}, and {_counted(count)}"
    return Records(sheet, layout, description, lists, codes, (label,), count, options.id)


def _presence_columns(
    sheet: Sheet, names: list[str], person: str, n_lists: int, options: Options
) -> list[str]:
    """Find the column that says whether a row is a sighting, in flags that were made long."""
    flags = flag_columns(sheet, names, options)
    named = list(filter(vocabulary.is_presence, flags))
    if named or not flags:
        return named
    every_pair = len(sheet) == n_lists * len(sheet.columns[person].texts)
    varying = [
        name
        for name in flags
        if row_keys(sheet, sheet.columns[person].codes, [name]).max() >= len(sheet) / n_lists
    ]
    return varying if every_pair else []


def _frequency_flags(sheet: Sheet, names: list[str]) -> tuple[str, ...]:
    """In a file for MARK, a column of 0 and 1 after the histories is their frequency."""
    if not names or not all(is_flags(sheet.columns[name]) for name in names):
        return ()
    if len(names) > 1:
        raise InputError(
            f"{sheet.where}: {listed(names)} may be the frequencies of several groups, or "
            "covariates. Name the frequencies with --count, or use --layout people."
        )
    return (names[0],)


def _label_layout(
    sheet: Sheet, label: str, count: tuple[str, ...], others: list[str], options: Options
) -> str:
    if options.layout in ("groups", "histories", "long"):
        return options.layout
    column = sheet.columns[label]
    if column.bulky or are_histories(column.texts[:300]):
        return "histories"
    if options.layout in ("inclusive", "people") or options.count:
        return "groups"
    ids = list(filter(vocabulary.is_identifier, others))
    if options.id or any(sheet.columns[name].has_repeats() for name in ids):
        return "long"
    if joins_lists(column.texts):
        return "groups"
    many = [name for name in others if has_many_values(sheet.columns[name])]
    if not count and (ids or many) and column.has_repeats():
        return "long"
    says_groups = vocabulary.is_label(label) or sum(map(says_only, column.texts)) > 1
    if says_groups and (count or len(others) == 1):
        return "groups"
    raise InputError(
        f"{sheet.where}: no lists were found. No column holds 0 and 1, and no value of "
        f"{quoted(label)} joins two others, as A&B does. If its values are lists all the same, "
        "use --layout groups or --layout long. If the lists are columns, name them with --lists "
        "and say what their values mean with --mark. Label the rows and columns of a cross-table "
        "as 'A yes', 'A no', 'B yes' and 'B no'."
    )


def _patterns(
    sheet: Sheet, label: str, layout: str, options: Options, notes: Notes
) -> tuple[tuple[str, ...], Array]:
    if layout == "histories":
        certain = options.layout in ("histories", "transposed") or vocabulary.is_history(label)
        lists, codes = read_histories(sheet, label, options, notes, certain=certain)
    else:
        lists, codes = read_groups(sheet, label, options, notes, one_each=layout == "long")
    return lists, np.array(codes, dtype=np.int64)[sheet.columns[label].codes]


def _transposed(sheet: Sheet, options: Options, notes: Notes) -> Records:
    names = pattern_columns(sheet, free_columns(sheet, options))
    if not names:
        raise InputError(
            f"{sheet.where}: no column is named for a pattern, as 011 or A&B is. "
            "Check the header, or choose another --layout."
        )
    _refuse_unnamed_counts(sheet, free_columns(sheet, options, *names))
    sheet = gathered(sheet, names)
    count, label = sheet.gathered
    kind = "histories" if are_histories(names) else "groups"
    # In a header, 1, 10 and 11 above their counts can only be histories.
    told = replace(options, layout="transposed")
    lists, codes = _patterns(sheet, label, kind, told, notes)
    description = "a column of counts for each pattern"
    return Records(sheet, "transposed", description, lists, codes, (label,), (count,))


def _refuse_unnamed_counts(sheet: Sheet, others: list[str]) -> None:
    for name in others:
        known = vocabulary.is_covariate(name) or vocabulary.is_identifier(name) or is_total(name)
        is_row_index = name in sheet.unnamed and sheet.columns[name].text(0) in ("0", "1")
        if not known and not is_row_index and holds_numbers(sheet.columns[name]):
            raise InputError(
                f"{sheet.place(0, name)}: this column holds numbers, but its header is not a "
                "pattern like the others. Correct the header, name it in --by, or delete it."
            )


def _id_columns(sheet: Sheet, options: Options, notes: Notes) -> Records:
    names = [sheet.find(name, "--lists") for name in options.lists] or [
        name for name in free_columns(sheet, options) if sheet.columns[name].filled.any()
    ]
    check_list_count(names, sheet.where)
    sheet = gathered(sheet, names)
    person, label = sheet.gathered
    sheet = sheet.without(~sheet.columns[person].filled)
    options = replace(options, lists=tuple(names))
    return read_id_lists(sheet, label, person, "a column of IDs for each list", options, notes)


def _counted(count: tuple[str, ...]) -> str:
    if len(count) == 2:
        return f"the bounds of each count in {listed(count)}"
    return f"the counts in {quoted(count[0])}" if count else "a row for each person"


def read_cross_table(sheet: Sheet) -> Records | None:
    """Return the records, if rows and columns are labelled as ``A yes`` and ``not in B`` are."""
    names = [name for name in sheet.columns if not is_total(name)]
    if len(sheet) != 2 or len(names) != 3:
        return None
    label, *columns = names
    down, across = _list_of(sheet.columns[label].texts), _list_of(columns)
    if down is None or across is None or fold(down[0]) == fold(across[0]):
        return None
    sheet = gathered(sheet, columns)
    count, key = sheet.gathered
    codes = np.zeros(len(sheet), dtype=np.int64)
    for bit, (name, (_, on_list)) in enumerate([(label, down), (key, across)]):
        codes[sheet.columns[name].where(on_list.__eq__)] += 1 << bit
    lists = (down[0], across[0])
    used = tuple(name for name in sheet.columns if name != count)
    description = f"a cross-table of {listed(lists)}"
    return Records(sheet, "counts", description, lists, codes, used, (count,))


def _list_of(labels: Sequence[str]) -> tuple[str, str] | None:
    """The list that one label affirms and the other denies, and the label that affirms it."""
    sides: dict[bool, tuple[str, str]] = {}
    for label in labels:
        for is_on, pattern in _SIDES:
            if match := pattern.fullmatch(label):
                sides[is_on] = (match[1] or match[2], label)
                break
    if len(sides) < 2 or fold(sides[True][0]) != fold(sides[False][0]):
        return None
    return None if vocabulary.is_covariate(sides[True][0]) else sides[True]
