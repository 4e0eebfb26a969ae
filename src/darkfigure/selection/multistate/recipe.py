"""How the networks are trained."""

from typing import Any

from darkfigure.selection.multistate.design import Design

__all__ = ["recipe_for"]

_PEOPLE_AN_EPOCH = 6_000_000


def recipe_for(design: Design) -> dict[str, Any]:
    """Return the keywords of `neural.train`. A larger cohort has fewer simulations."""
    cost = design.people[1] * (1 + (len(design.form.names) / 8) ** 2)
    return {
        "head": "consistency",
        "summary": "set-transformer",
        "width": 64,
        "depth": 2,
        "summary_size": 32,
        "head_width": 48,
        "set_width": 16,
        "epochs": 16,
        "simulations": 64 * min(max(int(_PEOPLE_AN_EPOCH / cost / 64), 4), 32),
        "passes": 2,
        "batch_size": 64,
        "learning_rate": 1e-3,
    }
