"""The calibration checks, for a network of the main model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from darkfigure.inference.calibration import Calibration
from darkfigure.mse.analysis import coefficient_names
from darkfigure.mse.networks import TableNetwork, find_network
from darkfigure.mse.ordering import by_size
from darkfigure.mse.table import Table
from darkfigure.neural.checking import check_source
from darkfigure.neural.contract import Simulations
from darkfigure.neural.network import Network
from darkfigure.neural.scales import Scales

__all__ = ["check_network"]


@dataclass(frozen=True)
class _Tables:
    """Tables from a network's own range, each with its true coefficients."""

    found: TableNetwork

    @property
    def description(self) -> dict[str, Any]:
        return self.found.recipe.description

    def simulate(self, rng: np.random.Generator, n: int) -> Simulations:
        problems, truth = self.found.recipe.tables(rng, n)
        ordering = by_size(problems)
        truth = np.take_along_axis(truth, ordering.coefficients, 1)
        return Simulations(self.found.inputs(ordering.apply(problems)), truth[:, None])


def check_network(network: Network, table: Table | None, **options: Any) -> Calibration:
    """Check the network's own draws. The lists are numbered from the largest to the smallest."""
    found = find_network(network, len(table.lists) if table else network.model.get("lists", 0))
    assert found is not None
    observed = found.inputs(found.prepare([table], None, None, None).problems) if table else None
    names = coefficient_names(tuple(str(number + 1) for number in range(found.recipe.n_lists)))
    scales = Scales.of(dict.fromkeys(names, (None, None)))
    return check_source(network, _Tables(found), scales, observed, **options)
