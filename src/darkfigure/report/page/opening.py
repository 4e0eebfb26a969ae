"""The top of the page: the estimate, its interval and its warnings, in plain words."""

from typing import NamedTuple

from darkfigure.inference.result import Estimate, Failure, Result
from darkfigure.mse.strata import Strata
from darkfigure.report.evidence.gathering import Evidence
from darkfigure.report.page.blocks import about, level_text
from darkfigure.report.result_text import count_text, interval_text

__all__ = ["Opening", "opening", "seen_text"]

# A total that has one of these warnings must not be quoted as it stands.
_ALARMS = {
    "no_overlap": "Do not quote this figure: the data set no upper limit on it.",
    "no_overlap_in_strata": "Part of this total rests on assumptions alone: in some strata the "
    "lists do not overlap.",
    "strata_missing": "This total is incomplete: it leaves out strata that could not be estimated.",
    "check_failed": "Do not quote this figure: the computation failed its own check.",
    "bounds_discarded": "Do not quote this figure: it is for comparison only.",
}
_LEADS = {
    "bootstrap_tail": "A limit of the interval is unsteady.",
    "check_failed": "The computation failed its check.",
    "empty_list": "A list is empty.",
    "extended_mle": "Some combinations of lists are empty.",
    "model_sensitive": "Other models fit as well and disagree.",
    "no_overlap": "The lists do not overlap.",
    "no_upper_limit": "There is no upper limit.",
    "option_ignored": "An option had no effect.",
    "outside_network_range": "The network was not trained for this table.",
    "pair_blocked": "The model leaves out related lists.",
    "pair_never_overlaps": "Some lists share nobody.",
    "poor_fit": "The model fits poorly.",
    "prior_bound": "An assumption limits the interval.",
    "prior_sensitive": "An assumption moves the estimate.",
    "selection_ignored": "The interval is too narrow.",
    "small_strata": "Small strata inflate the sum.",
    "strata_missing": "Some strata are missing.",
    "two_lists": "There are only two lists.",
    "used_exact": "A slower computation was used.",
    "wide_interval": "The data say little.",
}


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
    strata = f", in {len(job.data):,} strata" if isinstance(job.data, Strata) else ""
    seen = f"The {len(table.lists)} lists record {seen_text(*table.seen)} people{strata}."
    if isinstance(result, Failure):
        alarm = f"The method {job.method} gives no estimate for these data. {result.error}"
        return Opening("No estimate", "", [seen], [alarm], [])

    total, hidden = result.estimates["total"], result.estimates["hidden"]
    least, level = result.data["seen"]["lower"], level_text(job.level)
    if result.checks.get("strata_failed"):
        least = 0
    sentences = [seen]
    if hidden.estimate is not None:
        limits = f" ({limits})" if (limits := _limits(hidden, 0)) else ""
        sentences.append(f"About {about(hidden.estimate)} more{limits} are on none of them.")
    sentences.append(
        "The interval allows for chance, but not for the assumptions being wrong."
        if _limits(total, least)
        else "This method gives no interval, so the figure's uncertainty is not shown."
    )
    if _is_lower_bound(result):
        sentences.append("The method gives a lower bound, so the population may well be larger.")
    codes = {notice.code for notice in result.warnings}
    if result.strata and "no_overlap" in codes:
        codes ^= {"no_overlap", "no_overlap_in_strata"}
    if result.checks["passed"] is False and "strata_missing" not in codes:
        codes.add("check_failed")
    return Opening(
        "No total" if total.estimate is None else f"About {about(total.estimate, least)} people",
        f"{level}: {limits}" if (limits := _limits(total, least)) else "",
        sentences,
        [text for code, text in _ALARMS.items() if code in codes],
        [(_LEADS.get(code, ""), message, code) for code, message in result.warnings],
    )


def _is_lower_bound(result: Result) -> bool:
    return result.method == "chao" or result.settings.get("heterogeneity") == "chao"


def _limits(figures: Estimate, least: float) -> str:
    if figures.lower is None or figures.upper is None:
        return interval_text(figures.lower, figures.upper)
    return f"{about(figures.lower, least)} to {about(figures.upper, least)}"
