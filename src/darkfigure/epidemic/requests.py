"""What every method for outbreaks is told, and the result that both models make of its answer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from darkfigure.epidemic.periods import period_words
from darkfigure.epidemic.priors import Prior
from darkfigure.inference.options import Choice, Methods
from darkfigure.inference.result import Notice, Result, summarise_draws
from darkfigure.progress import Progress, silent

__all__ = ["Request", "few_for_the_limit"]

_FEWEST_FOR_THE_LIMIT = 10


class Request(NamedTuple):
    """A method with its checked options. `draws` is 0 for a method that makes none."""

    method: str
    variance: float
    draws: int
    level: float
    seed: int
    options: Choice
    rng: np.random.Generator
    progress: Progress

    @classmethod
    def of(cls, choice: Choice, progress: Progress | None) -> "Request":
        """Return the request for a public function's call."""
        return cls(
            choice.name,
            choice["period_variance"],
            choice.own.get("draws", 0),
            choice.level,
            choice.seed,
            choice,
            np.random.default_rng([choice.seed, 2]),
            progress or silent,
        )

    def prior(self, name: str) -> Prior:
        """Return the prior of ``r0``, or of the ``global`` or the ``local`` rate."""
        return self.options.own.get(f"prior_{name}") or Prior()

    @property
    def own_priors(self) -> dict[str, Prior]:
        """The priors that are not the networks' Exp(1)."""
        priors = {name: self.prior(name) for name in ("r0", "global", "local")}
        return {name: prior for name, prior in priors.items() if prior != Prior()}

    @property
    def prior_words(self) -> str:
        rates = {"r0": "r0", "global": "the global rate", "local": "the local rate"}
        own = [f"{prior} on {rates[name]}" for name, prior in self.own_priors.items()]
        return " and ".join(own) or "Exp(1)"

    def result(self, fields: Mapping[str, Any], **more: Any) -> Result:
        """Complete the fields that a method gave."""
        fields = {**fields, **more}
        settings: dict[str, Any] = {"period_variance": self.variance}
        if draws := fields.get("draws"):
            settings |= {"prior": self.prior_words, "draws": len(next(iter(draws.values())))}
            if "estimates" not in fields:
                fields["estimates"] = summarise_draws(draws, self.level)
        fields["settings"] = {**settings, **fields.get("settings", {})}
        return Result(method=self.method, seed=self.seed, level=self.level, **fields)

    def in_words(self, result: Result, methods: Methods, description: str, assumes: str) -> Result:
        """Say what the data are, how the result was computed, and what it assumes."""
        # Unless it weights a network's draws, auto is the method that `computed_by` names.
        computation = methods.get(result.computed_by, self.options.method).computation
        if "tolerance" in result.details:
            words = ": within a distance of {tolerance}, out of {simulations:,}"
            computation += words.format_map(result.details)
        rest = ", and Exp(1) on any other" if self.own_priors else " on each rate"
        prior = f" Prior: {self.prior_words}{rest * ('r0' not in self.own_priors)}." * bool(
            result.draws
        )
        return self.options.completed(
            replace(result, computation=computation),
            description=description,
            assumes=f"{assumes}; infectious periods that are {period_words(self.variance)}.{prior}",
        )


def few_for_the_limit(units: float, variance: float, what: str) -> tuple[Notice, ...]:
    """Warn where a method that rests on a large outbreak was used for a small one."""
    if units >= _FEWEST_FOR_THE_LIMIT * max(variance, 1):
        return ()
    message = (
        f"This method rests on a large outbreak, and here there are about {units:,.0f} {what}. "
        "Its estimates may be off by a quarter of an sd or more. Compare them with --method abc."
    )
    return (Notice("small_outbreak", message),)
