"""Find, in a row for each sighting, the column that names the list and those that name the person.

One person's rows are on different lists, far more often than chance would have it, and agree on
covariates. A record's own number is not a person: it runs from 1 again on every list.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import Choice, InputError
from darkfigure.files.cells import fold, listed
from darkfigure.files.column import Column
from darkfigure.files.questions import ask, choice
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import crossed
from darkfigure.mse.reading.roles import (
    has_many_values,
    holds_dates,
    holds_measures,
    is_flags,
    is_wordy,
)
from darkfigure.mse.table import MAX_LISTS

__all__ = ["equal_pairs", "find_id", "find_person", "find_sources", "id_choice"]

_TELLING_PAIRS = 4
_BELOW_CHANCE = 0.5
_AGREEING = 0.6
_MOST_PARTS = 5
_FEWEST_NAMES = 15
_ROWS_JUDGED = 100_000


class _Link(NamedTuple):
    """How often two rows with one ID are on one list, and how often chance would have them so."""

    same: float
    expected: float

    @property
    def is_telling(self) -> bool:
        return self.expected >= _TELLING_PAIRS and self.same <= _BELOW_CHANCE * self.expected - 1

    @property
    def ratio(self) -> float:
        return self.same / self.expected if self.expected else np.inf


def equal_pairs(first: Array, *others: Array) -> float:
    """Return the number of pairs of rows that agree in all these codes."""
    rows = np.bincount(crossed(first, *others) if others else first).astype(float)
    return float(rows @ (rows - 1) / 2)


class _Sightings:
    """The rows of some of the people, under one guess at the columns that identify them."""

    def __init__(self, sheet: Sheet, person: Sequence[str], within: Array | None = None) -> None:
        columns = [sheet.columns[name] for name in person]
        known = np.all([column.filled for column in columns], axis=0)
        # Whole people are sampled, since a sample of rows would part them.
        if (step := -(-len(sheet) // _ROWS_JUDGED)) > 1:
            known &= columns[0].hashes() % step == 0
        self.rows = np.flatnonzero(known)
        parts = [_spellings(column.take(self.rows)) for column in columns]
        self.ids = crossed(*parts, *([] if within is None else [within[self.rows]]))
        self.pairs = equal_pairs(self.ids)

    def link(self, column: Column) -> _Link:
        values = _spellings(column.take(self.rows))
        chance = equal_pairs(values) / max(1, len(values) * (len(values) - 1) / 2)
        return _Link(equal_pairs(self.ids, values), self.pairs * chance)

    def agreement(self, column: Column) -> float:
        """Cohen's kappa of a covariate between two rows with one ID. Blanks are left out."""
        filled = column.filled[self.rows]
        ids, values = self.ids[filled], _spellings(column.take(self.rows))[filled]
        pairs = equal_pairs(ids)
        chance = equal_pairs(values) / max(1, len(values) * (len(values) - 1) / 2)
        if pairs < _TELLING_PAIRS or chance > 0.9:
            return 0.0
        return (equal_pairs(ids, values) / pairs - chance) / (1 - chance)

    def is_numbering(self, label: Column) -> bool:
        """Whether the IDs on every list are just the first of those on the longest."""
        lists = _spellings(label.take(self.rows))
        firsts = np.unique(crossed(self.ids, lists), return_index=True)[1]
        return bool(self.pairs and self.ids.max() < 1.02 * np.bincount(lists[firsts]).max())

    def is_on_all(self, label: Column) -> bool:
        """Whether most IDs have a row under every value, as in replicates or melted flags."""
        values = _spellings(label.take(self.rows))
        cells = crossed(self.ids, values).max() + 1
        return bool(cells > 0.9 * (self.ids.max() + 1) * len(np.unique(values)))


def _spellings(column: Column) -> Array:
    if column.bulky:
        return column.distinct()
    index: dict[str, int] = {}
    numbers = [index.setdefault(fold(text), len(index)) for text in column.texts]
    return column.codes if len(index) == len(numbers) else np.array(numbers)[column.codes]


def _could_identify(column: Column) -> bool:
    is_key = has_many_values(column) or len(column.texts) > 2 * MAX_LISTS
    return is_key and not (is_flags(column) or holds_dates(column) or holds_measures(column))


