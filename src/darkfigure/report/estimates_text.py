"""In words: a result that is not a population count, and a calibration check."""

from collections.abc import Mapping
from typing import Any

from darkfigure.inference.result import Result
from darkfigure.report.result_text import check_text, warnings_text
from darkfigure.report.terminal import columns, paragraph

__all__ = ["calibration_text", "estimates_text"]


def estimates_text(result: Result, *, heading: str, computation: str, assumes: str) -> str:
    """Return a heading about the data, the estimates, how they were made, and the warnings."""
    rows = [("", "Estimate", f"{result.level * 100:g}% interval", "sd")]
    for name, value in result.estimates.items():
        ends = (value.lower, value.upper)
        interval = "" if ends == (None, None) else " to ".join(_figure(end, "?") for end in ends)
        rows.append((name, _figure(value.estimate, "unknown"), interval, _figure(value.sd, "")))
    remarks = (paragraph(remark, lead="  ") for remark in result.details.get("remarks", ()))
    how = f"{computation} (method {result.method}, seed {result.seed})."
    calibration = result.details.get("calibration")
    blocks = [
        paragraph(heading),
        "\n".join([columns(rows, "<><>"), *remarks]),
        calibration_text(calibration) if calibration else "",
        "\n".join(
            [
                paragraph(how, lead="Computed by: "),
                check_text(result.checks),
                paragraph(assumes, lead="Assumes:     "),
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
    return "\n".join(lines)


def _verdict(test: Mapping[str, Any]) -> str:
    return f"p = {test['p_value']:.2g}, {'passed' if test['passed'] else 'FAILED'}"


def _figure(value: float | None, absent: str) -> str:
    if value is None:
        return absent
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:#.4g}"
