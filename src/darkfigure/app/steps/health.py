"""The second tab: the analyses of epidemics and of prevalence that need no training."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from htmltools import TagChild, TagList, tags
from shiny import reactive, ui

from darkfigure import Estimate, InputError, Result
from darkfigure.app import tasks, views
from darkfigure.app.analyses import Source, Study
from darkfigure.app.controls import Field, Form, button, file_drop, more, status, submit
from darkfigure.app.guard import UPLOAD_LIMIT
from darkfigure.app.panels import Panel, outcome_layout
from darkfigure.app.visit import Visit

__all__ = ["final_size_layout", "households_layout", "prevalence_layout", "serve"]

_QUANTITIES = {
    "secondary_attack_risk": "Secondary attack risk, from a case to a housemate",
    "community_risk": "Risk of infection from outside the household",
    "r0": "R0, the people that one case infects at first",
    "lambda_local": "Rate of contact with each housemate",
    "lambda_global": "Rate of contact with the population",
    "q_local": "Chance of escaping a housemate",
    "q_global": "Chance of escaping the community",
}
_RATES = ("r0", "lambda_local", "lambda_global")
_OF_PREVALENCE = re.compile(r"prevalence(?:\.([^=]+?))??(?:\.([^.=]+=.*))?")
_MOST_ROWS = 200

_SHEET = Field("sheet", "Sheet", "If the workbook has several.")
_ENCODING = Field("encoding", "Encoding", "Such as cp1252, if accents look wrong.")
_POSITIVE = Field("positive", "Results that mean a case", "If they are not 1, yes or positive.")


def _period(default: int) -> Field:
    hint = f"At 0 all are infectious equally long, and 1 is exponential. By default {default}."
    return Field("period_variance", "Variance of the infectious period", hint, "number")


_FINAL_SIZE = Form(
    "outbreak",
    Field("infected", "People ever infected", "With the first case.", "whole", required=True),
    Field("population", "People at risk", "With the first case.", "whole", required=True),
    Field("sampled", "People tested", "Only if the cases are from a random sample.", "whole"),
    _period(1),
)
_HOUSEHOLDS = Form(
    "households",
    Field(
        "enrolled",
        "How the households came into the study",
        kind="radio",
        choices={
            "index": "They were followed after a first case, the index case",
            "any": "They were kept because somebody in them was infected",
            "all": "They are a whole town or a random sample, with or without cases",
        },
        required=True,
    ),
    Field("community_risk", "Risk from outside", "After an index case: such as 0.02, or fit."),
    _period(0),
    Field(
        "method",
        "Method",
        kind="select",
        choices={"": "Bayesian", "mle": "Maximum likelihood, for a small sample of a town"},
    ),
    _POSITIVE,
    Field(
        "untested",
        "People with no result",
        kind="select",
        choices={"": "Ask me", "drop": "Drop their households", "negative": "Count as negative"},
    ),
    Field("roles", "Roles of columns", "One a line, such as members=size.", "lines"),
    Field("outbreak", "Outbreak", "If the file has several.", "lines"),
    _SHEET,
    _ENCODING,
)
_PREVALENCE = Form(
    "prevalence",
    Field("outcome", "Column of results", "Each person's result, or each group's positives."),
    Field("by", "Also estimate for each", "Variables of the population, such as age,sex."),
    Field(
        "sensitivity", "Sensitivity of the test", "Such as 0.886, or counts: 171/193. By default 1."
    ),
    Field(
        "specificity", "Specificity of the test", "Such as 0.997, or counts: 399/401. By default 1."
    ),
    Field(
        "method",
        "Method",
        kind="select",
        choices={"": "Bayesian regression", "raking": "Raking", "unadjusted": "Unadjusted"},
    ),
    _POSITIVE,
    Field("round", "Column of rounds", "If it is not called round or wave."),
    Field("tested", "Column of people tested", "If each row is a group."),
    Field("count", "Column of counts", "If people with one result share a row."),
    Field("age_on", "Date for ages", "If the file gives dates of birth."),
    Field(
        "missing_odds_ratio",
        "Odds ratio if there is no result",
        "Of the outcome, against like people who have a result. By default 1.",
        "number",
    ),
    Field(
        "missing_odds_sd", "Doubt about that ratio", "The sd of its log. By default 0.", "number"
    ),
    Field("intercept_mean", "Prior log odds", "By default -3, which is about 5%.", "number"),
    Field("intercept_sd", "Its standard deviation", "By default 1.", "number"),
    Field("effect_sd", "Standard deviation of each effect", "By default 0.5.", "number"),
    _SHEET,
    Field("margins_sheet", "Sheet of the population", "If that workbook has several."),
    _ENCODING,
)


def final_size_layout() -> TagList:
    return TagList(
        tags.p(
            "Estimate R0 from how many were infected in a group that mixes evenly.", class_="lead"
        ),
        _FINAL_SIZE.layout(
            _FINAL_SIZE.controls(),
            tags.div(
                submit("Estimate R0"),
                button("Example: smallpox in Abakaliki", send="outbreak_example"),
                class_="buttons",
            ),
        ),
        outcome_layout(_FINAL_SIZE),
    )


def households_layout() -> TagList:
    return TagList(
        tags.p("Estimate how easily an infection spreads at home.", class_="lead"),
        _chooser(
            "homes",
            "Choose the file of households",
            "A row for each household (size and cases) or each person, or a table of counts.",
        ),
        _form(_HOUSEHOLDS, 1, "Estimate the risks", "Example: influenza in Seattle"),
        outcome_layout(_HOUSEHOLDS),
    )


def prevalence_layout() -> TagList:
    return TagList(
        tags.p(
            "Estimate prevalence from a sample that does not represent its population.",
            class_="lead",
        ),
        _chooser("sample", "Choose the sample", "A row for each person, or for each group."),
        _chooser(
            "margins",
            "Choose the population's shares",
            "The columns variable, level and share, as from a census, or a cross-table.",
        ),
        _form(_PREVALENCE, 4, "Estimate the prevalence", "Example: a synthetic cohort"),
        outcome_layout(_PREVALENCE),
    )


def _chooser(name: str, label: str, hint: str) -> TagList:
    return TagList(
        file_drop(name, label),
        tags.p(f"{hint} Up to {UPLOAD_LIMIT}.", class_="hint"),
        status(name),
        ui.output_ui(f"{name}_chosen"),
    )


def _form(form: Form, n_shown: int, action: str, example: str) -> TagChild:
    names = list(form.fields)
    return form.layout(
        form.controls(*names[:n_shown]),
        more("More options", form.controls(*names[n_shown:])),
        tags.div(submit(action), button(example, send=f"{form.name}_example"), class_="buttons"),
    )


def serve(visit: Visit) -> None:
    _serve_final_size(visit)
    _serve_households(visit)
    _serve_prevalence(visit)


def _serve_final_size(visit: Visit) -> None:
    panel = Panel(visit, _FINAL_SIZE, partial(_outcome, _FINAL_SIZE), _in_words)

    @visit.on(_FINAL_SIZE)
    def _estimate(entered: Mapping[str, str]) -> None:
        panel.run(Study("epidemic", "final_size", _FINAL_SIZE.read(entered)))

    @visit.on("outbreak_example")
    def _example(_: str) -> None:
        entered = dict.fromkeys(_FINAL_SIZE.fields, "") | {"infected": "30", "population": "120"}
        visit.fill(_FINAL_SIZE, entered)
        panel.run(Study("epidemic", "final_size", _FINAL_SIZE.read(entered)))


def _serve_households(visit: Visit) -> None:
    panel = Panel(visit, _HOUSEHOLDS, partial(_outcome, _HOUSEHOLDS), _in_words)
    homes = _chosen_file(visit, "homes", panel)

    @visit.on(_HOUSEHOLDS)
    def _estimate(entered: Mapping[str, str]) -> None:
        if homes() is None:
            raise InputError("Choose the file of households first.")
        panel.run(Study("epidemic", "households", _HOUSEHOLDS.read(entered), homes()))

    @visit.on("households_example")
    def _example(_: str) -> None:
        panel.forget()
        panel.run(Study("epidemic", "households", {}, visit.example("seattle-a")))


def _serve_prevalence(visit: Visit) -> None:
    panel = Panel(
        visit, _PREVALENCE, partial(_outcome, _PREVALENCE), _prevalence_in_words, "prevalence"
    )
    sample, margins = _chosen_file(visit, "sample", panel), _chosen_file(visit, "margins", panel)

    @visit.on(_PREVALENCE)
    def _estimate(entered: Mapping[str, str]) -> None:
        if sample() is None or margins() is None:
            raise InputError("Choose both the sample and the population's shares first.")
        panel.run(Study("selection", "prevalence", _PREVALENCE.read(entered), sample(), margins()))

    @visit.on("prevalence_example")
    def _example(_: str) -> None:
        panel.forget()
        panel.run(Study("selection", "prevalence", {}, visit.example("munich")))


def _chosen_file(visit: Visit, name: str, panel: Panel) -> Callable[[], Source | None]:
    """Keep the latest upload to the input `name`, and show its columns."""
    source: reactive.Value[Source | None] = reactive.Value(None)
    opening = visit.job(name, "drawing", "Opening the file")

    @visit.on(name)
    def _upload(uploads: Any) -> None:
        kept = visit.keep_uploads(uploads)
        panel.forget()
        opening.start(partial(tasks.preview, kept, {}))
        visit.discard(source())
        source.set(kept)

    @visit.shows(f"{name}_chosen")
    def _chosen() -> TagChild:
        lines = (
            f"{sheet.where} has {sheet.n_rows:,} rows, and the columns {', '.join(sheet.columns)}."
            for sheet in opening.value() or ()
        )
        shown = [tags.p(views.legible(line), class_="chosen") for line in lines]
        return TagList(*shown, views.failure(opening.problem(), _PREVALENCE))

    return source


def _outcome(form: Form, result: Result) -> TagList:
    header = ("Quantity", "Estimate", views.interval_heading(result.level))
    rows = _rows(result)
    caption = "The estimates" + (f" (the first {_MOST_ROWS})" if len(rows) > _MOST_ROWS else "")
    return TagList(
        tags.h3("The answer"),
        tags.p(views.legible(result.description), class_="lead"),
        *map(views.alarm, result.alarms),
        views.table(caption, header, rows[:_MOST_ROWS]),
        views.remarks(result, form),
        views.warnings_box("Say this with the figures", result.warnings, form),
        views.computation(result),
    )


def _rows(result: Result) -> list[tuple[str, str, str]]:
    names = dict.fromkeys(
        [*(name for name in _QUANTITIES if name in result.estimates), *result.estimates]
    )
    return [(_label(name), *_figures(name, result.estimates[name])) for name in names]


def _label(name: str) -> str:
    found = _OF_PREVALENCE.fullmatch(name)
    if not found:
        return _QUANTITIES.get(name, name)
    return ", ".join(filter(None, ("Prevalence", found[1] and f"round {found[1]}", found[2])))


def _figures(name: str, value: Estimate) -> tuple[str, str]:
    if name not in _RATES and (name in _QUANTITIES or name.startswith("prevalence")):
        return views.percent(value.estimate) or "unknown", views.percent_limits(
            value.lower, value.upper
        )
    estimate, lower, upper = (
        "unknown" if each is None else f"{each:#.3g}".rstrip(".") for each in value[:3]
    )
    return estimate, "" if value.lower is None and value.upper is None else f"{lower} to {upper}"


def _in_words(result: Result) -> str:
    label, estimate, interval = _rows(result)[0]
    return f"Each estimate with its interval. {label}: {estimate} ({interval})."


def _prevalence_in_words(result: Result) -> str:
    return (
        f"Each group's share of the sample beside its share of the population. {_in_words(result)}"
    )
