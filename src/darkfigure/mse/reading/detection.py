"""Tell how a sheet gives its patterns, from what its columns hold. A name only breaks a tie."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_total, listed, quoted, truth
from darkfigure.files.column import Column
from darkfigure.files.questions import ask, choice
from darkfigure.files.sheet import Sheet, column_names
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_columns import named_count
from darkfigure.mse.reading.flags import entries, flag_columns, lists_choice
from darkfigure.mse.reading.labels import MAX_LABELS, are_histories, history_digits, joins_lists
from darkfigure.mse.reading.linkage import find_sources
from darkfigure.mse.reading.list_columns import Cover, find_cover
from darkfigure.mse.reading.options import Options, expanded
from darkfigure.mse.reading.roles import (
    free_columns,
    has_many_values,
    holds_dates,
    holds_numbers,
    is_flags,
)
from darkfigure.mse.table import MAX_LISTS

__all__ = [
    "Family",
    "detect_family",
    "find_label",
    "has_history_header",
    "pattern_columns",
    "with_lists_in_columns",
]

_FAMILIES = {
    "counts": "flags",
    "hub": "flags",
    "groups": "labels",
    "histories": "labels",
    "transposed": "transposed",
    "ids": "ids",
}


class Family(NamedTuple):
    """How a sheet gives its patterns, and in which columns if that is known already.

    The name is ``flags``, ``labels``, ``long``, ``transposed``, ``ids``, or ``none``. The columns
    of the last are those that come nearest to being lists.
    """

    name: str
    columns: Sequence[str] = ()


def detect_family(sheet: Sheet, options: Options) -> Family:
    """Weigh the ways in which the sheet could give its patterns."""
    if options.layout in _FAMILIES:
        return Family(_FAMILIES[options.layout])
    free = free_columns(sheet, options)
    if options.layout == "long":
        return _long(sheet, free, options) or Family("labels")
    if set(options.count) <= set(
        pattern_columns(sheet, free) if options.count[1:] else ()
    ) and _is_transposed(sheet, free):
        return Family("transposed")
    count = options.count if options.count[1:] else named_count(sheet, free, options)
    free = [name for name in free if name not in count]
    chosen = [name for name in map(sheet.lookup, options.lists) if name]
    vouched = [name for name, role in options.roles.items() if role == "list"]
    flags = flag_columns(sheet, free, options)
    if len(chosen) > 1 or (chosen and len(options.lists) > 1 and chosen[0] in flags):
        return Family("ids" if not count and _are_id_columns(sheet, chosen, options) else "flags")
    if (
        not count
        and not flags
        and _are_id_columns(sheet, vouched if vouched[1:] else free, options)
    ):
        return Family("ids", vouched if vouched[1:] else ())
    if vouched[1:]:
        return Family("flags", [name for name in free if name in (*flags, *vouched)])
    label = find_label(sheet, [name for name in free if name not in flags] or free, options)
    if label is not None and (label in chosen or _are_plain_labels(sheet, label, flags, free)):
        rest = free if label in chosen else [name for name in free if name != label]
        is_history = are_histories(sheet.columns[label].sample)
        long = None if count or is_history else _long(sheet, rest, options)
        if long and label not in chosen and _names_groups(sheet, label):
            raise _groups_or_sightings(sheet, label, long)
        return long or Family("labels")
    if label is not None and len(sheet) > 30 and not (count or sheet.columns[label].has_repeats()):
        label = None
    cover = find_cover(sheet, free, options)
    long = None if cover.telling or count else _long(sheet, free, options, cover)
    if long is not None:
        return long
    likely = [name for name in cover.names if not vocabulary.is_covariate(name)]
    # Two covariates with a few gaps are a poor reason to pass over a column of labels.
    is_weak = not cover.whole and not all(
        n in flags or entries(sheet.columns[n]).all() for n in cover.names
    )
    is_only_reading = label is None and (not is_weak or options.layout is not None)
    if cover.whole or (len(likely) > 1 and not is_weak) or (cover.names[1:] and is_only_reading):
        return Family("flags", [n for n in free if n in (*cover.names, *vouched)])
    is_open = not count and not vocabulary.is_label(label or "")
    if is_open and (long := _long(sheet, free, options, by_agreement=True)):
        return long
    if label is None and (cover.names[1:] or find_label(sheet, free, options) is None):
        return Family("none", cover.names)
    return Family("labels")


def _groups_or_sightings(sheet: Sheet, label: str, long: Family) -> InputError:
    """Counts can repeat between rows as the IDs of people on several lists do."""
    source = long.columns[0]
    return ask(
        f"{sheet.where}: {quoted(label)} seems to name groups of lists, but each row may also be "
        f"a sighting on the list that {quoted(source)} names.",
        "What names the lists?",
        [
            choice(f"The groups in {quoted(label)}", layout="groups", lists=label),
            lists_choice(f"The values of {quoted(source)}", sheet, [source]),
        ],
    )


def _are_plain_labels(sheet: Sheet, label: str, flags: list[str], free: list[str]) -> bool:
    """Whether a column so clearly gives the patterns that any flags beside it are covariates."""
    column = sheet.columns[label]
    likely = [name for name in flags if not vocabulary.is_covariate(name)]
    if vocabulary.is_history(label) or _holds_histories(sheet, label):
        is_first = not sheet.has_header and label in free[:1] and _has_leading_zeros(sheet, label)
        is_short = len(likely) < max(2, len(history_digits(column.text(0)) or ""))
        return is_first or is_short or not find_cover(sheet, flags, Options()).whole
    is_joined = _names_groups(sheet, label) or (not column.bulky and _are_digit_sets(sheet, label))
    return is_joined and (len(likely) < 2 or not find_cover(sheet, flags, Options()).whole)


def _long(
    sheet: Sheet,
    free: list[str],
    options: Options,
    cover: Cover | None = None,
    *,
    by_agreement: bool = False,
) -> Family | None:
    """The column that names the list of each sighting, if the links between rows show one."""
    if options.layout in ("people", "inclusive"):
        return None
    wanted = set(map(fold, options.lists))
    found = find_sources(sheet, free, options, by_agreement=by_agreement)
    sources = [
        name
        for name in found
        if wanted <= {fold(name)} or wanted <= set(map(fold, sheet.columns[name].texts))
    ]
    if not sources:
        return None
    sources = list(filter(vocabulary.is_label, sources)) or [
        name for name in sources if not vocabulary.is_covariate(name)
    ]
    named = [name for name in free if vocabulary.is_label(name) and name not in sources]
    if not sources and (named or cover is None or cover.names[1:]):
        return None
    sources = sources or found
    wide = (
        [lists_choice("A column for each list", sheet, cover.names)]
        if cover and cover.whole
        else []
    )
    if len(sources) == 1 and not wide:
        return Family("long", sources)
    raise ask(
        f"{sheet.where}: each row may be a sighting, on the list that {listed(sources)} names.",
        "What names the lists?",
        [*wide, *(lists_choice(f"The values of {quoted(n)}", sheet, [n]) for n in sources)],
    )


def with_lists_in_columns(sheet: Sheet, options: Options) -> Sheet | None:
    """Return the sheet turned on its side, if its rows are the lists."""
    if options.layout != "rows" and not _has_lists_in_rows(sheet, options):
        return None
    if len(sheet) > 3 * MAX_LISTS:
        raise InputError(
            f"{sheet.where} has {len(sheet):,} rows, too many to be lists. Leave out --layout rows."
        )
    names = list(sheet.columns)
    rows = [sheet.cells(row) for row in range(len(sheet))]
    for total in ([row.get(name, "") for name in names] for row in sheet.totals):
        held = [str(sum(bool(truth(row[k])) for row in rows)) for k in range(1, len(names))]
        rows += [] if total[1:] == held else [total]
    if sheet.has_header:
        rows.insert(0, ["" if name in sheet.unnamed else name for name in names])
    is_labelled = not is_flags(sheet.columns[names[0]])
    header, unnamed = column_names([row[0] if is_labelled else "" for row in rows])
    columns = {name: Column.of(row[is_labelled:]) for name, row in zip(header, rows, strict=True)}
    return replace(
        sheet,
        where=f"{sheet.where}, turned so that its columns are rows",
        columns=columns,
        row_numbers=np.arange(1 + is_labelled, len(names) + 1),
        has_header=is_labelled,
        unnamed=unnamed,
        totals=(),
    )


def _has_lists_in_rows(sheet: Sheet, options: Options) -> bool:
    """Whether rows are flags where the columns are not, or are too many to be the lists."""
    names = list(sheet.columns)
    if options.layout or options.count or not 1 < len(sheet) < min(len(names), MAX_LISTS + 5):
        return False
    first = sheet.columns[names[0]]
    names_columns = any(map(sheet.lookup, expanded(options.lists, names)))
    if names_columns or (first.has_repeats() and not is_flags(first)):
        return False
    rows = [Column.of(sheet.cells(row)[1:]) for row in range(len(sheet))]
    flags = [name for name in names if is_flags(sheet.columns[name])]
    if sum(map(is_flags, rows)) < 2 or _is_transposed(sheet, names):
        return False
    if len(flags) > MAX_LISTS:
        return True
    if not all(map(is_flags, rows)):
        return 2 * len(flags) < len(names) - 1 > 2 and not holds_numbers(first)
    is_named = not holds_numbers(first) and not vocabulary.is_person_id(names[0])
    if len(flags) > (len(sheet) if is_named else 2 * len(sheet) + 1):
        raise ask(
            f"{sheet.where} has {len(sheet)} rows and {len(flags)} columns of flags, which would "
            "be more lists than people.",
            "Which are the lists?",
            [choice("The rows", layout="rows"), lists_choice("The columns", sheet, flags)],
        )
    return False


def has_history_header(sheet: Sheet) -> bool:
    """Whether the first row of a sheet with no header is one of capture histories."""
    if sheet.has_header or len(sheet) < 2:
        return False
    cells = [cell for cell in sheet.cells(0) if cell and not is_total(cell)]
    histories = [each for each in map(history_digits, cells) if each]
    distinct = len(set(histories)) == len(histories) >= max(3, len(cells) - 3)
    return distinct and sum(len(each) > 1 for each in histories) >= 2


def find_label(sheet: Sheet, names: Sequence[str], options: Options) -> str | None:
    """Return the one of these columns that holds histories or the names of lists."""
    if len(options.lists) == 1:
        name = sheet.find(options.lists[0], "--lists")
        return None if is_flags(sheet.columns[name]) and not vocabulary.is_label(name) else name
    names = [name for name in names if sheet.columns[name].filled.any()]
    named = [name for name in names if vocabulary.is_history(name)]
    few = [
        name
        for name in names
        if not sheet.columns[name].bulky and len(sheet.columns[name].texts) <= MAX_LABELS
    ]
    unknown = [
        name
        for name in few
        if not vocabulary.is_covariate(name) and not vocabulary.is_identifier(name)
    ]
    labelled = [name for name in few if vocabulary.is_label(name)]
    texts = [name for name in unknown if not holds_numbers(sheet.columns[name])]
    tests = (
        lambda: [name for name in named if are_histories(sheet.columns[name].sample)],
        lambda: [name for name in labelled + unknown if _holds_histories(sheet, name)][:1],
        lambda: labelled,
        lambda: [name for name in labelled or few if _names_groups(sheet, name)],
        lambda: texts,
        lambda: [name for name in texts if 2 * len(sheet.columns[name].texts) <= len(sheet)],
        lambda: [name for name in unknown[:1] if len(names) <= 2 and _are_digit_sets(sheet, name)],
        lambda: [name for name in few if fold(name) == "name" and "value" in sheet.columns],
        lambda: unknown if options.layout else [],
    )
    return next((found[0] for test in tests if len(found := test()) == 1), None)


def pattern_columns(sheet: Sheet, names: Sequence[str]) -> list[str]:
    """Return the columns of a transposed table that are named for a pattern."""
    names = [name for name in names if name not in sheet.unnamed and not is_total(name)]
    histories = [name for name in names if history_digits(name)]
    if are_histories(histories) and len(histories) >= len(names) - 4:
        return histories
    return [
        name
        for name in names
        if not (vocabulary.is_covariate(name) or vocabulary.is_identifier(name))
        and not vocabulary.is_label(name)
        and (holds_numbers(sheet.columns[name]) or len(sheet.columns[name].texts[0]) < 2)
    ]


def _is_transposed(sheet: Sheet, free: list[str]) -> bool:
    if not sheet.has_header or any(sheet.columns[name].bulky for name in free):
        return False
    names = pattern_columns(sheet, free)
    flags = [name for name in names if is_flags(sheet.columns[name])]
    if len(names) < 2 or (len(flags) >= len(names) - 2 and len(flags) >= 2 and len(sheet) > 2):
        return False
    if are_histories(names):
        return True
    return not any(map(vocabulary.is_count, names)) and joins_lists(names)


def _holds_histories(sheet: Sheet, name: str) -> bool:
    column = sheet.columns[name]
    return are_histories(column.texts[:300]) and not is_flags(column)


def _has_leading_zeros(sheet: Sheet, name: str) -> bool:
    return _holds_histories(sheet, name) and any(
        text[:1] == "0" for text in sheet.columns[name].texts
    )


def _names_groups(sheet: Sheet, name: str) -> bool:
    column = sheet.columns[name]
    return not holds_numbers(column) and joins_lists(column.texts)


def _are_digit_sets(sheet: Sheet, name: str) -> bool:
    """Whether the labels number their lists, as ``134`` does."""
    texts = sheet.columns[name].texts
    ordered = all(text.isdecimal() and list(text) == sorted(set(text)) for text in texts)
    return ordered and (2 * len(texts) > len(sheet) or len(texts) > 5) and joins_lists(texts)


def _are_id_columns(sheet: Sheet, names: list[str], options: Options) -> bool:
    """Whether each column holds the IDs on one list, so that its rows mean nothing.

    Such columns are filled from the top, and share values. In a join of the lists, where a row is
    a person, the gaps are scattered.
    """
    names = [name for name in names if sheet.columns[name].filled.any()]
    columns = [sheet.columns[name] for name in names]
    if not sheet.has_header or len(columns) < 2 or options.layout == "people":
        return False
    if any(map(is_flags, columns)) or not all(map(has_many_values, columns)):
        return False
    if any(
        len(set(each.sample)) < min(len(each.sample), max(3, 2 * len(each.sample) / 3))
        for each in columns
    ):
        return False
    if any(are_histories(column.sample) for column in columns):
        return False
    masks = [entries(column) for column in columns]
    is_ragged = len({int(mask.sum()) for mask in masks}) > 1
    is_named = any(vocabulary.is_label(name) or vocabulary.is_covariate(name) for name in names)
    if any(map(holds_dates, columns)) or (is_named and not is_ragged):
        return False
    gaps = sum(np.count_nonzero(~mask[: len(mask) - mask[::-1].argmax()]) for mask in masks)
    if gaps > 0.05 * len(sheet) * len(names) and np.sum(masks, axis=0).max() > 1:
        return False
    values = [set(map(fold, column.texts)) - {""} for column in columns]
    is_digit_groups = len(names) == 2 and _are_digit_sets(sheet, names[0])
    return len(set().union(*values)) < sum(map(len, values)) and not is_digit_groups
