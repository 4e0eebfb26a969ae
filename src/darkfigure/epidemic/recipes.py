"""The ways in which a network may see an outbreak."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError

__all__ = ["ANCHORED", "PLAIN", "RECIPES", "known_recipe", "no_anchor"]

ANCHORED, PLAIN = "anchored-1", "plain-1"
RECIPES = {"anchored": ANCHORED, "plain": PLAIN}
"""The name in a network file of each recipe that a user can ask for."""


def known_recipe(description: Mapping[str, Any]) -> str:
    """Return a stored network's recipe, if this version can follow it."""
    if (recipe := description.get("recipe")) not in RECIPES.values():
        raise InputError(
            f"The network has the recipe {recipe!r}, which this version does not know. "
            "Upgrade darkfigure."
        )
    return str(recipe)


def no_anchor(n: int, d: int) -> tuple[Array, Array]:
    """Return the anchor that leaves the log rates as they are."""
    return np.zeros((n, d)), np.ones((n, d))
