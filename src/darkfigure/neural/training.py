"""Train a network on simulations that are made on the fly.

Every epoch has fresh simulations and a seed of its own, so a resumed run gives the same network
as one that was never stopped, whatever the number of workers.
"""

import hashlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from darkfigure.errors import NotEstimableError, import_extra
from darkfigure.files.writing import PathLike
from darkfigure.inference.parallel import Scheduler, parallel_map
from darkfigure.inference.progress import Progress, silent
from darkfigure.neural import heads, typicality
from darkfigure.neural.checkpoint import Checkpoint
from darkfigure.neural.contract import Architecture, Source
from darkfigure.neural.encoder import encode, new_encoder
from darkfigure.neural.examples import Batch, Examples, in_batches, passes_over, scaling_of
from darkfigure.neural.layers import Weights
from darkfigure.neural.network import Network

__all__ = ["Schedule", "train"]

# A score beyond this is a rounding artefact, and one of them would swamp a batch's gradient.
_SCORE_LIMIT = 30.0


class Schedule(NamedTuple):
    """How long and how fast to train.

    Attributes
    ----------
    epochs, simulations, passes
        The most epochs, the fresh simulations in each, and how often each is trained on.
    validation, patience
        The size of the fixed validation set, and the epochs without a gain on it that stop the run.
    """

    epochs: int = 100
    simulations: int = 8192
    validation: int = 4096
    patience: int = 25
    batch_size: int = 128
    learning_rate: float = 1.5e-3
    passes: int = 1


