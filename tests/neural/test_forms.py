"""Real data are held to the names, shapes and ranges of the simulations."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known_models import CorrelatedRates, Sample

from darkfigure import CheckFailedWarning, InputError, neural
from darkfigure.cli.check import read_data
from darkfigure.neural import data_form
from darkfigure.neural.data_form import conformed, form_of
from darkfigure.neural.inputs import ModelSource
from darkfigure.neural.scales import Scales
from darkfigure.neural.training import interface_of

STORED = Path(__file__).parents[1] / "stored"


def changed(model=CorrelatedRates, **methods):
    return type(model.__name__, (model,), methods)()


def network_for(model, head="mixture", summary="mlp"):
    """A stored network's weights, with the interface that training would give this model."""
    interface = interface_of(model, neural.simulate(model, 256), summary, np.random.default_rng(0))
    network = neural.Network.load(STORED / f"network-2-{head}.npz")
    return replace(network, interface=interface, record={})


def medians(network, data, **options):
    return [each.estimate for each in neural.estimate(network, data, **options).estimates.values()]


@pytest.fixture(scope="module", params=[dict, pd.DataFrame])
def named(request):
    def observe(self, rng, population, parameters, context):
        return request.param({"y": population[:, 1], "x": population[:, 0]})

    return network_for(changed(observe=observe))


def test_names_decide_the_order(named, tmp_path):
    (tmp_path / "seen.csv").write_text("y,x\n-0.5,1\n")
    seen, expected = {"y": -0.5, "x": 1}, medians(STORED / "network-2-mixture.npz", [1, -0.5])
    tables = pd.DataFrame([seen]), read_data(tmp_path / "seen.csv", named)
    for data in (seen, pd.Series(seen), *tables):
        assert medians(named, data) == expected
    assert neural.sample(named, pd.DataFrame([seen] * 3), draws=5)["a"].shape == (3, 5)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"u": 1, "v": 0}, "names {u, v}, and it takes {y, x}"),
        ({}, "names {}"),
        ([1, 0], "no names"),
        ({"x": [1, 0], "y": []}, "'y' has the shape"),
        ({"x": np.ma.masked_equal([1], 1), "y": 0}, "masked"),
    ],
)
def test_other_names_and_shapes_are_refused(named, data, message):
    with pytest.raises(InputError, match=message):
        neural.estimate(named, data)


@pytest.mark.parametrize("batch", [np.array, list])
def test_a_transposed_table_is_refused(batch):
    form = form_of(batch(np.zeros((4, 2, 3))), is_fixed=True)
    with pytest.raises(InputError, match=r"\(3, 2\) for a data set, not \(2, 3\)"):
        conformed(form, batch(np.zeros((1, 3, 2))))


def test_the_columns_of_a_set_are_matched_by_name():
    members = pd.DataFrame({"age": [30, 40], "ill": [0, 1]})
    form = form_of([[], [members]], is_fixed=False)
    assert conformed(form, [[members[["ill", "age"]]]])[0][0].equals(members)
    with pytest.raises(InputError, match=r"names \{age\}"):
        conformed(form, [[members[["age"]]]])


def test_a_set_larger_than_any_in_training_fails_the_check():
    network = network_for(Sample(), "flow-matching", "deep-set")
    assert not neural.estimate(network, np.linspace(-1, 1, 12), draws=100).warnings
    with pytest.warns(CheckFailedWarning, match="size 1 to 12, not 14"):
        neural.estimate(network, np.linspace(-1, 1, 14), draws=100)


@pytest.mark.parametrize(("size", "is_outside"), [(200, 0), (2000, 0), (150, 1), (2100, 1)])
def test_the_range_of_a_context_reaches_its_ends_and_no_further(size, is_outside):
    model = changed(context=lambda self, rng, n: {"size": rng.uniform(200, 2000, n)})
    found = network_for(model).interface["ranges"]
    assert len(data_form.strays(found, None, {"size": np.array([size])})) == is_outside


def test_a_count_gets_whole_draws_and_may_equal_its_bound():
    def target(self, parameters, population, context):
        return {"a": parameters["a"].astype(int), "b": parameters["b"] > 1}

    drawn = neural.estimate(
        network_for(changed(target=target, support={"a": (0, math.inf)})), [0, 0]
    )
    assert {0, 1} <= set(drawn.draws["a"]) <= set(range(1000))
    assert set(drawn.draws["b"]) == {0, 1}


def test_a_count_is_spread_over_its_cell_for_training():
    model = changed(target=lambda self, given, *_: {"a": given["a"].astype(int)}, support={})
    source = ModelSource(model, "mlp", Scales({"a": (-math.inf, math.inf)}, ("a",)))
    spread = source.simulate(np.random.default_rng(0), 2000).parameters.ravel()
    offsets = spread - neural.simulate(model, 2000).targets["a"]
    assert np.abs(offsets).max() < 0.5
    assert offsets.var() == pytest.approx(1 / 12, abs=4 * (1 / 180 / 2000) ** 0.5)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"observe": lambda self, rng, x, *_: np.ma.masked_less(x, 0)}, "mask hides"),
        ({"observe": lambda self, rng, x, *_: list(np.ma.masked_less(x, 0))}, "mask hides"),
        ({"observe": lambda *_: {}}, "empty dict"),
        ({"keep": lambda self, data, context: data[:, 0] * np.nan}, "keep returned NaN"),
        ({"keep": lambda self, data, context: data}, "keep returned the shape"),
        ({"features": lambda self, data, *_: {"x": data}}, "other than an array"),
        ({"target": lambda self, given, *_: {**given, "c": 0 * given["a"]}}, "always 0"),
        ({"target": lambda self, given, x, _: {**given, "c": x}}, "names each element"),
        ({"support": [(0, 1)]}, "must be a dict"),
        ({"support": {"a": ("0", "1")}}, "in order"),
    ],
)
def test_a_model_that_would_mislead_its_network_is_refused(methods, message):
    with pytest.raises(neural.SimulatorError, match=message):
        neural.train(changed(**methods))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda network: neural.estimate(CorrelatedRates(), [0, 0]), "goes in model="),
        (lambda network: neural.estimate(network, [0, 0], model=CorrelatedRates), "instance"),
        (lambda network: neural.estimate(network, [0, 0], context=5), "no dict"),
        (lambda network: neural.sample(network, 5), "one row for each"),
        (lambda network: neural.check(network, CorrelatedRates(), context={}), "observed data"),
    ],
)
def test_a_slip_in_a_call_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(STORED / "network-2-mixture.npz")


def test_a_likelihood_that_cannot_be_used_is_reported():
    model = changed(Sample, log_posterior=lambda *_: 0)
    network = neural.Network.load(STORED / "network-2-consistency.npz")
    result = neural.estimate(network, [0.5, 1], model=model, draws=100)
    assert "likelihood_unused" in [notice.code for notice in result.warnings]


def test_the_quantile_head_refuses_a_level_beyond_its_last_quantiles():
    network = neural.Network.load(STORED / "network-2-mixture.npz")
    network = replace(network, architecture=network.architecture._replace(heads=("nbe",)))
    with pytest.raises(InputError, match="up to 99%"):
        neural.estimate(network, [0, 0], level=0.999)
