"""The prevalence study of the selection paper: Figures 2C and S1A, on a synthetic Munich cohort."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from darkfigure.arrays import Array
from darkfigure.neural.estimating import sample
from darkfigure.neural.network import Network
from darkfigure.parallel.fingerprints import saved_as
from darkfigure.selection.networks import network_for
from darkfigure.selection.survey import synthetic
from darkfigure.selection.survey.design import Priors
from darkfigure.selection.survey.model import RECIPE, PrevalenceModel, context_of
from darkfigure.selection.survey.raking import Classical
from darkfigure.studies.contract import Comparison, Outcome, Run, Study, Target
from darkfigure.studies.presenting import (
    COLOURS,
    mean_and_error,
    panels,
    ratio_and_error,
    rmse_and_error,
    shared_legend,
)

__all__ = ["STUDY"]

_INFORMATIVE = Priors(missing_odds_ratio=2.0, missing_odds_sd=0.3)
_UNAWARE = "neural, assuming missing at random"
_DESIGNS = {"neural": replace(synthetic.DESIGN, priors=_INFORMATIVE), _UNAWARE: synthetic.DESIGN}
_BASELINES = {
    "raking, drop first": "drop-first",
    "raking, rake first": "rake-first",
    "unadjusted": None,
}
_METHODS = ("neural", *_BASELINES, _UNAWARE)
_SOURCES = {"none missing": "Figure S1A", "missing at random": "Figure 2C", "informative": "Added"}
_ROUNDS = len(synthetic.UNTESTED)
_STUDIES_A_TASK = 50
_LEVELS = (0.025, 0.975)


class Size(NamedTuple):
    """The studies of each scenario, the draws and resamples for a round, and the training."""

    studies: int
    draws: int
    bootstrap: int
    epochs: int
    simulations: int


def _conduct(run: Run[Size]) -> Outcome:
    size, networks = run.size, {}
    for name, design in _DESIGNS.items():
        model, lengths = (
            PrevalenceModel(design),
            {"epochs": size.epochs, "simulations": size.simulations},
        )
        networks[name] = network_for(
            model,
            run.kept("network.npz", model.description, dict(RECIPE) | lengths),
            {**RECIPE, "test_simulations": 0},
            seed=run.seed_for("network", name),
            progress=run.progress,
            jobs=run.jobs,
            scheduler=run.workers or run.scheduler,
            **lengths,
        ).network
    frames = []
    for scenario in _SOURCES:
        starts = range(0, size.studies, _STUDIES_A_TASK)
        tasks = [
            (run.seed_for(scenario, x), x, min(x + _STUDIES_A_TASK, size.studies)) for x in starts
        ]
        work = partial(_analyse, networks, scenario, size.draws, size.bootstrap)
        frames += [
            pd.DataFrame(x) for part in run.map(f"Studies {scenario}", work, tasks) for x in part
        ]
    rows = pd.concat(frames, ignore_index=True)
    rows["error"] = 100 * (rows["estimate"] - rows["truth"])
    holds = (rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"])
    rows["covered"] = (100.0 * holds).where(rows["lower"].notna())
    summary = _summary(rows)
    by_round = rows.assign(absolute_error=rows["error"].abs()).groupby(
        ["scenario", "method", "round"], sort=False
    )
    return Outcome(
        tables={
            "summary": summary,
            "rounds": by_round[["absolute_error", "error", "covered"]].mean().reset_index(),
        },
        figures={"figure-2c": _figure(rows)},
        comparisons=[
            Comparison(
                _SOURCES[row.scenario],
                f"mean absolute error in points, {row.scenario}: {row.method}",
                row.absolute_error,
                None,
                row.absolute_error_se,
            )
            for row in summary.itertuples()
        ],
        targets=_targets(summary),
        notes=[
            "The cohort is synthetic: the study's data are private. The paper draws its errors "
            "and prints no figures for them.",
            "Errors are in percentage points. The neural estimate is the posterior median, where "
            "the paper takes the mode. The baselines are resampled in one round of each study.",
            "In the informative scenario, which the paper lacks, people without a result have "
            "about twice the odds of infection (log sd 0.3).",
        ],
    )


@saved_as("prevalence studies")
def _analyse(
    networks: dict[str, Network],
    scenario: str,
    draws: int,
    bootstrap: int,
    task: tuple[int, int, int],
) -> list[dict[str, object]]:
    """Simulate every round of some studies, and apply every method."""
    rng, studies, found = np.random.default_rng(task[0]), np.arange(*task[1:]), []
    used = {name: name for name in _DESIGNS} if scenario == "informative" else {"neural": _UNAWARE}
    design = _DESIGNS[used["neural"]]
    for index, share in enumerate(synthetic.UNTESTED):
        untested = 0 if scenario == "none missing" else share
        cells, counts, truth = synthetic.simulate(design, rng, len(studies), untested)
        weights = cells.rake(counts.tested + counts.untested).weights
        context, figures = context_of(cells, counts.tested, counts.untested, weights), {}
        for method, name in used.items():
            drawn = sample(
                networks[name],
                counts.positive,
                context=context,
                model=PrevalenceModel(_DESIGNS[name]),
                draws=draws,
                seed=int(rng.integers(2**62)),
            )["prevalence"]
            figures[method] = np.median(drawn, axis=1), *_interval(drawn)
        for method, order in _BASELINES.items():
            estimator = Classical(cells, design.accuracy, order)
            ends = np.full((2, len(studies)), np.nan)
            for row in np.flatnonzero(studies % _ROUNDS == index):
                ends[:, row] = _interval(
                    estimator.bootstrap(counts.take(np.array([row])), rng, bootstrap)
                )
            figures[method] = estimator.estimate(counts), *ends
        labels = {"scenario": scenario, "round": index + 1, "study": studies, "truth": truth}
        for method, (estimate, lower, upper) in figures.items():
            found.append(
                labels | {"method": method, "estimate": estimate, "lower": lower, "upper": upper}
            )
    return found


def _interval(draws: Array) -> Array:
    # These plotting positions hold a further draw 95% of the time, however few draws there are.
    return np.quantile(draws, _LEVELS, axis=-1, method="weibull")


def _summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Every round has parameters of its own, so the rounds are independent."""
    table = []
    for scenario, everything in rows.groupby("scenario", sort=False):
        neural = everything.loc[everything["method"] == "neural", "error"].abs()
        for method, own in everything.groupby("method", sort=False):
            figures = {
                "absolute_error": mean_and_error(own["error"].abs()),
                "relative_to_neural": ratio_and_error(own["error"].abs(), neural),
                "rmse": rmse_and_error(own["error"]),
                "bias": mean_and_error(own["error"]),
                "coverage": mean_and_error(own["covered"].dropna()),
            }
            table.append({"scenario": scenario, "method": method})
            for name, (value, error) in figures.items():
                table[-1] |= {name: value, f"{name}_se": error}
    return pd.DataFrame(table)


