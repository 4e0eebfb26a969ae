"""Tables whose cells must be worked out: overlapping groups, list sizes, rounds of tokens."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_total, listed, natural_order, quoted, words
from darkfigure.files.column import Column
from darkfigure.files.columns import is_missing
from darkfigure.files.questions import QuestionError, ask, choice
from darkfigure.files.sheet import Sheet, gathered
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_columns import (
    count_values,
    holds_counts,
    named_count,
    settle_count,
)
from darkfigure.mse.reading.flags import flag_columns, on_list, pattern_codes
from darkfigure.mse.reading.labels import are_histories, joins_lists, names_every_list, says_only
from darkfigure.mse.reading.linkage import find_sources
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import Cells, Records
from darkfigure.mse.reading.roles import free_columns, holds_dates, is_flags, is_serial
from darkfigure.mse.reading.totals import stated_total
from darkfigure.mse.table import MAX_LISTS

__all__ = [
    "check_exclusive",
    "from_rounds",
    "made_exclusive",
    "read_cross_table",
    "read_rounds",
    "read_three_counts",
]

_SIDES = (
    (False, re.compile(r"not (?:in |on )?(.+)|(.+?)[ :=_(-]+no\)?", re.IGNORECASE)),
    (True, re.compile(r"(.+?)[ :=_(-]+yes\)?|(?:in |on )?(.+)", re.IGNORECASE)),
)
_MOST_ROWS = 20_000


def read_three_counts(sheet: Sheet, options: Options) -> Records | None:
    """Return the records, if the sheet gives just two lists and their overlap: in rows or columns.

    Whether the two numbers include the overlap cannot be told from them. The usual names, such as
    n1, n2 and m2, say that they do.
    """
    told = options.layout in ("sizes", "exclusive")
    found = _three_labels(sheet, options, told) if told or len(sheet) < _MOST_ROWS else None
    if found is None:
        if told:
            raise InputError(
                f"{sheet.where}: --layout {options.layout} needs three counts, in rows or columns: "
                "those of two lists, and of both. Name three columns with --count."
            )
        return None
    sheet, label, count = found
    column = sheet.columns[label]
    names = sorted(column.texts, key=column.first)
    sums = dict(
        zip(
            column.texts, np.bincount(column.codes, count_values(sheet.columns[count])), strict=True
        )
    )
    smallest = min(reversed(names), key=sums.__getitem__)
    named = list(filter(vocabulary.is_overlap, names))
    # M is those marked in M, C, R, and the overlap in n1, n2, m.
    named = [smallest] if named[1:] and smallest in named else named
    is_usual = len(named) == 1 and all(vocabulary.is_sample(n) for n in names if n not in named)
    if not (told or is_usual):
        if _is_series(names) and not sheet.gathered:
            return None
        apart = [] if sheet.gathered else [choice("Three lists with no overlap", layout="groups")]
        raise ask(
            f"{sheet.where}: {listed(names)} may be two lists and their overlap.",
            "What are they?",
            [
                choice(f"Two list sizes, which include {quoted(smallest)}", layout="sizes"),
                choice(
                    "Those on the first list only, the second only, and both", layout="exclusive"
                ),
                *apart,
            ],
        )
    layout = options.layout or "sizes"
    both = named[0] if len(named) == 1 else smallest if layout == "sizes" else _odd_one(names)
    lists = tuple(name for name in names if name != both)
    codes = np.array([3 if text == both else 1 + lists.index(text) for text in column.texts])
    kind = "the sizes of" if layout == "sizes" else "those only on each of"
    description = f"{kind} {listed(lists)}, and their overlap in {quoted(both)}"
    lists = options.lists if len(options.lists) == 2 else lists
    return Records(sheet, layout, description, lists, codes[column.codes], (label,), (count,))


def _three_labels(sheet: Sheet, options: Options, told: bool) -> tuple[Sheet, str, str] | None:
    """The sheet with a row for each count, and its columns of labels and of counts."""
    free = free_columns(sheet, options)
    numbers = [sheet.find(name, "--count") for name in options.count if ".." not in name] or [
        name
        for name in free
        if holds_counts(sheet.columns[name])
        and not holds_dates(sheet.columns[name])
        and not (
            is_serial(sheet.columns[name])
            or (len(sheet) > 3 and flag_columns(sheet, [name], options))
        )
        and not (vocabulary.is_covariate(name) or vocabulary.is_identifier(name))
    ]
    labels = [
        n
        for n in free
        if n not in numbers and not sheet.columns[n].bulky and len(sheet.columns[n].texts) == 3
    ]
    labels = [name for name in labels if told or not vocabulary.is_covariate(name)]
    if len(numbers) == 1:
        for label in sorted(labels, key=lambda name: not vocabulary.is_label(name)):
            column = sheet.columns[label]
            has_parts = joins_lists(column.texts) or any(map(says_only, column.texts))
            is_plain = not (
                has_parts or any(map(names_every_list, column.texts)) or is_flags(column)
            )
            is_even = len(set(column.tally.values())) == 1 and all(column.texts)
            if told or (is_plain and is_even and not (len(free) == 2 and len(sheet) > 3)):
                return sheet, label, numbers[0]
        return None
    for start in range(len(numbers) - 2):
        three = numbers[start : start + 3]
        values = np.column_stack([count_values(sheet.columns[name]) for name in three])
        has_least = (values == values.min(axis=1, keepdims=True)).all(axis=0).any()
        is_named = any(map(vocabulary.is_overlap, three))
        if (len(numbers) == 3 and (told or has_least)) or (
            is_named and vocabulary.is_sample(three[0])
        ):
            sheet = gathered(sheet, three)
            return sheet, sheet.gathered[1], sheet.gathered[0]
    return None


def _is_series(names: Sequence[str]) -> bool:
    """Whether the names differ only as A, B, C or 1, 2, 3 do."""
    ordered = sorted(map(fold, names))
    return all(a[:-1] == b[:-1] and ord(b[-1]) - ord(a[-1]) == 1 for a, b in pairwise(ordered))


def _odd_one(names: Sequence[str]) -> str:
    """The last name, unless it shares a word, such as that for only, with just one other."""
    for name in reversed(names):
        one, other = (set(words(each)) for each in names if each != name)
        if one & other - set(words(name)):
            return name
    return names[-1]


def read_rounds(sheet: Sheet, options: Options, notes: Notes) -> Records | None:
    """Return the records, if each round asks only about the tokens that earlier rounds gave out."""
    free = free_columns(sheet, options)
    few = {
        name: column
        for name, column in sheet.columns.items()
        if name in free and not column.bulky and len(column.texts) <= MAX_LISTS
    }
    some = replace(sheet, columns=few).take(slice(None, None, -(-len(sheet) // _MOST_ROWS)))
    alike = {name: each.respelled(_one_spelling(each)) for name, each in some.columns.items()}
    found = _find_rounds(replace(some, columns=alike), options)
    # In a row for each sighting, one list may leave a covariate blank.
    if found is None or (options.layout is None and find_sources(sheet, free, options)):
        if options.layout == "rounds":
            raise InputError(
                f"{sheet.where}: --layout rounds needs a column for the round, and for each round "
                "but the last a column that says who has its token, blank until the next round."
            )
        return None
    name, rounds, tokens = found
    column = sheet.columns[name]
    places = {fold(text): place for place, text in enumerate(rounds)}
    for text in (text for text in column.texts if fold(text) not in places):
        cell = sheet.place(column.first(text), name)
        raise InputError(f"{cell}: {quoted(text)} is none of the rounds. Correct the cell.")
    order = np.array([places[fold(text)] for text in column.texts])[column.codes]
    codes = 1 << order
    for place, token in enumerate(tokens):
        asked = replace(sheet, columns={token: sheet.columns[token]}).take(order > place)
        if not flag_columns(asked, [token], options):
            raise _which_is_yes(asked, token)
        codes[order > place] |= pattern_codes(asked, [token], options, notes).astype(int) << place
    others = [each for each in sheet.columns if each not in (name, *tokens)]
    count = named_count(sheet, [each for each in others if each in free], options)
    others = [each for each in others if each not in count]
    try:
        count = settle_count(sheet, count, codes, len(rounds), others, options, notes)
    except QuestionError as error:
        # The layout people would have the tokens read as lists.
        numbers = [n for each in error.choices for n in each.keywords.get("count", ())]
        people = choice("Each row is one person", roles=dict.fromkeys(numbers, "covariate"))
        choices = (people if "layout" in each.keywords else each for each in error.choices)
        raise ask(error.problem, str(error.question), choices) from None
    lists = tuple(f"{name} {text}" if text.isdecimal() else text for text in rounds)
    description = f"the rounds in {quoted(name)}, and earlier tokens in {listed(tokens, 30)}"
    return Records(sheet, "rounds", description, lists, codes, (name, *tokens), count)


class _Staircase(NamedTuple):
    """The column of rounds, its values in order, and the column of each round's token."""

    name: str
    rounds: list[str]
    tokens: list[str]


