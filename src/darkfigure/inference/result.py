"""The one immutable record that every estimator returns."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array, read_only
from darkfigure.errors import CheckFailedWarning, InputError, import_extra
from darkfigure.files.quoting import printable
from darkfigure.files.writing import PathLike, atomic_write
from darkfigure.inference.display import Displayed, Section, as_text
from darkfigure.inference.mappings import frozen
from darkfigure.inference.notices import CHECK_FAILED, Code, Notice, failures_first
from darkfigure.inference.result_text import MAX_STRATA_SHOWN, result_line, result_sections
from darkfigure.version import __version__

if TYPE_CHECKING:
    from collections.abc import Sequence

    import pandas as pd
    from matplotlib.figure import Figure

__all__ = [
    "SCHEMA",
    "Estimate",
    "Failure",
    "Notice",
    "Result",
    "result_text",
    "summarise_draws",
    "to_plain",
    "varied",
    "warn_if_failed",
]

SCHEMA = 1
_MAPPINGS = ("estimates", "checks", "data", "settings", "details", "strata", "draws", "observed")
_IN_WORDS = ("description", "computation", "assumes")
_NO_OVERLAP_IN_STRATA = (
    "Part of this total rests on assumptions alone: in some strata the lists do not overlap."
)


class Estimate(NamedTuple):
    """One quantity: its posterior median or point estimate, and its interval.

    A figure that the method lacks is None.
    """

    estimate: float | None
    lower: float | None = None
    upper: float | None = None
    mean: float | None = None
    sd: float | None = None


class Failure(NamedTuple):
    """Why a stratum has no result."""

    error: str


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Displayed):
    """An estimate, how it was computed, whether its check passed, and what it rests on.

    ``print`` and a notebook show it as the command line does.

    Attributes
    ----------
    method, computed_by
        The method that was asked for, and the computation that gave the answer.
    description, computation, assumes
        In plain words: what the data are, how the answer was computed, and what it takes for
        granted. They are empty in a result that version 0.1.0 stored.
    seed, level
        The seed of all randomness, and the probability that the intervals hold.
    estimates
        One `Estimate` for each quantity.
    checks
        ``passed`` (None if the method has no check) and the figures behind it.
    warnings
        What a reader must know before using the estimate. Failed checks come first.
    data, settings, details
        What was analysed, the model and its options, and figures peculiar to the method.
    draws
        Equally weighted draws of each quantity. Empty if the method gives none.
    chains
        The number of Markov chains laid end to end in `draws`; 1 for other samplers.
    observed
        The data as arrays, for the export to ArviZ.
    strata
        If the figures are a sum over strata, each one's own `Result` or `Failure`.
    """

    method: str
    computed_by: str
    seed: int
    level: float
    estimates: Mapping[str, Estimate]
    checks: Mapping[str, Any]
    warnings: tuple[Notice, ...] = ()
    data: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    draws: Mapping[str, Array] = field(default_factory=dict)
    chains: int = 1
    observed: Mapping[str, Array] = field(default_factory=dict)
    strata: Mapping[str, Result | Failure] = field(default_factory=dict)
    description: str = ""
    computation: str = ""
    assumes: str = ""
    version: str = __version__

    def __post_init__(self) -> None:
        fields = vars(self)
        fields["warnings"] = failures_first(self.warnings)
        for name in ("draws", "observed"):
            if arrays := fields[name]:
                fields[name] = {key: read_only(values) for key, values in arrays.items()}
        for name in _MAPPINGS:
            fields[name] = frozen(fields[name])

    def __repr__(self) -> str:
        return f"<Result: {printable(result_line(self._to_stored(most_strata=0)))}>"

    def _sections(self, *, coefficients: bool = False) -> list[Section]:
        shown = self._to_stored(most_strata=MAX_STRATA_SHOWN)
        return result_sections(shown, n_strata=len(self.strata), coefficients=coefficients)

    @property
    def alarms(self) -> tuple[str, ...]:
        """Why the figures must not be quoted as they stand, if the warnings show that."""
        alarms = {code: Code.of(code).alarm for code, _ in self.warnings}
        if self.strata and "no_overlap" in alarms:
            alarms["no_overlap"] = _NO_OVERLAP_IN_STRATA
        if self.checks["passed"] is False and "strata_missing" not in alarms:
            alarms[CHECK_FAILED] = Code.of(CHECK_FAILED).alarm
        return tuple(filter(None, alarms.values()))

    def summary(self) -> pd.DataFrame:
        """Return one row for each quantity: estimate, lower, upper, mean and sd."""
        import pandas as pd

        return pd.DataFrame(
            list(self.estimates.values()),
            index=pd.Index(list(self.estimates), name="quantity"),
            columns=Estimate._fields,
            dtype=float,
        )

    def plot(self, names: Sequence[str] | None = None) -> Figure:
        """Plot the named quantities: by default the hidden and total population."""
        from darkfigure.inference.plots import plot_estimates

        caution = "The check failed: see the warnings" if self.checks["passed"] is False else ""
        if self.data.get("synthetic"):
            caution = f"Synthetic data. {caution}".strip()
        return plot_estimates(
            self.estimates,
            self.draws,
            level=self.level,
            names=names,
            caution=caution,
            ratios=self.details.get("ratios", ()),
        )

    def to_datatree(self) -> Any:
        """Return the draws and the data as an ``xarray.DataTree``, which ArviZ reads."""
        if not self.draws:
            raise InputError(
                f"The method {self.method} gives no draws to export. Use a Bayesian method, "
                "such as auto, exact or nuts."
            )
        xarray = import_extra("xarray", extra="formats", purpose="The export to ArviZ")
        length = len(next(iter(self.draws.values()))) // self.chains
        posterior = xarray.Dataset(
            {
                # A DataTree reads a slash as a path, so a look-alike stands in for it.
                name.replace("/", "\N{DIVISION SLASH}"): (
                    ("chain", "draw"),
                    values.reshape(self.chains, length).copy(),
                )
                for name, values in self.draws.items()
            },
            coords={"chain": np.arange(self.chains), "draw": np.arange(length)},
            attrs={"inference_library": "darkfigure", "computed_by": self.computed_by},
        )
        observed = xarray.Dataset(
            {name: ("cell", values) for name, values in self.observed.items()}
        )
        return xarray.DataTree.from_dict({"posterior": posterior, "observed_data": observed})

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints: strict JSON types, and no draws."""
        return self._to_stored()

    def _to_stored(
        self, *, with_arrays: bool = False, most_strata: int | None = None
    ) -> dict[str, Any]:
        stored = to_plain(
            {
                "schema": SCHEMA,
                "version": self.version,
                "method": self.method,
                "computed_by": self.computed_by,
                "seed": self.seed,
                "level": self.level,
                "estimates": {name: value._asdict() for name, value in self.estimates.items()},
                "checks": self.checks,
                "warnings": [notice._asdict() for notice in self.warnings],
                "data": self.data,
                "settings": self.settings,
                "details": self.details,
                **{name: text for name in _IN_WORDS if (text := getattr(self, name))},
            }
        )
        if with_arrays:
            stored |= to_plain(
                {"chains": self.chains, "draws": self.draws, "observed": self.observed}
            )
        if self.strata:
            stored["strata"] = {
                label: each._asdict()
                if isinstance(each, Failure)
                else each._to_stored(with_arrays=with_arrays)
                for label, each in islice(self.strata.items(), most_strata)
            }
        return stored

    def save(self, path: PathLike) -> None:
        """Write the whole result, draws included, as JSON."""
        with atomic_write(path) as stream:
            stream.write(json.dumps(self._to_stored(with_arrays=True), allow_nan=False).encode())

    @classmethod
    def load(cls, path: PathLike) -> Result:
        """Read a file written by `save`, or the output of ``darkfigure estimate --json``."""
        try:
            stored = json.loads(Path(path).read_bytes())
            schema = stored["schema"]
            if schema <= SCHEMA:
                return cls._from_stored(stored)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(
                f"{path} is not a darkfigure result, or is damaged. Run the estimate again."
            ) from error
        raise InputError(
            f"{path} has result schema {schema}, and this version reads up to {SCHEMA}. "
            "Upgrade darkfigure."
        )

    @classmethod
    def _from_stored(cls, stored: dict[str, Any]) -> Result:
        copied = ("method", "computed_by", "seed", "level", "version")
        mappings = ("checks", "data", "settings", "details")
        return cls(
            **{name: stored[name] for name in copied + mappings},
            **{name: stored.get(name, "") for name in _IN_WORDS},
            estimates={name: Estimate(**value) for name, value in stored["estimates"].items()},
            warnings=tuple(Notice(**notice) for notice in stored["warnings"]),
            chains=stored.get("chains", 1),
            draws=_arrays_from_plain(stored.get("draws", {})),
            observed=_arrays_from_plain(stored.get("observed", {})),
            strata={
                label: Failure(each["error"]) if "error" in each else cls._from_stored(each)
                for label, each in stored.get("strata", {}).items()
            },
        )


