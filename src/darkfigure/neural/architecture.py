"""What the training loop takes in, and the shape of the network that it trains."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from darkfigure.arrays import Array
from darkfigure.neural.anchor import Anchor

__all__ = ["Architecture", "Inputs", "Simulations", "Source"]


class Inputs(NamedTuple):
    """n data sets as a network sees them: features (n, features), anchors, and any sets.

    Graphs differ too much in size to be padded alike, so `nodes` and `edges` hold an array each.
    """

    features: Array
    anchor: Anchor
    items: Array | None = None
    counts: Array | None = None
    nodes: Array | None = None
    edges: Array | None = None

    def take(self, rows: Array | slice) -> "Inputs":
        """Return some of the data sets."""
        sets = (None if each is None else each[rows] for each in self[2:])
        return Inputs(self.features[rows], self.anchor.take(rows), *sets)


class Simulations(NamedTuple):
    """Simulated data sets, and for each some draws (n, draws, d) from its posterior.

    The parameters that made a data set are one such draw, and are enough.
    """

    inputs: Inputs
    parameters: Array


class Source(Protocol):
    """A model whose simulations have been made ready for a network."""

    @property
    def description(self) -> Mapping[str, Any]:
        """The prior and the range that is covered, as JSON for the network file."""

    def simulate(self, rng: np.random.Generator, n: int) -> Simulations:
        """Return n fresh simulations."""


class Architecture(NamedTuple):
    """An encoder and the heads that share it.

    Attributes
    ----------
    width, depth, summary_size
        The encoder's units a layer, hidden layers and outputs.
    heads
        Names from `heads.HEADS`. Only ``"npe"`` and ``"nbe"`` can go together.
    couplings, coupling_width
        The flow's affine coupling layers, and the units a layer in any kind of flow.
    anchored
        If true, the flow's first coordinate has a marginal of its own that the anchor maps into
        its bounds. If false, the flow mixes all coordinates, and draws outside are rejected.
    general
        If true, the targets have no bounds, and they and the inputs are scaled from simulations.
    summary, set_width, components
        A name from `summaries.SUMMARIES`, its units for each member, and a mixture's Gaussians.
    """

    width: int = 256
    depth: int = 3
    summary_size: int = 128
    heads: tuple[str, ...] = ("npe", "nbe")
    couplings: int = 4
    coupling_width: int = 64
    anchored: bool = True
    general: bool = False
    summary: str = "mlp"
    set_width: int = 32
    components: int = 5

    def flow_anchor(self, anchor: Anchor) -> Anchor:
        """Return the anchor whose scores the flow models."""
        if self.anchored:
            return anchor
        return anchor._replace(bounds=np.broadcast_to([-np.inf, np.inf], anchor.bounds.shape))
