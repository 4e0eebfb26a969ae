"""A real Dask scheduler and real workers, each a process that the test starts on loopback."""

import json
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest
from tables import independent_table

from darkfigure import InputError, MissingExtraError, NotEstimableError, mse, version
from darkfigure.parallel import cluster
from darkfigure.parallel.workers import parallel_map

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="stops processes with signals")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
WITHOUT_DARKFIGURE = "import sys; sys.modules['darkfigure'] = None\n"
CLIENT = """
import os, signal, sys
from darkfigure import mse

address, victims = sys.argv[1], [(10, int(sys.argv[2])), (30, os.getpid())]

def kill_in_turn(stage, done, total):
    if done >= victims[0][0]:
        os.kill(victims.pop(0)[1], signal.SIGKILL)

strata = mse.read_strata("areas.csv", by=["area"])
mse.estimate(strata, draws=400, scheduler=address, checkpoint="saved", progress=kill_in_turn)
"""


class Cluster(ExitStack):
    """Its scheduler lacks darkfigure, and its workers have another working folder than the test."""

    def __init__(self, folder):
        super().__init__()
        self.folder, note = folder, folder / "scheduler.json"
        self.scheduler = self._start(
            "scheduler", WITHOUT_DARKFIGURE, "--port", "0", "--scheduler-file", note
        )
        for _ in range(1200):
            if note.exists() and note.read_text().strip().endswith("}"):
                break
            time.sleep(0.1)
        self.address = json.loads(note.read_text())["address"]

    def add_worker(self, prelude=""):
        options = ("--no-nanny", "--nthreads", "1", "--local-directory", self.folder)
        return self._start("worker", prelude, self.address, *options)

    def client(self):
        return distributed.Client(self.address, set_as_default=False)

    def _start(self, role, prelude, *arguments):
        script = f"{prelude}from distributed.cli.dask_{role} import main; main()"
        command = [sys.executable, "-c", script, *LOOPBACK, *map(str, arguments)]
        process = subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL)
        self.callback(process.wait)
        self.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as started:
        started.add_worker()
        yield started


def test_killing_a_worker_and_then_the_client_loses_nothing(running, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = {f"area {seed}": independent_table(seed, [0.3] * 3, 900) for seed in range(60)}
    frames = (table.to_frame().assign(area=area) for area, table in tables.items())
    pd.concat(frames).to_csv("areas.csv", index=False)
    victim = running.add_worker()
    with running.client() as client:
        client.wait_for_workers(2, timeout=120)

    script = [sys.executable, "-c", CLIENT, running.address, str(victim.pid)]
    assert subprocess.run(script, timeout=300).returncode == victim.wait(60) == -signal.SIGKILL
    before = {path: path.stat().st_ino for path in tmp_path.rglob("*.task")}
    assert 15 <= len(before) < 30

    command = "-m darkfigure estimate areas.csv --by area --draws 400 --json --checkpoint saved"
    command += f" --method auto --scheduler {running.address}"
    resumed = subprocess.check_output([sys.executable, *command.split()], timeout=300)
    alone = mse.estimate(mse.read_strata("areas.csv", by=["area"]), draws=400)
    assert json.loads(resumed) == alone.to_dict()
    assert {path: path.stat().st_ino for path in before} == before


def test_a_client_shares_a_bootstrap_and_stays_open(running):
    table = mse.read_table("king")
    with running.client() as client:
        shared = mse.estimate(table, "stepwise", bootstrap=40, scheduler=client)
        assert client.submit(abs, -1).result() == 1
    assert shared.to_dict() == mse.estimate(table, "stepwise", bootstrap=40).to_dict()
    with pytest.raises(InputError, match="client is closed"):
        mse.estimate(table, scheduler=client)


def test_a_network_file_travels_with_the_work(running, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).parents[1] / "stored" / "network-1.npz", "own.npz")
    table = independent_table(0, [0.3] * 3, 900)
    there, here = (
        mse.estimate(table, "nbe", network="own.npz", scheduler=where).estimates
        for where in (running.address, None)
    )
    assert there == here != mse.estimate(table, "nbe").estimates


def test_the_error_of_a_task_keeps_its_kind(running):
    apart = mse.Table(["A", "B"], [[1, 0], [0, 1]], [30, 20])
    with pytest.raises(NotEstimableError):
        mse.estimate(apart, "mle", scheduler=running.address)
    with pytest.raises(FileNotFoundError):
        list(parallel_map(os.stat, ["absent"], scheduler=running.address))


def test_a_worker_with_another_version(running, monkeypatch):
    theirs = version.__version__
    monkeypatch.setattr(version, "__version__", "99.0")
    with pytest.raises(InputError, match=f"A worker has darkfigure {theirs}"):
        mse.compare(mse.read_table("uk"), "mle", scheduler=running.address)


def test_no_worker_then_one_without_darkfigure_then_no_scheduler(tmp_path, monkeypatch):
    def roots(tasks):
        return list(parallel_map(math.sqrt, tasks, scheduler=own.address))

    def with_signal(number):
        yield 1
        own.scheduler.send_signal(number)
        yield from range(100)

    with Cluster(tmp_path) as own:
        monkeypatch.setenv("DARKFIGURE_WORKER_WAIT", "0.5")
        with pytest.raises(InputError, match="has had no workers"):
            roots([4])
        monkeypatch.undo()
        own.add_worker(WITHOUT_DARKFIGURE)
        with pytest.raises(InputError, match="cannot import darkfigure"):
            roots([4])
        monkeypatch.setattr(cluster, "_SECONDS_TO_ANSWER", 1)
        with pytest.raises(InputError, match="stopped answering"):
            roots(with_signal(signal.SIGSTOP))
        monkeypatch.undo()
        own.scheduler.send_signal(signal.SIGCONT)
        with pytest.raises(InputError, match="was lost"):
            roots(with_signal(signal.SIGKILL))


@pytest.mark.parametrize("is_listening", [False, True])
def test_an_unreachable_scheduler(is_listening, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.5)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if is_listening:
            held.listen()
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler answered at {address}"):
            mse.estimate(mse.read_table("uk"), scheduler=address)


@pytest.mark.parametrize("address", ["", "tcp://", ":8786", "node", "node:0", "node:99999"])
def test_an_incomplete_address_is_not_completed(address, monkeypatch):
    monkeypatch.setattr(distributed.Client, "__init__", lambda *_, **__: pytest.fail("connected"))
    with pytest.raises(InputError, match="must be an address like"):
        list(parallel_map(abs, [1], scheduler=address))


def test_a_client_that_cannot_start_leaves_one_line(running):
    command = ["-m", "darkfigure", "estimate", "uk", "--scheduler"]
    address = running.address.replace("tcp", "unknown")
    done = subprocess.run([sys.executable, *command, address], capture_output=True, timeout=300)
    (line,) = done.stderr.decode().splitlines()
    assert (done.returncode, line.startswith("Error: Cannot use the scheduler")) == (2, True)


def test_without_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(MissingExtraError, match=r"darkfigure\[cluster\]"):
        list(parallel_map(abs, [1], scheduler=""))
