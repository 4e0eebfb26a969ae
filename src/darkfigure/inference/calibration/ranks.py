"""Whether posteriors are right, judged on simulations whose truth is known.

If a posterior is right, the truth behaves like one more of its draws. Each check tests one
consequence of that, and together they fail a right posterior in at most 1% of runs.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.inference.notices import check_failed
from darkfigure.inference.options import checked_seed, one_of, whole_number
from darkfigure.inference.result import SCHEMA, Notice, Result, to_plain
from darkfigure.progress import Progress, silent
from darkfigure.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["PLOTS", "Calibration", "check_draws", "with_calibration"]

PLOTS = ("ranks", "coverage", "recovery", "contraction", "classifier")

_ALPHA = 0.01
_TESTS = PLOTS[:4]
_LEAST_CONTRACTION = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """The outcome of `check` or `check_draws`.

    Attributes
    ----------
    quantities
        For each target, its figures, the p-value of each test, and ``passed``.
    classifier, observed
        The classifier test on the simulations and for the observed data set, or None.
    local
        The local check near the observed data set, or None.
    simulations, draws, seed
        The size of the check, and its seed.
    """

    quantities: Mapping[str, Mapping[str, Any]]
    classifier: Mapping[str, Any] | None
    observed: Mapping[str, Any] | None
    simulations: int
    draws: int
    seed: int
    local: Mapping[str, Any] | None = None
    _local_warnings: tuple[Notice, ...] = field(default=(), repr=False)
    _threshold: float = field(repr=False)
    _points: Mapping[str, Mapping[str, Array]] = field(repr=False)

    @property
    def passed(self) -> bool:
        """Whether no test found a fault."""
        return not self._faults() and (self.local or {}).get("passed") is not False

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What failed, and which targets the data say little about."""
        notices = [check_failed(fault) for fault in self._faults()]
        notices += self._local_warnings
        vague = [
            name
            for name, figures in self.quantities.items()
            if figures["contraction"] < _LEAST_CONTRACTION
        ]
        if vague:
            message = (
                f"The posterior of {', '.join(vague)} is hardly narrower than the prior. It can "
                "be calibrated and still say almost nothing about the data."
            )
            notices.append(Notice("little_contraction", message))
        return tuple(notices)

    def summary(self) -> pd.DataFrame:
        """Return one row for each target."""
        import pandas as pd

        return pd.DataFrame.from_dict(dict(self.quantities), orient="index").rename_axis("quantity")

    def plot(self, kind: str = "ranks") -> Figure:
        """Draw the ranks, coverage, recovery, contraction or classifier."""
        from darkfigure.inference.calibration import plots

        if one_of(kind, "kind", PLOTS) == "classifier":
            return plots.plot_classifier(self.classifier, self.observed, self.simulations)
        return plots.plot_targets(kind, self.quantities, self._points, self._threshold)

    def figures(self) -> dict[str, Any]:
        """Return the verdict and its figures, as JSON types."""
        names = ("passed", "simulations", "draws", "quantities", "classifier", "observed", "local")
        return to_plain({name: getattr(self, name) for name in names})

    def to_dict(self) -> dict[str, Any]:
        """Return what ``darkfigure check --json`` prints."""
        head = {"schema": SCHEMA, "version": __version__, "seed": self.seed}
        return head | self.figures() | {"warnings": [each._asdict() for each in self.warnings]}

    def _faults(self) -> list[str]:
        faults = []
        if names := [name for name, figures in self.quantities.items() if not figures["passed"]]:
            faults.append(f"On simulations, the posterior of {', '.join(names)} is not calibrated.")
        if self.classifier and not self.classifier["passed"]:
            faults.append("On simulations, a classifier can tell posterior draws from the truth.")
        if self.observed and not self.observed["passed"]:
            faults.append("The classifier test rejects the posterior for the observed data.")
        remedy = "Train for longer, or on a model with the right observation process."
        return [*faults[:-1], f"{faults[-1]} {remedy}"] if faults else []


