"""A stratum that holds others would give their suppressed counts away."""

import shlex

import numpy as np
import pandas as pd
import pytest

from darkfigure import InputError, mse, report
from darkfigure.report.export.protection import protected

PATTERNS = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (0, 1, 1), (1, 1, 1)]
RATES = np.array([210, 140, 90, 35, 6, 18, 5])


def frame_of(counts):
    rows = [
        (zone, *pattern, count)
        for zone, values in counts.items()
        for pattern, count in zip(PATTERNS, values, strict=True)
    ]
    return pd.DataFrame(rows, columns=["zone", "a", "b", "c", "count"])


def with_a_whole(seed, extra):
    rng = np.random.default_rng(seed)
    parts = {"Costa": rng.poisson(RATES), "Sierra": rng.poisson(RATES * 0.7)}
    whole = sum(parts.values()) + rng.multinomial(extra, RATES / RATES.sum())
    return frame_of({**parts, "Andina": whole, "Selva": rng.poisson(RATES * 0.4)})


@pytest.mark.parametrize("extra", [1, 3, 12])
@pytest.mark.parametrize("seed", range(5))
def test_a_near_sum_is_refused_and_the_hint_settles_it(seed, extra, tmp_path):
    frame = with_a_whole(seed, extra)
    strata = mse.read_strata(frame, by="zone")
    assert "may_be_subtotal" in [note.code for note in strata.notes]
    with pytest.raises(InputError, match="'Andina' is nearly the sum") as refusal:
        report.export_for_checking(strata, tmp_path / "out")
    assert list(tmp_path.iterdir()) == []
    named = shlex.split(str(refusal.value).split("--totals ")[1].split(". ")[0])[0]
    released = protected(mse.read_strata(frame, by="zone", totals=named), 10)
    assert sorted(released) == ["Costa", "Selva", "Sierra"]


def test_the_analyst_may_say_that_the_strata_are_different_people():
    assert len(protected(mse.read_strata(with_a_whole(0, 3), by="zone", totals="none"), 10)) == 4


def test_different_people_are_seldom_taken_for_a_sum():
    # The hardest case: one stratum is, in expectation, exactly the sum of the other two.
    rng, trials = np.random.default_rng(0), 400
    refused = 0
    for _ in range(trials):
        shares = {("x",): 1, ("y",): 0.6, ("z",): 1.6}
        tables = {
            level: mse.Table(list("abc"), PATTERNS, rng.poisson(share * RATES))
            for level, share in shares.items()
        }
        try:
            protected(mse.Strata(["zone"], tables), 10)
        except InputError:
            refused += 1
    assert refused <= 3  # The rate is at most 0.002, so 4 or more have a chance below 1%.
