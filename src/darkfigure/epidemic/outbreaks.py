"""What is seen of an outbreak, checked, and the published outbreaks that are bundled."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, OptionError
from darkfigure.inference.options import flag, whole_number

__all__ = [
    "MOST_HOUSEHOLDS",
    "MOST_MEMBERS",
    "MOST_PEOPLE",
    "SEATTLE",
    "Outbreak",
    "checked_structure",
    "table_of",
]

MOST_PEOPLE = 5 * 10**8
MOST_HOUSEHOLDS = 10**7
MOST_MEMBERS = 100

SEATTLE = {
    "seattle-a": ((15, 11), (12, 17, 21), (4, 4, 4, 5)),
    "seattle-b": ((9, 1), (12, 6, 2), (18, 6, 3, 1), (9, 4, 4, 3, 0), (4, 3, 0, 2, 0, 0)),
}
"""Influenza A in 1978-79 and B in 1975-76: for each size, the households with 0, 1, ... cases.

The counts are Longini and Koopman's, as printed in Table 2 of Kypraios (2026), arXiv:2606.02874.
"""


class Outbreak(NamedTuple):
    """The cases among the `sampled` people of a population, who are usually all of it."""

    infected: int
    population: int
    sampled: int

    @classmethod
    def checked(cls, infected: Any, population: Any, sampled: Any) -> "Outbreak":
        """Return the counts, or those of the smallpox outbreak named ``"abakaliki"``."""
        if isinstance(infected, str):
            if infected.lower() != "abakaliki":
                raise InputError(
                    f"No outbreak called {infected!r} is bundled. Name abakaliki, or give "
                    "--infected and --population."
                )
            if population is not None or sampled is not None:
                raise InputError("abakaliki has its own counts. Give the name or the counts.")
            return cls(30, 120, 120)
        if infected is None or population is None:
            raise InputError("Give both --infected and --population, or the name abakaliki.")
        population = _count(population, "population", 2)
        tested = population if sampled is None else _count(sampled, "sampled", 1)
        if tested > population:
            raise InputError(
                f"--sampled is {tested:,}, which is more than the {population:,} people of "
                "--population. Check both numbers."
            )
        if (infected := _count(infected, "infected", 0)) > tested:
            raise InputError(
                f"--infected is {infected:,}, which is more than the {tested:,} people of "
                f"{'--population' if sampled is None else '--sampled'}. Check both numbers."
            )
        if not infected:
            remedy = "Count every case, the first included."
            if tested < population:
                remedy = "A sample needs at least one."
            raise InputError(
                f"--infected is 0, and with no case there is no outbreak to fit. {remedy}"
            )
        return cls(infected, population, tested)

    def context(self, variance: float, n: int | None = None) -> dict[str, Any]:
        """Return the model's context, as single values or for n simulations."""
        known = {"population": self.population, "sampled": self.sampled}
        known_too = {**known, "period_variance": variance}
        return {name: np.full(() if n is None else n, value) for name, value in known_too.items()}


def table_of(rows: Sequence[Sequence[int]]) -> Array:
    """Return the table (K, K + 1) whose rows, for sizes 1 to K, begin with these counts."""
    return np.array([[*row, *[0] * (len(rows) + 1 - len(row))] for row in rows])


def checked_structure(structure: Any) -> Array:
    """Return the households of size 1, 2 and so on, up to the largest that there is."""
    listed = structure if np.ndim(structure) == 1 else ()
    counts = [whole_number(count, "structure", 0, MOST_HOUSEHOLDS) for count in listed]
    if not any(counts) or len(counts) > MOST_MEMBERS:
        raise OptionError(
            f"--structure must list the households of size 1, 2 and so on, up to {MOST_MEMBERS}, "
            "as in 26,50,17."
        )
    return np.trim_zeros(np.array(counts), "b")


def _count(value: Any, name: str, least: int) -> int:
    # A count taken from a data frame is often a float.
    if not isinstance(value, Real) or not float(value).is_integer():
        raise InputError(f"{flag(name)} must be a whole number of people, but is {value!r}.")
    return whole_number(int(float(value)), name, least, MOST_PEOPLE)
