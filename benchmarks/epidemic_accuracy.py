"""The shipped epidemic networks against exact posteriors, and their calibration in each region.

python benchmarks/epidemic_accuracy.py [reference] [grid] [limit] [saturation] [calibration]
"""

import itertools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri
from sizes import chosen, sized

from darkfigure import epidemic, neural
from darkfigure.epidemic.homogeneous.model import FinalSize
from darkfigure.epidemic.networks import network_for
from darkfigure.epidemic.outbreaks import table_of
from darkfigure.epidemic.periods import log_escape
from darkfigure.epidemic.two_level.likelihood import Groups, Likelihood
from darkfigure.epidemic.two_level.model import Households, Totals

SHARED = Path(__file__).parents[2] / "shared"
NAMES = {
    "lambda_global": "lambda_G",
    "lambda_local": "lambda_L",
    "q_global": "q_G",
    "q_local": "q_L",
}
PAIRS = {"synthetic_major": [18, 12, 70], "synthetic_minor": [95, 3, 2]}


def r0(infected: int, people: int, variance: float, method: str) -> np.ndarray:
    result = epidemic.final_size(infected, method, population=people, period_variance=variance)
    assert result.checks["passed"] is not False, (infected, people, variance)
    return np.array(result.estimates["r0"][3:])


def report(cases: list[tuple[int, int, float]], exact: list[Any]) -> None:
    print(f"{len(cases)} final sizes")
    for method in ("auto", "neural"):
        errors = np.abs(np.array([r0(*case, method) for case in cases]) / exact - 1)
        for name, each in zip(("mean", "sd"), errors.T, strict=True):
            worst = f"{each.max():.2%} at {cases[each.argmax()]}"
            print(f"  {method}, {name}: median {np.median(each):.2%}, worst {worst}", flush=True)


def reference() -> None:
    if not SHARED.exists():
        print("The reference figures in ../shared are not present.")
        return
    known = json.loads((SHARED / "reference/epidemic-selection.json").read_text())["final_size"]
    rows = known["homogeneous_exact"][: sized(None, 2)]
    cases = [(row["final_size"], row["N"], row["period_variance"]) for row in rows]
    report(cases, [(row["mean"], row["sd"]) for row in rows])
    print("Households")
    for name, exact in known["two_level_exact"].items():
        if name in PAIRS:
            table = {"size": [2, 2, 2], "infected": [0, 1, 2], "households": PAIRS[name]}
            result = epidemic.households(table)
        else:
            path = SHARED / "data/epidemic/household_final_size.csv"
            result = epidemic.households(path, outbreak=name)
        pairs = [(result.estimates[ours], exact[theirs]) for ours, theirs in NAMES.items()]
        shift = max(abs(ours.mean - theirs["mean"]) / theirs["sd"] for ours, theirs in pairs)
        spread = max(abs(ours.sd / theirs["sd"] - 1) for ours, theirs in pairs)
        correlation = f"{result.details['q_correlation']:.2f} (exact {exact['corr_q']:.2f})"
        print(f"  {name}: {shift:.3f} sd, {spread:.1%}, correlation {correlation}", flush=True)


