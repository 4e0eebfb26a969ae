"""What the workers run: calls of the public interface, with results small enough to send back."""

import importlib
import io
import math
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import chdir
from dataclasses import replace
from functools import wraps
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from darkfigure import Choice, Failure, Notice, Result, mse, report
from darkfigure.app.analyses import FOR_PEOPLE, Analysis, Source, Study
from darkfigure.app.workers import Problem, progress

__all__ = [
    "MOST_STRATA",
    "Answer",
    "Plot",
    "answer",
    "compare",
    "draw",
    "full_way",
    "preview",
    "read",
    "run_study",
    "save_export",
    "save_figure",
    "save_outcome",
    "save_report",
    "save_result",
    "warm_up_drawing",
    "warm_up_estimating",
]

MOST_STRATA = 200

_ONE_REGISTER = Problem(
    "These data are one register, with the times that each person was seen. The usual methods need "
    "two or more lists.",
    "Which method should be used?",
    [
        Choice("Chao's lower bound, which lets people differ", {"method": "chao"}, ""),
        Choice("Zelterman's formula, from those seen once and twice", {"method": "zelterman"}, ""),
        Choice("M0, in which all are as easy to find", {"method": "m0"}, ""),
    ],
)

_Value = TypeVar("_Value")


class Answer(NamedTuple):
    """The estimate to quote, and what stands beside it. Only the first `MOST_STRATA` are kept."""

    lead: Result
    main: Result | Failure | None
    advice: str
    warnings: tuple[Notice, ...]
    n_strata: int


class Plot(NamedTuple):
    """A figure that any worker can draw: `kind` says what to make of the `subject`."""

    kind: str
    subject: Any


def _remembering(function: Callable[..., _Value]) -> Callable[..., _Value]:
    """Keep the last result. Unlike `functools.cache`, this takes arguments that hold dicts."""
    last: list[Any] = []

    @wraps(function)
    def remembered(*arguments: Any) -> _Value:
        if not last or last[0] != arguments:
            last.clear()
            last.extend([arguments, function(*arguments)])
        return last[1]

    return remembered


def warm_up_estimating() -> None:
    example = {"group": ["A", "B", "C", "A&B", "A&C", "B&C"], "count": [90, 80, 70, 9, 8, 7]}
    mse.headline(mse.read_table(example))


def warm_up_drawing() -> None:
    draw(Plot("overlaps", report.reading_summary(mse.read_table("king"))))


def preview(source: Source, opening: Mapping[str, Any], around: int | None = None) -> list[Any]:
    """Return the first rows of each table, and those around a row that is at fault."""
    with chdir(source.folder):
        return report.preview(source.argument, around=around, **opening)


def read(analysis: Analysis) -> dict[str, Any]:
    """Return what ``darkfigure table --json`` prints, with just the number of any strata."""
    summary = report.reading_summary(_data(analysis))
    return summary | {"strata": len(summary.get("strata", ()))}


def answer(analysis: Analysis) -> Answer | Problem:
    if analysis.method is None and len(_data(analysis).lists) == 1:
        return _ONE_REGISTER
    found = _estimate(analysis)
    if isinstance(found, Result):
        lead, main, advice = found, None, ""
    else:
        lead, advice = found.lead, found.advice
        main = None if found.main is lead else _without_draws(found.main)
    strata = {
        label: _without_draws(each) for label, each in islice(lead.strata.items(), MOST_STRATA)
    }
    kept = replace(lead, strata=strata, observed={})
    return Answer(kept, main, advice, found.warnings, len(lead.strata))


def compare(analysis: Analysis) -> mse.Findings:
    # With covariates, one of the methods needs them person by person.
    data = _data(replace(analysis, method=FOR_PEOPLE))
    return mse.compare(data, progress=progress, **analysis.keywords)


def full_way(analysis: Analysis) -> mse.Findings:
    """Vary the untestable assumption: as in the report, that of the main model if there is one."""
    data, found = _data(analysis), _estimate(analysis)
    method = (found if isinstance(found, Result) else found.result).method
    return mse.sensitivity(
        data, method, analyses="full-way", progress=progress, **analysis.keywords
    )


def run_study(study: Study) -> Result | mse.Findings:
    function = getattr(importlib.import_module(f"darkfigure.{study.package}"), study.function)
    if study.source is None:
        return function(progress=progress, **study.keywords)
    keywords = dict(study.keywords)
    with chdir(study.source.folder):
        if study.margins:
            # As a stream, the file has a name and no folder for a message to show.
            keywords["margins"] = io.BytesIO(study.margins.paths[0].read_bytes())
            keywords["margins"].name = study.margins.names[0]
        return function(*study.arguments, progress=progress, **keywords)


def draw(plot: Plot, file_format: str = "png") -> bytes:
    if plot.kind == "overlaps":
        figure = report.plot_upset(_table_of(plot.subject))
    elif plot.kind == "prevalence":
        from darkfigure import selection

        figure = selection.plot_prevalence(plot.subject)
    else:
        figure = plot.subject.plot()
    stream = io.BytesIO()
    figure.savefig(stream, format=file_format, dpi=150)
    return stream.getvalue()


def save_figure(plot: Plot, path: Path) -> None:
    path.write_bytes(draw(plot, path.suffix.lstrip(".")))


def save_outcome(outcome: Result | mse.Findings, path: Path) -> None:
    report.write_result(outcome, path)


def save_result(analysis: Analysis, path: Path) -> None:
    found = _estimate(analysis)
    report.write_result(found if isinstance(found, Result) else found.result, path)


def save_report(analysis: Analysis, conclusion: str | None, path: Path) -> None:
    report.write_report(
        _data(analysis),
        path,
        analysis.method,
        conclusion=conclusion,
        inputs=analysis.source.paths,
        progress=progress,
        **analysis.keywords,
    )


def save_export(analysis: Analysis, min_count: int, path: Path) -> None:
    folder = Path(tempfile.mkdtemp(dir=path.parent))
    report.export_for_checking(
        _data(analysis),
        folder,
        analysis.method,
        min_count=min_count,
        progress=progress,
        **analysis.keywords,
    )
    shutil.make_archive(str(path.with_suffix("")), "zip", folder)


def _data(analysis: Analysis) -> Any:
    return _read(analysis.source, *analysis.reader)


@_remembering
def _read(source: Source, reader: str, keywords: Mapping[str, Any]) -> Any:
    with chdir(source.folder):
        return getattr(mse, reader)(source.argument, **keywords)


@_remembering
def _estimate(analysis: Analysis) -> Result | mse.Headline:
    if analysis.method is None:
        return mse.headline(_data(analysis), progress=progress, **analysis.keywords)
    return mse.estimate(_data(analysis), analysis.method, progress=progress, **analysis.keywords)


def _without_draws(outcome: Result | Failure) -> Result | Failure:
    if isinstance(outcome, Failure):
        return outcome
    return replace(outcome, draws={}, observed={}, strata={})


def _table_of(summary: Mapping[str, Any]) -> mse.Table:
    lists, cells = summary["lists"], summary["cells"]
    return mse.Table(
        lists,
        [[name in cell["lists"] for name in lists] for cell in cells],
        [cell["lower"] for cell in cells],
        [math.inf if cell["upper"] is None else cell["upper"] for cell in cells],
    )
