"""Binette and Steorts: how far four methods agree, and what moves each of them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from darkfigure import mse
from darkfigure.mse.reliability.trajectory import completions, growing_tables, simulate_independent
from darkfigure.mse.table import MAX_DENSE_LISTS, Table
from darkfigure.studies.contract import Comparison, Outcome, Run, Study
from darkfigure.studies.reliability import figures
from darkfigure.studies.reliability.fitting import CHOICES, PAPER_GRID, Fit, fit_all
from darkfigure.studies.reliability.tables import (
    PAPER_TABLES,
    internal_consistency,
    published_estimate,
    read_tables,
)

__all__ = ["STUDY"]

_PAPER_METHODS = ("independence", "stepwise", "graphical", PAPER_GRID, "latent-class")
_USUAL_THRESHOLD = 0.02
_ENDS = ("total", "total_lower", "total_upper")


class Size(NamedTuple):
    """The tables, the methods, and the numbers that set the cost.

    Attributes
    ----------
    bootstrap, draws
        The replicates of ``stepwise``, and the effective draws of the slow samplers.
    values
        How many values of each option Figures 3 and 4 try.
    orderings, points
        The orderings in Figure 8, and the sizes along each trajectory.
    methods
        Those of Figures 2, 6, 9 and 10 and of Table 6.
    more_methods
        Further rows of Table 6: ``none``, ``all`` but ``nuts``, or their names.
    tables
        The files' names. The first has Figures 3, 4, 8 and 9, and the second has Figure 10.
    """

    bootstrap: int
    draws: int
    values: int
    orderings: int
    points: int
    methods: tuple[str, ...] = _PAPER_METHODS
    more_methods: tuple[str, ...] = ("none",)
    tables: tuple[str, ...] = PAPER_TABLES


def _conduct(run: Run[Size]) -> Outcome:
    tables, notes = read_tables(run.data, run.size.tables)
    options = {"bootstrap": run.size.bootstrap, "draws": run.size.draws}
    (name, first), *others = tables.items()
    parts = [
        _estimates(run, tables, options),
        _sensitivity(run, name, first),
        internal_consistency(run, tables, _consistency_methods(run.size), options),
        _bias(),
        _simulated_trajectories(run, name, first),
        _trajectories(run, 9, name, first, set(run.size.methods) - {PAPER_GRID}, options),
        *(_trajectories(run, 10, *each, {"graphical", "stepwise"}, options) for each in others[:1]),
    ]
    frames = {key: frame for part in parts for key, frame in part.tables.items()}
    return Outcome(
        tables=frames,
        figures={key: figure for part in parts for key, figure in part.figures.items()},
        comparisons=[each for part in parts for each in part.comparisons],
        notes=[*notes, *(note for part in parts for note in part.notes), *_about_fits(frames)],
    )


def _consistency_methods(size: Size) -> list[str]:
    more = [name for name in size.more_methods if name in CHOICES]
    every = [name for name in CHOICES if name != "nuts" and "all" in size.more_methods]
    return list(dict.fromkeys([*size.methods, *more, *every]))


def _estimates(run: Run[Size], tables: Mapping[str, Table], options: Mapping[str, Any]) -> Outcome:
    wanted = [
        Fit({"table": name}, table, method, options)
        for name, table in tables.items()
        for method in run.size.methods
    ]
    fits = fit_all(run, "Comparing methods", wanted)
    comparisons = [
        Comparison(f"Figure 2, {row['table']}", f"{row['method']}: {end}", row[end], published)
        for row in fits.to_dict("records")
        for end, published in zip(
            _ENDS, published_estimate(tables[row["table"]], row["method"]), strict=False
        )
    ]
    figure = figures.estimates(fits)
    return Outcome(tables={"figure-2": fits}, figures={"figure-2": figure}, comparisons=comparisons)


def _sensitivity(run: Run[Size], name: str, table: Table) -> Outcome:
    def sweep(label: str, method: str, option: str, values: Any, **fixed: Any) -> list[Fit]:
        return [
            Fit(
                {"table": name, "sweep": label, "value": value},
                table,
                method,
                {option: value, **fixed},
            )
            for value in np.unique(np.round(values, 6)).tolist()
        ]

    n, bootstrap = run.size.values, run.size.bootstrap
    thresholds = [*np.linspace(0, 0.1, n), _USUAL_THRESHOLD]
    wanted = sweep("p-value threshold", "stepwise", "threshold", thresholds, bootstrap=bootstrap)
    stepwise = fit_all(run, "Changing the threshold", wanted)
    wanted = sweep("kappa, with beta 0.5", "graphical", "kappa", np.linspace(0.01, 0.5, n))
    for kappa in (0.5, 0.1):
        betas = np.linspace(0.01, 0.99, n)
        wanted += sweep(f"beta, with kappa {kappa}", "graphical", "beta", betas, kappa=kappa)
    graphical = fit_all(run, "Changing the priors", wanted)

    # The paper's text gives these limits roughly, and its figures have no digits.
    usual = stepwise[stepwise["value"] == _USUAL_THRESHOLD].iloc[0]
    below = stepwise.loc[stepwise["value"] < _USUAL_THRESHOLD, "total_upper"].max()
    entries = (
        ("lower limit at the threshold 0.02", usual["total_lower"], 10_000),
        ("upper limit at the threshold 0.02", usual["total_upper"], 15_000),
        ("highest upper limit at a smaller one", below, 30_000),
    )
    is_uk = table == mse.read_table("uk")
    return Outcome(
        tables={"figure-3": stepwise, "figure-4": graphical},
        figures={"figure-3": figures.sweeps(stepwise), "figure-4": figures.sweeps(graphical)},
        comparisons=[
            Comparison("Figure 3", entry, ours, published if is_uk else None)
            for entry, ours, published in entries
        ],
    )


def _bias() -> Outcome:
    findings = mse.bias()
    return Outcome(
        tables={"figure-7": findings.to_frame()},
        figures={"figure-7": findings.plot()},
        comparisons=[
            Comparison("Figure 7", f"bias at a + b = 5, {row['lists']} lists", row["bias"], -0.5)
            for row in findings.rows
            if np.isclose(row["precision"], 5)
        ],
    )


def _growing(run: Run[Size], table: Table, ordering: int) -> list[Table]:
    rng = np.random.default_rng(run.seed_for("ordering", ordering))
    return growing_tables(table, np.linspace(0.5, 2, run.size.points), rng)


def _simulated_trajectories(run: Run[Size], name: str, table: Table) -> Outcome:
    if len(table.lists) > MAX_DENSE_LISTS:
        return Outcome(notes=[f"There is no Figure 8: {name} has over {MAX_DENSE_LISTS} lists."])
    simulated, population = simulate_independent(table, run.seed_for("independent lists"))
    wanted = [
        Fit({"ordering": ordering}, grown, "graphical", {"draws": run.size.draws})
        for ordering in range(1, run.size.orderings + 1)
        for grown in _growing(run, simulated, ordering)
    ]
    fits = fit_all(run, "Following simulated orderings", wanted)
    figure = figures.simulated_trajectories(fits, population / simulated.seen[0])
    return Outcome(tables={"figure-8": fits}, figures={"figure-8": figure})


def _trajectories(
    run: Run[Size],
    number: int,
    name: str,
    table: Table,
    chosen: set[str],
    options: Mapping[str, Any],
) -> Outcome:
    """Follow one ordering with each method. Interval cells are first filled by the main model."""
    (completed,) = completions(table, 1, run.seed_for("completion"))
    wanted = [
        Fit({"table": name}, grown, method, options)
        for method in run.size.methods
        if method in chosen
        for grown in _growing(run, completed, 0)
    ]
    if not wanted:
        return Outcome()
    fits, key = (
        fit_all(run, f"Following the ordering of figure {number}", wanted),
        f"figure-{number}",
    )
    note = f"Figure {number} fills the interval cells of {name} with one draw from the main model."
    return Outcome(
        tables={key: fits},
        figures={key: figures.trajectories(fits)},
        notes=[] if completed == table else [note],
    )


def _about_fits(frames: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    for key, frame in frames.items():
        if "passed" in frame:
            refused, failed = frame["error"].notna().sum(), frame["passed"].eq(False).sum()
            if refused or failed:
                yield (
                    f"Of the {len(frame):,} fits in {key}.csv, {refused:,} gave no estimate and "
                    f"{failed:,} failed their check."
                )


STUDY = Study(
    title="Binette and Steorts, On the Reliability of Multiple Systems Estimation for the "
    "Quantification of Modern Slavery",
    sizes={
        "tiny": Size(100, 400, 3, 2, 4, _PAPER_METHODS[:-1]),
        "quick": Size(1000, 400, 11, 10, 16),
        "full": Size(2000, 2000, 101, 50, 100),
    },
    conduct=_conduct,
    limits={
        "bootstrap": (100, 100_000),
        "draws": (400, 10**6),
        "values": (2, 1000),
        "orderings": (1, 1000),
        "points": (2, 1000),
        "methods": CHOICES,
        "more_methods": ("none", "all", *CHOICES),
    },
    takes_data=True,
)
