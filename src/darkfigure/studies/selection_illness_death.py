"""The selection paper's illness-death study, on synthetic cohorts in the Framingham design."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from darkfigure.arrays import Array
from darkfigure.errors import CheckFailedWarning, NotEstimableError
from darkfigure.inference.calibration.ranks import Calibration, check_draws
from darkfigure.inference.plots import INK
from darkfigure.inference.result import Result
from darkfigure.neural import simulating
from darkfigure.neural.inputs import present
from darkfigure.neural.network import Network
from darkfigure.neural.posterior import Posteriors
from darkfigure.parallel.fingerprints import saved_as
from darkfigure.selection import illness_death, plot_illness_death
from darkfigure.selection.multistate import synthetic
from darkfigure.selection.multistate.cohort import TITLES, TRANSITIONS
from darkfigure.selection.multistate.design import PAPER_SCALE, PAPER_SHAPE
from darkfigure.selection.multistate.model import IllnessDeath
from darkfigure.selection.multistate.neural import recipe_for
from darkfigure.selection.networks import network_for
from darkfigure.studies.contract import Comparison, Outcome, Run, Study, Target
from darkfigure.studies.presenting import COLOURS, median_and_error, panels

__all__ = ["STUDY"]


_COHORTS_A_TASK = 50
_DRAWS, _OBSERVED_DRAWS = 200, 1000


class Arm(NamedTuple):
    """Whether the network knows of the censoring, and whether the data have it."""

    aware: bool
    censored: bool


_AWARE, _FULL, _NAIVE = "bias-aware, censored", "uncensored, full", "uncensored, censored"
ARMS = {_AWARE: Arm(True, True), _FULL: Arm(False, False), _NAIVE: Arm(False, True)}
"""Each is named after its network and then its data."""

_FORM = synthetic.design().form
_DAYS = np.linspace(1, 1825, 74)
_PARAMETERS = ("a", "kappa", "beta sex", "beta age")
# Table S1, with a row for each transition and a column for each of the parameters.
_CONTRACTION = {
    _AWARE: [[0.59, 0.77, 0.97, 0.99], [0.93, 0.97, 0.99, 0.99], [0.33, 0.79, 0.89, 0.99]],
    _FULL: [[0.91, 0.95, 0.99, 0.99], [0.92, 0.96, 0.98, 0.99], [0.32, 0.73, 0.22, 0.99]],
}
_ACCURACY = {_AWARE: 0.56, _FULL: 0.57}
_NOTES = (
    "All data here are synthetic. The Framingham records are private, so the visit days (800 and "
    "1,800) and the covariates are assumptions, and one epoch stands for the four.",
    "Age is standardised, one rule decides who is examined at the end, and cohorts in which under "
    "5% are seen healthy at a visit are dropped. That rule looks at the data alone.",
    "Arms are named after the network and then the data. The anchor is the cheap fit from which a "
    "network starts, and its error shows how much the network adds.",
)


def one_cohort(networks: Mapping[bool, Network], people: int, seed: int) -> list[Result]:
    """Return every method's result for the preset's own cohort."""
    frame, results = synthetic.synthetic_cohort(seed, people), []
    own = {"neural": networks[True], "neural-uncensored": networks[False]}
    for method in (*own, "weibull", "splines", "cox"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CheckFailedWarning)
            try:
                result = illness_death(
                    frame,
                    method,
                    covariates=_FORM.names,
                    time_scale="study",
                    clock="reset",
                    network=own.get(method),
                    seed=seed,
                )
            except NotEstimableError:
                continue
        results.append(replace(result, data={**result.data, "synthetic": True}))
    return results


def outcome(
    found: Mapping[str, Mapping[str, Array]],
    checks: Mapping[str, Calibration],
    results: list[Result],
) -> Outcome:
    """Gather all that the study found."""
    errors = {name: _hazard_errors(each["draws"], each["truth"]) for name, each in found.items()}
    comparisons = [
        Comparison("Text", f"classifier accuracy, {name}", test["accuracy"], _ACCURACY.get(name))
        for name, check in checks.items()
        if (test := check.classifier)
    ]
    for name, published in _CONTRACTION.items():
        contraction = _contraction(found[name]["draws"])
        for column, row in np.ndindex(4, 3):
            ours, error = median_and_error(contraction[:, row, column])
            quantity = f"contraction of {_PARAMETERS[column]} {TRANSITIONS[row]}, {name}"
            comparisons.append(
                Comparison("Table S1", quantity, ours, published[row][column], error)
            )
    figures = {"figure-3c": _error_figure(errors)}
    if results:
        figures["figure-3d"] = _hazard_figure(results)
    for name, label in ((_AWARE, "bias-aware"), (_NAIVE, "uncensored")):
        figures[f"ranks-{label}"] = checks[name].plot("ranks")
        figures[f"figure-4-{label}"] = checks[name].plot("classifier")
    calibration = pd.concat({name: each.summary() for name, each in checks.items()}, names=["arm"])
    return Outcome(
        tables={
            "hazard-errors": _error_table(found, errors),
            "calibration": calibration.drop(columns="failed").reset_index(),
            "one-cohort": _cohort_table(results),
        },
        figures=figures,
        comparisons=comparisons,
        targets=_targets(checks),
        notes=_NOTES,
    )


def _hazards(parameters: Array) -> Array:
    """Return the hazards (..., 3, days) at covariates of 0."""
    relative = np.log(_DAYS / np.array(_FORM.central_times)[:, None])
    return np.exp(parameters[..., :1] + np.expm1(parameters[..., 1:2]) * relative)


def _hazard_errors(draws: Array, truth: Array) -> Array:
    """Return the median over draws of a hazard's RMSE in time, over its true mean: (n, 3)."""
    errors = []
    for drawn, true in zip(draws, _hazards(truth), strict=True):
        rmse = np.sqrt(np.mean((_hazards(drawn) - true) ** 2, axis=-1))
        errors.append(np.median(rmse, axis=0) / true.mean(axis=-1))
    return np.array(errors)


