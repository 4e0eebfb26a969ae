"""The epidemic posteriors that need no network: their errors, calibration, time and memory.

python benchmarks/epidemic_quadrature.py [limit] [independent] [calibration] [cost] [--tiny]
"""

import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sizes import chosen, sized

from darkfigure import Result, epidemic

RATES = ("lambda_global", "lambda_local")
Trial = tuple[Result, dict[str, float]] | None


def report(label: str, pairs: list[tuple[Any, Any]]) -> None:
    shifts = [abs(found.mean - exact.mean) / exact.sd for found, exact in pairs]
    spreads = [abs(found.sd / exact.sd - 1) for found, exact in pairs]
    print(
        f"  {label}, {len(pairs)} posteriors: means off by {np.median(shifts):.3f} sd (median) and "
        f"{max(shifts):.3f} (worst), sds by {np.median(spreads):.1%} and {max(spreads):.1%}",
        flush=True,
    )


def limit() -> None:
    print("The large-population limit against the exact posterior")
    for cases, share in ((30, 1), (400, 1), (200, 0.2)):
        pairs = []
        designs = itertools.product((1e-4, 0.1, 0.5, 0.9), (0, 1, 4))
        for attack, variance in itertools.islice(designs, sized(None, 1)):
            people = round(cases / attack)
            given = {"population": people, "sampled": round(share * people)}
            found, exact = (
                epidemic.final_size(round(share * cases), method, period_variance=variance, **given)
                for method in ("limit", "exact")
            )
            pairs.append((found.estimates["r0"], exact.estimates["r0"]))
        report(f"{cases} cases, {share:.0%} tested", pairs)


def independent() -> None:
    print("Independent households against the exact posterior, and against the network")
    rng = np.random.default_rng(0)
    found: dict[str, list[Any]] = {}
    for seed in range(sized(160, 4)):
        is_small = seed % 4 == 0
        structure = (
            [2, 2, 2] if is_small else rng.multinomial(rng.choice([30, 100, 1000]), [1 / 6] * 6)
        )
        given = {"period_variance": seed // 4 % 2}
        rates = rng.uniform(0.8, 2.2), rng.uniform(0.05, 0.6)
        town = epidemic.simulate_households(*rates, structure=structure, seed=seed, **given)
        default = epidemic.households(town, enrolled="all", **given)
        if default.computed_by != "independent" and default.data["infected"] > 1:
            other = epidemic.households(town, "independent", enrolled="all", **given)
            is_few = any(notice.code == "small_outbreak" for notice in other.warnings)
            label = f"{'few' if is_few else '10 or more'} households with a case, against "
            found.setdefault(label + default.computed_by.split("+")[0], []).extend(
                (other.estimates[name], default.estimates[name]) for name in RATES
            )
    for label, pairs in sorted(found.items()):
        report(label, pairs)


def study(rng: np.random.Generator, n: int, index: int, risk: float, rate: float) -> pd.DataFrame:
    """Draw who would infect whom with exponential periods, and follow the links."""
    sizes, members = rng.integers(2, 7, n), np.arange(6)
    first, present = index * rng.choice([1, 1, 1, 2], n), members < sizes[:, None]
    links = rng.exponential(size=(n, 6, 6)) < rate * rng.exponential(size=(n, 6, 1))
    infected = present & ((members < first[:, None]) | (rng.random((n, 6)) < risk))
    for _ in members:
        infected |= present & (links & infected[..., None]).any(axis=1)
    frame = pd.DataFrame({"size": sizes, "infected": infected.sum(axis=1), "index": first})
    return frame[frame["infected"] > 0].drop(columns=["index"] * (not index))


def enrolled_trial(**design: Any) -> Callable[[np.random.Generator, int], Trial]:
    def trial(rng: np.random.Generator, seed: int) -> Trial:
        is_index = design["enrolled"] == "index"
        truth = {"lambda_local": rng.exponential()}
        if len(design) > 1 or not is_index:
            truth["community_risk"] = rng.random()
        # The study goes on until it has 60 households, so that their number says nothing.
        risk = truth.get("community_risk", 0)
        frame = study(
            rng, int(200 / (risk + 0.002 + is_index)), is_index, risk, truth["lambda_local"]
        )
        given = {"period_variance": 1, "draws": 400, "seed": seed, **design}
        return epidemic.households(frame[:60], **given), truth

    return trial


def town_trial(structure: list[int], keep: Callable[[float], bool], **given: Any) -> Any:
    def trial(rng: np.random.Generator, seed: int) -> Trial:
        truth = dict(zip(RATES, rng.gamma([4, 1], [0.5, 0.3]), strict=True))
        town = epidemic.simulate_households(
            *truth.values(), structure=structure, seed=seed, **given
        )
        if not keep(town["infected"] @ town["households"] / (town["size"] @ town["households"])):
            return None
        priors = {"prior_global": (2, 1), "prior_local": 0.3}
        return epidemic.households(
            town, enrolled="all", draws=400, seed=seed, **priors, **given
        ), truth

    return trial


def city_trial(people: int, sampled: int, fewest: int) -> Any:
    def trial(rng: np.random.Generator, seed: int) -> Trial:
        r0 = rng.gamma(4, 0.5)
        size = int(epidemic.simulate_final_sizes(r0, population=people, seed=seed)[0])
        if (seen := rng.hypergeometric(size, people - size, sampled)) < fewest:
            return None
        given = {"population": people, "sampled": sampled, "prior_r0": (2, 1)}
        return epidemic.final_size(seen, draws=400, seed=seed, **given), {"r0": r0}

    return trial


def calibration() -> None:
    """Draw the truth from the prior. Keeping trials by a rule on the data changes no posterior."""
    trials = {
        "--enrolled index": enrolled_trial(enrolled="index"),
        "--enrolled index, community fitted": enrolled_trial(
            enrolled="index", community_risk="fit"
        ),
        "--enrolled any": enrolled_trial(enrolled="any"),
        "8 people in 4 households": town_trial([1, 2, 1], lambda _: True, period_variance=1),
        "81 households, one of 15": town_trial([20] * 4 + [0] * 10 + [1], lambda x: x > 0.1),
        "the same, variance 2": town_trial(
            [20] * 4 + [0] * 10 + [1], lambda x: x > 0.1, period_variance=2
        ),
        "100 households of 8, saturated": town_trial([0] * 7 + [100], lambda x: x > 0.9),
        "30,000 households": town_trial([6000] * 5, lambda x: x > 0.01, period_variance=1),
        "a final size among 8": city_trial(8, 8, 1),
        "a final size among 200,000": city_trial(200_000, 200_000, 2001),
        "1,000 tested of 50,000": city_trial(50_000, 1000, 5),
    }
    n = sized(300, 2)
    print(f"Calibration of the default method on {n} simulations each")
    for label, trial in trials.items():
        rng = np.random.default_rng(0)
        kept = itertools.islice(filter(None, (trial(rng, seed) for seed in range(100 * n))), n)
        ranks = np.array([[(x.draws[k] < v).mean() for k, v in truth.items()] for x, truth in kept])
        held = " and ".join(f"{x:.1%}" for x in (np.abs(ranks - 0.5) < 0.475).mean(axis=0))
        uniform = " and ".join(f"{stats.kstest(x, 'uniform').pvalue:.2f}" for x in ranks.T)
        print(f"  {label}: 95% intervals hold {held}; uniform ranks p = {uniform}", flush=True)


def process(*arguments: Any) -> tuple[float, float]:
    """Return the CPU seconds and the peak megabytes of one command."""
    # A process inherits its parent's peak, so a small one stands between.
    starter = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], capture_output=True, "
        "check=True); used = resource.getrusage(resource.RUSAGE_CHILDREN); "
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)"
    )
    command = [sys.executable, "-c", starter, sys.executable, "-m", "darkfigure", *arguments]
    done = subprocess.run(list(map(os.fspath, command)), capture_output=True, check=True)
    seconds, megabytes = map(float, done.stdout.split())
    return seconds, megabytes


