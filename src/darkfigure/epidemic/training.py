"""Train an epidemic network: like a shipped one, or for one population, or for a sample."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from darkfigure.epidemic.homogeneous.model import FinalSize
from darkfigure.epidemic.networks import PLAIN, RECIPES
from darkfigure.epidemic.outbreaks import MOST_HOUSEHOLDS, MOST_PEOPLE, checked_structure
from darkfigure.epidemic.periods import checked_variance
from darkfigure.epidemic.two_level.anchor import LARGEST_SIZE
from darkfigure.epidemic.two_level.model import Households
from darkfigure.errors import OptionError
from darkfigure.files.writing import PathLike
from darkfigure.inference.options import flag, one_of, whole_number
from darkfigure.neural.network import Network
from darkfigure.parallel.workers import Scheduler
from darkfigure.progress import Progress

__all__ = ["options_for", "train_network"]

_SHAPE = {"head": "mixture", "width": 64, "summary_size": 48, "learning_rate": 3e-3}
_SIZES: dict[tuple[str, bool], dict[str, int]] = {
    ("final-size", True): {"epochs": 20, "simulations": 250_000, "passes": 2},
    ("final-size", False): {"epochs": 10, "simulations": 100_000, "passes": 1},
    ("households", True): {"epochs": 13, "simulations": 100_000, "passes": 4},
    ("households", False): {"epochs": 8, "simulations": 50_000, "passes": 3},
}
"""By the model, and whether it covers more than one population."""


def train_network(
    model: str,
    output: PathLike | None = None,
    *,
    population: int | tuple[int, int] | None = None,
    sampled_fraction: float | tuple[float, float] | None = None,
    households: int | tuple[int, int] | None = None,
    largest_size: int | None = None,
    structure: Sequence[int] | None = None,
    period_variance: float | tuple[float, float] | None = None,
    recipe: str = "anchored",
    head: str | None = None,
    epochs: int | None = None,
    simulations: int | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> Network:
    """Train a network for ``"final-size"`` or ``"households"``. Needs ``darkfigure[train]``.

    What it covers is one value or a pair (least, most), and by default what the shipped one does.

    Parameters
    ----------
    output
        The file to write. The same call resumes a killed run.
    population, sampled_fraction
        For final sizes: the people, and the share of them that is tested.
    households, largest_size, structure
        For households: any mix of sizes up to the largest, or else one population, given as its
        households of size 1, 2 and so on.
    recipe
        ``"anchored"``, or the paper's ``"plain"``: shares in, and a log-normal out.
    head, epochs, simulations, jobs, scheduler, progress
        As for `darkfigure.neural.train`.
    """
    choices: dict[str, Any] = {
        "population": population,
        "sampled_fraction": sampled_fraction,
        "households": households,
        "largest_size": largest_size,
        "structure": structure,
        "period_variance": period_variance,
        "recipe": recipe,
        "head": head,
        "epochs": epochs,
        "simulations": simulations,
        "seed": seed,
    }
    given = {name: value for name, value in choices.items() if value is not None}
    from darkfigure.neural.training import train

    covered = _model(one_of(model, "model", ("final-size", "households")), given)
    chosen = {name: given[name] for name in ("head", "epochs", "simulations") if name in given}
    options = options_for(covered) | chosen
    if head == "quantile":
        raise OptionError("--head quantile gives no draws, which the epidemic commands need.")
    run: dict[str, Any] = {"seed": seed, "jobs": jobs, "scheduler": scheduler, "progress": progress}
    return train(
        covered, output, **options, **run, local_simulations=0, command=_command(model, given)
    )


def options_for(model: FinalSize | Households) -> dict[str, Any]:
    """Return the keywords of `neural.train` that suit a model."""
    if isinstance(model, FinalSize):
        name, varies, components = "final-size", model.populations[0] < model.populations[1], 6
    else:
        name, varies, components = "households", model.structure is None, 8
    options = {**_SIZES[name, varies], "test_simulations": 2000}
    if model.recipe == PLAIN:
        width = 128 if varies or name == "households" else 64
        return options | {"head": "log-normal", "width": width, "batch_size": 1024}
    batch_size = 2048 if (name, varies) == ("final-size", True) else 512
    return options | _SHAPE | {"components": components, "batch_size": batch_size}


def _model(name: str, given: dict[str, Any]) -> FinalSize | Households:
    foreign = ("population", "sampled_fraction")
    for option in foreign if name == "households" else ("households", "largest_size", "structure"):
        if option in given:
            raise OptionError(f"{flag(option)} does not apply to the {name} model. Leave it out.")
    shipped = FinalSize() if name == "final-size" else Households()
    recipe = RECIPES[one_of(given["recipe"], "recipe", RECIPES)]
    low, high = map(checked_variance, _ends(given, "period_variance", shipped.period_variances))
    if isinstance(shipped, FinalSize):
        least, most = _ends(given, "sampled_fraction", shipped.sampled_fractions)
        if not 0 < least <= most <= 1:
            raise OptionError("--sampled-fraction must be above 0 and at most 1. Write 10% as 0.1.")
        people = _counts(given, "population", shipped.populations, 2, MOST_PEOPLE)
        return FinalSize(people, (low, high), (float(least), float(most)), recipe)
    if "structure" not in given:
        largest = given.get("largest_size", shipped.largest_size)
        totals = _counts(given, "households", shipped.households, 1, MOST_HOUSEHOLDS)
        largest = whole_number(largest, "largest_size", 1, LARGEST_SIZE)
        return Households(totals, largest, (low, high), None, recipe)
    if "households" in given or "largest_size" in given:
        raise OptionError("--structure fixes --households and --largest-size. Leave them out.")
    structure = checked_structure(given["structure"])
    if len(structure) > LARGEST_SIZE:
        raise OptionError(f"--structure may have households of up to {LARGEST_SIZE} people.")
    return Households.fixed(structure, (low, high), recipe)


def _ends(given: dict[str, Any], name: str, default: tuple[Any, Any]) -> tuple[Any, Any]:
    value = given.get(name, default)
    ends = tuple(value) if isinstance(value, tuple | list) else (value, value)
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends) or not ends[0] <= ends[1]:
        raise OptionError(
            f"{flag(name)} must be a number, or the least and then the most, but is {value!r}."
        )
    return ends[0], ends[1]


def _counts(
    given: dict[str, Any], name: str, default: tuple[int, int], least: int, most: int
) -> tuple[int, int]:
    low, high = (whole_number(end, name, least, most) for end in _ends(given, name, default))
    return low, high


def _command(model: str, given: dict[str, Any]) -> str:
    words = [f"darkfigure epidemic train {model}"]
    for name, value in given.items():
        joint = "," if name == "structure" else "-"
        words.append(f"{flag(name)} {joint.join(map(str, np.atleast_1d(value)))}")
    return " ".join([*words, "-o FILE"])
