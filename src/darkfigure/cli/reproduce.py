"""``darkfigure reproduce``."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import typer

from darkfigure.cli.options import Jobs, Scheduler
from darkfigure.cli.output import Json, Seed, emit_json, emit_text, showing_progress
from darkfigure.errors import OptionError
from darkfigure.files.quoting import printable
from darkfigure.inference.display import columns, paragraph

__all__ = ["reproduce"]

_STUDIES = (
    "neural-mse, reliability, interval-censoring, epidemics, selection-prevalence, "
    "selection-illness-death, selection-households, or selection for the last three."
)
_MOST_ROWS = 40


def reproduce(
    study: Annotated[str, typer.Argument(metavar="STUDY", help=_STUDIES)],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FOLDER", help="By default STUDY-SIZE."),
    ] = None,
    size: Annotated[
        str, typer.Option(help="tiny (a trial), quick (minutes) or full (the paper's).")
    ] = "quick",
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change a number of the size. Repeat it."),
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Your files, for a study that reads some.")
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace the results of a run with other options.")
    ] = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Rerun a paper's study. If it is stopped, the same command resumes it."""
    from darkfigure import studies

    with showing_progress() as progress:
        manifest = studies.reproduce(
            study,
            output,
            size=size,
            settings=_changes(settings or []),
            data=data,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            replace=replace,
            progress=progress,
        )
    if as_json:
        emit_json(manifest)
    else:
        parts = manifest.get("parts", {study: manifest}).values()
        emit_text("\n\n".join(block for part in parts for block in _blocks(part)))


def _changes(settings: list[str]) -> dict[str, str]:
    changes = {}
    for text in settings:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or name in changes:
            raise OptionError(f"--set {text!r}: write NAME=VALUE, and give each name once.")
        changes[name] = value
    return changes


def _blocks(manifest: Mapping[str, Any]) -> Iterator[str]:
    yield f"{paragraph(manifest['title'])}\n{printable(manifest['command'])}"
    for source, group in groupby(manifest["comparisons"], lambda each: each["source"]):
        rows = [
            (each["quantity"], *(_shown(each[name]) for name in ("ours", "error", "published")))
            for each in group
        ]
        yield columns([(source, "Ours", "MC error", "Published"), *rows[:_MOST_ROWS]], "<>>>")
        if len(rows) > _MOST_ROWS:
            yield f"  The other {len(rows) - _MOST_ROWS:,} are in comparison.csv."
    for target in manifest["targets"]:
        lead = "Target met: " if target["met"] else "Target missed: "
        yield paragraph(f"{target['aim']}. Measured: {target['measured']}.", lead=lead)
    yield from (paragraph(note, lead="Note: ") for note in manifest["notes"])
    yield paragraph(f"Wrote into {manifest['folder']}: {', '.join(manifest['files'])}.")


def _shown(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"
