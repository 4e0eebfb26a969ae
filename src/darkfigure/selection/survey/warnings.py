"""What a reader must know about one round before using its estimate."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, xlogy

from darkfigure.arrays import Array
from darkfigure.files.cells import listed, quoted
from darkfigure.inference.result import Notice
from darkfigure.selection.survey.answers import Request
from darkfigure.selection.survey.design import MAX_INCOMPLETE, MAX_UNTESTED, SIZES, Design
from darkfigure.selection.survey.likelihood import Likelihood, Population
from darkfigure.selection.survey.reading import Round

__all__ = ["about_groups", "about_model", "about_range", "about_sample", "about_weights"]

_MANY_UNTESTED = 0.2
_MANY_INCOMPLETE = 0.1
_FEW_RESULTS = 10
_MAX_DESIGN_EFFECT = 5
_INTERCEPT_SCORE = 2.33
_EFFECTS_LEVEL = 0.01
_FIT_SCORE = 3.1
_FIT_SIMULATIONS = 200


def about_sample(design: Design, found: Round, *, is_bayesian: bool) -> Iterator[Notice]:
    """Warn of gaps in the data, and of results that the test's accuracy cannot explain."""
    sampled, tested, positive, incomplete = found.totals.values()
    if tested < (1 - _MANY_UNTESTED) * sampled and design.priors.missing_at_random:
        yield Notice(
            "many_outcomes_missing",
            f"{1 - tested / sampled:.0%} of {found.subject} have no result, and are taken to be "
            "like those who do. The methods neural and exact can allow for a difference, with "
            "--missing-odds-ratio and --missing-odds-sd.",
        )
    if incomplete > _MANY_INCOMPLETE * sampled:
        yield Notice(
            "many_covariates_missing",
            f"{incomplete / sampled:.0%} of {found.subject} lack a covariate, which is imputed "
            "from the margins. That weakens the correction if those people are as "
            "unrepresentative as the rest.",
        )
    for place, variable in enumerate(design.variables):
        if not (people := found.by_level(found.counts.tested, place, variable)).all():
            level = f"{quoted(variable.levels[people.argmin()])} of {quoted(variable.name)}"
            yield Notice(
                "level_untested",
                f"Nobody in {found.subject} with the level {level} has a result, so the data say "
                "nothing of that level.",
            )
    sensitivity, specificity = (rate.value for rate in design.accuracy)
    if not 1 - specificity <= positive / tested <= sensitivity:
        side = (
            "fewer than if nobody" if positive / tested < sensitivity else "more than if everyone"
        )
        yield Notice(
            "beyond_test_accuracy",
            f"{positive / tested:.2%} of the results in {found.subject} are positive, which is "
            f"{side} had the outcome. Check --sensitivity and --specificity.",
        )
    if (fewest := min(positive, tested - positive)) < _FEW_RESULTS:
        kind = "positive" if fewest == positive else "negative"
        few = f"{f'only {fewest}' if fewest else 'no'} {kind}{'s' * (fewest != 1)}"
        effect = "the prior matters" if is_bayesian else "the bootstrap's interval is too narrow"
        message = f"The results of {found.subject} have {few}, so {effect}."
        if positive == tested < sampled:
            message += " A blank or a dash was read as no result. If it means negative, write 0."
        yield Notice("few_events", message)


def about_groups(request: Request, *, is_bayesian: bool) -> Iterator[Notice]:
    """Warn of the groups of --by that have few positive or few negative results."""
    found, groups = request.round, request.groups
    members = groups.members(found.cells.patterns)
    positive, tested = (found.counts.positive @ members)[0], (found.counts.tested @ members)[0]
    fewest = dict(zip(groups.levels, np.minimum(positive, tested - positive), strict=True))
    if few := [label for label, count in fewest.items() if label and count < _FEW_RESULTS]:
        effect = "lean on the model and its prior" if is_bayesian else "have too narrow intervals"
        yield Notice(
            "few_events",
            f"In {found.subject}, {listed(few)} have fewer than {_FEW_RESULTS} positives or "
            f"negatives, so their estimates {effect}.",
        )


