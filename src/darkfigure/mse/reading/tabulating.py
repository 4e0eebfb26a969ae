"""Add records up into cells, and say what was summed over or left out."""

from dataclasses import replace

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import listed, quoted
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_cells import span
from darkfigure.mse.reading.count_columns import row_keys
from darkfigure.mse.reading.counts import read_bounds, read_counts
from darkfigure.mse.reading.doubts import check_detected_lists
from darkfigure.mse.reading.inclusive import check_exclusive, made_exclusive
from darkfigure.mse.reading.margins import margin_rows, stated_total
from darkfigure.mse.reading.notes import Notes, plural
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.people import combine_people, refuse_repeated_ids
from darkfigure.mse.reading.records import Cells, Records, numbered, summed
from darkfigure.mse.reading.splitting import split_rows

__all__ = ["tabulate"]


def tabulate(
    records: Records, options: Options, notes: Notes
) -> tuple[Cells, dict[int, tuple[str, ...]]]:
    """Return the cells of all strata, and the values that define each stratum, by its number."""
    layout = "inclusive" if options.layout == "inclusive" else records.layout
    notes.add_layout(layout, records.description)
    strata, levels = split_rows(records, options.by, notes)
    others = _other_columns(records, options, notes)
    count = _count_cells if records.count else _count_people
    cells, totals = count(records, strata, others, options, notes)
    if options.layout == "inclusive":
        cells = made_exclusive(cells, records)
    elif records.layout == "groups" and records.count and options.layout is None:
        check_exclusive(cells, records, notes)
    if records.detected:
        whole = summed(None, cells.codes, (cells.lower, cells.upper), len(records.lists))
        check_detected_lists(records, whole, others, options, notes)
    _check_total(records, cells, notes)
    defined = {number: level for number, level in enumerate(levels) if number not in totals}
    empty = {-number: (title,) for number, title in enumerate(records.empty_strata, start=1)}
    return cells, defined | empty


def _other_columns(records: Records, options: Options, notes: Notes) -> list[str]:
    sheet = records.sheet
    roles = {*records.used, *records.count, *options.by, records.person}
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


def _without(records: Records, dropped: Array) -> Records:
    return replace(records, sheet=records.sheet.without(dropped), codes=records.codes[~dropped])


def _all_dropped(strata: Array | None, dropped: Array) -> set[int]:
    """The strata that consist of dropped rows."""
    if strata is None or not dropped.any():
        return set()
    return set(np.setdiff1d(strata[dropped], strata[~dropped]).tolist())


def _count_people(
    records: Records, strata: Array | None, others: list[str], options: Options, notes: Notes
) -> tuple[Cells, set[int]]:
    if options.rounded:
        raise InputError(
            f"{records.sheet.where} has a row for each person, so its counts are exact. Leave "
            "out --rounded, or name a column of counts with --count."
        )
    if options.censored:
        notes.add("censored", "Each row is a person, so --censored has nothing to apply to.")
    margins = margin_rows(records, options.by, None, options, notes)
    totals = _all_dropped(strata, margins)
    if margins.any():
        records, strata = _without(records, margins), None if strata is None else strata[~margins]
    codes = records.codes
    if records.person is not None:
        strata, codes = combine_people(records, strata, options, notes)
    elif options.layout != "people":
        refuse_repeated_ids(records, strata)
    cells = summed(strata, codes, None, len(records.lists))
    if (
        not others
        and options.layout is None
        and records.person is None
        and len(codes) == len(cells.codes) > 2
    ):
        notes.add(
            "count_possible",
            "Each row was read as one person, but no pattern repeats. Check that the file has not "
            "lost its column of counts.",
        )
    seen = cells.codes > 0
    if not seen.all():
        _note_no_list(records, plural(cells.lower[~seen].sum(), "person", "people"), True, notes)
    return Cells(*(part[seen] for part in cells)), totals


def _count_cells(
    records: Records, strata: Array | None, others: list[str], options: Options, notes: Notes
) -> tuple[Cells, set[int]]:
    if records.person is not None:
        raise InputError(
            f"{records.sheet.where} has counts in {listed(records.count)}, so its rows are not "
            "people with an ID. Leave out --id, or use --layout people."
        )
    unseen = records.codes == 0
    if unseen.any():
        counts = records.sheet.columns[records.count[0]].take(unseen).texts
        stated = any(set(text) & set("123456789") for text in counts)
        _note_no_list(records, plural(np.count_nonzero(unseen), "row"), stated, notes)
        records, strata = _without(records, unseen), None if strata is None else strata[~unseen]
    sheet = records.sheet
    # A column in which no value repeats, such as a row number, does not tell cells apart.
    covariates = [*options.by, *(name for name in others if sheet.columns[name].has_repeats())]
    if len(records.count) == 2:
        lower, upper = read_bounds(sheet, records.count, options, notes)
    else:
        gaps = _leaves_patterns_out(records, covariates, strata)
        lower, upper = read_counts(
            sheet, records.count[0], options, notes, leaves_patterns_out=gaps
        )
    margins = margin_rows(records, covariates, (lower, upper), options, notes)
    _note_repeats(records, covariates, notes)
    kept = ~margins
    cells = summed(
        None if strata is None else strata[kept],
        records.codes[kept],
        (lower[kept], upper[kept]),
        len(records.lists),
    )
    return cells, _all_dropped(strata, margins)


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
