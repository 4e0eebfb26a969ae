"""Tell the columns that are lists from covariates that look like them.

Everyone in the file is on some list. So the lists together cover every row, and a covariate adds
nobody to them: no one has it alone.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_mark, listed, quoted, truth, words
from darkfigure.files.questions import ask
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.flags import (
    entries,
    entry_kind,
    flag_columns,
    lists_choice,
    on_list,
    two_word_groups,
)
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import Cells, Records, flags_of, summed

__all__ = [
    "Cover",
    "check_detected_lists",
    "find_cover",
    "note_covariates",
    "without_other_notations",
]

# A true list with this many people expected on it alone shows none about 1 time in 50.
_TELLING_EXPECTATION = 4
_TELLING_PEOPLE = 5
# Columns that would leave this many rows uncovered by chance cover all about 1 time in 1,000.
_TELLING_GAPS = 7
_FEW_GAPS = 0.03
_MOST_IN_DOUBT = 3


class Cover(NamedTuple):
    """The columns that may be the lists.

    Attributes
    ----------
    whole
        Whether every row is on one of them, and some row on two.
    telling
        Whether that is too unlikely to be chance.
    missed, missed_by_chance
        The share of rows on none of them, and the share that independent columns would miss.
    """

    names: list[str]
    whole: bool = False
    telling: bool = False
    missed: float = 1.0
    missed_by_chance: float = 1.0

    def merit(self) -> tuple[bool, bool, float]:
        """A sort key that puts last the likeliest to be the lists."""
        return self.telling, self.whole, self.missed_by_chance - self.missed - (len(self.names) < 2)


def find_cover(sheet: Sheet, free: Sequence[str], options: Options) -> Cover:
    """Return the flags or, if they leave rows on no list, other columns that do not."""
    pairs = [group for group in two_word_groups(sheet, free, options) if len(group) > 1]
    paired = {name for group in pairs for name in group}
    flags = [name for name in flag_columns(sheet, free, options) if name not in paired]
    ticks = {name: on_list(sheet.columns[name], options) for name in flags}
    plain = _cover(ticks)
    if plain.whole and not _are_only_covariates(list(ticks.values())):
        return plain
    plain = plain._replace(whole=False, telling=False)
    kinds = {n: entry_kind(sheet.columns[n]) for n in free if n not in (*flags, *paired)}
    masks = {name: entries(sheet.columns[name]) for name, kind in kinds.items() if kind}
    alike = [{n: masks[n] for n in masks if kinds[n] == kind} for kind in ("code", "date", "word")]
    covers = [_two_word_cover(sheet, group) for group in pairs]
    best = max([*covers, *map(_entry_cover, alike)], key=Cover.merit)
    # Two covariates with a few gaps cover all rows too.
    if best not in covers and best.missed_by_chance < min(_FEW_GAPS, 3 / len(sheet)):
        best = best._replace(whole=False)
    if best.telling or (best.whole and len(flags) < 2):
        return best
    mixed = _entry_cover((ticks if len(flags) == 1 else {}) | masks)
    if mixed.telling:
        return mixed._replace(names=[name for name in free if name in mixed.names])
    if len(best.names) < 2 or len(flags) < 2:
        return best if best.names[1:] else plain
    # Nothing covers all rows, so some people are on no list. Lists still cover more than chance.
    is_better = best.missed < plain.missed / 2 or best.merit() > plain.merit()
    if is_better and (best in covers or best.missed < best.missed_by_chance / 2):
        raise ask(
            f"{sheet.where}: {listed(flags)} hold yes and no, but leave many rows on no list.",
            "Which columns are the lists?",
            [lists_choice(listed(each), sheet, each) for each in (best.names, flags)],
        )
    return plain


def _cover(masks: dict[str, Array]) -> Cover:
    if len(masks) < 2:
        return Cover(list(masks))
    held = np.zeros(len(next(iter(masks.values()))), dtype=np.int16)
    for mask in masks.values():
        held += mask
    missed = 1 - np.count_nonzero(held) / len(held)
    whole = bool(missed == 0 and held.max() > 1)
    chance = float(np.prod([1 - np.count_nonzero(each) / len(held) for each in _needed(masks)]))
    return Cover(list(masks), whole, whole and chance * len(held) >= _TELLING_GAPS, missed, chance)


def _entry_cover(masks: dict[str, Array]) -> Cover:
    """A join gives each list several columns that are filled in the same rows. One is enough."""
    firsts = {np.packbits(masks[name]).tobytes(): name for name in reversed(masks)}
    return _cover({name: mask for name, mask in masks.items() if name in firsts.values()})


def _needed(masks: dict[str, Array]) -> list[Array]:
    """The masks without the widest ones that add no row, which are covariates with a few gaps."""
    kept = sorted(masks.values(), key=np.count_nonzero)
    while len(kept) > 2 and reduce(np.logical_or, kept[:-1]).all():
        kept.pop()
    return kept


def _two_word_cover(sheet: Sheet, group: list[str]) -> Cover:
    spellings: dict[str, set[str]] = {}
    for text in sorted({text for name in group for text in sheet.columns[name].texts if text}):
        spellings.setdefault(fold(text), set()).add(text)
    covers = [
        _cover({name: sheet.columns[name].holding(texts) for name in group})
        for _, texts in sorted(spellings.items())
    ]
    return max(covers, key=Cover.merit)


def _are_only_covariates(masks: list[Array]) -> bool:
    """Whether the flags cover the rows only by a constant, or by the dummies of one covariate."""
    table = np.column_stack([mask[:1000] for mask in masks])
    aside = _always_on(table)
    return bool(aside) and not np.delete(table, aside, axis=1).any(axis=1).all()


def _always_on(flags: Array) -> list[int]:
    """The columns of each run that has just one yes in every row, if other columns are left."""
    found: list[int] = []
    for start in range(flags.shape[1]):
        held = np.cumsum(flags[:, start : start + 6], axis=1)
        ends = np.flatnonzero((held == 1).all(axis=0))
        if start not in found and len(ends) and (ends[0] == 0 or len(flags) > 7):
            found += range(start, start + int(ends[0]) + 1)
    return found if len(found) < flags.shape[1] else []


def without_other_notations(
    sheet: Sheet, names: list[str], options: Options, notes: Notes
) -> list[str]:
    """Leave out flags that are not written as the lists are, and on which nobody is alone."""
    if flag_columns(sheet, names, options) != names:
        return names
    notations = {name: _notation(sheet, name) for name in names}
    if len(set(notations.values()) - {None}) < 2 or len(names) > 60:
        return names
    masks = {name: on_list(sheet.columns[name], options) for name in names}
    for notation in dict.fromkeys(filter(None, notations.values())):
        kept = [name for name in names if notations[name] in (notation, None)]
        if not _cover({name: masks[name] for name in kept}).telling:
            continue
        rest = np.column_stack([masks[name] for name in kept])
        dropped = [name for name in names if name not in kept]
        people = np.ones(len(sheet))
        if all(_expected_alone(masks[n], rest, people) >= _TELLING_EXPECTATION for n in dropped):
            note_covariates(dropped, notes)
            return kept
    return names


def note_covariates(names: Sequence[str], notes: Notes) -> None:
    """Say that columns of yes and no were not read as lists."""
    if names:
        notes.add(
            "covariate_guessed",
            f"Read as covariates, since they are not written as the lists are and nobody has them "
            f"alone: {listed(names)}. --lists confirms or corrects that.",
        )


def _notation(sheet: Sheet, name: str) -> str | None:
    """The word for yes, with a sign if the column often says neither yes nor no."""
    rows = {} if sheet.columns[name].bulky else sheet.columns[name].tally
    yes = min((fold(text).removesuffix(".0") for text in rows if truth(text)), default=None)
    neither = sum(rows[text] for text in rows if truth(text) is None)
    has_gaps = False in map(truth, rows) and neither > len(sheet) / 100
    return f"{yes}?" if yes and has_gaps else yes


def check_detected_lists(
    records: Records, cells: Cells, others: list[str], options: Options, notes: Notes
) -> None:
    """Ask about a list that behaves like a covariate, and a covariate that behaves like a list."""
    _refuse_same_names(records)
    flags = flags_of(cells.codes, len(records.lists)).astype(bool)
    people = np.minimum(cells.upper, np.maximum(cells.lower, 1))
    vouched = {*options.omit, *(name for group in options.merge.values() for name in group)}
    vouched |= {name for name, role in options.roles.items() if role == "list"}
    places = [k for k, name in enumerate(records.used) if fold(name) not in map(fold, vouched)]
    never_alone = _never_alone(flags, people) if len(records.used) > 2 else {}
    doubts = {k: why for k in places if (why := _doubt(records, k, flags, people, never_alone))}
    if doubts:
        raise _which_lists(records, doubts, [k for k in never_alone if k in places], flags, people)
    if lonely := [records.used[place] for place in sorted(never_alone) if place in places]:
        notes.add(
            "list_may_be_covariate",
            f"Nobody is on {listed(lonely)} alone, as is also true of a 0/1 covariate. "
            "It was read as a list; --lists confirms or corrects that.",
        )
    on_no_list = records.codes == 0
    if on_no_list.any():
        _refuse_missed_lists(records, [n for n in others if n not in options.roles], on_no_list)


def _refuse_same_names(records: Records) -> None:
    for name in records.used:
        stem = fold(re.sub(r" \(column \d+\)$", "", name))
        if any(other != name and fold(other) == stem for other in records.used):
            raise InputError(
                f"{records.sheet.where}: two columns are named {quoted(stem)}. Give each list its "
                "own name."
            )


def _never_alone(flags: Array, people: Array) -> dict[int, Array]:
    """Each column on which nobody is alone, with the lists that it is to be judged against.

    A common covariate hides that people are alone on a true list, so the widest goes first.
    """
    aside = _always_on(flags)
    if flags.shape[1] - len(aside) < 2 or not np.delete(flags, aside, axis=1).any(axis=1).all():
        aside = []
    kept = [place for place in range(flags.shape[1]) if place not in aside]
    for place in sorted(kept, key=lambda place: -people[flags[:, place]].sum()):
        rest = flags[:, [other for other in kept if other != place]]
        # A table of counts that gives this list a row of its own, even with 0, declares a list.
        if len(kept) > 2 and people[flags[:, place]].any() and rest.any(axis=1).all():
            kept.remove(place)
            aside.append(place)
    return dict.fromkeys(aside, flags[:, kept])


def _doubt(
    records: Records, place: int, flags: Array, people: Array, never_alone: dict[int, Array]
) -> str | None:
    """Why a column may be a covariate, if it may."""
    name, own, single = records.used[place], flags[:, place], flags.sum(axis=1) == 1
    alone = people[single & own].sum()
    if records.sheet.has_header and name in records.sheet.unnamed:
        return "it has no name"
    can_tell = len(records.used) > 2 and len(flags) > 2
    if can_tell and own.all() and not (records.count and single.any()):
        return "every row is on it"
    if place in never_alone:
        # Tables of counts seldom hold a 0/1 covariate, so they need stronger signs.
        expected = _expected_alone(own, never_alone[place], people) / (2 if records.count else 1)
        is_at_edge = place in (0, len(records.used) - 1) and not records.count
        is_telling = expected >= _TELLING_EXPECTATION / (2 if is_at_edge else 1)
        if (is_telling or _stands_out(records, name)) and (
            not records.count or _crosses_patterns(own, never_alone[place], people)
        ):
            return "nobody is on it alone"
    if not records.count and len(records.used) > 2 and 0 < alone < 2 * _TELLING_PEOPLE:
        # A few people on no list may all have the covariate, and so seem to be on it alone.
        rest = np.delete(flags, place, axis=1)
        margin = _TELLING_EXPECTATION if _stands_out(records, name) else 2 * _TELLING_PEOPLE
        is_rare = _expected_alone(own, rest, people) > margin * (alone + 1)
        if is_rare and not _avoids_a_pattern(own, rest, people):
            return "hardly anybody is on it alone"
    if not records.count and not records.codes.all() and len(records.used) > 2:
        if (
            _stands_out(records, name)
            and place not in never_alone
            and not _is_proven(records, place)
        ):
            return "it is unlike the other lists"
        expected = _expected_alone(own, np.delete(flags, place, axis=1), people)
        is_rare = expected > 4 * alone + _TELLING_EXPECTATION
        if _ignores_the_lists(records, place) or (
            is_rare and alone < 5 * np.sum(records.codes == 0)
        ):
            return "it is as common among those on no list as among the rest"
    # As a covariate, it would mark people on no list, and others there would lack it.
    by_name = records.sheet.has_header and vocabulary.is_covariate(name)
    is_proven = alone >= _TELLING_PEOPLE and bool(records.codes.all())
    if (by_name or _lacks_word_for_list(records, name)) and not is_proven:
        return "its name is not like that of a list"
    return None


def _lacks_word_for_list(records: Records, name: str) -> bool:
    marked = list(filter(vocabulary.says_list, records.used))
    return 2 * len(marked) > len(records.used) and len(marked) > 1 and name not in marked


def _stands_out(records: Records, name: str) -> bool:
    """Whether the other lists share a stem, a notation or a run of columns that this one lacks."""
    sheet, others = records.sheet, [each for each in records.used if each != name]
    places = [place for place, each in enumerate(sheet.columns) if each in others]
    own = list(sheet.columns).index(name)
    if places[-1] - places[0] < len(places) and own not in (places[0] - 1, places[-1] + 1):
        return True
    for trait in (
        lambda each: _notation(sheet, each),
        lambda each: tuple(words(each)[:1]) if len(words(each)) > 1 else each,
        lambda each: tuple(words(each)[-1:]) if len(words(each)) > 1 else each,
    ):
        usual, times = Counter(map(trait, others)).most_common(1)[0]
        if usual and times >= max(2, 0.7 * len(others)) and trait(name) not in (usual, None):
            return True
    return False


def _odds_ratios(records: Records) -> tuple[Array, Array]:
    """The log odds ratio of being on each list, for those on no other list against the rest.

    It is 0 for a covariate. For every true list it is the same, and shows how many of the people
    on no list the file lacks. Returns its standard error too.
    """
    cells = summed(None, records.codes, None, len(records.lists))
    flags = flags_of(cells.codes, len(records.lists)).astype(bool)
    elsewhere = (flags.sum(axis=1, keepdims=True) - flags) > 0
    parts = (flags & ~elsewhere, ~flags & ~elsewhere, ~flags & elsewhere, flags & elsewhere)
    counts = np.array([cells.lower @ part for part in parts]) + 0.5
    return np.array([1, -1, 1, -1]) @ np.log(counts), np.sqrt((1 / counts).sum(axis=0))


def _is_proven(records: Records, place: int) -> bool:
    ratios, errors = _odds_ratios(records)
    return bool(ratios[place] > 3 * errors[place])


def _ignores_the_lists(records: Records, place: int) -> bool:
    ratios, errors = _odds_ratios(records)
    usual = np.sort(np.delete(ratios, place))[-2]
    return bool(
        ratios[place] < 3 * errors[place]
        and usual > max(1, ratios[place] + max(1, 2 * errors[place]))
    )


def _expected_alone(own: Array, rest: Array, people: Array) -> float:
    """The people to expect on one list alone: its share of Chao's bound on those the rest miss."""
    held = rest.sum(axis=1)
    once, twice = people[held == 1].sum(), people[held == 2].sum()
    missed = (1 - 1 / rest.shape[1]) * once * (once - 1) / (2 * (twice + 1))
    return float(missed * people[own].sum() / max(people.sum(), 1))


