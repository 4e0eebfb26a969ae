"""The neural estimators against the exact posterior, on tables from the paper's prior."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from darkfigure.errors import import_extra
from darkfigure.mse.loglinear.networks import SHIPPED_LISTS
from darkfigure.mse.loglinear.simulation import SEEN_RANGE
from darkfigure.mse.table import MAX_COUNT, MAX_DENSE_LISTS
from darkfigure.studies.contract import Outcome, Run, Study
from darkfigure.studies.neural_mse import figures, scoring
from darkfigure.studies.neural_mse.cases import CASES, analyse
from darkfigure.studies.neural_mse.fitting import (
    Batch,
    Design,
    Trained,
    by_generic_nuts,
    by_method,
    by_plain_network,
    plain_networks,
)

__all__ = ["STUDY"]

_TABLES_A_TASK = 50
_SWEEP_DRAWS = 400


class Size(NamedTuple):
    """The numbers that set the cost.

    Attributes
    ----------
    tables, draws
        Table 1's test tables, and the draws (effective ones for ``auto`` and ``exact``) from each.
    nuts_tables, generic_tables
        How many of the first of those tables go to ``nuts``, and to NUTS with generic settings.
    generic_warm_up, generic_draws
        The lengths of each of the generic sampler's four chains.
    training, case_training, sweep_training
        The most simulations for a plain network: Table 1's, those of Tables 2 and 3, the sweeps'.
    heads
        Those of the plain networks.
    sweep_tables, lists, widths, depths, censoring
        The sweeps' test tables and values.
    """

    tables: int
    draws: int
    nuts_tables: int
    generic_tables: int
    generic_warm_up: int
    generic_draws: int
    training: int
    case_training: int
    sweep_training: int
    heads: str
    sweep_tables: int
    lists: tuple[int, ...]
    widths: tuple[int, ...]
    depths: tuple[int, ...]
    censoring: tuple[int, ...]


def _conduct(run: Run[Size]) -> Outcome:
    size = run.size
    if size.nuts_tables or size.generic_tables:
        import_extra("numpyro", extra="baselines", purpose="The comparison with NUTS")
    baseline, sweeps = Design(size.training, size.heads), _sweeps(size)
    cases = [Design(size.case_training, size.heads, case.lists, case.censored) for case in CASES]
    trained = plain_networks(run, [baseline, *cases, *sweeps.values()])

    answers = _table_1(run, baseline, trained[baseline])
    swept = _sweep(run, sweeps, trained)
    scores, curves = scoring.accuracy(answers), scoring.calibration(answers)
    networks = [(design.name, design.tables, each.seconds) for design, each in trained.items()]
    tables = {
        "table-1": scores,
        "calibration": curves,
        "sweeps": scoring.sweep_summary(swept),
        "networks": pd.DataFrame(networks, columns=["network", "simulations", "training_seconds"]),
        "answers": answers,
    }
    drawn = {
        "figure-1-population-size": figures.population_size(answers),
        "figures-2-to-5-sweeps": figures.sweeps(swept),
        "figure-7-calibration": figures.calibration(curves),
    }
    if len(runs := answers[answers["method"].isin(scoring.SAMPLERS)]):
        tables["convergence"] = scoring.convergence(answers)
        drawn["figures-9-and-10-convergence"] = figures.convergence(runs)
    comparisons = list(scoring.comparisons(scores, answers))
    for case, design in zip(CASES, cases, strict=True):
        found = analyse(case, trained[design].network, run.seed_for(case.name))
        tables, drawn = {**tables, **found.tables}, {**drawn, **found.figures}
        comparisons += found.comparisons
    return Outcome(
        tables=tables,
        figures=drawn,
        comparisons=comparisons,
        targets=list(scoring.targets(scores)),
        notes=_notes(answers),
    )


def _sweeps(size: Size) -> dict[tuple[str, int], Design]:
    usual = Design(size.sweep_training, size.heads)
    return {
        **{("lists", value): usual._replace(lists=value) for value in size.lists},
        **{("width", value): usual._replace(width=value) for value in size.widths},
        **{("depth", value): usual._replace(depth=value) for value in size.depths},
        **{("censoring", value): usual._replace(censored=(0, value)) for value in size.censoring},
    }


def _table_1(run: Run[Size], design: Design, plain: Trained) -> pd.DataFrame:
    size, ask = run.size, partial(_answers, run, design)
    methods = _plain_methods(plain, size.draws)
    methods |= {
        label: partial(by_method, head, size.draws) for head, label in scoring.ANCHORED.items()
    }
    methods |= {name: partial(by_method, name, size.draws) for name in ("auto", "exact")}
    rows = [row for label, fit in methods.items() for row in ask(label, fit, size.tables)]
    generic = partial(by_generic_nuts, size.generic_warm_up, size.generic_draws)
    rows += ask(
        "nuts", partial(by_method, "nuts", None), min(size.nuts_tables, size.tables), step=1
    )
    rows += ask(scoring.GENERIC, generic, min(size.generic_tables, size.tables), step=1)
    return pd.DataFrame(rows).astype({"r_hat": float})


def _sweep(
    run: Run[Size], sweeps: Mapping[tuple[str, int], Design], trained: Mapping[Design, Trained]
) -> pd.DataFrame:
    rows = []
    for (sweep, value), design in sweeps.items():
        methods = _plain_methods(trained[design], _SWEEP_DRAWS)
        if sweep in ("lists", "censoring") and design.lists in SHIPPED_LISTS:
            methods[scoring.ANCHORED["nbe"]] = partial(by_method, "nbe", None)
        for label, fit in methods.items():
            found = _answers(run, design, label, fit, run.size.sweep_tables)
            rows += [{"sweep": sweep, "value": value, **row} for row in found]
    return pd.DataFrame(rows)


def _plain_methods(plain: Trained, draws: int) -> dict[str, Callable[[Batch], Any]]:
    return {
        f"plain {head.upper()}": partial(by_plain_network, plain.network, head, draws)
        for head in sorted(plain.network.architecture.heads)
    }


def _answers(
    run: Run[Size],
    design: Design,
    label: str,
    fit: Callable[[Batch], Any],
    tables: int,
    *,
    step: int = _TABLES_A_TASK,
) -> list[dict[str, Any]]:
    """Give a method the first test tables that have the design's lists and censoring."""
    seed, shape = run.seed_for("test tables"), (design.lists, design.censored)
    batches = [Batch(seed, at, min(at + step, tables), *shape) for at in range(0, tables, step)]
    found = run.map(f"Testing {label}", fit, batches)
    return [{"method": label, **row} for rows in found for row in rows]


