"""Bring a source, which may be several sheets or files, to one set of records."""

import re
from dataclasses import replace
from typing import Any

from darkfigure.errors import InputError
from darkfigure.files.cells import fold, listed, quoted
from darkfigure.files.column import Column
from darkfigure.files.loading import read_sheets
from darkfigure.files.questions import ask, choice, hint_of
from darkfigure.files.sheet import Sheet, gathered, stacked, unused_name
from darkfigure.inference.result import Notice
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_cells import span
from darkfigure.mse.reading.count_columns import holds_counts
from darkfigure.mse.reading.coverage import without_unreached
from darkfigure.mse.reading.detection import (
    detect_family,
    has_history_header,
    with_lists_in_columns,
)
from darkfigure.mse.reading.layouts import read_id_lists, read_records
from darkfigure.mse.reading.linkage import find_id, find_person
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import BY_OPTION, Options, expanded
from darkfigure.mse.reading.records import Records
from darkfigure.mse.reading.roles import free_columns, is_flags

__all__ = ["load_sheets", "read_source"]

_PART_NAMES = ("sheet", "file")


def load_sheets(source: Any, options: Options) -> list[Sheet]:
    """Return every sheet of a source. A stream can be read only once, so readings share these."""
    several = isinstance(source, list | tuple) and len(source) > 1
    by_part = any(fold(name) in _PART_NAMES for name in options.by)
    return read_sheets(
        source,
        sheet=options.sheet,
        encoding=options.encoding,
        separator=options.separator,
        spaces=options.layout != "ids" and (by_part or not several),
        missing_codes=True,
    )


def read_source(sheets: list[Sheet], options: Options, notes: Notes) -> tuple[Records, Options]:
    """Return the records, and the options completed by what the source itself states."""
    by_part = [name for name in options.by if fold(name) in _PART_NAMES]
    # A choice that is tried may name one of the sheets that were loaded.
    sheets = [sheet for sheet in sheets if (sheet.title,) == options.sheet] or sheets
    sheets = [
        sheet.with_first_row_as_header() if _lacks_its_header(sheet, options) else sheet
        for sheet in sheets
    ]
    by_part = [name for name in by_part if not any(sheet.lookup(name) for sheet in sheets)]
    tables, id_lists = _sorted_out(sheets, options, by_part, notes)
    for sheet in tables or id_lists:
        notes.extend(Notice(*note) for note in sheet.notes if note not in notes)
    if not tables:
        return _from_id_lists(id_lists, options, notes), options

    stated = {_with_hub_bounds(sheet, options).censored for sheet in tables if len(sheet)}
    if len(stated) > 1:
        raise InputError("The sheets state different censoring bounds. Read them one at a time.")
    sheet = next(filter(len, tables))
    options = _with_hub_bounds(sheet, options)
    is_turned = False
    if not by_part and (turned := with_lists_in_columns(sheet, options)) is not None:
        if not len(turned):
            raise InputError(
                f"{sheet.where} has no column of people beside the lists' names. With lists in "
                "rows, each further column is one person. Otherwise leave out --layout rows."
            )
        sheet, options, is_turned = turned, replace(options, layout=None), True
    if by_part:
        sheet = _one_stratum_each(_with_one_count(tables), by_part[0], notes)
    options = _with_columns_found(sheet, options)
    if len(options.count) > 1 and "column" in map(fold, options.by) and not sheet.lookup("column"):
        sheet = gathered(sheet, [sheet.find(name, "--count") for name in options.count])
        notes.add("counts_added", f"The counts are in several columns: {listed(options.count)}.")
        options = replace(options, count=sheet.gathered[:1])
    options = replace(options, by=tuple(sheet.find(name, BY_OPTION) for name in options.by))
    sheet = sheet.with_blanks_for_missing(options.covariates)
    empty = tuple(table.title for table in tables if not len(table))
    sheet, unreached = without_unreached(sheet, options)
    records = replace(read_records(sheet, options, notes), unreached=unreached)
    options = replace(options, layout="rows") if is_turned else options
    return replace(records, empty_strata=empty if options.by == tuple(by_part) else ()), options


def _with_columns_found(sheet: Sheet, options: Options) -> Options:
    """Return the options with ``in_*`` and its like expanded, and names as the sheet has them."""
    names = list(sheet.columns)
    return replace(
        options,
        lists=expanded(options.lists, names),
        count=expanded(options.count, names),
        id=tuple(sheet.find(name, "--id") for name in expanded(options.id, names)),
        roles={sheet.find(name, "--role"): role for name, role in options.roles.items()},
        imputations=options.imputations and sheet.find(options.imputations, "--imputations"),
    )


