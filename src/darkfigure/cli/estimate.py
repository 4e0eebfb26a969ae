"""``darkfigure estimate``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from darkfigure import mse
from darkfigure.cli.method_options import Jobs, Level, Method, with_method_options
from darkfigure.cli.output import Json, Seed, emit_json, emit_text
from darkfigure.cli.progress import showing_progress
from darkfigure.cli.table_options import TableSource, with_table_options
from darkfigure.errors import InputError
from darkfigure.files.writing import check_destination
from darkfigure.report.result_files import result_format, write_result
from darkfigure.report.result_text import result_text

__all__ = ["estimate"]


def _file(text: str, *names: str) -> Any:
    return typer.Option(*names, metavar="FILE", help=text)


@with_table_options
@with_method_options
def estimate(
    source: TableSource,
    options: dict[str, Any],
    method: Method = "auto",
    level: Level = 0.95,
    covariates: Annotated[
        str | None,
        typer.Option(metavar="COLUMN,...", help="Fit one model with these columns as covariates."),
    ] = None,
    jobs: Jobs = 1,
    seed: Seed = 0,
    as_json: Json = False,
    coefficients: Annotated[
        bool, typer.Option("--coefficients", help="Show the model's coefficients too.")
    ] = False,
    output: Annotated[
        Path | None, _file("Write the result as .csv or .json.", "--output", "-o")
    ] = None,
    plot: Annotated[Path | None, _file("Draw the estimate as .png, .pdf or .svg.")] = None,
    plot_fit: Annotated[Path | None, _file("Draw observed against predicted counts.")] = None,
) -> None:
    """Estimate how many people are on none of the lists."""
    if covariates:
        if source.by:
            raise InputError(
                "Give --by for a model in each stratum, or --covariates for one model."
            )
        source = replace(source, by=tuple(name.strip() for name in covariates.split(",")))
    _check_outputs(
        output, plot, plot_fit, source, [v for v in options.values() if isinstance(v, Path)]
    )
    data = source.strata() if source.by else source.table()
    with showing_progress() as progress:
        result = mse.estimate(
            data,
            method,
            level=level,
            seed=seed,
            jobs=jobs,
            progress=progress,
            joint=bool(covariates),
            **options,
        )
    check = mse.predictive_check(data, result) if plot_fit and isinstance(data, mse.Table) else None
    if as_json:
        emit_json(result.to_dict(), result.warnings)
    else:
        emit_text(result_text(result, coefficients=coefficients))
    if output:
        write_result(result, output)
    for drawn, path in ((result, plot), (check, plot_fit)):
        if drawn and path:
            from darkfigure.inference.plots import save_figure

            save_figure(drawn.plot(), path)


def _check_outputs(
    output: Path | None,
    plot: Path | None,
    plot_fit: Path | None,
    source: TableSource,
    other_inputs: list[Path],
) -> None:
    """Refuse a bad file name before the work, not after it."""
    if plot_fit and source.by:
        raise InputError("--plot-fit draws one table, not strata. Leave it out, or leave out --by.")
    if plot and plot_fit and plot.resolve() == plot_fit.resolve():
        raise InputError("--plot and --plot-fit name the same file. Give each its own.")
    for path in filter(None, (output, plot, plot_fit)):
        check_destination(path, inputs=[*source.paths, *other_inputs])
    if output:
        result_format(output)
    for path in filter(None, (plot, plot_fit)):
        from darkfigure.inference.plots import figure_format

        figure_format(path)
