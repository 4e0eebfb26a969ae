"""Missing covariates, imputations, bands, coverage and linkage error, on studies with known truth.

python benchmarks/covariates.py [--studies 200] [--only NAME ...] [--speed] [--tiny]

Each study is simulated person by person, written as a data frame, and read as a user's file is.
It is estimated twice: with the feature, and without it.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from darkfigure import mse
from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError

LISTS = ["A", "B", "C"]
PATTERNS = (np.arange(8)[:, None] >> np.arange(3)) & 1
SIZE = 4000
# The log odds of being on each list for women, and what men add.
WOMEN, MEN = np.array([-1.2, -1.5, -0.6]), np.array([0.9, 0.8, -1.0])


class Study(NamedTuple):
    """The data and options with the feature and without, and the true size of each stratum."""

    treated: tuple[Any, dict[str, Any]]
    untreated: tuple[Any, dict[str, Any]]
    strata: dict[str, int] | None = None


def captured(rng: np.random.Generator, log_odds: Array, related: Array | float = 0.0) -> Array:
    """Draw each person's lists. `related` is the log odds ratio of A and B."""
    logs = log_odds @ PATTERNS.T + np.multiply.outer(related, PATTERNS[:, 0] * PATTERNS[:, 1])
    return PATTERNS[(logs + rng.gumbel(size=logs.shape)).argmax(axis=1)]


def recorded(rng: np.random.Generator, flags: Array, values: Array, chances: list[float]) -> Array:
    """Keep a value if any of the person's lists records it."""
    return np.where((flags * (rng.random(flags.shape) < chances)).any(axis=1), values, "")


def frame_of(flags: Array, **columns: Array) -> pd.DataFrame:
    return pd.DataFrame(flags, columns=LISTS).assign(**columns)[flags.any(axis=1)]


def read(frame: pd.DataFrame, **options: Any) -> Any:
    reader = mse.read_strata if "by" in options else mse.read_table
    return reader(frame, lists=LISTS, layout="people", **options)


def sizes(*columns: Array) -> dict[str, int]:
    return pd.Series(map(" / ".join, zip(*columns, strict=True))).value_counts().to_dict()


def with_gaps(
    chances: list[float], related: tuple[float, float] = (0, 0)
) -> Callable[[np.random.Generator], Study]:
    def simulate(rng: np.random.Generator) -> Study:
        is_man = rng.random(SIZE) < 0.5
        flags = captured(rng, WOMEN + np.outer(is_man, MEN), np.where(is_man, *related))
        sex = np.where(is_man, "m", "f")
        strata = read(frame_of(flags, sex=recorded(rng, flags, sex, chances)), by="sex")
        return Study((strata, {}), (strata, {"missing": "stratum"}), sizes(sex))

    return simulate


def two_covariates(rng: np.random.Generator, size: int = SIZE) -> tuple[pd.DataFrame, Any]:
    is_man = rng.random(size) < 0.5
    age = np.minimum(rng.integers(0, 3, size) + is_man * (rng.random(size) < 0.3), 2)
    flags = captured(rng, WOMEN + np.outer(is_man, MEN) + np.outer(age - 1, [0.4, -0.3, 0.3]))
    sex, group = np.where(is_man, "m", "f"), np.array(["child", "adult", "elder"])[age]
    frame = frame_of(
        flags,
        sex=recorded(rng, flags, sex, [0.95, 0.5, 0.9]),
        age=recorded(rng, flags, group, [0.9, 0.8, 0.1]),
    )
    return frame, sizes(sex, group)


def gaps_in_two(rng: np.random.Generator) -> Study:
    frame, truth = two_covariates(rng)
    strata = read(frame, by="sex,age")
    return Study((strata, {}), (strata, {"missing": "stratum"}), truth)


