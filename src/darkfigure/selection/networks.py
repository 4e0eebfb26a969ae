"""The network for a study's design: the saved one if it exists, or else a new one."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from darkfigure.errors import InputError
from darkfigure.files.writing import PathLike
from darkfigure.inference.options import flag
from darkfigure.inference.result import Notice, to_plain
from darkfigure.neural import store
from darkfigure.neural.model import Model
from darkfigure.neural.network import Network
from darkfigure.neural.training import train
from darkfigure.progress import Progress

__all__ = ["Found", "Place", "network_for", "refuse_other_design", "stored_network"]

Place: TypeAlias = Network | PathLike | None
"""A network, its file, a folder of networks named after their designs, or None to save nothing."""

_SIZES = ("epochs", "simulations")
_REMEDY = "Use the options that it was trained with, or give --network a new name to train another."


class Found(NamedTuple):
    """A network, its file if it has one, whether this call trained it, and what was ignored."""

    network: Network
    path: Path | None
    is_new: bool
    warnings: tuple[Notice, ...] = ()

    @property
    def file(self) -> str | None:
        """The path, for a result's details."""
        return None if self.path is None else str(self.path)

    @property
    def remark(self) -> str:
        """Say where the network is, for a result's remarks."""
        if self.path is None:
            return "The network was trained for this design."
        if self.is_new:
            return f"The network was trained for this design and saved as {self.path.name}."
        return f"The network for this design was read from {self.path.name}."


def network_for(
    model: Model,
    place: Place,
    recipe: Mapping[str, Any],
    *,
    seed: int,
    progress: Progress | None,
    **training: Any,
) -> Found:
    """Return the network whose description is the model's, and refuse one of another design.

    Parameters
    ----------
    recipe, training
        The study's keywords for `neural.train`, and the user's, of which None means the recipe's.
    """
    chosen = {name: value for name, value in training.items() if value is not None}
    if not (place is None or isinstance(place, Network)):
        place = _file_for(model, Path(place), {**recipe, **chosen})
    path = place if isinstance(place, Path) else None
    network = stored_network(place, model.description["name"])
    if network is None:
        # A study makes its own checks of the data, so its file keeps nothing for the local one.
        options = {**recipe, **chosen, "local_simulations": 0}
        network = train(model, path, **options, seed=seed, progress=progress)
        return Found(network, path, is_new=True)
    refuse_other_design(place, store.differences(network.model, model.description))
    sizes = network.record["training"]
    warnings = tuple(
        Notice("option_ignored", f"{flag(name)} was ignored, since the network is already trained.")
        for name in _SIZES
        if chosen.get(name, sizes[name]) != sizes[name]
    )
    return Found(network, path, is_new=False, warnings=warnings)


def stored_network(place: Place, model_name: str) -> Network | None:
    """Return the network that is given or in that file, and refuse one for another model."""
    if place is None or not store.is_stored(place):
        return None
    return store.network_of(model_name, place, _REMEDY)


def refuse_other_design(place: Place, differing: Sequence[str]) -> None:
    """Raise an error that lists what differs from a stored network's design, if anything does."""
    if place is not None:
        store.refuse_other_design(place, differing, _REMEDY)


def _file_for(model: Model, path: Path, recipe: Mapping[str, Any]) -> Path:
    if path.is_dir():
        sizes = {name: recipe.get(name) for name in _SIZES}
        design = json.dumps(to_plain([model.description, sizes]), sort_keys=True)
        digest = hashlib.sha256(design.encode()).hexdigest()[:8]
        return path / f"{model.description['name']}-{digest}.npz"
    if not path.suffix and not store.is_stored(path):
        raise InputError(
            f"--network names {path}, and there is no such folder. Create it, or give a file's "
            "name that ends in .npz."
        )
    return path
