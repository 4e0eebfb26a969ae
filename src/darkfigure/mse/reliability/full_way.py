"""The total as a function of the one assumption that no data can test.

Every method fixes the full-way interaction, ``gamma = sum_x (-1)^(|x| + 1) log p_x``, and most fix
it at 0. If it is really gamma, the hidden count is the estimated one times ``exp(-gamma)``: this is
Theorem 1 of Binette and Steorts. A negative gamma thus means that the estimate is too low.
"""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from darkfigure.errors import InputError
from darkfigure.inference.result import Estimate, Result, summarise_draws

__all__ = ["Conclusion", "at_interaction", "parse_conclusion", "tipping_points"]

_LIMIT = 30.0
_BISECTIONS = 40
_CONCLUSION = re.compile(r"\s*(total|hidden)\s*([<>])=?\s*(\d{1,3}(?:,\d{3})+|\d{1,15})\s*", re.I)


class Conclusion(NamedTuple):
    """That a quantity lies above, or below, a number."""

    quantity: str
    is_above: bool
    value: float

    def __str__(self) -> str:
        return f"{self.quantity} {'>' if self.is_above else '<'} {self.value:,.0f}"


def parse_conclusion(text: str) -> Conclusion:
    """Read a statement such as ``total > 10000``."""
    if not (match := _CONCLUSION.fullmatch(str(text))):
        raise InputError(
            f"--conclusion {text!r} cannot be read. Write it like 'total > 10000' or "
            "'hidden < 5000', in quotes."
        )
    return Conclusion(match[1].lower(), match[2] == ">", float(match[3].replace(",", "")))


def at_interaction(result: Result, gamma: float) -> dict[str, Estimate]:
    """Return the hidden count and the total if the full-way interaction is gamma."""
    factor = math.exp(-gamma)
    if result.draws:
        hidden, total = result.draws["hidden"], result.draws["total"]
        draws = {"hidden": hidden * factor, "total": total + hidden * (factor - 1)}
        return summarise_draws(draws, result.level)
    hiddens, totals = (np.array(result.estimates[name][:3], float) for name in ("hidden", "total"))
    # The data's own count may include strata that the total lacks.
    seen = np.maximum(totals - hiddens, min(result.data["seen"]["lower"], totals[0] - hiddens[0]))
    scaled = {"hidden": hiddens * factor, "total": seen + hiddens * factor}
    return {
        name: Estimate(*(None if math.isnan(value) else value for value in values.tolist()))
        for name, values in scaled.items()
    }


def tipping_points(result: Result, conclusion: Conclusion) -> dict[str, Any]:
    """Return the gamma at which the estimate, and the nearer limit, cross the conclusion's number.

    A gamma is None if no value of it makes that figure cross.
    """
    points: dict[str, Any] = {"statement": str(conclusion)}
    for name, figure in (("estimate", 0), ("interval", 1 if conclusion.is_above else 2)):

        def excess(gamma: float, figure: int = figure) -> float:
            value = at_interaction(result, gamma)[conclusion.quantity][figure]
            return math.nan if value is None else value - conclusion.value

        gamma, now = None, excess(0.0)
        if excess(-_LIMIT) > 0 > excess(_LIMIT):
            low, high = -_LIMIT, _LIMIT
            for _ in range(_BISECTIONS):
                gamma = (low + high) / 2
                low, high = (gamma, high) if excess(gamma) > 0 else (low, gamma)
        points[name] = {
            "holds": None if math.isnan(now) else now > 0 if conclusion.is_above else now < 0,
            "gamma": gamma,
            "hidden_factor": None if gamma is None else math.exp(-gamma),
        }
    return points
