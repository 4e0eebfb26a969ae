"""Inference from studies that selection distorts: who was sampled, who died first, who enrolled."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from darkfigure.selection.multistate.estimation import illness_death
    from darkfigure.selection.multistate.plots import plot_illness_death
    from darkfigure.selection.survey.estimation import prevalence
    from darkfigure.selection.survey.plots import plot_prevalence
    from darkfigure.selection.transmission.estimation import households
    from darkfigure.selection.transmission.plots import plot_attack_rates
    from darkfigure.selection.transmission.simulation import simulate_households

__all__ = [
    "households",
    "illness_death",
    "plot_attack_rates",
    "plot_illness_death",
    "plot_prevalence",
    "prevalence",
    "simulate_households",
]

_HOMES = {
    "households": "transmission.estimation",
    "illness_death": "multistate.estimation",
    "plot_attack_rates": "transmission.plots",
    "plot_illness_death": "multistate.plots",
    "plot_prevalence": "survey.plots",
    "prevalence": "survey.estimation",
    "simulate_households": "transmission.simulation",
}


def __getattr__(name: str) -> Any:
    # Imported late, so that one kind of study does not load another's simulator.
    if name not in _HOMES:
        raise AttributeError(f"module 'darkfigure.selection' has no attribute {name!r}")
    return getattr(import_module(f"darkfigure.selection.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
