"""Train a network for the main model, measure it, and write its file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.writing import PathLike, check_destination
from darkfigure.inference.options import checked_seed, flag, number_between, one_of, whole_number
from darkfigure.inference.parallel import Scheduler
from darkfigure.inference.progress import Progress, silent
from darkfigure.mse.assessment import measure_accuracy
from darkfigure.mse.networks import TableNetwork
from darkfigure.mse.priors import INTERCEPT_BOUNDS, checked_scale
from darkfigure.mse.recipes import Recipe
from darkfigure.mse.table import MAX_DENSE_LISTS
from darkfigure.neural.contract import Architecture
from darkfigure.neural.training import Schedule, train

__all__ = ["train_network"]

_ANCHORED_SCALES = (0.25, 4.0)
_HEADS = {"both": ("npe", "nbe"), "npe": ("npe",), "nbe": ("nbe",)}
# One epoch holds at most this many cells, so that many lists still fit in memory.
_CELLS_AN_EPOCH = 2**23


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
    options = dict(locals())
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
    network = train(
        model,
        architecture,
        schedule,
        seed=seed,
        checkpoint=checkpoint,
        progress=progress,
        jobs=jobs,
        scheduler=scheduler,
    )
    rng = np.random.default_rng([seed, 3])
    accuracy = measure_accuracy(TableNetwork(network, model), rng, test_tables, progress)
    record = {**network.record, "command": _command(options), "accuracy": accuracy}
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


def _command(options: dict[str, Any]) -> str:
    """Return the command that makes this network again. It names no folder."""
    defaults, words = train_network.__kwdefaults__ or {}, ["darkfigure train"]
    for name, value in options.items():
        if name not in ("output", "progress", "jobs", "scheduler") and value != defaults.get(name):
            shown = "{}-{}".format(*value) if name == "censored" else value
            words.append(f"{flag(name)} {shown}")
    return " ".join([*words, "-o", Path(options["output"]).name])
