"""Small made-up surveys, simulated person by person and apart from the package's simulator."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy.special import expit

MARGINS = pd.DataFrame(
    [
        ("age", "0-9", 0.2),
        ("age", "10-79", 0.5),
        ("age", "80+", 0.3),
        ("size", "1", 0.6),
        ("size", "3-4", 0.4),
    ],
    columns=["variable", "level", "share"],
)
# The design of tests/stored/prevalence-1.npz.
UNCERTAIN = {
    "sensitivity": (85, 100),
    "specificity": (396, 400),
    "missing_odds_ratio": 2,
    "missing_odds_sd": 0.4,
}


def people(n=400, *, seed=0, intercept=-2.2, untested=0.15, no_age=0.05, ages=(0.5, 0.3, 0.2)):
    rng = np.random.default_rng(seed)
    age = rng.choice(["0-9", "10-79", "80+"], n, p=ages)
    size = rng.choice(["1", "3-4"], n, p=[0.3, 0.7])
    risk = expit(intercept + 0.6 * (age == "80+") - 0.4 * (age == "0-9") + 0.5 * (size == "3-4"))
    result = (rng.random(n) < risk).astype(float)
    result[rng.random(n) < untested * np.where(age == "0-9", 1.4, 0.6)] = np.nan
    age = np.where(rng.random(n) < no_age, None, age)
    return pd.DataFrame({"age": age, "size": size, "result": result})


def cells(rows):
    counts = rows.groupby(["age", "size"], dropna=False)["result"]
    return counts.agg(sampled="size", tested="count", result="sum").reset_index()


def estimate(sample, method="raking", margins=MARGINS, **options):
    from darkfigure import selection

    options = {"outcome": "result", **options}
    return selection.prevalence(sample, method, margins=margins, **options)


@contextmanager
def quick_compiling():
    """A short training is nearly all compiling, most of which is optimisation."""
    import jax

    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        yield
    finally:
        jax.config.update("jax_disable_most_optimizations", before)


def codes(result):
    return {notice.code for notice in result.warnings}
