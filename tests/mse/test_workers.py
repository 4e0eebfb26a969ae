"""Neither the workers nor a checkpoint changes a figure of the list methods."""

import pickle
import shutil
from concurrent.futures import Executor, Future
from pathlib import Path

import pytest
from tables import independent_table, table_of

from darkfigure import InputError, mse
from darkfigure.mse.call import Call
from darkfigure.mse.likelihood import pair_selection
from darkfigure.parallel.workers import Workers

TABLE = independent_table(0, [0.3, 0.2, 0.25], 3000)
AREAS = {(str(seed),): independent_table(seed, [0.3] * 3, 900) for seed in range(51)}
STRATA = mse.Strata(["area"], AREAS | {("empty",): table_of(3, {"A": 0})})
RUNS = {
    "table": lambda **where: mse.estimate(TABLE, "npe", draws=400, **where),
    "bootstrap": lambda **where: mse.estimate(TABLE, "stepwise", bootstrap=40, **where),
    "strata": lambda **where: mse.estimate(STRATA, "nbe", **where),
    "many": lambda **where: mse.estimate_many(
        iter([STRATA[area] for area in "123"]), "mle", **where
    )[2],
    "compare": lambda **where: mse.compare(TABLE, "nbe,mle", **where),
    "compare strata": lambda **where: mse.compare(STRATA, "nbe,chao", **where),
    "sensitivity": lambda **where: mse.sensitivity(TABLE, "mle", analyses="omit", **where),
    "consistency": lambda **where: mse.consistency(TABLE, "independence", **where),
    "trajectory": lambda **where: mse.trajectory(TABLE, "nbe", orderings=2, points=3, **where),
}


class Elsewhere(Executor):
    """Gives each task a copy of its work, as another machine gets, and counts the tasks."""

    def __init__(self):
        self.tasks = 0

    def submit(self, *work):
        self.tasks += 1
        (function, *arguments), future = pickle.loads(pickle.dumps(work)), Future()
        future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


@pytest.mark.parametrize("name", RUNS)
def test_shared_saved_resumed_and_refused(name, tmp_path):
    run, first, second = RUNS[name], Elsewhere(), Elsewhere()
    expected = run().to_dict()
    assert run(scheduler=first, checkpoint=tmp_path).to_dict() == expected
    files = sorted(tmp_path.rglob("*.task"))
    assert len(files) == first.tasks > 0
    files[-1].unlink()
    assert run(scheduler=second, jobs=3, checkpoint=tmp_path).to_dict() == expected
    assert second.tasks == 1
    with pytest.raises(InputError, match=r"differs in --seed\."):
        run(checkpoint=tmp_path, seed=1)


def test_a_bootstrap_is_many_tasks_and_resumes_midway(tmp_path, monkeypatch):
    def stop_midway(stage, done, total):
        if (stage, done) == ("Bootstrapping", 20):
            raise KeyboardInterrupt

    whole, rest = RUNS["bootstrap"]().estimates["total"], Elsewhere()
    monkeypatch.setattr(pair_selection, "tables_at_once", lambda n_lists: 10)
    with pytest.raises(KeyboardInterrupt):
        RUNS["bootstrap"](checkpoint=tmp_path, progress=stop_midway)
    resumed = RUNS["bootstrap"](checkpoint=tmp_path, scheduler=rest)
    assert resumed.estimates["total"][:3] == pytest.approx(whole[:3], rel=1e-9)
    assert rest.tasks == 2


def test_changed_data_and_a_changed_network_file_are_named(tmp_path):
    network, where = tmp_path / "own.npz", {"checkpoint": tmp_path / "saved"}
    shutil.copy(Path(__file__).parents[1] / "stored" / "network-1.npz", network)
    mse.estimate(TABLE, "nbe", network=network, **where)
    mse.estimate(TABLE, "nbe", network=str(network), **where)
    with pytest.raises(InputError, match=r"differs in the data\."):
        mse.estimate(STRATA["1"], "nbe", network=network, **where)
    shutil.copy(Path(mse.__file__).parent / "loglinear" / "trained" / "lists-3.npz", network)
    with pytest.raises(InputError, match=r"differs in --network\."):
        mse.estimate(TABLE, "nbe", network=network, **where)


def test_a_membership_file_travels_with_the_work(tmp_path):
    (path := tmp_path / "alive.csv").write_text("A,probability\n1,0.9\n")
    call = Call("ssvs", 0.95, 0, {"membership": path, "draws": 400})
    path.unlink()
    table = table_of(2, {"A": (30, 40), "B": 20, "AB": 15})
    result = Workers(scheduler=Elsewhere()).once(call.one, table)
    assert result.settings["membership"] == "alive.csv"
    assert result.details["interval_cells"] == "membership_per_cell"


@pytest.mark.parametrize("method", ["auto", "exact", "nbe"])
def test_groups_of_strata_shrink_as_lists_are_added(method):
    sizes = [Call(method, 0.95, 0, {}).tables_a_task(20_000, lists) for lists in range(2, 16)]
    assert sizes == sorted(sizes, reverse=True)
    assert (sizes[0] >= 20, sizes[-1]) == (True, 1)