def _contraction(draws: Array) -> Array:
    """Return 1 - posterior variance / prior variance, for the parameters as the paper has them."""
    level, shape = draws[..., 0], np.exp(draws[..., 1])
    scale = np.exp(level - (shape - 1) * np.log(_FORM.central_times)) / shape
    in_prior_sds = [scale / PAPER_SCALE, shape * PAPER_SHAPE**0.5, draws[..., 2], draws[..., 3]]
    return np.clip(1 - np.stack(in_prior_sds, axis=-1).var(axis=1, ddof=1), 0, 1)


def _error_table(
    found: Mapping[str, Mapping[str, Array]], errors: dict[str, Array]
) -> pd.DataFrame:
    rows = []
    for name, each in found.items():
        points = np.median(each["draws"], axis=1), each["anchor"]
        alone = [_hazard_errors(point[:, None], each["truth"]) for point in points]
        for index, transition in enumerate(TRANSITIONS):
            figures = (np.median(values[:, index]) for values in alone)
            rows.append((name, transition, *median_and_error(errors[name][:, index]), *figures))
    columns = ["nrmse", "nrmse_error", "nrmse_of_median", "nrmse_of_anchor"]
    return pd.DataFrame(rows, columns=["arm", "transition", *columns])


def _cohort_table(results: list[Result]) -> pd.DataFrame:
    truth = _FORM.reported(synthetic.TRUTH)
    rows = [
        (result.method, name, float(truth[name]), *figures[:3], result.checks["passed"])
        for result in results
        for name, figures in result.estimates.items()
        if name.startswith("beta")
    ]
    columns = ["method", "quantity", "truth", "estimate", "lower", "upper", "check_passed"]
    return pd.DataFrame(rows, columns=columns)


def _error_figure(errors: Mapping[str, Array]) -> Figure:
    figure, grid = panels(1, 3, share=True)
    for index, (axes, title) in enumerate(zip(grid, TITLES.values(), strict=True)):
        values = [each[:, index] for each in errors.values()]
        boxes = axes.boxplot(values, whis=(5, 95), showfliers=False, patch_artist=True)
        for box, median, colour in zip(boxes["boxes"], boxes["medians"], COLOURS, strict=False):
            box.set(facecolor=colour, alpha=0.6)
            median.set(color=INK)
        axes.set_xticks([1, 2, 3], [x.replace(", ", " net,\n") + " data" for x in errors])
        axes.set(yscale="log", title=title.capitalize())
    grid[0].set_ylabel("NRMSE of the hazard")
    figure.suptitle("Synthetic cohorts")
    return figure


def _hazard_figure(results: list[Result]) -> Figure:
    figure, details = plot_illness_death(*results), results[0].details
    means = np.array(list(details["covariate_means"].values()))
    for index, curve in enumerate(details["cumulative_hazards"].values()):
        time = np.array(curve["time"])
        true = np.exp(_FORM.log_accrued(synthetic.TRUTH, index, time, means))
        figure.axes[index].plot(time[1:], true, ":", color=INK, label="truth")
    figure.axes[0].legend(figure.axes[0].lines[-1:], ["truth"], frameon=False)
    return figure


def _targets(checks: Mapping[str, Calibration]) -> list[Target]:
    def measured(check: Calibration) -> str:
        table, overall, own = check.summary(), check.classifier or {}, check.observed or {}
        return (
            f"{table['passed'].sum()} of {len(table)} parameters pass, 95% intervals cover "
            f"{table['coverage_95'].min():.1%} to {table['coverage_95'].max():.1%}; classifier p = "
            f"{overall['p_value']:.2g}"
            + (f", and {own['p_value']:.2g} for one cohort" if own else "")
        )

    naive = checks[_NAIVE]
    is_caught = not any(test and test["passed"] for test in (naive.classifier, naive.observed))
    return [
        Target(
            "The bias-aware network is calibrated", measured(checks[_AWARE]), checks[_AWARE].passed
        ),
        Target(
            "The uncensored network is calibrated on full data",
            measured(checks[_FULL]),
            checks[_FULL].passed,
        ),
        Target(
            "On censored data it is biased, and the classifier catches it",
            measured(naive),
            is_caught and not naive.summary()["passed"].all(),
        ),
    ]