def _crosses_patterns(own: Array, rest: Array, people: Array) -> bool:
    """Whether the column splits most patterns of the others, as a covariate in a table does."""
    with_it, without = ({row.tobytes() for row in rest[part]} for part in (own, ~own))
    share = people[own].sum() / max(people.sum(), 1)
    return len(with_it & without) >= max(3, 0.7 * len(with_it | without)) and 0.05 < share < 0.95


def _which_lists(
    records: Records, doubts: dict[int, str], lonely: list[int], flags: Array, people: Array
) -> InputError:
    """Offer the lists with and without each doubtful column."""
    names, sheet = records.used, records.sheet
    unsure = sorted({*doubts, *lonely})
    if len(unsure) > _MOST_IN_DOUBT:
        unsure = sorted(doubts)
    certain = np.delete(flags, unsure, axis=1)
    likely = tuple(k for k in doubts if not _avoids_a_pattern(flags[:, k], certain, people))
    choices = []
    for dropped in dict.fromkeys([likely, tuple(doubts), (), *_subsets(unsure)]):
        kept = [name for place, name in enumerate(names) if place not in dropped]
        label = f"Not {listed(names[k] for k in dropped)}" if dropped else "All are lists"
        if len(kept) > 1:
            choices.append(lists_choice(label, sheet, kept))
    reasons = " ".join(
        f"{quoted(names[place])} looks like a list, but {reason}."
        for place, reason in list(doubts.items())[:_MOST_IN_DOUBT]
    )
    return ask(f"{sheet.where}: {reasons}", "Is it a list, or a covariate?", choices)


