"""From a sample and the population's margins to a `Result`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.cells import listed
from darkfigure.inference.calibration.ranks import Calibration, with_calibration
from darkfigure.inference.keywords import READING
from darkfigure.inference.options import (
    Choice,
    one_of,
)
from darkfigure.inference.result import Notice, Result, warn_if_failed
from darkfigure.progress import Progress, silent
from darkfigure.selection.methods import PREVALENCE, TRAINING, PrevalenceKeywords, preset_named
from darkfigure.selection.networks import network_for
from darkfigure.selection.survey import methods, munich
from darkfigure.selection.survey.design import Accuracy, Design, Priors
from darkfigure.selection.survey.margins import read_margins
from darkfigure.selection.survey.model import PrevalenceModel
from darkfigure.selection.survey.raking import raking_weights
from darkfigure.selection.survey.reading import CountColumns, Round, Sample, read_sample

__all__ = ["Answers", "by_bootstrap", "by_likelihood", "by_network", "prevalence"]

_PRESET = "munich"
_COUNTING = ("tested", "sampled", "count")
_OF_FILES = ("outcome", "margins", "round", *_COUNTING, *READING)
_SETTINGS = ("draws", *Priors._fields, "bootstrap", "raking_order")
_WORST = {"ess": min, "pareto_k": max, "r_hat": max, "typicality": min, "distance_from_exact": max}


class Answers(NamedTuple):
    """What a method returns for a request a round: their answers, and what concerns them all."""

    rounds: list[methods.Answer]
    remarks: Sequence[str] = ()
    warnings: Sequence[Notice] = ()
    details: Mapping[str, Any] = {}
    calibration: Calibration | None = None


@PREVALENCE.documented
def prevalence(
    sample: Any,
    method: str = "neural",
    *,
    level: float = 0.95,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Unpack[PrevalenceKeywords],
) -> Result:
    """Estimate a population's prevalence from a sample that does not represent it.

    The estimate is called ``prevalence``, or ``prevalence.ROUND`` for each of several rounds.

    Parameters
    ----------
    sample
        A file or data frame, with a row for each person or cell. ``"munich"`` is a synthetic
        cohort with its own margins.
    method
        ``"neural"``, or ``"exact"`` for the same posterior from the likelihood; ``"raking"`` or
        ``"unadjusted"``, with a bootstrap.
    level, seed, progress
        As for `mse.estimate`.

    Notes
    -----
    `margins` may be a data frame, and by default a variable's reference level is its most common
    one. A test's validation counts may be a pair ``(right, all)``. Columns called round, tested,
    sampled and count are found without being named. Training needs ``darkfigure[train]``.
    """
    choice = PREVALENCE.choose(method, options, level, seed)
    level, seed = choice.level, choice.seed
    size = choice["draws" if choice.method.is_posterior else "bootstrap"]
    design, read, truth = _read(sample, choice)
    # Each round has a stream of its own, or the draws of their difference would be too narrow.
    seeds = np.random.default_rng(seed).integers(2**63 - 1, size=len(read.rounds)).tolist()
    requests = [
        methods.Request(design, found, own, level, size, progress or silent)
        for found, own in zip(read.rounds, seeds, strict=True)
    ]
    answered: Answers = choice.function()(requests, choice, progress or silent)
    answers, remarks = answered.rounds, [f"Read as {read.layout}.", *answered.remarks]
    notes, details = [*read.notes, *answered.warnings], {"remarks": remarks, **answered.details}
    named = {found.quantity: each for found, each in zip(read.rounds, answers, strict=True)}
    warnings = [*(Notice(*note) for note in notes), *_merged(read.rounds, answers)]
    if len(answers) > 1:
        details["rounds"] = {
            name: {"checks": each.checks, "warnings": [x._asdict() for x in each.warnings]}
            for name, each in named.items()
        }
    if truth:
        details["truth"] = truth
        remarks.append(f"The true values are {', '.join(f'{x:.4f}' for x in truth.values())}.")
    own = {name: value for name, value in choice.own.items() if name in _SETTINGS}
    result = Result(
        method=method,
        computed_by="+".join(sorted({each.computed_by for each in answers})),
        seed=seed,
        level=level,
        estimates={name: each.estimate for name, each in named.items()},
        checks=_worst([each.checks for each in answers]),
        warnings=tuple(warnings),
        data={
            "outcome": choice["outcome"],
            "synthetic": bool(truth),
            "rounds": [_described(each, design) for each in read.rounds],
        },
        settings=_settings(design) | own,
        details=details,
        draws={name: each.draws for name, each in named.items() if each.draws is not None},
    )
    if answered.calibration:
        result = with_calibration(result, answered.calibration)
    result = choice.completed(
        result, description=_description(result), assumes=_assumptions(result, choice)
    )
    warn_if_failed([result])
    return result


def by_network(requests: list[methods.Request], choice: Choice, progress: Progress) -> Answers:
    """Draw from the network for this design, which is trained if it does not exist."""
    design = requests[0].design
    model = PrevalenceModel(design)
    for request in requests:
        # A round that cannot be raked is refused before the training, not after it.
        raking_weights(design, request.round, request.round.people)
    training = choice.picked(TRAINING)
    place = network_for(
        model, choice["network"], model.recipe, seed=choice.seed, progress=progress, **training
    )
    answers = [methods.neural(each, place.network, model) for each in requests]
    calibration = None
    if choice["check"]:
        calibration = methods.calibration_on(requests, place.network, model, choice.seed)
    remarks = [place.remark, *_agreement(answers)]
    return Answers(answers, remarks, place.warnings, {"network": place.file}, calibration)


def by_likelihood(requests: list[methods.Request], choice: Choice, progress: Progress) -> Answers:
    """Draw from the exact posterior of each round."""
    return Answers(list(map(methods.exact, requests)))


def by_bootstrap(requests: list[methods.Request], choice: Choice, progress: Progress) -> Answers:
    """Correct each round for the test's errors, after raking if the method rakes."""
    return Answers([methods.classical(each, choice.own.get("raking_order")) for each in requests])


