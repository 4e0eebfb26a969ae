"""The default of `selection prevalence`: its cost on 100,000 people, and its calibration.

python benchmarks/prevalence_default.py [cost] [calibration] [bootstrap]

``cost`` runs whole commands, and needs a POSIX system. ``calibration`` simulates studies from the
prior with code of its own, and ranks the truth among the draws. ``bootstrap`` gives the coverage
of raking's interval after a small validation study.
"""

import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from sizes import chosen, sized

from darkfigure import selection
from darkfigure.inference.calibration.ranks import check_draws

COMMAND = [sys.executable, "-c", "from darkfigure.cli import main; main()"]
UNCERTAIN = ["--sensitivity", "171/193", "--specificity", "399/401"]
FEW, MANY = (6, 2, 4, 2), (9, 2, 16, 5)
# The levels of each variable, the rounds, the log odds, and further options.
COSTS = {
    "96 cells": (FEW, 1, -3, []),
    "96 cells, uncertain test, every group": (FEW, 1, -3, [*UNCERTAIN, "--by", "v0,v1,v2,v3"]),
    "96 cells, uncertain test, rare outcome": (FEW, 1, -6, UNCERTAIN),
    "96 cells, 5 rounds that share a test": (FEW, 5, -4, UNCERTAIN),
    "96 cells, 20 rounds that share a test": (FEW, 20, -4, UNCERTAIN),
    "1,440 cells": (MANY, 1, -3, []),
    "1,440 cells, uncertain test, rare outcome": (MANY, 1, -6, UNCERTAIN),
}
# The rounds, the people in a cell, and the validation of the sensitivity and of the specificity.
CALIBRATIONS = {
    "one round, a test that explains most positives": (1, 10_000, (45, 50), (60, 60)),
    "three small rounds": (3, 60, (45, 50), (98, 100)),
    "three large rounds": (3, 5000, (45, 50), (98, 100)),
}


