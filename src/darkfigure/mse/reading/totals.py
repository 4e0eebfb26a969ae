"""Find rows that add up other rows, and would count their people twice."""

from collections.abc import Sequence

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_total, listed, parse_number, quoted
from darkfigure.files.questions import ask, choice, hint_of
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.notes import Notes, plural
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import Records, numbered
from darkfigure.mse.reading.subtotals import find_near_sums, find_subtotals, is_scaled_copy

__all__ = ["margin_rows", "stated_total", "totals_option"]


_TELLING_PEOPLE = 30
_MOST_LEVELS = 1000


def margin_rows(
    records: Records,
    names: Sequence[str],
    bounds: tuple[Array, Array] | None,
    options: Options,
    notes: Notes,
) -> Array:
    """Mark the rows whose value in one of these columns stands for several of its other values."""
    sheet = records.sheet
    margins = _Margins(records, bounds, notes)
    given = [text for text in options.totals if fold(text) != "none"]
    margins.drop_given(names, given)
    if len(given) < len(options.totals):
        notes.add("totals_settled", "As --totals says, no value that was kept adds up others.")
        return margins.dropped
    for name in names:
        column = sheet.columns[name]
        if column.bulky or not 1 < len(column.texts) <= _MOST_LEVELS:
            continue
        margins.drop_whole(name)
        if bounds is not None:
            if margins.drop_subtotals(name):
                margins.drop_whole(name)
            margins.check_named(name, settled=bool(options.totals))
            margins.doubt_near_sums(name)
    return margins.dropped


