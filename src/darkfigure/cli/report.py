"""``darkfigure report``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from darkfigure.cli.options import Checkpoint, Jobs, Level, MethodOrBoth, Scheduler, with_options
from darkfigure.cli.output import Json, Seed, emit_json, emit_text, inputs_of, showing_progress
from darkfigure.cli.table_options import Covariates, TableSource, with_table_options
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.display import paragraph
from darkfigure.inference.result import Failure, Notice, result_text
from darkfigure.mse.methods import METHODS

if TYPE_CHECKING:
    from darkfigure.report.provenance import Written

__all__ = ["report"]


@with_table_options
@with_options(METHODS)
def report(
    source: TableSource,
    options: dict[str, Any],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write this .html file.")
    ] = None,
    export: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Instead, write CSV and PNG for an output checker."),
    ] = None,
    min_count: Annotated[
        int | None, typer.Option(metavar="N", help="For --export, the least count to show (10).")
    ] = None,
    method: MethodOrBoth = None,
    level: Level = 0.95,
    covariates: Covariates = None,
    conclusion: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Find what would overturn a claim like 'total > 10000'."),
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Write one page with the estimate and how far it can be trusted."""
    # Imported here, so that no other command waits for Matplotlib.
    from darkfigure.report.evidence.gathering import Spread
    from darkfigure.report.evidence.plan import Job
    from darkfigure.report.export.writing import MIN_COUNT, write_export
    from darkfigure.report.page.writing import write_page
    from darkfigure.report.provenance import Origin

    _check_choice(output, export, min_count)
    source = source.split_by(covariates, [method])
    data = source.data()
    job = Job.of(data, method, options, bool(covariates), level, seed, conclusion)
    spread = Spread(jobs, scheduler, checkpoint)
    with showing_progress() as progress:
        if export:
            least = MIN_COUNT if min_count is None else min_count
            written = write_export(job, export, least, spread, progress)
        elif output:
            reading = {
                "mark" if name == "marks" else name: each for name, each in source.options.items()
            }
            origin = Origin(tuple(inputs_of(source.paths, options)), source.names, reading)
            written = write_page(job, output, origin, spread, progress)
    _show(written, export, as_json)


def _check_choice(output: Path | None, export: Path | None, min_count: int | None) -> None:
    if (output is None) == (export is None):
        raise InputError(
            "Give either -o report.html for the report, or --export FOLDER for the files that an "
            "output checker takes."
        )
    if min_count is not None and export is None:
        raise InputError(
            "--min-count protects only an --export. The HTML report shows every count, so it is "
            "not for release from a secure environment."
        )


def _show(written: "Written", folder: Path | None, as_json: bool) -> None:
    result = written.result
    missing = [
        Notice("section_missing", f"The section {name!r} could not be made. {reason}")
        for name, reason in written.missing.items()
    ]
    if as_json:
        content = written.to_dict()
        parts = content.get("details", {}).get("robust", {}), content
        own = (Notice(**notice) for part in parts for notice in part.get("warnings", ()))
        emit_json(content, [*dict.fromkeys(own), *missing])
    else:
        lines = [f"Wrote {written.files[0]}."]
        if folder:
            lines = [
                f"Wrote {len(written.files)} files to {folder}. Start with about.csv.",
                "Every figure there comes from the released counts alone. Where some are "
                "suppressed, it differs from what darkfigure estimate gives.",
            ]
        elif not isinstance(result, Failure):
            emit_text(f"{result_text(result)}\n")
        emit_text("\n".join(map(paragraph, [*(notice.message for notice in missing), *lines])))
    if isinstance(result, Failure):
        raise NotEstimableError(f"The report has no estimate. {result.error}")
