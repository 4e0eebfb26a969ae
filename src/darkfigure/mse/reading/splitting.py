"""Give each row its stratum, from the values of some columns or from their bands."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_total, listed, natural_order, quoted
from darkfigure.files.column import Column
from darkfigure.files.columns import Columns, is_missing
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.bands import banded
from darkfigure.mse.reading.notes import Notes, plural
from darkfigure.mse.reading.options import BY_OPTION, Options
from darkfigure.mse.reading.records import Records, Rows, numbered, summed
from darkfigure.mse.strata import BLANK, MAX_STRATA

__all__ = ["check_unrecorded", "level_order", "split_rows", "with_bands"]

_FEW_STRATA = 20
_THIN_STRATUM = 30
_TELLING_PEOPLE = 10
_MOST_VALUES_CHECKED = 200


def with_bands(sheet: Sheet, options: Options, notes: Notes) -> Sheet:
    """Return the sheet with the name of its band in place of each value that ``--bands`` groups."""
    for wanted, banding in options.bands.items():
        if fold(wanted) not in map(fold, options.by):
            raise InputError(
                f"--bands groups {quoted(wanted)}, but nothing uses the groups. Name that column "
                f"in {BY_OPTION} too."
            )
        name = sheet.find(wanted, "--bands")
        column, columns = sheet.columns[name], Columns(sheet, options.decimal, options.date_order)
        # The rows that add up others keep their label, by which they are left out later.
        totals = (
            [] if column.bulky else [x for x in column.texts if is_total(x) or x in options.totals]
        )
        codes = np.full(len(sheet), -1)
        for place, text in enumerate(totals):
            codes[column.where(text.__eq__)] = place
        rest = codes < 0
        bands, cautions = banded(columns.take(rest) if totals else columns, name, banding)
        codes[rest] = len(totals) + 1 + bands.codes
        column = Column(codes, [*totals, "", *bands.labels])
        sheet = replace(sheet, columns=sheet.columns | {name: column})
        for code, message in cautions:
            notes.add(code, message)
    return sheet


def split_rows(
    records: Records, by: tuple[str, ...], notes: Notes
) -> tuple[Array | None, list[tuple[str, ...]]]:
    """Return the number of each row's stratum, and the values that define each stratum."""
    sheet = records.sheet
    strata = None
    levels: list[tuple[str, ...]] = [()]
    for name in by:
        if name in (*records.used, *records.count) or by.count(name) > 1:
            raise InputError(
                f"{BY_OPTION} names {quoted(name)}, which has another role. Choose another."
            )
        column = _levels(records, name, notes)
        keys = (
            column.codes if strata is None else strata * np.int64(len(column.texts)) + column.codes
        )
        present, strata = numbered(keys)
        if len(present) > MAX_STRATA:
            raise _too_many(sheet, by, f"more than {MAX_STRATA:,} strata, which is the limit")
        pairs = (divmod(key, len(column.texts)) for key in present.tolist())
        levels = [(*levels[outer], column.texts[inner]) for outer, inner in pairs]
    by_id = any(map(vocabulary.is_person_id, by))
    one_each = records.layout != "transposed" and (by_id or 2 * len(levels) > len(sheet))
    if one_each and len(levels) > _FEW_STRATA:
        raise _too_many(sheet, by, f"{len(levels):,} strata for {len(sheet):,} rows")
    return strata, levels


def check_unrecorded(rows: Rows, notes: Notes) -> None:
    """Caution against a value that holds exactly the people whom only certain lists found.

    Lists that do not record a covariate leave that trace, whatever their word or code for missing.
    """
    if rows.strata is None or len(rows.lists) == 1:
        return
    cells = summed(rows.strata, rows.codes, rows.bounds, len(rows.lists))
    seen = cells.lower > 0
    codes, people = cells.codes[seen].astype(np.int64), cells.lower[seen]
    strata, where = np.unique(cells.strata[seen], return_inverse=True)
    for place, name in enumerate(rows.by):
        values, which = np.unique([rows.levels[s][place] for s in strata], return_inverse=True)
        for number, value in enumerate(values.tolist()[:_MOST_VALUES_CHECKED]):
            own = which[where] == number
            reach = np.bitwise_or.reduce(codes[own])
            shared = people[~own & (codes & reach > 0)].sum()
            is_telling = min(people[own].sum(), shared) >= _TELLING_PEOPLE
            is_known = value != BLANK and not is_missing(value)
            if is_known and is_telling and (codes[~own] & ~reach).all():
                lists = [each for k, each in enumerate(rows.lists) if reach >> k & 1]
                notes.add(
                    "missing_code",
                    f"{quoted(name)} is {quoted(value)} for exactly the people on no list but "
                    f"{listed(lists)}. If that means not recorded, leave those cells blank, so "
                    "that they are imputed. As a group of their own they distort the total.",
                )


