"""``independence``: the log-linear model with no interactions, and its Poisson profile interval."""

from darkfigure.inference.result import Result
from darkfigure.mse.analysis import Request
from darkfigure.mse.likelihood.closed_population import estimate_closed
from darkfigure.mse.table import Table

__all__ = ["estimate"]


def estimate(table: Table, request: Request, *, interval: str = "profile") -> Result:
    return estimate_closed(table, request, lists_differ=True, interval=interval)
