"""Multiple systems estimation: how many people are on none of several lists."""

from darkfigure.mse.covariates.imputations import Imputations
from darkfigure.mse.covariates.people import People
from darkfigure.mse.estimation import estimate, estimate_many
from darkfigure.mse.headlines import Headline, headline
from darkfigure.mse.loglinear.predictive import PredictiveCheck, predictive_check
from darkfigure.mse.loglinear.training import train_network
from darkfigure.mse.reading import read_strata, read_table
from darkfigure.mse.reading.covariates import read_people
from darkfigure.mse.register import Register
from darkfigure.mse.reliability.bias import bias
from darkfigure.mse.reliability.comparison import compare
from darkfigure.mse.reliability.consistency import consistency
from darkfigure.mse.reliability.findings import Findings
from darkfigure.mse.reliability.planning import plan
from darkfigure.mse.reliability.sensitivity import sensitivity
from darkfigure.mse.reliability.trajectory import trajectory
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import Table

__all__ = [
    "Findings",
    "Headline",
    "Imputations",
    "People",
    "PredictiveCheck",
    "Register",
    "Strata",
    "Table",
    "bias",
    "compare",
    "consistency",
    "estimate",
    "estimate_many",
    "headline",
    "plan",
    "predictive_check",
    "read_people",
    "read_strata",
    "read_table",
    "sensitivity",
    "train_network",
    "trajectory",
]