def check_draws(
    truth: Mapping[str, Array],
    draws: Mapping[str, Array],
    *,
    summaries: Array | None = None,
    observed: tuple[Mapping[str, Array], Array] | None = None,
    classifier: bool = True,
    permutations: int = 100,
    seed: int = 0,
    progress: Progress | None = None,
) -> Calibration:
    """Check the posteriors of any method, on n data sets simulated from its prior and model.

    Parameters
    ----------
    truth, draws
        For each target, its true values (n,) and its posterior draws (n, points). Thin a Markov
        chain first: the draws must be close to independent.
    summaries
        (n, columns) that describe the data sets. Without them the classifier cannot notice a
        posterior that ignores the data.
    observed
        The draws (points,) of each target for one observed data set, and its summary (columns,).
    classifier, permutations
        Whether to make the classifier test, and the classifiers with shuffled labels behind the
        observed data set's p-value, ``(1 + those at least as extreme) / (1 + permutations)``.
    """
    true, drawn = _stacked(truth, draws)
    (n, points, d), rng = drawn.shape, np.random.default_rng([checked_seed(seed), 6])
    threshold = _ALPHA / (len(_TESTS) + 1) / d
    assessed = {
        name: _assess(true[:, index], drawn[:, :, index], threshold, rng)
        for index, name in enumerate(truth)
    }
    overall = local = None
    if classifier:
        from darkfigure.inference.calibration.classifier import Pairs

        summaries = np.zeros(n) if summaries is None else np.asarray(summaries, float)
        summaries = summaries[:, None] if summaries.ndim == 1 else summaries
        if summaries.ndim != 2 or len(summaries) != n or not np.isfinite(summaries).all():
            raise InputError(f"summaries must be finite numbers in the shape ({n}, columns).")
        own = None if observed is None else _observed(observed, list(assessed), summaries.shape[1])
        pairs = Pairs(true, drawn, summaries)
        overall = pairs.test(rng)
        overall["passed"] = overall["p_value"] > threshold * d
        if own is not None:
            whole_number(permutations, "permutations", 19, 10**4)
            found = pairs.test_observed(*own, permutations, rng, progress or silent)
            local = _permutation_test(*found)
    elif observed is not None:
        raise InputError("An observed data set is checked by the classifier. Leave that on.")
    return Calibration(
        quantities={name: figures for name, (figures, _) in assessed.items()},
        classifier=overall,
        observed=local,
        simulations=n,
        draws=points,
        seed=int(seed),
        _threshold=threshold,
        _points={name: arrays for name, (_, arrays) in assessed.items()},
    )


def with_calibration(result: Result, calibration: Calibration) -> Result:
    """Return a result that carries a check of the network which made it."""
    checks = dict(result.checks)
    checks["passed"] = calibration.passed and checks.get("passed") is not False
    if calibration.observed:
        checks["classifier_p_value"] = calibration.observed["p_value"]
    warnings = (*result.warnings, *calibration.warnings)
    details = {**result.details, "calibration": calibration.figures()}
    return replace(result, checks=checks, warnings=warnings, details=details)


def _stacked(truth: Mapping[str, Array], draws: Mapping[str, Array]) -> tuple[Array, Array]:
    # A data frame has keys too.
    are_named = hasattr(truth, "keys") and hasattr(draws, "keys")
    if not are_named or not set() < set(truth.keys()) <= set(draws.keys()):
        raise InputError("truth and draws must be dicts with an entry for each target.")
    shape = np.shape(draws[next(iter(truth))])
    for name, values in truth.items():
        found = np.shape(values), np.shape(draws[name])
        if found != (shape[:1], shape) or len(shape) != 2 or min(shape) < 20:
            raise InputError(
                f"{name} has the shapes {found[0]} and {found[1]}. Give every target n true "
                "values and (n, points) draws, with at least 20 of each."
            )
        if not (np.isfinite(values).all() and np.isfinite(draws[name]).all()):
            raise InputError(f"{name} has values that are not finite. Mend or drop those rows.")
    true, drawn = (np.stack([each[name] for name in truth], -1) for each in (truth, draws))
    return true.astype(float), drawn.astype(float)


