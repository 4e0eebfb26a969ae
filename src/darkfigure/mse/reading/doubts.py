"""Check lists that were detected by their content against how people are spread over them."""

import re

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_mark, listed, quoted, truth
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.flags import lists_option
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import Cells, Records, flags_of

__all__ = ["check_detected_lists"]

# A true list with this many people expected on it alone shows none about 1 time in 50.
_TELLING_EXPECTATION = 4
_TELLING_PEOPLE = 5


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
