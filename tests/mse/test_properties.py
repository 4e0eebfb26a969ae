"""What must hold for any table."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tables import any_table, independent_table, reordered, table_of

from darkfigure import Failure, InputError, NotEstimableError, Result, mse

pytestmark = pytest.mark.filterwarnings("ignore::darkfigure.CheckFailedWarning")


def attempt(table, method):
    try:
        return mse.estimate(table, method, draws=400)
    except NotEstimableError:
        return None


@settings(max_examples=25)
@given(any_table(least=3), st.sampled_from(["auto", "npe", "nbe", "mle"]), st.data())
def test_the_order_of_lists_and_rows_changes_nothing(table, method, data):
    order = data.draw(st.permutations(range(len(table.lists))))
    first, second = attempt(table, method), attempt(reordered(table, order), method)
    assert (first is None) == (second is None)
    for name in ("hidden", "total", "beta.A", "beta.C") if first else ():
        figures = (np.array(each.estimates[name], dtype=float) for each in (first, second))
        np.testing.assert_allclose(*figures, rtol=1e-9)


@settings(max_examples=60)
@given(any_table(), st.sampled_from(["auto", "exact", "nbe", "mle"]))
def test_a_total_is_never_below_the_number_seen(table, method):
    result = attempt(table, "auto" if method == "nbe" and len(table.lists) == 2 else method)
    if result is not None and result.estimates["total"].estimate is not None:
        total = result.estimates["total"]
        assert table.seen[0] <= total.lower <= total.estimate <= (total.upper or np.inf)
        assert (result.draws.get("total", np.inf) >= np.float64(table.seen[0])).all()
        json.dumps(result.to_dict(), allow_nan=False)


@settings(max_examples=10)
@given(any_table(least=3, most=4), st.sampled_from(["auto", "nbe"]))
def test_what_is_saved_loads_again(tmp_path_factory, table, method):
    result, path = attempt(table, method), tmp_path_factory.mktemp("saved") / "result.json"
    result.save(path)
    for copy in (Result.load(path), pickle.loads(pickle.dumps(result))):
        assert copy.to_dict() == result.to_dict()
        for name, values in (result.draws | result.observed).items():
            assert np.array_equal((copy.draws | copy.observed)[name], values)


def test_the_seed_decides_the_draws():
    table = mse.read_table("king")
    first, again, other = (mse.estimate(table, seed=seed).to_dict() for seed in (1, 1, 2))
    assert first == again
    assert first["estimates"] != other["estimates"]


@pytest.mark.parametrize("method", ["auto", "nbe"])
def test_a_batch_gives_what_single_calls_give(method):
    tables = [
        independent_table(seed, [0.1] * (3 + seed % 2), 900)
        for seed in range(40 if method == "nbe" else 3)
    ]
    for table, result in zip(tables[:6], mse.estimate_many(iter(tables), method), strict=False):
        single = mse.estimate(table, method)
        assert result.estimates["intercept"][:3] == pytest.approx(
            single.estimates["intercept"][:3], abs=1e-4
        )
        assert [notice.code for notice in result.warnings] == [
            notice.code for notice in single.warnings
        ]


@pytest.mark.parametrize("method", ["auto", "nbe"])
def test_a_batch_names_or_skips_a_table_that_fails(method):
    tables = [mse.read_table("king"), table_of(4, {"A": 0})]
    with pytest.raises(NotEstimableError, match="Table 2: Nobody"):
        mse.estimate_many(tables, method)
    kinds = [type(each) for each in mse.estimate_many(tables, method, keep_going=True)]
    assert kinds == [Result, Failure]


def test_the_level_sets_the_interval():
    for method in ("auto", "nbe", "mle"):
        wide, narrow = (
            mse.estimate(mse.read_table("king"), method, level=level).estimates["intercept"]
            for level in (0.95, 0.5)
        )
        ratio = (wide.upper - wide.lower) / (narrow.upper - narrow.lower)
        assert ratio == pytest.approx(1.96 / 0.6745, rel=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "nut"}, "Did you mean nuts"),
        ({"level": 95}, "--level must lie strictly between 0 and 1"),
        ({"seed": -1}, "--seed"),
        ({"prior": "flat"}, "--prior must be default or paper"),
        ({"interaction_sd": 0}, "--pairs none"),
        ({"interaction_sd": float("nan")}, "--interaction-sd"),
        ({"pairs": "LA:XX"}, "'LA:XX' is not two different lists"),
        ({"pairs": [("LA", "LA")]}, "not two different lists"),
        ({"pairs": ""}, "or write none"),
        ({"draws": 3}, "--draws"),
        ({"colour": 1}, "no option 'colour'"),
        ({"method": "nbe", "level": 0.999}, "up to --level 0.99"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        mse.estimate(mse.read_table("uk"), **options)
