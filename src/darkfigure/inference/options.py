"""Methods and their options, described once for the command line and for Python.

Each kind of analysis has one `Methods` table. Its flags, keywords, defaults, ranges and help all
come from there.
"""

import difflib
import importlib
import inspect
import re
import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Integral, Real
from typing import Any, Literal, TypeVar, get_args

from darkfigure.errors import OptionError
from darkfigure.inference.result import Notice, Result

__all__ = [
    "Choice",
    "Method",
    "Methods",
    "Option",
    "checked_level",
    "checked_seed",
    "flag",
    "number_between",
    "one_of",
    "whole_number",
]

_Function = TypeVar("_Function", bound=Callable[..., Any])

_MOST_METHODS_NAMED = 4
_AFTER_PARAMETERS = re.compile(r"^(?=(?:Returns|Raises|Notes|References|Examples)\n-)|\Z", re.M)


def flag(name: str) -> str:
    """Return a keyword's name on the command line."""
    # Each --role gives one of the roles.
    return "--role" if name == "roles" else "--" + name.replace("_", "-")


def whole_number(value: Any, name: str, least: int, most: int, *, hint: str = "") -> int:
    """Return the value if it is a whole number from `least` to `most`."""
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise _refusal(value, name, f"be a whole number from {least:,} to {most:,}", hint)
    return int(value)


def number_between(
    value: Any, name: str, low: float, high: float, *, hint: str = "", closed: bool = False
) -> float:
    """Return the value if it lies between `low` and `high`: strictly so, unless `closed`."""
    if isinstance(value, Real) and (low < float(value) < high or (closed and value in (low, high))):
        return float(value)
    rule = "be a number from {:g} to {:g}" if closed else "lie strictly between {:g} and {:g}"
    raise _refusal(value, name, rule.format(low, high), hint)