def _subsets(places: list[int]) -> Iterator[tuple[int, ...]]:
    for size in range(len(places), 0, -1) if len(places) <= _MOST_IN_DOUBT else ():
        yield from combinations(places, size)


def _avoids_a_pattern(own: Array, rest: Array, people: Array) -> bool:
    """Whether nobody has it in a common pattern, as with a list that draws on another list."""
    if not rest.shape[1]:
        return False
    pattern = np.unique(rest, axis=0, return_inverse=True)[1].ravel()
    sizes, with_it = np.bincount(pattern, people), np.bincount(pattern, people * own)
    return bool(
        (sizes[with_it == 0] * with_it.sum() / max(people.sum(), 1) > 2 * _TELLING_PEOPLE).any()
    )


def _refuse_missed_lists(records: Records, others: list[str], on_no_list: Array) -> None:
    """Lists kept as dates, tallies or words mark all who seem to be on no list."""
    sheet, row = records.sheet, int(on_no_list.argmax())
    names = [n for n in others if not (vocabulary.is_covariate(n) or vocabulary.is_remark(n))]
    masks = {name: mask for name in names if (mask := _present(sheet, name, row)) is not None}
    dated = [name for name in masks if entry_kind(sheet.columns[name]) in ("date", "code")]
    for group in (*([name] for name in masks), *([dated] if len(dated) > 1 else [])):
        present = np.any([masks[name] for name in group], axis=0)
        if not present[on_no_list].all():
            continue
        if records.count:
            stated = sheet.columns[records.count[0]].text(row)
            telling = stated.isdecimal() and stated.strip("0") and (present & ~on_no_list).any()
        else:
            telling = present.mean() ** np.count_nonzero(on_no_list) < 0.001
        if telling:
            name = next(name for name in group if masks[name][row])
            raise _may_be_list(records, group, name, row)


