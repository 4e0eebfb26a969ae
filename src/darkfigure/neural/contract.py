"""What the engine needs from a model, and the shape of the network that it trains for it."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from darkfigure.arrays import Array
from darkfigure.neural.anchor import Anchor

__all__ = ["Architecture", "Inputs", "Model", "Simulations"]


class Inputs(NamedTuple):
    """n data sets as a network sees them: their features (n, features) and their anchors."""

    features: Array
    anchor: Anchor


class Simulations(NamedTuple):
    """Simulated data sets, and for each some draws (n, draws, d) from its posterior.

    The parameters that made a data set are one such draw, and are enough.
    """

    inputs: Inputs
    parameters: Array


class Model(Protocol):
    """A source of simulations."""

    @property
    def description(self) -> Mapping[str, Any]:
        """The prior and the range that is covered, as JSON for the network file."""

    def simulate(self, rng: np.random.Generator, n: int) -> Simulations:
        """Return n fresh simulations."""


class Architecture(NamedTuple):
    """An encoder that both heads share.

    Attributes
    ----------
    width, depth, summary_size
        The encoder's units a layer, hidden layers and outputs.
    heads
        ``"npe"`` for the flow, ``"nbe"`` for the quantiles, or both.
    couplings, coupling_width
        The flow's affine coupling layers, and the units in each of their two hidden layers.
    anchored
        If true, the flow's first coordinate has a marginal of its own that the anchor maps into
        its bounds. If false, the flow mixes all coordinates, and draws outside are rejected.
    """

    width: int = 256
    depth: int = 3
    summary_size: int = 128
    heads: tuple[str, ...] = ("npe", "nbe")
    couplings: int = 4
    coupling_width: int = 64
    anchored: bool = True

    def flow_anchor(self, anchor: Anchor) -> Anchor:
        """Return the anchor whose scores the flow models."""
        if self.anchored:
            return anchor
        return anchor._replace(bounds=np.broadcast_to([-np.inf, np.inf], anchor.bounds.shape))
