"""A result in words that a reader without statistics can follow.

It is made from what ``--json`` prints, so the command line, ``print`` and a notebook agree with it.
"""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any, TypeAlias

from darkfigure.inference.display import Grid, Paragraph, Section
from darkfigure.inference.notices import Notice, failures_first

__all__ = [
    "MAX_STRATA_SHOWN",
    "calibration_section",
    "count_text",
    "interval_text",
    "result_line",
    "result_sections",
    "share_cells",
    "warnings_section",
]

_Json: TypeAlias = Mapping[str, Any]

_CHECK_FIGURES = {
    "ess": "{:,.0f} effective draws",
    "pareto_k": "Pareto k {:.2f}",
    "r_hat": "R-hat {:.3f}",
    "quadrature_error": "integrated to within {:.3f} sd",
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
MAX_STRATA_SHOWN = 60
_MAX_TERMS_SHOWN = 25
_MAX_ESTIMATES_IN_LINE = 2
_VERDICTS = {True: "passed", False: "FAILED", None: "this method has none"}


def result_sections(
    result: _Json, *, n_strata: int = 0, coefficients: bool = False
) -> list[Section]:
    """Return the data, the estimates, how they were computed, and the warnings.

    `result` may hold just the first `MAX_STRATA_SHOWN` of its `n_strata`.
    """
    robust = result["details"].get("robust", {})
    if "estimates" in robust and result["method"] != "robust":
        return _side_by_side(robust, result, n_strata, coefficients)
    if _is_of_lists(result):
        sections = [
            _data(result),
            _strata(result, n_strata),
            _populations(result),
            [Paragraph(robust["advice"])] if robust else [],
            _completeness(result),
            _inclusion(result),
        ]
        sections.append(_coefficients(result) if coefficients else [])
    else:
        description = [Paragraph(result["description"])] if "description" in result else []
        sections = [description, _estimates(result)]
    if calibration := result["details"].get("calibration"):
        sections.append(calibration_section(calibration))
    warnings = (Notice(**notice) for notice in result["warnings"])
    return [*sections, _computation(result), warnings_section(warnings)]


def _side_by_side(robust: _Json, main: _Json, n_strata: int, coefficients: bool) -> list[Section]:
    """Lead with the robust estimate, and say of each line on the main model that it is so."""
    both = {"Robust": robust, "Main model": main}
    heading = "All strata estimated" if "strata" in main else ""
    rows = [(heading, *_POPULATIONS.values(), f"{_level(main)} of the total")]
    for label, each in both.items():
        hidden, total = each["estimates"]["hidden"], each["estimates"]["total"]
        figures = (count_text(value["estimate"]) for value in (hidden, total))
        rows.append((label, *figures, _people_interval(total)))
    remarks = dict.fromkeys([*_remarks(robust), *_remarks(main)])

    if "strata" in robust:
        robust = {**robust, "strata": dict(islice(robust["strata"].items(), MAX_STRATA_SHOWN))}
    shared = [notice for notice in robust["warnings"] if notice in main["warnings"]]
    warnings = [Notice(**notice) for notice in shared] + [
        Notice(notice["code"], f"{label}: {notice['message']}")
        for label, each in both.items()
        for notice in each["warnings"]
        if notice not in shared
    ]

    def titled(title: str, section: Section) -> Section:
        return [title, *section] if section else []

    return [
        _data(main),
        titled("The robust estimate in each stratum:", _strata(robust, n_strata)),
        [Grid(rows, "<>><"), *remarks],
        [Paragraph(robust["advice"])],
        titled("By the robust estimate:", _completeness(robust)),
        titled("In the main model:", _coefficients(main) if coefficients else []),
        *(titled(f"{label}:", _computation(each)) for label, each in both.items()),
        warnings_section(failures_first(warnings)),
    ]


def result_line(result: _Json) -> str:
    """Return the method, the first estimates, the verdict and the warnings' codes."""
    parts, estimates = [result["method"]], list(result["estimates"].items())
    for name, value in estimates[:_MAX_ESTIMATES_IN_LINE]:
        if _is_of_lists(result):
            figure, ends = count_text(value["estimate"]), _people_interval(value)
        else:
            figure, ends = _figure(value["estimate"], "unknown"), _interval(value)
        parts.append(f"{name} {figure} ({ends})" if ends else f"{name} {figure}")
    if more := len(estimates[_MAX_ESTIMATES_IN_LINE:]):
        parts.append(f"{more} more")
    if (passed := result["checks"].get("passed")) is not None:
        parts.append(f"check {_VERDICTS[passed]}")
    if codes := dict.fromkeys(notice["code"] for notice in result["warnings"]):
        parts.append(f"warnings: {', '.join(codes)}")
    return "; ".join(parts)


def warnings_section(warnings: Iterable[Notice]) -> Section:
    """List warnings, each with its code."""
    lines = [Paragraph(f"{message} [{code}]", "  - ") for code, message in warnings]
    return ["Warnings:", *lines] if lines else ["No warnings."]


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


def share_cells(share: _Json) -> tuple[str, str]:
    """Show a share of the population, and its interval. An absent limit is the widest there is."""
    figure = "" if share["estimate"] is None else f"{share['estimate']:.1%}"
    if share["lower"] is None and share["upper"] is None:
        return figure, ""
    upper = 1 if share["upper"] is None else share["upper"]
    return figure, f"{share['lower'] or 0:.1%} to {upper:.1%}"


def _known(bounds: Mapping[str, Any]) -> str:
    lower, upper = bounds["lower"], bounds["upper"]
    return count_text(lower) if lower == upper else interval_text(lower, upper)


def _is_of_lists(result: _Json) -> bool:
    return "list_sizes" in result["data"]


def _level(result: _Json) -> str:
    return f"{result['level'] * 100:g}% interval"


def _people_interval(value: _Json) -> str:
    return interval_text(value["lower"], value["upper"])


def _remarks(result: _Json) -> Section:
    return [Paragraph(remark, "  ") for remark in result["details"].get("remarks", ())]


def _data(result: _Json) -> Section:
    data = result["data"]
    sizes = [(name, _known(size)) for name, size in data["list_sizes"].items()]
    lines: list[str | Grid] = [
        f"{_known(data['seen'])} people were seen on {len(sizes)} lists:",
        Grid(sizes, "<>", has_header=False),
    ]
    if len(sizes) == 1:
        lines = [f"{_known(data['seen'])} people were seen on one register."]
    if cells := data["interval_cells"]:
        counts = "1 count is" if cells == 1 else f"{cells:,} counts are"
        lines.append(f"{counts} known only as a range.")
    warned = {notice["code"] for notice in result["warnings"]}
    notes = (Paragraph(note["message"]) for note in data["notes"] if note["code"] not in warned)
    return [*lines, *notes]


def _populations(result: _Json) -> Section:
    rows = [("All strata estimated" if "strata" in result else "", "Estimate", _level(result))]
    for name, label in _POPULATIONS.items():
        value = result["estimates"][name]
        rows.append((label, count_text(value["estimate"]), _people_interval(value)))
    return [Grid(rows, "<><"), *_remarks(result)]


def _completeness(result: _Json) -> Section:
    shares = result["details"].get("completeness")
    if not shares or shares["all"]["estimate"] is None:
        return []
    rows = [("Completeness", "Share", _level(result))]
    for name, each in [*shares["lists"].items(), ("All lists together", shares["all"])]:
        rows.append((name, *share_cells(each)))
    return [Grid(rows, "<><")]


def _inclusion(result: _Json) -> Section:
    ranked = sorted(result["details"].get("inclusion", {}).items(), key=lambda item: -item[1])
    rows = [(term, f"{chance:.2f}") for term, chance in ranked[:_MAX_TERMS_SHOWN]]
    return [Grid([("Term", "Probability of being in the model"), *rows], "<>")] if rows else []


def _strata(result: _Json, n_strata: int) -> Section:
    if "strata" not in result:
        return []
    rows: list[tuple[str, ...]] = [
        (" / ".join(result["data"]["by"]), "Seen", "Hidden", "Total", _level(result), "Flags")
    ]
    below: list[str | Paragraph] = []
    for label, each in result["strata"].items():
        if "error" in each:
            rows.append((label, "", "", "", "", "not estimated"))
            below.append(Paragraph(f"{label}: {each['error']}", "  - "))
            continue
        hidden, total = each["estimates"]["hidden"], each["estimates"]["total"]
        figures = *(count_text(x["estimate"]) for x in (hidden, total)), _people_interval(total)
        flags = ", ".join(notice["code"] for notice in each["warnings"])
        rows.append((label, _known(each["data"]["seen"]), *figures, flags))
    if (more := n_strata - len(result["strata"])) > 0:
        below.append(
            f"  ... and {more:,} more. To get them all, use -o results.csv, or .strata in Python."
        )
    return [Grid(rows, "<>>><<"), *below]


def _coefficients(result: _Json) -> Section:
    rows = [
        (name, *(_fixed(value[figure]) for figure in ("estimate", "lower", "upper")))
        for name, value in result["estimates"].items()
        if name not in _POPULATIONS
    ]
    return [Grid([("Coefficient", "Estimate", "Lower", "Upper"), *rows], "<>>>")] if rows else []


def _estimates(result: _Json) -> Section:
    rows = [
        (name, _figure(value["estimate"], "unknown"), _interval(value), _figure(value["sd"], ""))
        for name, value in result["estimates"].items()
    ]
    return [Grid([("", "Estimate", _level(result), "sd"), *rows], "<><>"), *_remarks(result)]


def _interval(value: _Json) -> str:
    ends = (value["lower"], value["upper"])
    return "" if ends == (None, None) else " to ".join(_figure(end, "?") for end in ends)


def _computation(result: _Json) -> Section:
    checks, how = result["checks"], result.get("computation", result["computed_by"])
    figures = ", ".join(
        f"NOT {form}" if checks[name] is False else form.format(checks[name])
        for name, form in _CHECK_FIGURES.items()
        if checks.get(name) is not None
    )
    verdict = _VERDICTS[checks.get("passed")]
    lines = [
        Paragraph(f"{how} (method {result['method']}, seed {result['seed']}).", "Computed by: "),
        Paragraph(f"{verdict} ({figures})." if figures else f"{verdict}.", "Check:       "),
        Paragraph(result.get("assumes", ""), "Assumes:     "),
    ]
    return [line for line in lines if line.text]


def calibration_section(figures: Mapping[str, Any]) -> Section:
    """Lay out `Calibration.figures`."""
    rows = [("", "50% holds", "95% holds", "Correlation", "Contraction", "Rank p", "")]
    for name, each in figures["quantities"].items():
        rows.append(
            (
                name,
                f"{each['coverage_50']:.1%}",
                f"{each['coverage_95']:.1%}",
                _fixed(each["correlation"]),
                _fixed(each["contraction"]),
                f"{each['ranks_p_value']:.2g}",
                "passed" if each["passed"] else f"FAILED: {', '.join(each['failed'])}",
            )
        )
    lines: list[str | Grid] = [
        f"On {figures['simulations']:,} fresh simulations:",
        Grid(rows, "<>>>>><"),
    ]
    if test := figures["classifier"]:
        lines.append(f"  Classifier test: accuracy {test['accuracy']:.3f}, {_verdict(test)}")
    if test := figures["observed"]:
        lines.append(f"  For the observed data: T = {test['statistic']:.2g}, {_verdict(test)}")
    if (test := figures.get("local")) and test["passed"] is not None:
        lines.append(
            f"  Near the observed data: shift {test['local_shift']:+.2f} sd, spread "
            f"{test['local_spread']:.2f}, outlier p = {test['outlier_p_value']:.2g}, "
            f"{_VERDICTS[test['passed']]}"
        )
    return lines


def _verdict(test: Mapping[str, Any]) -> str:
    return f"p = {test['p_value']:.2g}, {'passed' if test['passed'] else 'FAILED'}"


def _figure(value: float | None, absent: str) -> str:
    if value is None:
        return absent
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:#.4g}"


def _fixed(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"
