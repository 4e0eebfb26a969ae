"""The paper's Tables 2 and 3: every method on the UK and King tables, and predictive checks."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from darkfigure import mse
from darkfigure.inference.result import Result
from darkfigure.mse.call import Call
from darkfigure.neural.network import Network
from darkfigure.studies.contract import Comparison, Outcome
from darkfigure.studies.neural_mse.scoring import ANCHORED

__all__ = ["CASES", "analyse"]

_ENDS = ("estimate", "lower", "upper")


class Case(NamedTuple):
    """A bundled table, and where the paper has it. Its MCMC stands beside ``exact``."""

    name: str
    lists: int
    censored: tuple[int, int]
    table: int
    figure: int
    published: dict[str, tuple[int, int, int]]


CASES = (
    Case(
        "uk",
        5,
        (0, 0),
        table=2,
        figure=13,
        published={
            "exact": (7987, 4462, 16154),
            "plain NPE": (5291, 1784, 15294),
            "plain NBE": (4123, 889, 18746),
            "mle": (8489, 3761, 19159),
        },
    ),
    Case(
        "king",
        4,
        (1, 4),
        table=3,
        figure=15,
        published={
            "exact": (1371, 795, 2346),
            "plain NPE": (1225, 579, 2852),
            "plain NBE": (2530, 80, 3942),
            "mle": (1450, 840, 2505),
        },
    ),
)


def analyse(case: Case, plain: Network, seed: int) -> Outcome:
    """Give exp(alpha) with its 95% interval, under the paper's prior."""
    table, paper = mse.read_table(case.name), {"prior": "paper"}
    calls: dict[str, tuple[str, dict[str, Any]]] = {
        "exact": ("exact", paper),
        "auto": ("auto", paper),
        **{label: (head, paper) for head, label in ANCHORED.items()},
        **{
            f"plain {head.upper()}": (head, {"network": plain}) for head in plain.architecture.heads
        },
        "mle": ("mle", {}),
    }
    rows, comparisons, cells, figures = [], [], [], {}
    for label, (method, options) in calls.items():
        result = Call(method, 0.95, seed, options).many([table])[0]
        ours, passed = np.full(3, np.nan), None
        if isinstance(result, Result):
            ours = np.exp(np.array(result.estimates["intercept"][:3], dtype=float))
            passed = result.checks["passed"]
        theirs = case.published.get(label, (None, None, None))
        rows.append((label, *ours, passed, *theirs))
        comparisons += [
            Comparison(f"Table {case.table}, {case.name}", f"{label}: {end}", value, published)
            for end, value, published in zip(_ENDS, ours, theirs, strict=True)
        ]
        if method == "npe" and isinstance(result, Result):
            check = mse.predictive_check(table, result)
            cells.append(check.summary().reset_index().assign(method=label, p_value=check.p_value))
            figures[f"figure-{case.figure}-{case.name}-{label.split()[0]}"] = check.plot()
    columns = ["method", *_ENDS, "passed", *(f"published_{end}" for end in _ENDS)]
    tables = {
        f"table-{case.table}": pd.DataFrame(rows, columns=columns),
        f"predictive-{case.name}": pd.concat(cells),
    }
    return Outcome(tables=tables, figures=figures, comparisons=comparisons)
