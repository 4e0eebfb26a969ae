"""Strata that borrow strength, against separate fits, on studies with known truth.

python benchmarks/small_strata.py [reach] [uneven] [speed] [--tiny]
"""

import resource
import time
import warnings

import numpy as np
from sizes import chosen, sized

from darkfigure import mse
from darkfigure.arrays import Array
from darkfigure.inference.result import Result

LISTS = ["A", "B", "C"]
PATTERNS = (np.arange(8)[:, None] >> np.arange(3)) & 1
PAIRS = PATTERNS[:, [0, 0, 1]] * PATTERNS[:, [1, 2, 2]]
STUDIES = sized(200, 1)


def drawn(rng: np.random.Generator, sizes: Array, reach: Array, dependence: Array) -> Array:
    """Return each stratum's count of every pattern, that of no list first."""
    weights = np.exp(reach @ PATTERNS.T + dependence @ PAIRS.T)
    return rng.multinomial(sizes, weights / weights.sum(axis=1, keepdims=True))


def reach(rng: np.random.Generator, n_strata: int = sized(40, 6)) -> tuple[mse.Strata, Array]:
    """Independent lists whose reach differs between strata of 150 to 300 people."""
    sizes = rng.integers(150, 301, n_strata)
    odds = (
        np.array([-0.9, -1.2, -1.5])
        + rng.normal(0, 0.3, (n_strata, 1))
        + rng.normal(0, 0.3, (n_strata, 3))
    )
    counts = drawn(rng, sizes, odds, 0 * odds)[:, 1:]
    tables = {(str(at),): mse.Table(LISTS, PATTERNS[1:], own) for at, own in enumerate(counts)}
    return mse.Strata(["district"], tables), sizes


def uneven(rng: np.random.Generator, n_strata: int = sized(16, 6)) -> tuple[mse.Strata, Array]:
    """Strata that differ in size, reach and dependence, by laws that are not the model's.

    Large strata are better recorded, C covers three in four, and counts of 1 to 4 are suppressed.
    """
    scores = rng.standard_normal((n_strata, 1))
    sizes = np.round(250 * np.exp(0.8 * scores[:, 0])).astype(int) + 30
    odds = [-1.1, -1.3, -1.4] + 0.2 * scores + rng.uniform(-0.6, 0.6, (n_strata, 1))
    odds += 0.25 * rng.standard_t(4, (n_strata, 3))
    dependence = (
        np.array([0.5, 0, 0]) + rng.gamma(1, 0.2, (n_strata, 1)) + rng.normal(0, 0.2, (n_strata, 3))
    )
    tables, absent = {}, {}
    for at, counts in enumerate(drawn(rng, sizes, odds, dependence)):
        if at % 4 == 0:
            counts, absent[str(at),] = np.append(counts[:4] + counts[4:], [0] * 4), ["C"]
        is_small = (counts >= 1) & (counts <= 4)
        bounds = (np.where(is_small, end, counts)[1:] for end in (1, 4))
        tables[str(at),] = mse.Table(LISTS, PATTERNS[1:], *bounds)
    return mse.Strata(["district"], tables, not_covered=absent), sizes


def scored(result: Result, sizes: Array) -> list[float]:
    total = result.estimates["total"]
    each = np.array([own.estimates["total"][:3] for own in result.strata.values()])
    return [
        total.estimate / sizes.sum() - 1,
        total.lower <= sizes.sum() <= total.upper,
        np.mean(np.log(each[:, 0] / sizes) ** 2),
        np.mean((each[:, 1] <= sizes) & (sizes <= each[:, 2])),
        result.checks["passed"],
    ]


def accuracy(name: str) -> None:
    fits = {"--pool": {"pool": True}, "separate": {"draws": 400}}
    scores: dict[str, list[list[float]]] = {label: [] for label in fits}
    for study in range(STUDIES):
        strata, sizes = SCENARIOS[name](np.random.default_rng([study, len(name)]))
        for label, options in fits.items():
            scores[label].append(scored(mse.estimate(strata, seed=study, **options), sizes))
    for label, rows in scores.items():
        _, holds, squared, each_holds, passed = np.mean(rows, axis=0)
        print(
            f"{name}, {label}: the sum's bias {np.median(rows, axis=0)[0]:+.1%} (median), coverage "
            f"{holds:.1%}; the strata's RMS log error {squared**0.5:.3f} and coverage "
            f"{each_holds:.1%}; check passed {passed:.1%}",
            flush=True,
        )


def speed() -> None:
    for n_strata in sized((250, 1000), (8,)):
        strata, sizes = reach(np.random.default_rng(0), n_strata)
        start = time.process_time()
        result = mse.estimate(strata, pool=True)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{n_strata:,} strata: {time.process_time() - start:.1f} CPU s, {peak:.0f} MB, "
            f"truth {sizes.sum():,}, {result!r}",
            flush=True,
        )


SCENARIOS = {"reach": reach, "uneven": uneven}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in chosen([*SCENARIOS, "speed"]):
        speed() if part == "speed" else accuracy(part)
