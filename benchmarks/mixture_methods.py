"""Speed and memory of the methods graphical and latent-class, beside the R packages.

    python benchmarks/mixture_methods.py [--seeds 5] [TABLE ...]

Times are CPU seconds on one core, after a first call that loads or compiles the kernels. The
latent-class figures include warm-up. Further tables, such as the Dutch one, may be named.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import resource
import sys
import time
from pathlib import Path

import numpy as np
from sizes import sized

from darkfigure import mse
from darkfigure.inference.result import Result

R_GRAPHICAL_SECONDS = 6.106
R_EFFECTIVE_DRAWS_A_SECOND = 2.02


def timed(table: mse.Table, method: str, **options: int) -> tuple[float, Result]:
    start = time.process_time()
    result = mse.estimate(table, method, **options)
    return time.process_time() - start, result


def graphical(uk: mse.Table) -> None:
    timed(uk, "graphical")
    seconds = np.median([timed(uk, "graphical")[0] for _ in range(sized(9, 1))])
    print(
        f"graphical, uk: {seconds:.3f} s. R {R_GRAPHICAL_SECONDS} s, so "
        f"{R_GRAPHICAL_SECONDS / seconds:.0f} times faster"
    )
    six = mse.Table([*uk.lists, "copy"], uk.patterns[:, [0, 1, 2, 3, 4, 0]], uk.lower)
    print(f"graphical, six lists: {timed(six, 'graphical')[0]:.2f} s")
    king = mse.read_table("king")
    timed(king, "graphical", draws=400)
    print(f"graphical, king (interval cells): {timed(king, 'graphical')[0]:.2f} s")


def latent_class(name: str, table: mse.Table, seeds: int, **options: int) -> float:
    """Print the range over seeds, and return the median of the effective draws a second."""
    runs = [timed(table, "latent-class", seed=seed, **options) for seed in range(seeds)]
    seconds = np.array([each for each, _ in runs])
    rates = np.array([result.checks["ess"] for _, result in runs]) / seconds
    totals = np.median([result.estimates["total"][:3] for _, result in runs], axis=0)
    print(
        f"latent-class, {name}: {seconds.min():.1f} to {seconds.max():.1f} s, "
        f"{np.median(rates):,.0f} effective draws a second, "
        f"worst R-hat {max(result.checks['r_hat'] for _, result in runs):.3f}, "
        "total {:,.0f} ({:,.0f} to {:,.0f})".format(*totals)
    )
    return float(np.median(rates))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", type=Path)
    parser.add_argument("--seeds", type=int, default=sized(5, 1))
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    arguments, uk = parser.parse_args(), mse.read_table("uk")

    graphical(uk)
    timed(uk, "latent-class", draws=400)
    rate = latent_class("uk", uk, arguments.seeds, **sized({}, {"draws": 400}))
    print(
        f"  R {R_EFFECTIVE_DRAWS_A_SECOND} a second, so {rate / R_EFFECTIVE_DRAWS_A_SECOND:,.0f} "
        f"times more"
    )
    latent_class("uk with 400 draws", uk, arguments.seeds, draws=400)
    for path in arguments.tables:
        latent_class(path.stem, mse.read_table(path), arguments.seeds)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"peak memory: {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
