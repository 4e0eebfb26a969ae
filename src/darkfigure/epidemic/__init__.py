"""Transmission rates from the final outcome of an epidemic, with or without households."""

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
