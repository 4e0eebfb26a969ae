"""The sections on choices: the method, its settings, and the untestable assumption."""

import math
from collections.abc import Mapping
from typing import Any

from darkfigure.inference.result import Result
from darkfigure.mse.reading.notes import plural
from darkfigure.mse.reliability.findings import Findings
from darkfigure.mse.reliability.plots import Rows
from darkfigure.mse.reliability.sensitivity import parse_conclusion
from darkfigure.mse.reliability.text import TITLES, conclusion_sentences
from darkfigure.report.evidence.gathering import Evidence, FullWay
from darkfigure.report.figures import plot_full_way, sensitivity_groups
from darkfigure.report.page.blocks import (
    Block,
    Content,
    Note,
    Text,
    about,
    grid,
    level_text,
    picture,
    total_cells,
)
from darkfigure.report.page.methods import description

__all__ = [
    "bias_section",
    "failure_notes",
    "methods_section",
    "sensitivity_section",
    "untestable_section",
]

_MOST_REASONS = 6
_MODERATE_PRECISION = 5
_CAPTIONS = {
    "settings": "The total under other settings. Each heading names its method.",
    "lists": "The total with the lists, or the counts that are ranges, treated otherwise.",
}


def failure_notes(rows: Rows, label: str) -> list[Note]:
    """Say why fits gave no estimate, each reason once."""
    by_reason: dict[str, list[str]] = {}
    for row in rows:
        if row["error"]:
            by_reason.setdefault(row["error"], []).append(label.format(**row))
    notes = [
        Note(f"No estimate for {'; '.join(names[:5])}{' and others' * (len(names) > 5)}: {reason}")
        for reason, names in list(by_reason.items())[:_MOST_REASONS]
    ]
    return notes + [Note("Further fits failed for other reasons.")] * (len(by_reason) > len(notes))


def methods_section(evidence: Evidence, found: Findings) -> Content:
    """Show several methods side by side."""
    sound = _sound(found.rows)
    finding = "No second method gave a sound estimate to compare with."
    if len(sound) > 1:
        finding = (
            f"Across {len(sound)} methods, the total runs from {about(sound[0]['total'])} "
            f"({sound[0]['method']}) to {about(sound[-1]['total'])} ({sound[-1]['method']})."
        )
    misfits = [row["method"] for row in sound if "poor_fit" in row["warnings"].split()]
    finding += _unsound(found.rows)
    doubts = [
        Note(f"The check of {name} failed: {each.warnings[0].message}")
        for name, each in found.results.items()
        if isinstance(each, Result) and each.checks["passed"] is False and each.warnings
    ]
    is_summed = any(isinstance(each, Result) and each.strata for each in found.results.values())
    misfit = " Fits some strata poorly." if is_summed else " Fits poorly."
    rows = [
        (
            row["method"] + " (this report)" * (found.results[row["method"]] is evidence.result),
            description(row["method"]) + misfit * (row["method"] in misfits),
            *total_cells(row),
        )
        for row in found.rows
    ]
    header = ("Method", "What it does", "Total", level_text(evidence.job.level))
    return Content(
        [
            Text(
                "Each method makes its own assumptions, and its interval holds only if they do. "
                "Where methods that fit the counts disagree, the data cannot say which is right."
            ),
            picture(
                found.plot(),
                "The total by each method.",
                f"Totals and intervals by method. {finding}",
                grid("The total by each method", header, rows, "<<>>"),
                beside=True,
            ),
            *doubts,
            *failure_notes(found.rows, "{method}"),
        ],
        finding,
    )


def sensitivity_section(evidence: Evidence, found: Findings) -> Content:
    """Show the total with one choice changed at a time."""
    baseline, level = found.rows[0], level_text(evidence.job.level)
    own = [row for row in found.rows[1:] if row["method"] == baseline["method"]]
    finding = f"No changed choice gave a sound estimate by {baseline['method']}."
    if sound := _sound(own):
        finding = (
            f"Changing one choice at a time gives totals from {_choice(sound[0])} to "
            f"{_choice(sound[-1])}."
        )
    finding += _unsound(own)
    blocks: list[Block] = [
        Text(
            "An analyst must make choices that the data do not settle. Here each is changed in "
            "turn. With none changed, the total in this check is "
            f"{about(baseline['total'])} (dotted line)."
        )
    ]
    for group, part in sensitivity_groups(found).items():
        rows: list[tuple[str, ...]] = []
        for row in part.rows[1:]:
            if (heading := (f"{TITLES[row['analysis']]} ({row['method']})",)) not in rows:
                rows.append(heading)
            rows.append((row["setting"], *total_cells(row)))
        totals = [row["total"] for row in _sound(part.rows[1:])] or [None]
        alt = (
            f"Totals and intervals for {plural(len(part.rows) - 1, 'changed choice')}, from "
            f"{about(totals[0])} to {about(totals[-1])}."
        )
        title = _CAPTIONS[group].partition(".")[0]
        table = grid(title, ("Choice", "Total", level), rows, "<>>")
        blocks.append(picture(part.plot(), _CAPTIONS[group], alt, table))
    return Content([*blocks, *failure_notes(found.rows, "{setting}")], finding)


