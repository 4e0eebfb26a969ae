"""The training loop: simulations made on the fly, their scaling, and a checkpoint each epoch.

Every epoch has fresh simulations and a seed of its own, so a resumed run gives the same network
as one that was never stopped, whatever the number of workers.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError, import_extra
from darkfigure.files.writing import PathLike
from darkfigure.neural import graphs, heads, typicality
from darkfigure.neural.architecture import Architecture, Inputs, Simulations, Source
from darkfigure.neural.archive import read_archive, write_archive
from darkfigure.neural.heads import matching
from darkfigure.neural.layers import Weights
from darkfigure.neural.network import Network
from darkfigure.neural.summaries import encode, new_encoder
from darkfigure.parallel.workers import Scheduler, parallel_map
from darkfigure.progress import Progress, silent

__all__ = ["Schedule", "train"]


_DRAWS_A_STEP = 8

_KIND = "checkpoint"
_FORMAT_VERSION = 1

# A score beyond this is a rounding artefact, and one of them would swamp a batch's gradient.
_SCORE_LIMIT = 30.0


class Examples(NamedTuple):
    """Data sets, and for each head the scores (n, draws, d) that it learns."""

    inputs: Inputs
    scores: tuple[Array, ...]

    @classmethod
    def of(cls, simulations: Simulations, architecture: Architecture) -> "Examples":
        inputs, parameters = simulations
        scores = (
            inputs.anchor.to_marginal_scores(parameters)
            if head == "nbe"
            else architecture.flow_anchor(inputs.anchor).to_scores(parameters)
            for head in architecture.heads
        )
        inputs = inputs._replace(features=inputs.features.astype(np.float32, copy=False))
        return cls(inputs, tuple(np.clip(each, -1e30, 1e30).astype(np.float32) for each in scores))


class Batch(NamedTuple):
    """One step's arrays. What the architecture does not use is None."""

    features: Array
    items: Array | None
    counts: Array | None
    edges: Array | None
    scores: tuple[Array, ...]
    noise: Array | None


