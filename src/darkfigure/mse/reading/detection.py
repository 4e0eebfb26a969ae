"""Tell the layout of a sheet from its column names and what the columns hold."""

from collections.abc import Sequence

from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_total, listed
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_columns import holds_numbers, named_count
from darkfigure.mse.reading.flags import flag_columns, is_flags
from darkfigure.mse.reading.groups import MAX_LABELS, split_labels
from darkfigure.mse.reading.histories import are_histories, history_digits
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.people import has_many_values
from darkfigure.mse.reading.records import check_list_count

__all__ = [
    "detect_family",
    "find_label",
    "free_columns",
    "has_history_header",
    "joins_lists",
    "pattern_columns",
]

_FAMILIES = {
    "counts": "flags",
    "hub": "flags",
    "people": "flags",
    "groups": "labels",
    "histories": "labels",
    "long": "labels",
    "transposed": "transposed",
    "ids": "ids",
}


def free_columns(sheet: Sheet, options: Options, *taken: str) -> list[str]:
    """Return the columns that have no role yet."""
    given = {sheet.lookup(name) for name in (*options.covariates, *options.id)}
    skipped = {*given, *taken, *sheet.gathered[1:]}
    return [name for name in sheet.columns if name not in skipped]


def has_history_header(sheet: Sheet) -> bool:
    """Whether the first row of a sheet with no header is one of capture histories."""
    if sheet.has_header or len(sheet) < 2:
        return False
    cells = [cell for cell in sheet.cells(0) if cell and not is_total(cell)]
    histories = [each for each in map(history_digits, cells) if each]
    distinct = len(set(histories)) == len(histories) >= max(3, len(cells) - 3)
    return distinct and sum(len(each) > 1 for each in histories) >= 2


def detect_family(sheet: Sheet, options: Options) -> str:
    """Return how the sheet gives its patterns: ``flags``, ``labels``, ``transposed`` or ``ids``."""
    if options.layout in _FAMILIES and options.layout != "people":
        return _FAMILIES[options.layout]
    free = free_columns(sheet, options)
    if not options.count and _is_transposed(sheet, free):
        return "transposed"
    count = named_count(sheet, free, options)
    free = [name for name in free if name not in count]
    flags = flag_columns(sheet, free, options)
    chosen = [name for name in map(sheet.lookup, options.lists) if name]
    if len(chosen) > 1 or (chosen and len(options.lists) > 1 and chosen[0] in flags):
        return "ids" if not count and _are_id_columns(sheet, chosen) else "flags"
    label = find_label(sheet, [name for name in free if name not in flags] or free, options)
    likely = [name for name in flags if not vocabulary.is_covariate(name)]
    if label is not None and vocabulary.is_history(label):
        digits = history_digits(sheet.columns[label].text(0)) or ""
        return "flags" if len(likely) >= max(2, len(digits)) else "labels"
    if (
        not sheet.has_header
        and label is not None
        and label in free[:1]
        and _has_leading_zeros(sheet, label)
    ):
        return "labels"
    if len(likely) > 1 or (len(flags) > 1 and label is None):
        return "labels" if chosen and label in chosen and label not in flags else "flags"
    if not count and not flags and _are_id_columns(sheet, free):
        return "ids"
    if label is None and find_label(sheet, free, options) is None:
        if flags:
            check_list_count(flags, sheet.where)
        raise InputError(
            f"{sheet.where}: no lists were found among {listed(sheet.columns)}. Give a column of "
            "0 and 1 for each list, or name the columns with --lists (and say what other "
            "flags mean with --mark), or name the layout with --layout."
        )
    return "labels"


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


def joins_lists(labels: Sequence[str]) -> bool:
    """Whether some label is made of other labels, as ``A&B`` is."""
    labels = list(dict.fromkeys(labels))[:300]
    members = split_labels(labels, (), cautious=False)
    alone = {fold(names[0]) for names in members if len(names) == 1}
    return any(len(names) > 1 and alone.issuperset(map(fold, names)) for names in members)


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
    return ordered and 2 * len(texts) > len(sheet) and joins_lists(texts)


def _are_id_columns(sheet: Sheet, names: list[str]) -> bool:
    """Whether each column holds the IDs on one list: many values, some of them shared."""
    names = [name for name in names if sheet.columns[name].filled.any()]
    columns = [sheet.columns[name] for name in names]
    if not sheet.has_header or len(columns) < 2:
        return False
    if any(map(is_flags, columns)) or not all(map(has_many_values, columns)):
        return False
    if any(vocabulary.is_label(name) or vocabulary.is_covariate(name) for name in names):
        return False
    if any(3 * len(set(each.sample)) < 2 * len(each.sample) for each in columns):
        return False
    values = [set(map(fold, column.texts)) - {""} for column in columns]
    is_digit_groups = len(names) == 2 and _are_digit_sets(sheet, names[0])
    return len(set().union(*values)) < sum(map(len, values)) and not is_digit_groups
