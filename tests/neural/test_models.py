"""The public contract: anchors, likelihoods, counts, faults and resuming."""

import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from darkfigure import CheckFailedWarning, InputError, Result, neural
from darkfigure.neural import summaries
from darkfigure.neural.architecture import Architecture
from darkfigure.neural.inputs import ModelSource
from darkfigure.neural.scales import Scales

TINY = {"head": "log-normal", "width": 16, "depth": 1, "summary_size": 8, "learning_rate": 0.01}


class Counts(neural.Model):
    """A Gamma(3, 1) rate, and a Poisson count of which a known share is seen."""

    support = {"rate": (0, math.inf)}  # noqa: RUF012

    def __init__(self, seen=0.5):
        self.seen = seen

    def context(self, rng, n):
        return {"exposure": rng.uniform(10, 100, n)}

    def prior(self, rng, n, context):
        return {"rate": rng.gamma(3, 1, n)}

    def population(self, rng, parameters, context):
        return rng.poisson(parameters["rate"] * context["exposure"])

    def observe(self, rng, population, parameters, context):
        return rng.binomial(population, self.seen)

    def anchor(self, data, context):
        # Biased on purpose: it ignores the share that is seen.
        return np.log((data + 3) / context["exposure"]), (data + 3) ** -0.5


class WithLikelihood(Counts):
    description = Counts().description

    def log_posterior(self, targets, data, context):
        rate = targets["rate"]
        return (data + 2) * np.log(rate) - rate * (1 + self.seen * context["exposure"])


@pytest.fixture(scope="module")
def network():
    return neural.train(Counts(), epochs=8, **TINY)


def test_a_biased_anchor_is_corrected(network, tmp_path):
    result = neural.estimate(network, 40, context={"exposure": 40}, model=Counts())
    exact = stats.gamma(43, scale=1 / 21)
    assert result.estimates["rate"].mean == pytest.approx(exact.mean(), abs=0.1 * exact.std())
    assert result.estimates["rate"].sd == pytest.approx(exact.std(), rel=0.1)
    assert (result.checks["passed"], result.computed_by) == (True, "neural")
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").to_dict() == result.to_dict()


def test_a_likelihood_makes_the_draws_exact_or_fails_the_check(network):
    model, known = WithLikelihood(), {"exposure": 40}
    result = neural.estimate(network, 1, context=known, model=model, draws=10_000)
    assert (result.checks["passed"], result.computed_by) == (True, "neural+importance")
    distance = stats.kstest(result.draws["rate"], stats.gamma(4, scale=1 / 21).cdf).statistic
    assert distance < 1.95 / result.checks["ess"] ** 0.5
    model.seen = 0.1
    with pytest.warns(CheckFailedWarning, match="does not confirm"):
        neural.estimate(network, 40, context=known, model=model)


@pytest.mark.parametrize("exposure", [40, 2000])
def test_data_unlike_the_simulations_fail_the_check(network, exposure):
    with pytest.warns(CheckFailedWarning, match="unlike any"):
        result = neural.estimate(network, 4000, context={"exposure": exposure}, model=Counts())
    assert result.checks["typicality"] < 0.01


def test_ignoring_the_observation_process_is_caught(network):
    options = {"simulations": 300, "data": 40, "context": {"exposure": 40}, "permutations": 19}
    assert neural.check(network, Counts(), **options).passed
    calibration = neural.check(network, Counts(seen=0.35), **options)
    assert not calibration.classifier["passed"]
    assert not calibration.observed["passed"]
    record = {"accuracy": calibration.figures()}
    with pytest.warns(CheckFailedWarning, match="failed its calibration for rate"):
        neural.estimate(
            replace(network, record=record), 4, context={"exposure": 40}, model=Counts()
        )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (4, {"model": None}, "Pass that model"),
        (4, {"model": Counts(0.9)}, r"seen \(0.5 in the network, 0.9 here\)"),
        (4, {"context": {}}, "takes the context {exposure}"),
        (np.nan, {}, "NaN"),
        ([4, 5], {}, "cannot take these data"),
        ("four", {}, "cannot take these data"),
    ],
)
def test_what_a_network_was_not_trained_for_is_refused(network, data, options, message):
    with pytest.raises(InputError, match=message):
        neural.estimate(network, data, **{"context": {"exposure": 40}, "model": Counts()} | options)