def about_weights(found: Round, people: Array, weights: Array) -> Iterator[Notice]:
    """Warn if a few people carry the estimate. `weights` (1, cells) were raked for `people`."""
    own = found.cells.average(weights)
    effective = (people * own).sum() ** 2 / (people * own**2).sum()
    if people.sum() > _MAX_DESIGN_EFFECT * effective:
        yield Notice(
            "uneven_weights",
            f"The weights in {found.subject} are so uneven that {people.sum():,} people count as "
            f"{effective:,.0f}. The estimate rests on a few of them, or on the model.",
        )


def about_range(found: Round) -> Iterator[Notice]:
    """Warn of a round unlike the cohorts that a network is trained on."""
    sampled, tested, _, incomplete = found.totals.values()
    least, most = SIZES
    if (
        not least <= sampled <= most
        or tested < (1 - MAX_UNTESTED) * sampled
        or incomplete > MAX_INCOMPLETE * sampled
    ):
        yield Notice(
            "outside_network_range",
            f"The network is trained on {least} to {most:,} people, with up to "
            f"{MAX_UNTESTED:.0%} lacking a result and {MAX_INCOMPLETE:.0%} a "
            f"covariate, and {found.subject} is outside that range. Rely on it only if the check "
            "passed.",
        )


def about_model(
    likelihood: Likelihood, found: Round, population: Population, rng: np.random.Generator
) -> Iterator[Notice]:
    """Warn if the data conflict with the priors, or with a model of main effects."""
    design, size = likelihood.design, likelihood.size
    point, covariance = likelihood.mode(found.counts)
    mean, sd = design.coefficient_prior
    # Over data from the prior, a posterior mean varies by the prior's variance less its own.
    learnt = np.maximum(sd**2 - np.diagonal(covariance[0])[:size], sd**2 / 20)
    scores = np.abs(point[0, :size] - mean) / np.sqrt(learnt)
    conflicts = []
    if scores[0] > _INTERCEPT_SCORE:
        conflicts.append("the intercept (--intercept-mean, --intercept-sd)")
    if size > 1 and scores[1:].max() > -ndtri(_EFFECTS_LEVEL / 2 / (size - 1)):
        place, level = design.effects[int(scores[1:].argmax())]
        name, levels, *_ = design.variables[place]
        conflicts.append(f"the effect of {quoted(levels[level])} in {quoted(name)} (--effect-sd)")
    if conflicts:
        wide = design.priors._replace(intercept_sd=3 * sd[0], effect_sd=3 * design.priors.effect_sd)
        freer = Likelihood(replace(design, priors=wide), likelihood.cells)
        log_odds = likelihood.log_odds(np.vstack([point, freer.mode(found.counts).point]))
        now, then = population.prevalence(log_odds, np.log(wide.missing_odds_ratio))
        yield Notice(
            "prior_conflict",
            f"The data of {found.subject} conflict with the prior on {' and '.join(conflicts)}. "
            f"Priors three times as wide would move the estimate by about {then - now:+.2g}. "
            "Choose priors that suit this outcome.",
        )
        point = freer.mode(found.counts).point
    if _misfit(found, likelihood.chances(point).positive, rng) > _FIT_SCORE:
        yield Notice(
            "poor_fit",
            f"The cells of {found.subject} differ more than the model allows. Covariates may "
            "interact, or people were sampled in clusters, so the interval may be too narrow. "
            "Compare with --method raking.",
        )


def _misfit(found: Round, chances: Array, rng: np.random.Generator) -> float:
    """Return the deviance's standard score among data simulated from the fit, which errs low."""
    tested = found.counts.tested

    def deviance(positive: Array) -> float:
        parts = (positive, chances), (tested - positive, 1 - chances)
        return sum(xlogy(seen, seen / (np.maximum(tested, 1) * p)).sum() for seen, p in parts)

    others = [deviance(rng.binomial(tested, chances)) for _ in range(_FIT_SIMULATIONS)]
    # The cube root of a chi-square is nearly normal, even with few cells.
    own, roots = np.cbrt(deviance(found.counts.positive)), np.cbrt(others)
    return float((own - roots.mean()) / max(roots.std(), 0.1))