def _targets(summary: pd.DataFrame) -> list[Target]:
    own = summary[summary["scenario"] == "missing at random"].set_index("method")
    errors, coverage = own["absolute_error"], own.loc["neural", "coverage"]
    return [
        Target(
            "With missing outcomes, the neural error is below every baseline's",
            "; ".join(f"{method} {error:.3f}" for method, error in errors.items()),
            bool(errors["neural"] < errors.drop("neural").min()),
        ),
        Target(
            "Its 95% intervals cover 93% to 97%", f"{coverage:.1f}%", bool(93 <= coverage <= 97)
        ),
    ]


def _figure(rows: pd.DataFrame) -> Figure:
    figure, grid = panels(1, len(_SOURCES), share=True)
    for axes, (scenario, everything) in zip(
        grid, rows.groupby("scenario", sort=False), strict=True
    ):
        for method, own in everything.groupby("method", sort=False):
            place, errors = _METHODS.index(method), own["error"].abs().groupby(own["round"])
            low, middle, high = (errors.quantile(level) for level in (0.25, 0.5, 0.75))
            axes.errorbar(
                middle.index + 0.13 * (place - 2),
                middle,
                [middle - low, high - middle],
                fmt="o",
                markersize=4,
                color=COLOURS[place],
                label=method,
            )
        axes.set(title=scenario.capitalize(), xlabel="Round", xticks=range(1, _ROUNDS + 1))
    grid[0].set(ylabel="Absolute error in points\n(median and quartiles)", ylim=(0, None))
    return shared_legend(figure)


STUDY = Study(
    title="Prevalence under biased sampling and missing outcomes, from the selection paper",
    sizes={
        "tiny": Size(studies=5, draws=40, bootstrap=20, epochs=1, simulations=256),
        "quick": Size(200, 500, 100, RECIPE["epochs"] // 2, RECIPE["simulations"]),
        "full": Size(1000, 500, 100, RECIPE["epochs"], RECIPE["simulations"]),
    },
    conduct=_conduct,
    limits={
        "studies": (2, 10**6),
        "draws": (40, 10**5),
        "bootstrap": (20, 10**5),
        "epochs": (1, 100_000),
        "simulations": (16, 10**8),
    },
)
