"""Bring records to rows that can be added up, and say what was summed over or left out."""

from dataclasses import replace

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import listed, quoted
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_cells import span
from darkfigure.mse.reading.count_columns import row_keys
from darkfigure.mse.reading.counts import read_bounds, read_counts
from darkfigure.mse.reading.list_columns import check_detected_lists
from darkfigure.mse.reading.notes import Notes, plural
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.people import one_row_each
from darkfigure.mse.reading.records import Cells, Records, Rows, crossed, numbered, summed
from darkfigure.mse.reading.repeats import check_repeats
from darkfigure.mse.reading.roles import roles_of
from darkfigure.mse.reading.splitting import check_unrecorded, split_rows, with_bands
from darkfigure.mse.reading.summaries import check_exclusive, from_rounds, made_exclusive
from darkfigure.mse.reading.totals import margin_rows, stated_total

__all__ = ["cells_of", "counted_rows"]


def counted_rows(records: Records, options: Options, notes: Notes) -> Rows:
    """Return a row for each person or count, with its stratum."""
    layout = options.layout if options.layout in ("inclusive", "rows") else records.layout
    notes.add_layout(layout, records.description)
    roles = roles_of(records, options)
    others = _other_columns(records, options, notes)
    if records.person and records.count:
        raise InputError(
            f"{records.sheet.where} has counts in {listed(records.count)}, so its rows are not "
            "people with an ID. Leave out --id, or use --layout people."
        )
    # Bands come before a person's rows are joined, so that the ages 31 and 32 do not conflict.
    banded = replace(records, sheet=with_bands(records.sheet, options, notes))
    each = one_row_each(banded, options, notes) if records.person else records
    strata, levels = split_rows(each if records.person else banded, options.by, notes)
    defined = dict(enumerate(levels))
    defined |= {-number: (title,) for number, title in enumerate(records.empty_strata, start=1)}
    rows = Rows(each.sheet, each.lists, each.codes, None, strata, defined, options.by, roles)
    rows = (_counts if records.count else _people)(each, rows, others, options, notes)
    if layout in ("inclusive", "sizes", "rounds"):
        rows = _exclusive(rows, records)
    elif records.layout in ("groups", "transposed") and records.count and options.layout is None:
        check_exclusive(cells_of(rows), records, notes)
    whole = summed(None, rows.codes, rows.bounds, len(rows.lists))
    if records.detected:
        check_detected_lists(records, whole, others, options, notes)
    check_repeats(records, others, options, notes)
    _check_total(records, whole, notes)
    check_unrecorded(rows, notes)
    return rows


def cells_of(rows: Rows) -> Cells:
    """Add up the rows of each stratum and pattern."""
    return summed(rows.strata, rows.codes, rows.bounds, len(rows.lists))


def _exclusive(rows: Rows, records: Records) -> Rows:
    """Return a row for each cell, with the people on exactly its lists."""
    subtract = from_rounds if records.layout == "rounds" else made_exclusive
    cells = subtract(cells_of(rows), records)
    keys = rows.codes if rows.strata is None else crossed(rows.strata, rows.codes)
    sheet = rows.sheet.take(np.unique(keys, return_index=True)[1])
    return replace(
        rows,
        sheet=replace(sheet, columns={name: sheet.columns[name] for name in rows.by}),
        codes=cells.codes,
        bounds=(cells.lower, cells.upper),
        strata=None if rows.strata is None else cells.strata,
    )


def _other_columns(records: Records, options: Options, notes: Notes) -> list[str]:
    sheet = records.sheet
    roles = {*records.used, *records.count, *options.by, *records.person}
    others = [name for name in sheet.columns if name not in roles]
    if blank := [name for name in others if not sheet.columns[name].filled.any()]:
        notes.add("empty_columns", f"Left out, being blank throughout: {listed(blank)}.")
    others = [name for name in others if name not in blank]
    if others:
        notes.add(
            "summed_over",
            f"Summed over, being neither lists nor in --by or --covariates: {listed(others, 30)}.",
        )
    return others


def _without_margins(rows: Rows, margins: Array) -> Rows:
    """Leave out the rows that add up others, and the strata that consist of them."""
    if rows.strata is not None and margins.any():
        gone = set(np.setdiff1d(rows.strata[margins], rows.strata[~margins]).tolist())
        rows = replace(rows, levels={k: level for k, level in rows.levels.items() if k not in gone})
    return rows.without(margins)


