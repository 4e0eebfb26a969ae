"""Tell which rows are one person, by their IDs."""

import re
from dataclasses import replace

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_mark, is_numberlike, natural_order, quoted
from darkfigure.files.column import BulkColumn, Column
from darkfigure.files.columns import is_missing
from darkfigure.files.questions import ask, choice
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading.notes import Notes, plural
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import Records, counted, crossed, flags_of, numbered

__all__ = ["one_row_each"]

_SCIENTIFIC = re.compile(r"\d(?:[.,]\d+)?e\+\d+")
_NUMBER = re.compile(r"'?([0-9]+)(?:\.0+)?")
_BLOCK_ROWS = 2**16
_RECURRING = 0.2
_MOSTLY_AGREEING = 0.6
_MOST_LEVELS = 12


def one_row_each(records: Records, options: Options, notes: Notes) -> Records:
    """Return a row for each person, with all their lists and one value of each covariate."""
    sheet = records.sheet
    people = person_numbers(records, options, notes)
    names = [name for name in map(sheet.lookup, options.covariates) if name is not None]
    traits = {name: _Trait(sheet.columns[name]) for name in names}
    if options.imputations in traits:
        people = crossed(people, traits[options.imputations].spellings)
    people = _separated(records, people, traits, options, notes)
    codes = np.zeros(int(people.max()) + 1, dtype=records.codes.dtype)
    np.bitwise_or.at(codes, people, records.codes)
    if twice := _entries(records.codes, records) - _entries(codes, records):
        notes.add(
            "duplicate_ids",
            f"{plural(twice, 'entry', 'entries')} repeated a person on the same list, and counted "
            "once.",
        )
    first = np.zeros(len(codes), dtype=np.int32)
    first[people[::-1]] = np.arange(len(people), dtype=np.int32)[::-1]
    columns = {name: _reconciled(sheet, name, traits[name], people, notes) for name in names}
    sheet = replace(replace(sheet, columns={}).take(first), columns=columns)
    return replace(records, sheet=sheet, codes=codes)


class _Trait:
    """A covariate's value in each row, numbered in natural order. What is missing is below 0."""

    def __init__(self, column: Column) -> None:
        self.column = column
        keys = {text: fold(text) for text in sorted(column.texts, key=natural_order)}
        known = dict.fromkeys(key for text, key in keys.items() if not is_missing(text))
        gaps = dict.fromkeys(key for key in keys.values() if key not in known)
        numbers = {key: place - len(gaps) for place, key in enumerate([*gaps, *known])}
        usual = sorted(column.tally.items(), key=lambda item: (item[1], item[0]))
        self.texts = {numbers[keys[text]]: text for text, _ in usual}
        self.values = np.array([numbers[keys[text]] for text in column.texts])[column.codes]
        self.spellings = self.values + len(gaps)

    def conflicts(self, people: Array) -> tuple[Array, Array]:
        """Return each person's greatest value, and whether they have two that are not missing."""
        most = np.full(int(people.max()) + 1, self.values.min())
        np.maximum.at(most, people, self.values)
        differs = (self.values >= 0) & (self.values != most[people])
        return most, np.bincount(people[differs], minlength=len(most)) > 0


def _separated(
    records: Records, people: Array, traits: dict[str, _Trait], options: Options, notes: Notes
) -> Array:
    """Count an ID once in each stratum, where the strata are of sightings and not of people.

    A year is such a stratum: one list holds the same ID in several. Sex is not: a person's rows
    agree on it far more often than chance would have them, and the rest are errors.
    """
    names = [name for name in map(records.sheet.lookup, options.by) if name in traits]
    before, doubtful = people, []
    for _ in range(len(names) if options.conflicts != "commonest" else 0):
        torn = {str(name): traits[name].conflicts(people)[1] for name in names}
        shares = {n: _share_on_one_list(records, people, traits[n], torn[n]) for n in torn}
        doubtful = [name for name in torn if torn[name].any()]
        name = max(doubtful, key=shares.__getitem__, default=None)
        if name is None or (shares[name] < _RECURRING and options.conflicts is None):
            break
        people, doubtful = crossed(people, traits[name].spellings), []
    for name in doubtful:
        _check_agreement(records.sheet, name, traits[name], people)
    if people is not before:
        pieces = np.bincount(before[np.unique(people, return_index=True)[1]])
        notes.add(
            "ids_in_several_strata",
            f"{plural(np.count_nonzero(pieces > 1), 'ID')} occurred in more than one stratum, and "
            "counted as a different person in each. If they are the same people, overlaps were "
            "lost: --conflicts commonest gives each person one stratum.",
        )
    return people


