"""Check lists that were detected by their content against how people are spread over them."""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import is_mark, listed, quoted, truth
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.flags import lists_option
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.records import Cells, Records, flags_of

__all__ = ["check_detected_lists"]

# A true list with this many people expected on it alone shows none 1 time in 20.
_TELLING_EXPECTATION = 3


def check_detected_lists(
    records: Records, cells: Cells, others: list[str], on_no_list: Array, notes: Notes
) -> None:
    """Refuse a list that behaves like a covariate, and a covariate that behaves like a list.

    Everyone in the file is on some true list, so nobody has a 0/1 covariate alone.
    """
    flags = flags_of(cells.codes, len(records.lists)).astype(bool)
    people = np.minimum(cells.upper, np.maximum(cells.lower, 1))
    never_alone = []
    for place, name in enumerate(records.used):
        own, rest = flags[:, place], np.delete(flags, place, axis=1)
        alone = own & ~rest.any(axis=1)
        everyone = own.all() and len(records.used) > 2 and len(own) > 2
        if everyone and not (records.count and alone.any()):
            raise _may_be_covariate(records, name, "every row is on it")
        # A table of counts that gives this list a row of its own, even with 0, declares a list.
        if alone.any() or not people[own].any() or len(records.used) == 2:
            continue
        if _expected_alone(own, rest, people) >= _TELLING_EXPECTATION and (
            not records.count or _crosses_patterns(own, rest, people)
        ):
            raise _may_be_covariate(records, name, "nobody is on it alone")
        never_alone.append(name)
    if never_alone:
        notes.add(
            "list_may_be_covariate",
            f"Nobody is on {listed(never_alone)} alone, as is also true of a 0/1 covariate. "
            "It was read as a list; --lists confirms or corrects that.",
        )
    for name in others:
        _refuse_missed_list(records, name, on_no_list)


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
    others = [each for each in records.used if each != name]
    if not records.sheet.has_header:
        others = [each.removeprefix("column ") for each in others]
    return InputError(
        f"{records.sheet.where}: {quoted(name)} holds only yes and no, as a list does, but "
        f"{reason}, so it may be a covariate. Name the lists with --lists: with it if it is a "
        f"list, or else {lists_option(others)}."
    )


def _refuse_missed_list(records: Records, name: str, on_no_list: Array) -> None:
    """A list kept as dates or tallies is filled for all who seem to be on no list."""
    column = records.sheet.columns[name]
    if column.bulky or vocabulary.is_covariate(name) or not on_no_list.any():
        return
    absent = column.where(lambda text: truth(text) is False or (is_mark(text) and not truth(text)))
    chance = (1 - absent.mean()) ** np.count_nonzero(on_no_list)
    if chance < 0.001 and not absent[on_no_list].any():
        row = int(on_no_list.argmax())
        raise InputError(
            f"{records.sheet.place(row, name)}: every row that is on no list has a value here, "
            f"such as {quoted(column.text(row))}, so this column may be a list too. If so, write "
            f"it as 0 and 1. If not, confirm the lists with {lists_option(records.used)}."
        )
