"""``darkfigure estimate``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from darkfigure import mse
from darkfigure.cli.options import Checkpoint, Jobs, Level, MethodOrBoth, Scheduler, with_options
from darkfigure.cli.output import (
    Json,
    Output,
    Plot,
    Seed,
    check_outputs,
    draw,
    emit_json,
    emit_text,
    inputs_of,
    showing_progress,
)
from darkfigure.cli.table_options import Covariates, TableSource, with_table_options
from darkfigure.errors import InputError
from darkfigure.inference.result import result_text
from darkfigure.mse.methods import METHODS
from darkfigure.report.result_files import write_result

__all__ = ["estimate"]

_CHANGING_THE_TABLE = ("imputations", "missed_matches", "false_matches")


@with_table_options
@with_options(METHODS)
def estimate(
    source: TableSource,
    options: dict[str, Any],
    method: MethodOrBoth = None,
    level: Level = 0.95,
    covariates: Covariates = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    seed: Seed = 0,
    as_json: Json = False,
    coefficients: Annotated[
        bool, typer.Option("--coefficients", help="Show the model's coefficients too.")
    ] = False,
    output: Output = None,
    plot: Plot = None,
    plot_fit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw observed against predicted counts.")
    ] = None,
) -> None:
    """Estimate how many people are on none of the lists."""
    source = source.split_by(covariates, [method])
    if plot_fit and (source.by or covariates):
        raise InputError("--plot-fit draws one table, not strata. Leave it out, or leave out --by.")
    if plot_fit and any(map((source.options | options).get, _CHANGING_THE_TABLE)):
        raise InputError(
            "--plot-fit draws the fit of one table, and imputations or rates of linkage error make "
            "several. Leave it out, or leave them out."
        )
    check_outputs(output, plot, plot_fit, inputs=inputs_of(source.paths, options))
    data = source.data()
    shared = {"level": level, "seed": seed, "joint": bool(covariates), **options}
    shared |= {"jobs": jobs, "scheduler": scheduler, "checkpoint": checkpoint}
    with showing_progress() as progress:
        if method is None:
            both = mse.headline(data, progress=progress, **shared)
            result, lead, warnings = both.result, both.lead, both.warnings
        else:
            result = lead = mse.estimate(data, method, progress=progress, **shared)
            warnings = result.warnings
    check = mse.predictive_check(data, result) if plot_fit and isinstance(data, mse.Table) else None
    if as_json:
        emit_json(result.to_dict(), warnings)
    else:
        emit_text(result_text(result, coefficients=coefficients))
    if output:
        write_result(result, output)
    draw(plot, lead.plot)
    if check:
        draw(plot_fit, check.plot)