def _present(sheet: Sheet, name: str, row: int) -> Array | None:
    """The rows that a column would put on its list, where `row` is among them."""
    column = sheet.columns[name]
    if column.bulky:
        present = entries(column)
    else:
        present = ~column.where(lambda t: truth(t) is False or (is_mark(t) and not truth(t)))
        if len(column.texts) == 2 and present.all():
            present = column.codes == column.codes[row]
    return None if present.all() else present


def _may_be_list(records: Records, group: list[str], name: str, row: int) -> InputError:
    sheet, column = records.sheet, records.sheet.columns[name]
    marks = {}
    if not column.bulky and len(column.texts) <= 2 * _TELLING_PEOPLE and not entry_kind(column):
        present = _present(sheet, name, row)
        meanings = {t: present is not None and present[column.first(t)] for t in column.texts}
        marks = {text or "blank": int(on) for text, on in meanings.items()}
    wider = [each for each in sheet.columns if each in (*records.used, *group)]
    return ask(
        f"{sheet.place(row, name)}: every row that is on no list has a value such as "
        f"{quoted(column.text(row))} in {listed(group)}, which may be a list too.",
        "Is it?",
        [
            lists_choice("It is a list", sheet, wider, **({"marks": marks} if marks else {})),
            lists_choice("It is not", sheet, records.used),
        ],
    )
