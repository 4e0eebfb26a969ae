"""One table gives each family its flags, keywords, defaults, ranges and help."""

import inspect
import sys
import types
from typing import Annotated, TypedDict

import pytest

from darkfigure import InputError, epidemic, mse, selection
from darkfigure.epidemic import methods as of_epidemics
from darkfigure.inference.options import Method, Methods, Option
from darkfigure.mse.methods import METHODS
from darkfigure.mse.results import make_result
from darkfigure.selection import methods as of_studies

ENTRY_POINTS = {
    "estimate": (mse.estimate, METHODS),
    "compare": (mse.compare, METHODS),
    "final_size": (epidemic.final_size, of_epidemics.FINAL_SIZE),
    "two_level": (epidemic.households, of_epidemics.HOUSEHOLDS),
    "prevalence": (selection.prevalence, of_studies.PREVALENCE),
    "illness_death": (selection.illness_death, of_studies.ILLNESS_DEATH),
    "transmission": (selection.households, of_studies.HOUSEHOLDS),
}
each_entry_point = pytest.mark.parametrize(
    ("function", "table"), ENTRY_POINTS.values(), ids=ENTRY_POINTS
)


class Keywords(TypedDict, total=False):
    size: Annotated[int | None, Option(int, "N", "A size.", 5, within=(1, 9))]
    share: Annotated[float | None, Option(float, "P", "A share.", within=(0, 1), closed=True)]
    look_twice: Annotated[bool, Option(bool, "", "Look twice.", False)]
    names: Annotated[str | None, Option(str, "A,B", "Names.", read=lambda text: text.split(","))]


TOY = Methods(
    "toy",
    Keywords,
    {
        "plain": Method("plain", ("size",), "counting"),
        "large": Method("large", ("size", "share", "look_twice"), "guessing", defaults={"size": 9}),
    },
)


def choose(method, **keywords):
    return TOY.choose(method, keywords, 0.95, 0)


def test_defaults_come_from_the_option_or_the_method():
    assert choose("plain", size=None).own == {"size": 5}
    assert choose("large", share=1).own == {"size": 9, "share": 1.0, "look_twice": False}
    assert choose("large", share=1).given == {"share": 1.0}
    assert TOY.help("size") == "A size. By default 5; 9 for large."
    assert TOY.help("share") == "A share. For large."


def test_an_option_that_no_method_lists_applies_to_all():
    choice = choose("plain", names="a,b")
    assert (choice.common, choice.own, choice.ignored) == ({"names": ["a", "b"]}, {"size": 5}, ())


def test_only_an_option_that_was_set_is_ignored():
    assert choose("plain", look_twice=False, share=None).ignored == ()
    ((code, message),) = choose("plain", look_twice=True).ignored
    assert code == "option_ignored"
    assert "--look-twice (in Python, look_twice). It is for large." in message


@pytest.mark.parametrize(
    ("method", "keywords", "message"),
    [
        ("plane", {}, "Did you mean plain"),
        ("plain", {"sise": 3}, "Did you mean size"),
        ("plain", {"size": 10}, "from 1 to 9"),
        ("plain", {"size": 2.5}, "whole number"),
        ("large", {"share": float("nan")}, "from 0 to 1"),
        ("large", {"look_twice": "no"}, "True or False"),
    ],
)
def test_refusals(method, keywords, message):
    with pytest.raises(InputError, match=message):
        choose(method, **keywords)


@each_entry_point
def test_help_shows_every_keyword(function, table):
    parameters = inspect.signature(function).parameters
    assert not any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    for name in table.options:
        assert name in parameters
        assert f"\n{name}\n" in function.__doc__


@each_entry_point
def test_the_records_name_what_exists(function, table):
    for name, method in table.items():
        choice = table.choose(name, {}, 0.95, 0)
        assert set(method.options) <= {*table.options, "progress", "workers"}
        assert set(method.defaults) <= set(method.options)
        for other in {"", method.joint, method.replicates}:
            assert callable(choice.function(other))
        for option, value in choice.own.items():
            assert value is None or table.options[option].checked(option, value) == value


@pytest.mark.parametrize(
    "call",
    [
        lambda: mse.estimate(mse.read_table("uk"), "mle", draws=500),
        lambda: epidemic.final_size("abakaliki", "exact", tolerance=0),
        lambda: epidemic.households("seattle-b", "mle", check=True),
        lambda: selection.prevalence("munich", "unadjusted", bootstrap=20, effect_sd=1),
        lambda: selection.illness_death("framingham", "weibull", onset="midpoint"),
    ],
)
def test_every_family_warns_of_an_unused_option_and_explains_its_result(call):
    result = call()
    assert [code for code, _ in result.warnings].count("option_ignored") == 1
    assert all(result.to_dict()[name] for name in ("description", "computation", "assumes"))


def test_a_new_method_is_one_module_and_one_record(monkeypatch):
    def estimate(table, request, *, classes):
        hidden = mse.estimate(table, "chao").estimates["hidden"]
        estimates = {"hidden": hidden, "total": hidden}
        fields = {"computed_by": "new", "checks": {"passed": None}, "settings": {"k": classes}}
        return make_result(table, request, warnings=(), estimates=estimates, **fields)

    module = types.SimpleNamespace(estimate=estimate, __spec__=None)
    monkeypatch.setitem(sys.modules, "darkfigure.mse.new", module)
    record = Method("new", ("classes",), "a new way", "all is well")
    monkeypatch.setitem(METHODS._methods, "new", record)
    result = mse.estimate(mse.read_table("uk"), "new")
    assert (result.settings["k"], result.computation) == (10, "a new way")
    assert "all is well" in result.assumes
    assert mse.compare(mse.read_table("uk"), ["new"], classes=3).warnings == ()
