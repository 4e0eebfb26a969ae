import numpy as np
import pytest
from tables import codes, independent_table, table_of

from darkfigure import CheckFailedWarning, Failure, NotEstimableError, Result, mse

TABLES = {
    (name,): independent_table(seed, [0.3, 0.2, 0.25], 3000) for seed, name in enumerate("abcd")
}
STRATA = mse.Strata(["region"], TABLES)


def test_the_sum_has_the_summed_means_and_variances():
    result = mse.estimate(STRATA)
    for name in ("hidden", "total"):
        parts = [each.estimates[name] for each in result.strata.values()]
        assert result.estimates[name].mean == pytest.approx(sum(part.mean for part in parts))
        sd = np.sqrt(sum(part.sd**2 for part in parts))
        assert result.estimates[name].sd == pytest.approx(sd, rel=4 / np.sqrt(10_000))
    assert np.ptp(result.draws["total"] - result.draws["hidden"]) == 0


def test_quantiles_sum_like_draws():
    sampled, quick = (mse.estimate(STRATA, method).estimates["total"] for method in ("auto", "nbe"))
    assert quick[:3] == pytest.approx(sampled[:3], abs=0.25 * sampled.sd)


def test_point_estimates_sum_by_the_delta_method():
    result = mse.estimate(STRATA, "mle")
    parts = np.array(
        [
            (each.estimates["hidden"].estimate, each.estimates["intercept"].sd)
            for each in result.strata.values()
        ]
    )
    total, sd = parts[:, 0].sum(), np.linalg.norm(parts.prod(axis=1))
    expected = total * np.exp(np.array([0, -1.959964, 1.959964]) * sd / total)
    assert result.estimates["hidden"][:3] == pytest.approx(expected)


def test_neither_the_order_of_strata_nor_the_workers_change_anything():
    backwards = mse.Strata(["region"], dict(reversed(TABLES.items())))
    first, second = mse.estimate(STRATA, draws=400), mse.estimate(backwards, draws=400, jobs=2)
    assert first.estimates["total"] == pytest.approx(second.estimates["total"], rel=1e-4)
    assert first.strata["a"].estimates["hidden"] == pytest.approx(
        second.strata["a"].estimates["hidden"], rel=1e-4
    )


def test_a_stratum_can_be_rerun_alone_with_its_seed():
    inside = mse.estimate(STRATA).strata["b"]
    assert mse.estimate(STRATA["b"], seed=inside.seed).estimates == inside.estimates


@pytest.mark.parametrize("method", ["auto", "nbe", "mle"])
def test_a_failed_stratum_is_flagged_while_the_rest_go_on(method, tmp_path):
    strata = mse.Strata(["region"], {("nobody",): table_of(3, {"A": 0}), **TABLES})
    steps = []
    result = mse.estimate(strata, method, progress=lambda *step: steps.append(step))
    assert "leave out 1 of the 5 strata" in dict(result.warnings)["strata_missing"]
    assert result.checks["passed"] is not False
    assert isinstance(result.strata["nobody"], Failure)
    assert result.estimates == mse.estimate(STRATA, method).estimates
    assert steps[-1] == ("Estimating strata", 5, 5)
    result.save(tmp_path / "strata.json")
    assert Result.load(tmp_path / "strata.json").to_dict() == result.to_dict()


def test_an_empty_list_is_flagged_with_its_stratum():
    strata = mse.Strata(["region"], {("east",): table_of(3, {"A": 30, "B": 20, "AB": 8}), **TABLES})
    result = mse.estimate(strata)
    assert "empty_list" in codes(result.strata["east"])
    assert "1 of the 5 strata estimated (east)" in dict(result.warnings)["empty_list"]


def test_no_stratum_at_all():
    strata = mse.Strata(["region"], {("east",): table_of(3, {"A": 30, "B": 20})})
    with pytest.raises(NotEstimableError, match="For east: There is no"):
        mse.estimate(strata, "mle")


@pytest.mark.parametrize(
    ("name", "by", "seen"),
    [("scotland_pwid", ["Region", "Gender", "Age"], 4994), ("spina_bifida", ["ethnicity"], 621)],
)
def test_real_strata(shared_lists, name, by, seen):
    result = mse.estimate(mse.read_strata(shared_lists / f"{name}.csv", by=by))
    assert result.checks["passed"]
    assert result.data["seen"]["lower"] == seen
    assert result.draws["total"].min() >= seen


def test_many_small_strata_get_a_warning():
    small = {(str(seed),): independent_table(seed, [0.2] * 3, 300) for seed in range(150)}
    assert "small_strata" in codes(mse.estimate(mse.Strata(["area"], small), "nbe"))
    assert "small_strata" not in codes(mse.estimate(STRATA, "nbe"))


def test_a_sum_that_lacks_people_fails_its_check_and_keeps_its_total():
    strata = mse.Strata(["region"], {("apart",): table_of(3, {"A": 30, "B": 20}), **TABLES})
    with pytest.warns(CheckFailedWarning, match="the 50 people seen there"):
        total = mse.estimate(strata, "mle").estimates["total"].estimate
    rows = mse.sensitivity(strata, "mle", analyses="full-way").rows
    assert next(row["total"] for row in rows if row["value"] == 0) == pytest.approx(total)


def test_strata_that_share_work_give_what_each_gives_alone():
    tables = {(str(seed),): independent_table(seed, [0.3] * 3, 900) for seed in range(52)}
    strata = mse.Strata(["area"], tables | {("2",): table_of(3, {"A": 0})})
    found = mse.estimate(strata, draws=400).strata
    assert isinstance(found["2"], Failure)
    for label in ("0", "1", "3"):
        alone = mse.estimate(strata[label], draws=400, seed=found[label].seed)
        assert found[label].estimates["intercept"] == pytest.approx(
            alone.estimates["intercept"], rel=1e-4
        )