def _people(
    records: Records, rows: Rows, others: list[str], options: Options, notes: Notes
) -> Rows:
    if options.rounded:
        raise InputError(
            f"{records.sheet.where} has a row for each person, so its counts are exact. Leave "
            "out --rounded, or name a column of counts with --count."
        )
    if options.censored:
        notes.add("censored", "Each row is a person, so --censored has nothing to apply to.")
    rows = _without_margins(rows, margin_rows(records, options.by, None, options, notes))
    records = replace(records, sheet=rows.sheet, codes=rows.codes)
    unaided = not (others or options.layout or records.person)
    if unaided and len(rows.codes) == len(cells_of(rows).codes) > 2:
        notes.add(
            "count_possible",
            "Each row was read as one person, but no pattern repeats. Check that the file has not "
            "lost its column of counts.",
        )
    unseen = rows.codes == 0
    if unseen.any():
        _note_no_list(records, plural(np.count_nonzero(unseen), "person", "people"), True, notes)
    return rows.without(unseen)


def _counts(
    records: Records, rows: Rows, others: list[str], options: Options, notes: Notes
) -> Rows:
    unseen = records.codes == 0
    if unseen.any():
        counts = records.sheet.columns[records.count[0]].take(unseen).texts
        stated = any(set(text) & set("123456789") for text in counts)
        _note_no_list(records, plural(np.count_nonzero(unseen), "row"), stated, notes)
        rows = rows.without(unseen)
        records = replace(records, sheet=rows.sheet, codes=rows.codes)
    sheet = records.sheet
    # A column in which no value repeats, such as a row number, does not tell cells apart.
    covariates = [*options.by, *(name for name in others if sheet.columns[name].has_repeats())]
    if len(records.count) == 2:
        bounds = read_bounds(sheet, records.count, options, notes)
    else:
        gaps = _leaves_patterns_out(records, covariates, rows.strata)
        bounds = read_counts(sheet, records.count[0], options, notes, leaves_patterns_out=gaps)
    margins = margin_rows(records, covariates, bounds, options, notes)
    _note_repeats(records, covariates, notes)
    return _without_margins(replace(rows, bounds=bounds), margins)


def _note_no_list(records: Records, how_many: str, holds_people: bool, notes: Notes) -> None:
    first = records.sheet.place(int(np.argmax(records.codes == 0)))
    notes.add(
        "on_no_list" if holds_people else "unseen_row",
        f"Left out, being on no list: {how_many}, starting at {first}. The number on no list is "
        "what is estimated.",
    )


def _leaves_patterns_out(records: Records, covariates: list[str], strata: Array | None) -> bool:
    """Whether some pattern has no row, in the whole table or for some value of a covariate."""
    first_rows = np.unique(row_keys(records.sheet, records.codes, covariates), return_index=True)[1]
    rows = np.bincount(numbered(records.codes[first_rows])[1])
    if len(rows) < 2 ** len(records.lists) - 1:
        return True
    return bool(rows.min() < max(rows.max(), 1 if strata is None else len(np.unique(strata))))


def _note_repeats(records: Records, covariates: list[str], notes: Notes) -> None:
    sheet = records.sheet
    if any(map(vocabulary.is_person_id, sheet.columns)):
        return
    repeated = np.ones(len(sheet), dtype=bool)
    repeated[np.unique(row_keys(sheet, records.codes, covariates), return_index=True)[1]] = False
    if repeated.any():
        notes.add(
            "repeats_added",
            f"{plural(np.count_nonzero(repeated), 'row')} repeated the pattern of an earlier one, "
            f"first at {sheet.place(int(repeated.argmax()))}. Their counts were added.",
        )


def _check_total(records: Records, cells: Cells, notes: Notes) -> None:
    total = stated_total(records)
    least, most = cells.lower.sum(), cells.upper.sum()
    if total is not None and not least <= total <= most and records.codes.all():
        notes.add(
            "total_differs",
            f"The total row gives {total:,.0f} in {quoted(records.count[0])}, but the rows add "
            f"up to {span(least, most)}. Check that no row is missing or mistyped.",
        )
