"""The sections on the records themselves: how complete they are, their gaps, and their matching."""

from darkfigure.inference.result import Result
from darkfigure.inference.result_text import share_cells
from darkfigure.mse.reliability.findings import Findings
from darkfigure.report.evidence.gathering import Evidence
from darkfigure.report.page.blocks import (
    Block,
    Content,
    Text,
    about,
    grid,
    level_text,
    picture,
    total_cells,
)
from darkfigure.report.page.choices import failure_notes
from darkfigure.report.page.overview import result_of

__all__ = ["completeness_section", "imputations_section", "linkage_section"]

_ABOUT_GAPS = ("covariate_imputed", "covariate_never_recorded", "split_not_identified")
_ABOUT_VERSIONS = ("imputations_differ", "linkages")


def completeness_section(evidence: Evidence) -> Content:
    """Show the share of the population that each list holds."""
    result = result_of(evidence)
    shares = result.details["completeness"]
    named = [*shares["lists"].items(), ("All lists together", shares["all"])]
    rows = [(name, *share_cells(each)) for name, each in named]
    text = (
        "A list's completeness is its share of the whole population, so it is as uncertain as the "
        "total, and too high if the total is too low."
    )
    if shares["all"]["estimate"] is not None:
        text = f"Together the lists hold about {_percent(shares['all']['estimate'])}. {text}"
    header = ("List", "Share of the population", level_text(result.level))
    return Content([Text(text), grid("The completeness of each list", header, rows, "<>>")])


def imputations_section(evidence: Evidence) -> Content:
    """Show where covariates are blank, and how far the imputations' totals differ."""
    result = result_of(evidence)
    pooling = result.details["imputations"]
    blocks: list[Block] = [
        *(Text(message) for code, message in result.warnings if code in _ABOUT_GAPS),
        *(
            Text(note["message"])
            for note in result.data["notes"]
            if note["code"] in _ABOUT_VERSIONS
        ),
        *_gaps(result),
    ]
    text = f"The data were fitted in {pooling['count']:,} versions."
    if totals := [total for total in pooling["totals"] if total is not None]:
        text += f" Alone, they give totals from {about(min(totals))} to {about(max(totals))}."
    if pooling["between_share"] is not None:
        text += (
            f" The interval includes these differences, which make up "
            f"{pooling['between_share']:.0%} of the variance."
        )
    return Content([*blocks, Text(text)])


def _gaps(result: Result) -> list[Block]:
    missing = result.details.get("missing", {})
    rows = [("Everybody seen", *(_percent(each["share_blank"]) for each in missing.values()))]
    for name in result.data["lists"]:
        alone = (each["share_blank_if_only_on"].get(name) for each in missing.values())
        rows.append((f"Only on {name}", *map(_percent, alone)))
    title, align = "The share of people whose covariate is blank", "<" + ">" * len(missing)
    return [grid(title, ("People", *missing), rows, align)] if missing else []


def linkage_section(evidence: Evidence, found: Findings) -> Content:
    """Show the total if 1% to 10% of true matches were missed."""
    baseline, *others = found.rows
    worst = next((row for row in reversed(others) if row["total"] is not None), None)
    finding = "No rate of missed matches gave an estimate."
    if worst and baseline["total"]:
        change = worst["total"] / baseline["total"] - 1
        finding = (
            f"If {worst['value']:.0%} of true matches were missed, the total is about "
            f"{about(worst['total'])}, which is {abs(change):.0%} "
            f"{'higher' if change > 0 else 'lower'}."
        )
    rows = [(row["setting"].capitalize(), *total_cells(row)) for row in found.rows]
    header = ("Matching", "Total", level_text(evidence.job.level))
    return Content(
        [
            Text(
                "A person whose records were not linked counts as two people with less overlap, "
                "which raises the estimate. False matches do the opposite. The lists cannot show "
                "either rate, but a clerical review of some records can, and --missed-matches and "
                "--false-matches then correct for it."
            ),
            picture(
                found.plot(),
                "The total, corrected for each share of missed matches.",
                f"Totals and intervals by share of missed matches. {finding}",
                grid("The total if matches were missed", header, rows, "<>>"),
                beside=True,
            ),
            *failure_notes(found.rows, "{setting}"),
        ],
        finding,
    )


def _percent(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"
