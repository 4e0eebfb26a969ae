"""Estimates from blank covariates, from the user's imputations, and with linkage error."""

import json
import math
import re
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from tables import codes, dense_table, reordered, table_of

from darkfigure import Result, mse
from darkfigure.cli.app import run
from darkfigure.errors import CheckFailedWarning, InputError, NotEstimableError
from darkfigure.mse.covariates.pooling import rubin
from darkfigure.mse.strata import BLANK
from darkfigure.mse.table import all_patterns

GUIDE = Path(__file__).parents[3] / "docs" / "guide" / "covariates.md"
QUICK = {"method": "independence", "interval": "wald"}
WOMEN, MEN = (
    (2000 * np.where(all_patterns(3), chances, 1 - np.array(chances)).prod(axis=1)).round()
    for chances in ([0.2, 0.2, 0.5], [0.5, 0.4, 0.2])
)


def by_sex(blank_share, label=BLANK):
    """2,000 women and 2,000 men, of whom a share of each pattern has no sex recorded."""
    women, men = ((each * (1 - blank_share)).round() for each in (WOMEN, MEN))
    counts = {("f",): women, ("m",): men, (label,): WOMEN + MEN - women - men}
    return mse.Strata(["sex"], {level: dense_table(each) for level, each in counts.items()})


NEVER = by_sex(np.arange(7) == 3)


def total(result):
    return result.estimates["total"]


@pytest.mark.parametrize("method", ["auto", "nbe", "mle", "independence"])
def test_a_list_that_never_records_sex_does_not_lower_the_total(method):
    result = mse.estimate(NEVER, method, n_imputations=10)
    assert list(result.strata) == ["f", "m"]
    assert total(result).estimate == pytest.approx(4000, rel=0.04)
    assert all(total(each).lower < 2000 < total(each).upper for each in result.strata.values())
    assert {"covariate_imputed", "covariate_never_recorded"} <= codes(result)
    assert result.data["seen"]["lower"] == result.data["seen"]["upper"] == (WOMEN + MEN).sum()


def test_imputing_widens_the_strata_beyond_those_of_known_values():
    known = mse.Strata(["sex"], {("f",): dense_table(WOMEN), ("m",): dense_table(MEN)})
    exact, imputed = (total(mse.estimate(each, **QUICK).strata["m"]) for each in (known, NEVER))
    assert imputed.upper - imputed.lower > 1.2 * (exact.upper - exact.lower)


def test_the_rule_for_blanks_follows_the_data_unless_it_is_given():
    at_random = by_sex(0.2)
    assert BLANK in mse.estimate(at_random, **QUICK).strata
    assert not codes(mse.estimate(at_random, "mle"))
    assert BLANK not in mse.estimate(at_random, missing="impute", **QUICK).strata
    uneven = by_sex(np.where(np.arange(7) == 3, 0.9, 0.1), "NA")
    assert "'sex' is 'NA' for" in dict(mse.estimate(uneven, **QUICK).warnings)["covariate_imputed"]
    kept = mse.estimate(uneven, missing="stratum", **QUICK)
    assert "NA" in kept.strata
    assert "blank_depends_on_lists" in codes(kept)


def test_two_lists_do_not_identify_the_split():
    tables = {
        ("f",): table_of(2, {"A": 300, "AB": 100}),
        ("m",): table_of(2, {"A": 200, "AB": 200}),
        (BLANK,): table_of(2, {"B": 400}),
    }
    assert "split_not_identified" in codes(mse.estimate(mse.Strata(["sex"], tables), "petersen"))


def test_a_covariate_that_nobody_has_cannot_be_imputed():
    strata = mse.Strata(["sex"], {(BLANK,): dense_table(MEN)})
    assert list(mse.estimate(strata, **QUICK).strata) == [BLANK]
    with pytest.raises(NotEstimableError, match="'sex' is blank for everybody"):
        mse.estimate(strata, missing="impute", **QUICK)


