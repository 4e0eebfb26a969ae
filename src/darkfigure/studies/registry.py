"""The studies by name. Each is imported only when it is run."""

import importlib

from darkfigure.errors import InputError
from darkfigure.studies.contract import Study

__all__ = ["GROUPS", "NAMES", "load"]

_STUDIES = (
    "neural-mse",
    "reliability",
    "interval-censoring",
    "epidemics",
    "selection-prevalence",
    "selection-illness-death",
    "selection-households",
)
GROUPS = {"selection": tuple(name for name in _STUDIES if name.startswith("selection-"))}
NAMES = (*_STUDIES, *GROUPS)


def load(name: str) -> Study:
    """Return a study, from the module that has its name."""
    if name not in _STUDIES:
        raise InputError(f"There is no study {name!r}. Choose from {', '.join(NAMES)}.")
    return importlib.import_module(f"darkfigure.studies.{name.replace('-', '_')}").STUDY
