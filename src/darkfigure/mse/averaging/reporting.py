"""What both searches say about their terms and their check."""

from collections.abc import Mapping, Sequence
from typing import Any

from darkfigure.arrays import Array
from darkfigure.inference.mcmc import not_converged
from darkfigure.inference.result import Notice

__all__ = ["about_check", "describe_terms"]

_TERMS_NAMED = 12


def describe_terms(
    terms: Sequence[Sequence[str]], order: Sequence[str], included: Array
) -> dict[str, Any]:
    """Return ``inclusion``, ``median_model`` and ``remarks``, from indicators (draws, terms).

    The median model holds the terms that are more likely in than out.
    Terms are listed by the `order` of their names.
    """
    chances = included.mean(axis=0)
    ranked = sorted(range(len(terms)), key=lambda term: [order.index(n) for n in terms[term]])
    median = [list(terms[term]) for term in ranked if chances[term] > 0.5]
    probability = float((included == (chances > 0.5)).all(axis=1).mean())
    named = ", ".join(":".join(term) for term in median[:_TERMS_NAMED]) or "no interaction"
    more = f" and {len(median) - _TERMS_NAMED} more" if median[_TERMS_NAMED:] else ""
    shown = f"{probability:.2f}" if probability >= 0.005 else "below 0.01"
    remark = f"The median model has {named}{more}. Its probability is {shown}."
    return {
        "inclusion": {":".join(terms[term]): float(chances[term]) for term in ranked},
        "median_model": {"terms": median, "probability": probability},
        "remarks": [remark if terms else "There is no interaction to choose."],
    }


def about_check(checks: Mapping[str, Any]) -> list[Notice]:
    """Warn if the chains have not converged."""
    if checks["passed"]:
        return []
    also = [f"inclusion probabilities to within {2 * checks['inclusion_error']:.2f}"]
    if "drift" in checks:
        also.append(f"drift {checks['drift']:.1f}")
    return not_converged(checks, "Try more --draws, fewer --pairs, or fewer lists.", also=also)