def test_a_joint_model_and_people_are_imputed_too():
    result = mse.estimate(NEVER, "chao", joint=True, n_imputations=3)
    assert list(result.strata) == ["f", "m"]
    tables = NEVER.values()
    sex = [None if label == BLANK else label for label in NEVER for _ in NEVER[label].lower]
    patterns, counts = (
        np.concatenate([getattr(t, x) for t in tables]) for x in ("patterns", "lower")
    )
    people = mse.People("ABC", patterns, {"sex": sex}, counts)
    assert mse.estimate(people, "chao", n_imputations=3).estimates == result.estimates


def test_neither_workers_nor_a_checkpoint_nor_the_order_of_lists_changes_the_result(tmp_path):
    options = {"method": "mle", "n_imputations": 3, "missed_matches": "2-8%"}
    alone = mse.estimate(NEVER, **options)
    with ThreadPoolExecutor(2) as pool:
        saved = mse.estimate(NEVER, scheduler=pool, checkpoint=tmp_path / "run", **options)
    resumed = mse.estimate(NEVER, checkpoint=tmp_path / "run", **options)
    assert alone.to_dict() == saved.to_dict() == resumed.to_dict()
    turned = mse.Strata(["sex"], {(k,): reordered(NEVER[k], [2, 0, 1]) for k in [*NEVER][::-1]})
    assert total(mse.estimate(turned, **options))[:3] == pytest.approx(total(alone)[:3])
    alone.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").to_dict() == alone.to_dict()


def test_rubins_rules_match_their_textbook_form():
    centres, sds = np.array([1.0, 1.4, 0.9, 1.3]), np.array([0.2, 0.3, 0.25, 0.2])
    figures = centres[:, None] + np.outer(sds, [0, -1, 1]) * stats.norm.ppf(0.95)
    within, between = np.mean(sds**2), 1.25 * centres.var(ddof=1)
    freedom = 3 * (1 + within / between) ** 2
    limits = stats.t.interval(0.9, freedom, centres.mean(), math.sqrt(within + between))
    assert rubin(figures, 0.9) == pytest.approx([centres.mean(), *limits])


def test_equal_imputations_give_the_figures_of_one():
    table = dense_table(MEN)
    one, pooled = (mse.estimate(each, "mle") for each in (table, mse.Imputations([table] * 3)))
    for name, figures in one.estimates.items():
        assert pooled.estimates[name][:3] == pytest.approx(figures[:3], rel=1e-6, abs=1e-9)
    assert pooled.details["completeness"]["all"] == pytest.approx(
        one.details["completeness"]["all"]
    )


def test_draws_of_linkages_are_mixed_in_equal_parts():
    tables = [table_of(2, {"A": 6000 - n, "B": 5000 - n, "AB": n}) for n in (1000, 2000, 3000)]
    result = mse.estimate(mse.Imputations(tables), "exact", draws=400)
    shares = np.histogram(result.draws["total"], [0, 12_000, 20_000, 10**6])[0]
    assert shares.tolist() == [shares[0]] * 3
    assert total(result).estimate == pytest.approx(15_000, rel=0.02)
    assert result.data["seen"] == {"lower": 8000, "upper": 10_000}
    assert "few_imputations" in codes(result)
    seen = 1 - result.draws["hidden"] / result.draws["total"]
    found = result.details["completeness"]
    expected = np.quantile(seen, [0.5, 0.025, 0.975])
    assert list(found["all"].values()) == pytest.approx(expected, abs=0.003)
    assert found["lists"]["A"]["lower"] == 6000 / total(result).upper
    assert [note["code"] for note in result.data["notes"]] == ["linkages"]


def test_an_imputation_with_no_estimate_fails_the_check():
    good, apart = (table_of(2, {"A": 50 - n, "B": 40 - n, "AB": n}) for n in (10, 0))
    with pytest.warns(CheckFailedWarning):
        result = mse.estimate(mse.Imputations([good, good, apart]), **QUICK)
    assert "1 of the 3 imputations" in dict(result.warnings)["imputations_failed"]
    with pytest.raises(NotEstimableError, match="No imputation could be estimated"):
        mse.estimate(mse.Imputations([apart, apart]), **QUICK)


