"""The summary network: features, and a set if there is one, in; a summary out.

No order of a set's members can change its summary.

Each member has a count: 0 for padding, or the number of alike members that it stands for. Items
have the shape (n, members, columns), or (n, groups, members, columns) for nested sets. The cost
of each summary is linear in the number of members.
"""

from typing import Any

import numpy as np

from darkfigure.neural import graphs
from darkfigure.neural.architecture import Architecture
from darkfigure.neural.layers import Weights, dense, new_dense, relu

__all__ = ["SUMMARIES", "encode", "new_encoder"]


SUMMARIES = ("mlp", "deep-set", "set-transformer", "nested-sets", "graph")

_INDUCING_POINTS = 8
_SEEDS = 2
_MAX_LOGIT = 15.0
_TINY = 1e-12

# A feature beyond this many standard deviations was never trained on, and would only extrapolate.
_FEATURE_LIMIT = 10.0


def pooled_size(architecture: Architecture) -> int:
    """Return the number of outputs of `summarise`."""
    blocks = {"mlp": 0, "set-transformer": 2 + _SEEDS, "graph": graphs.POOLED_BLOCKS}
    return blocks.get(architecture.summary, 2) * architecture.set_width


def new_summary(
    rng: np.random.Generator, architecture: Architecture, n_features: int, n_columns: int
) -> dict[str, Any]:
    """Return the first weights of a set summary."""
    width = architecture.set_width
    layers = {"in": (n_columns, width, 2.0), "context": (n_features, width, 0.3)}
    square = ["members.own", "members.again", "members.shared"]
    if architecture.summary == "nested-sets":
        layers["group"] = (2 * width + 1, width, 1.0)
        square += ["groups.own", "groups.again", "groups.shared"]
    if architecture.summary == "set-transformer":
        layers |= {"inducing": (width, _INDUCING_POINTS, 1.0), "seeds": (width, _SEEDS, 1.0)}
        square = ["own", "induced", "keys", "values", "again"]
    weights: dict[str, Any] = {}
    for name, (n_in, n_out, gain) in (layers | dict.fromkeys(square, (width, width, 0.7))).items():
        weights |= new_dense(rng, f"set.{name}", n_in, n_out, gain=gain)
    return weights


def summarise(
    xp: Any, weights: Weights, architecture: Architecture, features: Any, items: Any, counts: Any
) -> Any:
    """Pool scaled items into (n, pooled_size). Every member also sees its data set's features."""
    context = dense(weights, "set.context", features)
    context = context.reshape(len(context), *[1] * (items.ndim - 2), -1)
    members = relu(xp, dense(weights, "set.in", items) + context)
    if architecture.summary == "set-transformer":
        return _transformer(xp, weights, members, counts)
    pooled = _deep_set(xp, weights, "set.members", members, counts)
    if architecture.summary == "deep-set":
        return pooled
    sizes = xp.sum(counts, axis=-1, keepdims=True)
    groups = relu(xp, dense(weights, "set.group", xp.concatenate([pooled, xp.log1p(sizes)], -1)))
    return _deep_set(xp, weights, "set.groups", groups, (sizes[..., 0] > 0).astype(groups.dtype))


def _mean(xp: Any, members: Any, counts: Any) -> Any:
    shares = counts / (xp.sum(counts, axis=-1, keepdims=True) + _TINY)
    return xp.sum(members * shares[..., None], axis=-2)


def _deep_set(xp: Any, weights: Weights, name: str, members: Any, counts: Any) -> Any:
    """Average the members, let each see that average, and average again (Zaheer et al. 2017)."""
    members = members + relu(xp, dense(weights, f"{name}.own", members))
    first = _mean(xp, members, counts)
    shared = dense(weights, f"{name}.shared", first)[..., None, :]
    second = _mean(xp, relu(xp, dense(weights, f"{name}.again", members) + shared), counts)
    return xp.concatenate([first, second], axis=-1)


