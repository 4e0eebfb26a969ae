"""Agreement with conting, speed beside it, and calibration of the method ssvs.

    python benchmarks/averaging_methods.py [--lists ../shared/data/lists] [--calibrate 200]

Times are CPU seconds of the whole call: warm-up, sampling, checks and the median model.
"""

import argparse
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from sizes import sized

from darkfigure import mse
from darkfigure.errors import CheckFailedWarning
from darkfigure.inference.result import Result
from darkfigure.mse.table import all_patterns

SHARED_LISTS = Path(__file__).resolve().parents[2] / "shared" / "data" / "lists"
# conting 1.7: effective draws a second, and the mean total with its Monte Carlo error.
CONTING = {None: (0.35, 22_811, 234), "ignore": (0.085, 31_411, 764)}


def timed(data: Any, method: str, **options: Any) -> tuple[Result, float]:
    start = time.process_time()
    result = mse.estimate(data, method, draws=sized(None, 400), **options)
    return result, time.process_time() - start


def describe(result: Result, seconds: float) -> str:
    total, checks = result.estimates["total"], result.checks
    return (
        f"{seconds:5.1f} s, {checks['ess']:,.0f} effective draws, R-hat {checks['r_hat']:.3f}, "
        f"{'passed' if checks['passed'] else 'FAILED'}; "
        f"total {total.estimate:,.0f} ({total.lower:,.0f} to {total.upper:,.0f})"
    )


def scotland(path: Path) -> None:
    strata = mse.read_strata(path, by=["Region", "Gender", "Age"])
    for comparator, (baseline, mean, error) in list(CONTING.items())[: sized(None, 1)]:
        result, seconds = timed(strata, "ssvs", joint=True, comparator=comparator)
        speed = result.checks["ess"] / seconds
        print(f"Scotland, censoring {'ignored' if comparator else 'kept'}:")
        print(f"  {describe(result, seconds)}")
        print(
            f"  {speed:,.0f} effective draws a second; R {baseline}; "
            f"{speed / baseline:,.0f} times as many"
        )
        print(f"  mean {result.estimates['total'].mean:,.0f}; R {mean:,} with error {error}")


def calibrate(replicates: int) -> None:
    """Draw four-list tables from the prior of ssvs, hide counts of 1 to 4, and rank the truth."""
    rng = np.random.default_rng(0)
    signs = 2.0 * np.vstack([np.zeros(4), all_patterns(4)]) - 1
    first, second = np.triu_indices(4, 1)
    ranks, chances, truths, failed = [], [], [], 0
    for seed in range(replicates):
        included = rng.random(6) < 0.5
        interactions = rng.standard_normal(6) * np.where(included, 1, 0.001)
        rates = np.exp(
            signs @ rng.standard_normal(4) + signs[:, first] * signs[:, second] @ interactions
        )
        # A flat prior on the intercept is one on the log of the expected number seen.
        rates *= np.exp(rng.uniform(np.log(100), np.log(10_000))) / rates[1:].sum()
        counts = rng.poisson(rates)
        small = (counts[1:] >= 1) & (counts[1:] <= 4)
        bounds = np.where(small, 1, counts[1:]), np.where(small, 4, counts[1:])
        result = mse.estimate(
            mse.Table("ABCD", all_patterns(4), *bounds), "ssvs", draws=400, seed=seed
        )
        total = result.draws["total"]
        ranks.append(np.mean(total < counts.sum()) + rng.random() * np.mean(total == counts.sum()))
        chances += result.details["inclusion"].values()
        truths += included.tolist()
        failed += not result.checks["passed"]
    distance = np.abs(np.array(ranks) - 0.5)
    print(f"Calibration on {replicates} tables, of which {failed} failed their check:")
    for level in (0.5, 0.95):
        error = np.sqrt(level * (1 - level) / replicates)
        print(f"  {level:.0%} intervals cover {np.mean(distance < level / 2):.1%} (se {error:.1%})")
    print(f"  ranks of the true total are uniform: p = {stats.kstest(ranks, 'uniform').pvalue:.2f}")
    groups = np.digitize(chances, [0.2, 0.5, 0.8])
    for group in np.unique(groups):
        said, true = (np.array(each)[groups == group] for each in (chances, truths))
        print(
            f"  of {len(said)} terms given {said.mean():.2f} on average, {true.mean():.2f} were in"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--lists", type=Path, default=SHARED_LISTS, help="the published tables")
    parser.add_argument(
        "--calibrate", type=int, default=sized(0, 2), help="how many tables to simulate"
    )
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", CheckFailedWarning)

    if (path := arguments.lists / "scotland_pwid.csv").exists():
        scotland(path)
    else:
        print(f"Scotland is skipped: there is no {path}.")
    if arguments.calibrate:
        calibrate(arguments.calibrate)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"Peak memory {peak / (2**20 if sys.platform == 'darwin' else 2**10):,.0f} MB")


if __name__ == "__main__":
    main()
