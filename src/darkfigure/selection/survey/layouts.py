"""The layouts of a sample: a row for each person, for each cell, or for each cell and result."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, listed, parse_number, quoted, truth
from darkfigure.files.columns import Columns, flag_of
from darkfigure.files.questions import ask, choice, hint_of

__all__ = ["COUNT_OPTIONS", "Outcomes", "read_outcomes"]

COUNT_OPTIONS = ("tested", "negatives", "sampled", "count")

_FREQUENCIES = ("count", "n", "freq", "frequency")
_MOST_RESULTS = 6


class Outcomes(NamedTuple):
    """Each row's positive, tested and untested people (3, rows), and how they were found.

    `columns` are those that were used, and `are_added` is whether several rows count one thing.
    """

    counts: Array
    layout: str
    columns: tuple[str | None, ...]
    notes: list[tuple[str, str]]
    are_people: bool = False
    are_added: bool = False


def read_outcomes(
    table: Columns,
    named: Mapping[str, str],
    free: Sequence[str],
    groups: Array,
    positive: Sequence[str],
) -> Outcomes:
    """Read the outcome, with the columns that options have `named` or else those that are `free`.

    Rows with the same covariates and round share a number in `groups`.
    """
    outcome, (tested, negatives, sampled, count) = named["outcome"], map(named.get, COUNT_OPTIONS)
    if (count or positive) and (tested or negatives or sampled):
        raise InputError(
            f"Give {'--count' if count else '--positive'} for rows that each have one result, or "
            "--tested and --sampled for rows that count positives, but not both."
        )
    if tested and negatives:
        raise InputError("Give --tested or --negatives, since each follows from the other.")
    notes, recurs = [], len(np.unique(groups)) < len(groups)
    counting = [name for name in free if _holds_counts(table, name)]
    if not count and not positive:
        found = [x if x in counting else None for x in map(table.called, ("tested", "sampled"))]
        # Like rows with results of 0 and 1 are people, whatever another column is called.
        if (
            tested
            or negatives
            or sampled
            or all(found)
            or not recurs
            or _holds_counts(table, outcome)
        ):
            tested, sampled = tested or (None if negatives else found[0]), sampled or found[1]
        else:
            notes += [_ignored(name, "tested") for name in found if name]
    if tested or negatives:
        return _cell_counts(table, outcome, tested, negatives, sampled)._replace(are_added=recurs)
    if sampled:
        raise InputError(
            f"{table.sheet.where} counts the sampled in {quoted(sampled)}, but not those with a "
            "result. Name that column with --tested. It may be the same one."
        )
    results = _results(table, outcome, positive, [] if count else counting, notes)
    if not count:
        count = _column_of_people(table, counting, groups, results, notes)
    notes += _untested_with_results(table, free, results)
    people = table.counts(count) if count else 1
    layout = f"people counted in {quoted(count)}" if count else "a row for each person"
    counts = people * np.array([results == 1, results >= 0, results < 0])
    return Outcomes(
        counts, layout, (count,), notes, not count, bool(count) and not _is_tally(groups, results)
    )


def _is_tally(groups: Array, results: Array) -> bool:
    """Whether no two rows have the same cell and result."""
    return len(np.unique(3 * groups + results + 1)) == len(groups)


def _holds_counts(table: Columns, name: str) -> bool:
    """Whether a column has a number above 1, as no column of flags does."""
    column = table.sheet.columns[name]
    texts = column.sample if column.bulky else column.texts
    return any((parse_number(text, mark) or 0) > 1 for text in texts for mark in ".,")


def _whole(table: Columns, name: str) -> Array | None:
    """Return a column if it could count people."""
    try:
        return table.counts(name)
    except InputError:
        return None


def _cell_counts(
    table: Columns, outcome: str, tested: str | None, negatives: str | None, sampled: str | None
) -> Outcomes:
    whole = tested or str(negatives)
    with_result = table.counts(whole)
    positive = table.counts(outcome, blanks=with_result == 0)
    with_result = with_result + positive if negatives else with_result
    everyone = table.counts(sampled) if sampled else with_result
    for part, name, total, other in (
        (positive, outcome, with_result, whole),
        (with_result, whole, everyone, str(sampled)),
    ):
        if (wrong := part > total).any():
            row = int(wrong.argmax())
            fault = f"{part[row]:,} is more than the {total[row]:,} in {quoted(other)}"
            table.refuse(wrong, name, f"{fault}, of which it is a part. Correct the counts.")
    layout = (
        f"cell counts, with {quoted(outcome)} {'beside' if negatives else 'out of'} {quoted(whole)}"
    )
    layout += f" out of {quoted(sampled)}" if sampled else ""
    counts = np.array([positive, with_result, everyone - with_result])
    return Outcomes(counts, layout, (whole, sampled), [])


def _results(
    table: Columns,
    name: str,
    positive: Sequence[str],
    counting: Sequence[str],
    notes: list[tuple[str, str]],
) -> Array:
    """Return 1, 0, or -1 for no result."""
    labels = table.levels(name).labels
    if not positive:
        _ask_about_results(table, name, labels, counting)
    remedy = (
        "Write 1 or 0, and nothing if there is no result, or name the positive values with "
        "--positive. If the column counts positives, name the people tested with --tested."
    )
    results = table.flags(name, blanks=True, yes=positive, remedy=remedy)
    if positive:
        negative = table.take(results == 0).levels(name).labels if (results == 0).any() else ()
        if len(negative) > 1 and any(flag_of(text) != 0 for text in negative):
            message = (
                f"Every result that --positive does not name was read as negative: "
                f"{listed(negative)}. Leave blank those that mean no result."
            )
            notes.append(("results_taken_as_negative", message))
    return np.nan_to_num(results, nan=-1).astype(int)


def _ask_about_results(
    table: Columns, name: str, labels: Sequence[str], counting: Sequence[str]
) -> None:
    """Offer the readings of an outcome that is not plainly yes and no."""
    meanings = {text: flag_of(text, has_signs="+" in labels) for text in labels}
    if None not in meanings.values():
        return
    choices = []
    if (cases := _whole(table, name)) is not None:
        for other in counting:
            people = _whole(table, other)
            # A column that numbers the rows counts nobody.
            if people is None or (len(table) > 3 and (np.diff(np.sort(people)) == 1).all()):
                continue
            if (people >= cases).all():
                choices.append(choice(f"Positives among {quoted(other)}", tested=other))
            choices.append(choice(f"Positives beside {quoted(other)}", negatives=other))
    choices.sort(key=lambda each: "negatives" in each.keywords)
    if len(labels) <= min(_MOST_RESULTS, len(table) / 3):
        known = [text for text, meaning in meanings.items() if meaning == 1]
        unclear = [text for text, meaning in meanings.items() if meaning is None]
        # One stray value among results is a slip, and its row is the thing to name.
        if min(table.sheet.columns[name].tally[text] for text in unclear) == 1 and known:
            return
        if table.is_numeric(name) and 0 not in meanings.values():
            # Of 1 and 2, either may be the positive.
            sets = [[text] for text in labels]
        elif known:
            sets = [known, known + unclear] if 0 in meanings.values() else [known]
        else:
            sets = [[text] for text in unclear]
        choices = [choice(f"{listed(x)} for positive", positive=x) for x in sets] + choices
    if choices:
        problem = f"{table.sheet.where} has {listed(labels)} in the column {quoted(name)}."
        problem += " --positive takes several values with commas between them." * (
            len(labels) > 2 and not table.is_numeric(name)
        )
        raise ask(problem, "What are they?", choices[: 2 * _MOST_RESULTS])


def _column_of_people(
    table: Columns,
    counting: Sequence[str],
    groups: Array,
    results: Array,
    notes: list[tuple[str, str]],
) -> str | None:
    """Return the column that counts the people who share a row and its result, if one does."""
    cells, recurs = len(np.unique(groups)), len(np.unique(groups)) < len(groups)
    is_tally = _is_tally(groups, results)
    name = next((x for x in map(table.called, _FREQUENCIES) if x in counting), None)
    if name and not recurs:
        raise ask(
            f"{table.sheet.where} has one row for each cell, and a column {quoted(name)}.",
            "Whom does it count?",
            [
                choice("Those among whom the outcome counts positives", tested=name),
                choice("People who all share the row's result", count=name),
            ],
        )
    if name and (is_tally or fold(name) == "count"):
        message = (
            f"Each row was read as the number of people in {quoted(name)}, although like rows "
            "recur. Rename that column if each row is one person."
        )
        notes += [] if is_tally else [("count_assumed", message)]
        return name
    if name:
        notes.append(_ignored(name, "count"))
    elif is_tally and (names := [x for x in counting if _may_count(table, x)]):
        # People are not sampled one positive and one negative to a cell.
        if len(names) == 1 and len(groups) >= 1.5 * cells:
            message = (
                f"No two rows are alike, so each was read as the number of people in "
                f"{quoted(names[0])}. Remove that column if each row is one person."
            )
            notes.append(("count_assumed", message))
            return names[0]
        message = (
            f"Each row was read as one person, but no two are alike, so {listed(names)} may count "
            "people. Name such a column with --count if they all share the row's result, or with "
            "--tested if the outcome counts the positives among them."
        )
        notes.append(("column_ignored", message))
    return None


def _may_count(table: Columns, name: str) -> bool:
    people = _whole(table, name)
    return people is not None and fold(name) != "id" and (np.diff(np.sort(people)) != 1).any()


def _ignored(name: str, option: str) -> tuple[str, str]:
    return "column_ignored", (
        f"Each row was read as one person, and the column {quoted(name)} was ignored, since like "
        f"rows recur. If it counts people, add {hint_of(**{option: name})}"
    )


def _untested_with_results(
    table: Columns, free: Sequence[str], results: Array
) -> list[tuple[str, str]]:
    name = table.called("tested")
    if name is None or name not in free:
        return []
    odd = table.sheet.columns[name].where(lambda text: truth(text) is False) & (results >= 0)
    message = (
        f"{table.sheet.place(int(odd.argmax()), name)} says no, but the row has a result, which "
        f"was used. So were {odd.sum() - 1:,} more. Leave the outcome blank for people with no "
        "result."
    )
    return [("column_ignored", message)] if odd.any() else []