def _with_one_count(sheets: list[Sheet]) -> list[Sheet]:
    """Give one name to the counts, if each sheet has one column of them that some other lacks."""
    filled = [sheet for sheet in sheets if len(sheet)]
    own = [[n for n in sheet.columns if not all(s.lookup(n) for s in filled)] for sheet in filled]
    counts = [
        [n for n in names if holds_counts(sheet.columns[n]) and not is_flags(sheet.columns[n])]
        for sheet, names in zip(filled, own, strict=True)
    ]
    if any(len(names) != 1 for names in counts):
        return sheets
    common = unused_name(
        " or ".join(dict.fromkeys(names[0] for names in counts[:3])), list(filled[0].columns)
    )
    return [
        replace(sheet, columns={common if n in names else n: c for n, c in sheet.columns.items()})
        for sheet, names in zip(filled, counts, strict=True)
    ]


def _lacks_its_header(sheet: Sheet, options: Options) -> bool:
    told = options.layout == "transposed" and not sheet.has_header and len(sheet) > 1
    return told or (options.layout in (None, "inclusive") and has_history_header(sheet))


def _is_table(sheet: Sheet, options: Options) -> bool:
    """Whether the sheet, read alone, would give patterns of several lists."""
    if options.layout == "ids" or not len(sheet):
        return False
    try:
        probe = Options(marks=options.marks, count=options.count[:1])
        family = detect_family(sheet, probe).name
        if family in ("labels", "none"):
            read_records(sheet, replace(options, by=(), count=probe.count, id=()), Notes())
    except InputError:
        return any(map(vocabulary.is_count, sheet.columns))
    return family != "ids"


def _is_prose(sheet: Sheet) -> bool:
    cells = [cell for column in sheet.columns.values() for cell in column.sample]
    wordy = sum(len(cell.split()) > 5 for cell in cells)
    return 3 * wordy > len(cells) or (
        vocabulary.is_notes_sheet(sheet.title) and not _has_ids(sheet)
    )


def _has_ids(sheet: Sheet) -> bool:
    """Whether some column is of distinct codes, as in a list of IDs but not in a page of notes."""
    for name, column in sheet.columns.items():
        codes = {cell for cell in column.sample if " " not in cell and re.search(r"\d", cell)}
        least = 1 if vocabulary.is_person_id(name) or len(sheet.columns) == 1 else 20
        if len(codes) >= max(least, 0.7 * len(column.sample)):
            return True
    return False


def _sorted_out(
    sheets: list[Sheet], options: Options, by_part: list[str], notes: Notes
) -> tuple[list[Sheet], list[Sheet]]:
    """Return the sheets that are tables or, if there is none, those that are lists of IDs."""
    if len(sheets) == 1:
        return sheets, []
    verdicts = [_is_table(sheet, options) for sheet in sheets]
    data = [
        sheet
        for sheet, is_table in zip(sheets, verdicts, strict=True)
        if is_table or (sheet.columns and not _is_prose(sheet))
    ]
    tables = [sheet for sheet, is_table in zip(sheets, verdicts, strict=True) if is_table]
    filled = [sheet for sheet in data if len(sheet)]
    if not filled:
        raise InputError(f"{sheets[0].where} holds no table. Choose a sheet with --sheet.")
    others = [sheet for sheet in filled if sheet not in tables]
    if by_part:
        tables = _distinct_titles(data)
    elif len(filled) == 1:
        tables = filled
    elif len(tables) > 1 or (tables and any(map(_is_list_beside_table, others))):
        in_one_file = len({sheet.where.partition(", sheet ")[0] for sheet in filled}) == 1
        part = "sheet" if in_one_file else "file"
        one = [choice(f"Only {quoted(s.title)}", sheet=s.title) for s in tables[:8] if in_one_file]
        raise ask(
            f"There are several tables: {listed(sheet.title for sheet in filled)}.",
            "How should they be read?",
            [
                choice(f"Each {part} is a stratum", by=[*options.by, part]),
                *one,
                choice(f"Each {part} holds the IDs on one list", layout="ids"),
            ],
        )
    elif tables:
        notes.add(
            "sheet_chosen",
            f"{tables[0].where} was read, as no lists were found in "
            f"{listed(sheet.title for sheet in others)}. --sheet confirms or corrects that.",
        )
    kept = {sheet.where for sheet in tables or filled}
    if skipped := [sheet.title for sheet in sheets if sheet.where not in kept and sheet.columns]:
        notes.add("sheets_left_out", f"Left out, as no table was found there: {listed(skipped)}.")
    return tables, filled


def _is_list_beside_table(sheet: Sheet) -> bool:
    is_a_file = ", sheet " not in sheet.where
    return (
        is_a_file
        or _has_ids(sheet)
        or (len(sheet) > 30 and any(map(vocabulary.is_identifier, sheet.columns)))
    )


def _distinct_titles(sheets: list[Sheet]) -> list[Sheet]:
    """Name sheets by their whole place where, as with many a 'Sheet1', their titles clash."""
    if len({fold(sheet.title) for sheet in sheets}) < len(sheets):
        sheets = [replace(sheet, title=_file_name(sheet)) for sheet in sheets]
    if len({fold(sheet.title) for sheet in sheets}) < len(sheets):
        sheets = [replace(sheet, title=sheet.where) for sheet in sheets]
    if len({sheet.title for sheet in sheets}) < len(sheets):
        raise InputError(
            f"A source is given twice among {listed(s.where for s in sheets)}. Give each once."
        )
    return sheets