def own_imputations(rng: np.random.Generator) -> Study:
    """Ten proper imputations, each from the beta posterior of its pattern. Untreated, one alone."""
    is_man = rng.random(SIZE) < 0.5
    flags = captured(rng, WOMEN + np.outer(is_man, MEN))
    code, is_known = flags @ [1, 2, 4], rng.random(SIZE) < 0.25
    men, women = (np.bincount(code[is_known & each], minlength=8) for each in (is_man, ~is_man))
    frames = []
    for number in range(10):
        drawn = rng.random(SIZE) < rng.beta(men + 0.5, women + 0.5)[code]
        sex = np.where(np.where(is_known, is_man, drawn), "m", "f")
        frames.append(frame_of(flags, sex=sex).assign(imputation=number))
    data = read(pd.concat(frames), by="sex", imputations="imputation")
    return Study((data, {}), (data.first, {}), sizes(np.where(is_man, "m", "f")))


def banded(rng: np.random.Generator) -> Study:
    age = rng.uniform(0, 75, SIZE)
    flags = captured(rng, np.outer((age - 37.5) / 22, [0.8, 0.7, 0.6]) - [0.6, 0.8, 0.7])
    frame = frame_of(flags, age=age.round(1))
    return Study((read(frame, by="age", bands="age=15,30,45,60"), {}), (read(frame), {}))


def not_covered(rng: np.random.Generator) -> Study:
    is_south = rng.random(SIZE) < 0.5
    flags = captured(rng, np.tile([-0.4, -0.7, -0.5], (SIZE, 1)))
    flags[is_south, 2] = 0
    region = np.where(is_south, "south", "north")
    frame = frame_of(flags, region=region)
    marked = read(frame, by="region", not_covered="C=south")
    return Study((marked, {}), (read(frame, by="region"), {}), sizes(region))


def apart_by_record(rng: np.random.Generator, flags: Array, rate: float) -> Array:
    apart = flags * (rng.random(flags.shape) > np.sqrt(1 - rate))
    return np.vstack([flags - apart, np.eye(3, dtype=int)[np.nonzero(apart)[1]]])


def apart_by_pair(rng: np.random.Generator, flags: Array, rate: float) -> Array:
    """Miss each pair of records on its own, and join those that any chain of links connects."""
    cluster = np.tile(np.arange(3), (len(flags), 1))
    for first, second in combinations(range(3), 2):
        linked = flags[:, first] * flags[:, second] * (rng.random(len(flags)) > rate) > 0
        joins = linked[:, None] & (cluster == cluster[:, [second]])
        cluster = np.where(joins, cluster[:, [first]], cluster)
    return np.vstack([flags * (cluster == each) for each in range(3)])


def falsely_joined(rng: np.random.Generator, flags: Array, rate: float) -> Array:
    """Join lone records to people who lack their list, until `rate` of all links are false."""
    flags = flags[flags.any(axis=1)]
    lists = flags.sum(axis=1)
    wanted, is_free = (lists * (lists - 1) / 2).sum() * rate / (1 - rate), np.ones(len(flags), bool)
    for lone in rng.permutation(np.flatnonzero(lists == 1)):
        if is_free[lone] and wanted > 0:
            host = rng.choice(np.flatnonzero(is_free & (flags @ flags[lone] == 0)))
            flags[host], flags[lone] = flags[host] + flags[lone], 0
            is_free[[host, lone]] = False
            wanted -= lists[host]
    return flags


def mislinked(
    option: str, stated: tuple[float, float], spoil: Callable[..., Array]
) -> Callable[[np.random.Generator], Study]:
    def simulate(rng: np.random.Generator) -> Study:
        flags = captured(rng, np.tile([-0.6, -0.9, -0.7], (SIZE, 1)))
        table = read(frame_of(spoil(rng, flags, rng.uniform(*stated))))
        return Study((table, {option: stated}), (table, {}))

    return simulate


