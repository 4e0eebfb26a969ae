"""The method ``neural``: a posterior that allows for how the households were included."""

from dataclasses import replace

from darkfigure.errors import NotEstimableError
from darkfigure.inference.calibration.ranks import with_calibration
from darkfigure.inference.options import Choice
from darkfigure.inference.result import Result
from darkfigure.neural import checking
from darkfigure.neural.estimating import quiet_estimate
from darkfigure.progress import Progress
from darkfigure.selection.methods import TRAINING
from darkfigure.selection.networks import network_for
from darkfigure.selection.transmission.model import HouseholdModel, recipe_for, synthetic_cohorts
from darkfigure.selection.transmission.reading import Study
from darkfigure.selection.transmission.records import SCHEMES

__all__ = ["estimate"]

_MOST_HOUSEHOLDS = 2000


def estimate(study: Study, choice: Choice, progress: Progress) -> Result:
    """Draw from the network for these households, which is trained if it does not exist.

    The network learns p(parameters | records, scheme) from studies in which each household's
    outbreak is redrawn until the scheme includes it, as in the third study of Arruda et al. It is
    a deep set of members within one of households, with a flow-matching head.

    It serves these households and settings alone: up to 2,000 of them, with 2 to 30 members each.
    """
    draws, level, seed = choice["draws"], choice.level, choice.seed
    place, training = choice["network"], choice.picked(TRAINING)
    synthetic = synthetic_cohorts()
    cohorts = synthetic if study.cohort in synthetic else [study.cohort]
    if len(study.cohort.households) > _MOST_HOUSEHOLDS:
        raise NotEstimableError(
            f"The network takes up to {_MOST_HOUSEHOLDS:,} households, and the file has "
            f"{len(study.cohort.households):,}. Analyse a random sample of them."
        )
    model = HouseholdModel(cohorts)
    found = network_for(model, place, recipe_for(model), seed=seed, progress=progress, **training)
    own = cohorts.index(study.cohort), SCHEMES.index(study.design.scheme)
    data, context = study.records._asdict(), {"variant": own[0], "selection": own[1]}
    result = quiet_estimate(
        found.network, data, context, model, draws=draws, level=level, seed=seed
    )
    details = {"remarks": [found.remark], "network": found.file}
    result = replace(result, warnings=result.warnings + found.warnings, details=details)
    if not choice["check"]:
        return result
    alone = HouseholdModel(cohorts, only=[own])
    calibration = checking.check(
        found.network,
        alone,
        data=data,
        context=context,
        seed=seed,
        progress=progress,
        local_simulations=0,
    )
    return with_calibration(result, calibration)