def _one_spelling(column: Column) -> dict[str, str]:
    rows = column.tally
    usual = {fold(text): text for text in sorted(rows, key=rows.__getitem__)}
    return {text: usual[fold(text)] for text in rows}


def _find_rounds(sheet: Sheet, options: Options) -> _Staircase | None:
    few = list(sheet.columns)
    flags = {n: on_list(sheet.columns[n], options) for n in flag_columns(sheet, few, options)}
    answered = {
        name: ~sheet.columns[name].where(is_missing)
        for name in few
        if (name in flags or sum(not is_missing(t) for t in sheet.columns[name].texts) == 2)
        and any(map(is_missing, sheet.columns[name].texts))
    }
    # A file may say no, and not nothing, to a token that was not given out yet.
    for masks, name in product((answered, flags), few):
        found = _staircase(sheet, name, masks, least=0.8 if masks is answered else 0)
        if found is None:
            continue
        first = sheet.columns[name].holding(found.rounds[:1])
        stairs = found
        found = _without_own_tokens(sheet, found, flags) if masks is answered else found
        rest = [flags[each][first] for each in flags if each not in (name, *found.tokens)]
        is_ordered = found.rounds == sorted(found.rounds, key=natural_order)
        if options.layout == "rounds":
            return found
        if name in flags:
            continue
        # A list that misses one region leaves the people there on the other lists.
        if rest and found is stairs and np.any(rest, axis=0).all():
            continue
        if masks is answered and (found.tokens[1:] or (is_ordered and found.tokens[0] in flags)):
            return found
        if found.tokens[1:] or (found.tokens[0] in flags and not rest):
            raise ask(
                f"{sheet.where}: each value of {quoted(name)} adds one of {listed(found.tokens)}, "
                "as when each round asks about the tokens of earlier ones.",
                "Is each row a person met in one round?",
                [choice("Yes", layout="rounds"), choice("No", layout="people")],
            )
    return None


