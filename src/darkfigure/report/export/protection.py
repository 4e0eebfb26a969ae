"""What an export may disclose: the one step that sees the confidential counts, and its statements.

With m the least count that may be shown, a count of m or more stays as it is, and every other cell
[a, b] becomes [m floor(a / m), m floor(b / m) + m - 1]. So the counts 0 to m - 1 all become the one
range [0, m - 1], and the two ends of a range never differ by a small count of unconfirmed people.

All that is released is computed from the outcome. Two data sets with the same outcome thus give the
same files. That protects a suppressed count only if the released counts do not determine it, so
strata must hold different people.
"""

import math

import numpy as np

from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.cells import listed, quoted
from darkfigure.inference.notices import Code
from darkfigure.inference.result import Notice, Result
from darkfigure.mse.covariates.imputations import Data
from darkfigure.mse.reading.subtotals import find_near_sums
from darkfigure.mse.reading.totals import totals_option
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import MAX_DENSE_LISTS, Table, all_patterns, dense_bounds

__all__ = ["protected", "released_count", "released_warnings", "rules", "withheld"]


_MOST_CELLS = 2**21


def protected(data: Data, least: int) -> Table | Strata:
    """Return the data that may be released, without the notes on how they were read.

    A stratum in which no count reaches `least` is dropped, as its name may reveal a person.
    """
    if not isinstance(data, Table | Strata):
        raise InputError(
            "An export is computed from one table of counts that may be released. Numeric "
            "covariates give no such table, and the differences between several imputations would "
            "show small counts. Use --bands and --by, on the data before imputing."
        )
    if len(data.lists) == 1:
        raise InputError(
            "An export is of overlapping lists, and this is one register. Suppress its small "
            "counts in the file, and release the output of darkfigure estimate."
        )
    if len(data.lists) > MAX_DENSE_LISTS:
        raise InputError(
            f"An export lists every combination of lists, so it takes at most {MAX_DENSE_LISTS}. "
            "Choose the lists with --lists, or merge small ones."
        )
    tables = (
        {(): data}
        if isinstance(data, Table)
        else {data.levels[label]: data[label] for label in data}
    )
    if isinstance(data, Strata):
        _refuse_near_sums(data)
    kept = {level: table for level, table in tables.items() if (table.lower >= least).any()}
    if not kept:
        raise NotEstimableError(
            f"No count is known to reach {least}, so nothing can be released. Merge lists with "
            "--merge, or use fewer strata."
        )
    if len(kept) * 2 ** len(data.lists) > _MOST_CELLS:
        raise InputError(
            f"An export holds at most {_MOST_CELLS:,} counts. Use fewer lists or strata."
        )
    if isinstance(data, Table):
        return _widened(data, least)
    # Sorted, because the order of the strata may follow that of people in the file.
    absent = {data.levels[label]: lists for label, lists in data.not_covered.items()}
    return Strata(
        data.by,
        {level: _widened(kept[level], least, absent.get(level, ())) for level in sorted(kept)},
        not_covered={level: absent[level] for level in kept if level in absent},
    )


def _refuse_near_sums(strata: Strata) -> None:
    """A stratum that holds others gives their suppressed counts away by subtraction."""
    if any(note.code == "totals_settled" for note in strata.notes):
        return
    levels, tables = np.array(list(strata.levels.values())), list(strata.values())
    rows = np.repeat(np.arange(len(tables)), [len(table.lower) for table in tables])
    codes = np.concatenate([table.patterns for table in tables]) @ 2 ** np.arange(len(strata.lists))
    lower = np.concatenate([table.lower for table in tables])
    upper = np.concatenate([table.upper for table in tables])
    for name, column in zip(strata.by, levels.T, strict=True):
        texts, places = np.unique(column, return_inverse=True)
        if found := list(find_near_sums(places[rows], codes, lower, upper)):
            totals = [str(texts[each.level]) for each in found]
            raise InputError(
                f"In {quoted(name)}, {quoted(totals[0])} is nearly the sum of "
                f"{listed(texts[found[0].parts].tolist())}. If it holds the same people, their "
                "suppressed counts would follow from the export by subtraction. Leave it out with "
                f"{totals_option(totals)}. If they are different people, give --totals none, or "
                "add none to the values that --totals names."
            )