def _observed(observed: Any, names: list[str], columns: int) -> tuple[Array, Array]:
    refusal = InputError(
        f"observed must be a pair of finite numbers: a dict with 20 or more draws of each of "
        f"{', '.join(names)}, and a summary of the shape ({columns},), like a row of summaries."
    )
    try:
        given, summary = observed
        draws = np.column_stack([np.ravel(given[name]) for name in names]).astype(float)
        summary = np.asarray(summary, float).reshape(columns)
    except (LookupError, TypeError, ValueError) as error:
        raise refusal from error
    if len(draws) < 20 or not (np.isfinite(draws).all() and np.isfinite(summary).all()):
        raise refusal
    return draws, summary


def _assess(
    truth: Array, draws: Array, threshold: float, rng: np.random.Generator
) -> tuple[dict[str, Any], dict[str, Array]]:
    from darkfigure.inference.calibration.bands import p_value

    below, ties = (draws < truth[:, None]).sum(axis=1), (draws == truth[:, None]).sum(axis=1)
    ranks = (below + rng.random(len(truth)) * (ties + 1)) / (draws.shape[1] + 1)
    # The level of the narrowest central interval that holds the truth is uniform too.
    levels = np.abs(2 * ranks - 1)
    rival, others = draws[:, 0], draws[:, 1:]
    centre, sd = others.mean(axis=1), others.std(axis=1, ddof=1)
    unit = np.where(sd > 0, sd, 1)
    scores, rival_scores = (centre - truth) / unit, (centre - rival) / unit
    p_values = {
        "ranks": p_value(ranks),
        "coverage": p_value(levels),
        "recovery": min(
            2 * _paired(np.arcsinh(scores), np.arcsinh(rival_scores)),
            2 * _paired(np.arcsinh(np.abs(scores)), np.arcsinh(np.abs(rival_scores))),
            1.0,
        ),
        # The error that the posterior's variance promises, against the error that it makes.
        "contraction": _paired((centre - truth) ** 2, (centre - rival) ** 2),
    }
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=1)
    contraction = 1 - sd**2 / (truth.var(ddof=1) or 1)
    varies = truth.std() > 0 and median.std() > 0
    figures = {
        **{f"coverage_{level}": float(np.mean(levels < level / 100)) for level in (50, 80, 95)},
        "bias": float(np.mean(centre - truth)),
        "rmse": float(np.sqrt(np.mean((centre - truth) ** 2))),
        "correlation": float(np.corrcoef(truth, median)[0, 1]) if varies else None,
        "contraction": float(np.median(contraction)),
        **{f"{test}_p_value": p_values[test] for test in _TESTS},
        "failed": [test for test in _TESTS if p_values[test] <= threshold],
    }
    figures["passed"] = not figures["failed"]
    arrays = {"ranks": ranks, "coverage": levels, "truth": truth, "scores": scores}
    return figures, arrays | {
        "lower": lower,
        "median": median,
        "upper": upper,
        "contraction": contraction,
    }


def _paired(first: Array, second: Array) -> float:
    """Return the two-sided p-value that two values can be swapped within each pair."""
    gaps = first - second
    return float(2 * ndtr(-abs(gaps.sum()) / np.sqrt(gaps @ gaps + 1e-300)))


def _permutation_test(statistic: float, shuffled: Array) -> dict[str, Any]:
    p = (1 + int((shuffled >= statistic).sum())) / (1 + len(shuffled))
    # With few permutations, the least possible p-value must still fail.
    passed = p > max(_ALPHA, 1 / (1 + len(shuffled)))
    return {"statistic": statistic, "p_value": p, "passed": passed, "shuffled": shuffled.tolist()}
