"""The options that both epidemic models take, and the result that both return."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from darkfigure.epidemic.periods import checked_variance
from darkfigure.inference.options import checked_level, checked_seed, refuse_unused, whole_number
from darkfigure.inference.result import Result, summarise_draws

__all__ = ["Request"]

_TAKES = {
    "auto": ("draws", "network", "check"),
    "neural": ("draws", "network", "check"),
    "exact": ("draws",),
    "abc": ("draws", "tolerance", "simulations"),
    "mle": (),
}


class Request(NamedTuple):
    """Options that have been checked."""

    method: str
    variance: float
    draws: int
    level: float
    seed: int

    @classmethod
    def checked(cls, options: Mapping[str, Any], methods: tuple[str, ...]) -> "Request":
        """Read a public function's keywords, and refuse any that its method would ignore."""
        method = options["method"]
        refuse_unused(method, options, {name: _TAKES[name] for name in methods})
        draws = options["draws"]
        if draws is None:
            draws = 1000 if method == "abc" else 10_000
        return cls(
            method,
            checked_variance(options["period_variance"]),
            whole_number(draws, "draws", 100, 10**7),
            checked_level(options["level"]),
            checked_seed(options["seed"]),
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
