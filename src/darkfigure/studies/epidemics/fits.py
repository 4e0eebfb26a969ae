"""Every posterior of the study: the references, the paper's networks and the shipped ones."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from darkfigure import epidemic
from darkfigure.arrays import Array
from darkfigure.epidemic.outbreaks import SEATTLE
from darkfigure.errors import CheckFailedWarning, NotEstimableError
from darkfigure.inference.result import Result
from darkfigure.neural.network import Network
from darkfigure.studies.contract import Run
from darkfigure.studies.epidemics.published import PAIRS

__all__ = ["Case", "Fits", "Reference", "references"]

_DRAWS = 100_000


class Case(NamedTuple):
    """A final size."""

    infected: int
    population: int
    variance: float = 1


class Reference(NamedTuple):
    """The draws of ABC, its tolerance, and the simulations that it ran."""

    draws: Mapping[str, Array]
    tolerance: int
    simulations: int


@dataclass(frozen=True)
class Fits:
    """The paper's networks that were trained, by name, and the seed of all draws."""

    networks: Mapping[str, Network]
    seed: int

    def of(self, data: Case | str, by: str, draws: int = _DRAWS) -> Result | None:
        """Fit by ``exact``, ``mle``, ``shipped``, or one of the paper's networks if it is there."""
        options: dict[str, Any] = {"seed": self.seed} | ({} if by == "mle" else {"draws": draws})
        if by not in ("exact", "mle", "shipped", *self.networks):
            return None
        with warnings.catch_warnings():
            # The study measures these networks against the references, whatever their checks say.
            warnings.simplefilter("ignore", CheckFailedWarning)
            method = by if by in ("exact", "mle") else "neural"
            return _fit(data, method, network=self.networks.get(by), **options)


def references(run: Run[Any], data: list[Case | str]) -> dict[Case | str, Reference]:
    """Run ABC on each data set. One that matches too rarely is left out."""
    tasks = [
        (each, run.size.abc_draws, run.size.abc_simulations, run.seed_for("abc", str(each)))
        for each in data
    ]
    found = run.map("ABC", _abc, [(x if isinstance(x, str) else [*x], *rest) for x, *rest in tasks])
    return {each: Reference(*fields) for each, fields in zip(data, found, strict=True) if fields}


def _abc(task: tuple[Any, ...]) -> list[Any]:
    data, draws, simulations, seed = task
    options = {"draws": draws, "simulations": max(simulations, draws), "seed": seed}
    # As in the paper, only the real households are matched within a tolerance.
    tolerance = None if isinstance(data, str) and data in SEATTLE else 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CheckFailedWarning)
            result = _fit(data, "abc", tolerance=tolerance, **options)
    except NotEstimableError:
        return []
    drawn = {name: np.array(values) for name, values in result.draws.items()}
    return [drawn, result.details["tolerance"], result.details["simulations"]]


def _fit(data: Any, method: str, **options: Any) -> Result:
    if not isinstance(data, str):
        infected, people, variance = data
        return epidemic.final_size(
            infected, method, population=people, period_variance=variance, **options
        )
    if data in PAIRS:
        data = {"size": [2, 2, 2], "infected": [0, 1, 2], "households": list(PAIRS[data])}
    return epidemic.households(data, method, **options)
