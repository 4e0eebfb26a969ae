"""The posterior of the hidden count for an exact table, on a grid that finds its own extent.

Each graph's log posterior is smooth in t = log(hidden + 1). A coarse grid covers every count up
to `MAX_HIDDEN`, and its second differences bound how high a graph can rise between two nodes.
Gaps in which some graph may matter are divided until it changes little across them, and graphs
that matter nowhere are dropped. So no peak is missed however narrow, and no tail is cut.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array, reuse_freed_memory
from darkfigure.inference.result import Estimate
from darkfigure.mse.graphical.model import HiddenDensity

__all__ = ["MAX_HIDDEN", "Gridded", "integrate", "on_paper_grid"]

MAX_HIDDEN = 1e100

# A density this many nats below the highest is left out.
_DEPTH = 30.0
_CHANGE_AT_PEAK = 0.15
_MAX_PIECES = 8
_MAX_ROUNDS = 16
_MAX_NODES = 20_000
_BINS_A_GAP = 32
_VALUES_AT_ONCE = 2**15


class Gridded(NamedTuple):
    """The posterior as bins of whole numbers.

    Attributes
    ----------
    edges, mass
        Bin i holds the counts from ``edges[i]`` up to, but without, ``edges[i + 1]``.
    graphs
        The probability of each graph.
    tail_exponent
        As in `HiddenDensity`.
    tail_mass
        An upper estimate of the share of the posterior beyond `MAX_HIDDEN`.
    resolved
        Whether the grid became as fine as it had to.
    """

    edges: Array
    mass: Array
    graphs: Array
    tail_exponent: float
    tail_mass: float
    resolved: bool

    def quantiles(self, levels: Array) -> Array:
        """Return the first count at which the cumulative probability exceeds each level."""
        cumulative = np.concatenate([[0.0], self.mass.cumsum()])
        return np.floor(np.interp(levels * cumulative[-1], cumulative, self.edges))

    def summary(self, level: float) -> Estimate:
        """Return the median and interval, and the moments that the tail leaves well defined."""
        median, lower, upper = self.quantiles(np.array([1, 1 - level, 1 + level]) / 2).tolist()
        centres = (self.edges[:-1] + self.edges[1:] - 1) / 2
        mean = float(self.mass @ centres)
        sd = float(np.sqrt(self.mass @ (centres - mean) ** 2))
        return Estimate(
            median,
            lower,
            upper,
            mean=mean if self.tail_exponent > 2.5 else None,
            sd=sd if self.tail_exponent > 3.5 else None,
        )


def integrate(density: HiddenDensity, seen: float) -> Gridded:
    """Return the posterior of the hidden count, summed over graphs, and that of the graphs."""
    reuse_freed_memory()
    nodes = _coarse_nodes(seen)
    pieces, graphs = _survey(density, np.arange(len(density.powers)), nodes)
    for _ in range(_MAX_ROUNDS):
        if pieces.max() <= 1 or pieces.sum() > _MAX_NODES:
            break
        nodes = _divide(nodes, pieces)
        pieces, graphs = _survey(density, graphs, nodes)
    live, resolved = pieces > 0, bool(pieces.max() <= 1)

    blocks, mixture = _Blocks(density, graphs, nodes), np.full(len(nodes), -np.inf)
    for _, values in blocks:
        top = values.max(axis=0)
        mixture = np.logaddexp(mixture, top + np.log(np.exp(values - top).sum(axis=0)))
    edges = _divide(nodes, live * _BINS_A_GAP)
    bins = np.flatnonzero(live[np.searchsorted(nodes, edges[:-1], side="right") - 1])
    centres = np.log((edges[bins] + edges[bins + 1] + 1) / 2)
    near, weights = _cubic(np.log1p(nodes), centres)
    log_density = (weights * (mixture - mixture.max())[near]).sum(axis=1) - centres
    mass = np.zeros(len(edges) - 1)
    mass[bins] = np.exp(log_density) * np.diff(edges)[bins]
    whole = mass.sum()

    node_mass = np.bincount(near.ravel(), (weights * mass[bins, None]).ravel(), len(nodes))
    chances = np.zeros(len(density.powers))
    for rows, values in blocks:
        chances[rows] = np.maximum(np.exp(values - mixture) @ node_mass, 0)
    exponent = density.tail_exponent()
    beyond = np.exp(mixture[-1] - mixture.max()) / max(exponent - 1, 1e-12)
    tail_mass = float(beyond / (whole + beyond))
    return Gridded(edges, mass / whole, chances / chances.sum(), exponent, tail_mass, resolved)


def on_paper_grid(density: HiddenDensity, seen: float) -> Gridded:
    """Return the posterior on 1,000 hidden counts from 1 to 30 times the people seen.

    That is the grid of Binette and Steorts. It cuts off the tail, and leaves out a count of 0.
    """
    nodes = np.unique(np.round(np.linspace(1, 30 * seen, 1000)))
    graphs, jacobian = np.arange(len(density.powers)), np.log1p(nodes)
    blocks = _Blocks(density, graphs, nodes)
    highest = max((values - jacobian).max() for _, values in blocks)
    at_nodes, chances = np.zeros(len(nodes)), np.zeros(len(graphs))
    for rows, values in blocks:
        weights = np.exp(values - jacobian - highest)
        at_nodes, chances[rows] = at_nodes + weights.sum(axis=0), weights.sum(axis=1)
    edges = np.union1d(nodes, nodes + 1)
    mass = np.zeros(len(edges) - 1)
    mass[np.searchsorted(edges, nodes)] = at_nodes / at_nodes.sum()
    return Gridded(edges, mass, chances / chances.sum(), np.inf, 0.0, True)


def _coarse_nodes(seen: float) -> Array:
    """Beyond the square of the number seen, every graph's posterior is nearly a power law."""
    bend = 2 * np.log(seen + 1) + 5
    t = np.concatenate([np.arange(3, bend, 0.25), np.geomspace(bend, np.log(MAX_HIDDEN), 16)])
    return np.unique(np.concatenate([np.arange(17), np.round(np.expm1(t))]))


