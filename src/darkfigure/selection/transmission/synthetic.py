"""Invented households with the totals of PedCovid, and studies simulated in them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.inference.options import checked_seed, number_between, one_of
from darkfigure.selection.transmission.design import Design
from darkfigure.selection.transmission.layouts import STATUSES
from darkfigure.selection.transmission.parameters import NAMES, SUPPORT, as_rates
from darkfigure.selection.transmission.records import SCHEMES, Household
from darkfigure.selection.transmission.settings import NEVER, changes_in, settings_for

if TYPE_CHECKING:
    import pandas as pd

    from darkfigure.files.writing import PathLike
    from darkfigure.selection.transmission.settings import Settings

__all__ = ["SYNTHETIC", "simulate_households", "synthetic_households"]

_USUAL = dict.fromkeys(NAMES, 1.0) | {"beta": 0.5}
_YEARS = np.array([3, 9, 15, 40])
_FIRST_DAY = 30


class _Aggregates(NamedTuple):
    by_size: tuple[int, ...]
    by_age: tuple[int, int, int, int]
    protected: tuple[int, int, int]
    follow_up: tuple[int, int, int]


SYNTHETIC = {
    "alpha": _Aggregates((5, 17, 66, 31, 8, 1), (61, 124, 108, 242), (5, 17, 81), (6, 59, 122)),
    "omicron": _Aggregates((1, 11, 22, 14, 3, 1, 2), (60, 49, 19, 106), (6, 11, 119), (9, 56, 73)),
}
"""PedCovid's households by size from 2, people by age group, protected infants, children and
others, and least, median and most days of follow-up."""


def synthetic_households(variant: str) -> tuple[Household, ...]:
    """Invent households with PedCovid's totals. Each has an adult and someone under 18."""
    by_size, by_age, protected, (least, median, most) = SYNTHETIC[variant]
    sizes = _mixed(np.repeat(np.arange(len(by_size)) + 2, by_size))
    adults = np.ones(len(sizes), int)
    adults[np.flatnonzero(sizes > 2)[: by_age[3] - len(sizes)]] = 2
    ages = np.repeat(np.arange(4), by_age)
    flags = np.concatenate(
        [
            _mixed(np.arange(count) < share)
            for count, share in zip(np.bincount(np.minimum(ages, 2)), protected, strict=True)
        ]
    )
    people = np.column_stack([ages, flags])
    young, grown = iter(_mixed(people[ages < 3]).tolist()), iter(people[ages == 3].tolist())
    # The cube keeps most households near the median, since the study planned one length for all.
    spread = np.linspace(-1, 1, len(sizes)) ** 3
    ends = np.rint(median + spread * np.where(spread < 0, median - least, most - median))
    households = (
        sorted((*next(grown if place < count else young), int(end)) for place in range(size))
        for size, count, end in zip(sizes, adults, ends, strict=True)
    )
    return tuple(sorted(map(tuple, households)))


def _mixed(values: Array) -> Array:
    """Shuffle by a fixed rule, which no release of a random generator can change."""
    return values[np.argsort([pow(5, 1000 + place, 10_007) for place in range(len(values))])]


def simulate_households(
    preset: str = "alpha",
    *,
    selection: str = "child",
    parameters: Mapping[str, float] | None = None,
    settings: Settings | PathLike | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Return the line list of a synthetic study, which `households` reads.

    The households are invented. They have the totals of the PedCovid study by size, age and
    protection, and hold nobody's data.

    Parameters
    ----------
    preset
        ``"alpha"`` (128 households) or ``"omicron"`` (54).
    selection, settings
        As for `households`.
    parameters
        The true values. Those left out are 1, and beta is 0.5. All are in ``attrs["parameters"]``.
    """
    import pandas as pd

    one_of(preset, "preset", SYNTHETIC)
    truth = _USUAL | dict(parameters or {})
    for name, value in truth.items():
        if name not in NAMES:
            raise InputError(f"There is no parameter {name!r}. Choose from {', '.join(NAMES)}.")
        number_between(value, name, *((0, math.inf) if name in SUPPORT else (-100, 100)))
    design = Design(
        settings_for(preset, changes_in(settings), clinic=False),
        synthetic_households(preset),
        one_of(selection, "selection", SCHEMES),
    )
    rates = as_rates({name: np.array([value], float) for name, value in truth.items()})
    records = design.simulate(np.random.default_rng(checked_seed(seed)), rates)
    days = np.vstack([records.onset[0], records.days[0].T, design.roster.end])
    onset, negative, first, last, end = np.where(days == NEVER, np.nan, days + _FIRST_DAY)
    status = np.where(np.isnan(onset), 2 * ~np.isnan(first), 1)
    dates = {
        "day": np.where(status == 1, onset, first),
        "last_negative": negative,
        "positive": np.fmax(first, last),
        "end_day": end,
    }
    frame = pd.DataFrame(
        {
            "household": [f"synthetic-{home + 1:03}" for home in design.roster.home],
            "variant": preset,
            "age": _YEARS[design.roster.age],
            "protected": design.roster.protected,
            "status": np.array(STATUSES)[status],
            **{name: pd.array(values, "Int64") for name, values in dates.items()},
        }
    )
    frame.attrs["parameters"] = truth
    return frame