def train(
    source: Source,
    architecture: Architecture,
    schedule: Schedule,
    *,
    seed: int,
    checkpoint: PathLike | None = None,
    progress: Progress = silent,
    jobs: int = 1,
    scheduler: Scheduler = None,
) -> Network:
    """Return the trained network. An existing checkpoint is resumed."""
    jax = import_extra("jax", extra="train", purpose="Training")
    optax = import_extra("optax", extra="train", purpose="Training")
    options = {
        "model": source.description,
        "architecture": architecture._asdict(),
        "schedule": schedule._asdict(),
        "seed": seed,
    }
    resumed = None
    if checkpoint:
        options["simulator"] = _fingerprint(source) if architecture.general else None
        if Path(checkpoint).exists():
            defaults = Architecture._field_defaults | Schedule._field_defaults
            resumed = Checkpoint.load(checkpoint, options, defaults)

    progress("Training", 0, schedule.epochs)
    rng = np.random.default_rng([seed, 1])
    validation = Examples.of(source.simulate(rng, schedule.validation), architecture)
    scaling, weights = scaling_of(validation, architecture), _new(rng, architecture, validation)
    held_out = list(in_batches(rng, validation, architecture, schedule.batch_size))
    steps = schedule.epochs * schedule.passes * passes_over(validation)
    steps *= max(schedule.simulations // schedule.batch_size, 1)
    optimiser = _optimiser(optax, schedule.learning_rate, steps)

    state = {"weights": weights, "best": weights, "optimiser": jax.jit(optimiser.init)(weights)}
    losses: list[float] = []
    if resumed:
        layout = jax.tree.structure(state)
        leaves = [resumed.arrays[f"leaf.{index}"] for index in range(layout.num_leaves)]
        state, losses = jax.tree.unflatten(layout, leaves), resumed.losses
        scaling = {name: resumed.arrays.get(name, values) for name, values in scaling.items()}
    run_epoch, validate = _compile(jax, optax, optimiser, architecture, scaling)

    simulate = partial(_epoch, source, architecture, schedule.simulations, seed)
    epochs = range(len(losses), schedule.epochs)
    fresh: Any = parallel_map(simulate, epochs, jobs=jobs, scheduler=scheduler)
    # The next epoch is simulated on another core while this one trains.
    with closing(fresh), ThreadPoolExecutor(1) as simulator:
        upcoming = simulator.submit(next, fresh, None)
        for epoch in epochs:
            if losses and epoch - 1 - int(np.argmin(losses)) >= schedule.patience:
                break
            examples, upcoming = upcoming.result(), simulator.submit(next, fresh, None)
            assert examples is not None
            rng = np.random.default_rng([seed, 4, epoch])
            for _ in range(schedule.passes):
                batches = in_batches(rng, examples, architecture, schedule.batch_size)
                state |= run_epoch(state["weights"], state["optimiser"], batches)
            losses.append(_finite(validate(state["weights"], held_out), epoch))
            # A general run ends at a step size of zero, and its last weights are its best. The loss
            # could not pick them, since flow matching's falls when its Gaussian is too wide.
            if architecture.general or losses[-1] == min(losses):
                state["best"] = state["weights"]
            if checkpoint:
                arrays = {f"leaf.{i}": np.asarray(x) for i, x in enumerate(jax.tree.leaves(state))}
                Checkpoint(losses, arrays | scaling).save(checkpoint, options)
            progress("Training", epoch + 1, schedule.epochs)

    best = {name: np.asarray(values) for name, values in state["best"].items()} | scaling
    record = {"seed": seed, "training": schedule._asdict() | {"validation_losses": losses}}
    d = validation.scores[0].shape[-1]
    network = Network(architecture, d, best, source.description, record)
    if architecture.general:
        network = replace(network, weights=best | typicality.measure(network, validation.inputs))
    return network


def _epoch(source: Source, architecture: Architecture, n: int, seed: int, epoch: int) -> Examples:
    return Examples.of(source.simulate(np.random.default_rng([seed, 2, epoch]), n), architecture)


def _fingerprint(source: Source) -> str | None:
    """Tell a changed simulator by its output, unless it has randomness of its own."""
    digests = set()
    for _ in range(2):
        inputs, parameters = source.simulate(np.random.default_rng(0), 8)
        arrays = (inputs.features, parameters, 0.0 if inputs.items is None else inputs.items)
        # Rounded, so that another processor's last digits do not count as a change.
        text = " ".join(f"{np.abs(values).mean(dtype=float):.4g}" for values in arrays)
        digests.add(hashlib.sha256(text.encode()).hexdigest()[:16])
    return digests.pop() if len(digests) == 1 else None


def _finite(loss: Any, epoch: int) -> float:
    if not np.isfinite(loss):
        raise NotEstimableError(
            f"Training diverged in epoch {epoch + 1}. Try a smaller --learning-rate."
        )
    return float(loss)


def _new(rng: np.random.Generator, architecture: Architecture, examples: Examples) -> Weights:
    features, _, items, _ = examples.inputs
    columns = 0 if items is None else items.shape[-1]
    weights = new_encoder(rng, architecture, features.shape[1], columns)
    for head in architecture.heads:
        weights |= heads.new_head(head, rng, architecture, examples.scores[0].shape[-1])
    return weights


def _optimiser(optax: Any, learning_rate: float, steps: int) -> Any:
    warm_up = min(steps // 20, 500)
    rate = optax.warmup_cosine_decay_schedule(0, learning_rate, warm_up, max(steps, 2))
    return optax.chain(optax.clip_by_global_norm(3.0), optax.adamw(rate, weight_decay=0.05))


def _compile(
    jax: Any, optax: Any, optimiser: Any, architecture: Architecture, scaling: Weights
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return the functions that train on some batches and that validate on others."""
    xp = jax.numpy

    def loss(trained: Weights, batch: Batch) -> Any:
        weights, total = {**trained, **scaling}, 0.0
        summary = encode(xp, weights, architecture, batch.features, batch.items, batch.counts)
        for head, scores in zip(architecture.heads, batch.scores, strict=True):
            scaled = (scores - weights.get("target.mean", 0)) / weights.get("target.sd", 1)
            scaled = xp.clip(scaled, -_SCORE_LIMIT, _SCORE_LIMIT)
            total += heads.loss(head, jax, weights, architecture, summary, scaled, batch.noise)
        return total

    @jax.jit
    def step(weights: Weights, state: Any, batch: Batch) -> tuple[Weights, Any]:
        updates, state = optimiser.update(jax.grad(loss)(weights, batch), state, weights)
        return optax.apply_updates(weights, updates), state

    def run_epoch(weights: Weights, state: Any, batches: Iterable[Batch]) -> dict[str, Any]:
        for batch in batches:
            weights, state = step(weights, state, batch)
        return {"weights": weights, "optimiser": state}

    compiled_loss = jax.jit(loss)

    def validate(weights: Weights, batches: Iterable[Batch]) -> Any:
        return np.mean([float(compiled_loss(weights, batch)) for batch in batches])

    return run_epoch, validate
