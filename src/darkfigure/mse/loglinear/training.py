"""Train a network for the main model, measure it against the exact posterior, and check it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.writing import PathLike, check_destination
from darkfigure.inference.calibration.ranks import Calibration
from darkfigure.inference.importance import importance_sample
from darkfigure.inference.options import checked_seed, flag, number_between, one_of, whole_number
from darkfigure.mse.loglinear.model import Problems, by_size
from darkfigure.mse.loglinear.networks import TableNetwork, find_network
from darkfigure.mse.loglinear.priors import INTERCEPT_BOUNDS, checked_scale
from darkfigure.mse.loglinear.simulation import LogLinear, Recipe, explaining_few_kept
from darkfigure.mse.table import MAX_DENSE_LISTS, Table
from darkfigure.neural.architecture import Architecture
from darkfigure.neural.checking import check_source
from darkfigure.neural.heads.quantiles import interpolation
from darkfigure.neural.loop import Schedule, train
from darkfigure.neural.network import Network
from darkfigure.parallel.workers import Scheduler
from darkfigure.progress import Progress, silent

__all__ = ["check_network", "train_network"]


_LEVELS = np.array([0.5, 0.025, 0.975])
_DRAWS = 4000

_ANCHORED_SCALES = (0.25, 4.0)
_HEADS = {"both": ("npe", "nbe"), "npe": ("npe",), "nbe": ("nbe",)}
# One epoch holds at most this many cells, so that many lists still fit in memory.
_CELLS_AN_EPOCH = 2**23


def _measure_accuracy(
    found: TableNetwork, rng: np.random.Generator, n: int, progress: Progress = silent
) -> dict[str, Any]:
    """Score each head's intercept on n fresh tables from the network's own range.

    ``coverage`` is that of the 95% interval, and ``error_from_truth`` is the mean absolute error of
    the median. ``error_from_exact`` measures it from the exact median instead, on the
    ``share_confirmed`` of tables where weighting the flow's draws by the likelihood passes.
    """
    problems, truth = found.recipe.tables(rng, n)
    problems = by_size(problems).apply(problems)
    figures = np.empty((n, 7))
    for index in range(n):
        figures[index] = _quantiles(found, problems.take(slice(index, index + 1)), rng)
        progress("Measuring accuracy", index + 1, n)

    exact, intercept = figures[:, 6], truth[:, 0]
    confirmed = np.isfinite(exact)
    accuracy: dict[str, Any] = {"tables": n, "share_confirmed": float(confirmed.mean())}
    for head, (median, low, high) in (("npe", figures[:, :3].T), ("nbe", figures[:, 3:6].T)):
        if head in found.network.architecture.heads:
            answered = np.isfinite(median)
            accuracy[head] = {
                "coverage": float(((low <= intercept) & (intercept <= high)).mean()),
                "error_from_truth": _mean(np.abs(median - intercept)[answered]),
                "error_from_exact": _mean(np.abs(median - exact)[confirmed & answered]),
            }
    return accuracy


def _mean(values: Any) -> float | None:
    return float(values.mean()) if values.size else None


def _quantiles(found: TableNetwork, problem: Problems, rng: np.random.Generator) -> Any:
    """Return the flow's three quantiles, the quantile head's, and the exact median, or NaN."""
    network, figures = found.network, np.full(7, np.nan)
    inputs = found.inputs(problem)
    if "nbe" in network.architecture.heads:
        scores = network.quantiles(inputs)[:, :, 0] @ interpolation(_LEVELS).T
        figures[3:6] = inputs.anchor.first_parameter(scores)[0]
    if "npe" not in network.architecture.heads:
        return figures
    try:
        figures[:3] = np.quantile(network.sample(inputs, rng, 2 * _DRAWS)[0][:, 0], _LEVELS)
    except NotEstimableError:
        return figures
    # The plain recipe's tables hold counts beyond the likelihood's range, and its weights fail.
    if found.recipe.name == "anchored":
        weighted = importance_sample(
            lambda size: network.sample(inputs, rng, size),
            lambda draws: problem.log_posterior(draws[None])[0],
            wanted=_DRAWS,
        )
        if weighted.passes(_DRAWS):
            figures[6] = np.median(weighted.resample(rng, 2 * _DRAWS)[:, 0])
    return figures


def check_network(network: Network, table: Table | None, **options: Any) -> Calibration:
    """Check the network's own draws. The lists are numbered from the largest to the smallest."""
    found = find_network(network, len(table.lists) if table else network.model.get("lists", 0))
    assert found is not None
    observed = found.inputs(found.prepare([table], None, None, None).problems) if table else None
    source = LogLinear(found.recipe, by_size=True).source()
    return check_source(network, source, source.scales, observed, **options)


