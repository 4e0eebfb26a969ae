"""A trained network, which runs on NumPy alone, and its file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.writing import PathLike
from darkfigure.neural import graphs, heads
from darkfigure.neural.architecture import Architecture, Inputs
from darkfigure.neural.archive import damaged, locate, read_archive, write_archive
from darkfigure.neural.heads import coupling, quantiles
from darkfigure.neural.layers import Weights
from darkfigure.neural.summaries import encode

__all__ = ["FORMAT_VERSION", "Network"]

FORMAT_VERSION = 2

_KIND = "network file"
_BLOCK = 2048
_MEMBERS_A_BLOCK = 8192
_EDGES_A_BLOCK = 2048
_REJECTION_ROUNDS = 100
_PROBE_TOLERANCE = 2e-3


@dataclass(frozen=True, eq=False)
class Network:
    """A trained network. Its public parts are `save`, `load`, `model` and `record`.

    Attributes
    ----------
    model
        The prior and the range of data that it was trained for.
    record
        How it was trained (``seed``, ``training``, ``command``) and its measured ``accuracy``.
    """

    architecture: Architecture
    n_parameters: int
    weights: Weights = field(repr=False)
    model: Mapping[str, Any]
    record: Mapping[str, Any] = field(repr=False)
    interface: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def summarise(self, inputs: Inputs) -> Array:
        """Return the summaries (n, summary_size)."""
        features, _, items, counts, nodes, edges = inputs
        if nodes is not None and edges is not None:
            return self._summary_of_graphs(features, nodes, edges)
        if items is None or counts is None:
            return self._summary(features)
        step = max(_MEMBERS_A_BLOCK // counts[0].size, 1)
        blocks = (slice(start, start + step) for start in range(0, len(features), step))
        return np.concatenate([self._summary(features[b], items[b], counts[b]) for b in blocks])

    def require_head(self, head: str) -> None:
        """Refuse a network that was trained without this head."""
        if head not in self.architecture.heads:
            raise InputError(
                f"This network was trained without the {head} head. "
                "Use its other method, or train one with --heads both."
            )

    def quantiles(self, inputs: Inputs) -> Array:
        """Return the marginal scores (n, levels, d) at the levels of the quantile head."""
        return quantiles.predict(np, self.weights, self.summarise(inputs))

    def transport(self, inputs: Inputs, noise: Array) -> tuple[Array, Array]:
        """Turn noise (n, points, d) into parameters, with the log determinant of that map."""
        summary, noise = self.summarise(inputs), noise.astype(np.float32, copy=False)
        scores, log_flow = np.empty_like(noise), np.empty(noise.shape[:2])
        for block in (slice(start, start + _BLOCK) for start in range(0, noise.shape[1], _BLOCK)):
            scores[:, block], log_flow[:, block] = coupling.from_noise(
                np, self.weights, self.architecture, summary, noise[:, block]
            )
        parameters, log_anchor = self.architecture.flow_anchor(inputs.anchor).to_parameters(scores)
        return parameters, log_flow + log_anchor

    def sample(self, inputs: Inputs, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        """Return n draws inside the bounds for one data set, and their log density.

        The density lacks a constant, which includes the share that is rejected.
        """
        draws: list[Array] = []
        (low, high), densities = inputs.anchor.bounds[0], []
        for _ in range(_REJECTION_ROUNDS):
            noise = rng.standard_normal((1, n, self.n_parameters), dtype=np.float32)
            parameters, log_determinant = self.transport(inputs, noise)
            inside = (parameters[..., 0] >= low) & (parameters[..., 0] <= high)
            inside &= np.isfinite(log_determinant)
            density = -0.5 * np.einsum("npd,npd->np", noise, noise) - log_determinant
            if not draws and inside.all():
                return parameters[0], density[0]
            draws.append(parameters[inside])
            densities.append(density[inside])
            if sum(map(len, draws)) >= n:
                return np.concatenate(draws)[:n], np.concatenate(densities)[:n]
        raise NotEstimableError(
            f"Fewer than 1 in {_REJECTION_ROUNDS} of the network's draws lie inside the prior, so "
            "these data are unlike those that it was trained on. Use --method exact."
        )

    def save(self, path: PathLike) -> None:
        """Write the weights and a manifest that holds one probe input with its output."""
        rng = np.random.default_rng(0)
        mean, sd = self.weights["input.mean"], self.weights["input.sd"]
        features = (mean + sd * rng.uniform(-0.5, 0.5, len(mean))).tolist()
        noise = rng.uniform(-1, 1, self.n_parameters).tolist()
        manifest = {
            "kind": _KIND,
            "format_version": FORMAT_VERSION,
            "architecture": self.architecture._asdict(),
            "n_parameters": self.n_parameters,
            "model": self.model,
            "record": self.record,
            "interface": self.interface,
            "probe": {
                "features": features,
                "noise": noise,
                "output": self._probe(features, noise).tolist(),
            },
        }
        write_archive(path, manifest, self.weights)

    @classmethod
    def load(cls, path: PathLike) -> Network:
        """Read a network file, or a shipped network such as ``"lists-5"``.

        It must still turn its stored probe into the same output.
        """
        manifest, weights = read_archive(locate(path), _KIND, FORMAT_VERSION)
        try:
            shape = Architecture(**manifest["architecture"])
            network = cls(
                shape._replace(heads=tuple(shape.heads)),
                manifest["n_parameters"],
                weights,
                dict(manifest["model"]),
                dict(manifest["record"]),
                dict(manifest.get("interface", {})),
            )
            probe = manifest["probe"]
            with np.errstate(all="ignore"):
                output = network._probe(probe["features"], probe["noise"])
            agrees = np.allclose(output, probe["output"], _PROBE_TOLERANCE, _PROBE_TOLERANCE)
        except (LookupError, TypeError, ValueError) as error:
            raise damaged(path, _KIND, "its weights do not fit its manifest") from error
        if not agrees:
            raise damaged(path, _KIND, "it does not reproduce its stored test output")
        return network

    def _summary(self, features: Array, *sets: Array) -> Array:
        features = features.astype(np.float32, copy=False)
        return encode(np, self.weights, self.architecture, features, *sets)

    def _summary_of_graphs(self, features: Array, nodes: Array, edges: Array) -> Array:
        # In single precision, the order of the nodes and the company of a graph in its block
        # would show in the last digits of large estimates.
        weights = {name: values.astype(float) for name, values in self.weights.items()}
        summary = np.empty((len(features), self.architecture.summary_size))
        for size, rows in graphs.by_size(nodes):
            step = max(_EDGES_A_BLOCK // size**2, 1)
            for block in (rows[start : start + step] for start in range(0, len(rows), step)):
                arrays = features[block], *graphs.padded(nodes[block], edges[block], size)
                doubles = (each.astype(float) for each in arrays)
                summary[block] = encode(np, weights, self.architecture, *doubles)
        return summary

    def _probe(self, features: list[float], noise: list[float]) -> Array:
        sets: tuple[Array, ...] = ()
        if self.architecture.summary != "mlp":
            mean, sd = self.weights["items.mean"], self.weights["items.sd"]
            items = mean + sd * np.sin(np.arange(4 * len(mean), dtype=np.float32)).reshape(4, -1)
            shape = (1, 2, 2) if self.architecture.summary == "nested-sets" else (1, 4)
            sets = items.reshape(*shape, -1), np.arange(4, dtype=np.float32).reshape(shape)
        if self.architecture.summary == "graph":
            mean, sd = self.weights["edges.mean"], self.weights["edges.sd"]
            waves = np.sin(np.arange(16 * len(mean), dtype=np.float32)).reshape(1, 4, 4, -1)
            sets += (mean + sd * waves,)
        summary = self._summary(np.array([features]), *sets)
        outputs = [summary]
        if self.architecture.general:
            # The last column runs through a mixture's components.
            points = np.array([[[*noise, last] for last in (-1.5, -0.5, 0.5, 1.5)]], np.float32)
            head, weights = self.architecture.heads[0], self.weights
            scores = heads.draw(head, weights, self.architecture, summary, points)
            outputs += [scores, weights["target.mean"], weights["target.sd"]]
            return np.concatenate([output.ravel() for output in outputs])
        if "npe" in self.architecture.heads:
            point = np.array(noise, dtype=np.float32).reshape(1, 1, self.n_parameters)
            outputs += coupling.from_noise(np, self.weights, self.architecture, summary, point)
        if "nbe" in self.architecture.heads:
            outputs.append(quantiles.predict(np, self.weights, summary))
        return np.concatenate([output.ravel() for output in outputs])
