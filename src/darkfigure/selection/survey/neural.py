"""The method ``neural``: prevalence from a network, held against the exact posterior."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.calibration.ranks import Calibration
from darkfigure.inference.options import Choice
from darkfigure.inference.result import Notice
from darkfigure.neural.checking import check
from darkfigure.neural.confirming import by_draws, confirm
from darkfigure.neural.estimating import quiet_estimate, sample
from darkfigure.neural.network import Network
from darkfigure.progress import Progress
from darkfigure.selection.methods import TRAINING
from darkfigure.selection.networks import network_for
from darkfigure.selection.survey import exact
from darkfigure.selection.survey.answers import EVERYONE, Answer, Answers, Request
from darkfigure.selection.survey.model import PrevalenceModel, context_of
from darkfigure.selection.survey.raking import raking_weights
from darkfigure.selection.survey.warnings import about_range

__all__ = ["estimate"]

_ALPHA = 0.01
_CHECK_DRAWS = 3000
_MAX_DISTANCE = 0.1
_LEAST_SHARED_MASS = 0.91


def estimate(requests: Sequence[Request], choice: Choice, progress: Progress) -> Answers:
    """Draw each round's prevalence from a network, which is trained if it does not exist.

    The network learns p(prevalence | positives, cohort) from simulations of the model of `exact`,
    as in the first study of Arruda et al. It is a deep set with a flow-matching head, and sees one
    round at a time.

    It serves one design, with up to 100 coefficients, and rounds of 20 to 1,000,000 people of whom
    up to 80% lack a result and 50% a covariate.
    """
    design = requests[0].design
    model = PrevalenceModel(design)
    for request in requests:
        # A round that cannot be raked is refused before the training, not after it.
        raking_weights(design, request.round, request.round.people)
    training = choice.picked(TRAINING)
    found = network_for(
        model, choice["network"], model.recipe, seed=choice.seed, progress=progress, **training
    )
    answers = [_answer(each, found.network, model, progress) for each in requests]
    calibration = None
    if choice["check"]:
        calibration = _calibration(requests, found.network, model, choice.seed, progress)
    remarks, warnings = [found.remark, _agreement(answers)], list(found.warnings)
    if len(requests[0].groups.levels) > 1:
        remarks.append("The groups are from the exact posterior: the network knows only the whole.")
    if requests[1:] and any(rate.counts for rate in design.accuracy):
        message = (
            "The network sees one round at a time, so no round learns the test's accuracy from the "
            "others, and differences between rounds are less sure than they could be. --method "
            "exact gives them one sensitivity and specificity."
        )
        warnings.append(Notice("test_not_shared", message))
    return Answers(answers, remarks, warnings, {"network": found.file}, calibration)


def _answer(
    request: Request, network: Network, model: PrevalenceModel, progress: Progress
) -> Answer:
    """Return the network's posterior. The exact one is its check, unless that fails its own."""
    _, found, groups, seed, level, size = request
    context = _context(request)
    one = {name: values[0] for name, values in context.items()}
    result = quiet_estimate(
        network, found.counts.positive[0], one, model, draws=size, level=level, seed=seed
    )
    (reference,) = exact.answers_for([request._replace(size=_CHECK_DRAWS)], progress).rounds
    checks, failures = dict(result.checks), list(result.warnings)
    if reference.checks["passed"]:
        # Draws of its own, so that the verdict does not depend on how many were asked for.
        own = sample(
            network,
            found.counts.positive,
            context=context,
            model=model,
            draws=_CHECK_DRAWS,
            seed=seed,
        )
        comparison = by_draws(
            own["prevalence"][0],
            reference.draws[EVERYONE],
            max_distance=_MAX_DISTANCE,
            least_shared=_LEAST_SHARED_MASS,
        )
        remedy = "Use --method exact, choose priors that suit the data, or train for more epochs."
        checks, failures = confirm(comparison, remedy, checks, subject=found.subject)
    # The exact sampler's failure matters only to the groups, which are its own.
    others = [x for x in reference.warnings if x.code != "check_failed" or len(groups.levels) > 1]
    estimates = reference.estimates | {EVERYONE: result.estimates["prevalence"]}
    warnings = [*failures, *about_range(found), *others]
    return Answer(estimates, "neural", checks, warnings, {EVERYONE: result.draws["prevalence"]})


def _agreement(answers: Sequence[Answer]) -> str:
    if not all("distance_from_exact" in each.checks for each in answers):
        return "The exact sampler did not converge, so only simulations check the network."
    gap = max(each.checks["distance_from_exact"] for each in answers)
    return f"Its probabilities are within {gap:.3f} of the exact posterior's."


def _calibration(
    requests: Sequence[Request],
    network: Network,
    model: PrevalenceModel,
    seed: int,
    progress: Progress,
) -> Calibration:
    """Check the network on simulations, and make one classifier test for all the rounds.

    One seed gives every round the same classifiers, so their statistics can be averaged.
    """
    tests = []
    for request in requests:
        calibration = check(
            network,
            model,
            data=request.round.counts.positive[0],
            context={name: values[0] for name, values in _context(request).items()},
            seed=seed,
            progress=progress,
            local_simulations=0,
        )
        assert calibration.observed is not None
        tests.append([calibration.observed["statistic"], *calibration.observed["shuffled"]])
    means = np.mean(tests, axis=0)
    statistic, *shuffled = means.tolist()
    p = float(np.mean(means >= statistic))
    test = {"statistic": statistic, "p_value": p, "passed": p > _ALPHA, "shuffled": shuffled}
    return replace(calibration, observed=test)


def _context(request: Request) -> dict[str, Array]:
    found = request.round
    weights = raking_weights(request.design, found, found.people)
    return context_of(found.cells, found.counts.tested, found.counts.untested, weights)
