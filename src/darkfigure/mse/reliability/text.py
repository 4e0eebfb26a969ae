"""A comparison or a reliability analysis in words, made from what ``--json`` prints."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from darkfigure.inference.display import Grid, Paragraph, Section
from darkfigure.inference.notices import Notice
from darkfigure.inference.result_text import count_text, interval_text, warnings_section

__all__ = ["TITLES", "Json", "conclusion_sentences", "findings_sections", "number_text"]

Json = Mapping[str, Any]

TITLES = {
    "baseline": "The estimate",
    "threshold": "The p-value at which a pair enters the model",
    "kappa": "The prior chance of being on a list",
    "beta": "The prior chance that two lists are related",
    "scale": "How strongly lists may be related",
    "omit": "Leaving out a list",
    "merge": "Merging two lists",
    "bounds": "Fixing the counts that are ranges",
    "linkage": "Matches that linking missed",
    "missing": "Treating blank covariates otherwise",
    "full-way": "The untestable full-way interaction",
}
"""What each analysis of `sensitivity` varies."""

_BANDS_SHOWN = 7
_MAX_REASONS = 20


def findings_sections(findings: Json) -> list[Section]:
    """Return the table, the reasons for fits that failed, and the warnings."""
    sections = _SECTIONS[findings["analysis"]](findings)
    if warnings := [Notice(**notice) for notice in findings["warnings"]]:
        sections.append(warnings_section(warnings))
    return sections


def conclusion_sentences(conclusion: Json) -> list[str]:
    """Say at which full-way interaction a stated conclusion changes."""
    sentences = []
    for name, subject in (("estimate", "the estimate"), ("interval", "the whole interval")):
        point = conclusion[name]
        if point["holds"] is None:
            sentences.append(f"This method has no limit to judge '{conclusion['statement']}' by.")
            continue
        holds = "holds" if point["holds"] else "does not hold"
        verdict = f"'{conclusion['statement']}' {holds} for {subject}"
        if point["gamma"] is None:
            sentences.append(f"{verdict}, whatever the full-way interaction is.")
        else:
            sentences.append(
                f"{verdict}. That changes at gamma = {point['gamma']:.2f}, where the hidden "
                f"population is {point['hidden_factor']:.2f} times what the method says."
            )
    return sentences


def _level(findings: Json) -> str:
    return f"{(findings['level'] or 0) * 100:g}% interval"


def _total(row: Json) -> tuple[str, str]:
    if row["error"]:
        return "", "no estimate"
    failed = ""
    if row["passed"] is False:
        failed = "  LACKS STRATA" if "strata_missing" in row["warnings"] else "  CHECK FAILED"
    return count_text(row["total"]), interval_text(row["total_lower"], row["total_upper"]) + failed


def number_text(value: float | None, form: str = ".2f") -> str:
    """Format a figure, and leave a missing one blank."""
    return "" if value is None else format(value, form)


def _reasons(rows: Sequence[Json], label: str) -> Section:
    """List why fits failed, each reason once."""
    by_reason: dict[str, list[str]] = {}
    for row in rows:
        if row["error"]:
            by_reason.setdefault(row["error"], []).append(label.format(**row))
    lines = []
    for reason, labels in list(by_reason.items())[:_MAX_REASONS]:
        more = f" and {len(labels) - 8:,} more" if labels[8:] else ""
        lines.append(Paragraph(f"{', '.join(labels[:8])}{more}: {reason}", lead="  - "))
    return ["No estimate:", *lines] if lines else []


def _compare(findings: Json) -> list[Section]:
    rows = [
        (
            row["method"],
            "" if row["error"] else count_text(row["hidden"]),
            *_total(row),
            row["warnings"] or "",
        )
        for row in findings["rows"]
    ]
    least, greatest = (
        count_text(findings["summary"][name]) for name in ("least_total", "greatest_total")
    )
    return [
        [Grid([("Method", "Hidden", "Total", _level(findings), "Warnings"), *rows], "<>><<")],
        [
            Paragraph(
                f"The totals run from {least} to {greatest}. Each interval holds only if its "
                "method's assumptions do. For those, and for the warnings in words, run "
                "darkfigure estimate with that --method."
            )
        ],
        _about_covariates(findings["rows"]),
        _reasons(findings["rows"], "{method}"),
    ]


def _about_covariates(rows: Sequence[Json]) -> Section:
    if "covariates" not in rows[0]:
        return []
    joint = ", ".join(row["method"] for row in rows if row["covariates"] == "in one model")
    text = f"The covariates are in one model for {joint}. " * bool(joint)
    text += "A method that takes no covariates is fitted in each stratum."
    if any(row["covariates"] not in ("in one model", "as strata") for row in rows):
        text += " Only huggins uses measurements: the others go without them."
    return [Paragraph(text)]


def _sensitivity(findings: Json) -> list[Section]:
    lines, last = [("", "Total", _level(findings))], None
    for row in findings["rows"]:
        if row["analysis"] != last:
            last = row["analysis"]
            lines += [("", "", ""), (f"{TITLES[last]} ({row['method']})", "", "")]
        lines.append((f"  {row['setting']}", *_total(row)))
    sections: list[Section] = [[Grid(lines, "<><")]]
    if "full-way" in findings["settings"]["analyses"]:
        sections.append(
            [
                Paragraph(
                    "No data can test gamma, the interaction of all the lists at once. Differences "
                    "between people usually make it negative, and then the estimate is too low."
                )
            ]
        )
    if "conclusion" in findings["summary"]:
        sections.append(
            list(map(Paragraph, conclusion_sentences(findings["summary"]["conclusion"])))
        )
    return [*sections, _reasons(findings["rows"], "{setting}")]


def _consistency(findings: Json) -> list[Section]:
    methods = findings["settings"]["methods"]
    cases = [
        findings["rows"][start : start + len(methods)]
        for start in range(0, len(findings["rows"]), len(methods))
    ]

    def estimate(row: Json) -> str:
        return (
            "failed "
            if row["error"]
            else count_text(row["total"]) + ("*" if row["covered"] is False else " ")
        )

    tables = [
        (
            rows[0]["table"],
            rows[0]["list"],
            *(count_text(rows[0][name]) for name in ("truth", "seen", "overlap")),
            *map(estimate, rows),
        )
        for rows in cases
    ]
    summary = [
        (
            name,
            str(each["tables"]),
            str(each["failed"]),
            *(number_text(each[key]) for key in ("mean", "rmse", "median", "coverage")),
        )
        for name, each in findings["summary"].items()
    ]
    return [
        [
            Paragraph(
                f"Each list's size, estimated from the other lists. A * marks a {_level(findings)} "
                "that misses it."
            )
        ],
        [
            Grid(
                [("Table", "List", "Truth", "Seen", "Overlap", *methods), *tables],
                "<<" + ">" * (3 + len(methods)),
            )
        ],
        ["The error, as log(estimate / truth):"],
        [
            Grid(
                [("Method", "Tables", "Failed", "Mean", "RMSE", "Median", "Coverage"), *summary],
                "<>>>>>>",
            )
        ],
        _reasons(findings["rows"], "{method} on {table} given {list}"),
    ]


def _trajectory(findings: Json) -> list[Section]:
    settings = findings["settings"]
    sections: list[Section] = [
        [
            Paragraph(
                f"The total over the people seen, by {settings['method']}, along "
                f"{settings['orderings']} random orderings. A wide or drifting range means that "
                "a few people decide the estimate."
            )
        ]
    ]
    for source, figures in findings["summary"].items():
        bands, title = figures["bands"], "These data:"
        if source == "independent":
            title = f"Simulated independent lists, whose true ratio is {figures['true_ratio']:.2f}:"
        shown = sorted(
            {round(step * (len(bands) - 1) / (_BANDS_SHOWN - 1)) for step in range(_BANDS_SHOWN)}
        )
        rows = [
            (
                count_text(band["seen"]),
                number_text(band["median"]),
                *(
                    " to ".join(
                        filter(
                            None, (number_text(band[f"{kind}{end}"]) for end in ("lower", "upper"))
                        )
                    )
                    for kind in ("", "interval_")
                ),
                str(band["failed"]),
            )
            for band in (bands[index] for index in shown)
        ]
        header = (
            "Seen",
            "Median",
            f"{(findings['level'] or 0) * 100:g}% of orderings",
            "Usual interval",
            "Failed",
        )
        sections.append([title, Grid([header, *rows], ">>>>>")])
    return sections


def _bias(findings: Json) -> list[Section]:
    opening = "In a large population, an estimator that assumes no full-way interaction is off by:"
    if "unseen" not in findings["settings"]:
        rows = [
            (str(row["lists"]), f"{row['p0']:.4f}", f"{row['gamma']:.4f}", f"{row['bias']:+.1%}")
            for row in findings["rows"]
        ]
        return [[opening], [Grid([("Lists", "Share unseen", "Gamma", "Bias"), *rows], ">>>>")]]
    curves: dict[str, list[str]] = {}
    for row in findings["rows"]:
        curves.setdefault(f"{row['precision']:g}", []).append(f"{row['bias']:+.1%}")
    header = [
        "a + b",
        *(f"{size} lists" for size in dict.fromkeys(row["lists"] for row in findings["rows"])),
    ]
    return [
        [opening],
        [
            Grid(
                [header, *([name, *values[: len(header) - 1]] for name, values in curves.items())],
                ">" * len(header),
            )
        ],
        ["A person's chance of being on a list is Beta(a, b). A small a + b means people differ."],
    ]


def _plan(findings: Json) -> list[Section]:
    settings = findings["settings"]
    opening = (
        f"If there are {settings['population']:,} people, a typical study by the method "
        f"{settings['method']} would give:"
    )
    header = ("Design", "Seen", "Overlap", "Total", _level(findings), "Span", "Miss", "Holds")
    rows = [
        (
            row["design"],
            *(count_text(row[name]) for name in ("seen", "overlap")),
            "" if row["total"] is None else count_text(row["total"]),
            "no estimate"
            if row["total"] is None
            else interval_text(row["total_lower"], row["total_upper"]),
            number_text(row["span"]),
            *(number_text(row[name], ".0%") for name in ("miss", "coverage")),
        )
        for row in findings["rows"]
    ]
    key = (
        f"Each row sums up {settings['studies']:,} simulated studies. Overlap is the people on "
        "more than one list. Span is the interval's upper end over its lower, so nearer to 1 is "
        "more precise. Half of the estimates are within Miss of the truth. Holds is how often the "
        "interval contains it."
    )
    return [[Paragraph(opening)], [Grid([header, *rows], "<>>><>>>")], [Paragraph(key)]]


_SECTIONS: dict[str, Callable[[Json], list[Section]]] = {
    "compare": _compare,
    "sensitivity": _sensitivity,
    "consistency": _consistency,
    "trajectory": _trajectory,
    "bias": _bias,
    "plan": _plan,
}