def released_count(lower: float, upper: float, least: int) -> int | str:
    """Write a protected cell so that a person, a spreadsheet and our reader all understand it."""
    if lower == upper:
        return int(lower)
    if upper < least:
        return f"<{least}"
    return f"{lower:.0f}+" if upper == math.inf else f"{lower:.0f} to {upper:.0f}"


def _widened(table: Table, least: int, absent: tuple[str, ...] = ()) -> Table:
    """Nobody can be on a list that is `absent` from the stratum, so those cells hide nothing."""
    patterns = all_patterns(len(table.lists))
    possible = ~patterns[:, np.isin(table.lists, absent)].any(axis=1)
    lower, upper = (bound[0, possible] for bound in dense_bounds([table]))
    is_shown = (lower == upper) & (lower >= least)
    return Table(
        table.lists,
        patterns[possible],
        np.where(is_shown, lower, np.floor(lower / least) * least),
        np.where(is_shown, upper, np.floor(upper / least) * least + least - 1),
    )


def rules(least: int, *, has_strata: bool) -> list[tuple[str, str]]:
    """Return what a checker must know, by topic."""
    of_strata = (
        "The strata are taken to hold different people. If one includes another, or two groups of "
        "them cover the same people, suppressed counts can follow from counts.csv by subtraction. "
        "A stratum that is nearly the sum of others is refused unless the analyst overrules that, "
        "but no other overlap is looked for."
    )
    return [
        ("rule", f"Every count below {least}, zero included, is shown as <{least}."),
        ("rule", f"A count that was given as a range is widened to whole blocks of {least}."),
        (
            "rule",
            "Every other number and every figure is computed from counts.csv alone, so the other "
            "files say nothing about a suppressed count that counts.csv does not.",
        ),
        ("rule", f"Estimates are rounded to three figures, and to a multiple of {least}."),
        (
            "limit",
            "The large counts are exact. A total from elsewhere, or another release of the same "
            "people with other lists, strata or dates, can give a suppressed count away by "
            "subtraction. Check this export against those.",
        ),
        *[("limit", of_strata)] * has_strata,
        ("limit", "The names of lists and strata, and any conclusion, are released as typed."),
    ]


def withheld(least: int, *, has_strata: bool, has_ranges: bool) -> dict[str, str]:
    """Return what is left out, with the reasons. It depends on nothing confidential."""
    items = {
        f"counts below {least}": "They are marked in counts.csv.",
        "people seen, list sizes and other observed totals": "Subtracting the shown counts from "
        "a total would give the suppressed ones away.",
        "estimates from the confidential counts": "An estimate or its interval can be solved for "
        "a suppressed count. Those released come from counts.csv instead.",
        "fitted and imputed values of small or suppressed counts": "They would be taken for the "
        "counts themselves.",
        "draws, coefficients, and the sizes along trajectories": "They hold imputed counts.",
        "the wording of some warnings, and why single fits failed": "They can name lists that "
        "share nobody, or quote counts.",
        "notes on reading, file names and input hashes": "Notes quote counts of rows, and a hash "
        "lets suppressed counts be found by trial.",
    }
    if has_ranges:
        items["the hidden population"] = "Taken from the total, it would suggest the number seen."
        items["the test on known totals"] = "It rests on list sizes, which are observed totals."
    if has_strata:
        items[f"any stratum in which no count reaches {least}"] = (
            "Its name could reveal a person. It is in no table and no total, and whether there "
            "is one is withheld too."
        )
    return items


def released_warnings(result: Result, least: int, *, has_ranges: bool) -> tuple[Notice, ...]:
    """Return the result's warnings in words that may be released, and the export's own."""
    notices = [
        Notice(code, Code.of(code).export.format(message=message))
        for code, message in result.warnings
    ]
    if has_ranges:
        message = (
            f"The estimate knows each count below {least} only as a range. It differs from the "
            "estimate that the confidential counts give, and its interval is usually wider."
        )
        notices.append(Notice("counts_suppressed", message))
    if "by" in result.data:
        message = f"The total leaves out any stratum in which no count reaches {least}."
        notices.append(Notice("small_strata_left_out", message))
    return tuple(dict.fromkeys(notices))
