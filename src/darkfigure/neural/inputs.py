"""From a model's data to what a network sees, in training and for a user's own data."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, SimulatorError
from darkfigure.inference.result import to_plain
from darkfigure.neural import simulating
from darkfigure.neural.anchor import Anchor
from darkfigure.neural.architecture import Inputs, Simulations
from darkfigure.neural.data_form import conformed, refusal
from darkfigure.neural.model import Data, Features, Graphs, Model, Simulated, Values, defines
from darkfigure.neural.network import Network
from darkfigure.neural.scales import Scales
from darkfigure.neural.simulating import (
    Fault,
    attempt,
    in_chunks,
    locating,
    require_finite,
    require_model,
)
from darkfigure.neural.store import differences, refuse_other_design

__all__ = ["ModelSource", "as_batch", "present", "require_fit", "working_density"]

_CANDIDATES = 80
# A chunk's candidates are weighed in this many blocks, which stay in the processor's cache.
_BLOCKS = 16


@dataclass(frozen=True)
class ModelSource:
    """A model's simulations, as a network with this summary and these targets sees them.

    Each comes with `draws` from its posterior. A single one is simply the truth.
    """

    model: Model
    summary: str
    scales: Scales
    draws: int = 1

    @property
    def description(self) -> Mapping[str, Any]:
        return to_plain(self.model.description)

    def simulate(self, rng: np.random.Generator, n: int) -> Simulations:
        parts = [self._with_draws(rng, part) for part in in_chunks(self.model, rng, n)]
        if len({part.inputs.features.shape[1] for part in parts}) > 1:
            raise SimulatorError(
                f"{type(self.model).__name__} gave data of different shapes in different calls. "
                "Give every data set one shape, or return a list of sets."
            )
        features, anchors, *members = zip(*(part.inputs for part in parts), strict=True)
        anchor = Anchor(*map(simulating.join, zip(*anchors, strict=True)))
        sets = (None if each[0] is None else simulating.join_padded(each) for each in members)
        inputs = Inputs(simulating.join(features), anchor, *sets)
        working = simulating.join([part.parameters for part in parts])
        if self.scales.whole:
            # A head would put a spike on each whole number, and its loss would have no floor.
            working = self.scales.spread(working, rng.spawn(1)[0])
        return Simulations(inputs, working)

    def prepared(self, simulated: Simulated) -> Simulations:
        """Return the inputs, and the targets on the working scale."""

        def work(rows: Array | None) -> Simulations:
            _, context, data, targets = (
                simulated if rows is None else (simulating.take(each, rows) for each in simulated)
            )
            working = self._working(targets)
            inputs = inputs_of(self.model, data, context, self.summary, working.shape[1])
            return Simulations(inputs, working[:, None])

        known = {**simulated.parameters, **simulated.context}
        return locating(self.model, known, count_of(simulated.data), work)

    def _with_draws(self, rng: np.random.Generator, simulated: Simulated) -> Simulations:
        inputs, truth = self.prepared(simulated)
        if self.draws == 1:
            return Simulations(inputs, truth)
        n, step = len(truth), max(len(truth) // _BLOCKS, 1)
        parts = []
        for rows in np.split(np.arange(n), range(step, n, step)):
            given = (simulating.take(each, rows) for each in (simulated.data, simulated.context))
            parts.append(self._resampled(rng, inputs.anchor.take(rows), truth[rows], *given))
        return Simulations(inputs, np.concatenate(parts))

    def _resampled(
        self, rng: np.random.Generator, anchor: Anchor, truth: Array, data: Data, context: Values
    ) -> Array:
        """Turn each one true draw into many, by iterated sampling importance resampling.

        Resampling among the truth and draws from the anchor leaves the posterior exactly invariant
        (Andrieu, Doucet and Holenstein 2010).
        """
        n, _, d = truth.shape
        scores = rng.standard_normal((n, _CANDIDATES, d))
        scores[:, 0] = anchor.to_scores(truth)[:, 0]
        candidates, log_determinant = anchor.to_parameters(scores)
        density = working_density(self.model, self.scales, candidates, data, context)
        log_weight = density + log_determinant + (scores**2).sum(axis=2) / 2
        cumulative = np.exp(log_weight - log_weight.max(axis=1, keepdims=True)).cumsum(axis=1)
        strata = (rng.permutation(self.draws) + rng.random((n, 1))) / self.draws
        chosen = (cumulative[:, None] < (strata * cumulative[:, -1:])[:, :, None]).sum(axis=2)
        return np.take_along_axis(candidates, chosen[:, :, None], axis=1)

    def _working(self, targets: Values) -> Array:
        step = "target" if defines(self.model, "target") else "prior"
        for name in self.scales.bounds:
            if name not in targets:
                raise Fault(step, f"returned no {name!r}, which the network infers,", 0)
            if targets[name].ndim != 1:
                symptom = f"returned the shape {targets[name].shape} for the target {name!r}"
                remedy = "Write a target method that names each element that you want to infer."
                raise Fault(step, f"{symptom}, which must be one number a simulation,", 0, remedy)
        working = self.scales.to_working(targets)
        if not np.isfinite(working).all():
            row, column = np.argwhere(~np.isfinite(working))[0]
            name, (low, high) = list(self.scales.bounds.items())[column]
            symptom = f"returned {name} = {targets[name][row]:g}, which is not strictly inside"
            raise Fault(step, f"{symptom} its support ({low:g}, {high:g}),", int(row))
        return working


def working_density(
    model: Model, scales: Scales, working: Array, data: Data, context: Values
) -> Array:
    """Return the log posterior (n, points) at points (n, points, d) of the working scale."""
    given, shape = (scales.to_targets(working), data, context), working.shape[:2]
    values = np.asarray(locating(model, {}, 1, lambda _: attempt(model, "log_posterior", *given)))
    if values.shape != shape or np.isnan(values).any():
        found = "NaN" if values.shape == shape else f"the shape {values.shape}"
        raise InputError(
            f"{type(model).__name__}.log_posterior returned {found}. It must return numbers "
            f"or -inf in the shape of each target, {shape}."
        )
    return values + scales.log_slope(working)


def count_of(data: Data) -> int:
    """Return the number of data sets."""
    return len(next(iter(data.values()))) if isinstance(data, Mapping) else len(data)


def inputs_of(model: Model | None, data: Data, context: Values, summary: str, d: int) -> Inputs:
    """Return the features and anchors of n data sets, or raise a `Fault`."""
    n, rough = count_of(data), None
    unbounded = np.broadcast_to([-np.inf, np.inf], (n, 2))
    anchor = Anchor(np.zeros((n, d)), np.broadcast_to(np.eye(d), (n, d, d)), unbounded)
    if model is not None and defines(model, "anchor"):
        anchor = _anchor(attempt(model, "anchor", data, context), unbounded, d)
        rough = anchor.centre, anchor.factor
    step = "features" if defines(model, "features") else "observe"
    if model is not None and step == "features":
        seen = attempt(model, "features", data, context, rough)
    elif summary == "graph":
        raise Fault("features", "is not written, and the summary 'graph' needs it,", 0)
    else:
        seen = _default_features(data, context, rough, summary)
    form = type(seen).__name__ if isinstance(seen, Features | Graphs) else "an array"
    if form != (wanted := {"mlp": "an array", "graph": "Graphs"}.get(summary, "Features")):
        raise Fault(step, f"must return {wanted} for the summary {summary!r}, but did not", 0)
    if isinstance(seen, Graphs):
        return _graph_inputs(seen, anchor)
    if not isinstance(seen, Features):
        return Inputs(_checked(step, "the features", seen, n, 2), anchor)

    items = np.asarray(seen.items, np.float32)
    counts = np.ones(items.shape[:-1]) if seen.counts is None else seen.counts
    axes = 4 if summary == "nested-sets" else 3
    counts = _checked(step, "the counts", counts, n, axes - 1)
    if counts.shape != items.shape[:-1] or (counts < 0).any():
        symptom = f"returned items {items.shape} with counts {counts.shape} that do not fit them"
        raise Fault(step, f"{symptom} or are negative", 0)
    items = _checked(step, "the items", np.where(counts[..., None] > 0, items, 0), n, axes)
    # Pooling averages, so the network is told how much it averaged over.
    columns = [np.log1p(counts.reshape(n, -1).sum(axis=1, keepdims=True))]
    if axes == 4:
        columns.append(np.log1p(counts.any(axis=2).sum(axis=1, keepdims=True)))
    if seen.values is not None:
        columns.append(_checked(step, "the values", seen.values, n, 2))
    return Inputs(np.hstack(columns, dtype=np.float32), anchor, items, counts)


def _graph_inputs(seen: Graphs, anchor: Anchor) -> Inputs:
    n = len(anchor.centre)
    if not len(seen.nodes) == len(seen.edges) == n:
        raise Fault("features", f"must return the nodes and edges of {n} graphs, but did not", 0)
    nodes, edges = np.empty((2, n), object)
    for row, graph in enumerate(zip(seen.nodes, seen.edges, strict=True)):
        nodes[row], edges[row] = own, between = [np.asarray(each, np.float32) for each in graph]
        size = len(own) if own.ndim == 2 else 0
        shapes = (size, *nodes[0].shape[-1:]), (size, size, *edges[0].shape[-1:])
        if size < 2 or (own.shape, between.shape) != shapes:
            symptom = f"returned nodes {own.shape} with edges {between.shape}"
            remedy = "Give every graph two nodes or more, and the same columns."
            raise Fault("features", symptom, row, remedy)
        if not np.isfinite(own.sum() + between.sum()):
            raise Fault("features", "returned NaN or an infinite value in a graph", row)
    # Pooling averages, so the network is told how much it averaged over.
    columns = [np.log([[len(each)] for each in nodes])]
    if seen.values is not None:
        columns.append(_checked("features", "the values", seen.values, n, 2))
    return Inputs(np.hstack(columns, dtype=np.float32), anchor, nodes=nodes, edges=edges)


def _checked(step: str, what: str, values: Any, n: int, axes: int) -> Array:
    try:
        with np.errstate(over="ignore"):
            array = np.asarray(values, np.float32)
    except (TypeError, ValueError):
        raise Fault(step, f"returned something other than an array in {what}", 0) from None
    if array.ndim != axes or len(array) != n:
        expected = f"{axes} axes and {n} rows were expected,"
        raise Fault(step, f"returned the shape {array.shape} in {what} where {expected}", 0)
    require_finite(step, what, array)
    return array


def _anchor(returned: Any, unbounded: Array, d: int) -> Anchor:
    n = len(unbounded)
    try:
        centre, factor, *ends = (np.asarray(each, float) for each in returned)
        (bounds,) = ends or [unbounded]
    except (TypeError, ValueError):
        raise Fault("anchor", "must return a centre and a scale, but did not", 0) from None
    if d == 1 and centre.shape == factor.shape == (n,):
        centre, factor = centre[:, None], factor[:, None]
    if centre.shape != (n, d) or factor.shape not in ((n, d), (n, d, d)):
        expected = f"{(n, d)} and either {(n, d)} or {(n, d, d)} were expected,"
        raise Fault("anchor", f"returned {centre.shape} and {factor.shape} where {expected}", 0)
    require_finite("anchor", "the centre", centre)
    require_finite("anchor", "the scale", factor)
    factor = factor[:, :, None] * np.eye(d) if factor.ndim == 2 else factor
    bad = (np.diagonal(factor, axis1=1, axis2=2) <= 0).any(axis=1) | np.triu(factor, 1).any((1, 2))
    if bad.any():
        symptom = "returned a scale that is not positive, or a factor that is not lower triangular,"
        raise Fault("anchor", symptom, int(np.argmax(bad)))
    if bounds.shape != (n, 2) or not (bounds[:, 0] < bounds[:, 1]).all():
        raise Fault("anchor", f"returned a third array that is not {n} pairs of ends in order,", 0)
    return Anchor(centre, factor, bounds)


def _default_features(
    data: Data, context: Values, anchor: tuple[Array, Array] | None, summary: str
) -> Array | Features:
    n = count_of(data)
    known = [np.zeros((n, 0)), *(context[name] for name in sorted(context))]
    if anchor:
        known += [anchor[0], np.log(np.diagonal(anchor[1], axis1=1, axis2=2))]
    try:
        if summary == "mlp":
            parts = [data[name] for name in sorted(data)] if isinstance(data, Mapping) else [data]
            return _side_by_side([*parts, *known], n)
        if isinstance(data, Mapping):
            raise TypeError
        items, counts = simulating.padded(data, nested=summary == "nested-sets")
    except (TypeError, ValueError):
        form = {
            "mlp": "arrays of one shape (for sets of varying size, pass summary='deep-set')",
            "nested-sets": "a list of groups of members for each simulation",
        }.get(summary, "a set of members, all with the same columns, for each simulation")
        raise Fault("observe", f"must return {form}, but did not", 0) from None
    return Features(items, counts, _side_by_side(known, n))


def _side_by_side(arrays: list[Any], n: int) -> Array:
    flat = (np.asarray(each, float) for each in arrays)
    return np.hstack([each.reshape(n, each.size // n) for each in flat])


def as_batch(network: Network, data: Any, context: Mapping[str, Any] | None) -> tuple[Data, Values]:
    """Turn one data set and its context into a batch of one."""
    form = network.interface.get("form", {})
    _refuse_masks(data)
    data = simulating.named(data) if "names" in form else data
    if network.interface["data_are_lists"]:
        data = [data]
    elif isinstance(data, Mapping):
        data = {name: _array(values)[None] for name, values in data.items()}
    else:
        data = _array(data)[None]
    known = {name: _array(value)[None] for name, value in _context(network, context).items()}
    return conformed(form, data), _each_with_rows(network, known, 1)


def present(
    network: Network,
    model: Model | None,
    data: Data,
    context: Values | None,
    *,
    same_design: bool = True,
) -> Inputs:
    """Return what the network sees of n data sets."""
    if model is not None:
        require_model(model)
        if same_design:
            differing = differences(network.model, model.description)
            refuse_other_design(network, differing, "Train a network for this one.")
    elif network.interface["needs_model"]:
        raise InputError(
            f"This network sees its data through the anchor or features of "
            f"{network.model.get('name')}. Pass that model as model=."
        )
    _refuse_masks(data)
    data = conformed(network.interface.get("form", {}), data)
    parts: Any = data.values() if isinstance(data, Mapping) else [data]
    lengths = {len(part) if _has_rows(part) else 0 for part in parts}
    if len(lengths) != 1 or not (n := lengths.pop()):
        raise refusal("it needs one row for each data set, and at least one")
    known = _each_with_rows(network, _context(network, context), n)
    try:
        inputs = inputs_of(model, data, known, network.architecture.summary, network.n_parameters)
    except Fault as fault:
        place = f" in data set {fault.row + 1}" if fault.row and n > 1 else ""
        symptom = fault.symptom.rstrip(",").removesuffix(", but did not")
        if fault.step == "observe":
            symptom = symptom.replace("returned", "hold").replace("must return", "must be")
        subject = "they" if fault.step == "observe" else f"the model's {fault.step}"
        raise refusal(f"{subject} {symptom}{place}") from fault.__cause__
    require_fit(network, inputs)
    return inputs


def require_fit(network: Network, inputs: Inputs) -> None:
    """Refuse inputs of another shape than the network's."""
    pairs = [("features", len(network.weights["input.mean"]), inputs.features.shape[1])]
    if inputs.items is not None and inputs.counts is not None and inputs.counts.any():
        columns = len(network.weights["items.mean"])
        pairs.append(("columns for each member", columns, inputs.items.shape[-1]))
    for name, stored, each in (("node", "items", inputs.nodes), ("edge", "edges", inputs.edges)):
        if each is not None:
            columns = len(network.weights[f"{stored}.mean"])
            pairs.append((f"columns for each {name}", columns, each[0].shape[-1]))
    for what, expected, found in pairs:
        if expected != found:
            raise InputError(
                f"The network takes {expected} {what}, but these data give {found}. Give data of "
                "the shape that it was trained on, or train another network."
            )