def varied(result: Result, fields: dict[str, Any]) -> Result:
    """Return ``dataclasses.replace(result, **fields)`` in a tenth of the time, for large batches.

    The fields must be as a result holds them: mappings `frozen`, and failed checks first.
    """
    other = object.__new__(Result)
    object.__setattr__(other, "__dict__", vars(result) | fields)
    return other


def result_text(result: Result, *, coefficients: bool = False) -> str:
    """Return what the command line prints."""
    return as_text(result._sections(coefficients=coefficients))


def warn_if_failed(results: Sequence[Result]) -> None:
    """Raise a Python warning too, since a script may look at nothing but the numbers."""
    failed = [result for result in results if result.checks["passed"] is False]
    if failed:
        count = f"{len(failed)} of {len(results)} results" if len(results) > 1 else "The result"
        reason = failed[0].warnings[0].message if failed[0].warnings else ""
        warnings.warn(f"{count} failed the check. {reason}", CheckFailedWarning, stacklevel=3)


def to_plain(value: Any) -> Any:
    """Convert to strict JSON types. What is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _arrays_from_plain(stored: dict[str, list[Any]]) -> dict[str, Array]:
    # The only value in these arrays that JSON cannot hold is an unbounded upper limit.
    return {
        name: np.array([math.inf if item is None else item for item in values])
        for name, values in stored.items()
    }


def summarise_draws(draws: Mapping[str, Array], level: float) -> dict[str, Estimate]:
    """Return the median, equal-tailed interval, mean and sd of equally long sets of draws.

    Quantiles are order statistics, so those of a count are whole numbers.
    """
    return {name: _summary(np.array(values, dtype=float), level) for name, values in draws.items()}


def _summary(values: Array, level: float) -> Estimate:
    """Summarise values, which are overwritten. Three selections are quicker than one sort."""
    n, tail = len(values), (1 - level) / 2
    middle, low, high = (min(int(share * n), n - 1) for share in (0.5, tail, 1 - tail))
    values.partition(middle)
    median = values.item(middle)
    if low < middle:
        values[:middle].partition(low)
    lower = values.item(low)
    values[middle:].partition(high - middle)
    upper = values.item(high)
    mean = float(values.sum()) / n
    values -= mean
    sd = math.sqrt(values @ values / (n - 1)) if n > 1 else math.nan
    return Estimate(median, lower, upper, mean, sd)
