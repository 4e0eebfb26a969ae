"""Hand a user's data to a trained network, and refuse what it was not trained for."""

import json
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.writing import PathLike
from darkfigure.inference.result import to_plain
from darkfigure.neural.contract import Inputs
from darkfigure.neural.model import Data, Model, Values
from darkfigure.neural.network import Network
from darkfigure.neural.preparing import count_of, inputs_of
from darkfigure.neural.simulating import Fault

__all__ = ["NetworkSource", "as_batch", "differences", "opened", "present", "require_fit"]

NetworkSource: TypeAlias = Network | PathLike


def opened(source: NetworkSource) -> Network:
    """Return a network made by `neural.train`, read from its file if need be."""
    network = source if isinstance(source, Network) else Network.load(source)
    if not network.interface:
        raise InputError(
            "This network is for tables of lists. Pass it to darkfigure estimate with --network."
        )
    return network


def differences(stored: Any, wanted: Any, place: str = "") -> list[str]:
    """List where a network's description differs from a model's."""
    if not place:
        wanted = json.loads(json.dumps(to_plain(wanted)))
    if isinstance(stored, Mapping) and isinstance(wanted, Mapping):
        return [
            found
            for key in {**stored, **wanted}
            for found in differences(stored.get(key), wanted.get(key), key)
        ]
    if stored == wanted:
        return []
    if len(f"{stored}{wanted}") > 80:
        return [f"{place} (not the same)"]
    return [f"{place} ({stored} in the network, {wanted} here)"]


def as_batch(network: Network, data: Any, context: Mapping[str, Any] | None) -> tuple[Data, Values]:
    """Turn one data set and its context into a batch of one."""
    try:
        known = {name: np.asarray(value)[None] for name, value in (context or {}).items()}
        if network.interface["data_are_lists"]:
            return [data], known
        if isinstance(data, Mapping):
            return {name: np.asarray(values)[None] for name, values in data.items()}, known
        return np.asarray(data)[None], known
    except ValueError as error:
        raise InputError(
            "The data have rows of different lengths. Give one data set, as observe returns it."
        ) from error


def present(
    network: Network, model: Model | None, data: Data, context: Values, *, same_design: bool = True
) -> Inputs:
    """Return what the network sees of n data sets."""
    if model is not None:
        if same_design and (found := differences(network.model, model.description)):
            raise InputError(
                f"The network was trained for another design. It differs in: {'; '.join(found)}. "
                "Train a network for this one."
            )
    elif network.interface["needs_model"]:
        raise InputError(
            f"This network sees its data through the anchor or features of "
            f"{network.model.get('name')}. Pass that model as model=."
        )
    if set(context) != set(needed := network.interface["context"]):
        raise InputError(
            f"The network takes the context {{{', '.join(needed)}}}, but was given "
            f"{{{', '.join(context)}}}. Give a value for each of its names, and no others."
        )
    try:
        n = count_of(data)
        known = {name: np.asarray(values) for name, values in context.items()}
        if any(values.shape[:1] != (n,) for values in known.values()):
            raise Fault("context", f"needs one row for each of the {n} data sets")
        inputs = inputs_of(model, data, known, network.architecture.summary, network.n_parameters)
    except Fault as fault:
        place = f" in data set {fault.row + 1}" if fault.row and n > 1 else ""
        symptom = fault.symptom.rstrip(",").removesuffix(", but did not")
        if fault.step == "observe":
            symptom = symptom.replace("returned", "hold").replace("must return", "must be")
        subject = "they" if fault.step == "observe" else f"the model's {fault.step}"
        raise InputError(
            f"The network cannot take these data: {subject} {symptom}{place}. Give them in the "
            "form that the model's observe returns."
        ) from fault.__cause__
    require_fit(network, inputs)
    return inputs


def require_fit(network: Network, inputs: Inputs) -> None:
    """Refuse inputs of another shape than the network's."""
    pairs = [("features", len(network.weights["input.mean"]), inputs.features.shape[1])]
    if inputs.items is not None and inputs.counts is not None and inputs.counts.any():
        columns = len(network.weights["items.mean"])
        pairs.append(("columns for each member", columns, inputs.items.shape[-1]))
    for what, expected, found in pairs:
        if expected != found:
            raise InputError(
                f"The network takes {expected} {what}, but these data give {found}. Give data of "
                "the shape that it was trained on, or train another network."
            )
