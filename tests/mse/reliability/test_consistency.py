import numpy as np
import pytest
from tables import codes, independent_table, table_of

from darkfigure import NotEstimableError, mse

# Table 5 of Binette and Steorts: the truth, the people seen and their overlap.
TABLE_5 = {
    "uk": {"LA": (94, 40, 3), "NG": (567, 104, 7), "PFNCA": (1169, 174, 6), "GO": (807, 112, 6)},
    "netherlands": {
        "IO": (929, 173, 13),
        "K": (1348, 49, 0),
        "P": (4812, 346, 14),
        "R": (742, 92, 3),
        "Z": (848, 216, 12),
    },
    "australia": {"B": (77, 64, 23), "C": (260, 62, 22)},
    "new_orleans": {},
    "western_us": {},
}
# The mean, RMSE and median on all ten tables, from SparseMSE 2.0.1 and, on the paper's grid,
# dga 2.0.2.
TABLE_6 = {
    "independence": (-0.28809, 0.59032, -0.27742),
    "stepwise": (-0.16943, 0.63000, -0.15110),
    "graphical": (-0.33828, 0.59716, -0.22007),
}


def test_the_papers_tables(shared_lists):
    tables = {name: mse.read_table(shared_lists / f"{name}.csv") for name in TABLE_5}
    findings = mse.consistency(tables, list(TABLE_6), bootstrap=0, grid="paper")
    found = {name: {} for name in TABLE_5}
    for row in findings.rows:
        found[row["table"]][row["list"]] = row["truth"], row["seen"], row["overlap"]
    assert found == TABLE_5
    for method, expected in TABLE_6.items():
        summary = findings.summary().loc[method]
        assert (summary["tables"], summary["failed"]) == (10, 0)
        assert tuple(summary[["mean", "rmse", "median"]]) == pytest.approx(expected, abs=5e-4)
    assert findings.overview["independence"]["coverage"] == 0.9
    assert findings.overview["graphical"]["coverage"] == 0.8
    cut = [row["list"] for row in findings.rows if "prior_bound" in (row["warnings"] or "")]
    assert "P" in cut
    assert "B" not in cut
    assert "netherlands given K (no overlap)" in dict(findings.warnings)["tables_excluded"]


def test_a_right_model_passes_and_a_wrong_one_is_exposed():
    independent = {str(seed): independent_table(seed, [0.3] * 4, 5000) for seed in range(10)}
    right = mse.consistency(independent, "independence").overview["independence"]
    assert right["tables"] == 40
    assert abs(right["mean"]) < 0.02
    mixed = [
        independent_table(0, [chance] * 4, size) for chance, size in ((0.05, 20_000), (0.6, 2000))
    ]
    cells = (
        np.concatenate([getattr(part, name) for part in mixed]) for name in ("patterns", "lower")
    )
    wrong = mse.consistency(mse.Table("ABCD", *cells), "independence").overview["independence"]
    assert wrong["mean"] < -0.2
    assert wrong["coverage"] == 0


def test_a_failed_fit_is_counted_and_shown():
    findings = mse.consistency(mse.read_table("uk"), "mle,nbe")
    failed = [row for row in findings.rows if row["error"]]
    assert {row["method"] for row in failed} == {"mle"}
    assert (
        findings.overview["mle"]["failed"] == len(failed) == 4 - findings.overview["mle"]["tables"]
    )
    assert "fits_failed" in codes(findings)
    assert "no estimate" in [
        text.get_text() for axes in findings.plot().axes for text in axes.texts
    ]


def test_interval_cells_make_the_truth_a_range():
    findings = mse.consistency(mse.read_table("king"), "nbe")
    assert (findings.rows[0]["truth_lower"], findings.rows[0]["truth_upper"]) == (167, 179)
    assert "truth_is_a_range" in codes(findings)


def test_no_list_is_large_enough():
    with pytest.raises(NotEstimableError, match="--min-seen"):
        mse.consistency(table_of(3, {"A": 50, "B": 40, "C": 30, "AB": 9}))
