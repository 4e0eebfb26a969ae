import errno
import json
import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, make_dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from darkfigure import Estimate, Failure, InputError, mse, version
from darkfigure.parallel.codec import decode, encode
from darkfigure.parallel.fingerprints import fingerprint, saved_as
from darkfigure.parallel.workers import Workers, parallel_map

COMPUTED = []


def scaled(task, factor=2):
    COMPUTED.append(task)
    return task * factor


def waits_for_the_others(folder, task):
    for _ in range(6000 * (task == 0)):
        if len(saved(folder)) == 3:
            raise ValueError("the first task")
        time.sleep(0.01)
    return task


def saved(folder):
    return sorted(folder.rglob("*.task"))


def run(folder, tasks=range(6), factor=2, **where):
    COMPUTED.clear()
    return list(parallel_map(partial(scaled, factor=factor), tasks, checkpoint=folder, **where))


def test_a_stopped_run_resumes_on_other_workers(tmp_path):
    stopped = parallel_map(partial(scaled, factor=2), range(6), checkpoint=tmp_path)
    assert [next(stopped), next(stopped)] == [0, 2]
    with ThreadPoolExecutor(3) as threads:
        assert run(tmp_path, scheduler=threads) == [0, 2, 4, 6, 8, 10]
    assert sorted(COMPUTED) == [2, 3, 4, 5]
    assert (run(tmp_path), COMPUTED) == ([0, 2, 4, 6, 8, 10], [])


def test_tasks_are_saved_before_their_turn(tmp_path):
    work = partial(waits_for_the_others, tmp_path)
    with ThreadPoolExecutor(2) as threads, pytest.raises(ValueError, match="the first task"):
        list(parallel_map(work, range(4), scheduler=threads, checkpoint=tmp_path))


def test_changes_are_refused_and_spoil_nothing(tmp_path):
    expected = run(tmp_path)
    with pytest.raises(InputError, match=r"differs in --factor\."):
        run(tmp_path, factor=3)
    with pytest.raises(InputError, match="differs in the data"):
        run(tmp_path, [0, 1, 2, 3, 4, 99])
    assert (run(tmp_path), COMPUTED) == (expected, [])


def test_a_later_release_resumes_with_a_note(tmp_path, monkeypatch):
    def codes():
        result = mse.estimate(mse.read_table("uk"), "independence", checkpoint=tmp_path)
        return [notice.code for notice in result.warnings]

    first = codes()
    assert codes() == first
    monkeypatch.setattr(version, "__version__", "99.0")
    assert codes() == [*first, "resumed_from_other_version"]
    assert len(saved(tmp_path)) == 1


def test_a_change_in_tasks_made_on_demand_is_refused(tmp_path):
    run(tmp_path, iter([1, 2, 3]))
    with pytest.raises(InputError, match="differs in the data"):
        run(tmp_path, iter([1, 2, 4]))


def test_a_run_that_finished_nothing_has_no_claim(tmp_path):
    with pytest.raises(TypeError):
        run(tmp_path, factor=None)
    assert run(tmp_path)[-1] == 10


def test_damaged_files_are_computed_again(tmp_path):
    expected = run(tmp_path)
    empty, torn, altered, swapped, whole, _ = saved(tmp_path)
    empty.write_bytes(b"")
    torn.write_bytes(torn.read_bytes()[:-2])
    altered.write_bytes(altered.read_bytes().replace(b"\n4\n", b"\n5\n"))
    swapped.write_bytes(whole.read_bytes())
    assert (run(tmp_path), COMPUTED) == (expected, [0, 1, 2, 3])


def test_without_its_description_other_work_still_stays_out(tmp_path):
    run(tmp_path)
    next(tmp_path.rglob("*.json")).write_text("{")
    with pytest.raises(InputError, match="another run"):
        run(tmp_path, factor=3)
    assert (run(tmp_path)[-1], COMPUTED) == (10, [])


def test_a_newer_format(tmp_path):
    run(tmp_path)
    next(tmp_path.rglob("*.json")).write_text(json.dumps({"format_version": 3}))
    with pytest.raises(InputError, match="Upgrade darkfigure"):
        run(tmp_path)


def test_the_maps_of_one_run_share_a_folder(tmp_path):
    def maps():
        COMPUTED.clear()
        with Workers(checkpoint=tmp_path, run=("study", {})) as workers:
            return [
                list(parallel_map(partial(scaled, factor=factor), tasks, scheduler=workers))
                for factor, tasks in ((2, [1, 2]), (3, [1, 2]), (2, [5]))
            ] + [list(parallel_map(each, [-1], checkpoint=tmp_path)) for each in (abs, scaled)]

    assert maps() == maps() == [[2, 4], [3, 6], [10], [1], [-2]]
    assert COMPUTED == []


def test_a_full_disk(tmp_path, monkeypatch):
    def full_after_two(descriptor):
        if len(saved(tmp_path)) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_after_two)
        with pytest.raises(InputError, match=r"No space left on device.*run again to resume"):
            run(tmp_path)
    assert not list(tmp_path.rglob("*.partial"))
    assert (run(tmp_path)[-1], COMPUTED) == (10, [2, 3, 4, 5])


