"""Tables 2 and 3 of Farcomeni: five ways to treat counts that hold people who do not belong."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from darkfigure.studies.contract import Outcome, Run, Study
from darkfigure.studies.interval_censoring.scenarios import Analysis, Scenario, analyses, fit
from darkfigure.studies.interval_censoring.summaries import summarise

__all__ = ["STUDY"]


class Size(NamedTuple):
    """Tables in each scenario, the values of N, S and p_s, and the least effective draws.

    `scenarios.analyses` describes `external`.
    """

    replicates: int
    populations: tuple[int, ...] = (5000, 10_000)
    lists: tuple[int, ...] = (4, 6)
    overcounts: tuple[float, ...] = (0.1, 0.25, 0.33)
    draws: int = 100
    external: str = "observed"


def _conduct(run: Run[Size]) -> Outcome:
    size, labels, wanted = run.size, [], []
    tasks: dict[Analysis, tuple[Analysis, int, int]] = {}
    for values in product(size.populations, size.lists, size.overcounts):
        for replicate in range(1, size.replicates + 1):
            scenario, seed = Scenario(*values), run.seed_for(str(values), replicate)
            given = analyses(np.random.default_rng(seed), scenario, size.external)
            for (source, procedure), analysis in given.items():
                label = {"replicate": replicate, "procedure": procedure}
                labels.append({"source": source, **scenario._asdict(), **label})
                wanted.append(analysis)
                # A procedure that makes no use of the lower bounds is the same in both tables.
                own_seed = run.seed_for(seed, source, procedure)
                tasks.setdefault(analysis, (analysis, size.draws, own_seed))
    fits = dict(zip(tasks, run.map("Fitting tables", fit, tasks.values()), strict=True))
    rows = [label | fits[analysis] for label, analysis in zip(labels, wanted, strict=True)]
    return summarise(pd.DataFrame(rows))


STUDY = Study(
    title="Farcomeni, Population size estimation with censoring and external information",
    sizes={
        "tiny": Size(1, (500,), (4,), (0.1,)),
        "quick": Size(1),
        "full": Size(1000, draws=1000),
    },
    conduct=_conduct,
    limits={
        "replicates": (1, 10_000),
        "populations": (200, 10**7),
        "lists": (4, 6),
        "overcounts": (0.01, 1),
        "draws": (100, 10**5),
        "external": ("observed", "unconfirmed"),
    },
)
