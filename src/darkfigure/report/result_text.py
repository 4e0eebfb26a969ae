"""A result in words that a reader without statistics can follow."""

from collections.abc import Mapping, Sequence
from typing import Any

from darkfigure.inference.result import Estimate, Failure, Notice, Result
from darkfigure.report.terminal import columns, paragraph

__all__ = [
    "calibration_text",
    "count_text",
    "estimates_text",
    "interval_text",
    "result_text",
    "warnings_text",
]


_CHECK_FIGURES = {
    "ess": "{:,.0f} effective draws",
    "pareto_k": "Pareto k {:.2f}",
    "r_hat": "R-hat {:.3f}",
    "inclusion_error": "inclusion probabilities within {:.3f}",
    "drift": "drift {:.2f}",
    "divergences": "{} divergent steps",
    "log_likelihood": "log likelihood {:.3f}",
    "calibrated": "calibrated",
    "typicality": "{:.1%} of simulations are more unusual than these data",
    "distance_from_exact": "within {:.3f} of the exact probabilities",
    "likelihood_gap": "{:.2f} sd from the exact posterior's peak",
    "classifier_p_value": "classifier p = {:.2g}",
    "strata_estimated": "{:,} strata estimated",
    "strata_failed": "{:,} not",
}
_POPULATIONS = {"hidden": "Hidden (on no list)", "total": "Total population"}
_MAX_STRATA_SHOWN = 60
_MAX_TERMS_SHOWN = 25


def result_text(result: Result, *, coefficients: bool = False) -> str:
    """Return the data, the estimates, how they were computed, and the warnings."""
    blocks = [_data(result), _strata(result), _populations(result), _inclusion(result)]
    if coefficients:
        blocks.append(_coefficients(result))
    blocks += [_computation(result), warnings_text(result.warnings)]
    return "\n\n".join(block for block in blocks if block)


def count_text(value: float | None) -> str:
    """Show a number of people."""
    if value is None:
        return "unknown"
    return f"{value:,.0f}" if value < 1e15 else f"{value:.1e}"


def interval_text(lower: float | None, upper: float | None) -> str:
    """Show limits on a number of people, of which either may be absent."""
    if upper is None:
        return "" if lower is None else f"{count_text(lower)} or more"
    return (
        f"up to {count_text(upper)}"
        if lower is None
        else f"{count_text(lower)} to {count_text(upper)}"
    )


def _known(bounds: Mapping[str, Any]) -> str:
    lower, upper = bounds["lower"], bounds["upper"]
    return count_text(lower) if lower == upper else interval_text(lower, upper)


def _level(result: Result) -> str:
    return f"{result.level * 100:g}% interval"


def _data(result: Result) -> str:
    data = result.data
    sizes = [(name, _known(size)) for name, size in data["list_sizes"].items()]
    lines = [
        f"{_known(data['seen'])} people were seen on {len(sizes)} lists:",
        columns(sizes, "<>"),
    ]
    if cells := data["interval_cells"]:
        counts = "1 count is" if cells == 1 else f"{cells:,} counts are"
        lines.append(f"{counts} known only as a range.")
    warned = {notice.code for notice in result.warnings}
    lines += [paragraph(note["message"]) for note in data["notes"] if note["code"] not in warned]
    return "\n".join(lines)


def _populations(result: Result) -> str:
    rows = [("All strata estimated" if result.strata else "", "Estimate", _level(result))]
    for name, label in _POPULATIONS.items():
        value = result.estimates[name]
        rows.append((label, count_text(value.estimate), interval_text(value.lower, value.upper)))
    lines = [columns(rows, "<><")]
    lines += [paragraph(remark, lead="  ") for remark in result.details.get("remarks", ())]
    return "\n".join(lines)


def _inclusion(result: Result) -> str:
    ranked = sorted(result.details.get("inclusion", {}).items(), key=lambda item: -item[1])
    rows = [(term, f"{chance:.2f}") for term, chance in ranked[:_MAX_TERMS_SHOWN]]
    return columns([("Term", "Probability of being in the model"), *rows], "<>") if rows else ""


def _strata(result: Result) -> str:
    if not result.strata:
        return ""
    rows: list[tuple[str, ...]] = [
        (" / ".join(result.data["by"]), "Seen", "Hidden", "Total", _level(result), "Flags")
    ]
    failures = []
    for label, each in list(result.strata.items())[:_MAX_STRATA_SHOWN]:
        if isinstance(each, Failure):
            rows.append((label, "", "", "", "", "not estimated"))
            failures.append(paragraph(f"{label}: {each.error}", lead="  - "))
            continue
        hidden, total = each.estimates["hidden"], each.estimates["total"]
        figures = *map(count_text, (hidden.estimate, total.estimate)), interval_text(*total[1:3])
        flags = ", ".join(notice.code for notice in each.warnings)
        rows.append((label, _known(each.data["seen"]), *figures, flags))
    lines = [columns(rows, "<>>><<"), *failures]
    if (more := len(result.strata) - _MAX_STRATA_SHOWN) > 0:
        lines.append(f"  ... and {more:,} more. To get them all, use -o results.csv.")
    return "\n".join(lines)