@pytest.mark.parametrize(
    ("function", "message"), [(lambda task: task, "is a lambda"), (iter, "cannot be saved")]
)
def test_what_a_checkpoint_cannot_hold(tmp_path, function, message):
    with pytest.raises(InputError, match=message):
        list(parallel_map(function, ["text"], checkpoint=tmp_path))


LEAVES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(st.characters(), max_size=4),
    st.binary(max_size=4),
    st.builds(Estimate, st.floats()),
    st.floats(width=32).map(np.float32),
    arrays(st.sampled_from(["f4", ">f8", "i1", "?", "U2"]), array_shapes(min_dims=0, min_side=0)),
)
VALUES = st.recursive(
    LEAVES,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.tuples(inner, inner)
        | st.dictionaries(st.integers() | st.tuples(st.text(max_size=2)), inner, max_size=3)
    ),
    max_leaves=6,
)


@given(VALUES)
def test_values_come_back_exactly(value):
    with np.printoptions(floatmode="unique"):
        assert repr(decode(encode(value))) == repr(value)


def test_results_come_back_exactly_and_immutable():
    table = mse.read_table("king")
    made = [mse.estimate(table, "npe", draws=400), mse.estimate(table, "nbe"), Failure("no"), table]
    drawn, quick, *rest = decode(encode(made))
    assert rest == made[2:]
    assert (drawn.to_dict(), quick.estimates) == (made[0].to_dict(), made[1].estimates)
    assert np.array_equal(drawn.draws["total"], made[0].draws["total"])
    assert not drawn.draws["total"].flags.writeable
    with pytest.raises(TypeError, match="cannot be changed"):
        quick.checks["passed"] = True


@dataclass
class Counted:
    value: int

    def __post_init__(self):
        COMPUTED.append(self.value)


def test_loading_calls_no_constructor():
    record = Counted(1)
    COMPUTED.clear()
    assert (decode(encode(record)), COMPUTED) == (record, [])


@pytest.mark.parametrize(
    "tree",
    [
        ["record", "builtins", "print", {}],
        ["record", "this", "s", {}],
        ["record", "darkfigure.inference.result", "Failure", {"renamed": ""}],
        ["array", "|O", [1], 0, 8, True],
    ],
)
def test_loading_makes_only_known_records(tree):
    with pytest.raises(ValueError, match=r"encoded value|other fields|OBJECT"):
        decode(json.dumps(tree).encode() + b"\n" + bytes(8))
    assert "this" not in sys.modules


def test_fingerprints_tell_values_apart(tmp_path):
    table, zeros = mse.read_table("uk"), np.zeros(2000)
    nudged = zeros + 1e-300 * (np.arange(2000) == 1000)
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "file").write_text(name)
    values = [
        *(None, 1, 1.0, True, "1", b"1", [1], [[1], 2], [[1, 2]], {1: 2}, {1}, Estimate(1)),
        *(zeros, nudged, zeros.reshape(2, -1), zeros.astype(int), abs, partial(abs, 1)),
        *(table, mse.read_table("king"), *(mse.Strata([by], {("x",): table}) for by in "ab")),
        *(np.random.default_rng(seed) for seed in (1, 2)),
        *(pd.DataFrame({"a": ["x", text]}) for text in "yz"),
        *(Path(tmp_path, name, "file") for name in "ab"),
    ]
    digests = list(map(fingerprint, values))
    assert len(set(digests)) == len(values)
    assert list(map(fingerprint, pickle.loads(pickle.dumps(values)))) == digests


def record_of_ours(module, *fields):
    kind = make_dataclass("Counts", ["seen", *fields])
    kind.__module__ = f"darkfigure.{module}"
    return kind


def test_a_fingerprint_outlasts_a_move_and_a_new_field():
    before = record_of_ours("here")
    after = record_of_ours("there", ("base", int, 1), ("more", dict, field(default_factory=dict)))
    assert fingerprint(before(5)) == fingerprint(after(5))
    changed = [after(6), after(5, 2), after(5, True), after(5, more={"a": 1})]
    assert len({*map(fingerprint, [after(5), *changed])}) == 5


@saved_as("doubling")
def doubled(task):
    return 2 * task


@saved_as("doubling")
def doubled_and_renamed(task, offset=0):
    return 2 * task + offset


def test_a_fingerprint_outlasts_a_new_name_and_a_new_keyword():
    before = fingerprint(partial(doubled))
    assert fingerprint(partial(doubled_and_renamed, offset=0)) == before
    assert fingerprint(partial(doubled_and_renamed, offset=1)) != before


def test_public_records_are_saved_by_their_public_names_and_may_gain_fields():
    assert b'"darkfigure","Estimate"' in encode(Estimate(1))
    assert b'"darkfigure.mse","Table"' in encode(mse.read_table("uk"))
    older = ["record", "darkfigure.a.lost.module", "Estimate", {"estimate": 1, "lower": 0}]
    assert decode(json.dumps(older).encode()) == Estimate(1, 0)


def test_fingerprints_are_the_same_in_another_process():
    value = "[set('abcdef'), {'x': 0.1}, abs]"
    script = f"from darkfigure.parallel.fingerprints import *; print(fingerprint({value}))"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.strip() == fingerprint([set("abcdef"), {"x": 0.1}, abs])