def _notes(answers: pd.DataFrame) -> list[str]:
    tables = answers.drop_duplicates("table")
    absurd, large = (tables["largest"] > MAX_COUNT).sum(), (tables["seen"] > SEEN_RANGE[1]).sum()
    return [
        f"Of the {len(tables):,} tables from the paper's prior, {absurd:,} hold a count above "
        "10^13, which darkfigure refuses. Only the plain networks and the generic NUTS see those, "
        "and the rest are called usable. The targets are judged on all usable tables, although "
        f"{large - absurd:,} of them hold more than the {SEEN_RANGE[1]:,} people that the anchored "
        "networks were trained for. The set called realistic in table-1.csv leaves those out too.",
        "Estimates are posterior medians of exp(alpha), and MAPE is a share, not a percentage. The "
        "anchored networks are the shipped ones. A plain network has its heads on one encoder, "
        "where the paper trains two, and Tables 2 and 3 use Table 1's architecture.",
    ]


_QUICK = Size(
    tables=200,
    draws=1000,
    nuts_tables=10,
    generic_tables=3,
    generic_warm_up=400,
    generic_draws=400,
    training=100_000,
    case_training=50_000,
    sweep_training=20_000,
    heads="both",
    sweep_tables=200,
    lists=(3, 4, 5, 6, 10),
    widths=(32, 256),
    depths=(1, 3),
    censoring=(0, 10, 128),
)

STUDY = Study(
    title="Neural estimators of the hidden population, against the exact posterior",
    sizes={
        "tiny": _QUICK._replace(
            tables=12,
            draws=400,
            nuts_tables=0,
            generic_tables=0,
            training=2048,
            case_training=2048,
            sweep_training=2048,
            heads="nbe",
            sweep_tables=12,
            lists=(5,),
            widths=(256,),
            depths=(3,),
            censoring=(0, 10),
        ),
        "quick": _QUICK,
        "full": _QUICK._replace(
            tables=10_000,
            draws=4000,
            nuts_tables=10_000,
            generic_tables=10_000,
            generic_warm_up=1000,
            generic_draws=4000,
            # The paper gives 10,000 simulations an epoch and early stopping, but no most epochs.
            training=5_000_000,
            case_training=5_000_000,
            sweep_training=5_000_000,
            sweep_tables=10_000,
            lists=(3, 4, 5, 6, 10, 15),
            widths=(8, 16, 32, 64, 128, 256),
            depths=(1, 2, 3, 4),
            censoring=(0, 2, 4, 8, 16, 32, 64, 128),
        ),
    },
    conduct=_conduct,
    limits={
        **dict.fromkeys(("tables", "sweep_tables"), (10, 10**6)),
        **dict.fromkeys(("nuts_tables", "generic_tables"), (0, 10**6)),
        **dict.fromkeys(("generic_warm_up", "generic_draws"), (10, 10**5)),
        **dict.fromkeys(("training", "case_training", "sweep_training"), (256, 10**8)),
        "draws": (400, 10**6),
        "heads": ("both", "npe", "nbe"),
        "lists": (3, MAX_DENSE_LISTS),
        "widths": (1, 4096),
        "depths": (1, 16),
        "censoring": (0, 10**6),
    },
)
