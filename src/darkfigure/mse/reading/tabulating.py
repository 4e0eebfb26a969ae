"""Bring records to rows that can be added up, and say what was summed over or left out."""

import re
from dataclasses import replace

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_mark, listed, quoted, truth
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_cells import span
from darkfigure.mse.reading.count_columns import row_keys
from darkfigure.mse.reading.counts import read_bounds, read_counts
from darkfigure.mse.reading.flags import lists_option
from darkfigure.mse.reading.notes import Notes, plural
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.people import one_row_each, refuse_repeated_ids
from darkfigure.mse.reading.records import Cells, Records, Rows, crossed, flags_of, numbered, summed
from darkfigure.mse.reading.roles import roles_of
from darkfigure.mse.reading.splitting import split_rows, with_bands
from darkfigure.mse.reading.totals import check_exclusive, made_exclusive, margin_rows, stated_total

__all__ = ["cells_of", "counted_rows"]


# A true list with this many people expected on it alone shows none about 1 time in 50.
_TELLING_EXPECTATION = 4
_TELLING_PEOPLE = 5


def counted_rows(records: Records, options: Options, notes: Notes) -> Rows:
    """Return a row for each person or count, with its stratum."""
    layout = "inclusive" if options.layout == "inclusive" else records.layout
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
    if options.layout == "inclusive":
        rows = _exclusive(rows, records)
    elif records.layout == "groups" and records.count and options.layout is None:
        check_exclusive(cells_of(rows), records, notes)
    whole = summed(None, rows.codes, rows.bounds, len(rows.lists))
    if records.detected:
        check_detected_lists(records, whole, others, options, notes)
    _check_total(records, whole, notes)
    return rows


def cells_of(rows: Rows) -> Cells:
    """Add up the rows of each stratum and pattern."""
    return summed(rows.strata, rows.codes, rows.bounds, len(rows.lists))


def _exclusive(rows: Rows, records: Records) -> Rows:
    cells = made_exclusive(cells_of(rows), records)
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
    if not records.person and options.layout != "people":
        refuse_repeated_ids(records, rows.strata)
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


def check_detected_lists(
    records: Records, cells: Cells, others: list[str], options: Options, notes: Notes
) -> None:
    """Refuse a list that behaves like a covariate, and a covariate that behaves like a list.

    Everyone in the file is on some true list, so nobody has a 0/1 covariate alone.
    """
    flags = flags_of(cells.codes, len(records.lists)).astype(bool)
    people = np.minimum(cells.upper, np.maximum(cells.lower, 1))
    single = flags.sum(axis=1) == 1
    vouched = {*options.omit, *(name for group in options.merge.values() for name in group)}
    places = [k for k, name in enumerate(records.used) if fold(name) not in map(fold, vouched)]
    for place in places:
        _check_name(records, records.used[place], people[single & flags[:, place]].sum())
    if len(records.used) > 2 and len(flags) > 2 and not (records.count and single.any()):
        for place in places:
            if flags[:, place].all():
                raise _may_be_covariate(records, records.used[place], "every row is on it")
    never_alone = []
    for place in places if len(records.used) > 2 else ():
        own, rest = flags[:, place], np.delete(flags, place, axis=1)
        # A table of counts that gives this list a row of its own, even with 0, declares a list.
        if (own & single).any() or not people[own].any():
            continue
        # Tables of counts seldom hold a 0/1 covariate, so they need stronger signs.
        expected = _expected_alone(own, rest, people) / (2 if records.count else 1)
        if expected >= _TELLING_EXPECTATION and (
            not records.count or _crosses_patterns(own, rest, people)
        ):
            raise _may_be_covariate(records, records.used[place], "nobody is on it alone")
        never_alone.append(records.used[place])
    if never_alone:
        notes.add(
            "list_may_be_covariate",
            f"Nobody is on {listed(never_alone)} alone, as is also true of a 0/1 covariate. "
            "It was read as a list; --lists confirms or corrects that.",
        )
    on_no_list = records.codes == 0
    for name in others if on_no_list.any() else ():
        _refuse_missed_list(records, name, on_no_list)