def _file_name(sheet: Sheet) -> str:
    path = sheet.where.partition(", sheet ")[0]
    return re.sub(r"^.*[/\\]|\.\w+$", "", path)


def _with_shared_header(sheets: list[Sheet], options: Options) -> list[Sheet]:
    """Take a first row for a header if it holds the name that --id, or another list, gives."""
    names = {fold(name) for sheet in sheets if sheet.has_header for name in sheet.columns}

    def starts_with_header(sheet: Sheet) -> bool:
        given = {fold(name) for name in options.id if not sheet.lookup(name)}
        return not sheet.has_header and not (names | given).isdisjoint(map(fold, sheet.cells(0)))

    return [
        each.with_first_row_as_header() if starts_with_header(each) else each for each in sheets
    ]


def _from_id_lists(sheets: list[Sheet], options: Options, notes: Notes) -> Records:
    sheets = _distinct_titles(_with_shared_header(sheets, options))
    label = unused_name("list", [name for sheet in sheets for name in sheet.columns])
    person = _shared_id(sheets, label, options)
    keys = person or (unused_name("ID", options.covariates),)
    parts = []
    for sheet in sheets:
        own = person or (find_id(sheet, free_columns(sheet, options)),)
        own = tuple(sheet.find(name, "--id") for name in own)
        columns = {key: sheet.columns[name] for key, name in zip(keys, own, strict=True)}
        columns |= {n: sheet.columns[sheet.find(n, BY_OPTION)] for n in options.covariates}
        part = replace(sheet, columns=columns, unnamed=frozenset(() if person else keys))
        parts.append(part.with_blanks_for_missing(options.covariates))
        header = f"under {listed(own)}" if sheet.has_header else "with no header"
        notes.add("id_column", f"{sheet.where}: {len(sheet):,} rows of IDs, {header}.")
    key = keys[0]
    starts = [part.columns[key].text(0) for part in parts if len(part) and not part.has_header]
    if len(starts) > 1 and len(set(map(fold, starts))) == 1:
        notes.add(
            "first_id_shared",
            f"Each list with no header starts with {quoted(starts[0])}, which was read as a "
            f"person on all of them. If it is a header, use {hint_of(id=starts[:1])} to say so.",
        )
    description = "a file or sheet of IDs for each list"
    if len(options.lists) < 2:
        options = replace(options, lists=tuple(part.title for part in parts))
    return read_id_lists(stacked(parts, label), label, keys, description, options, notes)


def _shared_id(sheets: list[Sheet], label: str, options: Options) -> tuple[str, ...]:
    """The columns that identify a person, if they were named or every list has the same header."""
    names = list(sheets[0].columns)
    if options.id:
        return expanded(options.id, names)
    same = all(
        s.has_header and list(map(fold, s.columns)) == list(map(fold, names)) for s in sheets
    )
    if not same or len(names) < 2:
        return (names[0],) if same else ()
    whole = stacked(sheets, label)
    return find_person(whole, label, free_columns(whole, options, label), options)


def _one_stratum_each(sheets: list[Sheet], key: str, notes: Notes) -> Sheet:
    filled = [sheet for sheet in sheets if len(sheet)]
    names = {fold(name): name for sheet in filled for name in sheet.columns}
    for sheet in filled:
        if lacking := [name for name in names.values() if sheet.lookup(name) is None]:
            notes.add(
                "columns_differ",
                f"{sheet.where} lacks {listed(lacking)}. A list that it lacks counts as empty.",
            )
    return stacked(filled, key, filler=_absent)


def _absent(column: Column) -> str:
    return "0" if is_flags(column) and column.filled.all() else ""


def _with_hub_bounds(sheet: Sheet, options: Options) -> Options:
    """Take the censoring bounds from the two lines above a file of the Hidden Harms Hub."""
    numbers = [row[-1] for row in sheet.above if re.fullmatch(r"\d{1,9}(\.0+)?", row[-1], re.ASCII)]
    bare = [row for row in sheet.above if all(re.fullmatch(r"[\d.]+", cell) for cell in row)]
    if sheet.has_header and options.layout != "hub" and not (len(bare) == len(sheet.above) == 2):
        return options
    if len(bare) == len(numbers) == 2 and all(len(row) == 1 for row in bare):
        bounds = (float(numbers[0]), float(numbers[1]))
    elif bare:
        raise InputError(
            f"{sheet.where} starts with {quoted(','.join(bare[0]))}, which is neither a whole row "
            "nor one of two lines that give the censoring bounds. Complete or delete it."
        )
    else:
        return options
    stated = None if bounds == (0, 0) else bounds
    if bounds[0] > bounds[1] or (options.censored and stated and options.censored != stated):
        raise InputError(
            f"{sheet.where} starts with the censoring bounds {span(*bounds)}. The lower must come "
            "first, and --censored, if given, must agree. Correct one of them."
        )
    layout = options.layout or (None if sheet.has_header else "hub")
    return replace(options, censored=stated or options.censored, layout=layout)