def _attention(xp: Any, logits: Any) -> Any:
    # Bounded logits need no running maximum, which padding would otherwise take part in.
    return xp.exp(_MAX_LOGIT * xp.tanh(logits / _MAX_LOGIT))


def _attend(xp: Any, weights: Weights, name: str, members: Any, counts: Any) -> Any:
    """Let learned points attend to the members. A constant query times a key is one layer."""
    attention = _attention(xp, dense(weights, name, members)) * counts[..., None]
    attention = attention / (xp.sum(attention, axis=1, keepdims=True) + _TINY**2)
    return xp.swapaxes(attention, 1, 2) @ members


def _transformer(xp: Any, weights: Weights, members: Any, counts: Any) -> Any:
    """One block of attention through inducing points, and pooling by seeds (Lee et al. 2019)."""
    members = members + relu(xp, dense(weights, "set.own", members))
    first = _mean(xp, members, counts)
    induced = _attend(xp, weights, "set.inducing", members, counts)
    induced = induced + relu(xp, dense(weights, "set.induced", induced))
    keys = dense(weights, "set.keys", induced) / members.shape[-1]
    attention = _attention(xp, members @ xp.swapaxes(keys, 1, 2))
    attention = attention / xp.sum(attention, axis=-1, keepdims=True)
    heard = attention @ dense(weights, "set.values", induced)
    members = relu(xp, dense(weights, "set.again", members) + heard)
    seeds = _attend(xp, weights, "set.seeds", members, counts).reshape(len(members), -1)
    return xp.concatenate([first, _mean(xp, members, counts), seeds], axis=-1)


def new_encoder(
    rng: np.random.Generator, architecture: Architecture, n_features: int, *n_columns: int
) -> dict[str, Any]:
    """Return the first weights of the encoder, without the scaling of its inputs.

    `n_columns` are those of a set's members, or of a graph's nodes and edges.
    """
    sizes = [n_features + pooled_size(architecture)]
    sizes += [architecture.width] * architecture.depth
    weights = new_dense(rng, "encoder.out", sizes[-1], architecture.summary_size, gain=0.5)
    for layer in range(architecture.depth):
        weights |= new_dense(rng, f"encoder.{layer}", *sizes[layer : layer + 2], gain=1.0)
    if architecture.summary == "graph":
        weights |= graphs.new_summary(rng, architecture.set_width, n_features, *n_columns)
    elif architecture.summary != "mlp":
        weights |= new_summary(rng, architecture, n_features, *n_columns)
    # At first the network is the one that sees the features alone, and has no noise to undo.
    weights["encoder.0.w"][n_features:] *= 0.3
    return weights


def encode(
    xp: Any,
    weights: Weights,
    architecture: Architecture,
    features: Any,
    items: Any = None,
    counts: Any = None,
    edges: Any = None,
) -> Any:
    """Return summaries (n, summary_size). A graph's nodes are its `items`."""
    scaled = _scaled(xp, weights, "input", features)
    if architecture.summary != "mlp":
        members = _scaled(xp, weights, "items", items)
        if architecture.summary == "graph":
            between = _scaled(xp, weights, "edges", edges)
            pooled = graphs.summarise(xp, weights, scaled, members, counts, between)
        else:
            pooled = summarise(xp, weights, architecture, scaled, members, counts)
        scaled = xp.concatenate([scaled, pooled], axis=-1)
    hidden = relu(xp, dense(weights, "encoder.0", scaled))
    for layer in range(1, architecture.depth):
        update = relu(xp, dense(weights, f"encoder.{layer}", hidden))
        hidden = hidden + update if architecture.anchored or architecture.general else update
    return dense(weights, "encoder.out", hidden)


def _scaled(xp: Any, weights: Weights, name: str, values: Any) -> Any:
    scaled = (values - weights[f"{name}.mean"]) / weights[f"{name}.sd"]
    return xp.clip(scaled, -_FEATURE_LIMIT, _FEATURE_LIMIT)
