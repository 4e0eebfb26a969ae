"""The prior and the simulator as a `neural.Model`, and the training of the shipped network.

The network infers two numbers. One is the log of the hidden count. The other says where between
its bounds the number seen lies, which matters only if some cells are intervals.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.files.writing import PathLike
from darkfigure.mse.robust import prior
from darkfigure.mse.robust.features import Cells, Described, describe
from darkfigure.neural.model import Graphs, Model, Values
from darkfigure.neural.network import Network

__all__ = ["RobustModel", "Sample", "counts_of", "simulate_tables", "train"]

# Tables with no overlap are many and all much alike, so only some are trained on.
_KEPT_WITHOUT_OVERLAP = 0.35
# The number seen is blurred by this much on its working scale. Knowing it better would not
# change the total, and would take the network's attention from the hidden count.
_BLUR = 0.05

_TRAINING: dict[str, Any] = {
    "head": "mixture",
    "summary": "graph",
    "width": 192,
    "depth": 4,
    "summary_size": 64,
    "set_width": 64,
    "components": 6,
    "epochs": 40,
    "simulations": 65_536,
    "passes": 3,
    "batch_size": 192,
    "learning_rate": 2e-3,
    "test_simulations": 4000,
    "local_simulations": 0,
}


@dataclass(frozen=True)
class Sample:
    """n simulated tables, and the numbers of people (n,) who were hidden and seen in truth."""

    tables: list[Cells]
    hidden: Array
    seen: Array
    least_seen: Array
    width: Array


def simulate_tables(rng: np.random.Generator, settings: Values) -> Sample:
    """Simulate a table for each row of the designs and worlds that `prior` draws."""
    from darkfigure.mse.robust.simulator import simulate

    codes, lower, upper, ends, n_lists, hidden, seen = simulate(rng, settings)
    lengths = np.diff(ends, prepend=0)
    owners = np.repeat(np.arange(len(ends)), lengths)
    least, width = (np.bincount(owners, each, len(ends)) for each in (lower, upper - lower))
    places = map(slice, (ends - lengths).tolist(), ends.tolist())
    tables = [
        Cells(count, codes[cells], lower[cells], upper[cells])
        for count, cells in zip(n_lists.tolist(), places, strict=True)
    ]
    return Sample(tables, hidden, seen, least, width)


class RobustModel(Model):
    """Tables of 2 to 40 lists from worlds with every kind of dependence in `prior`."""

    chunk = 16_384

    @property
    def description(self) -> Mapping[str, Any]:
        # A change to the prior, the features or the targets needs a new recipe.
        return {
            "name": "robust",
            "recipe": 1,
            "lists": [2, prior.MOST_LISTS],
            "seen": [prior.FEWEST_SEEN, prior.MOST_SEEN],
        }

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "RobustModel":
        """Return the model that a network describes, of which there is only one."""
        return cls()

    def prior(self, rng: np.random.Generator, n: int, context: Values) -> Values:
        designs = prior.draw_designs(rng, n)
        return designs | prior.draw_worlds(rng, designs["lists"])

    def population(
        self, rng: np.random.Generator, parameters: Values, context: Values
    ) -> tuple[Sample, Values]:
        sample = simulate_tables(rng, parameters)
        # Each count stands for the unit around it, so that the head meets no spikes.
        jitter = rng.uniform(1e-4, 1 - 1e-4, (2, len(sample.seen)))
        place = _place(sample.seen - sample.least_seen + jitter[0], sample.width)
        blur = np.where(sample.width > 0, _BLUR, 1) * rng.standard_normal(len(place))
        return sample, {
            "log_hidden": np.log(sample.hidden + 0.5 + jitter[1]),
            "place_of_seen": np.where(sample.width > 0, place, 0) + blur,
        }

    def target(self, parameters: Values, population: Any, context: Values) -> Values:
        return population[1]

    def observe(
        self, rng: np.random.Generator, population: Any, parameters: Values, context: Values
    ) -> list[Described | None]:
        """Describe each table, or give None for one that `robust` would refuse."""
        sample = population[0]
        usable = [
            table.n_lists >= 2 and least >= prior.FEWEST_KNOWN
            for table, least in zip(sample.tables, sample.least_seen.tolist(), strict=True)
        ]
        described = iter(describe([t for t, ok in zip(sample.tables, usable, strict=True) if ok]))
        return [next(described) if ok else None for ok in usable]

    def keep(self, data: Sequence[Described | None], context: Values) -> Array:
        return np.array(
            [0 if each is None else 1 if each.overlaps else _KEPT_WITHOUT_OVERLAP for each in data]
        )

    def anchor(self, data: Sequence[Described], context: Values) -> tuple[Array, Array]:
        hidden, excess, width = np.array([(x.hidden, x.excess, x.width) for x in data]).T
        centre = np.column_stack([np.log(hidden), _place(excess + 0.5, width)])
        return centre, np.ones_like(centre)

    def features(self, data: Sequence[Described], context: Values, anchor: Any) -> Graphs:
        values = np.array([each.values for each in data])
        return Graphs([each.nodes for each in data], [each.edges for each in data], values)


def counts_of(targets: Array, table: Described) -> tuple[Array, Array]:
    """Turn draws (draws, 2) into the hidden count, and the people seen beyond the lower bounds."""
    hidden = np.maximum(np.rint(np.exp(targets[:, 0]) - table.unit), 0)
    if not table.width:
        return hidden, np.zeros_like(hidden)
    excess = np.floor(1 / (np.exp(-targets[:, 1]) + 1 / (table.width + 1)))
    return hidden, np.minimum(excess, table.width)


def _place(excess: Array, width: Array) -> Array:
    """Map (0, width + 1) onto the line: a logit, which becomes a log if there is no bound."""
    return np.log(excess) - np.log1p(-excess / (width + 1))


def train(output: PathLike | None = None, **options: Any) -> Network:
    """Train the network of ``robust``. `options` replace its settings of `neural.train`."""
    from darkfigure import neural

    return neural.train(RobustModel(), output, **_TRAINING | options)
