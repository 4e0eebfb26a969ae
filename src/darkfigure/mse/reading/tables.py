"""The two ways in: `read_table` and `read_strata`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, listed, quoted
from darkfigure.inference.result import Notice
from darkfigure.mse.covariates.imputations import Imputations
from darkfigure.mse.reading.bundled import BUNDLED, bundled_records
from darkfigure.mse.reading.count_cells import span
from darkfigure.mse.reading.coverage import lists_not_covering
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options, checked_options, expanded, split_known
from darkfigure.mse.reading.records import Cells, Records, Rows, check_list_count, flags_of
from darkfigure.mse.reading.roles import likely_roles
from darkfigure.mse.reading.splitting import level_order
from darkfigure.mse.reading.tabulating import cells_of, counted_rows
from darkfigure.mse.reading.times_seen import register_of
from darkfigure.mse.reading.weighing import read_or_ask
from darkfigure.mse.strata import BLANK, Strata
from darkfigure.mse.table import MAX_COUNT, Table

__all__ = ["cells_of", "read_rows", "read_strata", "read_table"]


@overload
def read_table(source: Any, *, imputations: None = None, **options: Any) -> Table: ...
@overload
def read_table(source: Any, *, imputations: str, **options: Any) -> Imputations: ...
def read_table(  # type: ignore[misc]
    source: Any,
    *,
    censored: str | tuple[float, float | None] | None = None,
    rounded: int | str | None = None,
    marks: Mapping[str, Any] | Sequence[str] | None = None,
    lists: str | Sequence[str] | None = None,
    merge: Mapping[str, Sequence[str]] | Sequence[str] | None = None,
    omit: str | Sequence[str] | None = None,
    totals: str | Sequence[str] | None = None,
    layout: str | None = None,
    count: str | Sequence[str] | None = None,
    id: str | Sequence[str] | None = None,
    id_match: str | None = None,
    conflicts: str | None = None,
    roles: Mapping[str, str] | Sequence[str] | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    imputations: str | None = None,
    by: None = None,
    bands: None = None,
    not_covered: None = None,
    date_order: str | None = None,
) -> Table | Imputations:
    """Read a table of overlapping lists, in whatever layout and format it has.

    A file with two readings is refused, and the error's ``choices`` hold the keywords that give
    each. The table's ``notes`` and ``roles`` say how it was read.

    Parameters
    ----------
    source
        A path, ``"uk"`` or ``"king"``, ``"-"`` for standard input, an open file, a data frame,
        an array or a `Table`. Several paths, or a mapping from names to IDs, are one list each.
    censored
        The range that a mark such as ``*`` stands for: ``(1, 4)``, or ``"unknown"``.
    rounded
        The base that shown counts are rounded to, or ``"midpoint6"``.
    marks
        The meaning of single marks, as in ``{"-": 0, "x": "unknown", "*": (1, 7)}``.
        Among flags, 0 is not on the list and 1 is on it.
    lists
        The lists to read, in which ``*`` stands for any text, or the names of lists that the file
        does not name. A single name is that of the column that holds group labels or histories.
    merge, omit
        Lists to treat as one, as in ``{"police": ["PF", "NCA"]}``, and lists to leave out.
    totals
        The values of a covariate whose rows add up other rows, and are left out. With
        ``"none"``, no value is taken for a total.
    layout
        ``counts``, ``people``, ``groups``, ``inclusive``, ``histories``, ``transposed``,
        ``long``, ``ids``, ``hub`` or, for one `Register`, ``times-seen``. By default it is
        detected.
    count
        The column of counts, several to add, or two bounds as ``"low..high"``.
    id, id_match
        The column or columns that identify a person, and whether IDs that differ in case, spaces
        or leading zeros are the same (``"loose"``) or not (``"exact"``).
    conflicts
        Where one person's rows fall in several strata, whether the person goes to the
        ``"commonest"`` or counts in each as a ``"separate"`` person.
    roles
        The roles of some columns, as in ``{"sex": "covariate"}``: ``list``, ``count``,
        ``person``, ``record``, ``date``, ``covariate``, ``replicate`` or ``pattern``. The rest
        are detected.
    sheet
        The sheet or sheets of a workbook, by name or by number from 1.
    encoding, separator, decimal
        The encoding, column separator and decimal mark, where detection does not do.
    imputations
        The column that tells several imputations or linkages of the same people apart. The result
        is then `Imputations`.
    by, bands, not_covered
        Refused: `read_strata` reads strata.
    date_order
        ``"dmy"``, ``"mdy"`` or ``"ymd"``, where the dates do not settle it.

    Raises
    ------
    InputError
        If the source cannot be read, or can be read in two ways.

    Examples
    --------
    >>> read_table("uk", merge={"public": ["GO", "GP"]})
    Table(lists=('LA', 'NG', 'PFNCA', 'public'), seen=2744)
    >>> read_table({"group": ["A", "B", "A&B"], "count": [40, 30, "*"]}, censored=(1, 4))
    Table(lists=('A', 'B'), seen=71 to 74)
    """
    options = checked_options(
        censored=censored,
        rounded=rounded,
        marks=marks,
        lists=lists,
        merge=merge,
        omit=omit,
        totals=totals,
        layout=layout,
        count=count,
        id=id,
        id_match=id_match,
        conflicts=conflicts,
        roles=roles,
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        imputations=imputations,
        by=by,
        bands=bands,
        not_covered=not_covered,
        date_order=date_order,
    )
    if options.by:
        raise InputError(
            "read_table reads one table. For strata, use mse.read_strata(..., by=...)."
        )
    if options.not_covered:
        raise InputError(
            "--not-covered names strata, so it needs the columns to split by, in --by."
        )
    if isinstance(source, Table):
        return _reread(source, options)
    if options.imputations:
        return _imputations(source, options)
    notes = Notes()
    rows = read_rows(source, options, notes)
    return _table(cells_of(rows), rows.lists, notes, rows.roles)


@overload
def read_strata(
    source: Any, *, by: str | Sequence[str], imputations: None = None, **options: Any
) -> Strata: ...
@overload
def read_strata(
    source: Any, *, by: str | Sequence[str], imputations: str, **options: Any
) -> Imputations: ...
def read_strata(source: Any, *, by: str | Sequence[str], **options: Any) -> Strata | Imputations:
    """Read one table for each combination of values of the columns `by`.

    ``by="sheet"`` and ``by="file"`` make a stratum of each sheet or file. The other options are
    those of `read_table`. Every stratum has the same lists, even if some are empty there.

    Other Parameters
    ----------------
    bands
        Groups for columns of `by`: where each band starts, as in ``{"age": [15, 30]}``, or for
        dates ``"month"``, ``"quarter"`` or ``"year"``.
    not_covered
        The strata that a list does not cover, as in ``{"shelter": ["south"]}``. A list that is
        missing in every row of a stratum needs no such mark.

    Examples
    --------
    >>> rows = {"A": [1, 0, 1, 1], "B": [0, 1, 1, 0], "sex": "f f f m".split(), "n": [9, 8, 2, 5]}
    >>> strata = read_strata(rows, by="sex")
    >>> strata["f"].seen, strata["m"].seen
    ((19.0, 19.0), (5.0, 5.0))
    """
    checked = checked_options(by=by, **options)
    if not checked.by or isinstance(source, Table):
        raise InputError("Strata need a source with columns to split by. Name those with --by.")
    return _imputations(source, checked) if checked.imputations else _strata(source, checked)


def _strata(source: Any, options: Options) -> Strata:
    notes = Notes()
    rows = read_rows(source, options, notes)
    cells, absent, tables = cells_of(rows), lists_not_covering(rows, options, notes), {}
    for number, level in sorted(rows.levels.items(), key=lambda item: level_order(item[1])):
        own = slice(*np.searchsorted(cells.strata, [number, number + 1]))
        tables[level] = _table(Cells(*(part[own] for part in cells)), rows.lists, [], rows.roles)
    return Strata(rows.by, tables, notes=notes, not_covered=absent)


def _imputations(source: Any, options: Options) -> Imputations:
    """Read the imputations as the first of the columns that define strata, and part them."""
    whole = _strata(source, replace(options, by=(str(options.imputations), *options.by)))
    (column, *by), parts = whole.by, dict[str, dict[tuple[str, ...], str]]()
    for label, (imputation, *level) in whole.levels.items():
        parts.setdefault(imputation, {})[tuple(level)] = label
    if BLANK in parts:
        raise InputError(
            f"Column {quoted(column)} is blank in some rows, which thus belong to no imputation. "
            "Fill it in, or leave those rows out."
        )
    versions: dict[str, Table | Strata] = {}
    for imputation, labels in parts.items():
        tables = {level: whole[label] for level, label in labels.items()}
        absent = {level: whole.not_covered.get(label, ()) for level, label in labels.items()}
        versions[imputation] = Strata(by, tables, not_covered=absent) if by else tables[()]
    return Imputations(versions, column=column, notes=whole.notes)


def read_rows(source: Any, options: Options, notes: Notes) -> Rows:
    """Return a row for each person or count in a source, and add to `notes` how it was read."""
    if isinstance(source, list | tuple) and len(source) == 1 and isinstance(source[0], str):
        source = source[0]
    if isinstance(source, str) and source in BUNDLED:
        if Path(source).is_file():
            raise InputError(
                f"{source} is both a bundled table and a file here. Write ./{source} for the "
                "file, or run from another folder for the bundled table."
            )
        records, options = bundled_records(source, options, notes)
        return _rows(records, options, notes, only=options.lists)
    # Imported here, so that a bundled table does not wait for the readers of every format.
    from darkfigure.mse.reading.sources import load_sheets, read_source

    sheets = load_sheets(source, options)

    def read(options: Options, notes: Notes) -> Rows:
        return _rows(*read_source(sheets, options, notes), notes)

    try:
        return read_or_ask(read, options, notes)
    except InputError as error:
        error.roles = likely_roles(next(filter(len, sheets)), options)
        raise


def _rows(records: Records, options: Options, notes: Notes, only: Sequence[str] = ()) -> Rows:
    rows = counted_rows(records, options, notes)
    codes, lists = _regrouped(rows.codes, rows.bounds, rows.lists, options, notes, only)
    rows = replace(rows, codes=codes, lists=lists, unreached=records.unreached).without(codes == 0)
    lower, upper = rows.bounds or (np.array([len(rows.codes)]),) * 2
    if not upper.any():
        raise InputError(f"{records.sheet.where} has nobody on any list. Check the file.")
    if max(lower.sum(), upper[upper < np.inf].sum()) > MAX_COUNT:
        raise InputError(
            f"{records.sheet.where} counts more than {MAX_COUNT:,} people, which is the limit. "
            "Check the column of counts."
        )
    return rows


def _table(
    cells: Cells, lists: tuple[str, ...], notes: Sequence[Notice], roles: Mapping[str, str]
) -> Table:
    if len(lists) == 1:
        return register_of(cells, notes)
    flags = flags_of(cells.codes, len(lists))
    filled = flags[cells.upper > 0].sum(axis=0) > 0
    if filled.any() and not filled.all():
        empty = listed(name for name, has in zip(lists, filled, strict=True) if not has)
        message = f"Nobody is on {empty}. --omit leaves an empty list out."
        notes = [*notes, Notice("empty_list", message)]
    return Table(lists, flags, cells.lower, cells.upper, notes=dict.fromkeys(notes), roles=roles)


def _reread(table: Table, options: Options) -> Table:
    if replace(options, lists=(), merge={}, omit=()) != Options():
        raise InputError(
            "A Table is read already, so only lists, merge and omit apply to it. "
            "Give the other options when reading its file."
        )
    if options == Options():
        return table
    notes = Notes(table.notes)
    codes = table.patterns @ (1 << np.arange(len(table.lists), dtype=np.int64))
    bounds = (table.lower, table.upper)
    codes, lists = _regrouped(codes, bounds, table.lists, options, notes, options.lists)
    cells = Cells(*(part[codes > 0] for part in (np.zeros_like(codes), codes, *bounds)))
    return _table(cells, lists, notes, table.roles)


def _regrouped(
    old: Array,
    bounds: tuple[Array, Array] | None,
    lists: tuple[str, ...],
    options: Options,
    notes: Notes,
    only: Sequence[str] = (),
) -> tuple[Array, tuple[str, ...]]:
    """Return the patterns under the new lists, which are drawn from `only` if that is given.

    A merged list takes the place of its first member.
    """
    if not (options.merge or options.omit or only):
        return old, lists
    merge = {new: split_known(parts, lists, "+") for new, parts in options.merge.items()}
    order = [_find(name, lists, "--lists") for name in expanded(only, lists)] or list(lists)
    omit = [*expanded(options.omit, lists), *(name for name in lists if name not in order)]
    target: dict[str, str | None] = {}
    for new, members in [*merge.items(), (None, omit)]:
        for member in members:
            name = _find(member, lists, "--omit" if new is None else "--merge")
            if name in target:
                raise InputError(f"--merge and --omit name {quoted(name)} twice. Name it once.")
            target[name] = new
    for new, members in merge.items():
        if new in lists and new not in target:
            raise InputError(
                f"--merge: there is a list {quoted(new)} already. Choose another name."
            )
        notes.add("lists_merged", f"The list {quoted(new)} joins {listed(members, 30)}.")
    becomes = [target.get(name, name) for name in lists]
    names = [name for name in dict.fromkeys(target.get(n, n) for n in order) if name is not None]
    check_list_count(names, "After --merge and --omit, the table")
    codes = np.zeros_like(old)
    for place, becoming in enumerate(becomes):
        if becoming is not None:
            codes |= (old >> place & 1) << names.index(becoming)
    if omit:
        gone = codes == 0
        lower, upper = (each[gone].sum() for each in bounds or (gone, gone))
        notes.add(
            "lists_left_out",
            f"Left out: {listed(omit, 30)}. The people on no other list ({span(lower, upper)}) "
            "count as hidden.",
        )
    return codes, tuple(names)


def _find(wanted: str, lists: tuple[str, ...], option: str) -> str:
    alike = [name for name in lists if name == wanted] or [
        name for name in lists if fold(name) == fold(wanted)
    ]
    if len(alike) != 1:
        raise InputError(
            f"There is no list {quoted(wanted)}, which {option} names. "
            f"Choose among {listed(lists, 30)}."
        )
    return alike[0]
