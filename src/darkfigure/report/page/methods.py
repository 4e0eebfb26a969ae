"""The assumptions, and the paragraph on methods with its references."""

from darkfigure.inference.result import Failure, Result
from darkfigure.mse.methods import METHODS
from darkfigure.mse.strata import Strata
from darkfigure.report.evidence.gathering import Evidence
from darkfigure.report.page.blocks import Content, Note, Points, Text, level_text
from darkfigure.version import __version__

__all__ = ["assumptions_section", "description", "technical_section"]

_REFERENCES = {
    "Baillargeon and Rivest 2007": "Baillargeon, S. and Rivest, L.-P. (2007). Rcapture: loglinear "
    "models for capture-recapture in R. Journal of Statistical Software 19(5), 1-31.",
    "Binette and Steorts 2021": "Binette, O. and Steorts, R. C. (2021). On the reliability of "
    "multiple systems estimation for the quantification of modern slavery. arXiv:2112.01594.",
    "Bird and King 2018": "Bird, S. M. and King, R. (2018). Multiple systems estimation (or "
    "capture-recapture estimation) to inform public policy. Annual Review of Statistics and Its "
    "Application 5(1), 95-118.",
    "Chan et al. 2020": "Chan, L., Silverman, B. W. and Vincent, K. (2020). Multiple systems "
    "estimation for sparse capture data: inferential challenges when there are nonoverlapping "
    "lists. Journal of the American Statistical Association.",
    "Chao et al. 2001": "Chao, A., Tsay, P. K., Lin, S. H., Shau, W. Y. and Chao, D. Y. (2001). "
    "The applications of capture-recapture models to epidemiological data. Statistics in Medicine "
    "20(20), 3123-3157.",
    "Farcomeni": "Farcomeni, A. Population size estimation with censoring and external "
    "information.",
    "Fienberg 1972": "Fienberg, S. E. (1972). The multiple recapture census for closed "
    "populations and incomplete 2^k contingency tables. Biometrika 59(3), 591-603.",
    "Hook and Regal 2000": "Hook, E. B. and Regal, R. R. (2000). Accuracy of alternative "
    "approaches to capture-recapture estimates of disease frequency: internal validity analysis of "
    "data from five sources. American Journal of Epidemiology 152(8), 771-779.",
    "Huggins 1989": "Huggins, R. M. (1989). On the statistical analysis of capture experiments. "
    "Biometrika 76(1), 133-140.",
    "Madigan and York 1997": "Madigan, D. and York, J. C. (1997). Bayesian methods for estimation "
    "of the size of a closed population. Biometrika 84(1), 19-31.",
    "Manrique-Vallier 2016": "Manrique-Vallier, D. (2016). Bayesian population size estimation "
    "using Dirichlet process mixtures. Biometrics 72(4), 1246-1254.",
    "Marsh et al. 2026": "Marsh, J., Judd, N. A., Chan, L. and Seymour, R. G. (2026). Neural "
    "methods for multiple systems estimation models. arXiv:2601.05859.",
    "Otis et al. 1978": "Otis, D. L., Burnham, K. P., White, G. C. and Anderson, D. R. (1978). "
    "Statistical inference from capture data on closed animal populations. Wildlife Monographs.",
    "Overstall and King 2014": "Overstall, A. and King, R. (2014). conting: an R package for "
    "Bayesian analysis of complete and incomplete contingency tables. Journal of Statistical "
    "Software 58(7), 1-27.",
    "Seber 1982": "Seber, G. A. F. (1982). The Estimation of Animal Abundance and Related "
    "Parameters. London: Charles Griffin.",
    "Zelterman 1988": "Zelterman, D. (1988). Robust estimation in truncated discrete distributions "
    "with application to capture-recapture experiments. Journal of Statistical Planning and "
    "Inference 18(2), 225-237.",
}
_OF_A_REGISTER = (
    ("People are matched correctly.", "Missed repeats make the estimate too high."),
    ("Few people enter or leave.", "People who come and go make it too high."),
    ("Everybody could have been seen.", "A group that is out of reach is not in the estimate."),
    (
        "Being seen changes nothing.",
        "If it makes being seen again less likely, the estimate is too high; if more, too low.",
    ),
)
_CHECK_FIGURES = {
    "ess": "{:,.0f} effective draws",
    "pareto_k": "Pareto k {:.2f}",
    "r_hat": "R-hat {:.3f}",
}


def description(method: str) -> str:
    """Say in one sentence what a method does."""
    return METHODS[method].summary or f"Computed by {METHODS[method].computation}."