def run(words: list[str]) -> tuple[float, float, str]:
    """Return a command's CPU seconds, its megabytes and its output."""
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen([*COMMAND, *words], stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        text = output.read()
    if process.returncode:
        raise RuntimeError(text)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return usage.ru_utime + usage.ru_stime, megabytes, text


def write_survey(folder: Path, sizes: tuple[int, ...], rounds: int, log_odds: float) -> None:
    rng, people = np.random.default_rng(0), sized(100_000, 1000)
    codes = {f"v{place}": rng.integers(size, size=people) for place, size in enumerate(sizes)}
    wave = rng.integers(rounds, size=people)
    effects = sum(rng.normal(0, 0.3, x)[y] for x, y in zip(sizes, codes.values(), strict=True))
    risk = expit(log_odds + effects + 2 * wave / rounds)
    result = np.where(rng.random(people) < 0.1, np.nan, rng.random(people) < 0.005 + 0.88 * risk)
    sample = pd.DataFrame({"person": range(people), **codes, "round": wave, "result": result})
    sample["v1"] = sample["v1"].mask(rng.random(people) < 0.03)
    sample.to_csv(folder / "sample.csv", index=False)
    rows = [(f"v{x}", y, 1000 * (2 + y)) for x, size in enumerate(sizes) for y in range(size)]
    margins = pd.DataFrame(rows, columns=["variable", "level", "share"])
    margins["share"] /= margins.groupby("variable")["share"].transform("sum")
    margins.to_csv(folder / "margins.csv", index=False)


def cost() -> None:
    if not hasattr(os, "wait4"):
        return
    base = float(np.median([run(["estimate", "uk"])[0] for _ in range(sized(3, 1))]))
    print(f"darkfigure estimate uk: {base:.2f} CPU s")
    for label, (sizes, rounds, log_odds, options) in list(COSTS.items())[: sized(None, 1)]:
        with tempfile.TemporaryDirectory() as name:
            write_survey(Path(name), sizes, rounds, log_odds)
            files = [f"{name}/sample.csv", "--margins", f"{name}/margins.csv"]
            words = ["selection", "prevalence", *files, "--outcome", "result", *options]
            seconds, megabytes, text = run(words)
        verdict = next(line for line in text.splitlines() if line.startswith("Check"))
        figures = f"{seconds:5.2f} CPU s, {seconds / base:4.1f} times, {megabytes:4.0f} MB"
        print(f"  {label:44}{figures}  {' '.join(verdict.split())}", flush=True)


def study(
    rng: np.random.Generator, rounds: int, people: int, accuracy: tuple[float, float]
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Return cells of two ages and sexes, their population, and the risks (rounds, age, sex)."""
    log_odds = rng.normal(-3, 1, (rounds, 1, 1)) + rng.normal(0, 0.5, (rounds, 1, 1)) * [[0], [1]]
    risk = expit(log_odds + rng.normal(0, 0.5, (rounds, 1, 1)) * [0, 1])
    cells = itertools.product(range(rounds), ["a", "b"], ["f", "m"])
    sample = pd.DataFrame(cells, columns=["round", "age", "sex"]).assign(tested=people)
    chance = accuracy[0] * risk + (1 - accuracy[1]) * (1 - risk)
    sample["positive"] = rng.binomial(people, chance).ravel()
    census = sample.loc[:3, ["age", "sex"]].assign(population=[4000, 3000, 2000, 1000])
    return sample, census, risk


def calibration() -> None:
    for label, (rounds, people, *validation) in CALIBRATIONS.items():
        rng, truths, draws, passed = np.random.default_rng(1), [], [], 0
        studies = sized(300, 20)
        for seed in range(studies):
            accuracy = [rng.beta(right + 1, total - right + 1) for right, total in validation]
            sample, census, risk = study(rng, rounds, people, (accuracy[0], accuracy[1]))
            result = selection.prevalence(
                sample,
                outcome="positive",
                margins=census,
                by="age",
                sensitivity=validation[0],
                specificity=validation[1],
                draws=200,
                seed=seed,
            )
            passed += result.checks["passed"]
            whole, group = (
                risk.reshape(rounds, 4) @ [0.4, 0.3, 0.2, 0.1],
                risk[0, 1] @ [2 / 3, 1 / 3],
            )
            first, _, of_group, *later = result.draws.values()
            truths.append([whole[0], group, *[whole[-1] - whole[0]] * (rounds > 1)])
            draws.append([first, of_group, *([later[-3] - first] if later else [])])
        names = ["prevalence", "one age group", "last round less first"][: len(truths[0])]
        found = check_draws(
            dict(zip(names, np.transpose(truths), strict=True)),
            dict(zip(names, np.swapaxes(draws, 0, 1), strict=True)),
            classifier=False,
        )
        print(f"{label}: {passed} of {studies} pass their own check")
        for name, each in found.quantities.items():
            print(
                f"  {name:24}ranks p = {each['ranks_p_value']:.2f}; 50% and 95% intervals hold "
                f"{each['coverage_50']:.1%} and {each['coverage_95']:.1%}",
                flush=True,
            )


def bootstrap() -> None:
    for specificity in (1, 0.995, 0.98):
        rng, held, studies = np.random.default_rng(2), 0, sized(300, 5)
        for seed in range(studies):
            sample, census, risk = study(rng, 1, 5000, (0.9, specificity))
            found = selection.prevalence(
                sample,
                "raking",
                outcome="positive",
                margins=census,
                sensitivity=0.9,
                specificity=(rng.binomial(60, specificity), 60),
                seed=seed,
            ).estimates["prevalence"]
            held += found.lower <= risk.ravel() @ [0.4, 0.3, 0.2, 0.1] <= found.upper
        print(f"Specificity {specificity}, validated on 60: raking holds {held / studies:.1%}")


PARTS = {"cost": cost, "calibration": calibration, "bootstrap": bootstrap}

if __name__ == "__main__":
    for part in chosen(PARTS):
        PARTS[part]()