def _array(values: Any) -> Array:
    try:
        return np.asarray(values)
    except ValueError as error:
        raise refusal("they have rows of different lengths") from error


def _has_rows(values: Any) -> bool:
    return isinstance(values, Sized) and getattr(values, "ndim", 1) > 0


def _refuse_masks(data: Any) -> None:
    if any(map(np.ma.is_masked, simulating.arrays_in(data))):
        raise refusal("they are masked, and it would see what the mask hides")


def _context(network: Network, context: Any) -> dict[str, Any]:
    """Return the values of the context in the order in which the model gave them."""
    needed, given = (
        network.interface["context"],
        {} if context is None else simulating.named(context),
    )
    if not isinstance(given, Mapping) or set(given) != set(needed):
        found = f"{{{', '.join(map(str, given))}}}" if isinstance(given, Mapping) else "no dict"
        raise InputError(
            f"The network takes the context {{{', '.join(needed)}}}, but was given {found}. Give "
            "a value for each of its names, and no others."
        )
    return {name: given[name] for name in needed}


def _each_with_rows(network: Network, context: Mapping[str, Any], n: int) -> Values:
    """Return the context of n data sets. A single number holds for them all."""
    singles, known = network.interface.get("ranges", {}).get("context", {}), {}
    for name, given in context.items():
        values, is_single = _array(given), name in singles
        values = values if values.ndim else np.full(n, values)
        if values.dtype.kind not in "biuf" or len(values) != n or (is_single and values.size != n):
            each = "one number" if is_single else "numbers"
            raise InputError(f"The context {name!r} must hold {each} for each data set.")
        known[name] = values.reshape(n) if is_single else values
    return known