def one_of(value: Any, name: str, choices: Collection[str], *, hint: str = "") -> str:
    """Return the value if it is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise _refusal(value, name, f"be {' or '.join(choices)}", hint)
    return value


def checked_seed(seed: Any) -> int:
    """Return the seed if every generator takes it."""
    return whole_number(seed, "seed", 0, 2**63 - 1)


def checked_level(level: Any) -> float:
    """Return the probability of the intervals."""
    return number_between(level, "level", 0, 1, hint="Write 95% as 0.95.")


def _refusal(value: Any, name: str, rule: str, hint: str) -> OptionError:
    return OptionError(f"{flag(name)} must {rule}, but is {value!r}. {hint}".strip())


@dataclass(frozen=True)
class Option:
    """A keyword and its flag. It annotates an entry of a family's ``TypedDict`` of keywords.

    Attributes
    ----------
    kind, metavar
        Its type and placeholder on the command line.
    help
        What it means. The methods that take it, its choices and its default are added to this.
    default
        None if there is none, or if it depends on the data.
    within, closed
        The range of a number. That of a float leaves out its ends, unless it is `closed`.
    choices, hint
        The words that it may be, and what to add to a refusal.
    read
        Converts a value once, before any work: it loads a file, or splits a list.
    group
        Its panel in ``--help``.
    """

    kind: Any
    metavar: str
    help: str
    default: Any = None
    _: KW_ONLY
    within: tuple[Any, Any] | None = None
    closed: bool = False
    choices: tuple[str, ...] = ()
    hint: str = ""
    read: Callable[[Any], Any] | None = None
    group: str = "Tuning the method"

    def checked(self, name: str, value: Any) -> Any:
        """Return the value as the methods take it, or refuse it."""
        if self.kind is bool:
            if value not in (True, False):
                raise OptionError(f"{name} must be True or False, but is {value!r}.")
            return bool(value)
        if self.choices:
            return one_of(value, name, self.choices, hint=self.hint)
        if self.within and self.kind is int:
            return whole_number(value, name, *self.within, hint=self.hint)
        if self.within:
            return number_between(value, name, *self.within, hint=self.hint, closed=self.closed)
        return self.read(value) if self.read else value


@dataclass(frozen=True)
class Method:
    """Where a method is, what it takes, and how results describe it.

    Each family's table says how its functions are called.

    Attributes
    ----------
    home
        The module within the family, and after a colon the function if it is not ``estimate``.
        It is imported only when the method is used.
    options
        The options that it takes, beside those that apply to every method.
    computation, assumes
        What follows "Computed by", and what this method assumes beyond its family, in plain words.
    summary, source
        What it does, in one sentence for a report, and the paper that the report cites for it.
    defaults
        Its own defaults, where they are not the options'.
    is_posterior
        Whether its figures are posterior quantiles, which decides how strata are summed.
    register
        The module and function that estimate one register of times seen, if the method can.
    takes_people
        Whether `joint` is given each person's covariates, which may then be numeric.
    strata_correlation
        The correlation of the normal scores by which the strata's draws are paired in their sum.
    batching
        When its function is given many tables at once. A batch rounds differently, which can
        change a sampler's draws, so a sampler batches only ``strata``, whose seeds are their own.
    joint, replicates
        Further functions of its module: one that fits strata with covariates, and one that tells
        from the options how many refits of a table the workers can share.
    """

    home: str
    options: tuple[str, ...]
    computation: str
    assumes: str = ""
    _: KW_ONLY
    summary: str = ""
    source: str = ""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    is_posterior: bool = True
    strata_correlation: float = 0.0
    batching: Literal["never", "strata", "always"] = "never"
    joint: str = ""
    replicates: str = ""
    register: str = ""
    takes_people: bool = False


@dataclass(frozen=True)
class Choice:
    """A method with checked options. ``choice[name]`` is an option's value or its default.

    Attributes
    ----------
    given
        The options that the user gave and that have an effect.
    own, common
        All of the method's own options, and those that apply to every method.
    ignored
        A warning for each option that only other methods take.
    """

    package: str
    name: str
    method: Method
    level: float
    seed: int
    given: Mapping[str, Any]
    own: Mapping[str, Any]
    common: Mapping[str, Any]
    ignored: tuple[Notice, ...]

    def __getitem__(self, name: str) -> Any:
        return self.own[name] if name in self.own else self.common[name]

    def picked(self, names: Iterable[str]) -> dict[str, Any]:
        """Return some of the options, to be passed on as keywords."""
        return {name: self[name] for name in names}

    def function(self, other: str = "") -> Callable[..., Any]:
        """Return the method's function, another of its module, or any ``module:function``."""
        module, _, own = (other if ":" in other else self.method.home).partition(":")
        found = importlib.import_module(f"{self.package}.{module}")
        return getattr(found, other.rpartition(":")[2] or own or "estimate")

    def completed(self, result: Result, *, description: str, assumes: str) -> Result:
        """Put the data, computation and assumptions into words, and warn of ignored options."""
        return replace(
            result,
            description=description,
            computation=result.computation or self.method.computation,
            assumes=assumes,
            warnings=result.warnings + self.ignored,
        )