def faulty(step, method):
    return type("Faulty", (Counts,), {step: method})()


def raises_when_high(self, rng, parameters, context):
    if (parameters["rate"] > 7).any():
        raise ZeroDivisionError("too fast")
    return np.ones(len(parameters["rate"]), int)


def nan_when_high(self, rng, population, parameters, context):
    return np.where(parameters["rate"] > 7, np.nan, 1)


def drops_the_high(self, rng, population, parameters, context):
    return population[parameters["rate"] <= 7]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (faulty("population", raises_when_high), r"population raised ZeroDivisionError \(too fast"),
        (faulty("observe", nan_when_high), "observe returned NaN"),
        (faulty("observe", drops_the_high), "observe returned the shape"),
    ],
)
def test_a_fault_names_the_parameters_that_caused_it(model, message):
    with pytest.raises(neural.SimulatorError, match=message) as caught:
        neural.train(model)
    assert float(str(caught.value).split("rate=")[1].split(",")[0]) > 7
    assert "exposure=" in str(caught.value)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Counts, "instance"),
        (neural.Model(), "prior raised NotImplementedError"),
        (faulty("prior", lambda self, rng, n, context: np.ones(n)), "dict of arrays"),
        (faulty("prior", lambda self, rng, n, context: {"rate": np.zeros(n)}), "strictly inside"),
        (faulty("support", {"rat": (0, 1)}), "names 'rat'"),
        (faulty("support", {"rate": (1, 0)}), "in order"),
        (faulty("anchor", lambda self, data, context: (data, 0.0 * data)), "not positive"),
        (faulty("keep", lambda self, data, context: 0 * data), "kept only 0"),
        (faulty("population", lambda self, rng, given, context: given["rate"].sort()), "read-only"),
        (faulty("features", lambda self, data, context, anchor: data), "2 axes"),
    ],
)
def test_a_model_that_breaks_the_contract_is_told_how(model, message):
    with pytest.raises(neural.SimulatorError, match=message):
        neural.train(model)


class Changed(Counts):
    description = Counts().description