def _coefficients(result: Result) -> str:
    def row(name: str, value: Estimate) -> tuple[str, ...]:
        return name, *("" if figure is None else f"{figure:.3f}" for figure in value[:3])

    rows = [row(*item) for item in result.estimates.items() if item[0] not in _POPULATIONS]
    return columns([("Coefficient", "Estimate", "Lower", "Upper"), *rows], "<>>>") if rows else ""


def _computation(result: Result) -> str:
    how = result.computation
    lines = [
        paragraph(f"{how} (method {result.method}, seed {result.seed}).", lead="Computed by: "),
        check_text(result.checks),
        paragraph(result.assumes, lead="Assumes:     "),
    ]
    return "\n".join(lines)


def check_text(checks: Mapping[str, Any]) -> str:
    """Give a result's verdict, with the figures behind it."""
    figures = ", ".join(
        f"NOT {form}" if checks[name] is False else form.format(checks[name])
        for name, form in _CHECK_FIGURES.items()
        if checks.get(name) is not None
    )
    verdict = {True: "passed", False: "FAILED", None: "this method has none"}[checks["passed"]]
    return paragraph(f"{verdict} ({figures})." if figures else f"{verdict}.", lead="Check:       ")


def warnings_text(warnings: Sequence[Notice]) -> str:
    """List warnings, each with its code."""
    if not warnings:
        return "No warnings."
    lines = (paragraph(f"{message} [{code}]", lead="  - ") for code, message in warnings)
    return "\n".join(["Warnings:", *lines])


def estimates_text(result: Result) -> str:
    """Return a heading about the data, the estimates, how they were made, and the warnings."""
    rows = [("", "Estimate", f"{result.level * 100:g}% interval", "sd")]
    for name, value in result.estimates.items():
        ends = (value.lower, value.upper)
        interval = "" if ends == (None, None) else " to ".join(_figure(end, "?") for end in ends)
        rows.append((name, _figure(value.estimate, "unknown"), interval, _figure(value.sd, "")))
    remarks = (paragraph(remark, lead="  ") for remark in result.details.get("remarks", ()))
    how = f"{result.computation} (method {result.method}, seed {result.seed})."
    calibration = result.details.get("calibration")
    blocks = [
        paragraph(result.description),
        "\n".join([columns(rows, "<><>"), *remarks]),
        calibration_text(calibration) if calibration else "",
        "\n".join(
            [
                paragraph(how, lead="Computed by: "),
                check_text(result.checks),
                paragraph(result.assumes, lead="Assumes:     "),
            ]
        ),
        warnings_text(result.warnings),
    ]
    return "\n\n".join(block for block in blocks if block)


def calibration_text(figures: Mapping[str, Any]) -> str:
    """Lay out `Calibration.figures`."""
    rows = [("", "50% holds", "95% holds", "Correlation", "Contraction", "Rank p", "")]
    for name, each in figures["quantities"].items():
        rows.append(
            (
                name,
                f"{each['coverage_50']:.1%}",
                f"{each['coverage_95']:.1%}",
                "" if each["correlation"] is None else f"{each['correlation']:.3f}",
                f"{each['contraction']:.3f}",
                f"{each['ranks_p_value']:.2g}",
                "passed" if each["passed"] else f"FAILED: {', '.join(each['failed'])}",
            )
        )
    lines = [f"On {figures['simulations']:,} fresh simulations:", columns(rows, "<>>>>><")]
    if test := figures["classifier"]:
        lines.append(f"  Classifier test: accuracy {test['accuracy']:.3f}, {_verdict(test)}")
    if test := figures["observed"]:
        lines.append(f"  For the observed data: T = {test['statistic']:.2g}, {_verdict(test)}")
    if (test := figures.get("local")) and test["passed"] is not None:
        lines.append(
            f"  Near the observed data: shift {test['local_shift']:+.2f} sd, spread "
            f"{test['local_spread']:.2f}, outlier p = {test['outlier_p_value']:.2g}, "
            f"{'passed' if test['passed'] else 'FAILED'}"
        )
    return "\n".join(lines)


def _verdict(test: Mapping[str, Any]) -> str:
    return f"p = {test['p_value']:.2g}, {'passed' if test['passed'] else 'FAILED'}"


def _figure(value: float | None, absent: str) -> str:
    if value is None:
        return absent
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:#.4g}"
