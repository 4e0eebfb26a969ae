"""The method huggins, against the main model on the summed table, on studies with known truth.

python benchmarks/huggins.py [SCENARIO ...] [speed] [--tiny]
"""

import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sizes import chosen, sized

from darkfigure import mse
from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError

LISTS = ["A", "B", "C"]
PATTERNS = (np.arange(8)[:, None] >> np.arange(3)) & 1
SIZE, STUDIES = 3000, sized(200, 1)


class Scenario(NamedTuple):
    """How age acts, the log odds ratio of A and B, how often C alone lacks age, and the options."""

    slopes: tuple[float, float, float] = (0.9, 0.9, 0.9)
    bend: float = 0.0
    related: float = 0.0
    blank: float = 0.0
    options: Mapping[str, Any] = MappingProxyType({})


SCENARIOS = {
    "shared": Scenario(),
    "by-list": Scenario(slopes=(1.0, 0.6, -0.5), options={"slopes": "by-list"}),
    "curved": Scenario(slopes=(0.3, 0.3, 0.3), bend=0.5, options={"splines": "age"}),
    "pair": Scenario(related=0.8, options={"pairs": "A:B"}),
    "blanks": Scenario(blank=0.3),
}


def population(rng: np.random.Generator, scenario: Scenario, size: int) -> pd.DataFrame:
    """Return everybody, seen or not. Men are harder to find."""
    score, is_man = rng.standard_normal((size, 1)), rng.random((size, 1)) < 0.5
    odds = [-0.7, -0.9, -1.1] + score * scenario.slopes + scenario.bend * (score**2 - 1)
    logs = (odds - 0.5 * is_man) @ PATTERNS.T + scenario.related * PATTERNS[:, 0] * PATTERNS[:, 1]
    codes = (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
    is_blank = (codes == 4) & (rng.random(size) < scenario.blank)
    age = np.where(is_blank, np.nan, 45 + 10 * score[:, 0])
    sex = np.where(is_man[:, 0], "m", "f")
    return pd.DataFrame(PATTERNS[codes], columns=LISTS).assign(age=age, sex=sex)


def summary(rows: list[Array]) -> str:
    """Describe estimates and limits that are multiples of the truth."""
    estimate, lower, upper = np.array(rows).T
    holds = np.sum((lower <= 1) & (upper >= 1)) / STUDIES
    return f"median bias {np.median(estimate) - 1:+.1%}, coverage {holds:.1%}"


def accuracy(name: str) -> None:
    scenario, refused, warned = SCENARIOS[name], 0, 0
    rows: dict[str, list[Array]] = {"huggins": [], "its men": [], "auto": [], "independence": []}
    for study in range(STUDIES):
        frame = population(np.random.default_rng([study, 15]), scenario, SIZE)
        men, seen = (frame["sex"] == "m").sum(), frame[frame[LISTS].any(axis=1)]
        columns = {"age": seen["age"], "sex": seen["sex"]}
        people = mse.People(LISTS, seen[LISTS], columns, by={"sex": seen["sex"]})
        for method in ("auto", "independence"):
            total = mse.estimate(people.table(), method, seed=study).estimates["total"]
            rows[method].append(np.array(total[:3]) / SIZE)
        try:
            result = mse.estimate(people, "huggins", seed=study, **scenario.options)
        except NotEstimableError:
            refused += 1
            continue
        warned += any(notice.code in ("tiny_chances", "poor_fit") for notice in result.warnings)
        rows["huggins"].append(np.array(result.estimates["total"][:3]) / SIZE)
        rows["its men"].append(np.array(result.strata["m"].estimates["total"][:3]) / men)
    found = "; ".join(f"{label}: {summary(own)}" for label, own in rows.items())
    print(f"{name}: {found}; {warned} warned, {refused} refused", flush=True)


def speed() -> None:
    """Time the whole command, reading included."""
    for size in sized((250_000, 1_000_000), (500,)):
        frame = population(np.random.default_rng(0), Scenario(), 2 * size)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "people.csv")
            frame[frame[LISTS].any(axis=1)][:size].round(6).to_csv(path, index=False)
            command = [sys.executable, "-m", "darkfigure", "estimate", str(path), "--json"]
            command += ["--method", "huggins", "--covariates", "age,sex"]
            before = resource.getrusage(resource.RUSAGE_CHILDREN)
            subprocess.run(command, check=True, capture_output=True)
            after = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        print(f"{size:,} people: {seconds:.1f} CPU s, {after.ru_maxrss / 1024:.0f} MB", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in chosen([*SCENARIOS, "speed"]):
        speed() if part == "speed" else accuracy(part)