def train_network(
    output: PathLike,
    *,
    lists: int,
    recipe: str = "anchored",
    censored: tuple[int, int] | None = None,
    prior: str | None = None,
    interaction_sd: float | None = None,
    heads: str = "both",
    width: int = 256,
    depth: int = 3,
    summary_size: int = 128,
    epochs: int = 50,
    simulations: int | None = None,
    patience: int = 15,
    learning_rate: float = 1.5e-3,
    test_tables: int = 200,
    seed: int = 0,
    progress: Progress | None = None,
    jobs: int = 1,
    scheduler: Scheduler = None,
) -> dict[str, Any]:
    """Train a network, write it to `output`, and return its manifest's figures. Needs JAX.

    A checkpoint is kept beside `output` until the end, and the same call resumes from it.

    Parameters
    ----------
    lists
        The number of lists, from 2 to 15.
    recipe
        ``"anchored"``, or the paper's ``"plain"``.
    censored, prior, interaction_sd
        The suppressed range of counts, the intercept's prior and the interactions' scale. Without
        them, an anchored network covers any censoring, both priors and scales from 0.25 to 4,
        and a plain one has no censoring, the paper's prior and a scale of 4.
    heads
        ``"both"``, ``"npe"`` or ``"nbe"``.
    width, depth, summary_size
        The encoder's units a layer, hidden layers and outputs.
    epochs, simulations, patience, learning_rate
        The most epochs, the fresh tables in each (8,192 anchored and 131,072 plain, and fewer with
        many lists), the epochs without a gain that stop the run, and the peak step size.
    test_tables
        The fresh tables on which accuracy is measured.
    jobs, scheduler
        Where to simulate. They change the time taken and nothing else.
    """
    options = {
        "lists": lists,
        "recipe": recipe,
        "censored": censored,
        "prior": prior,
        "interaction_sd": interaction_sd,
        "heads": heads,
        "width": width,
        "depth": depth,
        "summary_size": summary_size,
        "epochs": epochs,
        "simulations": simulations,
        "patience": patience,
        "learning_rate": learning_rate,
        "test_tables": test_tables,
        "seed": seed,
    }
    _check_options(options)
    check_destination(output)
    model = _recipe(recipe, lists, censored, prior, interaction_sd)
    is_plain, most = recipe == "plain", _CELLS_AN_EPOCH >> lists
    architecture = Architecture(
        width,
        depth,
        summary_size,
        _HEADS[heads],
    )
    if is_plain:
        architecture = architecture._replace(couplings=6, coupling_width=128, anchored=False)
    simulations = simulations or min(2**17 if is_plain else 2**13, most)
    schedule = Schedule(
        epochs=epochs,
        simulations=simulations,
        validation=max(simulations // 4, 16),
        patience=patience,
        batch_size=256 if is_plain else 128,
        learning_rate=learning_rate,
    )
    checkpoint, progress = Path(f"{output}.checkpoint"), progress or silent
    simulator = LogLinear(model)
    with explaining_few_kept(lists):
        network = train(
            simulator.source(simulator.training_draws),
            architecture,
            schedule,
            seed=seed,
            checkpoint=checkpoint,
            progress=progress,
            jobs=jobs,
            scheduler=scheduler,
        )
    rng = np.random.default_rng([seed, 3])
    accuracy = _measure_accuracy(TableNetwork(network, model), rng, test_tables, progress)
    record = {**network.record, "command": _command(options, output), "accuracy": accuracy}
    replace(network, record=record).save(output)
    checkpoint.unlink(missing_ok=True)
    return {"model": model.description, **record}


def _check_options(options: dict[str, Any]) -> None:
    ranges = {
        "lists": (2, MAX_DENSE_LISTS),
        "width": (1, 4096),
        "depth": (1, 16),
        "summary_size": (1, 4096),
        "epochs": (1, 100_000),
        "simulations": (1, 10**7),
        "patience": (1, 100_000),
        "test_tables": (1, 10**6),
    }
    for name, (least, most) in ranges.items():
        if options[name] is not None:
            whole_number(options[name], name, least, most)
    checked_seed(options["seed"])
    one_of(options["recipe"], "recipe", ("anchored", "plain"))
    one_of(options["heads"], "heads", _HEADS)
    if options["prior"] is not None:
        one_of(options["prior"], "prior", INTERCEPT_BOUNDS)
    number_between(options["learning_rate"], "learning_rate", 0, 1)


def _recipe(
    name: str, lists: int, censored: tuple[int, int] | None, prior: str | None, scale: float | None
) -> Recipe:
    rule: tuple[int, int] | str | None = None if name == "plain" else "any"
    if censored is not None:
        low, high = (whole_number(end, "censored", 0, 10**6) for end in censored)
        if low > high:
            raise InputError(f"--censored {low}-{high} is backwards. Write it like 1-4.")
        rule = (low, high) if low < high else None
    scales = (4.0, 4.0) if name == "plain" else _ANCHORED_SCALES
    if scale is not None:
        scales = (checked_scale(scale),) * 2
    priors = ("paper",) if name == "plain" else tuple(INTERCEPT_BOUNDS)
    return Recipe(name, int(lists), (prior,) if prior else priors, scales, rule)


def _command(options: dict[str, Any], output: PathLike) -> str:
    """Return the command that makes this network again. It names no folder."""
    defaults, words = train_network.__kwdefaults__ or {}, ["darkfigure train"]
    for name, value in options.items():
        if value != defaults.get(name):
            shown = "{}-{}".format(*value) if name == "censored" else value
            words.append(f"{flag(name)} {shown}")
    return " ".join([*words, "-o", Path(output).name])