def _share_on_one_list(records: Records, people: Array, trait: _Trait, torn: Array) -> float:
    """Of the people with several values, the share whom one list holds under two of them."""
    rows = torn[people] & (trait.values >= 0)
    if not rows.any():
        return 0.0
    own = people[rows]
    pieces = crossed(own, trait.values[rows])
    held = np.zeros(int(pieces.max()) + 1, dtype=np.int64)
    np.bitwise_or.at(held, pieces, records.codes[rows])
    owner = numbered(own[np.unique(pieces, return_index=True)[1]])[1]
    union = np.zeros(int(owner.max()) + 1, dtype=np.int64)
    np.bitwise_or.at(union, owner, held)
    return float(np.mean(np.bincount(owner, held) > union))


def _check_agreement(sheet: Sheet, name: str, trait: _Trait, people: Array) -> None:
    known = trait.values >= 0
    torn = trait.conflicts(people)[1]
    several = np.count_nonzero(np.bincount(people[known]) > 1)
    chance = 1 - np.square(np.bincount(trait.values[known]) / known.sum()).sum()
    if torn.sum() <= max(2, _MOSTLY_AGREEING * chance * several):
        return
    raise ask(
        f"{sheet.place(int(torn[people].argmax()), name)}: the rows of {torn.sum():,} of the "
        f"{several:,} people with several rows disagree in this column.",
        "Does it describe the person, or each sighting?",
        [
            choice("The person, who gets their commonest value", conflicts="commonest"),
            choice("The sighting: a person counts in each of their strata", conflicts="separate"),
        ],
    )


