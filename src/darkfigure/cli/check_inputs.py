"""What ``darkfigure check`` is given: a network, its model, and perhaps one data set."""

import json
import runpy
import sys
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from darkfigure.cli.checked_models import MODELS, SHIPPED
from darkfigure.errors import DarkfigureError, InputError
from darkfigure.files.loading import read_frame
from darkfigure.neural.model import Model
from darkfigure.neural.network import Network
from darkfigure.neural.presenting import differences

__all__ = ["built_in", "network_named", "own_model", "read_context", "read_data"]


def network_named(name: str) -> Network:
    """Read a network file, or a shipped network if no file has that name."""
    if name in SHIPPED and not Path(name).is_file():
        return Network.load(Path(__file__).parents[1] / SHIPPED[name])
    return Network.load(name)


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


def own_model(named: str, network: Network) -> tuple[Model, list[str]]:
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


def read_context(settings: Iterable[str]) -> dict[str, Any]:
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
