"""The Markov chain methods, and the commands that run many methods, beside version 0.1.0.

    python benchmarks/samplers.py [averaging] [compare] [latent-class] [report] [--released=FOLDER]

Times are CPU seconds on one core. Compiled code is kept in a folder that starts empty.
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from sizes import TINY, chosen, sized
from versions import CURRENT, environment, released_source, side_by_side

from darkfigure import mse
from darkfigure.mse.table import all_patterns

CALOOCAN = Path(__file__).resolve().parents[2] / "shared/data/more-lists/philippines_caloocan.csv"


def estimating(
    source: str, method: str, by: Sequence[str], options: dict[str, int]
) -> Callable[[], list[str]]:
    import warnings

    from darkfigure import mse

    warnings.simplefilter("ignore")
    data = mse.read_strata(source, by=by) if by else mse.read_table(source)
    # This loads the method, and compiles it if it must.
    mse.estimate(mse.read_table("uk"), method, draws=400)
    if method == "latent-class":
        # Many lists have a sampler of their own.
        patterns = [[(cell >> place) & 1 for place in range(7)] for cell in range(1, 128)]
        mse.estimate(mse.Table("ABCDEFG", patterns, [1] * 127), method, draws=400)

    def work() -> list[str]:
        result = mse.estimate(data, method, **options)
        lines = []
        for label, each in (result.strata or {"all": result}).items():
            total, checks = each.estimates["total"], each.checks
            figures = (name for name in ("ess", "r_hat", "inclusion_error") if name in checks)
            lines.append(
                f"{label}: {total.estimate:,.0f} ({total.lower:,.0f} to {total.upper:,.0f}), "
                + "".join(f"{name} {checks[name]:.4g}, " for name in figures)
                + ("passed" if checks["passed"] else "FAILED")
            )
        return lines

    return work


def show_estimates(
    title: str, source: str, method: str, *, by: Sequence[str] = (), repeats: int = 1
) -> None:
    options = {"draws": 400} if TINY else {}
    old, new = side_by_side(estimating, source, method, by, options, repeats=repeats, warm=False)
    show(title, old.seconds, new.seconds)
    for name, timing in (("0.1.0", old), ("now", new)):
        print(*(f"    {name:6}{line}" for line in timing.figures[-1]), sep="\n", flush=True)


def show(title: str, old: float, new: float) -> None:
    print(f"{title:32}{old:6.2f} s in 0.1.0, {new:5.2f} s now: {old / new:.1f} times", flush=True)


def simulated(n_lists: int) -> mse.Table:
    """Return 3,000 people on lists of unequal sizes, with two pairs related."""
    rng, patterns = np.random.default_rng(0), all_patterns(n_lists)
    log_odds = patterns @ np.linspace(-1, -3.5, n_lists)
    odds = np.exp(log_odds + patterns[:, 0] * (patterns[:, 1] - 0.7 * patterns[:, 2]))
    counts = rng.poisson(3000 * odds / (1 + odds.sum()))
    return mse.Table([f"list{number}" for number in range(n_lists)], patterns, counts)


def averaging(folder: Path) -> None:
    simulated(10).to_frame().to_csv(path := folder / "ten.csv", index=False)
    for method in sized(("ssvs", "average"), ("ssvs",)):
        show_estimates(f"{method}, UK", "uk", method, repeats=5)
        if not TINY:
            show_estimates(f"{method}, 10 lists", str(path), method)


def latent_class(_: Path) -> None:
    if CALOOCAN.is_file():
        show_estimates("latent-class, Caloocan", str(CALOOCAN), "latent-class", by=["perpetrator"])
    else:
        print(f"Caloocan is skipped: there is no {CALOOCAN}.")


def commands(folder: Path, line: str, repeats: int) -> np.ndarray:
    """Return the median seconds of a whole command under each version, run in turns."""

    def seconds(source: Path) -> float:
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        command = [sys.executable, "-m", "darkfigure", *line.split()]
        subprocess.run(
            command, cwd=folder, env=environment(source), capture_output=True, check=True
        )
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

    turns = [[seconds(source) for source in (released_source(), CURRENT)] for _ in range(repeats)]
    medians = [statistics.median(each) for each in zip(*turns, strict=True)]
    return np.array(medians)


def compare(folder: Path) -> None:
    show("estimate uk", *(one := commands(folder, "estimate uk", sized(5, 1))))
    if TINY:
        return
    for title, repeats in (("The first compare uk", 1), ("compare uk, once compiled", 3)):
        show(title, *(seconds := commands(folder, "compare uk", repeats)))
        # A shared machine's speed drifts, so the yardstick is taken on both sides.
        before, one = one, commands(folder, "estimate uk", 3)
        ratios = 2 * seconds / (before + one)
        print("    {:.1f} and {:.1f} times each one's estimate uk".format(*ratios))


def report(folder: Path) -> None:
    show("report uk", *commands(folder, "report uk -o report.html", 5))


CASES = {"averaging": averaging, "compare": compare, "latent-class": latent_class, "report": report}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["NUMBA_CACHE_DIR"] = str(Path(scratch, "compiled"))
        for name in chosen(sized(CASES, ["averaging", "compare"])):
            CASES[name](Path(scratch))