def _reconciled(sheet: Sheet, name: str, trait: _Trait, people: Array, notes: Notes) -> Column:
    """Each person's value. A gap gives way to any value, and a value to a commoner one."""
    values, torn = trait.conflicts(people)
    if filled := len(np.unique(people[(trait.values < 0) & (values[people] >= 0)])):
        notes.add(
            "covariate_filled",
            f"For {plural(filled, 'person', 'people')}, {quoted(name)} is missing in one row and "
            "was taken from another.",
        )
    numbers = range(min(trait.texts), max(trait.texts) + 1)
    texts = [*(trait.texts[number] for number in numbers), ""]
    if torn.any():
        rows = torn[people] & (trait.values >= 0)
        pairs, times = np.unique(
            np.column_stack([people[rows], trait.values[rows]]), axis=0, return_counts=True
        )
        order = np.lexsort([pairs[:, 1], -times, pairs[:, 0]])
        pairs, times = pairs[order], times[order]
        starts = np.unique(pairs[:, 0], return_index=True)[1]
        # Two ages or dates are near each other, so the earlier is better than none.
        is_measure = len(texts) > _MOST_LEVELS and all(
            map(is_numberlike, texts[-2 - _MOST_LEVELS // 2 : -1])
        )
        tied = (times[starts] == times[starts + 1]) & (not is_measure)
        values[pairs[starts, 0]] = np.where(tied, numbers.stop, pairs[starts, 1])
        ties = f", or a blank for the {tied.sum():,} with a tie" if tied.any() else ""
        notes.add(
            "covariate_disagrees",
            f"The rows of {plural(len(starts), 'person', 'people')} disagree on {quoted(name)}, "
            f"first at {sheet.place(int(rows.argmax()))}. Each counts once, with their commonest "
            f"value{ties}.",
        )
    column = Column(values - numbers.start, texts)
    column.labels = trait.column.labels
    return column


def _entries(codes: Array, records: Records) -> int:
    distinct, rows = counted(codes)
    return int(rows @ flags_of(distinct, len(records.lists)).sum(axis=1))


def person_numbers(records: Records, options: Options, notes: Notes) -> Array:
    """Number the rows from 0, so that those of one person are equal."""
    first, *others = (_id_numbers(records, name, options, notes) for name in records.person)
    return crossed(first, *others) if others else first


def _id_numbers(records: Records, name: str, options: Options, notes: Notes) -> Array:
    sheet = records.sheet
    column = sheet.columns[name]
    if isinstance(column, BulkColumn) and _needs_no_cleaning(column.values):
        return column.distinct()
    exact = options.id_match == "exact"
    keys = [_key(sheet, name, text, exact) for text in column.texts]
    if len(set(keys)) < len(keys):
        notes.add(
            "ids_matched",
            f"{plural(len(keys) - len(set(keys)), 'ID')} matched another but for case or spaces, "
            "and counted as the same person. To keep them apart, use --id-match exact.",
        )
    if not exact:
        keys = _without_leading_zeros(records, name, keys, options, notes)
    index = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return np.array([index[key] for key in keys])[column.codes]


def _key(sheet: Sheet, name: str, text: str, exact: bool) -> str:
    key = fold(text).replace(" ", "")
    if (
        not text
        or text in sheet.columns[name].missing
        or (not exact and is_mark(text) and not (len(text) == 1 and text.isalpha()))
    ):
        problem = "is not an ID, so the row cannot be matched. Give it an ID, or delete the row"
    elif _SCIENTIFIC.fullmatch(key) and not exact:
        problem = (
            "is an ID that lost its last digits by being stored as a number. "
            "Export the IDs again, as text"
        )
    else:
        number = _NUMBER.fullmatch(key)
        return text if exact else number[1] if number else key
    place = sheet.place(sheet.columns[name].first(text), name)
    raise InputError(f"{place}: {quoted(text) if text else 'the blank'} {problem}.")


def _without_leading_zeros(
    records: Records, name: str, keys: list[str], options: Options, notes: Notes
) -> list[str]:
    """Match 007 with 7, unless one list holds both, which suggests two people."""
    short = [key.lstrip("0") or "0" if key.isdecimal() else key for key in keys]
    if len(set(short)) == len(set(keys)):
        return keys
    sheet = records.sheet
    column = sheet.columns[name]
    held = np.zeros(len(keys), dtype=np.int64)
    np.bitwise_or.at(held, column.codes, records.codes)
    first: dict[str, int] = {}
    example = ""
    for place, key in enumerate(short):
        other = first.setdefault(key, place)
        if keys[other] == keys[place]:
            continue
        example = f"{quoted(column.texts[place])} and {quoted(column.texts[other])}"
        if held[place] & held[other] and options.id_match is None:
            raise ask(
                f"{sheet.place(column.first(column.texts[place]), name)}: one list holds the IDs "
                f"{example}, which differ only in leading zeros.",
                "Are they one person?",
                [choice("One person", id_match="loose"), choice("Two people", id_match="exact")],
            )
    notes.add(
        "leading_zeros" if options.id_match is None else "ids_matched",
        f"IDs that differ only in leading zeros, such as {example}, counted as the same person. "
        "To keep them apart, use --id-match exact.",
    )
    return short


def _needs_no_cleaning(values: Array) -> bool:
    """Whether IDs held in bulk match just when they are equal, which spares cleaning each one."""
    if values.dtype.kind != "S":
        return values.dtype.kind in "iu"
    letters = values.view(np.uint8).reshape(len(values), -1)
    used = np.zeros(256, dtype=bool)
    for start in range(0, len(letters), _BLOCK_ROWS):
        block = letters[start : start + _BLOCK_ROWS]
        used[block] = True
        if not (block - ord("0") < 10).any(axis=1).all():
            return False
    alphabet = bytes(np.flatnonzero(used)[int(used[0]) :].tolist())
    one_case = re.fullmatch(rb"[-_/0-9]*[A-Z_]*|[-_/0-9]*[a-z]*", alphabet)
    last = int(np.count_nonzero(letters[0]))
    same_length = letters[:, last - 1].all() and not letters[:, last : last + 1].any()
    return bool(one_case and (same_length or not (letters[:, 0] == ord("0")).any()))