def _without_own_tokens(sheet: Sheet, found: _Staircase, flags: dict[str, Array]) -> _Staircase:
    """Some files mark each person as having the token of their own round, the last included."""
    met = [sheet.columns[found.name].holding({each}) for each in found.rounds]
    for first in (each for each in flags if each not in (found.name, *found.tokens)):
        tokens = [first, *found.tokens]
        if all(
            each in flags and flags[each][rows].all()
            for each, rows in zip(tokens, met, strict=True)
        ):
            return found._replace(tokens=tokens[:-1])
    return found


def _staircase(sheet: Sheet, name: str, masks: dict[str, Array], least: float) -> _Staircase | None:
    """The steps, if each value of a column fills one more mask, in at least this share of rows."""
    column = sheet.columns[name]
    if not 1 < len(column.texts) <= len(masks) + 1 or any(map(is_missing, column.texts)):
        return None
    sizes, steps = np.array(list(column.tally.values())), {}
    for each, mask in masks.items():
        starts = [mask[column.codes == level].sum() for level in range(len(sizes))]
        shares = np.array(starts) / sizes
        if each != name and 0 == shares.min() < shares.max() and shares[shares > 0].min() > least:
            steps[each] = shares > 0
    depth = np.sum(list(steps.values()), axis=0) if steps else np.zeros(1)
    if len(steps) != len(sizes) - 1 or sorted(depth.tolist()) != list(range(len(sizes))):
        return None
    tokens = sorted(steps, key=lambda each: -steps[each].sum())
    return _Staircase(name, [column.texts[place] for place in np.argsort(depth)], tokens)


def _which_is_yes(sheet: Sheet, token: str) -> InputError:
    """Most people have no token, so the rarer answer is offered first."""
    rows = sheet.columns[token].tally
    answers = sorted((text for text in rows if not is_missing(text)), key=rows.__getitem__)
    return ask(
        f"{sheet.place(0, token)}: {listed(answers)} are not known as yes and no.",
        "Which means that the person has the token?",
        [choice(quoted(a), marks={each: int(each == a) for each in answers}) for a in answers],
    )


def from_rounds(cells: Cells, records: Records) -> Cells:
    """Take from those met in each round the ones whom a later round met again.

    A row's pattern is a history up to its round. Without its last list, it is the history with
    which the same person was last met.
    """
    _refuse_intervals(cells, records, "the counts of rounds")
    keys = list(zip(cells.strata.tolist(), cells.codes.tolist(), strict=True))
    counts = dict(zip(keys, cells.lower.tolist(), strict=True))
    for (stratum, code), met in zip(keys, cells.lower.tolist(), strict=True):
        earlier = code ^ (1 << code.bit_length() - 1)
        if earlier and met:
            if counts.get((stratum, earlier), 0) < met:
                names = [name for k, name in enumerate(records.lists) if earlier >> k & 1]
                raise InputError(
                    f"{records.sheet.where}: more people report the tokens of just {listed(names)} "
                    "than were given them. Check those answers, which may be of tokens passed on."
                )
            counts[stratum, earlier] -= met
    exact = np.array(list(counts.values()), dtype=float)
    return cells._replace(lower=exact, upper=exact)


