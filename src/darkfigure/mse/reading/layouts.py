"""Read a sheet in any layout into records."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import is_total, listed, quoted
from darkfigure.files.questions import ask, choice
from darkfigure.files.sheet import Sheet, gathered
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_columns import named_count, row_keys, settle_count
from darkfigure.mse.reading.detection import detect_family, find_label, pattern_columns
from darkfigure.mse.reading.flags import (
    as_plain_flags,
    entries,
    flag_columns,
    lists_choice,
    pattern_codes,
)
from darkfigure.mse.reading.labels import (
    are_histories,
    joins_lists,
    names_every_list,
    read_groups,
    read_histories,
    says_only,
    unnamed_lists,
)
from darkfigure.mse.reading.linkage import find_person
from darkfigure.mse.reading.list_columns import find_cover, note_covariates, without_other_notations
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import Records, check_list_count
from darkfigure.mse.reading.roles import (
    free_columns,
    has_many_values,
    holds_numbers,
    is_flags,
    is_wordy,
)
from darkfigure.mse.reading.summaries import (
    read_cross_table,
    read_rounds,
    read_three_counts,
)
from darkfigure.mse.reading.times_seen import read_times_seen

__all__ = ["read_id_lists", "read_records"]


def read_records(sheet: Sheet, options: Options, notes: Notes) -> Records:
    """Give each row of the sheet its pattern, and find what counts the people."""
    if options.layout == "times-seen" and (register := read_times_seen(sheet, options)):
        return register
    if options.layout in ("sizes", "exclusive") and (three := read_three_counts(sheet, options)):
        return three
    is_open = options.layout in (None, "counts") and not (options.lists[1:] or options.by)
    if is_open and len(options.count) != 1 and (crossed := read_cross_table(sheet)):
        return crossed
    may_be_rounds = options.layout in (None, "rounds") and not options.lists[1:]
    if may_be_rounds and (rounds := read_rounds(sheet, options, notes)):
        return rounds
    family = detect_family(sheet, options)
    is_bare = family.name in ("none", "ids") or (
        family.name == "labels" and _are_bare(sheet, options)
    )
    if is_bare and options.layout is None and not options.lists[1:]:
        if register := read_times_seen(sheet, options):
            return register
        if three := read_three_counts(sheet, options):
            return three
    if family.name == "none":
        raise _no_lists(sheet, family.columns, options)
    if family.name in ("flags", "labels") and len(options.count) > 1:
        sheet = gathered(sheet, [sheet.find(name, "--count") for name in options.count])
        notes.add("counts_added", f"The counts are in several columns: {listed(options.count)}.")
        options = replace(options, count=sheet.gathered[:1])
    readers = {"flags": _flags, "long": _labels, "labels": _labels, "transposed": _transposed}
    return readers.get(family.name, _id_columns)(sheet, family.columns, options, notes)


def _are_bare(sheet: Sheet, options: Options) -> bool:
    """Whether the sheet's labels are neither histories nor made of each other's words."""
    label = find_label(sheet, free_columns(sheet, options), options)
    if label is None:
        return True
    column = sheet.columns[label]
    is_joined = not holds_numbers(column) and joins_lists(column.sample)
    return not (is_joined or are_histories(column.sample))


def _no_lists(sheet: Sheet, nearest: Sequence[str], options: Options) -> InputError:
    free = free_columns(sheet, options)
    ids = [n for n in free if has_many_values(sheet.columns[n]) and sheet.columns[n].has_repeats()]
    names = [n for n in free if n not in (*ids, *nearest) and is_wordy(sheet.columns[n])]
    names = [name for name in names if not has_many_values(sheet.columns[name])]
    if ids and names and not nearest[1:] and options.layout is None:
        return ask(
            f"{sheet.where}: no lists were found, but each row may be a sighting.",
            "Does a column name the list of each row?",
            [lists_choice(quoted(name), sheet, [name], layout="long") for name in names[:4]],
        )
    if nearest:
        check_list_count(list(nearest), sheet.where)
        return ask(
            f"{sheet.where}: no column holds yes and no, but {listed(nearest)} have gaps.",
            "Does an entry there mean on that list?",
            [lists_choice("Yes", sheet, nearest)],
        )
    return InputError(
        f"{sheet.where}: no lists were found among {listed(sheet.columns)}. Give a column of "
        "0 and 1 for each list, or name the columns with --lists (and say what other "
        "flags mean with --mark), or name the layout with --layout."
    )


def read_id_lists(
    sheet: Sheet,
    label: str,
    person: tuple[str, ...],
    description: str,
    options: Options,
    notes: Notes,
) -> Records:
    """Read IDs that were laid end to end, with the name of their list in the column `label`."""
    lists, codes = read_groups(sheet, label, options, notes, one_each=True, typed=False)
    rows = np.array(codes, dtype=np.int64)[sheet.columns[label].codes]
    return Records(sheet, "ids", description, lists, rows, (label,), person=person)


def _flags(sheet: Sheet, found: Sequence[str], options: Options, notes: Notes) -> Records:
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
        is_all_flags = flag_columns(sheet, free, options) == free
        count = tuple(free[-1:]) if options.layout == "hub" or is_all_flags else ()
    if set(count) & set(columns):
        raise InputError("A column is named by both --lists and --count. Give it one role.")
    vouched = [name for name, role in options.roles.items() if role == "list"]
    if not by_name:
        rest = [name for name in free if name not in count]
        found = found or [*find_cover(sheet, rest, options).names, *vouched]
        columns = [name for name in rest if name in found]
        note_covariates([n for n in flag_columns(sheet, rest, options) if n not in found], notes)
        if not vouched:
            columns = without_other_notations(sheet, columns, options, notes)
    check_list_count(columns, sheet.where)
    sheet = as_plain_flags(sheet, columns, options, notes)
    codes = pattern_codes(sheet, columns, options, notes)
    lists = tuple(columns)
    if not sheet.has_header:
        lists = unnamed_lists(len(columns), Options() if by_name else options, sheet.where)
    others = [name for name in sheet.columns if name not in (*columns, *count)]
    person = options.id
    if not person or count:
        count = settle_count(sheet, count, codes, len(lists), others, options, notes)
    layout = "hub" if options.layout == "hub" else "counts" if count else "people"
    description = f"a column of flags for each of {listed(columns, 30)}, and {_counted(count)}"
    detected = not options.lists and not set(columns) <= set(vouched)
    return Records(
        sheet, layout, description, lists, codes, tuple(columns), count, person, detected
    )


def _labels(sheet: Sheet, sources: Sequence[str], options: Options, notes: Notes) -> Records:
    free = free_columns(sheet, options)
    count = () if sources else named_count(sheet, free, options)
    free = [name for name in free if name not in count]
    label = sources[0] if sources else find_label(sheet, free, options)
    if label is None and options.layout and len(free) == 2 and not sheet.has_header:
        label = free[options.layout == "long"]
    if label is None:
        raise _which_label(sheet, free)
    others = [name for name in sheet.columns if name not in (label, *count)]
    candidates = [name for name in free if name != label]
    layout = "long" if sources else _label_layout(sheet, label, count, candidates, options)
    person = find_person(sheet, label, candidates, options) if layout == "long" else ()
    if person:
        sheet = _with_list_zero(sheet, label, person[0])
    lists, codes = _patterns(sheet, label, layout, options, notes)
    if person:
        description = f"a row for each sighting, of {listed(person)} on the list in {quoted(label)}"
        is_told = options.layout or options.lists or options.id or vocabulary.is_label(label)
        if not is_told and not sheet.columns[person[0]].has_repeats():
            raise ask(
                f"{sheet.where}: no lists were found. No column holds 0 and 1, and no two rows "
                f"share a value of {quoted(person[0])}, as the sightings of one person would.",
                f"Are the values of {quoted(label)} lists all the same, with no overlap?",
                [choice("Yes", layout="long")],
            )
        used = [label]
        for name in _presence_columns(sheet, candidates, person[0], len(lists), options):
            codes = codes * pattern_codes(sheet, [name], options, notes)
            used.append(name)
            description += f", where {quoted(name)} says yes"
        return Records(sheet, layout, description, lists, codes, tuple(used), person=person)
    if not sheet.has_header and not count and layout == "histories" and options.layout != "people":
        count = _frequency_flags(sheet, candidates)
    if sheet.is_for_mark and layout == "histories":
        sheet = _with_losses_counted(
            sheet, [name for name in (*others, *count) if name not in options.by], notes
        )
    count = settle_count(sheet, count, codes, len(lists), others, options, notes)
    kind = "capture histories" if layout == "histories" else "the names of lists"
    description = f"{kind} in {quoted(label)}, and {_counted(count)}"
    return Records(sheet, layout, description, lists, codes, (label,), count, options.id)


def _with_list_zero(sheet: Sheet, label: str, person: str) -> Sheet:
    """A 0 among numbered lists means none, unless the people who have it are on other lists too."""
    column = sheet.columns[label]
    if "0" not in column.texts or not all(map(str.isdecimal, column.texts)):
        return sheet
    ids, is_zero = sheet.columns[person].distinct(), column.holding({"0"})
    if not np.isin(ids[is_zero], ids[~is_zero]).any():
        return sheet
    named = column.respelled({text: f"list{text}" for text in column.texts})
    return replace(sheet, columns=sheet.columns | {label: named})


def _which_label(sheet: Sheet, names: Sequence[str]) -> InputError:
    few = [name for name in names if not has_many_values(sheet.columns[name])]
    problem = (
        f"{sheet.where}: it is not clear which of {listed(names)} names the lists of each row."
    )
    if not few:
        return InputError(f"{problem} Name that column with --lists COLUMN.")
    return ask(problem, "Which does?", [lists_choice(quoted(n), sheet, [n]) for n in few[:6]])


def _with_losses_counted(sheet: Sheet, names: Sequence[str], notes: Notes) -> Sheet:
    """In a file for MARK, a negative frequency counts animals that were not released again."""
    columns = dict(sheet.columns)
    for name in names:
        column = columns[name]
        losses = {t: t[1:] for t in column.texts if t[:1] == "-" and t[1:].isdecimal()}
        if losses and all(text.lstrip("-").isdecimal() for text in column.texts):
            columns[name] = column.respelled(losses)
            notes.add(
                "loss_on_capture",
                f"{sheet.place(min(map(column.first, losses)), name)}: a negative frequency counts "
                "those lost on capture. They were read as seen, and as missed afterwards, which "
                "makes the total a little too high.",
            )
    return replace(sheet, columns=columns)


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
        numbers = [name.removeprefix("column ") for name in names]
        raise ask(
            f"{sheet.where}: {listed(names)} may be the frequencies of several groups, or "
            "covariates.",
            "Which are frequencies?",
            [
                choice("All of them", count=numbers),
                choice("The first", count=numbers[:1]),
                choice("None: each row is one individual", layout="people"),
            ],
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
    if joins_lists(column.texts) or any(map(names_every_list, column.texts)):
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


def _transposed(sheet: Sheet, _: Sequence[str], options: Options, notes: Notes) -> Records:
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


def _id_columns(sheet: Sheet, found: Sequence[str], options: Options, notes: Notes) -> Records:
    names = [sheet.find(name, "--lists") for name in options.lists or found] or [
        name for name in free_columns(sheet, options) if sheet.columns[name].filled.any()
    ]
    check_list_count(names, sheet.where)
    sheet = gathered(sheet, names)
    person, label = sheet.gathered
    sheet = sheet.without(~entries(sheet.columns[person]))
    options = replace(options, lists=tuple(names))
    return read_id_lists(sheet, label, (person,), "a column of IDs for each list", options, notes)


def _counted(count: tuple[str, ...]) -> str:
    if len(count) == 2:
        return f"the bounds of each count in {listed(count)}"
    return f"the counts in {quoted(count[0])}" if count else "a row for each person"
