"""Inference from studies that selection distorts: who was sampled, who died first, who enrolled.

The three kinds are those of Arruda et al. Each has a folder, with the same names for the same jobs:
`survey` for `prevalence`, `multistate` for `illness_death`, and `transmission` for `households`.
"""

from typing import TYPE_CHECKING

from darkfigure.lazy import late_imports

if TYPE_CHECKING:
    from darkfigure.selection.multistate.estimation import illness_death
    from darkfigure.selection.multistate.plots import plot_illness_death
    from darkfigure.selection.survey.estimation import prevalence
    from darkfigure.selection.survey.plots import plot_prevalence
    from darkfigure.selection.transmission.estimation import households
    from darkfigure.selection.transmission.plots import plot_attack_rates
    from darkfigure.selection.transmission.synthetic import simulate_households

__all__ = [
    "households",
    "illness_death",
    "plot_attack_rates",
    "plot_illness_death",
    "plot_prevalence",
    "prevalence",
    "simulate_households",
]

__getattr__, __dir__ = late_imports(
    __name__,
    {
        ".multistate.estimation": ["illness_death"],
        ".multistate.plots": ["plot_illness_death"],
        ".survey.estimation": ["prevalence"],
        ".survey.plots": ["plot_prevalence"],
        ".transmission.estimation": ["households"],
        ".transmission.plots": ["plot_attack_rates"],
        ".transmission.synthetic": ["simulate_households"],
    },
)
