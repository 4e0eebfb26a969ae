"""Train a network for any model, check it, and write its file."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import SimulatorError
from darkfigure.files.writing import PathLike, check_destination
from darkfigure.inference.options import checked_seed, number_between, one_of, whole_number
from darkfigure.inference.result import to_plain
from darkfigure.neural import data_form, local_check, loop
from darkfigure.neural.architecture import Architecture
from darkfigure.neural.checking import check
from darkfigure.neural.data_form import form_of
from darkfigure.neural.heads import HEADS, MATCHED
from darkfigure.neural.inputs import ModelSource
from darkfigure.neural.model import Model, Simulated, defines
from darkfigure.neural.network import Network
from darkfigure.neural.scales import Scales
from darkfigure.neural.simulating import run
from darkfigure.neural.summaries import SUMMARIES
from darkfigure.parallel.workers import Scheduler
from darkfigure.progress import Progress, silent

__all__ = ["interface_of", "train"]


def interface_of(
    model: Model, sample: Simulated, summary: str, rng: np.random.Generator
) -> dict[str, Any]:
    """Describe a model from some of its simulations, and refuse one that cannot be trained on."""
    name, targets = type(model).__name__, sample.targets
    if not targets:
        raise SimulatorError(f"{name} has nothing to infer. Return parameters from its prior.")
    if not isinstance(model.support, Mapping):
        raise SimulatorError(f"{name}.support must be a dict, like {{'rate': (0, math.inf)}}.")
    for target in model.support:
        if target not in targets:
            raise SimulatorError(
                f"{name}.support names {target!r}, but the targets are {', '.join(targets)}. "
                "Correct the name."
            )
    interface = {
        "targets": {target: _bounds(model, target, values) for target, values in targets.items()},
        "whole": [target for target, values in targets.items() if values.dtype.kind != "f"],
        "context": list(sample.context),
        "data_are_lists": isinstance(sample.data, list),
        "needs_model": defines(model, "anchor") or defines(model, "features"),
    }
    # Data that no network can take get their own message before they are measured.
    ModelSource(model, summary, Scales.stored(interface)).prepared(sample)
    for target, values in targets.items():
        if values.dtype.kind == "f" and values.min() == values.max():
            raise SimulatorError(
                f"The target {target!r} of {name} is always {values[0]:g}, so there is nothing to "
                "infer. Make it a constant, or leave it out with a target method."
            )
    is_fixed = summary == "mlp" and not defines(model, "features")
    interface["form"] = form_of(sample.data, is_fixed=is_fixed)
    interface["ranges"] = data_form.measure(model, sample, rng, are_sets=summary != "mlp")
    return to_plain(interface)


def _bounds(model: Model, target: str, values: Array) -> tuple[float, float]:
    given: Any = model.support.get(target, (0, 1) if values.dtype.kind == "b" else (None, None))
    if np.shape(given) == (2,) and all(end is None or isinstance(end, Real) for end in given):
        low, high = Scales.of({target: given}).bounds[target]
        if low < high:
            # A whole number stands for all that rounds to it, so it may equal its bound.
            is_whole = values.dtype.kind != "f"
            return (np.ceil(low) - 0.5, np.floor(high) + 0.5) if is_whole else (low, high)
    raise SimulatorError(
        f"{type(model).__name__}.support of {target!r} must be (low, high), in order."
    )


def _training_draws(model: Model, head: str, scales: Scales) -> int:
    draws = whole_number(model.training_draws, "training_draws", 1, 1024)
    if draws > 1 and not (defines(model, "anchor") and defines(model, "log_posterior")):
        raise SimulatorError(
            f"{type(model).__name__}.training_draws needs an anchor and a log_posterior. Write "
            "both, or leave it at 1."
        )
    # A flow's paths all start from one draw, and whole numbers have no density to resample by.
    return 1 if head in MATCHED or scales.whole else draws


def train(
    model: Model,
    output: PathLike | None = None,
    *,
    head: str = "coupling",
    summary: str = "mlp",
    width: int = 128,
    depth: int = 3,
    summary_size: int = 64,
    head_width: int = 64,
    set_width: int = 32,
    components: int = 5,
    epochs: int = 30,
    simulations: int = 8192,
    passes: int = 1,
    batch_size: int = 128,
    learning_rate: float = 2e-3,
    test_simulations: int = 500,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
    command: str | None = None,
    local_simulations: int = 4096,
) -> Network:
    """Train a network on a model's simulations. Needs ``darkfigure[train]``.

    Parameters
    ----------
    output
        The network file to write. A checkpoint is kept beside it until the end, and the same
        call resumes a killed run from there.
    head
        ``"coupling"``, ``"quantile"``, ``"log-normal"``, ``"mixture"``, ``"flow-matching"`` or
        ``"consistency"``.
    summary
        ``"mlp"``, ``"deep-set"``, ``"set-transformer"``, ``"nested-sets"`` or ``"graph"``.
    width, depth, summary_size
        The summary network's units a layer, hidden layers and outputs.
    head_width, set_width, components
        The units a layer in a flow and for each member of a set, and a mixture's Gaussians.
    epochs, simulations, passes
        The epochs, the fresh simulations in each, and how often each is trained on. More passes
        suit a slow simulator.
    batch_size, learning_rate
        The simulations in a step, and the peak step size.
    test_simulations
        The fresh simulations on which the finished network's calibration is checked, or 0. The
        verdict is stored, and every estimate reports it.
    jobs, scheduler
        Where to simulate. They change the time taken and nothing else.
    progress
        Called with the name of the stage, the units done and the units in all.
    command
        How to make this network again, for its file.
    local_simulations
        The fresh simulations that the file keeps in brief, or 0. With them, `estimate` checks the
        network near a data set without the model.
    """
    progress = progress or silent
    for name, value, least, most in (
        ("width", width, 1, 4096),
        ("summary_size", summary_size, 1, 4096),
        ("head_width", head_width, 1, 4096),
        ("set_width", set_width, 1, 4096),
        ("epochs", epochs, 1, 100_000),
        ("passes", passes, 1, 100_000),
        ("batch_size", batch_size, 1, 100_000),
        ("depth", depth, 1, 16),
        ("components", components, 1, 64),
        ("simulations", simulations, 16, 10**8),
        ("test_simulations", test_simulations, 0, 10**6),
    ):
        whole_number(value, name, least, most)
    if test_simulations:
        whole_number(test_simulations, "test_simulations", 20, 10**6)
    number_between(learning_rate, "learning_rate", 0, 1)
    one_of(head, "head", HEADS)
    one_of(summary, "summary", SUMMARIES)
    seed = checked_seed(seed)
    local_check.checked_simulations(local_simulations)
    if output is not None:
        check_destination(output)

    rng = np.random.default_rng([seed, 0])
    interface = interface_of(model, run(model, rng, min(simulations, 256)), summary, rng)
    scales = Scales.stored(interface)
    architecture = Architecture(
        width=width,
        depth=depth,
        summary_size=summary_size,
        heads=(HEADS[head],),
        couplings=4 if len(scales.bounds) > 1 else 0,
        coupling_width=head_width,
        anchored=False,
        general=True,
        summary=summary,
        set_width=set_width,
        components=components,
    )
    schedule = loop.Schedule(
        epochs=epochs,
        simulations=simulations,
        validation=int(np.clip(epochs * simulations // 64, min(simulations, 1024), 8192)),
        # The step size falls to zero by the last epoch, so stopping early would only lose.
        patience=epochs,
        batch_size=batch_size,
        learning_rate=learning_rate,
        passes=passes,
    )
    if summary not in ("mlp", "graph"):
        schedule = schedule._replace(validation=min(schedule.validation, 1024))
    checkpoint = None if output is None else Path(f"{output}.checkpoint")
    network = loop.train(
        ModelSource(model, summary, scales, _training_draws(model, head, scales)),
        architecture,
        schedule,
        seed=seed,
        checkpoint=checkpoint,
        progress=progress,
        jobs=jobs,
        scheduler=scheduler,
    )
    network = replace(network, interface=interface)
    if local_simulations:
        # A slow simulator is given few simulations, and this must stay a small part of them.
        size = min(local_simulations, max(epochs * simulations // 8, local_check.LEAST_SIMULATIONS))
        nearby = local_check.measure(network, model, size, np.random.default_rng([seed, 7]))
        network = replace(network, weights={**network.weights, **nearby})
    accuracy = None
    if test_simulations:
        accuracy = check(
            network,
            model,
            simulations=test_simulations,
            draws=100,
            classifier=False,
            seed=seed + 1,
            progress=progress,
        ).figures()
    network = replace(network, record={**network.record, "command": command, "accuracy": accuracy})
    if output is not None and checkpoint is not None:
        network.save(output)
        checkpoint.unlink(missing_ok=True)
    return network