def cost() -> None:
    rng, n = np.random.default_rng(0), sized(30_000, 300)
    town, cases = study(rng, 3 * n, 1, 0.05, 0.2)[:n], study(rng, 3 * n, 0, 0.2, 0.2)[:n]
    whole = town.assign(infected=town["infected"] - town["index"]).drop(columns="index")
    whole.iloc[0] = 15, 6
    people = whole.loc[whole.index.repeat(whole["size"])]
    people = people.assign(infected=(people.groupby(level=0).cumcount() < people["infected"]) * 1)
    people = (
        people.rename_axis("household").reset_index().assign(age=rng.integers(90, size=len(people)))
    )
    frames = {"index": town, "any": cases, "whole": whole, "people": people}
    frames["few"] = pd.DataFrame({"size": [1] * 9, "infected": [0] + [1] * 8})
    commands = [
        "households index.csv --enrolled index",
        "households index.csv --enrolled index --community-risk fit",
        "households any.csv --enrolled any",
        "households whole.csv",
        "households people.csv",
        "households few.csv",
        "final-size --infected 5 --population 8",
        "final-size --infected 400 --population 200000 --period-variance 4",
        "final-size --infected 30000 --sampled 100000 --population 5000000",
        "final-size --infected 3000000 --population 5000000",
    ]
    base = np.median([process("estimate", "uk")[0] for _ in range(sized(3, 1))])
    print(
        f"Whole commands, on {n:,} households or {len(people):,} people. estimate uk: {base:.2f} s"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, frame in frames.items():
            frame.to_csv(Path(folder, f"{name}.csv"), index=False)
        for command in commands[: sized(None, 1)]:
            words = (Path(folder, x) if x.endswith(".csv") else x for x in command.split())
            seconds, megabytes = process("epidemic", *words)
            print(
                f"  {command}: {seconds:.2f} s, {seconds / base:.1f} times, {megabytes:.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (limit, independent, calibration, cost)}
    for part in chosen(parts):
        parts[part]()