def grid() -> None:
    cases = []
    for people, variance in itertools.product((10, 37, 250, 3000, 100_000), (0, 0.4, 1, 4, 10)):
        sizes = {1, 2, 4, 21, 60, 200, 1500, people // 2, people - 5, people - 1, people}
        most = min(people, 3000 if variance == 1 else 250)
        cases += [(size, people, variance) for size in sorted(sizes) if size <= most]
    cases = cases[: sized(None, 3)]
    report(cases, [r0(*case, "exact") for case in cases])


def in_the_limit(infected: int, people: int, variance: float) -> tuple[float, float]:
    """Return the mean and sd of r0 when most of a large population is infected.

    People then escape the final pressure independently, once the outbreak has taken off.
    """
    mean, sd = r0(infected, people, variance, "neural")
    rates = mean * np.exp(np.linspace(-9, 9, 401) * sd / mean)
    periods = 1 + np.sqrt(variance / infected) * ndtri((np.arange(100) + 0.5) / 100)
    pressure = np.outer(rates, periods) * infected / people
    logs = (infected - 1) * np.log(-np.expm1(-pressure)) - (people - infected) * pressure
    takes_off = np.ones_like(rates)
    for _ in range(200):
        takes_off = -np.expm1(log_escape(rates * takes_off, variance))
    weights = np.exp(logs - logs.max()).mean(axis=1) * takes_off * rates * np.exp(-rates)
    mean = np.average(rates, weights=weights)
    return mean, np.sqrt(np.average((rates - mean) ** 2, weights=weights))


def limit() -> None:
    cases = [
        (people - escaped, people, variance)
        for people, variance in itertools.product((3000, 20_000, 100_000), (0, 1, 4, 10))
        for escaped in (0, 1, 3, 10, 100, people // 10)
    ]
    cases = cases[: sized(None, 3)]
    report(cases, [in_the_limit(*case) for case in cases])


def saturation() -> None:
    """Compare large household outbreaks with the independent-households posterior, their limit."""
    errors: dict[bool, list[Any]] = {False: [], True: []}
    designs = itertools.product((3, 8), (300, 3000), (1.2, 1.6, 4), (0.04, 0.15, 0.4))
    for size, total, *rates in itertools.islice(designs, sized(None, 2)):
        towns = epidemic.simulate_households(*rates, structure=[0] * (size - 1) + [total], n=6)
        cases = (towns["infected"] * towns["households"]).groupby(towns["outbreak"]).sum()
        if cases.max() == size * total:
            continue
        result = epidemic.households(towns, outbreak=cases.idxmax(), enrolled="all")
        found = np.array([result.estimates[name][3:] for name in list(NAMES)[:2]])
        axes = (np.linspace(max(m - 9 * sd, 1e-4 * sd), m + 9 * sd, 120) for m, sd in found)
        between, within = points = np.reshape(np.meshgrid(*axes), (2, -1))
        table = table_of(result.data["table"])
        pressure = between * cases.max() / (size * total)
        chances = Likelihood(Groups.of_table(table), 0).chances(pressure, within)[:, -1]
        # The first case's household needs no infection from outside.
        logs = np.log(chances + 1e-300) @ table[-1] - np.log1p(-chances[:, 0]) - between - within
        weights = np.exp(logs - logs.max())
        mean = np.average(points, 1, weights)
        sd = np.sqrt(np.average((points - mean[:, None]) ** 2, 1, weights))
        errors[result.computed_by == "independent"].append(
            [(found[:, 0] - mean) / sd, found[:, 1] / sd - 1]
        )
    print("Large household outbreaks")
    for fell_back, each in errors.items():
        if not each:
            continue
        shift, spread = np.abs(each).max(axis=(0, 2))
        which = "independent households" if fell_back else "the network"
        print(f"  {len(each)} by {which}: at worst {shift:.2f} sd and {spread:.0%}")


def where(model: Any, rule: Callable[[Any, Any], Any]) -> Any:
    """Return the model with another rule for what is kept, which changes no posterior."""
    chosen = type("Region", (type(model),), {"keep": lambda _, *seen: rule(*seen)})
    return chosen(**vars(model))


def calibration() -> None:
    def attack(data: np.ndarray) -> np.ndarray:
        totals = Totals.of(data)
        return totals.cases / totals.people

    def moderate(share: np.ndarray) -> np.ndarray:
        return (share > 0.05) & (share < 0.5)

    large = FinalSize((10_000, 100_000))
    regions = {
        "final-size": {
            "the whole range": FinalSize(),
            "10 to 30 people": FinalSize((10, 30)),
            "10,000 people or more": large,
            **{f"variance {v}": FinalSize(period_variances=(v, v)) for v in (0, 1, 10)},
            "large, 5 to 50% infected": where(large, lambda y, x: moderate(y / x["population"])),
            "large, under 10 escape": where(large, lambda y, x: y > x["population"] - 10),
        },
        "households": {
            "the whole range": Households(),
            "10 households": Households((10, 10)),
            "1,000 households or more": Households((1000, 5000)),
            **{f"variance {v}": Households((10, 500), 8, (v, v)) for v in (0, 1)},
            "only singles": Households(largest_size=1),
            "100 households of 8": Households.fixed([0] * 7 + [100], (0, 1)),
            "5 to 50% infected": where(Households((100, 300), 5), lambda y, _: moderate(attack(y))),
            "everyone infected": where(Households((10, 300)), lambda y, _: attack(y) == 1),
        },
    }
    n = sized(2000, 20)
    print(f"Calibration on {n:,} simulations in each region")
    for kind, models in regions.items():
        network = network_for(kind, None)
        for region, model in models.items():
            found = neural.check(network, model, simulations=n, draws=100, classifier=False)
            held = " and ".join(f"{each['coverage_95']:.1%}" for each in found.quantities.values())
            verdict = "passed" if found.passed else "FAILED"
            print(f"  {kind}, {region}: 95% intervals hold {held}, {verdict}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (reference, grid, limit, saturation, calibration)}
    for part in chosen(parts):
        parts[part]()
