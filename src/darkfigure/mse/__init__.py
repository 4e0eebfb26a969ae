"""Multiple systems estimation: how many people are on none of several lists."""

from darkfigure.mse.estimation import estimate, estimate_many
from darkfigure.mse.predictive import PredictiveCheck, predictive_check
from darkfigure.mse.reading import read_strata, read_table
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import Table
from darkfigure.mse.training import train_network

__all__ = [
    "PredictiveCheck",
    "Strata",
    "Table",
    "estimate",
    "estimate_many",
    "predictive_check",
    "read_strata",
    "read_table",
    "train_network",
]