def _guesses(sheet: Sheet, names: Sequence[str]) -> list[tuple[str, ...]]:
    """Each column that could identify a person, and each name with what could complete it."""
    columns = sheet.columns
    single = [(n,) for n in names if _could_identify(columns[n]) and columns[n].has_repeats()]
    varied = [n for n in names if len(set(columns[n].sample)) >= _FEWEST_NAMES]
    wordy = [name for name in varied if is_wordy(columns[name])]
    parts = [
        n
        for n in varied
        if n in wordy or not _could_identify(columns[n]) or columns[n].has_repeats()
    ]
    several = (each for size in (2, 3) for each in combinations(parts[:_MOST_PARTS], size))
    return single + [each for each in several if not set(each).isdisjoint(wordy)]


def _labels(sheet: Sheet, names: Sequence[str]) -> list[str]:
    columns = {name: sheet.columns[name] for name in names}
    return [
        name
        for name, column in columns.items()
        if not column.bulky and 1 < len(column.texts) <= min(2 * MAX_LISTS, len(sheet) / 2)
    ]


def _replicates(sheet: Sheet, names: Sequence[str], options: Options) -> Array | None:
    """The replicate of each row, if a column is named as such or holds equal copies of another."""
    if options.imputations:
        return sheet.columns[options.imputations].codes
    labels = _labels(sheet, names)
    for name, other in ((a, b) for a in labels for b in labels if a != b):
        own, values = sheet.columns[name], sheet.columns[other]
        if np.ptp(list(own.tally.values())) == 0 < np.ptp(list(values.tally.values())):
            cells = own.codes.astype(np.int64) * len(values.texts) + values.codes
            table = np.bincount(cells, minlength=len(own.texts) * len(values.texts))
            if not np.ptp(table.reshape(len(own.texts), -1), axis=0).any():
                return own.codes
    return None


def find_sources(
    sheet: Sheet, names: Sequence[str], options: Options, *, by_agreement: bool = False
) -> list[str]:
    """Return the columns that, by their content, could name the list of each sighting."""
    labels = _labels(sheet, names)
    guesses = [options.id] if options.id else _guesses(sheet, names) if labels else []
    within = _replicates(sheet, names, options) if guesses else None
    found: dict[str, _Link] = {}
    for person in guesses:
        seen = _Sightings(sheet, person, within)
        for name in labels:
            column = sheet.columns[name]
            link = seen.link(column) if name not in person and seen.pairs else _Link(0, 0)
            if link.is_telling and not seen.is_on_all(column):
                found[name] = min(link, found.get(name, link), key=lambda each: each.ratio)
    if not found and by_agreement:
        # With many visits to one list, the list is what differs where covariates agree.
        single = [each for each in guesses if len(each) == 1]
        people = [options.id] if options.id else _by_agreement(sheet, single, labels, within)
        if people and (seen := _Sightings(sheet, people[0], within)).pairs:
            links = {name: seen.link(sheet.columns[name]) for name in labels}
            return [name for name in labels if links[name].same < 0.8 * seen.pairs]
    # A coarser column, such as the kind of source, repeats within a person more often.
    least = min((link.ratio for link in found.values()), default=0)
    return [name for name in labels if name in found and found[name].ratio <= 2 * least + 0.05]


def _by_agreement(
    sheet: Sheet, guesses: Sequence[tuple[str, ...]], traits: list[str], within: Array | None
) -> list[tuple[str, ...]]:
    """The guesses under which some covariate agrees between rows, best first."""
    kappas = {}
    for person in guesses:
        seen = _Sightings(sheet, person, within)
        columns = (sheet.columns[name] for name in traits if name not in person)
        kappas[person] = max(map(seen.agreement, columns), default=0.0) * (seen.pairs > 10)
    return sorted((n for n in guesses if kappas[n] > _AGREEING), key=kappas.__getitem__)[::-1]