NEVER, TENTH = with_gaps([1, 1, 0]), (0.1, 0.1)
SCENARIOS = {
    "never": (NEVER, ("independence", "auto", "robust")),
    "related": (with_gaps([0.9, 0.7, 0.2], related=(1.0, 0.2)), ("mle",)),
    "two": (gaps_in_two, ("independence",)),
    "own": (own_imputations, ("independence",)),
    "bands": (banded, ("independence", "auto")),
    "coverage": (not_covered, ("auto",)),
    "missed": (mislinked("missed_matches", TENTH, apart_by_record), ("independence", "auto")),
    "range": (mislinked("missed_matches", (0.02, 0.15), apart_by_record), ("independence",)),
    "pairwise": (mislinked("missed_matches", TENTH, apart_by_pair), ("independence", "auto")),
    "false": (mislinked("false_matches", TENTH, falsely_joined), ("independence",)),
}


def scores(study: Study, which: str, method: str, seed: int) -> list[float]:
    """Return the total's relative error, whether it is covered, and the strata's coverage."""
    data, options = getattr(study, which)
    try:
        result = mse.estimate(data, method, seed=seed, **options)
    except NotEstimableError:
        return [np.nan, 0, 0]

    def covers(found: Any, truth: int) -> bool:
        _, lower, upper = found.estimates["total"][:3] if hasattr(found, "estimates") else [0] * 3
        return (lower or 0) <= truth <= (np.inf if upper is None else upper)

    parts = [covers(result.strata.get(label), size) for label, size in (study.strata or {}).items()]
    error = result.estimates["total"].estimate / SIZE - 1
    return [error, covers(result, SIZE), np.mean(parts) if parts else np.nan]


def accuracy(name: str, methods: list[str], n_studies: int) -> None:
    number = list(SCENARIOS).index(name)
    studies = [SCENARIOS[name][0](np.random.default_rng([number, n])) for n in range(n_studies)]
    for method in methods:
        start, cells = time.process_time(), []
        for which in ("treated", "untreated"):
            found = np.array([scores(each, which, method, n) for n, each in enumerate(studies)])
            strata = "" if np.isnan(found[:, 2]).all() else f"{np.nanmean(found[:, 2]):.1%}"
            cells.append(f"{np.nanmedian(found[:, 0]):+7.1%} {found[:, 1].mean():7.1%} {strata:>7}")
        seconds = time.process_time() - start
        print(f"{name:9} {method:13} {'   '.join(cells)} {seconds:6.0f} s", flush=True)


def speed(size: int) -> None:
    """Time whole processes, in CPU seconds where the system reports those of children."""

    def seconds(*arguments: str) -> float:
        before = os.times()
        command = [sys.executable, "-m", "darkfigure", "estimate", *arguments, "--json"]
        subprocess.run(command, check=True, capture_output=True)
        spent = np.subtract(os.times(), before)
        return spent[2] + spent[3] or spent[4]

    frame = two_covariates(np.random.default_rng(0), 2 * size)[0][:size]
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := str(Path(folder, "people.csv")), index=False)
        plain, imputing = seconds("uk"), seconds(path, "--by", "sex,age")
    print(f"estimate uk: {plain:.2f} s")
    print(f"{size:,} people, 20 imputations: {imputing:.2f} s, {imputing / plain:.1f} times that")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--only", nargs="*", choices=list(SCENARIOS), default=list(SCENARIOS))
    parser.add_argument("--methods", nargs="*", help="in place of each scenario's own")
    parser.add_argument("--speed", action="store_true", help="time the commands instead")
    parser.add_argument("--tiny", action="store_true", help="only check that it runs")
    arguments = parser.parse_args()
    if arguments.speed:
        return speed(300 if arguments.tiny else 30_000)
    warnings.simplefilter("ignore")
    print(f"{'':23} {'With the feature':^23}   {'Without':^23}")
    print(f"{'':23} {'   bias  covers  strata   ' * 2}")
    for name in arguments.only:
        methods = arguments.methods or list(SCENARIOS[name][1])
        accuracy(
            name, ["mle"] if arguments.tiny else methods, 1 if arguments.tiny else arguments.studies
        )
    return None


if __name__ == "__main__":
    main()
