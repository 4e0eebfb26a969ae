"""A summary of graphs, which no order of the nodes can change.

Every ordered pair of nodes has an edge. Twice over, each edge hears from its two nodes, and each
node from its edges and from the whole graph (Battaglia et al. 2018). The cost grows with the
square of the nodes, so graphs are padded only to the size of others that are nearly as large.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.neural.layers import Weights, dense, limited, new_dense, relu

__all__ = ["POOLED_BLOCKS", "batch_rows", "by_size", "new_summary", "padded", "summarise"]

_ROUNDS = 2
POOLED_BLOCKS = _ROUNDS + 1
"""The summary's outputs, in units of its width."""

_MAX_LOGIT = 10.0
_TINY = 1e-12
_UNPADDED = 6


def new_summary(
    rng: np.random.Generator, width: int, n_features: int, n_node_columns: int, n_edge_columns: int
) -> dict[str, Any]:
    """Return the first weights. Edges are many, so they are half as wide as nodes."""
    narrow = max(width // 2, 1)
    layers = {"in": (n_node_columns, width, 1.5), "context": (n_features, width, 0.3)}
    for step in range(_ROUNDS):
        layers |= {
            f"{step}.edge": (narrow if step else n_edge_columns, narrow, 1.0),
            f"{step}.from": (width, narrow, 0.3),
            f"{step}.to": (width, narrow, 0.3),
            f"{step}.voice": (width, 1, 0.1),
            f"{step}.node": (width + narrow, width, 1.0),
            f"{step}.shared": (width, width, 0.3),
            f"{step}.update": (width, width, 0.5),
        }
    weights: dict[str, Any] = {}
    for name, (n_in, n_out, gain) in layers.items():
        weights |= new_dense(rng, f"graph.{name}", n_in, n_out, gain=gain)
    return weights


def summarise(xp: Any, weights: Weights, features: Any, nodes: Any, mask: Any, edges: Any) -> Any:
    """Pool scaled nodes (n, size, columns) and edges (n, size, size, columns).

    `mask` (n, size) is 0 for padding. The edge from a node to itself is never heard.
    """

    def layer(name: str, inputs: Any) -> Any:
        return dense(weights, f"graph.{name}", inputs)

    def mean(values: Any, shares: Any, axis: int) -> Any:
        shares = shares / (xp.sum(shares, axis=-1, keepdims=True) + _TINY)
        return xp.sum(values * shares[..., None], axis=axis)

    nodes = relu(xp, layer("in", nodes) + layer("context", features)[:, None])
    others = 1 - xp.eye(mask.shape[1], dtype=mask.dtype)
    pooled = []
    for step in range(_ROUNDS):
        ends = layer(f"{step}.from", nodes)[:, :, None] + layer(f"{step}.to", nodes)[:, None]
        edges = relu(xp, layer(f"{step}.edge", edges) + ends)
        # A few nodes may carry nearly all the information, so each learns how loudly to speak.
        voices = xp.exp(limited(xp, layer(f"{step}.voice", nodes)[..., 0], _MAX_LOGIT)) * mask
        heard = mean(edges, voices[:, None] * others, axis=2)
        shared = layer(f"{step}.shared", mean(nodes, voices, axis=1))[:, None]
        update = relu(xp, layer(f"{step}.node", xp.concatenate([nodes, heard], axis=-1)) + shared)
        nodes = nodes + layer(f"{step}.update", update)
        pooled.append(mean(update, voices, axis=1))
    return xp.concatenate([*pooled, mean(nodes, mask, axis=1)], axis=-1)


def by_size(nodes: Array) -> Iterator[tuple[int, Array]]:
    """Yield a size to pad to, and the rows of the graphs that take it.

    Training compiles once for each, so above 6 they are 8, 12, 16, 24, 32, 48 and so on.
    """
    sizes = np.fromiter(map(len, nodes), int, len(nodes))
    step = 2 ** np.maximum(np.ceil(np.log2(sizes)) - 2, 0).astype(int)
    rounded = np.where(sizes > _UNPADDED, -(-sizes // step) * step, sizes)
    rounded = np.minimum(rounded, sizes.max())
    for size in np.unique(rounded).tolist():
        yield size, np.flatnonzero(rounded == size)


def batch_rows(rng: np.random.Generator, nodes: Array, batch_size: int) -> list[tuple[int, Array]]:
    """Return the size and the rows of each batch in a shuffled pass over some graphs.

    Large graphs go in smaller batches. The last batch of a size is filled up from the first.
    """
    batches = []
    for size, rows in by_size(nodes):
        length = max(batch_size * _UNPADDED // max(size, _UNPADDED), 1)
        shape = -(-len(rows) // length), length
        batches += [(size, some) for some in np.resize(rng.permutation(rows), shape)]
    return [batches[index] for index in rng.permutation(len(batches))]


def padded(nodes: Array, edges: Array, size: int) -> tuple[Array, Array, Array]:
    """Return the nodes, mask and edges of graphs with at most `size` nodes, as three arrays."""
    all_nodes = np.zeros((len(nodes), size, nodes[0].shape[-1]), np.float32)
    all_edges = np.zeros((len(nodes), size, size, edges[0].shape[-1]), np.float32)
    mask = np.zeros((len(nodes), size), np.float32)
    for row, (own, between) in enumerate(zip(nodes, edges, strict=True)):
        end = len(own)
        all_nodes[row, :end], mask[row, :end], all_edges[row, :end, :end] = own, 1, between
    return all_nodes, mask, all_edges
