"""What each check runs, so that a report ends in bounded time.

The choices follow from the method and the shape of the data, never from a clock, so a rerun makes
the same ones. Each comes with the sentence that tells the reader of it.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from darkfigure.errors import NotEstimableError
from darkfigure.mse.call import Call
from darkfigure.mse.covariates.fitting import Versions
from darkfigure.mse.covariates.imputations import Data, Imputations, Version, as_table
from darkfigure.mse.covariates.people import People
from darkfigure.mse.headlines import first_method
from darkfigure.mse.loglinear.networks import SHIPPED_LISTS
from darkfigure.mse.methods import METHODS
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import Table

__all__ = ["Job", "Plan", "Run"]

_FEW_LISTS, _MOST_LISTS, _MOST_STRATA = 6, 8, 12
_SLOW = ("nuts", "search", "latent-class", "average", "ssvs")
_MAIN_MODEL = ("auto", "npe", "nbe", "exact", "nuts")
_QUICKEST = ("robust", "nbe", "stepwise", "chao")
_SIDE_BY_SIDE = ("auto", "mle", "independence", "stepwise", "chao", "mth", "graphical")
# Not latent-class: its first use compiles for longer than all the rest takes.
_SIDE_BY_SIDE_IF_SMALL = ("search",)
_SIDE_BY_SIDE_OF_TWO = ("auto", "petersen", "independence", "chao")
_SIDE_BY_SIDE_IF_LARGE = ("independence", "chao", "mth")
_ON_KNOWN_TOTALS = ("auto", "independence", "stepwise", "graphical")
# These mean nothing in one table.
_OF_GROUPS = ("pool", "splines")
_SWEPT_OPTIONS = {
    "scale": "interaction_sd",
    "threshold": "threshold",
    "kappa": "kappa",
    "beta": "beta",
}
_BOOTSTRAP, _DRAWS, _IMPUTATIONS = 200, 1000, 5
_MOST_LISTS_JOINTLY = 4
_MANY_FITS, _FEW_FITS = {"orderings": 30, "points": 31}, {"orderings": 10, "points": 16}
_POOLED = "This check is made on the sum of all strata, taken as one table."
_FIRST = "This check is made on the first imputation."
_AS_MATCHED = "This check takes the matches as they are."


class Job(NamedTuple):
    """What the user asked for. `options` holds only those that were given.

    With `adds_robust` no method was named: the robust estimate leads, and `method` is checked.
    """

    data: Data
    method: str
    options: Mapping[str, Any]
    joint: bool
    level: float
    seed: int
    conclusion: str | None
    adds_robust: bool = False

    @classmethod
    def of(cls, data: Data, method: str | None, *others: Any) -> "Job":
        """Return the job for a method, or for what `mse.headline` gives if there is none."""
        job = cls(data, first_method(data) if method is None else method, *others)
        return job._replace(adds_robust=method is None)

    @property
    def first(self) -> Version:
        """The data or, of several imputations, the first."""
        return self.data.first if isinstance(self.data, Imputations) else self.data


class Run(NamedTuple):
    """The arguments of one analysis, and what the reader must know about them."""

    data: Data
    methods: tuple[str, ...]
    keywords: Mapping[str, Any]
    notes: tuple[str, ...]

    @property
    def is_pooled(self) -> bool:
        """Whether strata were summed into one table."""
        return _POOLED in self.notes


class Plan:
    """Chooses the data, the methods and the effort of each analysis."""

    def __init__(self, job: Job) -> None:
        self._job, self._n_lists = job, len(job.data.lists)
        # NUTS samples the same posterior as auto, a hundred times as slowly.
        self._method = "auto" if job.method == "nuts" else job.method
        self._methods = (*["robust"] * job.adds_robust, self._method)
        self._is_stratified = not isinstance(job.first, Table)
        common = Call(job.method, job.level, job.seed, job.options).choice.common
        self._versions = Versions(job.data, common)
        # With ranges, graphical must sample, and from five lists on it has hundreds of graphs.
        has_ranges = bool((self.table.lower < self.table.upper).any())
        self._samples_graphs = has_ranges and self._n_lists >= 5
        self._is_slow = self._method in _SLOW or (self._method == "graphical" and has_ranges)
        # One model of all strata costs about as much as one of their sum.
        is_cheap = self._n_lists <= _MOST_LISTS_JOINTLY if job.joint else not self._is_slow
        self._keeps_strata = isinstance(job.first, People) or (
            isinstance(job.first, Strata)
            and len(job.first) <= _MOST_STRATA
            and self._n_lists <= _FEW_LISTS
            and is_cheap
        )

    @cached_property
    def table(self) -> Table:
        """The data as one table."""
        return as_table(self._job.data)

    def compare(self) -> Run:
        """Run the user's method and one or two of each family."""
        others: tuple[str, ...] = _SIDE_BY_SIDE
        if self._n_lists == 1:
            others = tuple(name for name, method in METHODS.items() if method.register)
        elif self._n_lists > _MOST_LISTS:
            others = _SIDE_BY_SIDE_IF_LARGE
        elif self._n_lists == 2:
            others = _SIDE_BY_SIDE_OF_TWO
        elif self._n_lists <= 5 and not self._keeps_strata:
            others += _SIDE_BY_SIDE_IF_SMALL
        methods = tuple(dict.fromkeys((*self._methods, *self._affordable(others))))
        note = "These methods are a selection. The command darkfigure compare runs them all."
        economies = {"bootstrap": _BOOTSTRAP, "draws": _DRAWS} if self._keeps_strata else {}
        return self._as_estimated(methods, methods, economies, [note])

    def sensitivity(self) -> Run:
        """Change every choice for a small table, and fewer as each fit costs more."""
        most = _FEW_LISTS if self._is_slow else _MOST_LISTS
        self._require_at_most(most, "sensitivity")
        is_small = self._n_lists <= _FEW_LISTS
        is_one_fit = not self._keeps_strata and len(self._versions) == 1
        everything = is_small and self._n_lists > 2 and is_one_fit
        others = self._affordable(("auto", "stepwise", "graphical")) if everything else ()
        runners = (self._method, *others) if self._n_lists > 2 else ()
        taken = {option for method in runners for option in METHODS[method].options}
        sweeps = [name for name, option in _SWEPT_OPTIONS.items() if option in taken]
        analyses = [*sweeps, "omit", *["merge"] * is_small, "bounds"]
        notes = []
        if self._n_lists > 2 and (len(sweeps) < len(_SWEPT_OPTIONS) or not is_small):
            notes.append(
                "To save time, some settings of other methods are not varied"
                f"{'' if is_small else ' and no lists are merged'}. "
                "The command darkfigure sensitivity does it all."
            )
        economies = {"bootstrap": _BOOTSTRAP}
        if self._keeps_strata or self._is_slow or not is_small:
            economies["draws"] = _DRAWS
        runners = runners or (self._method,)
        run = self._as_estimated((self._method,), runners, economies, notes)
        return run._replace(keywords={**run.keywords, "analyses": analyses})

    def linkage(self) -> Run:
        """Correct for each share of missed matches, by the user's method."""
        if self._is_slow:
            self._require_at_most(_FEW_LISTS, "sensitivity")
        if isinstance(self._job.first, People):
            raise NotEstimableError(
                "Matches are corrected in a table of counts, which numeric covariates do not give."
            )
        methods, is_dear = (self._method,), self._keeps_strata or self._is_slow
        economies = {"bootstrap": _BOOTSTRAP, **({"draws": _DRAWS} if is_dear else {})}
        run = self._as_estimated(methods, methods, economies, [])
        return run._replace(keywords={**run.keywords, "analyses": ["linkage"]})

    def consistency(self) -> Run:
        """Test the user's method and the usual ones. Each test has one list fewer."""
        if self._n_lists > _MOST_LISTS and "robust" in self._methods:
            note = "With so many lists, only the method robust is quick enough to be tested."
            return self._run(("robust",), ("robust",), {}, [*self._about_one_table(), note])
        self._require_at_most(_MOST_LISTS, "consistency")
        if self._n_lists == 2:
            raise NotEstimableError("This test sets one list aside, so it needs three or more.")
        methods, notes = (
            tuple(dict.fromkeys((*self._methods, *self._affordable(_ON_KNOWN_TOTALS)))),
            [],
        )
        if self._n_lists > _FEW_LISTS and self._is_slow:
            methods = methods[1:]
            notes.append(f"With so many lists, the method {self._method} is too slow to be tested.")
        run = self._run(methods, methods, {"bootstrap": _BOOTSTRAP}, self._about_one_table())
        keywords = {name: value for name, value in run.keywords.items() if name != "network"}
        if keywords.get("pairs") not in (None, "none", "all", [], ()):
            del keywords["pairs"]
            notes.append("Each test lacks another list, so the chosen pairs are not imposed.")
        return run._replace(keywords=keywords, notes=(*run.notes, *notes))

    def trajectory(self) -> Run:
        """Make hundreds of fits, with a quick method in place of a slow one."""
        self._require_at_most(_MOST_LISTS, "trajectory")
        method = self._job.method
        if method in (*_MAIN_MODEL, *_SLOW) or (method == "graphical" and self._n_lists > 5):
            method = "nbe" if self._n_lists in SHIPPED_LISTS else "stepwise"
            method = "independence" if self._n_lists == 2 else method
        notes = []
        if method != self._job.method:
            is_same = method == "nbe" and self._job.method in _MAIN_MODEL
            notes.append(
                f"This check needs hundreds of fits, so the quicker method {method} stands in for "
                f"{self._job.method}. "
                + ("It approximates the same model." if is_same else "It may behave differently.")
            )
        sizes = _MANY_FITS if method in _QUICKEST and self._n_lists <= 5 else _FEW_FITS
        own = self._options([method], without=("bootstrap", "draws"))
        keywords = own | sizes
        return Run(self.table, (method,), keywords, (*self._about_one_table(), *notes))

    def main_model(self) -> Run:
        """Fit the main model, for the predictive check of a method that cannot simulate tables."""
        if self._n_lists > _MOST_LISTS:
            raise NotEstimableError(
                f"The method {self._job.method} simulates no tables, and with more than "
                f"{_MOST_LISTS} lists the report fits no second model for this check."
            )
        notes = self._about_one_table()
        if self._job.method not in _MAIN_MODEL:
            notes.append(
                f"The method {self._job.method} gives no simulated tables here, so this check is "
                "of the main model (auto), and not of the estimate at the top of this report."
            )
        return Run(self.table, ("auto",), self._options(["auto"], without=("draws",)), tuple(notes))

    def _affordable(self, methods: tuple[str, ...]) -> tuple[str, ...]:
        is_dear = self._samples_graphs or self._n_lists > _FEW_LISTS
        return tuple(name for name in methods if name != "graphical" or not is_dear)

    def _require_at_most(self, most: int, command: str) -> None:
        if self._n_lists > most and self._method != "robust":
            raise NotEstimableError(
                f"With more than {most} lists this check takes too long for a report. "
                f"The command darkfigure {command} runs it."
            )

    def _options(self, methods: Iterable[str], without: tuple[str, ...] = ()) -> dict[str, Any]:
        """Return the user's options for these methods, without those that change the data."""
        taken = {name for method in methods for name in METHODS[method].options} - set(without)
        taken -= set(_OF_GROUPS)
        return {name: value for name, value in self._job.options.items() if name in taken}

    def _about_one_table(self) -> list[str]:
        """Say how `table` differs from what was estimated."""
        notes = [_POOLED] * self._is_stratified + [_FIRST] * isinstance(self._job.data, Imputations)
        return notes + [_AS_MATCHED] * self._versions.relinks

    def _as_estimated(
        self,
        methods: tuple[str, ...],
        runners: tuple[str, ...],
        economies: Mapping[str, int],
        notes: list[str],
    ) -> Run:
        """Return a run that treats the data as the estimate does, as far as time allows."""
        job, data, lead = self._job, self._job.data, []
        common = {name: value for name, value in job.options.items() if not METHODS.users(name)}
        if self._is_stratified and not self._keeps_strata:
            data, lead = self.table, [_POOLED, *[_FIRST] * isinstance(job.data, Imputations)]
            common.pop("missing", None)
        elif isinstance(job.first, People):
            lead.append(
                "Only huggins uses measurements. Other methods take the categories as strata."
            )
        elif job.joint:
            common["joint"] = True
            lead.append("A method that takes no covariates is fitted in each stratum.")
        elif job.options.get("pool"):
            lead.append("Each total is a sum over the strata, which only the main model pools.")
        elif self._is_stratified:
            lead.append("Each total is a sum over the strata.")
        if data is not self.table:
            common |= {name: job.options[name] for name in _OF_GROUPS if name in job.options}
        is_drawn = self._versions.relinks if data is self.table else True
        if len(self._versions) > _IMPUTATIONS and is_drawn:
            common["n_imputations"] = _IMPUTATIONS
            lead.append(f"It uses only {_IMPUTATIONS} imputations, so limits are rough.")
            if isinstance(data, Imputations):
                data = Imputations(dict(islice(data.items(), _IMPUTATIONS)))
        run = self._run(methods, runners, economies, lead)
        return Run(data, methods, {**run.keywords, **common}, (*run.notes, *notes))

    def _run(
        self,
        methods: tuple[str, ...],
        runners: tuple[str, ...],
        economies: Mapping[str, int],
        notes: list[str],
    ) -> Run:
        """Return a run of one table, in which `runners` get the user's options and economies."""
        keywords, lead = self._options(runners), list(notes)
        if self._method != self._job.method:
            lead.append("The method auto stands in for nuts. Both sample the same model.")
        units, capped = {"bootstrap": "bootstrap replicates", "draws": "draws"}, []
        for name, most in economies.items():
            is_used = any(name in METHODS[method].options for method in runners)
            if is_used and keywords.get(name, most + 1) > most:
                keywords[name] = most
                capped.append(f"{most:,} {units[name]}")
        if capped:
            lead.append(f"Methods that sample use only {' or '.join(capped)}, so limits are rough.")
        return Run(self.table, methods, keywords, tuple(lead))