def _check_name(records: Records, name: str, alone: float) -> None:
    """Refuse a column whose name is not that of a list, unless the data prove it one."""
    sheet = records.sheet
    if not sheet.has_header:
        return
    if name in sheet.unnamed:
        raise _may_be_covariate(records, name, "it has no name")
    stem = fold(re.sub(r" \(column \d+\)$", "", name))
    if any(other != name and fold(other) == stem for other in records.used):
        raise InputError(
            f"{sheet.where}: two columns are named {quoted(stem)}. Give each list its own name."
        )
    marked = list(filter(vocabulary.says_list, records.used))
    is_odd = 2 * len(marked) > len(records.used) and len(marked) > 1 and name not in marked
    by_name = vocabulary.is_covariate(name)
    # As a covariate, it would mark people on no list, and others there would lack it.
    proven = alone >= _TELLING_PEOPLE and (bool(records.count) or not by_name)
    if (by_name or is_odd) and not (proven and records.codes.all()):
        raise _may_be_covariate(records, name, "its name is not like that of a list")


def _expected_alone(own: Array, rest: Array, people: Array) -> float:
    """The people to expect on one list alone: its share of Chao's bound on those the rest miss."""
    held = rest.sum(axis=1)
    once, twice = people[held == 1].sum(), people[held == 2].sum()
    missed = (1 - 1 / rest.shape[1]) * once * (once - 1) / (2 * (twice + 1))
    return float(missed * people[own].sum() / people.sum())


def _crosses_patterns(own: Array, rest: Array, people: Array) -> bool:
    """Whether the column splits most patterns of the others, as a covariate in a table does."""
    with_it, without = ({row.tobytes() for row in rest[part]} for part in (own, ~own))
    share = people[own].sum() / people.sum()
    return len(with_it & without) >= max(3, 0.7 * len(with_it | without)) and 0.05 < share < 0.95


def _may_be_covariate(records: Records, name: str, reason: str) -> InputError:
    others = [each for each in records.used if each != name and not vocabulary.is_covariate(each)]
    if not records.sheet.has_header:
        others = [each.removeprefix("column ") for each in others]
    return InputError(
        f"{records.sheet.where}: {quoted(name)} holds only yes and no, as a list does, but "
        f"{reason}, so it may be a covariate. Name the lists with --lists: with it if it is a "
        "list, or else without it" + (f", as in {lists_option(others)}." if others[1:] else ".")
    )


def _way_to_read(records: Records, name: str, row: int) -> str:
    """Advise how to read as a list a column whose value in `row` means yes."""
    column = records.sheet.columns[name]
    meanings = {text: text == column.text(row) for text in column.texts}
    unread = {text: meaning for text, meaning in meanings.items() if truth(text) != meaning}
    # A mark cannot turn the meaning of a cell that already says yes or no.
    if len(meanings) != 2 or any(truth(text) is not None for text in unread):
        return "write it as 0 and 1"
    marks = [f"--mark {(text or 'blank') + '=' + str(int(on))!r}" for text, on in unread.items()]
    return "use " + " ".join([lists_option([*records.used, name]), *marks])


def _refuse_missed_list(records: Records, name: str, on_no_list: Array) -> None:
    """A list kept as dates, tallies or words marks all who seem to be on no list."""
    column = records.sheet.columns[name]
    if column.bulky or vocabulary.is_covariate(name) or vocabulary.is_remark(name):
        return
    row = int(on_no_list.argmax())
    absent = column.where(lambda text: truth(text) is False or (is_mark(text) and not truth(text)))
    if len(column.texts) == 2 and not absent.any():
        absent = column.codes != column.codes[row]
    if absent[on_no_list].any() or not absent.any():
        return
    if records.count:
        stated = records.sheet.columns[records.count[0]].text(row)
        telling = stated.isdecimal() and stated.strip("0") != "" and (~absent & ~on_no_list).any()
    else:
        telling = (1 - absent.mean()) ** np.count_nonzero(on_no_list) < 0.001
    if telling:
        raise InputError(
            f"{records.sheet.place(row, name)}: every row that is on no list has a value such as "
            f"{quoted(column.text(row))} here, so this column may be a list too. If so, "
            f"{_way_to_read(records, name, row)}. If not, confirm the lists with "
            f"{lists_option(records.used)}."
        )
