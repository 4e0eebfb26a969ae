"""The local check and `neural.refine`, against the conjugate posteriors of two normal models.

python benchmarks/local_check.py

Each data set has 20 values. An error is that of the posterior mean, in exact posterior sds, for the
target that is furthest off.
"""

import math
import time
import warnings
from typing import Any

import numpy as np
from sizes import sized

from darkfigure import CheckFailedWarning, Result, neural

SIZE = 20


class KnownSpread(neural.Model):
    def prior(self, rng: Any, n: int, context: Any) -> Any:
        return {"mean": rng.normal(size=n)}

    def population(self, rng: Any, parameters: Any, context: Any) -> Any:
        sd = np.sqrt(parameters.get("variance", 1.0))
        return rng.normal(parameters["mean"], sd, (SIZE, len(parameters["mean"]))).T

    def observe(self, rng: Any, population: Any, parameters: Any, context: Any) -> Any:
        return population

    def exact(self, values: Any) -> dict[str, tuple[float, float]]:
        """Return each target's posterior mean and sd."""
        return {"mean": (values.sum() / (SIZE + 1), (SIZE + 1) ** -0.5)}


class UnknownSpread(KnownSpread):
    support = {"variance": (0, math.inf)}  # noqa: RUF012

    def prior(self, rng: Any, n: int, context: Any) -> Any:
        variance = 3 / rng.gamma(4, 1, n)
        return {"mean": rng.normal(0, 2 * variance**0.5), "variance": variance}

    def exact(self, values: Any) -> dict[str, tuple[float, float]]:
        weight, shape = SIZE + 0.25, 4 + SIZE / 2
        scale = 3 + SIZE * values.var() / 2 + SIZE * values.mean() ** 2 / (8 * weight)
        variance = scale / (shape - 1)
        return {
            "mean": (values.sum() / weight, (variance / weight) ** 0.5),
            "variance": (variance, variance / (shape - 2) ** 0.5),
        }


def error_of(result: Result, exact: dict[str, tuple[float, float]]) -> float:
    return max(abs(result.estimates[name].mean - mean) / sd for name, (mean, sd) in exact.items())


def with_outliers(model: KnownSpread, network: neural.Network, outlier: float) -> None:
    rows, start = [], time.process_time()
    for seed in range(sized(5, 1)):
        values = np.random.default_rng(seed).normal(size=SIZE)
        values[0] = outlier
        exact = model.exact(values)
        own = neural.estimate(network, values, seed=seed)
        refined = neural.refine(network, values, model=model, rounds=sized(10, 1), seed=seed)
        verdicts = own.checks["passed"] is True, refined.checks["passed"]
        rows.append([error_of(own, exact), error_of(refined, exact), *verdicts])
    own_error, refined_error = np.array(rows)[:, :2].max(axis=0)
    own_passed, refined_passed = np.array(rows)[:, 2:].sum(axis=0)
    print(
        f"  outlier at {outlier}: the network is up to {own_error:.2f} off, and {own_passed:.0f} "
        f"of {len(rows)} pass; refined, up to {refined_error:.2f}, and {refined_passed:.0f} pass; "
        f"{(time.process_time() - start) / len(rows):.1f} s each"
    )


def on_simulations(model: KnownSpread, network: neural.Network) -> None:
    rows = []
    for seed, values in enumerate(neural.simulate(model, sized(100, 2), seed=1).data):
        results = [neural.estimate(network, values, model=x, seed=seed) for x in (None, model)]
        flagged = [each.checks["passed"] is False for each in results]
        rows.append([error_of(results[0], model.exact(values)), *flagged])
    table = np.array(rows, float)
    for low, high in ((0, 0.15), (0.15, 0.3), (0.3, 0.5), (0.5, math.inf)):
        _, from_file, fresh = table[(low <= table[:, 0]) & (table[:, 0] < high)].T
        print(
            f"  {len(fresh)} simulated data sets are {low} to {high} off: {from_file.sum():.0f} "
            f"fail from the file, and {fresh.sum():.0f} with the model"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", CheckFailedWarning)
    for each in (KnownSpread(), UnknownSpread()):
        print(type(each).__name__)
        trained = neural.train(each, head="log-normal", width=64, epochs=sized(30, 1))
        on_simulations(each, trained)
        for value in (5, 10, 20):
            with_outliers(each, trained, value)