def _refuse_intervals(cells: Cells, records: Records, what: str) -> None:
    if (cells.lower < cells.upper).any():
        raise InputError(
            f"{records.sheet.where}: {what} must be exact, since the cells found by subtracting "
            "intervals are not independent. Give the count of each exact pattern."
        )


def made_exclusive(cells: Cells, records: Records) -> Cells:
    """Take from each group the people on further lists, by inclusion and exclusion."""
    _refuse_intervals(cells, records, "counts that include their overlaps")
    keys = zip(cells.strata.tolist(), cells.codes.tolist(), strict=True)
    counts = dict(zip(keys, cells.lower.tolist(), strict=True))
    for bit in (1 << place for place in range(len(records.lists))):
        for (stratum, code), count in counts.items():
            if code & bit and code != bit and count:
                smaller = (stratum, code ^ bit)
                if counts.get(smaller, 0) < count:
                    names = [n for k, n in enumerate(records.lists) if smaller[1] >> k & 1]
                    raise InputError(
                        f"{records.sheet.where}: the group of {listed(names)} has fewer people "
                        "than the groups inside it, so the counts are not inclusive. Correct "
                        "them, or choose another --layout."
                    )
                counts[smaller] -= count
    exact = np.array(list(counts.values()), dtype=float)
    return cells._replace(lower=exact, upper=exact)


def check_exclusive(cells: Cells, records: Records, notes: Notes) -> None:
    """Say so if group counts could be inclusive, and refuse them if the file suggests it."""
    sheet = records.sheet
    labels = sheet.columns[records.used[0]].texts
    if (
        any(map(says_only, labels))
        or are_histories(labels)
        or not any(code & (code - 1) for code in cells.codes.tolist())
    ):
        return
    try:
        union = made_exclusive(cells._replace(upper=cells.lower), records).lower.sum()
    except InputError:
        return
    words = " ".join([*sheet.columns, *(cell for row in sheet.above for cell in row)]).lower()
    if "exclusive" in words or stated_total(records) == cells.lower.sum():
        return
    if stated_total(records) == union or "inclusive" in words or "∩" in "".join(labels):
        raise ask(
            f"{sheet.where}: its total, title or labels suggest that the groups overlap.",
            "Does each group include the people who are on further lists too?",
            [choice("Yes", layout="inclusive"), choice("No", layout="groups")],
        )
    notes.add(
        "may_be_inclusive",
        "Each group was read as the people on exactly its lists. If it includes those on further "
        "lists too, use --layout inclusive; --layout groups confirms this reading.",
    )


def read_cross_table(sheet: Sheet) -> Records | None:
    """Return the records, if rows and columns are labelled as ``A yes`` and ``not in B`` are."""
    names = [name for name in sheet.columns if not is_total(name)]
    if len(sheet) != 2 or len(names) != 3:
        return None
    label, *columns = names
    down, across = _list_of(sheet.columns[label].texts), _list_of(columns)
    if down is None or across is None or fold(down[0]) == fold(across[0]):
        return None
    sheet = gathered(sheet, columns)
    count, key = sheet.gathered
    codes = np.zeros(len(sheet), dtype=np.int64)
    for bit, (name, (_, yes)) in enumerate([(label, down), (key, across)]):
        codes[sheet.columns[name].where(yes.__eq__)] += 1 << bit
    lists = (down[0], across[0])
    used = tuple(name for name in sheet.columns if name != count)
    description = f"a cross-table of {listed(lists)}"
    return Records(sheet, "counts", description, lists, codes, used, (count,))


def _list_of(labels: Sequence[str]) -> tuple[str, str] | None:
    """The list that one label affirms and the other denies, and the label that affirms it."""
    sides: dict[bool, tuple[str, str]] = {}
    for label in labels:
        for is_on, pattern in _SIDES:
            if match := pattern.fullmatch(label):
                sides[is_on] = (match[1] or match[2], label)
                break
    if len(sides) < 2 or fold(sides[True][0]) != fold(sides[False][0]):
        return None
    return None if vocabulary.is_covariate(sides[True][0]) else sides[True]
