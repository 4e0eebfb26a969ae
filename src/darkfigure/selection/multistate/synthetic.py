"""A synthetic cohort in the design of one five-year epoch of the paper's Framingham analysis.

The real records are private. The size, length, dropout and priors are the paper's. The mean
visit days, the share of men and the spread of ages are assumptions.
"""

import numpy as np
import pandas as pd

from darkfigure.neural.model import Data
from darkfigure.selection.multistate.design import Design, Form, Prior
from darkfigure.selection.multistate.layouts import USUAL_NAMES
from darkfigure.selection.multistate.model import IllnessDeath
from darkfigure.selection.multistate.schedule import SCORES, Roster, Schedule

__all__ = ["OPTIONS", "PEOPLE", "TRUTH", "design", "synthetic_cohort", "synthetic_data"]

PEOPLE = 2299
TRUTH = np.array([[-10.3, 0.1, -0.1, 0.9], [-10.05, 0.15, 0.5, 0.7], [-7.7, 0.0, 0.4, 0.3]])
"""Parameters that give about the published counts: 100 diagnoses and 290 deaths."""

OPTIONS = {"covariates": ("male", "age_z"), "time_scale": "study", "clock": "reset"}
"""How the cohort is analysed, unless the user says otherwise."""

_DAYS = 1825.0


def design(people: int = PEOPLE) -> Design:
    """Return the design, with time in days since entry and age in standard deviations."""
    form = Form([900.0, 900.0, 400.0], ["male", "age_z"], [0.0, 0.0], [1.0, 1.0])
    roster = Roster(
        discrete=[True, True, False],
        patterns=[[0.0, 0.0], [0.0, 1.0]],
        shares=[0.57, 0.43],
        quantiles=[SCORES.tolist()],
        slopes=[[0.0]] * 3,
        spread=[[1.0]],
    )
    schedule = Schedule([800.0, 1800.0], [100.0, 150.0], 0.0, 0.95, [_DAYS], assumed=False)
    return Design([people, people], "reset", form, Prior.of_paper(form), roster, schedule)


def synthetic_data(seed: int, people: int = PEOPLE) -> Data:
    """Return one cohort simulated at `TRUTH`, as the model observes it."""
    model, rng = IllnessDeath(design(people)), np.random.default_rng([seed, 7])
    truth = model.named(TRUTH[None])
    return model.observe(rng, model.population(rng, truth, {}), truth, {})


def synthetic_cohort(seed: int, people: int = PEOPLE) -> pd.DataFrame:
    """Return the same cohort under the usual column names."""
    records = synthetic_data(seed, people)["records"][0]
    frame = pd.DataFrame(records, columns=[*USUAL_NAMES.values(), *design().form.names])
    frame.loc[frame[USUAL_NAMES["illness"]] == 0, USUAL_NAMES["diagnosis"]] = np.nan
    return frame
