import math
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count, islice
from types import SimpleNamespace

import pytest

from darkfigure import InputError, version
from darkfigure.parallel import pools
from darkfigure.parallel.workers import parallel_map


def test_outcomes_keep_their_order_when_tasks_finish_backwards():
    done = [threading.Event() for _ in range(4)]

    def after_the_next(index):
        assert index == 3 or done[index + 1].wait(60)
        done[index].set()
        return index

    with ThreadPoolExecutor(4) as threads:
        assert list(parallel_map(after_the_next, range(4), scheduler=threads)) == [0, 1, 2, 3]
        assert threads.submit(abs, -1).result() == 1


def test_tasks_are_made_only_a_little_ahead():
    endless = count()
    with ThreadPoolExecutor(2) as threads:
        assert list(islice(parallel_map(abs, endless, scheduler=threads), 5)) == [0, 1, 2, 3, 4]
    assert next(endless) <= 5 + 4 * 2


def test_the_first_error_comes_in_its_turn():
    outcomes = parallel_map(math.sqrt, [4, 9, -1, "text", 16], jobs=2)
    assert [next(outcomes), next(outcomes)] == [2, 3]
    with pytest.raises(ValueError, match=r"domain|nonnegative"):
        next(outcomes)


def test_every_process_has_one_thread(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    assert set(parallel_map(os.getenv, ["OPENBLAS_NUM_THREADS"] * 20, jobs=2)) == {"1"}
    assert "OPENBLAS_NUM_THREADS" not in os.environ


def test_a_process_that_dies():
    with pytest.raises(InputError, match="A worker process died"):
        list(parallel_map(os._exit, [1], jobs=2))


INTERRUPTED = """
import os, signal, sys, time
from darkfigure.parallel.workers import parallel_map

def interrupt(task=None):
    os.killpg(0, signal.SIGINT)
    time.sleep(60)

# A worker imports this file as it starts.
if __name__ != "__main__" and sys.argv[1] == "starting":
    os.killpg(0, signal.SIGINT)

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        list(parallel_map(interrupt, [0], jobs=2))
    except KeyboardInterrupt:
        sys.exit(130)
"""


@pytest.mark.skipif(os.name != "posix", reason="signals a process group")
@pytest.mark.parametrize("moment", ["starting", "working"])
def test_ctrl_c_stops_the_workers_in_silence(moment, tmp_path):
    (tmp_path / "run.py").write_text(INTERRUPTED)
    command = [sys.executable, tmp_path / "run.py", moment]
    done = subprocess.run(command, capture_output=True, start_new_session=True, timeout=50)
    assert (done.returncode, done.stderr.decode()) == (130, "")


def test_windows_gets_no_more_processes_than_it_allows(monkeypatch):
    asked = []
    monkeypatch.setattr(pools, "ProcessPoolExecutor", lambda jobs, *_: asked.append(jobs))
    for platform in ("win32", "linux"):
        monkeypatch.setattr(pools, "sys", SimpleNamespace(platform=platform))
        pools.ProcessPool(62)
    assert asked == [61, 62]


def test_an_executor_that_is_shut_down():
    with ThreadPoolExecutor(1) as threads:
        pass
    with pytest.raises(InputError, match="could not be started"):
        list(parallel_map(abs, [1], scheduler=threads))


def test_an_executor_with_another_version(monkeypatch):
    def upgrade():
        monkeypatch.setattr(version, "__version__", "99.0")

    threads = ThreadPoolExecutor(1, initializer=upgrade)
    with threads, pytest.raises(InputError, match=r"has darkfigure 99\.0"):
        list(parallel_map(abs, [1], scheduler=threads))


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"jobs": 0}, "--jobs must be"),
        ({"scheduler": 2}, "but is a int"),
        ({"checkpoint": True}, "must name a folder"),
        ({"checkpoint": ""}, "must name a folder"),
        ({"checkpoint": __file__}, "as a checkpoint"),
    ],
)
def test_bad_arguments(where, message):
    with pytest.raises(InputError, match=message):
        list(parallel_map(abs, [1], **where))