def passes_over(examples: Examples) -> int:
    """Return how many passes it takes to use every draw of each data set."""
    return max(examples.scores[0].shape[1] // _DRAWS_A_STEP, 1)


def in_batches(
    rng: np.random.Generator, examples: Examples, architecture: Architecture, batch_size: int
) -> Iterator[Batch]:
    """Yield shuffled batches. Each pass over the data sets takes other draws of theirs."""
    d = examples.scores[0].shape[-1]
    for index in range(passes_over(examples)):
        draws = slice(index * _DRAWS_A_STEP, (index + 1) * _DRAWS_A_STEP)
        for rows, sets in _shuffled(rng, examples.inputs, batch_size):
            noise = None
            if architecture.heads[0] in heads.MATCHED:
                shape = (len(rows), matching.PATHS, d + 1)
                noise = matching.times_of(rng.standard_normal(shape, dtype=np.float32))
            scores = tuple(each[rows, draws] for each in examples.scores)
            yield Batch(examples.inputs.features[rows], *sets, scores, noise)


def _shuffled(
    rng: np.random.Generator, inputs: Inputs, batch_size: int
) -> Iterator[tuple[Array, tuple[Any, Any, Any]]]:
    """Yield the rows of each batch in one pass, with their items, counts and edges."""
    features, _, items, counts, nodes, edges = inputs
    if nodes is not None and edges is not None:
        for size, rows in graphs.batch_rows(rng, nodes, batch_size):
            yield rows, graphs.padded(nodes[rows], edges[rows], size)
        return
    n, size = len(features), min(batch_size, len(features))
    for rows in rng.permutation(n)[: n // size * size].reshape(-1, size):
        members, times = (None if each is None else each[rows] for each in (items, counts))
        yield rows, (members, times, None)


def _steps_a_pass(validation: Examples, schedule: "Schedule") -> int:
    if validation.inputs.nodes is None:
        return max(schedule.simulations // schedule.batch_size, 1)
    # An epoch's graphs have about the sizes of these.
    nodes = np.resize(validation.inputs.nodes, schedule.simulations)
    return len(graphs.batch_rows(np.random.default_rng(0), nodes, schedule.batch_size))


def scaling_of(examples: Examples, architecture: Architecture) -> dict[str, Any]:
    """Return the fixed weights that bring the inputs and the scores to a unit scale."""
    features, _, items, counts, nodes, edges = examples.inputs
    scaling = _moments("input", features, architecture)
    if items is not None and counts is not None:
        scaling |= _moments("items", items[:256][counts[:256] > 0], architecture)
    if nodes is not None and edges is not None:
        # One row of edges from each graph, so that a few large ones do not set the scale.
        scaling |= _moments("items", np.concatenate(nodes), architecture)
        scaling |= _moments("edges", np.concatenate([each[0, 1:] for each in edges]), architecture)
    if architecture.general:
        # Quantiles, because one wild anchor would inflate a standard deviation.
        low, median, high = np.quantile(examples.scores[0][:, 0], [0.05, 0.5, 0.95], axis=0)
        sd = np.where(high > low, (high - low) / 3.29, 1)
        scaling |= {"target.mean": median.astype(np.float32), "target.sd": sd.astype(np.float32)}
    return scaling


def _moments(name: str, values: Array, architecture: Architecture) -> dict[str, Array]:
    mean, sd = values.mean(axis=0, dtype=float), values.std(axis=0, dtype=float)
    # A user's features may have any unit, so only one that never varies is given a floor.
    varies = architecture.general & (sd > 1e-6 * np.abs(mean))
    sd = np.where(varies, sd, np.maximum(sd, 0.05))
    return {f"{name}.mean": mean.astype(np.float32), f"{name}.sd": sd.astype(np.float32)}


class Checkpoint(NamedTuple):
    """The validation loss after each epoch, and the arrays of the weights and the optimiser."""

    losses: list[float]
    arrays: dict[str, Array]

    def save(self, path: PathLike, options: Mapping[str, Any]) -> None:
        manifest = {"kind": _KIND, "format_version": _FORMAT_VERSION, "options": options}
        write_archive(path, manifest | {"losses": self.losses}, self.arrays)

    @classmethod
    def load(
        cls, path: PathLike, options: Mapping[str, Any], defaults: Mapping[str, Any]
    ) -> "Checkpoint":
        """Read a checkpoint, unless it was made with other options.

        `defaults` fill in the settings of the architecture and schedule that an older one lacks.
        """
        manifest, arrays = read_archive(path, _KIND, _FORMAT_VERSION)
        stored = manifest.get("options", {})
        for key in ("architecture", "schedule"):
            stored[key] = {name: defaults[name] for name in options[key]} | stored.get(key, {})
        changed = [
            key
            for key, value in json.loads(json.dumps(options)).items()
            if stored.get(key) != value
        ]
        if changed:
            raise InputError(
                f"The checkpoint {path} comes from a run with another {' and '.join(changed)}. "
                "Repeat that run's options to resume it, or delete the checkpoint to start afresh."
            )
        return cls(manifest["losses"], arrays)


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
    scaling = scaling_of(validation, architecture)
    weights = _new(rng, architecture, scaling, validation.scores[0].shape[-1])
    held_out = list(in_batches(rng, validation, architecture, schedule.batch_size))
    steps = schedule.epochs * schedule.passes * passes_over(validation)
    steps *= _steps_a_pass(validation, schedule)
    optimiser = _optimiser(optax, schedule.learning_rate, steps)

    state = {"weights": weights, "best": weights, "optimiser": jax.jit(optimiser.init)(weights)}
    losses: list[float] = []
    if resumed:
        layout = jax.tree.structure(state)
        leaves = [resumed.arrays[f"leaf.{index}"] for index in range(layout.num_leaves)]
        state, losses = jax.tree.unflatten(layout, leaves), resumed.losses
        scaling = {name: resumed.arrays.get(name, values) for name, values in scaling.items()}
    run_epoch, validate = _compile(jax, optax, optimiser, architecture, schedule, scaling)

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


def _new(rng: np.random.Generator, architecture: Architecture, scaling: Weights, d: int) -> Weights:
    means = (scaling.get(f"{name}.mean") for name in ("input", "items", "edges"))
    weights = new_encoder(rng, architecture, *(len(each) for each in means if each is not None))
    for head in architecture.heads:
        weights |= heads.new_head(head, rng, architecture, d)
    return weights


def _optimiser(optax: Any, learning_rate: float, steps: int) -> Any:
    warm_up = min(steps // 20, 500)
    rate = optax.warmup_cosine_decay_schedule(0, learning_rate, warm_up, max(steps, 2))
    return optax.chain(optax.clip_by_global_norm(3.0), optax.adamw(rate, weight_decay=0.05))


def _compile(
    jax: Any,
    optax: Any,
    optimiser: Any,
    architecture: Architecture,
    schedule: Schedule,
    scaling: Weights,
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return the functions that train on some batches and that validate on others."""
    xp = jax.numpy

    def loss(trained: Weights, batch: Batch) -> Any:
        weights, total = {**trained, **scaling}, 0.0
        summary = encode(xp, weights, architecture, *batch[:4])
        for head, scores in zip(architecture.heads, batch.scores, strict=True):
            scaled = (scores - weights.get("target.mean", 0)) / weights.get("target.sd", 1)
            scaled = xp.clip(scaled, -_SCORE_LIMIT, _SCORE_LIMIT)
            total += heads.loss(head, jax, weights, architecture, summary, scaled, batch.noise)
        # Large graphs come in small batches, and each should count as much as a small graph.
        return total if batch.edges is None else total * len(summary) / schedule.batch_size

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
