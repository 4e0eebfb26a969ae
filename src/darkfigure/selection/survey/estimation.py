"""From a sample and the population's margins to a `Result`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.cells import listed
from darkfigure.files.questions import hint_of
from darkfigure.inference.calibration.ranks import with_calibration
from darkfigure.inference.options import Choice
from darkfigure.inference.result import Notice, Result, warn_if_failed
from darkfigure.progress import Progress, silent
from darkfigure.selection.methods import (
    PREVALENCE,
    PrevalenceKeywords,
    preset_named,
    prevalence_method,
)
from darkfigure.selection.survey.answers import EVERYONE, Answer, Answers, Groups, Request
from darkfigure.selection.survey.design import Accuracy, Design, Priors
from darkfigure.selection.survey.reading import SAMPLE_OPTIONS, Round, Sample, read_sample

__all__ = ["prevalence"]

_PRESET = "munich"
# The JSON of a call that names no method has the same fields whichever method answers it.
_NETWORK_CHECKS = ("calibrated", "typicality", "distance_from_exact")
_SETTINGS = ("draws", *Priors._fields, "bootstrap", "raking_order")
_WORST = {"ess": min, "pareto_k": max, "r_hat": max, "typicality": min, "distance_from_exact": max}


@PREVALENCE.documented
def prevalence(
    sample: Any,
    method: str = "auto",
    *,
    level: float = 0.95,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Unpack[PrevalenceKeywords],
) -> Result:
    """Estimate a population's prevalence from a sample that does not represent it.

    Parameters
    ----------
    sample
        A file or data frame, with a row for each person or cell. ``"munich"`` is a synthetic
        cohort with its own margins.
    method
        ``"exact"`` or ``"neural"``, which give one posterior; ``"raking"`` or ``"unadjusted"``,
        with a bootstrap. ``"auto"`` is ``"exact"``, unless a network or an option of training is
        given.
    level, seed, progress
        As for `mse.estimate`.

    Returns
    -------
    Result
        ``prevalence``, or ``prevalence.ROUND`` for each of several rounds. With `by`, each is
        followed by its groups, as in ``prevalence.age=18-34``. ``details["test"]`` has the
        posterior of an uncertain sensitivity and specificity.

    Notes
    -----
    `margins` may be a data frame, and by default a variable's reference level is its most common
    one. A test's validation counts may be a pair ``(right, all)``. Columns called round, tested,
    sampled and count are found without being named. Training needs ``darkfigure[train]``.
    """
    choice = PREVALENCE.choose(prevalence_method(method, options), options, level, seed)
    size = choice["draws" if choice.method.is_posterior else "bootstrap"]
    design, read, truth = _read(sample, choice)
    groups = Groups.of(design.variables, choice["by"] or ())
    # Each round has a stream of its own, or the draws of their difference would be too narrow.
    seeds = np.random.default_rng(choice.seed).integers(2**63 - 1, size=len(read.rounds)).tolist()
    requests = [
        Request(design, found, groups, own, choice.level, size)
        for found, own in zip(read.rounds, seeds, strict=True)
    ]
    answered: Answers = choice.function()(requests, choice, progress or silent)
    answers = answered.rounds
    named = {found.quantity: each for found, each in zip(read.rounds, answers, strict=True)}
    checks, details = _worst([each.checks for each in answers]), _details(read, answered, truth)
    if method == "auto":
        checks |= {name: checks.get(name) for name in _NETWORK_CHECKS}
        details.setdefault("network", None)
    if choice["by"]:
        details["groups"] = [label for label in groups.levels if label != EVERYONE]
    elif varied := [each.name for each in design.variables if each.levels[1:]]:
        details["remarks"].append(f"For the prevalence in each group, add {hint_of(by=varied)}")
    own = {name: value for name, value in choice.own.items() if name in _SETTINGS}
    notes = (Notice(*note) for note in read.notes)
    result = Result(
        method=choice.name,
        computed_by="+".join(sorted({each.computed_by for each in answers})),
        seed=choice.seed,
        level=choice.level,
        estimates=_by_name({name: each.estimates for name, each in named.items()}),
        checks=checks,
        warnings=(*notes, *answered.warnings, *_merged(read.rounds, answers)),
        data={
            "outcome": choice["outcome"],
            "synthetic": bool(truth),
            "rounds": [_described(each, design) for each in read.rounds],
        },
        settings=_settings(design) | own,
        details=details,
        draws=_by_name({name: each.draws for name, each in named.items()}),
    )
    if answered.calibration:
        result = with_calibration(result, answered.calibration)
    result = choice.completed(
        result, description=_description(result), assumes=_assumptions(result, choice)
    )
    warn_if_failed([result])
    return result


def _read(source: Any, choice: Choice) -> tuple[Design, Sample, dict[str, float]]:
    """Return the design, the sample, and the truth if the sample is synthetic."""
    given = choice.given
    priors = Priors(**{name: given[name] for name in Priors._fields if name in given})
    if preset_named(source, [_PRESET], choice, SAMPLE_OPTIONS):
        from darkfigure.selection.survey import synthetic

        usual = [rate.value for rate in synthetic.DESIGN.accuracy]
        accuracy = Accuracy.of(*map(given.get, Accuracy._fields, usual))
        return Design(synthetic.DESIGN.variables, accuracy, priors), *synthetic.example()
    accuracy = Accuracy.of(*(given.get(name, 1) for name in Accuracy._fields))
    if "outcome" not in given or "margins" not in given:
        raise InputError(
            "Name the sample's column of results with --outcome, and the file of the population "
            "(variable, level and share, or a cross-table) with --margins."
        )
    read = read_sample(source, given)
    return Design(read.variables, accuracy, priors), read, {}


def _by_name(rounds: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Name each round's figure, and then those of its groups."""
    return {
        name if group == EVERYONE else f"{name}.{group}": figure
        for name, groups in rounds.items()
        for group, figure in groups.items()
    }


