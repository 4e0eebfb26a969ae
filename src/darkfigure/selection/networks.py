"""The network for a study's design: the saved one if it exists, or else a new one."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from darkfigure.errors import InputError
from darkfigure.files.writing import PathLike
from darkfigure.inference.progress import Progress
from darkfigure.inference.result import to_plain
from darkfigure.neural.fitting import train
from darkfigure.neural.model import Model
from darkfigure.neural.network import Network
from darkfigure.neural.presenting import differences, opened

__all__ = ["Found", "Place", "network_for"]

Place: TypeAlias = Network | PathLike | None
"""A network, its file, a folder of networks named after their designs, or None to save nothing."""


class Found(NamedTuple):
    """A network, its file if it has one, and whether this call trained it."""

    network: Network
    path: Path | None
    is_new: bool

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
    if isinstance(place, Network):
        return Found(_matching(place, model, "The network"), None, is_new=False)
    path = None if place is None else Path(place)
    if path is not None and path.is_dir():
        sizes = {name: (dict(recipe) | chosen).get(name) for name in ("epochs", "simulations")}
        design = json.dumps(to_plain([model.description, sizes]), sort_keys=True)
        digest = hashlib.sha256(design.encode()).hexdigest()[:8]
        path /= f"{model.description['name']}-{digest}.npz"
    if path is not None and path.exists():
        return Found(_matching(path, model, f"The network {path}"), path, is_new=False)
    network = train(model, path, **{**recipe, **chosen}, seed=seed, progress=progress)
    return Found(network, path, is_new=True)


def _matching(source: Network | Path, model: Model, name: str) -> Network:
    network = opened(source)
    if found := differences(network.model, model.description):
        raise InputError(
            f"{name} was trained for another design. It differs in: {'; '.join(found[:6])}. Use "
            "the options that it was trained with, or give --network a new name to train another."
        )
    return network
