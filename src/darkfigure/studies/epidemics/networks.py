"""The paper's own networks: plain inputs and a log-normal head, each for one experiment."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.homogeneous_model import FinalSize
from darkfigure.epidemic.household_model import Households
from darkfigure.epidemic.outbreaks import SEATTLE
from darkfigure.epidemic.recipes import PLAIN
from darkfigure.epidemic.training import options_for
from darkfigure.neural import train
from darkfigure.neural.model import Values
from darkfigure.neural.network import Network
from darkfigure.studies.contract import Run
from darkfigure.studies.epidemics.published import POPULATIONS

__all__ = ["MODELS", "trained"]

_STRUCTURES = {name: tuple(map(sum, rows)) for name, rows in SEATTLE.items()}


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
