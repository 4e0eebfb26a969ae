"""Training and the network file, on a model whose posterior is known."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from darkfigure import InputError, NotEstimableError
from darkfigure.neural.anchor import Anchor
from darkfigure.neural.architecture import Architecture, Inputs, Simulations
from darkfigure.neural.heads import quantiles
from darkfigure.neural.loop import Schedule, train
from darkfigure.neural.network import Network

SHAPE = Architecture(width=32, depth=2, summary_size=16, coupling_width=16, anchored=False)
BRIEF = Schedule(epochs=4, simulations=256, validation=128)


def inputs_of(features):
    n = len(features)
    return Inputs(
        features,
        Anchor(np.zeros((n, 2)), np.tile(np.eye(2), (n, 1, 1)), np.tile([-3.0, 3], (n, 1))),
    )


class NoisyMeans:
    """Two standard normal means, the first cut at -3 and 3, each seen once with unit noise."""

    description = {"name": "noisy means"}  # noqa: RUF012

    def simulate(self, rng, n):
        means = np.column_stack(
            [stats.truncnorm(-3, 3).rvs(n, random_state=rng), rng.standard_normal(n)]
        )
        return Simulations(inputs_of(means + rng.standard_normal((n, 2))), means[:, None])


@pytest.fixture(scope="module")
def network():
    return train(
        NoisyMeans(), SHAPE, Schedule(epochs=12, simulations=32768, batch_size=256), seed=0
    )


def test_both_heads_learn_the_known_posterior(network):
    inputs, exact = inputs_of(np.array([[1.0, -2.0]])), stats.norm([0.5, -1], np.sqrt(0.5))
    draws, log_density = network.sample(inputs, np.random.default_rng(0), 20_000)
    assert draws.mean(axis=0) == pytest.approx(exact.mean(), abs=0.05)
    assert draws.std(axis=0) == pytest.approx(exact.std(), rel=0.05)
    assert np.std(log_density - exact.logpdf(draws).sum(axis=1)) < 0.15
    predicted = inputs.anchor.from_marginal_scores(network.quantiles(inputs))[0]
    assert predicted[1:-1] == pytest.approx(exact.ppf(quantiles.LEVELS[1:-1, None]), abs=0.1)


def test_rejection_keeps_draws_inside_the_support_and_is_bounded(network):
    inputs, rng = inputs_of(np.zeros((1, 2))), np.random.default_rng(0)
    inputs.anchor.bounds[:] = 0.5, 3
    draws, _ = network.sample(inputs, rng, 500)
    assert len(draws) == 500
    assert draws[:, 0].min() >= 0.5
    inputs.anchor.bounds[:] = 50, 60
    with pytest.raises(NotEstimableError, match="inside the prior"):
        network.sample(inputs, rng, 500)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_network(tmp_path):
    path, epochs = tmp_path / "run.checkpoint", []

    def kill(stage, done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(NoisyMeans(), SHAPE, BRIEF, seed=1, checkpoint=path, progress=kill)
    with pytest.raises(InputError, match="another seed"):
        train(NoisyMeans(), SHAPE, BRIEF, seed=2, checkpoint=path)
    resumed = train(
        NoisyMeans(),
        SHAPE,
        BRIEF,
        seed=1,
        checkpoint=path,
        progress=lambda *step: epochs.append(step[1]),
    )
    whole = train(NoisyMeans(), SHAPE, BRIEF, seed=1)
    assert epochs == [0, 3, 4]
    assert all(np.array_equal(resumed.weights[name], whole.weights[name]) for name in whole.weights)


def test_training_stops_when_the_validation_loss_stalls():
    schedule = BRIEF._replace(epochs=200, patience=3, learning_rate=0.02)
    losses = train(NoisyMeans(), SHAPE, schedule, seed=0).record["training"]["validation_losses"]
    assert len(losses) == np.argmin(losses) + 4 < 200


def test_what_is_saved_loads_again(network, tmp_path):
    network.save(tmp_path / "network")
    loaded, inputs = Network.load(tmp_path / "network"), inputs_of(np.ones((1, 2)))
    assert (loaded.architecture, loaded.model, loaded.record) == (
        SHAPE,
        network.model,
        network.record,
    )
    assert np.array_equal(loaded.quantiles(inputs), network.quantiles(inputs))


def rewritten(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    manifest = json.loads(str(arrays["manifest"])) | changes.pop("manifest", {})
    np.savez(path, **arrays | changes | {"manifest": json.dumps(manifest)})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), "Cannot read"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b"\x3e", b"\x3d", 40)), "damaged"),
        (lambda path: np.savez(path, other=1), "damaged"),
        (lambda path: rewritten(path, extra=np.array([{}], dtype=object)), "damaged"),
        (
            lambda path: rewritten(path, **{"quantiles.b": np.ones(18, np.float32)}),
            "stored test output",
        ),
        (lambda path: rewritten(path, **{"encoder.0.w": np.ones(3)}), "do not fit"),
        (lambda path: rewritten(path, manifest={"format_version": 3}), "newer .* Upgrade"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(network, tmp_path, damage, message):
    path = tmp_path / "network.npz"
    network.save(path)
    damage(path)
    with pytest.raises(InputError, match=message):
        Network.load(path)


def test_a_failed_save_leaves_the_old_file(network, tmp_path):
    path = tmp_path / "network.npz"
    network.save(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="inhomogeneous"):
        replace(network, weights={**network.weights, "ragged": [[1], [1, 2]]}).save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before
