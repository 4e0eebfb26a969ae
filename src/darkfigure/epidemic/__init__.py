"""Transmission rates from the final outcome of an epidemic, with or without households."""

from typing import TYPE_CHECKING

from darkfigure.lazy import late_imports

if TYPE_CHECKING:
    from darkfigure.epidemic.homogeneous.estimation import final_size
    from darkfigure.epidemic.plots import plot_joint
    from darkfigure.epidemic.predictive import PredictiveCheck, predictive_check
    from darkfigure.epidemic.simulation import simulate_final_sizes, simulate_households
    from darkfigure.epidemic.training import train_network
    from darkfigure.epidemic.two_level.estimation import households

__all__ = [
    "PredictiveCheck",
    "final_size",
    "households",
    "plot_joint",
    "predictive_check",
    "simulate_final_sizes",
    "simulate_households",
    "train_network",
]

__getattr__, __dir__ = late_imports(
    __name__,
    {
        ".homogeneous.estimation": ["final_size"],
        ".plots": ["plot_joint"],
        ".predictive": ["PredictiveCheck", "predictive_check"],
        ".simulation": ["simulate_final_sizes", "simulate_households"],
        ".training": ["train_network"],
        ".two_level.estimation": ["households"],
    },
)
