"""``darkfigure check``: test a network on fresh simulations from its model."""

import json
import runpy
import sys
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from darkfigure.cli.output import Json, Seed, emit_json, emit_text, showing_progress, tell
from darkfigure.errors import DarkfigureError, InputError
from darkfigure.files.loading import read_frame
from darkfigure.neural.archive import shipped_files
from darkfigure.neural.model import Model
from darkfigure.neural.network import Network
from darkfigure.neural.store import differences, open_network

__all__ = ["built_in", "check", "read_data"]


MODELS: dict[str, str] = {
    "epidemic-households": "darkfigure.epidemic.two_level.model:Households",
    "final-size": "darkfigure.epidemic.homogeneous.model:FinalSize",
    "illness-death": "darkfigure.selection.multistate.model:IllnessDeath",
    "prevalence": "darkfigure.selection.survey.model:PrevalenceModel",
    "robust": "darkfigure.mse.robust.model:RobustModel",
    "selection-households": "darkfigure.selection.transmission.model:HouseholdModel",
}
"""For the name in a description, the ``module:Class`` whose ``from_description`` rebuilds it."""

_OBSERVED = "One observed data set"


def built_in(network: Network) -> Model:
    """Rebuild the built-in model that a network describes."""
    name = network.model.get("name")
    if name not in MODELS:
        raise InputError(
            f"This network was trained on your own model, {name}, and its file holds no code. "
            f"Name the model, as in --model my_model.py:{name}."
        )
    module, _, attribute = MODELS[name].partition(":")
    try:
        return getattr(import_module(module), attribute).from_description(network.model)
    except DarkfigureError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"This version cannot rebuild the {name} model that the network describes. Upgrade "
            "darkfigure, or name your own model with --model."
        ) from error


def _own_model(named: str, network: Network) -> tuple[Model, list[str]]:
    """Run the user's file, and return its model with the ways it differs from the network's."""
    file, _, name = named.rpartition(":")
    if not name.isidentifier() or not Path(file).is_file():
        raise InputError(
            f"--model {named!r} does not name a file and a model in it. Write it like "
            "my_model.py:Survey."
        )
    # As when Python runs the file, it may import its neighbours.
    sys.path.insert(0, str(Path(file).resolve().parent))
    try:
        found = runpy.run_path(file, run_name=Path(file).stem).get(name)
        model = found() if isinstance(found, type) else found
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Making {name} from {file} raised {type(error).__name__} ({error}). Mend the file. "
            "If the class takes arguments, make an instance there and name that."
        ) from error
    if not isinstance(model, Model):
        raise InputError(f"{file} has no neural.Model called {name}. Check the name.")
    return model, differences(network.model, model.description)


def read_data(path: Path, network: Network) -> Any:
    """Read one data set: JSON as it is, a NumPy array, or a table of numbers.

    A table keeps its names if the network's simulations had any.
    """
    try:
        if path.suffix.lower() == ".json":
            return json.loads(path.read_bytes())
        if path.suffix.lower() == ".npy":
            return np.load(path, allow_pickle=False)
    except (OSError, ValueError, EOFError, RecursionError) as error:
        raise InputError(f"Cannot read {path}: {error}. Check the file.") from error
    frame = read_frame(path)
    for name, column in frame.items():
        if column.dtype.kind != "f" or column.isna().any():
            raise InputError(
                f"The column {name!r} of {path} holds text or blanks. Give numbers only, under "
                "a row of names."
            )
    form = network.interface.get("form", {})
    if form.get("names") or form.get("columns"):
        return frame
    return frame.to_numpy().squeeze(axis=1) if frame.shape[1] == 1 else frame.to_numpy()


def _read_context(settings: Iterable[str]) -> dict[str, Any]:
    """Read ``NAME=VALUE``, where a value is a number or a JSON list of them."""
    context = {}
    for setting in settings:
        name, _, text = setting.partition("=")
        try:
            context[name.strip()] = value = np.asarray(json.loads(text))
            if value.dtype.kind not in "biuf":
                raise ValueError
        except ValueError as error:
            raise InputError(
                f"--context {setting!r} is not a name and a number. Write it like invited=1000."
            ) from error
    return context


def check(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help=f"A network file, or a shipped one: {', '.join(shipped_files())}.",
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
    from darkfigure.cli.output import check_outputs
    from darkfigure.inference.calibration.ranks import PLOTS
    from darkfigure.inference.display import as_text
    from darkfigure.inference.result_text import calibration_section, warnings_section

    plots = {}
    if plot:
        plots = {kind: plot.with_name(f"{plot.stem}-{kind}{plot.suffix}") for kind in PLOTS}
        plots["ranks"] = plot
    check_outputs(None, *plots.values(), inputs=[Path(name) for name in (file, data) if name])
    if (context or censored) and not data:
        raise InputError("--context and --censored describe --data. Give that too.")
    network = open_network(file)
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
    blocks = (
        as_text([calibration_section(calibration.figures())]),
        verdict,
        as_text([warnings_section(calibration.warnings)]),
    )
    emit_text("\n\n".join(blocks))


def _lists(network: Any, stray: Any, data: str | None, censored: Any, options: Any) -> Any:
    from darkfigure.mse import read_table
    from darkfigure.mse.loglinear.training import check_network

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

    if censored:
        raise InputError("--censored is for tables of lists. Leave it out.")
    if data and not named and network.model.get("name") == "robust":
        raise InputError(
            "Every robust estimate checks that its table is like the simulations. Leave out --data "
            "here, and run darkfigure estimate on the table."
        )
    if data and not named and network.model.get("name") in MODELS:
        raise InputError(
            "To test this network on your data, add --check to the command that estimates from "
            "them. Leave out --data here."
        )
    model, changes = _own_model(named, network) if named else (built_in(network), [])
    if changes:
        tell(f"Note: this is not the model that the network was trained on: {'; '.join(changes)}.")
    if data:
        options |= {
            "data": read_data(Path(data), network),
            "context": _read_context(context),
        }
    return neural.check(network, model, **options)
