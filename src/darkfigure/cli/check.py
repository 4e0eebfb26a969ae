"""``darkfigure check``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from darkfigure.cli.checked_models import MODELS
from darkfigure.cli.output import Json, Seed, emit_json, emit_text, tell
from darkfigure.cli.progress import showing_progress
from darkfigure.errors import InputError

__all__ = ["check"]

_OBSERVED = "One observed data set"


def check(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A network file, or a shipped one: lists-3 to lists-6, final-size, households.",
        ),
    ],
    model: Annotated[
        str | None,
        typer.Option(
            metavar="FILE.py:NAME",
            help="Your own model: a class or an instance in a Python file, which is run.",
        ),
    ] = None,
    data: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A table of lists; or for your own model, a .json, .npy or table of numbers.",
            rich_help_panel=_OBSERVED,
        ),
    ] = None,
    context: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="Its context. Repeatable.", rich_help_panel=_OBSERVED
        ),
    ] = None,
    censored: Annotated[
        str | None,
        typer.Option(
            metavar="RANGE", help="What a mark in the table stands for.", rich_help_panel=_OBSERVED
        ),
    ] = None,
    permutations: Annotated[
        int,
        typer.Option(
            metavar="B", help="Classifiers behind its p-value.", rich_help_panel=_OBSERVED
        ),
    ] = 100,
    simulations: Annotated[int, typer.Option(metavar="N", help="Fresh data sets.")] = 1000,
    draws: Annotated[int, typer.Option(metavar="N", help="Posterior draws for each.")] = 200,
    classifier: Annotated[
        bool, typer.Option(help="Make the classifier test, which needs scikit-learn.")
    ] = True,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Draw the ranks here, and each other check beside it, as in FILE-coverage.png.",
        ),
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Test whether a network's posteriors are right, on simulations and on your data."""
    from darkfigure.cli import check_inputs
    from darkfigure.cli.destinations import check_outputs
    from darkfigure.inference.calibration import PLOTS
    from darkfigure.report.estimates_text import calibration_text
    from darkfigure.report.result_text import warnings_text

    plots = {}
    if plot:
        plots = {kind: plot.with_name(f"{plot.stem}-{kind}{plot.suffix}") for kind in PLOTS}
        plots["ranks"] = plot
    check_outputs(None, *plots.values(), inputs=[Path(name) for name in (file, data) if name])
    if (context or censored) and not data:
        raise InputError("--context and --censored describe --data. Give that too.")
    network = check_inputs.network_named(file)
    with showing_progress() as progress:
        options: dict[str, Any] = {
            "simulations": simulations,
            "draws": draws,
            "classifier": classifier,
            "permutations": permutations,
            "seed": seed,
            "progress": progress,
        }
        if network.interface:
            calibration = _any_model(network, model, data, context or [], censored, options)
        else:
            calibration = _lists(network, model or context, data, censored, options)
    for kind, path in plots.items():
        from darkfigure.inference.plots import save_figure

        if kind != "classifier" or calibration.classifier:
            save_figure(calibration.plot(kind), path)
    if as_json:
        emit_json(calibration.to_dict(), calibration.warnings)
        return
    verdict = f"The network {'passed' if calibration.passed else 'FAILED'} (seed {seed})."
    if not network.interface:
        verdict += (
            " Lists are numbered from the largest. These are its raw draws:\nthe default method "
            "corrects them by the exact likelihood, and checks that for each table."
        )
    blocks = calibration_text(calibration.figures()), verdict, warnings_text(calibration.warnings)
    emit_text("\n\n".join(blocks))


def _lists(network: Any, stray: Any, data: str | None, censored: Any, options: Any) -> Any:
    from darkfigure.mse import read_table
    from darkfigure.mse.checking import check_network

    if stray:
        raise InputError("This network is for tables of lists. Leave out --model and --context.")
    return check_network(network, read_table(data, censored=censored) if data else None, **options)


def _any_model(
    network: Any,
    named: str | None,
    data: str | None,
    context: list[str],
    censored: str | None,
    options: dict[str, Any],
) -> Any:
    from darkfigure import neural
    from darkfigure.cli import check_inputs

    if censored:
        raise InputError("--censored is for tables of lists. Leave it out.")
    if data and not named and network.model.get("name") in MODELS:
        raise InputError(
            "To test this network on your data, add --check to the command that estimates from "
            "them. Leave out --data here."
        )
    model, changes = (
        check_inputs.own_model(named, network) if named else (check_inputs.built_in(network), [])
    )
    if changes:
        tell(f"Note: this is not the model that the network was trained on: {'; '.join(changes)}.")
    if data:
        options |= {
            "data": check_inputs.read_data(Path(data), network),
            "context": check_inputs.read_context(context),
        }
    return neural.check(network, model, **options)
