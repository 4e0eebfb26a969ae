"""``mh``: people differ in how easily they are found, and lists do not."""

from darkfigure.inference.result import Result
from darkfigure.mse.analysis import Request
from darkfigure.mse.likelihood.closed_population import estimate_closed
from darkfigure.mse.table import Table

__all__ = ["estimate"]


def estimate(
    table: Table, request: Request, *, heterogeneity: str = "chao", interval: str = "multinomial"
) -> Result:
    return estimate_closed(
        table, request, lists_differ=False, heterogeneity=heterogeneity, interval=interval
    )