def find_person(
    sheet: Sheet, label: str, names: Sequence[str], options: Options
) -> tuple[str, ...]:
    """Return the columns that identify a person, where `label` names the list of each row."""
    if options.id:
        return options.id
    source, guesses = sheet.columns[label], _guesses(sheet, names)
    if len(guesses) < 2 and len(sheet) > _ROWS_JUDGED and guesses:
        return guesses[0]
    within = _replicates(sheet, [*names, label], options)
    seen = {person: _Sightings(sheet, person, within) for person in guesses}
    links = {person: seen[person].link(source) for person in guesses}
    named = [each for each in guesses if not each[1:] and vocabulary.is_identifier(each[0])]
    telling = [person for person in guesses if links[person].is_telling]
    fitting = [
        each for each in guesses if each in telling or (each in named and not links[each].same)
    ]
    people = [each for each in fitting if not seen[each].is_numbering(source)]
    rivals = [
        each
        for each in guesses
        if each not in fitting
        and links[each].ratio < 1
        and seen[each].ids.max() > len(seen[each].ids) / 2
    ]
    if fitting and rivals and not people:
        # Few people are on two lists, or some often on one, so only the numbering stands out.
        raise _which_id(sheet, [*rivals, *fitting])
    if not people:
        # With many visits to one list, only a name or a covariate tells the person.
        people = [each for each in named if not seen[each].is_numbering(source)] or telling
    traits = _labels(sheet, [name for name in (*names, *options.covariates) if name != label])
    if len(people) != 1:
        people = _by_agreement(sheet, people or guesses, traits, within) or people
    people = people or [(find_id(sheet, names),)]
    codes = [each for each in people if not (each[1:] or is_wordy(sheet.columns[each[0]]))]
    if codes:
        strict = [each for each in codes if each in named]
        numbered = [each for each in codes if not _holds_amounts(sheet.columns[each[0]])]
        people = strict if len(strict) == 1 else numbered or codes
    elif people[0] in seen:
        least = seen[people[0]].pairs / 3
        people += [n for n in guesses if n not in people and n[1:] and seen[n].pairs > least]
    if len(people) == 1:
        return people[0]
    # Of several names for a person, the best puts none on a list twice, and loses fewest matches.
    people.sort(key=lambda each: (links[each].same, -seen[each].pairs, len(each)))
    readings = {(links[each].same, seen[each].pairs): each for each in reversed(people)}
    best, *rest = (each for each in people if codes or each in readings.values())
    if all(_are_namesakes(links[each], links[best]) for each in rest) and not (codes and rest):
        return best
    raise _which_id(sheet, [best, *rest])


def _holds_amounts(column: Column) -> bool:
    """Whether numbers thin out as incomes do, where IDs fill their range or are spread over it."""
    numbers = np.unique(
        [int(text) for text in column.sample if text.isdecimal() and len(text) < 19]
    )
    if len(numbers) < max(_FEWEST_NAMES, len(set(column.sample)) / 2):
        return False
    low, middle, high = np.quantile(numbers, [0, 0.5, 1])
    return bool(high - middle > 1.8 * (middle - low) and high - low > 3 * len(column))


def _are_namesakes(loose: _Link, strict: _Link) -> bool:
    """Whether the rows that only the looser ID joins share a list as often as strangers do."""
    same, expected = loose.same - strict.same, loose.expected - strict.expected
    return same >= max(3, 0.7 * expected) and expected > 0


def find_id(sheet: Sheet, names: Sequence[str]) -> str:
    """Return the column that identifies a person, where no link between rows tells."""
    names = [name for name in names if sheet.columns[name].filled.any()]
    is_row_index = [name for name in names[:1] if name in sheet.unnamed and sheet.has_header]
    candidates = [name for name in names if name not in is_row_index] or list(names)
    if len(candidates) > 1:
        candidates = list(filter(vocabulary.is_identifier, candidates)) or [
            name
            for name in candidates
            if _could_identify(sheet.columns[name]) and not vocabulary.is_covariate(name)
        ]
    if len(candidates) > 1:
        # Beside a person's ID, one that never repeats is the ID of the row.
        strict = list(filter(vocabulary.is_person_id, candidates))
        repeating = [name for name in strict if sheet.columns[name].has_repeats()]
        candidates = repeating or strict or candidates
    if not candidates:
        raise InputError(
            f"{sheet.where}: no column seems to identify a person. Name one with --id."
        )
    if len(candidates) > 1:
        raise _which_id(sheet, [(name,) for name in candidates])
    return candidates[0]


def _which_id(sheet: Sheet, people: Sequence[tuple[str, ...]]) -> InputError:
    names = dict.fromkeys(name for person in people for name in person)
    return ask(
        f"{sheet.where}: {listed(names)} may identify a person, and they match different rows.",
        "What identifies a person?",
        [id_choice(sheet, person) for person in people[:6]],
    )


def id_choice(sheet: Sheet, person: Sequence[str], label: str | None = None) -> Choice:
    """Return the choice of these columns as the ID."""
    given = [name.removeprefix("column ") if name in sheet.unnamed else name for name in person]
    return choice(label or listed(person) + (" together" if len(person) > 1 else ""), id=given)
