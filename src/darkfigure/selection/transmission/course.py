"""The settings as daily tables, which the simulator and the likelihood share."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincinv, pdtr

from darkfigure.arrays import Array
from darkfigure.selection.transmission.settings import Settings

__all__ = ["NEGATIVE", "NEVER", "POSITIVE", "UNTESTED", "Course", "course_of"]

NEVER = 9999
"""The day of what does not happen."""

NEGATIVE, POSITIVE, UNTESTED = range(3)

_TAIL = 1e-4


class Course(NamedTuple):
    """The course of an infection, and how it comes to be tested. Lags are days since infection.

    Attributes
    ----------
    kernel, generated
        The share of a person's infectiousness on each lag, and up to it. Both start at 0, and the
        kernel ends at 0.
    incubated
        Entry k + 1 is the chance that symptoms, if any, have begun by lag k. Entry 0 is 0.
    positivity
        The chance of a positive test on each lag. It starts and ends at 0.
    lead
        The most days from a household's first infection to its first onset or positive test.
    missed
        By household size from 2, the chance of missing a test that another member prompts.
    delayed
        The distribution function of the days from a positive test to inclusion.
    """

    kernel: Array
    generated: Array
    incubated: Array
    positivity: Array
    lead: int
    asymptomatic: float
    background_hazard: float
    symptom_test: float
    contact_test: float
    background_test: float
    missed: Array
    delayed: Array
    follow_up_tests: Array
    other_illness_at_start: float
    other_illness_daily: float


def course_of(settings: Settings) -> Course:
    """Round the gamma distributions to days. The kernel is scaled to sum to 1 over lags from 1."""
    generated = _rounded_gamma(settings["generation_mean"], settings["generation_sd"])
    generated = np.append((generated - generated[0]) / (1 - generated[0]), 1)
    incubated = _rounded_gamma(settings["incubation_mean"], settings["incubation_sd"])
    delay = settings.get("inclusion_delay", 0.0)
    delayed = pdtr(np.arange(int(delay + 5 * delay**0.5) + 3), delay)
    return Course(
        kernel=np.diff(generated, prepend=0),
        generated=generated,
        incubated=np.append(0, incubated),
        positivity=np.array([0, *settings["positivity"], 0], float),
        lead=len(incubated) + len(settings["positivity"]),
        asymptomatic=settings["asymptomatic"],
        background_hazard=settings["background_hazard"],
        symptom_test=settings.get("symptom_test", 0.0),
        contact_test=settings.get("contact_test", 0.0),
        background_test=settings.get("background_test", 0.0),
        missed=np.array(settings.get("missed_test", [0]), float),
        delayed=delayed / delayed[-1],
        follow_up_tests=np.array(settings.get("follow_up_tests", []), np.int64),
        other_illness_at_start=settings.get("other_illness_at_start", 0.0),
        other_illness_daily=settings.get("other_illness_daily", 0.0),
    )


def _rounded_gamma(mean: float, sd: float) -> Array:
    """Return the distribution function on days 0, 1, ..., without the far tail."""
    shape, scale = (mean / sd) ** 2, sd**2 / mean
    last = int(np.clip(gammaincinv(shape, 1 - _TAIL) * scale + 1, 2, 200))
    below = gammainc(shape, (np.arange(last + 1) + 0.5) / scale)
    return below / below[-1]