class _Blocks:
    """Yields a few graphs at a time, with their log densities of t (graphs, nodes)."""

    def __init__(self, density: HiddenDensity, graphs: Array, nodes: Array) -> None:
        shared, own = density.terms(nodes)
        self._graphs, self._size = graphs, max(_VALUES_AT_ONCE // len(nodes), 1)
        # One product then adds what the graphs share and their constants too.
        self._terms = np.vstack([own, shared + np.log1p(nodes), np.ones(len(nodes))])
        self._powers = np.column_stack(
            [density.powers[graphs], np.ones(len(graphs)), density.constants[graphs]]
        )

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        for start in range(0, len(self._graphs), self._size):
            rows = slice(start, start + self._size)
            yield self._graphs[rows], self._powers[rows] @ self._terms


def _survey(density: HiddenDensity, graphs: Array, nodes: Array) -> tuple[Array, Array]:
    """Return the pieces that each gap needs (0 if it is negligible), and the graphs that matter."""
    blocks = _Blocks(density, graphs, nodes)
    highest = max(values.max() for _, values in blocks)
    # Single precision is twice as fast, and enough for depths below the highest.
    widths = np.diff(np.log1p(nodes)).astype(np.float32)
    needed, kept = np.zeros(len(widths)), []
    for rows, values in blocks:
        values = (values - highest).astype(np.float32)
        rise = np.diff(values)
        bend = np.abs(np.diff(rise / widths)) * (2 / (widths[1:] + widths[:-1]))
        bend = np.hstack([bend[:, :1], np.maximum(bend[:, 1:], bend[:, :-1]), bend[:, -1:]])
        bend *= widths**2
        # A parabola rises an eighth of its bend above its chord; a quarter leaves room for error.
        depth = -np.maximum(values[:, 1:], values[:, :-1]) - bend / 4
        live = depth < _DEPTH
        change = (np.abs(rise) + bend) / (1 + np.maximum(depth, 0) / 2)
        steepest = (change * live).max(axis=0) / _CHANGE_AT_PEAK
        needed = np.maximum(needed, np.maximum(steepest, live.any(axis=0)))
        kept.append(rows[live.any(axis=1)])
    # Aiming finer than needed saves a round.
    pieces = np.where(needed > 1, np.ceil(1.25 * needed), needed)
    most = np.minimum(np.diff(nodes), _MAX_PIECES)
    return np.minimum(pieces, most).astype(int), np.concatenate(kept)


def _divide(nodes: Array, pieces: Array) -> Array:
    """Divide each gap into pieces that are equal in t, as nearly as whole numbers allow."""
    gap = np.repeat(np.arange(len(pieces)), pieces)
    fraction = (np.arange(len(gap)) - (pieces.cumsum() - pieces)[gap]) / pieces[gap]
    start = nodes[gap] + 1
    added = np.round(start * np.expm1(fraction * np.log1p(np.diff(nodes)[gap] / start)))
    return np.union1d(nodes, nodes[gap] + added)


def _cubic(known: Array, wanted: Array) -> tuple[Array, Array]:
    """Return the four nearest nodes of each point and their weights in Lagrange's cubic."""
    first = np.clip(np.searchsorted(known, wanted) - 2, 0, len(known) - 4)
    near = first[:, None] + np.arange(4)
    at, weights = known[near], np.ones(near.shape)
    for own in range(4):
        for other in {0, 1, 2, 3} - {own}:
            weights[:, own] *= (wanted - at[:, other]) / (at[:, own] - at[:, other])
    return near, weights
