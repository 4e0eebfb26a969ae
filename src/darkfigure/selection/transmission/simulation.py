"""A synthetic study to try the methods on, as a line list."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from darkfigure.errors import InputError
from darkfigure.inference.options import checked_seed, number_between, one_of
from darkfigure.selection.transmission.design import Design
from darkfigure.selection.transmission.layouts import STATUSES
from darkfigure.selection.transmission.parameters import NAMES, SUPPORT, as_rates
from darkfigure.selection.transmission.records import SCHEMES, SYNTHETIC, synthetic_households
from darkfigure.selection.transmission.settings import NEVER, changes_in, settings_for

if TYPE_CHECKING:
    import pandas as pd

    from darkfigure.files.writing import PathLike
    from darkfigure.selection.transmission.settings import Settings

__all__ = ["simulate_households"]

_USUAL = dict.fromkeys(NAMES, 1.0) | {"beta": 0.5}
_YEARS = np.array([3, 9, 15, 40])
_FIRST_DAY = 30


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