def untestable_section(evidence: Evidence, found: FullWay) -> Content:
    """Show the total as a function of the full-way interaction."""
    job, at = evidence.job, {row["gamma"]: row for row in found.rows}
    finding = (
        "The people missed may not follow the pattern of those seen. If, for example, they are "
        f"{math.exp(0.5) - 1:.0%} more numerous than it implies, the total is about "
        f"{about(at[-0.5]['total'])}."
    )
    blocks: list[Block] = [
        Text(
            "Nobody observes the people who are on no list. Every method therefore assumes that "
            "the pattern among the people seen carries over to them. The full-way interaction, "
            "gamma, measures how wrong that is, and no data from the lists can reveal it. At "
            f"gamma = \N{MINUS SIGN}0.5, {math.exp(0.5) - 1:.0%} more people are hidden."
        )
    ]
    mark = None
    if found.conclusion and job.conclusion:
        statement = parse_conclusion(job.conclusion)
        mark = statement.value if statement.quantity == "total" else None
        finding = _conclusion(found.conclusion, job.conclusion)
        blocks += map(Note, conclusion_sentences(found.conclusion))
    rows = [
        (f"{row['gamma']:+.2f}", f"{math.exp(-row['gamma']):.2f}", *total_cells(row))
        for row in found.rows
    ]
    header = ("Gamma", "Hidden people multiplied by", "Total", level_text(job.level))
    first, last = found.rows[0], found.rows[-1]
    figure = picture(
        plot_full_way(found.rows, job.level, mark),
        "The total if the untestable assumption is wrong.",
        f"The total falls from {about(first['total'])} at gamma {first['gamma']} to "
        f"{about(last['total'])} at gamma {last['gamma']}.",
        grid("The total at each full-way interaction", header, rows, ">>>>"),
    )
    return Content([blocks[0], figure, *blocks[1:]], finding)


def bias_section(evidence: Evidence, found: Findings) -> Content:
    """Show the bias that differences between people would cause."""
    sizes = list(dict.fromkeys(row["lists"] for row in found.rows))
    n_lists = min(len(evidence.table.lists), sizes[-1])
    curves: dict[str, dict[int, float]] = {}
    for row in found.rows:
        curves.setdefault(f"{row['precision']:g}", {})[row["lists"]] = row["bias"]
    finding = (
        f"If some people are moderately easier to find than others, a total from {n_lists} lists "
        f"can be {-curves[f'{_MODERATE_PRECISION:g}'][n_lists]:.0%} too low. This is an "
        "illustration, not a measurement."
    )
    rows = [(name, *(f"{bias:+.0%}" for bias in at.values())) for name, at in curves.items()]
    header = ("Precision", *(f"{size} lists" for size in sizes))
    return Content(
        [
            Text(
                "The usual reason for that assumption to fail is that some people are easier for "
                "every list to find. They inflate the overlap, and the estimate comes out too low. "
                "The curves are for a large, imagined population in which an average person has a "
                f"{found.settings['unseen']:.0%} chance of being on no list. They do not use these "
                f"data. A precision of {_MODERATE_PRECISION} is called moderate here."
            ),
            picture(
                found.plot(),
                "How far the total falls short when people differ in how easily they are found.",
                f"Curves of bias, which shrinks as people become more alike. {finding}",
                grid("The bias when people differ", header, rows, ">" * len(header)),
            ),
        ],
        finding,
    )


def _sound(rows: Rows) -> list[Mapping[str, Any]]:
    """Return the fits that have a total and failed no check, the least first."""
    kept = (row for row in rows if row["total"] is not None and row["passed"] is not False)
    return sorted(kept, key=lambda row: row["total"])


def _unsound(rows: Rows) -> str:
    if not (number := len(rows) - len(_sound(rows))):
        return ""
    return f" Of the {len(rows)} tried, {number} gave no total, or one that failed a check."


def _choice(row: Mapping[str, Any]) -> str:
    words = {"omit": "{setting}", "merge": "merging {setting}", "bounds": "ranges {setting}"}
    how = words.get(row["analysis"], "with {setting}").format(**row)
    return f"{about(row['total'])} ({how})"


def _conclusion(points: Mapping[str, Any], text: str) -> str:
    statement, estimate = parse_conclusion(text), points["estimate"]
    claim = (
        f"the {statement.quantity} population is {'above' if statement.is_above else 'below'} "
        f"{statement.value:,.0f}"
    )
    if not estimate["holds"]:
        sentence = f"The estimate does not support the claim that {claim}."
    else:
        whole = {True: ", as does its whole interval", False: ", but part of its interval does not"}
        ending = whole.get(points["interval"]["holds"], "")
        sentence = f"The estimate supports the claim that {claim}{ending}."
    if (factor := estimate["hidden_factor"]) is None:
        return f"{sentence} No error in this assumption would change that."
    change = f"{abs(factor - 1):.0%} {'more' if factor > 1 else 'fewer'} people were hidden than"
    if factor >= 2:
        change = f"{factor:,.1f} times as many people were hidden as"
    return f"{sentence} The estimate would cross that line if {change} the method says."