def assumptions_section(evidence: Evidence) -> Content:
    """List what the estimate takes for granted, and which way each error would push it."""
    points = [
        (
            "People are matched correctly.",
            "Each person is recognised as the same on every list. Missed matches make the estimate "
            "too high, and false matches make it too low.",
        ),
        (
            "The lists cover the same population.",
            "They share one definition, area and period, and few people enter or leave in that "
            "period. People who do not belong, or who come and go, tend to make it too high.",
        ),
        (
            "Everybody could have been on a list.",
            "A group that no list can reach is not in the estimate at all.",
        ),
        ("The lists are related only as the model allows.", _dependence(evidence)),
        (
            "The people missed follow the pattern of the people seen.",
            "This cannot be tested with the lists. If some people are easier for every list to "
            "find, the estimate is usually too low.",
        ),
    ]
    if len(evidence.table.lists) == 1:
        points = list(_OF_A_REGISTER)
    details = {} if isinstance(evidence.result, Failure) else evidence.result.details
    if "linkage" in details:
        points[0] = (
            "The rates of linkage error are right.",
            "Errors are as frequent as was stated, and as likely for every person and list. If "
            "more matches were missed, the estimate is too high.",
        )
    if evidence.job.options.get("pool"):
        points.append(
            (
                "The strata are comparable.",
                "Their lists' reach and dependence differ at random, apart from a trend with their "
                "size. A stratum that is of another kind is pulled too far towards the others.",
            )
        )
    if "missing" in details:
        points.append(
            (
                "Covariates are missing at random.",
                "Among people on the same lists, those whose value is blank are like those whose "
                "value is known.",
            )
        )
    if (evidence.table.lower < evidence.table.upper).any():
        points.append(
            ("The ranges are right.", "Each count given as a range truly lies within it.")
        )
    closing = "The interval allows for none of these being wrong."
    if evidence.method == "robust":
        closing = (
            "The interval allows for related lists and for people who differ, as far as the prior "
            "does, but for nothing else here being wrong."
        )
    closing += " Those who know how the lists were made should judge them."
    return Content([Points(points), Text(closing)])


def technical_section(evidence: Evidence) -> Content:
    """Describe the methods in a paragraph that a publication can take over."""
    job, result, parts = evidence.job, evidence.result, evidence.parts
    method = evidence.method
    cited = f"; {METHODS[method].source}" if METHODS[method].source else ""
    n_lists = len(evidence.table.lists)
    source = f"the overlap of {n_lists} lists by multiple systems estimation (Bird and King 2018)"
    source = source if n_lists > 1 else "how often people were seen on one register"
    sentences = [
        f"The population was estimated from {source}, with darkfigure {__version__} (method "
        f"{method}{cited})."
    ]
    if isinstance(result, Result):
        sentences += _computation(result)
    if isinstance(job.first, Strata):
        how = (
            "were covariates of one model" if job.joint else "defined strata, estimated separately"
        )
        if job.options.get("pool"):
            how = "defined strata, whose coefficients had a common normal distribution"
        sentences.append(f"The values of {', '.join(job.first.by)} {how}.")
    if isinstance(result, Result) and "missing" in result.details:
        sentences.append(
            f"Missing values of {', '.join(result.details['missing'])} were imputed from a "
            "Bayesian log-linear model of the lists and covariates."
        )
    if not isinstance(compared := parts["methods"], Failure):
        others = [
            f"{name} ({METHODS[name].source})" if METHODS[name].source else name
            for name in (row["method"] for row in compared.found.rows)
            if name != method
        ]
        sentences.append(f"It was compared with the methods {', '.join(others)}.")
    sentences += ["The checks of reliability follow Binette and Steorts 2021."] * (n_lists > 1)
    if "consistency" in parts and not isinstance(parts["consistency"], Failure):
        sentences.append(
            "The test on known totals is an internal consistency analysis (Hook and Regal 2000)."
        )
    text = " ".join(sentences)
    references = [Note(reference) for key, reference in _REFERENCES.items() if key in text]
    return Content([Text(text.replace("Steorts 2021", "Steorts (2021)")), *references])


def _computation(result: Result) -> list[str]:
    method, settings, level = METHODS[result.method], result.settings, level_text(result.level)
    used = (METHODS.get(name, method).computation for name in result.computed_by.split(" and "))
    how = result.computation if settings.get("pool") else " and by ".join(dict.fromkeys(used))
    sentences = [f"It was computed by {how}."]
    if method.is_posterior:
        sentences.append(f"Figures are posterior medians, each with its equal-tailed {level}.")
    if "intercept_bounds" in settings:
        low, high = settings["intercept_bounds"]
        sentences.append(
            f"The log of the expected hidden count had a uniform prior from {low:g} to {high:g}."
        )
    if settings.get("pairs") and "interaction_sd" in settings:
        sd = settings["interaction_sd"]
        sentences.append(
            f"Interactions had normal priors with mean 0 and standard deviation {sd:g}."
        )
    sentences += result.details.get("remarks", ())
    figures = ", ".join(
        form.format(result.checks[name])
        for name, form in _CHECK_FIGURES.items()
        if result.checks.get(name) is not None
    )
    if (passed := result.checks["passed"]) is not None:
        verdict = f"The computation {'passed' if passed else 'failed'} its check"
        sentences.append(f"{verdict} ({figures})." if figures else f"{verdict}.")
    return sentences


def _dependence(evidence: Evidence) -> str:
    result, n_lists = evidence.result, len(evidence.table.lists)
    if assumes := METHODS[evidence.method].assumes:
        return f"The method {evidence.method} assumes that {assumes}."
    if isinstance(result, Failure) or "pairs" not in result.settings:
        return description(evidence.job.method)
    if result.strata and evidence.job.method == "stepwise":
        return "Only the pairs of lists that were selected in each stratum may be related."
    pairs = [" with ".join(pair) for pair in result.settings["pairs"]]
    if not pairs:
        return "Being on one list makes being on another neither more nor less likely."
    if len(pairs) == n_lists * (n_lists - 1) // 2:
        return "Any two lists may be related, but that relation does not depend on a third list."
    return f"Only these pairs may be related: {'; '.join(pairs)}."
