"""The priors of the main model.

alpha ~ U(-2, 20), or U(1, 10) as in the paper;   beta ~ N(0, 4^2);   gamma ~ N(0, sd^2).
"""

from collections.abc import Sequence
from itertools import combinations, permutations
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import OptionError
from darkfigure.inference.options import number_between, one_of
from darkfigure.mse.reading.options import split_known

__all__ = ["INTERCEPT_BOUNDS", "MAIN_EFFECT_SD", "Pairs", "Prior", "checked_prior", "checked_scale"]

INTERCEPT_BOUNDS = {"default": (-2.0, 20.0), "paper": (1.0, 10.0)}
MAIN_EFFECT_SD = 4.0
_INTERACTION_SD = 4.0

Pairs: TypeAlias = str | Sequence[str | Sequence[str]] | None
"""``"A:B,A:C"``, ``["A:B"]`` or ``[("A", "B")]``. None is all pairs, and ``[]`` is none."""


class Prior(NamedTuple):
    """The name of the intercept's prior, the interactions' sd, and which pairs have one."""

    name: str
    interaction_sd: float
    pairs: tuple[tuple[str, str], ...]

    @property
    def bounds(self) -> tuple[float, float]:
        return INTERCEPT_BOUNDS[self.name]

    def sd(self, lists: Sequence[str]) -> Array:
        """Return every coefficient's prior sd, as `Problems` holds it."""
        interactions = [
            self.interaction_sd * (pair in self.pairs) for pair in combinations(lists, 2)
        ]
        return np.array([np.inf] + [MAIN_EFFECT_SD] * len(lists) + interactions)

    def settings(self) -> dict[str, Any]:
        """Return the ``settings`` block of a result."""
        return {
            "prior": self.name,
            "intercept_bounds": list(self.bounds),
            "interaction_sd": self.interaction_sd,
            "pairs": [list(pair) for pair in self.pairs],
        }


def checked_scale(interaction_sd: float) -> float:
    """Return the interactions' prior sd, if it is one."""
    hint = "For no interactions at all, use --pairs none."
    return number_between(interaction_sd, "interaction_sd", 1e-6, 1000, hint=hint)


def checked_prior(
    lists: Sequence[str], name: str | None, interaction_sd: float | None, pairs: Pairs
) -> Prior:
    """Validate the options. Two lists get no interaction, because nothing could identify it."""
    name = one_of("default" if name is None else name, "prior", INTERCEPT_BOUNDS)
    interaction_sd = checked_scale(_INTERACTION_SD if interaction_sd is None else interaction_sd)
    chosen = tuple(combinations(lists, 2))
    if pairs is not None:
        named = {frozenset(_parse_pair(pair, lists)) for pair in _split(pairs, lists)}
        chosen = tuple(pair for pair in chosen if frozenset(pair) in named)
    return Prior(name, interaction_sd, chosen if len(lists) > 2 else ())


def _split(
    pairs: str | Sequence[str | Sequence[str]], lists: Sequence[str]
) -> Sequence[str | Sequence[str]]:
    if not isinstance(pairs, str):
        return pairs
    keyword = pairs.strip().lower()
    if keyword in ("all", "none"):
        return list(combinations(lists, 2)) if keyword == "all" else ()
    # A list's name may hold a comma.
    return split_known(pairs.split(","), list(map(":".join, permutations(lists, 2))), ",")


def _parse_pair(pair: str | Sequence[str], lists: Sequence[str]) -> tuple[str, ...]:
    # A list's name may hold a colon, so every colon is tried as the separator.
    readings = [tuple(pair)]
    if isinstance(pair, str):
        colons = [index for index, letter in enumerate(pair) if letter == ":"]
        readings = [(pair[:index].strip(), pair[index + 1 :].strip()) for index in colons]
    folded = [name.casefold() for name in lists]
    alike = {key: name for key, name in zip(folded, lists, strict=True) if folded.count(key) == 1}
    for reading in readings:
        names = tuple(alike.get(str(name).casefold(), name) for name in reading)
        if len(names) == len(set(names)) == 2 and set(names) <= set(lists):
            return names
    raise OptionError(
        f"--pairs: {pair!r} is not two different lists of this table. Write each pair like "
        f"{lists[0]}:{lists[1]}, from the lists {', '.join(lists)}; or write none."
    )
