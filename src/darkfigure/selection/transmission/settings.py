"""What is taken as known about the pathogen and the study: presets, and the user's changes."""

import json
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import gammainc, gammaincinv, pdtr

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import quoted
from darkfigure.files.content import read_path
from darkfigure.files.writing import PathLike
from darkfigure.inference.options import one_of

__all__ = [
    "NEGATIVE",
    "NEVER",
    "POSITIVE",
    "PRESETS",
    "UNTESTED",
    "Course",
    "Settings",
    "changes_in",
    "course_of",
    "settings_for",
]


Settings: TypeAlias = Mapping[str, Any]
"""A number, or a list of numbers, for each setting that a design uses."""

_LONGEST_LIST = 90

_PATHOGEN = {
    "generation_mean": (0.5, 40),
    "generation_sd": (0.1, 20),
    "incubation_mean": (0.5, 40),
    "incubation_sd": (0.1, 20),
    "asymptomatic": (0, 0.95),
    "background_hazard": (1e-9, 0.1),
    "positivity": (0, 1),
}
_TESTING = {
    "symptom_test": (0.01, 1),
    "contact_test": (0.01, 1),
    "missed_test": (0, 1),
    "background_test": (0, 1),
    "inclusion_delay": (0.1, 60),
    "follow_up_tests": (0, 365),
}
_CLINIC = {"other_illness_at_start": (0, 0.9), "other_illness_daily": (0, 0.5)}
_LISTS = ("positivity", "missed_test", "follow_up_tests")

_SARS_COV_2 = {
    "positivity": [1] * 15,
    "symptom_test": 0.33,
    "follow_up_tests": [0, 3, 7, 15, 45],
}

PRESETS: Mapping[str, Settings] = {
    "alpha": {
        **_SARS_COV_2,
        "generation_mean": 2 / 0.44,
        "generation_sd": 2**0.5 / 0.44,
        "incubation_mean": 4.42,
        "incubation_sd": 2.30,
        "asymptomatic": 0.4,
        "background_hazard": 0.001,
        "contact_test": 0.48,
        # The 0.71 of seven people rests on one household, so larger ones get the usual share.
        "missed_test": [0, 0.10, 0.07, 0.14, 0.10, 0.71, 0.10],
        "background_test": 1 / 21,
        "inclusion_delay": 4.8,
    },
    "omicron": {
        **_SARS_COV_2,
        # The shape and rate behind the paper's results. Its text has 3.351 and 1.1098.
        "generation_mean": 3.531 / 1.098,
        "generation_sd": 3.531**0.5 / 1.098,
        "incubation_mean": 3.09,
        "incubation_sd": 1.64,
        "asymptomatic": 0.3,
        "background_hazard": 0.01,
        "contact_test": 0.46,
        "missed_test": [0, 0.40, 0.24, 0.17, 0.17, 0.14, 0.13],
        "background_test": 1 / 14,
        "inclusion_delay": 2.7,
    },
    "influenza": {
        "generation_mean": 3.2,
        "generation_sd": 1.6,
        "incubation_mean": 1.6,
        "incubation_sd": 0.7,
        "asymptomatic": 0.25,
        "background_hazard": 0.001,
        "positivity": [0.6, 0.9, 0.95, 0.9, 0.8, 0.65, 0.5, 0.4, 0.3, 0.22, 0.15, 0.1, 0.05],
        "other_illness_at_start": 0.13,
        "other_illness_daily": 0.035,
    },
}

NEVER = 9999
"""The day of what does not happen."""

NEGATIVE, POSITIVE, UNTESTED = range(3)

_TAIL = 1e-4


def changes_in(source: Settings | PathLike | None) -> Settings:
    """Return the settings in a mapping or a JSON file."""
    if source is None or isinstance(source, Mapping):
        return source or {}
    if str(source) in PRESETS and not Path(source).exists():
        raise InputError(f"--settings takes a JSON file. For a preset, write --preset {source}.")
    content = read_path(Path(source))
    try:
        changes = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON: {error}. Mend it.") from error
    if not isinstance(changes, dict):
        raise InputError(f'{source} must hold one object, such as {{"generation_mean": 3}}.')
    return changes


def settings_for(preset: str | None, changes: Settings, *, clinic: bool) -> Settings:
    """Return every setting that a design uses: the preset's, with the changes."""
    limits = _PATHOGEN | (_CLINIC if clinic else _TESTING)
    for name in changes:
        if name not in limits:
            layout = "a file of home visits" if clinic else "a line list"
            raise InputError(
                f"{quoted(str(name))} is not a setting for {layout}. Choose from "
                f"{', '.join(limits)}."
            )
    merged = {**(PRESETS[one_of(preset, "preset", PRESETS)] if preset else {}), **changes}
    if missing := [name for name in limits if name not in merged]:
        if not preset and not changes:
            raise InputError(
                "The file does not say which pathogen and testing process it comes from. Give "
                "--preset alpha or --preset omicron for SARS-CoV-2 in a study like PedCovid, or "
                "describe your own with --settings FILE."
            )
        raise InputError(f"This design also needs {', '.join(missing)}. Give them in --settings.")
    settings = {name: _checked(name, merged[name], *limits[name]) for name in limits}
    if not any(settings["positivity"]):
        raise InputError(
            "The setting positivity is 0 on every day. A test must be able to succeed."
        )
    if not clinic:
        if any(day % 1 for day in settings["follow_up_tests"]):
            raise InputError("The setting follow_up_tests must hold whole days. Round them.")
        settings["follow_up_tests"] = sorted(set(settings["follow_up_tests"]))
    return settings


def _checked(name: str, value: Any, low: float, high: float) -> Any:
    is_list, least = name in _LISTS, int(name != "follow_up_tests")
    value = value.tolist() if hasattr(value, "tolist") else value
    items = value if is_list else [value]
    if not (
        isinstance(items, list | tuple)
        and least <= len(items) <= _LONGEST_LIST
        and all(isinstance(x, Real) and not isinstance(x, bool) for x in items)
        and all(low <= x <= high for x in items)
    ):
        form = f"a list of {least} to {_LONGEST_LIST} numbers" if is_list else "a number"
        raise InputError(
            f"The setting {name} must be {form} from {low:g} to {high:g}, but is "
            f"{quoted(str(value))}."
        )
    # Rounded, so that no processor's last digit makes it another design.
    numbers = [float(f"{x:.10g}") for x in items]
    return numbers if is_list else numbers[0]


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