def level_order(level: tuple[str, ...]) -> list[object]:
    """A sort key, so that the order of the rows does not set that of the strata."""
    return [(not value.startswith("<"), natural_order(value)) for value in level]


def _too_many(sheet: Sheet, by: tuple[str, ...], found: str) -> InputError:
    return InputError(
        f"{sheet.where}: splitting by {listed(by)} gives {found}. A column of IDs, dates or "
        "measurements cannot define strata. Choose columns with few values, or group numbers "
        "and dates with --bands, as in --bands age=15,30,45 or --bands date=year."
    )


def _levels(records: Records, name: str, notes: Notes) -> Column:
    """The column with one spelling for each value, and a label for blanks."""
    sheet = records.sheet
    column = sheet.columns[name]
    too_varied = column.bulky and len(column) > MAX_STRATA and not column.has_repeats()
    if too_varied or len(column.texts) > 2 * MAX_STRATA:
        raise _too_many(sheet, (name,), f"more than {MAX_STRATA:,} strata, which is the limit")
    if records.count and _labels_blocks(column):
        above = np.maximum.accumulate(np.where(column.filled, np.arange(len(column)), 0))
        column = column.take(above)
        notes.add(
            "labels_filled_down",
            f"Column {quoted(name)} labels only the first row of each block, so its blanks took "
            "the label above them.",
        )
    rows = column.tally
    spellings: dict[str, Counter[str]] = {}
    for text in column.texts:
        spellings.setdefault(fold(text), Counter())[text] += rows[text]
    usual = {key: min(seen, key=lambda s: (-seen[s], s)) for key, seen in spellings.items()}
    if varied := [list(seen) for seen in spellings.values() if len(seen) > 1]:
        notes.add("levels_matched", f"In {quoted(name)}, {listed(varied[0])} are one stratum.")
    if len(known := [text for text in usual.values() if not is_missing(text)]) < 2:
        fault = f"has only one value, {quoted(known[0])}" if known else "is blank for everybody"
        notes.add(
            "constant_covariate",
            f"Column {quoted(name)} {fault}, so splitting by it shows nothing. Check that it is "
            "the column that you meant.",
        )
    if len(known) > _FEW_STRATA and _holds_measurements(records, name):
        notes.add(
            "measurement_as_strata",
            f"Each of the {len(known):,} values of {quoted(name)} is a stratum. If they are "
            "measurements or dates, group them with --bands: so many small strata inflate the sum.",
        )
    if "" in rows:
        notes.add(
            "blank_stratum",
            f"Column {quoted(name)} is blank in {plural(rows[''], 'row')}, which form the stratum "
            f"{BLANK}. The first is {sheet.place(column.first(''))}.",
        )
    texts = [column.labels.get(text) or usual[fold(text)] or BLANK for text in column.texts]
    return Column(column.codes, texts)


def _holds_measurements(records: Records, name: str) -> bool:
    """Whole numbers may be the codes of districts, so they count only if each has few people."""
    columns, column = Columns(records.sheet), records.sheet.columns[name]
    if column.labels or not columns.is_numeric(name):
        return columns.holds_dates(name)
    is_thin = not records.count and len(column) < _THIN_STRATUM * len(column.texts)
    return is_thin or any(re.search(r"[.,]0*[1-9]", text) for text in column.texts)


def _labels_blocks(column: Column) -> bool:
    """Whether a label stands only at the top of its rows, as in a pivot table."""
    filled = column.filled
    return bool(filled[0] and not filled.all() and not (filled[1:] & filled[:-1]).any())
