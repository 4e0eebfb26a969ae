"""What a reader must be told about a fit. Warnings about the file come from its reader."""

from collections.abc import Mapping
from typing import Any

from darkfigure.inference.result import Notice

__all__ = ["SYNTHETIC_DATA", "about_contraction", "about_fit", "about_ignoring"]

SYNTHETIC_DATA = Notice(
    "synthetic_data", "These households are synthetic: they share only totals with PedCovid."
)

_ALPHA = 0.01
_LEAST_CONTRACTION = 0.1


def about_ignoring(scheme: str) -> list[Notice]:
    """Warn that mcmc takes households for a random sample, if the user says that they are not."""
    message = (
        "The likelihood of mcmc assumes that households were included at random, and these "
        "were not, so its estimates may be biased. --method neural allows for the inclusion."
    )
    return [] if scheme == "random" else [Notice("selection_ignored", message)]


def about_contraction(contraction: Mapping[str, float]) -> list[Notice]:
    """Warn of the parameters of which the data say next to nothing."""
    vague = [name for name, value in contraction.items() if value < _LEAST_CONTRACTION]
    message = f"The posterior of {', '.join(vague)} is hardly narrower than the prior."
    return [Notice("little_contraction", message)] if vague else []


def about_fit(figures: Mapping[str, Mapping[str, Any]]) -> list[Notice]:
    """Warn of the age groups whose attack rate the fitted model hardly ever gives."""
    missed = [
        f"{group} ({each['observed']:.1%} observed, {each['predicted']:.1%} predicted)"
        for group, each in figures.items()
        if each["p_value"] <= _ALPHA
    ]
    message = (
        f"The fit does not reproduce the attack rate at ages {', '.join(missed)}. The inclusion "
        "scheme, the settings or the model may not suit these data."
    )
    return [Notice("poor_fit", message)] if missed else []