class Methods(Mapping[str, Method]):
    """The methods of one kind of analysis, by name, and their `options`.

    `keywords` is a ``TypedDict`` whose entries are ``Annotated[type, Option(...)]``, so that
    editors read the same table. An option that no method lists applies to all of them.
    """

    def __init__(self, package: str, keywords: Any, methods: Mapping[str, Method]) -> None:
        self._package, self._methods = package, methods
        entries = {name: get_args(entry) for name, entry in keywords.__annotations__.items()}
        self._types = {name: entry[0] for name, entry in entries.items()}
        self.options: dict[str, Option] = {name: entry[1] for name, entry in entries.items()}

    def __getitem__(self, name: str) -> Method:
        return self._methods[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._methods)

    def __len__(self) -> int:
        return len(self._methods)

    def find(self, name: Any) -> Method:
        """Return the method of this name, or list those that exist."""
        if isinstance(name, str) and name in self:
            return self[name]
        raise OptionError(
            f"There is no method {name!r}.{_guess(name, self)} The methods are {', '.join(self)}."
        )

    def users(self, option: str) -> list[str]:
        """Return the methods that list an option: none if it applies to every method."""
        return [name for name, method in self._methods.items() if option in method.options]

    def takes(self, method: str, option: str) -> bool:
        """Tell whether an option has an effect on a method."""
        return option in self.find(method).options or not self.users(option)

    def choose(self, name: str, keywords: Mapping[str, Any], level: float, seed: int) -> Choice:
        """Check a call. None stands for an option's default."""
        method, level, seed = self.find(name), checked_level(level), checked_seed(seed)
        own = [option for option in method.options if option in self.options]
        listed = {option for each in self._methods.values() for option in each.options}
        common = [option for option in self.options if option not in listed]
        given, ignored = {}, []
        for option, value in keywords.items():
            if option not in self.options:
                raise OptionError(
                    f"There is no option {option!r}.{_guess(option, self.options)} The method "
                    f"{name} takes {', '.join(own + common) or 'none'}."
                )
            if value is None:
                continue
            if option in own or option in common:
                given[option] = self.options[option].checked(option, value)
            elif self._unset(option) is None or value != self._unset(option):
                ignored.append(self._ignored(name, option))
        values = {option: each.default for option, each in self.options.items()}
        values |= {**method.defaults, **given}
        return Choice(
            package=self._package,
            name=name,
            method=method,
            level=level,
            seed=seed,
            given=given,
            own={option: values[option] for option in own},
            common={option: values[option] for option in common},
            ignored=tuple(ignored),
        )

    def help(self, name: str) -> str:
        """Say what an option means, which methods take it, and what it is by default."""
        option, users = self.options[name], self.users(name)
        sentences = [option.help]
        if option.choices:
            sentences.append(f"One of {', '.join(option.choices)}.")
        if 0 < len(users) <= min(_MOST_METHODS_NAMED, len(self) - 1):
            sentences.append(f"For {', '.join(users)}.")
        own: dict[str, list[str]] = {}
        for user in users:
            if name in self[user].defaults:
                own.setdefault(_shown(self[user].defaults[name]), []).append(user)
        defaults = [f"{value} for {', '.join(methods)}" for value, methods in own.items()]
        if option.default is not None and option.kind is not bool:
            defaults.insert(0, _shown(option.default))
        if defaults:
            sentences.append(f"By default {'; '.join(defaults)}.")
        return " ".join(sentences)

    def documented(self, function: _Function) -> _Function:
        """Spell out a function's ``**options`` in its signature and docstring, for ``help``."""
        signature = inspect.signature(function)
        *parameters, _ = signature.parameters.values()
        names = [name for name in self.options if name not in signature.parameters]
        keyword, lines = inspect.Parameter.KEYWORD_ONLY, ["Other Parameters", "-" * 16]
        for name in names:
            default, kind = self._unset(name), self._types[name]
            parameters.append(inspect.Parameter(name, keyword, default=default, annotation=kind))
            lines += [name, textwrap.indent(textwrap.fill(self.help(name), 92), "    ")]
        section = "\n".join(lines)
        before, *after = _AFTER_PARAMETERS.split(inspect.getdoc(function) or "", maxsplit=1)
        function.__doc__ = "\n\n".join([before.rstrip(), section, *after]).rstrip()
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return function

    def _unset(self, name: str) -> Any:
        """Return what a signature shows as the default: None, if the option's type allows it."""
        kind = self._types[name]
        return None if kind is Any or type(None) in get_args(kind) else self.options[name].default

    def _ignored(self, method: str, option: str) -> Notice:
        keyword = f" (in Python, {option})" if "_" in option else ""
        return Notice(
            "option_ignored",
            f"The method {method} does not use {flag(option)}{keyword}. It is for "
            f"{', '.join(self.users(option))}.",
        )


def _guess(word: Any, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def _shown(value: Any) -> str:
    return f"{value:,.10g}" if isinstance(value, int | float) else str(value)
