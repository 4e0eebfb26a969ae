"""The top of the page, with the estimate and its warnings, and the sections that show the data."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from darkfigure.errors import NotEstimableError
from darkfigure.inference.notices import Code
from darkfigure.inference.result import Estimate, Failure, Result
from darkfigure.inference.result_text import count_text, interval_text
from darkfigure.mse.reading.notes import plural
from darkfigure.mse.register import Register
from darkfigure.mse.reliability.findings import figures_of
from darkfigure.mse.reliability.sensitivity import parse_conclusion
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import describe
from darkfigure.report.evidence.gathering import Evidence
from darkfigure.report.figures import (
    MOST_BARS,
    MOST_ROWS,
    largest_first,
    plot_totals,
    plot_upset,
    range_label,
)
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

__all__ = ["data_section", "estimate_section", "opening", "result_of", "strata_section"]


_POPULATIONS = {"hidden": "Hidden (on no list)", "total": "Total population"}


class Opening(NamedTuple):
    """The figure in large type, what qualifies it, and each warning's lead, message and code."""

    figure: str
    interval: str
    sentences: list[str]
    alarms: list[str]
    warnings: list[tuple[str, str, str]]


def seen_text(lower: float, upper: float) -> str:
    """Say how many people were seen."""
    if lower == upper:
        return count_text(lower)
    if upper == float("inf"):
        return f"at least {count_text(lower)}"
    return f"between {count_text(lower)} and {count_text(upper)}"


def opening(evidence: Evidence) -> Opening:
    """Word the estimate, or its absence."""
    job, result, table = evidence.job, evidence.result, evidence.table
    parts = job.first if isinstance(result, Failure) or not result.strata else result.strata
    strata = f", in {len(parts):,} strata" if isinstance(parts, Mapping) else ""
    seen = f"The {len(table.lists)} lists record {seen_text(*table.seen)} people{strata}."
    if isinstance(table, Register):
        seen = f"The register records {seen_text(*table.seen)} people{strata}."
    if isinstance(result, Failure):
        alarm = f"The method {job.method} gives no estimate for these data. {result.error}"
        return Opening("No estimate", "", [seen], [alarm], [])

    total, hidden = result.estimates["total"], result.estimates["hidden"]
    least, level = result.data["seen"]["lower"], level_text(job.level)
    if result.checks.get("strata_failed") or "linkage" in result.details:
        least = 0
    sentences = [seen]
    if hidden.estimate is not None:
        limits = f" ({limits})" if (limits := _limits(hidden, 0)) else ""
        where = "were never seen" if isinstance(table, Register) else "are on none of them"
        sentences.append(f"About {about(hidden.estimate)} more{limits} {where}.")
    if not _limits(total, least):
        sentences.append("This method gives no interval, so the figure's uncertainty is not shown.")
    elif result.method == "robust":
        sentences += _about_robust(evidence, result, least)
    else:
        sentences.append("The interval allows for chance, but not for the assumptions being wrong.")
    if evidence.headline and isinstance(evidence.headline.robust, Failure):
        sentences.append(evidence.headline.advice)
    warnings = [(Code.of(code).short, message, code) for code, message in result.warnings]
    warnings += [
        (f"Main model: {Code.of(code).short}", message, code)
        for code, message in (evidence.beside.warnings if evidence.beside else ())
        if (code, message) not in result.warnings
    ]
    if _is_lower_bound(result):
        sentences.append("The method gives a lower bound, so the population may well be larger.")
    return Opening(
        "No total" if total.estimate is None else f"About {about(total.estimate, least)} people",
        f"{level}: {limits}" if (limits := _limits(total, least)) else "",
        sentences,
        list(result.alarms),
        warnings,
    )


def _about_robust(evidence: Evidence, result: Result, least: float) -> list[str]:
    """Say what the robust interval allows for, and put the main model's figure beside it."""
    sentences = [
        "This is the robust estimate: its interval allows for chance, and for many kinds of "
        "dependence between lists."
    ]
    if evidence.job.conclusion and result.draws:
        conclusion = parse_conclusion(evidence.job.conclusion)
        excess = result.draws[conclusion.quantity] - conclusion.value
        chance = float(np.mean(excess > 0 if conclusion.is_above else excess < 0))
        shown = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
        sentences.append(f"By it, the probability that {conclusion} is {shown}.")
    if evidence.beside and (total := evidence.beside.estimates["total"]).estimate is not None:
        sentences.append(
            f"The main model gives about {about(total.estimate, least)} ({_limits(total, least)}), "
            "an interval that holds only if that model is right."
        )
    return sentences


def _is_lower_bound(result: Result) -> bool:
    return result.method == "chao" or result.settings.get("heterogeneity") == "chao"


def _limits(figures: Estimate, least: float) -> str:
    if figures.lower is None or figures.upper is None:
        return interval_text(figures.lower, figures.upper)
    return f"{about(figures.lower, least)} to {about(figures.upper, least)}"