class _Margins:
    """The rows that have been found to add up others, and the values that label them."""

    def __init__(self, records: Records, bounds: tuple[Array, Array] | None, notes: Notes) -> None:
        self._sheet, self._codes = records.sheet, records.codes
        self._bounds, self._notes = bounds, notes
        self._levels: list[tuple[str, str]] = []
        self.dropped = np.zeros(len(records.sheet), dtype=bool)

    def drop_given(self, names: Sequence[str], totals: Sequence[str]) -> None:
        """Drop the values that the user calls totals."""
        wanted = set(map(fold, totals))
        unused = wanted - {fold(cell) for row in self._sheet.totals for cell in row.values()}
        for name in names if totals else ():
            given = [text for text in self._sheet.columns[name].texts if fold(text) in wanted]
            if not given:
                continue
            unused -= set(map(fold, given))
            own, rest = self._sides(name, given)
            self._drop(name, given, "total_left_out", "is a total, as --totals says")
            if (excess := own[0].sum() - rest[1].sum()) > 0 and len(given) == 1:
                self._notes.add(
                    "total_differs",
                    f"{self._place(name, given[0])} holds {plural(excess, 'person', 'people')} "
                    "more than the other values of this column. They are not in the table.",
                )
        if unused:
            raise InputError(
                f"{self._sheet.where} has no stratum {listed(sorted(unused))}, which --totals "
                "names. Give values of a column that splits the table, or none."
            )

    def drop_whole(self, name: str) -> None:
        """Drop the values named like totals, or else the largest, if they add up all the rest."""
        column, named = self._sheet.columns[name], self._named(name)
        if self._bounds is None and not named:
            return
        sizes = np.bincount(column.codes, self._kept()[0])
        levels = named or [column.texts[int(sizes.argmax())]]
        own, rest = self._sides(name, levels)
        agrees = bool(((own[0] <= rest[1]) & (rest[0] <= own[1])).all())
        if agrees and not named:
            smallest = column.texts[int(np.where(sizes > 0, sizes, np.inf).argmin())]
            part = self._sides(name, [smallest])[0]
            agrees = _is_telling(own, rest, sizes) and not is_scaled_copy(own[0], part[0])
        if agrees:
            code = "total_left_out" if named else "margin_left_out"
            self._drop(name, levels, code, "adds up the other values of this column")

    def drop_subtotals(self, name: str) -> bool:
        """Drop the values that add up some of the others, and return whether there are any."""
        column, before = self._sheet.columns[name], len(self._levels)
        for found in find_subtotals(column.codes, self._codes, *self._kept()):
            level = column.texts[found.level]
            reason = f"adds up {listed(column.texts[part] for part in found.parts)}"
            if vocabulary.is_margin(level):
                self._drop(name, [level], "total_left_out", reason)
            elif found.telling:
                self._drop(name, [level], "margin_left_out", reason)
            else:
                self._notes.add(
                    "may_be_subtotal",
                    f"{self._place(name, level)} {reason}, which may be chance, so it was kept. "
                    "If it is their total, name it with --totals.",
                )
        return len(self._levels) > before

    def doubt_near_sums(self, name: str) -> None:
        """Warn of the values that are too close to a sum of others to be different people."""
        column = self._sheet.columns[name]
        for found in find_near_sums(column.codes, self._codes, *self._kept()):
            level = column.texts[found.level]
            place = self._place(name, level)
            if not any(note.message.startswith(place) for note in self._notes):
                parts = listed(column.texts[part] for part in found.parts)
                named = [*(text for _, text in self._levels), level]
                self._notes.add(
                    "may_be_subtotal",
                    f"{place} is nearly the sum of {parts}. It was kept, so if it is their total, "
                    f"those people count twice. Leave it out with {totals_option(named)}.",
                )

    def check_named(self, name: str, *, settled: bool) -> None:
        """Refuse a value that is named like a total and is as large as one, but is not a sum."""
        named = self._named(name)
        if not named:
            return
        own, rest = self._sides(name, named)
        if not any(map(is_total, named)) and 2 * own[0].sum() < rest[0].sum():
            return
        level = next(filter(is_total, named), named[0])
        doubt = (
            f"{self._place(name, level)} reads as a total, but its counts are not the sums of "
            "the other values of this column."
        )
        if settled:
            self._notes.add("may_be_subtotal", f"{doubt} It was kept, as --totals omits it.")
            return
        found = [text for _, text in self._levels]
        raise ask(
            f"{doubt} If the counts are rounded, say so with --rounded.",
            "Is it a total all the same?",
            [
                choice("A total: leave it out", totals=[*dict.fromkeys([*found, level])]),
                choice("Other people: keep them", totals=[*dict.fromkeys(found)] or ["none"]),
            ],
        )

    def _named(self, name: str) -> list[str]:
        named = filter(vocabulary.is_margin, self._sheet.columns[name].texts)
        return [text for text in named if (name, text) not in self._levels]

    def _kept(self) -> tuple[Array, Array]:
        lower, upper = self._bounds or (1.0, 1.0)
        return np.where(self.dropped, 0, lower), np.where(self.dropped, 0, upper)

    def _sides(self, name: str, levels: list[str]) -> list[tuple[Array, Array]]:
        """The bounds of each pattern among the rows with these values, and among the rest."""
        rows = self._sheet.columns[name].where(levels.__contains__)
        return [_by_pattern(self._codes, *self._kept(), part) for part in (rows, ~rows)]

    def _place(self, name: str, level: str) -> str:
        return f"{self._sheet.place(self._sheet.columns[name].first(level), name)}: {quoted(level)}"

    def _drop(self, name: str, levels: list[str], code: str, reason: str) -> None:
        self.dropped |= self._sheet.columns[name].where(levels.__contains__)
        self._levels += [(name, level) for level in levels]
        remedy = " --totals none keeps them." if code == "margin_left_out" else ""
        others = f" (with {listed(levels[1:])})" if levels[1:] else ""
        place = self._place(name, levels[0])
        self._notes.add(code, f"{place}{others} {reason}, so its rows were left out.{remedy}")


def stated_total(records: Records) -> float | None:
    """Return the number of people in the sheet's total row, if it has just one."""
    totals = records.sheet.totals
    if len(totals) != 1 or len(records.count) != 1:
        return None
    text = totals[0].get(records.count[0], "")
    readings = [parse_number(text, mark) for mark in ".,"]
    return next((each for each in readings if each is not None and each.is_integer()), None)


def _by_pattern(codes: Array, lower: Array, upper: Array, rows: Array) -> tuple[Array, Array]:
    position = numbered(codes)[1]
    least, most = (np.bincount(position, np.where(rows, each, 0)) for each in (lower, upper))
    return least, most


def _is_telling(own: tuple[Array, Array], rest: tuple[Array, Array], sizes: Array) -> bool:
    """Whether the agreement is too close to be chance."""
    close = (own[0] >= 5) & (rest[1] - rest[0] <= own[0] / 10) & (own[1] - own[0] <= own[0] / 10)
    enough = own[0].sum() >= _TELLING_PEOPLE and np.count_nonzero(close) >= 3
    return bool(enough and np.count_nonzero(sizes) >= 3)


def totals_option(levels: list[str]) -> str:
    """Return the option that calls these values totals."""
    return hint_of(totals=[*dict.fromkeys(levels)] or ["none"])