@pytest.mark.parametrize(
    ("options", "overlap"),
    [
        ({"missed_matches": 0.2}, 12_500),
        ({"false_matches": "20%"}, 8000),
        ({"missed_matches": 0}, 10_000),
    ],
)
def test_two_lists_are_corrected_as_petersens_formula_says(options, overlap):
    table = table_of(2, {"A": 40_000, "B": 30_000, "AB": 10_000})
    result = mse.estimate(table, "petersen", **options)
    assert total(result).estimate == pytest.approx(50_000 * 40_000 / overlap, rel=0.004)
    assert result.data["seen"]["lower"] == 80_000
    assert mse.estimate_many([table], "petersen", **options)[0].estimates == result.estimates


def test_a_range_of_rates_widens_the_interval_and_is_stated():
    table = table_of(2, {"A": 40_000, "B": 30_000, "AB": 10_000})
    fixed, ranged = (mse.estimate(table, "petersen", missed_matches=x) for x in (0.1, (0, 0.2)))
    assert total(ranged).lower < 163_000 < total(fixed).lower
    assert total(ranged).upper > 197_000 > total(fixed).upper
    assert "0% to 20% of true matches were missed" in ranged.assumes
    assert "matched correctly" not in ranged.assumes


def test_a_rate_that_cannot_be_true_is_flagged():
    table = table_of(2, {"A": 500, "B": 10, "AB": 400})
    assert "linkage_rate_too_high" in codes(mse.estimate(table, "petersen", missed_matches=0.2))


def test_sensitivity_to_missed_matches_follows_the_closed_form():
    table = table_of(2, {"A": 4000, "B": 3000, "AB": 1000})
    _, *rows = mse.sensitivity(table, "independence", analyses="linkage", missed_matches=0.3).rows
    assert [row["value"] for row in rows] == [0.01, 0.02, 0.05, 0.1]
    expected = [20_000 * (1 - row["value"]) for row in rows]
    assert [row["total"] for row in rows] == pytest.approx(expected, rel=0.001)


def test_sensitivity_keeps_imputing_and_shows_the_other_rule():
    rows = mse.sensitivity(NEVER, analyses="linkage,missing,merge", n_imputations=4, **QUICK).rows
    totals = {row["setting"]: row["total"] for row in rows}
    assert 0.85 < totals["10% of matches missed"] / totals["as given"] < 0.95
    assert totals["A with B"] == pytest.approx(4000, rel=0.15)
    assert totals["--missing stratum"] < 3200


def test_compare_and_sensitivity_take_covariates_and_imputations():
    strata = mse.Strata(["sex"], {("f",): dense_table(WOMEN), ("m",): dense_table(MEN)})
    data = mse.Imputations([strata, strata])
    rows = mse.compare(data, "chao,mle", joint=True).rows
    jointly = total(mse.estimate(strata, "chao", joint=True)).estimate
    assert [row["covariates"] for row in rows] == ["in one model", "as strata"]
    assert [row["total"] for row in rows] == pytest.approx([jointly, 4000], rel=1e-3)
    rows = mse.sensitivity(data, "chao", joint=True, analyses="omit").rows
    assert rows[0]["total"] == pytest.approx(jointly)
    assert len(rows) == 4
    assert not any(row["error"] for row in rows)


@pytest.mark.parametrize("analysis", [mse.trajectory, mse.consistency])
def test_analyses_that_make_their_own_tables_refuse_the_rates(analysis):
    with pytest.raises(InputError, match="takes the matches as they are"):
        analysis(dense_table(MEN), "mle", missed_matches=0.1)


def test_the_guide_runs_as_written(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = GUIDE.read_text("utf-8")
    Path("people.csv").write_text(re.search(r"```csv\n(.*?)```", page, re.DOTALL)[1])
    outputs = []
    for command in re.findall(r"```sh\ndarkfigure (.*)", page):
        with pytest.raises(SystemExit) as stop:
            run([*shlex.split(command), "--json"])
        assert not stop.value.code
        outputs.append(json.loads(capsys.readouterr().out))
    imputed, corrected, varied = outputs
    assert imputed["estimates"]["total"]["estimate"] == pytest.approx(3600, rel=0.03)
    assert corrected["details"]["linkage"]["missed_matches"] == [0.02, 0.08]
    assert len(varied["rows"]) == 5