def data_section(evidence: Evidence) -> Content:
    """Show the lists and their overlaps."""
    table, is_summed = evidence.table, isinstance(evidence.job.first, Strata)
    if isinstance(table, Register):
        return _register_section(table)
    several = table.patterns.sum(axis=1) > 1
    overlap = seen_text(table.lower[several].sum(), table.upper[several].sum())
    cells = [
        (
            " & ".join(np.compress(table.patterns[row], table.lists)),
            range_label(table.lower[row], table.upper[row]),
        )
        for row in largest_first(table)
    ]
    n_ranges = int((table.lower < table.upper).sum())
    ranges = f" {plural(n_ranges, 'count is', 'counts are')} known only as a range." * bool(
        n_ranges
    )
    shown = f" The {MOST_BARS} largest of {len(cells):,} are drawn." * (len(cells) > MOST_BARS)
    sizes = [
        (name, range_label(size["lower"], np.inf if size["upper"] is None else size["upper"]))
        for name, size in describe(table)["list_sizes"].items()
    ]
    largest = "; ".join(f"{name}, {count}" for name, count in cells[:3])
    return Content(
        [
            *(Text(note.message) for note in table.notes if note.code == "source"),
            Text(
                f"Of the people seen, {overlap} are on more than one list. The estimate rests on "
                f"them: the less the lists overlap, the more people they must have missed.{ranges}"
            ),
            picture(
                plot_upset(table),
                f"People on each combination of lists{', summed over the strata' * is_summed}. "
                f"The dots under a bar mark its lists. Empty combinations are left out.{shown}",
                f"Bars of the people on each combination of lists. Largest: {largest}.{ranges}",
                grid("People on each combination of lists", ("Lists", "People"), cells, "<>"),
            ),
            grid("The size of each list", ("List", "People"), sizes, "<>"),
            *(Note(note.message) for note in table.notes if note.code != "source"),
        ]
    )


def _register_section(register: Register) -> Content:
    counts = map(range_label, register.lower, register.upper)
    rows = list(zip(register.labels, counts, strict=True))
    text = "The estimate rests on the repeats: the fewer there are, the more people were missed."
    table = grid("People by the times that they were seen", ("Times", "People"), rows, ">>")
    return Content([Text(text), table, *(Note(note.message) for note in register.notes)])


def estimate_section(evidence: Evidence) -> Content:
    """Show the estimate unrounded, with its distribution if it has one."""
    result, level = result_of(evidence), level_text(evidence.job.level)
    rows = [
        (label, count_text(figures.estimate), interval_text(figures.lower, figures.upper))
        for name, label in _POPULATIONS.items()
        for figures in [result.estimates[name]]
    ]
    caption = f"The estimate (dot) and its {level} (line)."
    if result.draws:
        caption += " The higher the shape above a value, the more probable that value is."
    alt = " ".join(f"{label}: {value}, {level} {ends or 'none'}." for label, value, ends in rows)
    if evidence.beside:
        rows += [
            (f"{label}, by the main model", count_text(each.estimate), interval_text(*each[1:3]))
            for name, label in _POPULATIONS.items()
            for each in [evidence.beside.estimates[name]]
        ]
    table = grid("The estimate, unrounded", ("Population", "Estimate", level), rows, "<>>")
    remarks = [Note(remark) for remark in result.details.get("remarks", ())]
    return Content([picture(result.plot(), caption, alt, table, beside=True), *remarks])


def strata_section(evidence: Evidence) -> Content:
    """Show each stratum's estimate, the failed ones first and then the largest."""
    result, level = result_of(evidence), evidence.job.level
    if not result.strata:
        raise NotEstimableError(f"The method {result.method} gives no figures for single strata.")
    rows = [{"stratum": label, **figures_of(each)} for label, each in result.strata.items()]
    rows.sort(key=lambda row: (row["total"] is not None, -(row["total"] or 0)))
    drawn = [row for row in rows if row["total"] is not None][:MOST_ROWS]
    cells = [
        (
            row["stratum"],
            _seen_in(evidence, result, row["stratum"]),
            *total_cells(row),
            row["error"] or row["warnings"].replace(" ", ", ").replace("_", " "),
        )
        for row in rows
    ]
    header = (" / ".join(result.data["by"]), "Seen", "Total", level_text(level), "Warnings")
    table = grid("The estimate in each stratum", header, cells, "<>>><")
    is_one_model = evidence.job.joint or {"pool", "covariates"} & set(result.settings)
    how = "One model covers all of them." if is_one_model else "Each is estimated alone."
    blocks: list[Block] = [
        Text(
            f"The people are split into {plural(len(rows), 'stratum', 'strata')} by "
            f"{', '.join(result.data['by'])}. {how} The total is the sum, but medians and limits "
            "do not add up exactly."
        )
    ]
    if not drawn:
        return Content([*blocks, table])
    part = f" The {len(drawn)} largest of {len(rows):,} are drawn." * (len(rows) > MOST_ROWS)
    largest = (
        f"The largest stratum is {drawn[0]['stratum']}, with about {about(drawn[0]['total'])}."
    )
    figure = plot_totals(drawn, "stratum", level)
    caption, alt = f"The total in each stratum.{part}", f"Totals by stratum. {largest}"
    return Content([*blocks, picture(figure, caption, alt, table, beside=len(rows) <= MOST_ROWS)])


def _seen_in(evidence: Evidence, result: Result, label: str) -> str:
    """Return a stratum's people seen, which is a range where the imputations disagree."""
    own, given = result.strata[label], evidence.job.first
    if isinstance(own, Result):
        seen = own.data["seen"]
        return range_label(seen["lower"], np.inf if seen["upper"] is None else seen["upper"])
    return range_label(*given[label].seen) if isinstance(given, Strata) and label in given else ""


def result_of(evidence: Evidence) -> Result:
    """Return the estimate, for a section that cannot be made without it."""
    if isinstance(evidence.result, Failure):
        raise NotEstimableError(evidence.result.error)
    return evidence.result