def test_a_killed_run_resumes_on_any_workers_and_notices_a_changed_simulator(tmp_path):
    path, epochs = tmp_path / "network.npz", []
    options = TINY | {"epochs": 4, "simulations": 256, "test_simulations": 0}

    def kill(stage, done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        neural.train(Counts(), path, progress=kill, **options)
    with pytest.raises(InputError, match="another simulator"):
        neural.train(Changed(seen=0.9), path, **options)
    with ThreadPoolExecutor(2) as pool:
        resumed = neural.train(
            Counts(), path, progress=lambda *step: epochs.append(step[1]), scheduler=pool, **options
        )
    whole = neural.train(Counts(), **options)
    assert epochs == [0, 3, 4]
    assert all(np.array_equal(resumed.weights[name], whole.weights[name]) for name in whole.weights)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("summary", ["deep-set", "set-transformer"])
def test_a_count_stands_for_alike_members_in_numpy_and_in_jax(summary):
    rng, shape = np.random.default_rng(0), Architecture(8, 1, 4, summary=summary, set_width=8)
    weights = summaries.new_encoder(rng, shape, 1, 2)
    weights |= {"input.mean": 0, "input.sd": 1, "items.mean": 0, "items.sd": 1}
    items, features = rng.standard_normal((1, 3, 2)), np.ones((1, 1))
    counted = summaries.encode(np, weights, shape, features, items, np.array([[3.0, 0, 1]]))
    listed = summaries.encode(
        jnp, weights, shape, features, items[:, [0, 2, 0, 0]], np.ones((1, 4))
    )
    assert np.allclose(counted, listed, atol=1e-5)


@given(st.floats(-8, 8), st.sampled_from([(None, None), (2, None), (None, 2), (-1, 3)]))
def test_the_working_scale_inverts_and_has_the_slope_that_it_claims(value, bounds):
    scales, working = Scales.of({"x": bounds}), np.array([[value - 1e-4], [value], [value + 1e-4]])
    targets = scales.to_targets(working)
    assert scales.to_working(targets) == pytest.approx(working, abs=1e-8)
    slope = (targets["x"][2] - targets["x"][0]) / 2e-4
    assert math.log(slope) == pytest.approx(scales.log_slope(working)[1], abs=1e-5)


def test_the_example_runs_and_its_network_needs_no_jax(tmp_path, request):
    example = request.config.rootpath / "examples" / "own_simulator.py"
    run = {"cwd": tmp_path, "capture_output": True, "text": True, "check": True, "timeout": 300}
    assert "True" in subprocess.run([sys.executable, example], **run).stdout.splitlines()[-1]
    script = (
        "import sys; sys.modules.update(jax=None, numba=None, sklearn=None)\n"
        "from darkfigure import neural\n"
        "data = {'positive': 0.12, 'negative': 0.24}\n"
        "result = neural.estimate('survey.npz', data, context={'invited': 1000})\n"
        "print(*result.estimates['prevalence'][3:])"
    )
    mean, sd = map(float, subprocess.run([sys.executable, "-c", script], **run).stdout.split())
    prevalence, response = np.meshgrid(np.linspace(0.1, 0.35, 251), np.linspace(0.2, 0.4, 201))
    yes, no = 2 * response * prevalence, response * (1 - prevalence)
    log_density = 120 * np.log(yes) + 240 * np.log(no) + 640 * np.log(1 - yes - no)
    weights = np.exp(log_density - log_density.max()) * stats.beta(2, 6).pdf(prevalence)
    exact_mean = np.average(prevalence, weights=weights)
    exact_sd = np.average((prevalence - exact_mean) ** 2, weights=weights) ** 0.5
    assert mean == pytest.approx(exact_mean, abs=0.2 * exact_sd)
    assert sd == pytest.approx(exact_sd, rel=0.1)


class Resampled(WithLikelihood):
    training_draws = 16

    def log_posterior(self, targets, data, context):
        exposure = {"exposure": context["exposure"][:, None]}
        return super().log_posterior(targets, data[:, None], exposure)


def test_extra_training_draws_come_from_the_posterior_though_the_anchor_is_biased():
    model = Resampled()
    _, context, data, _ = neural.simulate(model, 2000)
    source = ModelSource(model, "mlp", Scales.of(model.support), 16)
    rates = np.exp(source.simulate(np.random.default_rng(0), 2000).parameters[..., 0])
    assert (rates.std(axis=1) > 0).mean() > 0.25
    ranks = stats.gamma.cdf(rates[:, 0], data + 3, scale=1 / (1 + context["exposure"] / 2))
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3
    assert neural.train(model, epochs=1, simulations=256, **TINY).n_parameters == 1


def test_a_likelihood_is_used_only_where_the_model_has_one(network):
    class Partly(WithLikelihood):
        def has_likelihood(self, data, context):
            return data < 20

    results = (
        neural.estimate(network, seen, context={"exposure": 40}, model=Partly()) for seen in (9, 40)
    )
    assert [each.computed_by for each in results] == ["neural+importance", "neural"]


def test_parts_get_their_shares_and_must_add_up():
    class Fixed(Counts):
        def context(self, rng, n):
            return {"exposure": np.full(n, 5.0)}

    class Mixed(Counts):
        chunk = 16

        def parts(self, rng, n):
            return [(Fixed(), 30), (Counts(), 70)]

    assert (neural.simulate(Mixed(), 100).context["exposure"] == 5).sum() == 30
    with pytest.raises(neural.SimulatorError, match="shared out 100"):
        neural.simulate(Mixed(), 50)
