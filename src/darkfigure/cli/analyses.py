"""``darkfigure compare``, ``sensitivity``, ``consistency``, ``trajectory``, ``bias``, ``plan``."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from darkfigure import mse
from darkfigure.cli.options import Checkpoint, Jobs, Level, Method, Scheduler, option, with_options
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
from darkfigure.mse.methods import METHODS
from darkfigure.mse.reliability.consistency import USUAL_METHODS
from darkfigure.mse.reliability.findings import findings_text
from darkfigure.mse.reliability.fits import method_names
from darkfigure.mse.reliability.sensitivity import ANALYSES
from darkfigure.report.result_files import write_result

__all__ = ["bias", "compare", "consistency", "plan", "sensitivity", "trajectory"]


def _methods(default: str) -> Any:
    return typer.Option(
        "--method",
        "--methods",
        metavar="NAME,...",
        help=f"The methods to run ({default}). Repeatable.",
    )


@with_table_options
@with_options(METHODS)
def compare(
    source: TableSource,
    options: dict[str, Any],
    methods: Annotated[list[str] | None, _methods("all but nuts")] = None,
    covariates: Covariates = None,
    level: Level = 0.95,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    seed: Seed = 0,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Run every method that applies, side by side."""
    check_outputs(output, plot, inputs=inputs_of(source.paths, options))
    names = method_names(_joined(methods) or METHODS)
    data = source.split_by(covariates, names).data()
    work = partial(mse.compare, data, _joined(methods), joint=bool(covariates))
    work = partial(work, jobs=jobs, scheduler=scheduler, checkpoint=checkpoint)
    _run(partial(work, level=level, seed=seed, **options), as_json, output, plot)


@with_table_options
@with_options(METHODS)
def sensitivity(
    source: TableSource,
    options: dict[str, Any],
    method: Method = "auto",
    analyses: Annotated[
        str | None, option("NAME,...", f"Any of {', '.join(ANALYSES)} (all).")
    ] = None,
    conclusion: Annotated[
        str | None, option("TEXT", "Find what would overturn a statement like 'total > 10000'.")
    ] = None,
    covariates: Covariates = None,
    level: Level = 0.95,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    seed: Seed = 0,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Show how the estimate moves with each choice, and with the untestable assumption."""
    check_outputs(output, plot, inputs=inputs_of(source.paths, options))
    data = source.split_by(covariates, [method]).data()
    work = partial(mse.sensitivity, data, method, analyses=analyses, conclusion=conclusion)
    work = partial(work, joint=bool(covariates))
    work = partial(work, jobs=jobs, scheduler=scheduler, checkpoint=checkpoint)
    _run(partial(work, level=level, seed=seed, **options), as_json, output, plot)


@with_table_options
@with_options(METHODS)
def consistency(
    source: TableSource,
    options: dict[str, Any],
    methods: Annotated[list[str] | None, _methods(", ".join(USUAL_METHODS))] = None,
    min_seen: Annotated[int, option("N", "Use a list if this many on it are on another too.")] = 30,
    level: Level = 0.95,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    seed: Seed = 0,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Test methods on known totals: each list's size. Here each TABLE is a table of its own."""
    check_outputs(output, plot, inputs=inputs_of(source.paths, options))
    stems = [Path(name).stem for name in source.names]
    tables: dict[str, mse.Table] = {}
    for name, each in zip(
        stems if len(set(stems)) == len(stems) else source.names, source.each(), strict=True
    ):
        if source.by:
            tables |= {f"{name}: {label}": table for label, table in each.strata().items()}
        else:
            tables[name] = each.table()
    work = partial(mse.consistency, tables, _joined(methods), min_seen=min_seen)
    work = partial(work, jobs=jobs, scheduler=scheduler, checkpoint=checkpoint)
    _run(partial(work, level=level, seed=seed, **options), as_json, output, plot)


@with_table_options
@with_options(METHODS)
def trajectory(
    source: TableSource,
    options: dict[str, Any],
    method: Method = "auto",
    orderings: Annotated[int | None, option("N", "Random orders (10; quick methods 50).")] = None,
    points: Annotated[int | None, option("N", "Sizes along each (16; quick methods 100).")] = None,
    level: Level = 0.95,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    seed: Seed = 0,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Follow the estimate as people are found in random order, up to twice as many."""
    check_outputs(output, plot, inputs=inputs_of(source.paths, options))
    work = partial(mse.trajectory, source.table(), method, orderings=orderings, points=points)
    work = partial(work, jobs=jobs, scheduler=scheduler, checkpoint=checkpoint)
    _run(partial(work, level=level, seed=seed, **options), as_json, output, plot)


def bias(
    probabilities: Annotated[
        str | None, option("P,P,...", "Of every pattern in binary order, the unseen one first.")
    ] = None,
    beta: Annotated[
        str | None, option("A,B", "Each person's chance is drawn from this Beta.")
    ] = None,
    lists: Annotated[int | None, option("K", "The number of lists (2 to 6).")] = None,
    unseen: Annotated[
        float | None, option("SHARE", "For the curves, the share unseen (0.75).")
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Show the bias that a full-way interaction, or differences between people, would cause."""
    check_outputs(output, plot)
    cells, shapes = _numbers(probabilities, "--probabilities"), _numbers(beta, "--beta")
    _show(mse.bias(cells, beta=shapes, lists=lists, unseen=unseen), as_json, output, plot)


def plan(
    population: Annotated[int, option("N", "A guess at the total population.")],
    sizes: Annotated[
        str, option("N,N,...", "The people on each list: 900,600 or police=900,clinic=600.")
    ],
    dependence: Annotated[
        float, option("RATIO", "How being on one list multiplies the odds of being on another.")
    ] = 1.0,
    related: Annotated[
        str | None, option("A:B=RATIO,...", "The pairs of lists that differ from --dependence.")
    ] = None,
    heterogeneity: Annotated[
        float, option("SD", "How much people differ in being found: 0 not at all, 1 strongly.")
    ] = 0.0,
    new_list: Annotated[
        float | None, option("N", "The size of one more list (the median size).")
    ] = None,
    growth: Annotated[float, option("FACTOR", "How many times a list could be enlarged.")] = 2.0,
    method: Method = "robust",
    studies: Annotated[int, option("N", "The simulated studies of each design.")] = 200,
    level: Level = 0.95,
    seed: Seed = 0,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Show the precision that a study can expect, and what a further or larger list would buy."""
    check_outputs(output, plot)
    work = partial(mse.plan, population, sizes, dependence=dependence, related=related)
    work = partial(work, heterogeneity=heterogeneity, new_list=new_list, growth=growth)
    work = partial(work, method=method, studies=studies, level=level, seed=seed)
    _run(work, as_json, output, plot)


def _joined(methods: list[str] | None) -> str | None:
    return ",".join(methods) if methods else None


def _numbers(text: str | None, flag: str) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError as error:
        raise InputError(
            f"{flag} {text!r} cannot be read. Write numbers with commas between."
        ) from error


def _run(
    work: Callable[..., mse.Findings], as_json: bool, output: Path | None, plot: Path | None
) -> None:
    with showing_progress() as progress:
        findings = work(progress=progress)
    _show(findings, as_json, output, plot)


def _show(findings: mse.Findings, as_json: bool, output: Path | None, plot: Path | None) -> None:
    if as_json:
        emit_json(findings.to_dict(), findings.warnings)
    else:
        emit_text(findings_text(findings))
    if output:
        write_result(findings, output)
    draw(plot, findings.plot)
