"""What a reader must be told about a cohort, a method or a fit."""

import numpy as np

from darkfigure.errors import NotEstimableError
from darkfigure.inference.notices import check_failed
from darkfigure.inference.result import Notice
from darkfigure.selection.multistate.cohort import TITLES, Cohort
from darkfigure.selection.multistate.likelihood import Fit

__all__ = ["SYNTHETIC", "about", "faults_of", "require_every_transition"]

SYNTHETIC = Notice(
    "synthetic_data",
    "These data are synthetic. They follow the design of the Framingham analysis, and say nothing "
    "about that cohort.",
)

_EVENTS_A_PARAMETER = 5


def require_every_transition(cohort: Cohort) -> None:
    """Refuse a cohort in which a hazard would rest on no event."""
    for transition, events in cohort.events.items():
        if not events:
            raise NotEstimableError(
                f"No one is seen to go from {TITLES[transition]}, so this method cannot estimate "
                "that hazard. Check the columns, or use --method neural, which has a prior."
            )


def about(cohort: Cohort, method: str) -> list[Notice]:
    """Warn of visits that may be none, of a naive method, and of transitions with few events."""
    notices = _seen_at_death(cohort)
    if method in ("cox", "neural-uncensored"):
        unknown = int((cohort.dead & ~cohort.ill & (cohort.exit > cohort.last_healthy)).sum())
        message = (
            "This method is for comparison. It takes the time of onset as known, and ignores that "
            f"any of the {unknown:,} who died after their last healthy visit may have fallen ill."
        )
        if (cohort.diagnosis > cohort.last_healthy).any():
            notices.append(Notice("ignores_hidden_illness", message))
    least = _EVENTS_A_PARAMETER * (2 + len(cohort.names))
    if few := [f"{n} from {TITLES[name]}" for name, n in cohort.events.items() if n < least]:
        cost = "lean on the prior" if method.startswith("neural") else "may have wrong intervals"
        message = f"Few people are seen to go: {', '.join(few)}. Those estimates {cost}."
        notices.append(Notice("few_events", message))
    return notices


def _seen_at_death(cohort: Cohort) -> list[Notice]:
    """Warn if many deaths coincide with a visit, which a schedule would seldom bring about."""
    if not (cohort.ill & (cohort.diagnosis > cohort.last_healthy)).any():
        return []
    last_seen, notices = np.where(cohort.ill, cohort.diagnosis, cohort.last_healthy), []
    for group, state in ((cohort.ill, "diagnosed"), (~cohort.ill, "last seen healthy")):
        deaths = cohort.dead & group
        if (count := int((deaths & (last_seen == cohort.exit)).sum())) > max(deaths.sum() / 4, 4):
            message = (
                f"{count:,} people were {state} at the very time of their death. Unless that is "
                "rounding, the hazards are biased: give the times of visits alone, and not what "
                "was recorded because of a death."
            )
            notices.append(Notice("visit_at_death", message))
    return notices


def faults_of(fit: Fit) -> list[Notice]:
    """Return the reasons for which a likelihood fit fails its check."""
    faults = []
    if unknown := [name for name, each in fit.estimates.items() if each.estimate is None]:
        faults.append(
            f"The data do not determine {', '.join(unknown)}, as when a group has no events. Merge "
            "levels, or leave the covariate out."
        )
    if not fit.checks["passed"]:
        faults.append(
            "The search found no clear maximum, so the estimates and intervals may be wrong. Use "
            "fewer covariates, or another method."
        )
    return [check_failed(fault) for fault in faults]