class Size(NamedTuple):
    people: int
    epochs: int
    simulations: int
    cohorts: int
    permutations: int


def _conduct(run: Run[Size]) -> Outcome:
    size = run.size
    networks = {aware: _network(run, aware) for aware in (True, False)}
    tasks = [
        (run.seed_for("cohorts", start), min(_COHORTS_A_TASK, size.cohorts - start))
        for start in range(0, size.cohorts, _COHORTS_A_TASK)
    ]
    parts = run.map("Analysing cohorts", partial(_analyse, networks), tasks)
    found = {name: simulating.join([part[name] for part in parts]) for name in ARMS}
    checks = {
        name: _check(run, networks[arm.aware], run.seed_for("checks", name), arm, found[name])
        for name, arm in ARMS.items()
    }
    return outcome(found, checks, one_cohort(networks, size.people, run.seed))


def _network(run: Run[Size], aware: bool) -> Network:
    size = run.size
    model = IllnessDeath(synthetic.design(size.people), aware=aware)
    training = {"epochs": size.epochs, "simulations": size.simulations}
    # The study makes a larger check of its own.
    recipe = recipe_for(model.design) | training | {"test_simulations": 0}
    path = run.kept(f"{'aware' if aware else 'uncensored'}.npz", size.people, recipe)
    return network_for(
        model,
        path,
        recipe,
        seed=run.seed_for("training", aware) >> 1,
        progress=run.progress,
        jobs=run.jobs,
        scheduler=run.scheduler,
    ).network


@saved_as("illness-death cohorts")
def _analyse(networks: Mapping[bool, Network], task: tuple[int, int]) -> dict[str, Any]:
    """Simulate some cohorts, see each in full and at its visits, and apply the networks."""
    seed, n = task
    rng = np.random.default_rng(seed)
    censored, full = (IllnessDeath.from_description(networks[x].model) for x in (True, False))
    truth = censored.prior(rng, n + n // 4 + 8, {})
    population = censored.population(rng, truth, {})
    data = {model.censored: model.observe(rng, population, truth, {}) for model in (censored, full)}
    rows = np.flatnonzero(censored.keep(data[True], {}))[:n]
    true = censored.stacked(truth)[rows]
    return {
        name: _answers(networks[arm.aware], simulating.take(data[arm.censored], rows), rng, _DRAWS)
        | {"truth": true}
        for name, arm in ARMS.items()
    }


def _answers(network: Network, data: Any, rng: np.random.Generator, draws: int) -> dict[str, Array]:
    """Return the draws, the anchor and the classifier's view. The preset's units are all 1."""
    inputs = present(network, IllnessDeath.from_description(network.model), data, {})
    n = len(inputs.features)
    return {
        "draws": Posteriors(network, inputs).draws(rng, draws).reshape(n, draws, 3, -1),
        "anchor": inputs.anchor.centre.reshape(n, 3, -1),
        "summary": np.hstack([network.summarise(inputs), inputs.features]),
    }


def _check(
    run: Run[Size], network: Network, seed: int, arm: Arm, found: Mapping[str, Array]
) -> Calibration:
    model, observed = IllnessDeath.from_description(network.model), None
    if arm.censored:
        data = synthetic.synthetic_data(run.seed, run.size.people)
        own = _answers(network, data, np.random.default_rng(seed), _OBSERVED_DRAWS)
        observed = model.named(own["draws"][0]), own["summary"][0]
    return check_draws(
        model.named(found["truth"]),
        model.named(found["draws"]),
        summaries=found["summary"],
        observed=observed,
        permutations=run.size.permutations,
        seed=seed,
        progress=run.progress,
    )


STUDY = Study(
    title="Illness hidden by death, on synthetic Framingham-like cohorts (the selection paper)",
    sizes={
        "tiny": Size(people=400, epochs=1, simulations=128, cohorts=30, permutations=19),
        "quick": Size(synthetic.PEOPLE, epochs=8, simulations=512, cohorts=300, permutations=19),
        "full": Size(synthetic.PEOPLE, epochs=20, simulations=1024, cohorts=1000, permutations=100),
    },
    conduct=_conduct,
    limits={
        "people": (200, 100_000),
        "epochs": (1, 100_000),
        "simulations": (64, 10**6),
        "cohorts": (20, 10**5),
        "permutations": (19, 10**4),
    },
)
