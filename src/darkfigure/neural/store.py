"""Find a network by its file or its shipped name, and refuse one that is for something else."""

import json
import os
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypeAlias

from darkfigure.errors import InputError
from darkfigure.files.writing import PathLike
from darkfigure.inference.result import to_plain
from darkfigure.neural.archive import locate, shipped_files
from darkfigure.neural.network import Network

__all__ = [
    "NetworkSource",
    "differences",
    "is_stored",
    "network_of",
    "open_network",
    "refuse_other_design",
    "shipped",
    "with_interface",
]

NetworkSource: TypeAlias = Network | PathLike
"""A network, its file, or the name of a shipped one. A file of that name comes first."""

_DIFFERENCES_SHOWN = 6


@cache
def shipped(name: str) -> Network:
    """Return a network that comes with the package. It is read once."""
    return Network.load(shipped_files()[name])


def is_stored(source: NetworkSource) -> bool:
    """Whether there is such a network already."""
    return isinstance(source, Network) or locate(source).is_file()


def open_network(source: NetworkSource) -> Network:
    """Return the network. A user's file is read afresh, since they may have trained it again."""
    if isinstance(source, Network):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The network is a {type(source).__name__}. Give what neural.train returned, or its "
            "file. A model goes in model=."
        )
    path = locate(source)
    return shipped(path.stem) if path in shipped_files().values() else Network.load(path)


def with_interface(source: NetworkSource) -> Network:
    """Return a network made by `neural.train`, which knows the form of its data."""
    network = open_network(source)
    if not network.interface:
        raise InputError(
            "This network is for tables of lists. Pass it to darkfigure estimate with --network."
        )
    return network


def network_of(model_name: str, source: NetworkSource, remedy: str) -> Network:
    """Return the network, unless it is for a model of another name."""
    network = with_interface(source)
    if (name := network.model.get("name")) != model_name:
        differing = [f"the model ({name} in the network, {model_name} here)"]
        refuse_other_design(source, differing, remedy)
    return network


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """List where a network's description differs from a model's."""
    return _differences(stored, json.loads(json.dumps(to_plain(wanted))), "")


def refuse_other_design(source: NetworkSource, differing: Sequence[str], remedy: str) -> None:
    """Raise an error that lists what differs from the network's design, if anything does."""
    if differing:
        name = "The network" if isinstance(source, Network) else f"The network {source}"
        raise InputError(
            f"{name} was trained for another design. It differs in: "
            f"{'; '.join(differing[:_DIFFERENCES_SHOWN])}. {remedy}"
        )


def _differences(stored: Any, wanted: Any, place: str) -> list[str]:
    if isinstance(stored, Mapping) and isinstance(wanted, Mapping):
        return [
            found
            for key in {**stored, **wanted}
            for found in _differences(stored.get(key), wanted.get(key), key)
        ]
    if stored == wanted:
        return []
    if len(f"{stored}{wanted}") > 80:
        return [f"{place} (not the same)"]
    return [f"{place} ({stored} in the network, {wanted} here)"]
