"""Train a network on simulations that are made on the fly.

Every epoch has fresh simulations and a seed of its own, so a resumed run gives the same network
as one that was never stopped.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError, import_extra
from darkfigure.files.writing import PathLike
from darkfigure.inference.progress import Progress, silent
from darkfigure.neural import coupling, quantiles
from darkfigure.neural.checkpoint import Checkpoint
from darkfigure.neural.contract import Architecture, Model, Simulations
from darkfigure.neural.layers import Weights, encode, new_encoder
from darkfigure.neural.network import Network

__all__ = ["Schedule", "train"]

_DRAWS_A_STEP = 8
_QUANTILE_WEIGHT = 10.0
# A score beyond this is a rounding artefact, and one of them would swamp a batch's gradient.
_SCORE_LIMIT = 30.0


class Schedule(NamedTuple):
    """How long and how fast to train.

    Attributes
    ----------
    epochs, simulations
        The most epochs, and the fresh simulations in each.
    validation, patience
        The size of the fixed validation set, and the epochs without a gain on it that stop the run.
    """

    epochs: int = 100
    simulations: int = 8192
    validation: int = 4096
    patience: int = 25
    batch_size: int = 128
    learning_rate: float = 1.5e-3


class _Examples(NamedTuple):
    features: Array
    scores: Array
    marginal_scores: Array


def train(
    model: Model,
    architecture: Architecture,
    schedule: Schedule,
    *,
    seed: int,
    checkpoint: PathLike | None = None,
    progress: Progress = silent,
) -> Network:
    """Return the network with the least validation loss. An existing checkpoint is resumed."""
    jax = import_extra("jax", extra="train", purpose="Training")
    optax = import_extra("optax", extra="train", purpose="Training")
    options = {
        "model": model.description,
        "architecture": architecture._asdict(),
        "schedule": schedule._asdict(),
        "seed": seed,
    }
    resumed = (
        Checkpoint.load(checkpoint, options) if checkpoint and Path(checkpoint).exists() else None
    )

    def batches(epoch: int) -> _Examples:
        rng = np.random.default_rng([seed, 2, epoch])
        examples = _examples(model.simulate(rng, schedule.simulations), architecture)
        return _in_batches(rng, examples, schedule.batch_size)

    progress("Training", 0, schedule.epochs)
    rng = np.random.default_rng([seed, 1])
    validation = _examples(model.simulate(rng, schedule.validation), architecture)
    scaling = _input_scaling(validation.features)
    weights = _new_weights(rng, architecture, validation)
    passes = max(validation.scores.shape[1] // _DRAWS_A_STEP, 1)
    validation = _in_batches(rng, validation, schedule.batch_size)

    steps = schedule.epochs * passes * max(schedule.simulations // schedule.batch_size, 1)
    optimiser = _optimiser(optax, schedule.learning_rate, steps)
    run_epoch, validate = _compile(jax, optax, optimiser, architecture, scaling)

    state = {"weights": weights, "best": weights, "optimiser": optimiser.init(weights)}
    losses: list[float] = []
    if resumed:
        layout = jax.tree.structure(state)
        leaves = [resumed.arrays[f"leaf.{index}"] for index in range(layout.num_leaves)]
        state, losses = jax.tree.unflatten(layout, leaves), resumed.losses

    # The next epoch is simulated on another core while this one trains.
    with ThreadPoolExecutor(1) as simulator:
        upcoming = simulator.submit(batches, len(losses))
        for epoch in range(len(losses), schedule.epochs):
            if losses and epoch - 1 - int(np.argmin(losses)) >= schedule.patience:
                break
            current = upcoming.result()
            if epoch + 1 < schedule.epochs:
                upcoming = simulator.submit(batches, epoch + 1)
            state["weights"], state["optimiser"] = run_epoch(
                state["weights"], state["optimiser"], current
            )
            losses.append(_finite(validate(state["weights"], validation), epoch))
            if losses[-1] == min(losses):
                state["best"] = state["weights"]
            if checkpoint:
                arrays = {f"leaf.{i}": np.asarray(x) for i, x in enumerate(jax.tree.leaves(state))}
                Checkpoint(losses, arrays).save(checkpoint, options)
            progress("Training", epoch + 1, schedule.epochs)

    best = {name: np.asarray(values) for name, values in state["best"].items()}
    record = {"seed": seed, "training": schedule._asdict() | {"validation_losses": losses}}
    d = validation.scores.shape[-1]
    return Network(architecture, d, best | scaling, model.description, record)


def _finite(loss: Any, epoch: int) -> float:
    if not np.isfinite(loss):
        raise NotEstimableError(
            f"Training diverged in epoch {epoch + 1}. Try a smaller --learning-rate."
        )
    return float(loss)


def _examples(simulations: Simulations, architecture: Architecture) -> _Examples:
    (features, anchor), parameters = simulations
    scores = (
        architecture.flow_anchor(anchor).to_scores(parameters),
        anchor.to_marginal_scores(parameters),
    )
    limited = (np.clip(values, -_SCORE_LIMIT, _SCORE_LIMIT).astype(np.float32) for values in scores)
    return _Examples(features.astype(np.float32), *limited)


def _in_batches(rng: np.random.Generator, examples: _Examples, batch_size: int) -> _Examples:
    """Add a leading axis of steps. Each pass over the data sets takes other draws of theirs."""
    n, draws, _ = examples.scores.shape
    size, a_step = min(batch_size, n), min(_DRAWS_A_STEP, draws)
    passes = []
    for start in range(0, draws - a_step + 1, a_step):
        rows = rng.permutation(n)[: n // size * size].reshape(-1, size)
        targets = (values[rows, start : start + a_step] for values in examples[1:])
        passes.append((examples.features[rows], *targets))
    return _Examples(*map(np.concatenate, zip(*passes, strict=True)))


def _input_scaling(features: Array) -> dict[str, Array]:
    return {"input.mean": features.mean(axis=0), "input.sd": np.maximum(features.std(axis=0), 0.05)}


def _new_weights(
    rng: np.random.Generator, architecture: Architecture, examples: _Examples
) -> dict[str, Any]:
    d = examples.scores.shape[-1]
    weights = new_encoder(rng, architecture, examples.features.shape[1])
    if "npe" in architecture.heads:
        weights |= coupling.new_flow(rng, architecture, d)
    if "nbe" in architecture.heads:
        weights |= quantiles.new_head(rng, architecture, d)
    return weights


def _optimiser(optax: Any, learning_rate: float, steps: int) -> Any:
    warm_up = min(steps // 20, 500)
    rate = optax.warmup_cosine_decay_schedule(0, learning_rate, warm_up, max(steps, 2))
    return optax.chain(optax.clip_by_global_norm(3.0), optax.adamw(rate, weight_decay=0.05))


def _compile(
    jax: Any, optax: Any, optimiser: Any, architecture: Architecture, scaling: Weights
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return the compiled functions that train for one epoch and that validate."""
    xp = jax.numpy

    def loss(trained: Weights, batch: _Examples) -> Any:
        weights = {**trained, **scaling}
        summary, total = encode(xp, weights, architecture, batch.features), 0.0
        if "npe" in architecture.heads:
            total += coupling.loss(xp, weights, architecture, summary, batch.scores)
        if "nbe" in architecture.heads:
            total += _QUANTILE_WEIGHT * quantiles.loss(xp, weights, summary, batch.marginal_scores)
        return total

    @jax.jit
    def step(weights: Weights, state: Any, batch: _Examples) -> tuple[Weights, Any]:
        updates, state = optimiser.update(jax.grad(loss)(weights, batch), state, weights)
        return optax.apply_updates(weights, updates), state

    def run_epoch(weights: Weights, state: Any, batches: _Examples) -> tuple[Weights, Any]:
        for batch in zip(*batches, strict=True):
            weights, state = step(weights, state, _Examples(*batch))
        return weights, state

    @jax.jit
    def validate(weights: Weights, batches: _Examples) -> Any:
        return jax.lax.map(lambda batch: loss(weights, batch), batches).mean()

    return run_epoch, validate
