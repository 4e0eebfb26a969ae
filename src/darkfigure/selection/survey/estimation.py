"""From a sample and the population's margins to a `Result`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.cells import listed
from darkfigure.inference.calibration.ranks import with_calibration
from darkfigure.inference.options import (
    checked_level,
    checked_seed,
    one_of,
    refuse_unused,
    whole_number,
)
from darkfigure.inference.result import Notice, Result, warn_if_failed
from darkfigure.parallel.workers import Scheduler
from darkfigure.progress import Progress, silent
from darkfigure.selection import options
from darkfigure.selection.networks import Place, network_for
from darkfigure.selection.survey import methods, munich
from darkfigure.selection.survey.design import Accuracy, Design, GivenRate, Priors
from darkfigure.selection.survey.margins import read_margins
from darkfigure.selection.survey.model import PrevalenceModel
from darkfigure.selection.survey.raking import RAKING_ORDERS, raking_weights
from darkfigure.selection.survey.reading import CountColumns, Round, Sample, read_sample

__all__ = ["prevalence"]

_PRESET = "munich"
_COUNTING = ("tested", "sampled", "count")
_OF_FILES = ("outcome", "margins", "round", *_COUNTING, *options.READING)
_OPTIONS = {
    "neural": ("draws", *Priors._fields, *options.NETWORK),
    "exact": ("draws", *Priors._fields),
    "raking": ("bootstrap", "raking_order"),
    "unadjusted": ("bootstrap",),
}
_WORST = {"ess": min, "pareto_k": max, "r_hat": max, "typicality": min, "distance_from_exact": max}


def prevalence(
    sample: Any,
    method: str = "neural",
    *,
    outcome: str | None = None,
    margins: Any = None,
    round: str | None = None,
    tested: str | None = None,
    sampled: str | None = None,
    count: str | None = None,
    sensitivity: GivenRate | None = None,
    specificity: GivenRate | None = None,
    intercept_mean: float | None = None,
    intercept_sd: float | None = None,
    effect_sd: float | None = None,
    missing_odds_ratio: float | None = None,
    missing_odds_sd: float | None = None,
    raking_order: str | None = None,
    bootstrap: int | None = None,
    draws: int | None = None,
    network: Place = None,
    epochs: int | None = None,
    simulations: int | None = None,
    check: bool = False,
    level: float = 0.95,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler | None = None,
    progress: Progress | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> Result:
    """Estimate a population's prevalence from a sample that does not represent it.

    The estimate is called ``prevalence``, or ``prevalence.ROUND`` for each of several rounds.

    Parameters
    ----------
    sample, outcome
        A file or data frame, and its column of results: 1, 0 or blank for each person, or each
        cell's number of positives. ``"munich"`` is a synthetic cohort with its own margins.
    method
        ``"neural"``, or ``"exact"`` for the same posterior from the likelihood; ``"raking"`` or
        ``"unadjusted"``, with a bootstrap.
    margins
        A file or data frame with the columns ``variable``, ``level`` and ``share``, and if wanted
        ``reference``. By default a variable's reference level is its most common one.
    round, tested, sampled, count
        The columns of the round, of a cell's people with a result and in all, and of the number
        of people who share a row. Columns of these names are found without being named.
    sensitivity, specificity
        A number, by default 1, or a validation study's ``(right, all)`` or ``"right/all"``.
    intercept_mean, intercept_sd, effect_sd
        The normal priors on the log odds at the reference levels, by default N(-3, 1), and on
        each log odds ratio, by default N(0, 0.5^2).
    missing_odds_ratio, missing_odds_sd
        The odds of the outcome in people with no result, over those in like people with one:
        the prior's median, by default 1, and the sd of its log, by default 0.
    raking_order
        ``"drop-first"`` rakes the people with a result. ``"rake-first"`` rakes everyone and then
        drops the others, as the paper does.
    bootstrap, draws
        The resamples, by default 1,000, and the posterior draws, by default 4,000.
    network
        A `neural.Network`, its file, or a folder in which it is named after the design. One that
        does not exist is trained, which needs ``darkfigure[train]``. None saves nothing.
    epochs, simulations, jobs, scheduler
        The length of training, and where its simulations run.
    check
        Also test calibration on fresh simulations, and make the classifier test on these data.
    sheet, encoding, separator, decimal
        How to read the sample, where that is not detected. `encoding` is the margins' too.
    """
    given = {name: value for name, value in locals().items() if value is not None}
    refuse_unused(method, given, _OPTIONS)
    level, seed, is_bayesian = checked_level(level), checked_seed(seed), "draws" in _OPTIONS[method]
    size = (
        options.checked_draws(draws, most=100_000)
        if is_bayesian
        else whole_number(given.get("bootstrap", 1000), "bootstrap", 20, 10**6)
    )
    order = one_of(given.get("raking_order", RAKING_ORDERS[0]), "raking_order", RAKING_ORDERS)
    design, read, truth = _read(given)
    # Each round has a stream of its own, or the draws of their difference would be too narrow.
    seeds = np.random.default_rng(seed).integers(2**63 - 1, size=len(read.rounds)).tolist()
    requests = [
        methods.Request(design, found, own, level, size, progress or silent)
        for found, own in zip(read.rounds, seeds, strict=True)
    ]
    remarks, notes, calibration = [f"Read as {read.layout}."], list(read.notes), None
    details: dict[str, Any] = {"remarks": remarks}
    if method == "neural":
        model = PrevalenceModel(design)
        for found in read.rounds:
            # A round that cannot be raked is refused before the training, not after it.
            raking_weights(design, found, found.people)
        training = {name: given.get(name) for name in options.TRAINING}
        place = network_for(model, network, model.recipe, seed=seed, progress=progress, **training)
        answers = [methods.neural(each, place.network, model) for each in requests]
        remarks += [place.remark, *_agreement(answers)]
        notes += place.warnings
        details["network"] = place.file
        if check:
            calibration = methods.calibration_on(requests, place.network, model, seed)
    elif method == "exact":
        answers = list(map(methods.exact, requests))
    else:
        answers = [methods.classical(x, order if method == "raking" else None) for x in requests]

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
    own: dict[str, Any] = {"raking_order": order} if method == "raking" else {}
    own |= {"draws": size, **design.priors._asdict()} if is_bayesian else {"bootstrap": size}
    result = Result(
        method=method,
        computed_by="+".join(sorted({each.computed_by for each in answers})),
        seed=seed,
        level=level,
        estimates={name: each.estimate for name, each in named.items()},
        checks=_worst([each.checks for each in answers]),
        warnings=tuple(sorted(warnings, key=lambda x: x.code != "check_failed")),
        data={
            "outcome": outcome,
            "synthetic": bool(truth),
            "rounds": [_described(each, design) for each in read.rounds],
        },
        settings=_settings(design) | own,
        details=details,
        draws={name: each.draws for name, each in named.items() if each.draws is not None},
    )
    result = with_calibration(result, calibration) if calibration else result
    warn_if_failed([result])
    return result


def _read(given: Mapping[str, Any]) -> tuple[Design, Sample, dict[str, float]]:
    """Return the design, the sample, and the truth if the sample is synthetic."""
    source, priors = given.get("sample"), Priors.of({x: given.get(x) for x in Priors._fields})
    is_preset = options.preset_named(source, [_PRESET], given, _OF_FILES)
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
        **{name: given.get(name) for name in options.READING},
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