def _details(read: Sample, answered: Answers, truth: Mapping[str, float]) -> dict[str, Any]:
    remarks = [f"Read as {read.layout}.", *answered.remarks]
    details = {"remarks": remarks, **answered.details}
    if read.rounds[1:]:
        details["rounds"] = {
            found.quantity: {
                "checks": each.checks,
                "warnings": [x._asdict() for x in each.warnings],
            }
            for found, each in zip(read.rounds, answered.rounds, strict=True)
        }
    if truth:
        details["truth"] = truth
        remarks.append(f"The true values are {', '.join(f'{x:.4f}' for x in truth.values())}.")
    return details


def _merged(rounds: Sequence[Round], answers: Sequence[Answer]) -> Iterator[Notice]:
    """Give each kind of warning for the first round that has it, and name the later ones."""
    found: dict[str, dict[str, list[Notice]]] = {}
    for each, answer in zip(rounds, answers, strict=True):
        for notice in answer.warnings:
            found.setdefault(notice.code, {}).setdefault(each.label or "", []).append(notice)
    for code, by_round in found.items():
        first, *later = by_round
        *others, (_, message) = by_round[first]
        yield from others
        also = f" Later rounds have this warning too: {listed(later)}." if later else ""
        yield Notice(code, message + also)


def _worst(checks: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Combine the checks of the rounds."""
    verdicts = [each["passed"] for each in checks]
    passed = False if False in verdicts else None if None in verdicts else True
    figures = {
        name: worst(values)
        for name, worst in _WORST.items()
        if (values := [each[name] for each in checks if name in each])
    }
    return {**checks[0], **figures, "passed": passed}


def _described(found: Round, design: Design) -> dict[str, Any]:
    levels = {}
    for place, variable in enumerate(design.variables):
        sampled, tested = (
            found.by_level(people, place, variable).tolist()
            for people in (found.people, found.counts.tested)
        )
        levels[variable.name] = {
            level: {"sampled": sampled[index], "tested": tested[index]}
            for index, level in enumerate(variable.levels)
        }
    return {"round": found.label, **found.totals, "levels": levels}


def _settings(design: Design) -> dict[str, Any]:
    variables = design.variables
    return {
        "margins": {x.name: dict(zip(x.levels, x.shares, strict=True)) for x in variables},
        "reference": {each.name: each.levels[each.reference] for each in variables},
        **{name: rate.counts or rate.value for name, rate in design.accuracy._asdict().items()},
    }


def _description(result: Result) -> str:
    rounds = result.data["rounds"]
    sampled, tested, positive = (
        sum(each[name] for each in rounds) for name in ("sampled", "tested", "positive")
    )
    over = f" over {len(rounds)} rounds" if rounds[1:] else ""
    return (
        f"{sampled:,} people sampled{over}, {tested:,} with a result, {positive:,} positive. "
        f"Margins: {', '.join(result.settings['margins'])}."
    )


def _assumptions(result: Result, choice: Choice) -> str:
    settings = result.settings
    rates = (settings[name] for name in ("sensitivity", "specificity"))
    shown = (f"{x:g}" if isinstance(x, float) else "about {}/{}".format(*x) for x in rates)
    test = "Sensitivity {}, specificity {}.".format(*shown)
    if choice.method.assumes:
        return f"{choice.method.assumes}. {test}"
    ratio, sd = settings.get("missing_odds_ratio", 1), settings.get("missing_odds_sd", 0)
    text = "people are sampled independently, and only the margins' variables tie the outcome to "
    if (ratio, sd) != (1, 0):
        text += f"being sampled. No result multiplies the odds by {ratio:g} (log sd {sd:g})."
    elif settings.get("raking_order") == "rake-first":
        text += "being sampled. Results are missing completely at random."
    else:
        text += "being sampled or having a result."
    if not choice.method.is_posterior:
        return f"{text} {test}"
    references = ", ".join(f"{name} {level}" for name, level in settings["reference"].items())
    return (
        f"{text} {test} Effects add on the log odds, with sd {settings['effect_sd']:g}, to an "
        f"intercept of {settings['intercept_mean']:g} (sd {settings['intercept_sd']:g}) at "
        f"{references}."
    )
