"""Hand a user's data to a trained network, and refuse what it was not trained for."""

import json
import os
from collections.abc import Mapping, Sized
from typing import Any, TypeAlias

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.writing import PathLike
from darkfigure.inference.result import to_plain
from darkfigure.neural import batches
from darkfigure.neural.contract import Inputs
from darkfigure.neural.forms import conformed, refusal
from darkfigure.neural.model import Data, Model, Values
from darkfigure.neural.network import Network
from darkfigure.neural.preparing import inputs_of
from darkfigure.neural.simulating import Fault, require_model

__all__ = ["NetworkSource", "as_batch", "differences", "opened", "present", "require_fit"]

NetworkSource: TypeAlias = Network | PathLike


def opened(source: NetworkSource) -> Network:
    """Return a network made by `neural.train`, read from its file if need be."""
    if not isinstance(source, Network | str | os.PathLike):
        raise InputError(
            f"The network is a {type(source).__name__}. Give what neural.train returned, or its "
            "file. A model goes in model=."
        )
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
    form = network.interface.get("form", {})
    _refuse_masks(data)
    data = batches.named(data) if "names" in form else data
    if network.interface["data_are_lists"]:
        data = [data]
    elif isinstance(data, Mapping):
        data = {name: _array(values)[None] for name, values in data.items()}
    else:
        data = _array(data)[None]
    known = {name: _array(value)[None] for name, value in _context(network, context).items()}
    return conformed(form, data), _each_with_rows(network, known, 1)


def present(
    network: Network,
    model: Model | None,
    data: Data,
    context: Values | None,
    *,
    same_design: bool = True,
) -> Inputs:
    """Return what the network sees of n data sets."""
    if model is not None:
        require_model(model)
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
    _refuse_masks(data)
    data = conformed(network.interface.get("form", {}), data)
    parts: Any = data.values() if isinstance(data, Mapping) else [data]
    lengths = {len(part) if _has_rows(part) else 0 for part in parts}
    if len(lengths) != 1 or not (n := lengths.pop()):
        raise refusal("it needs one row for each data set, and at least one")
    known = _each_with_rows(network, _context(network, context), n)
    try:
        inputs = inputs_of(model, data, known, network.architecture.summary, network.n_parameters)
    except Fault as fault:
        place = f" in data set {fault.row + 1}" if fault.row and n > 1 else ""
        symptom = fault.symptom.rstrip(",").removesuffix(", but did not")
        if fault.step == "observe":
            symptom = symptom.replace("returned", "hold").replace("must return", "must be")
        subject = "they" if fault.step == "observe" else f"the model's {fault.step}"
        raise refusal(f"{subject} {symptom}{place}") from fault.__cause__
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


def _array(values: Any) -> Array:
    try:
        return np.asarray(values)
    except ValueError as error:
        raise refusal("they have rows of different lengths") from error


def _has_rows(values: Any) -> bool:
    return isinstance(values, Sized) and getattr(values, "ndim", 1) > 0


def _refuse_masks(data: Any) -> None:
    if any(map(np.ma.is_masked, batches.arrays_in(data))):
        raise refusal("they are masked, and it would see what the mask hides")


def _context(network: Network, context: Any) -> dict[str, Any]:
    """Return the values of the context in the order in which the model gave them."""
    needed, given = network.interface["context"], {} if context is None else batches.named(context)
    if not isinstance(given, Mapping) or set(given) != set(needed):
        found = f"{{{', '.join(map(str, given))}}}" if isinstance(given, Mapping) else "no dict"
        raise InputError(
            f"The network takes the context {{{', '.join(needed)}}}, but was given {found}. Give "
            "a value for each of its names, and no others."
        )
    return {name: given[name] for name in needed}


def _each_with_rows(network: Network, context: Mapping[str, Any], n: int) -> Values:
    """Return the context of n data sets. A single number holds for them all."""
    singles, known = network.interface.get("ranges", {}).get("context", {}), {}
    for name, given in context.items():
        values, is_single = _array(given), name in singles
        values = values if values.ndim else np.full(n, values)
        if values.dtype.kind not in "biuf" or len(values) != n or (is_single and values.size != n):
            each = "one number" if is_single else "numbers"
            raise InputError(f"The context {name!r} must hold {each} for each data set.")
        known[name] = values.reshape(n) if is_single else values
    return known
