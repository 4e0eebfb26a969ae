"""Simulate outbreaks at given rates, by the Sellke construction."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.outbreaks import MOST_PEOPLE, checked_structure
from darkfigure.epidemic.periods import checked_variance
from darkfigure.errors import OptionError
from darkfigure.inference.options import checked_seed, whole_number

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["simulate_final_sizes", "simulate_households"]

_MOST_CELLS = 10**8


def simulate_final_sizes(
    r0: float, *, population: int, period_variance: float = 1.0, n: int = 1, seed: int = 0
) -> Array:
    """Return the final sizes of n outbreaks of the model of `final_size`. Needs Numba."""
    from darkfigure.epidemic import sellke

    people = whole_number(population, "population", 1, MOST_PEOPLE)
    given = _rate(r0, "r0"), people, checked_variance(period_variance)
    columns = (np.full(whole_number(n, "n", 1, _MOST_CELLS), value) for value in given)
    return sellke.final_sizes(np.random.default_rng(checked_seed(seed)), *columns)


def simulate_households(
    lambda_global: float,
    lambda_local: float,
    *,
    structure: Sequence[int],
    period_variance: float = 0.0,
    n: int = 1,
    seed: int = 0,
) -> pd.DataFrame:
    """Return n outbreaks of the model of `households`, in the columns that it reads. Needs Numba.

    `structure` lists the households of size 1, 2 and so on. The outbreaks are numbered from 1.
    """
    import pandas as pd

    from darkfigure.epidemic import sellke

    counts = checked_structure(structure)
    whole_number(n, "n", 1, _MOST_CELLS // len(counts) ** 2)
    rates = _rate(lambda_global, "lambda_global"), _rate(lambda_local, "lambda_local")
    tables = sellke.household_tables(
        np.random.default_rng(checked_seed(seed)),
        (np.full(n, rates[0]), np.full(n, rates[1])),
        np.tile(counts, (n, 1)),
        np.full(n, checked_variance(period_variance)),
    )
    outbreaks, sizes, cases = cells = np.nonzero(tables)
    return pd.DataFrame(
        {
            "outbreak": outbreaks + 1,
            "size": sizes + 1,
            "infected": cases,
            "households": tables[cells],
        }
    )


def _rate(value: Any, name: str) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise OptionError(f"{name} must be a number of at least 0, but is {value!r}.")
    return float(value)