def _read(source: Any, choice: Choice) -> tuple[Design, Sample, dict[str, float]]:
    """Return the design, the sample, and the truth if the sample is synthetic."""
    given = choice.given
    priors = Priors(**{name: given[name] for name in Priors._fields if name in given})
    is_preset = preset_named(source, [_PRESET], choice, _OF_FILES)
    usual = [rate.value for rate in munich.DESIGN.accuracy] if is_preset else [1, 1]
    accuracy = Accuracy.of(*map(given.get, Accuracy._fields, usual))
    if is_preset:
        return Design(munich.DESIGN.variables, accuracy, priors), *munich.example()
    if "outcome" not in given or "margins" not in given:
        raise InputError(
            "Name the sample's column of results with --outcome, and the file of the population's "
            "shares (variable, level, share) with --margins."
        )
    if "decimal" in given:
        one_of(given["decimal"], "decimal", (".", ","))
    variables, notes = read_margins(given["margins"], encoding=given.get("encoding"))
    read = read_sample(
        source,
        variables,
        str(given["outcome"]),
        round_column=given.get("round"),
        named=CountColumns(*map(given.get, _COUNTING)),
        **{name: given.get(name) for name in READING},
    )
    return Design(variables, accuracy, priors), read._replace(notes=notes + read.notes), {}


def _agreement(answers: Sequence[methods.Answer]) -> list[str]:
    if not all("distance_from_exact" in each.checks for each in answers):
        return ["The exact sampler did not converge, so only simulations check the network."]
    gap = max(each.checks["distance_from_exact"] for each in answers)
    return [f"Its probabilities are within {gap:.3f} of the exact posterior's."]


def _merged(rounds: Sequence[Round], answers: Sequence[methods.Answer]) -> Iterator[Notice]:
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
