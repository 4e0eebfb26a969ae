"""What every method for outbreaks is told, and the result that both models make of its answer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from darkfigure.epidemic.periods import period_words
from darkfigure.inference.options import Choice, Methods
from darkfigure.inference.result import Result, summarise_draws
from darkfigure.progress import Progress, silent

__all__ = ["Request"]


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

    def result(self, fields: Mapping[str, Any], **more: Any) -> Result:
        """Complete the fields that a method gave."""
        fields = {**fields, **more}
        settings: dict[str, Any] = {"period_variance": self.variance}
        if draws := fields.get("draws"):
            settings |= {"prior": "Exp(1)", "draws": len(next(iter(draws.values())))}
            if "estimates" not in fields:
                fields["estimates"] = summarise_draws(draws, self.level)
        fields["settings"] = {**settings, **fields.get("settings", {})}
        return Result(method=self.method, seed=self.seed, level=self.level, **fields)

    def in_words(self, result: Result, methods: Methods, description: str, assumes: str) -> Result:
        """Say what the data are, how the result was computed, and what it assumes."""
        # Where it cannot weight the draws, auto is the method that `computed_by` names.
        computation = methods.get(result.computed_by, self.options.method).computation
        if "tolerance" in result.details:
            words = ": within a distance of {tolerance}, out of {simulations:,}"
            computation += words.format_map(result.details)
        prior = " Prior: Exp(1) on each rate." if result.draws else ""
        return self.options.completed(
            replace(result, computation=computation),
            description=description,
            assumes=f"{assumes}; infectious periods that are {period_words(self.variance)}.{prior}",
        )
