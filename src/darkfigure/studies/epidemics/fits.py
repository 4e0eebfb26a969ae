"""Every posterior of the study: the references, the paper's networks and the shipped ones."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from darkfigure import epidemic
from darkfigure.arrays import Array
from darkfigure.epidemic.homogeneous.model import FinalSize
from darkfigure.epidemic.networks import PLAIN
from darkfigure.epidemic.outbreaks import SEATTLE
from darkfigure.epidemic.training import options_for
from darkfigure.epidemic.two_level.model import Households
from darkfigure.errors import CheckFailedWarning, NotEstimableError
from darkfigure.inference.result import Result
from darkfigure.neural import train
from darkfigure.neural.model import Values
from darkfigure.neural.network import Network
from darkfigure.studies.contract import Run
from darkfigure.studies.epidemics.published import PAIRS, POPULATIONS

__all__ = ["MODELS", "Case", "Fits", "Reference", "references", "trained"]


_STRUCTURES = {name: tuple(map(sum, rows)) for name, rows in SEATTLE.items()}

_DRAWS = 100_000


class _FivePopulations(FinalSize):
    """The variable-size model, which is trained on five sizes and used between them."""

    def context(self, rng: np.random.Generator, n: int) -> Values:
        people = rng.choice(POPULATIONS, n)
        return {"population": people, "sampled": people, "period_variance": np.ones(n)}


class _LikeSeattleB(Households):
    """The variable-structure model, whose sizes are multinomial around those observed."""

    def context(self, rng: np.random.Generator, n: int) -> Values:
        observed = np.array(_STRUCTURES["seattle-b"])
        structure: Array = rng.multinomial(observed.sum(), observed / observed.sum(), n)
        return {"structure": structure, "period_variance": np.zeros(n)}


MODELS: Mapping[str, FinalSize | Households] = {
    **{f"variance-{v}": FinalSize((100, 100), (v, v), recipe=PLAIN) for v in (0, 1, 10)},
    "variable-size": _FivePopulations((100, 2000), (1, 1), recipe=PLAIN),
    "abakaliki": FinalSize((120, 120), (1, 1), recipe=PLAIN),
    "pairs": Households.fixed((0, 100), (0, 0), PLAIN),
    "seattle-a": Households.fixed(_STRUCTURES["seattle-a"], (0, 0), PLAIN),
    "seattle-b": _LikeSeattleB((87, 87), 5, (0, 0), recipe=PLAIN),
}


def trained(run: Run[Any], name: str) -> Network:
    """Train one network on a fixed set of simulations, or read it from an earlier run."""
    model, size = MODELS[name], run.size
    simulations = size.simulations * (size.pooled if name == "variable-size" else 1)
    path = run.kept(f"{name}.npz", simulations, size.passes, size.learning_rate)
    if path.exists():
        return Network.load(path)
    options = options_for(model)
    passes = size.passes * (2 if options["width"] > 64 else 1)
    options |= {"epochs": 1, "simulations": simulations, "passes": passes, "test_simulations": 0}
    return train(
        model,
        path,
        **options,
        learning_rate=size.learning_rate,
        seed=run.seed_for(name),
        progress=lambda _, done, total: run.progress(f"Training {name}", done, total),
    )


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
