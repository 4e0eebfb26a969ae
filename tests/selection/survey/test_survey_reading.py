"""However a sample and its margins are written, they give one answer or a clear error."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from surveys import MARGINS, cells, codes, estimate, people

from darkfigure import InputError, NotEstimableError
from darkfigure.files.columns import read_columns, spelling
from darkfigure.selection.survey import synthetic
from darkfigure.selection.survey.margins import match_level, read_margins

ROWS = people()
COLUMNS = read_columns(ROWS)


def figures(sample, **options):
    return estimate(sample, bootstrap=20, **options).estimates


EXPECTED = figures(ROWS)


def changed(frame, row, column, value):
    frame = frame.astype(object)
    frame.loc[row, column] = value
    return frame


@pytest.mark.parametrize(
    ("sample", "options"),
    [
        (cells(ROWS), {}),
        (
            cells(ROWS).rename(columns={"tested": "t", "sampled": "s"}),
            {"tested": "t", "sampled": "s"},
        ),
        (ROWS.value_counts(dropna=False).reset_index(), {}),
        (ROWS.value_counts(dropna=False).rename("k").reset_index(), {"count": "k"}),
        (ROWS.assign(id=range(400), weight="1.234", tested=ROWS["result"].notna()), {}),
        (ROWS.assign(round=1), {}),
        (ROWS.assign(tested=2020), {}),
        (ROWS.assign(result=ROWS["result"].map({1: "Positive", 0: "neg"}).fillna("NA")), {}),
        (ROWS.assign(result=ROWS["result"].map({1: "+", 0: "-"})), {}),
        (ROWS.rename(columns=str.upper).fillna({"AGE": "n/a"}), {}),
        (ROWS.replace({"0-9": "00 \N{EN DASH} 09", "80+": "80 +", "1": 1.0, "3-4": "04-Mar"}), {}),
    ],
)
def test_layouts_and_spellings_agree(sample, options):
    assert figures(sample, **options) == EXPECTED


def test_files_agree(tmp_path):
    ROWS.to_csv(tmp_path / "sample.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    margins = MARGINS.assign(share=["20%", "50 %", "30%", "0,6", "0.4"])
    margins.loc[[1, 2, 4], "variable"] = ""
    margins.to_csv(tmp_path / "margins.csv", sep="\t", index=False)
    assert figures(tmp_path / "sample.csv", margins=tmp_path / "margins.csv") == EXPECTED
    with pd.ExcelWriter(tmp_path / "both.xlsx") as book:
        ROWS.to_excel(book, sheet_name="people", index=False)
        mangled = changed(MARGINS, 4, "level", pd.Timestamp("2024-04-03"))
        changed(mangled, 3, "level", 1).to_excel(book, sheet_name="census", index=False)
    assert figures(tmp_path / "both.xlsx", margins=tmp_path / "both.xlsx") == EXPECTED


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_the_order_of_rows_changes_nothing(seed):
    sample, margins = (frame.sample(frac=1, random_state=seed) for frame in (ROWS, MARGINS))
    first, second = (estimate(*x, draws=100) for x in [(sample, "exact", margins), (ROWS, "exact")])
    assert first.to_dict() == second.to_dict()


@given(st.text("0159.,-+ _ab<=", max_size=7))
def test_a_spelling_is_its_own_spelling(text):
    assert spelling(spelling(text)) == spelling(text)


@pytest.mark.parametrize(
    ("text", "levels", "expected"),
    [
        ("none", ["low", "none"], 1),
        ("NA", ["EU", "NA"], 1),
        ("10", ["1", "100", "10.0"], 2),
        ("1.05", ["1.5", "1.50"], None),
        ("2.5", ["1.50", "2.50"], 1),
        ("80", ["80+", "<80"], 0),
        ("34.5", ["18-34", "35-64"], 0),
        ("17", ["18-34", "35-64"], None),
        ("Geneve", ["Bern", "Genève"], 1),
        ("Hoà", ["Hóa", "Hoà"], 1),
        ("TRUE", ["0", "1"], 1),
        ("0", ["f", "m"], None),
        ("Oct-29", ["0-9", "10-29"], 1),
        ("2029-10-01", ["0-9", "10-29"], 1),
        ("4-3", ["3-4"], None),
    ],
)
def test_levels_match_only_what_they_mean(text, levels, expected):
    assert match_level(text, levels) == expected


def test_the_reference_is_the_marked_level_or_else_the_most_common():
    assert estimate(ROWS, bootstrap=20).settings["reference"] == {"age": "10-79", "size": "1"}
    marked = MARGINS.assign(reference=[0, 0, 1, None, None])
    assert estimate(ROWS, margins=marked).settings["reference"] == {"age": "80+", "size": "1"}


def test_rounded_shares_are_rescaled():
    age, _ = read_margins(MARGINS.assign(share=[0.333, 0.333, 0.333, 0.6, 0.4]), COLUMNS).variables
    assert age.shares == pytest.approx([1 / 3] * 3)


def test_a_faulty_row_that_hides_the_header(tmp_path):
    rows = ["type,E,about 0.5", "type,M,0.5", *(f"{x},{y}-9,0.25" for x in "ab" for y in range(4))]
    (tmp_path / "margins.csv").write_text("\n".join(["variable,level,share", *rows]))
    with pytest.raises(InputError, match="faulty row between its header and row"):
        read_margins(tmp_path / "margins.csv", COLUMNS)


def test_the_preset_has_the_published_margins(shared_data):
    variables = read_margins(shared_data / "selection" / "munich_margins.csv", COLUMNS).variables
    assert variables == synthetic.DESIGN.variables


def test_rounds_are_estimated_apart():
    later = people(300, seed=1, intercept=-1)
    both = pd.concat([later.assign(wave="May"), ROWS.assign(wave="April")])
    found = figures(both)
    assert list(found) == ["prevalence.April", "prevalence.May"]
    assert found["prevalence.April"].estimate == EXPECTED["prevalence"].estimate
    assert found["prevalence.May"].estimate == figures(later)["prevalence"].estimate
    assert figures(both.rename(columns={"wave": "month"}), round="month") == found


def test_a_column_that_might_count_people_is_not_ignored_silently():
    assert "column_ignored" in codes(estimate(ROWS.assign(n=range(400)), bootstrap=20))
    assert "column_ignored" in codes(estimate(ROWS.assign(sampled=2020), bootstrap=20))
    assert "count_assumed" in codes(estimate(ROWS.assign(count=2), bootstrap=20))
    assert "column_ignored" in codes(estimate(ROWS.assign(tested=np.arange(400) % 2), bootstrap=20))


@pytest.mark.parametrize(
    ("margins", "message"),
    [
        (changed(MARGINS, 0, "share", 0.21), "shares of 'age' sum to 1.01, not 1"),
        (MARGINS.assign(share=[20, 50, 50, 60, 40]), "'age' sum to 120, not 100"),
        (changed(MARGINS, 1, "share", -0.5), "row 2, column 'share': '-0.5' is not a share"),
        (changed(MARGINS, 1, "share", None), "row 2, column 'share'"),
        (changed(MARGINS, 1, "level", "0 - 9"), "row 2.* a second time"),
        (changed(MARGINS, 1, "level", None), "row 2, column 'level': it is blank"),
        (changed(MARGINS, 2, "level", "80-99"), r"row \d+, column 'age'.* '80\+' is a level"),
        (MARGINS.assign(reference=[1, 1, 0, 1, 0]), "row 2.* only one level of 'age'"),
        (MARGINS.replace({"size": "sex"}), "no column 'sex', which the margins name"),
        (MARGINS.rename(columns={"share": "p"}).assign(n=[9, 5, 3, 4, 13]), "numbers in 'p', 'n'"),
        (MARGINS.drop(columns="share"), "no column 'share'"),
    ],
)
def test_bad_margins(margins, message):
    with pytest.raises(InputError, match=message):
        estimate(ROWS, margins=margins)


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        (ROWS[ROWS["age"] != "80+"], {}, r"nobody in the sample has the level '80\+' of 'age'"),
        (ROWS.assign(round=ROWS["size"]), {}, "nobody in round '1' has the level '3-4'"),
        (ROWS.assign(round=[None, *[1] * 399]), {}, "row 1, column 'round': it names no round"),
        (changed(ROWS, 6, "result", 2), {}, "row 7, column 'result': '2' is neither"),
        (changed(ROWS, 6, "size", "low"), {}, "row 7, column 'size': 'low' is a level"),
        (changed(cells(ROWS), 1, "result", 999), {}, "row 2, column 'result': 999 is more than"),
        (changed(cells(ROWS), 1, "sampled", 2), {}, "row 2, column 'tested'.* than the 2 in"),
        (changed(cells(ROWS), 1, "result", "<5"), {}, "row 2.* '<5' is not a number"),
        (changed(cells(ROWS), 1, "tested", None), {}, "row 2.* has no count"),
        (cells(ROWS).drop(columns="tested"), {}, "Name that column with --tested"),
        (cells(ROWS)[["age", "size"]].assign(result=1, n=30), {}, "one row for each cell"),
        (ROWS, {"outcome": "ill"}, "no column 'ill', which --outcome names"),
        (ROWS, {"round": "age"}, "more than one of"),
        (ROWS, {"sensitivity": 0.4, "specificity": 0.6}, "sum to 1 or less"),
        (ROWS, {"sensitivity": "3/4", "specificity": "3/5"}, "too few to rule out"),
        (ROWS, {"sensitivity": 88.6}, "--sensitivity is 88.6"),
        (ROWS, {"specificity": (12, 10)}, "--specificity is"),
        (ROWS, {"method": "exact", "missing_odds_sd": -1}, "--missing-odds-sd must"),
    ],
)
def test_bad_samples_and_options(sample, options, message):
    with pytest.raises(InputError, match=message):
        estimate(sample, **options)


@pytest.mark.parametrize(
    ("sample", "method", "message"),
    [
        (ROWS.assign(result=np.nan), "exact", "nobody in the sample has a result"),
        (ROWS.assign(result=ROWS["result"].mask(ROWS["size"] == "1")), "raking", "'1' of 'size'"),
        (ROWS.assign(size=np.where(ROWS["age"] == "80+", "1", "3-4")), "neural", "No weights"),
    ],
)
def test_samples_that_allow_no_estimate(sample, method, message):
    with pytest.raises(NotEstimableError, match=message):
        estimate(sample, method)


def test_a_tally_under_an_unknown_name_is_not_silently_read_as_people():
    tally = ROWS.value_counts(dropna=False).rename("number").reset_index()
    result = estimate(tally, bootstrap=20)
    assert result.estimates == EXPECTED
    assert "count_assumed" in codes(result)
    warnings = dict(estimate(tally.assign(more=2 * tally["number"]), bootstrap=20).warnings)
    assert "'number', 'more' may count people" in warnings["column_ignored"]


def test_a_person_twice_in_one_round_is_warned_of():
    panel = pd.concat([ROWS.assign(id=range(400), visit=visit) for visit in (1, 2)])
    assert "row 401" in dict(estimate(panel, bootstrap=20).warnings)["repeated_id"]
    assert "repeated_id" not in codes(estimate(panel, bootstrap=20, round="visit"))


def test_blanks_that_may_mean_negative_are_pointed_out():
    ticks = ROWS.assign(result=ROWS["result"].where(ROWS["result"] == 1))
    warnings = dict(estimate(ticks, method="unadjusted", bootstrap=20).warnings)
    assert "If it means negative, write 0" in warnings["few_events"]


def test_an_error_in_a_frame_of_margins_names_that_table():
    with pytest.raises(InputError, match="The table of margins, row"):
        read_margins(MARGINS.assign(share=0.9), COLUMNS)


def choices(sample, **options):
    with pytest.raises(InputError) as refusal:
        figures(sample, **options)
    return [each.keywords for each in refusal.value.choices]


@pytest.mark.parametrize(
    "margins",
    [
        MARGINS.assign(share=100 * MARGINS["share"]),
        MARGINS.assign(share=["200,000", "500,000", "300,000", "600,000", "400,000"]),
        MARGINS.assign(share=["400", "1.000", "600", "1.200", "800"]),
        MARGINS.assign(share=[2000, 5000, 3000, 60, 40]),
        MARGINS.drop(columns="share").assign(pct=[20, 50, 30, 60, 40], k=[40, 100, 60, 120, 80]),
        MARGINS.set_axis(["Merkmal", "Stufe", "Anzahl"], axis=1).assign(Jahr=2021).iloc[:, ::-1],
    ],
)
def test_margins_may_be_percentages_or_counts_under_any_names(margins):
    result = estimate(ROWS, margins=margins, bootstrap=20)
    assert (result.estimates, result.warnings) == (EXPECTED, ())


def test_counts_of_different_populations_are_warned_of():
    margins = MARGINS.assign(share=[2000, 5000, 3000, 4800, 3200])
    assert codes(estimate(ROWS, margins=margins, bootstrap=20)) == {"margins_differ"}


COMPLETE = people(no_age=0)
CENSUS = pd.DataFrame({"age": ["0-9", "10-79", "80+"] * 2, "size": ["1"] * 3 + ["3-4"] * 3}).assign(
    habitants=[10, 3000, 2900, 1990, 2000, 100]
)


@pytest.mark.parametrize(
    "census",
    [
        CENSUS,
        CENSUS.assign(habitants=CENSUS["habitants"] / 100),
        CENSUS.rename(columns={"age": "classe d'âge"})[::-1],
        CENSUS.pivot_table("habitants", "size", "age", "sum", margins=True, margins_name="Total"),
        pd.concat([CENSUS.assign(sexe="f"), CENSUS.assign(sexe="m")], ignore_index=True),
    ],
)
def test_a_cross_table_gives_post_stratification(census):
    rates = COMPLETE.groupby(["size", "age"])["result"].mean().to_numpy()
    found = estimate(COMPLETE, margins=census, bootstrap=20)
    assert found.estimates["prevalence"].estimate == pytest.approx(
        rates @ CENSUS["habitants"] / 1e4
    )
    assert found.settings["margins"]["age"] == {"0-9": 0.2, "10-79": 0.5, "80+": 0.3}
    assert ("rows_added" in codes(found)) == ("sexe" in census)


def test_a_table_of_cells_can_be_its_own_cross_table():
    table = cells(COMPLETE).merge(CENSUS)
    with pytest.raises(InputError, match="Rename the population's column"):
        figures(table, margins=table)
    table = table.rename(columns={"habitants": "population"})
    assert figures(table, margins=table) == figures(COMPLETE, margins=CENSUS)


def test_cells_that_one_table_lacks():
    sample = COMPLETE[(COMPLETE["age"] != "80+") | (COMPLETE["size"] == "1")]
    assert (
        "1.00% of the population"
        in (dict(estimate(sample, "exact", CENSUS, draws=100).warnings)["cells_unsampled"])
    )
    with pytest.raises(InputError, match="no row for '0-9', '1'"):
        estimate(COMPLETE, margins=CENSUS[1:])


def test_results_in_words_that_are_not_known_are_asked_about():
    sample = ROWS.assign(result=ROWS["result"].map({1: "dodatni", 0: "ujemny, pewny"}))
    assert figures(sample, **choices(sample)[0]) == EXPECTED
    sample.loc[sample.index[sample["result"] == "dodatni"][:5], "result"] = "słabo dodatni"
    assert figures(sample, positive="Dodatni,slabo dodatni") == EXPECTED
    assert "results_taken_as_negative" in codes(estimate(sample, positive="dodatni", bootstrap=20))
    with pytest.raises(InputError, match="has no 'pos' in the column 'result'"):
        figures(sample, positive="pos")


def test_either_of_1_and_2_may_be_the_positive():
    sample = ROWS.assign(result=ROWS["result"] + 1)
    assert choices(sample) == [{"positive": ["1"]}, {"positive": ["2"]}]
    assert figures(sample, positive=2) == EXPECTED


def test_columns_of_counts_under_any_names_are_asked_about():
    table = cells(ROWS.dropna()).drop(columns="sampled").rename(columns={"tested": "getestet"})
    expected = figures(ROWS.dropna())
    assert figures(table, **choices(table)[0]) == expected
    table["getestet"] -= table["result"]
    assert figures(table, negatives="getestet") == expected


def test_ages_may_be_years_or_births():
    years = COMPLETE["age"].map({"0-9": 5, "10-79": 75, "80+": 80}) + COMPLETE.index % 5
    expected = figures(COMPLETE)
    assert figures(COMPLETE.assign(age=years)) == expected
    births = COMPLETE.assign(age=[f"25/03/{2020 - each}" for each in years], day="25/03/2020")
    assert figures(births, age_on="2020-03-25") == figures(births, age_on="day") == expected
    with pytest.raises(InputError, match="--age-on"):
        figures(births)


def test_a_column_that_repeats_the_cells_is_a_round_or_a_warning():
    both = pd.concat([ROWS.assign(x=1), people(intercept=-0.5, seed=1).assign(x=2)])
    expected = figures(both, round="x")
    counted = pd.concat([cells(rows).assign(x=x) for x, rows in both.groupby("x")])
    for table in (both, counted):
        named = table.rename(columns={"x": "survey_wave"})
        assert figures(named) == expected
        assert list(figures(named, round="none")) == ["prevalence"]
        result = estimate(table.rename(columns={"x": "n° vague"}), bootstrap=20)
        assert dict(result.warnings)["column_ignored"].endswith('--round "n° vague"')
    assert not codes(estimate(ROWS.assign(smoker=ROWS.index % 2), bootstrap=20))


def test_repeated_cells_are_never_added_silently():
    twice = pd.concat([cells(ROWS)] * 2, ignore_index=True)
    assert "rows_added" in codes(estimate(twice.assign(line=twice.index), bootstrap=20))
    waves = np.repeat([1.0, 2.0], len(twice) // 2)
    waves[0] = np.nan
    assert "column_ignored" in codes(estimate(twice.assign(vague=waves), bootstrap=20))
    with pytest.raises(InputError, match="row 1, column 'first wave': it names no round"):
        estimate(twice.assign(**{"first wave": waves}))


def test_rounds_that_are_dates_follow_the_calendar():
    both = pd.concat([ROWS.assign(wave="15/01/2021"), ROWS.assign(wave="20/11/2020")])
    assert list(figures(both)) == ["prevalence.20/11/2020", "prevalence.15/01/2021"]


def test_a_repeated_person_is_noticed_whatever_the_column_is_called():
    rows = ROWS.assign(uczestnik=ROWS.index * 13 + 1000, dom=ROWS.index // 3)
    assert not codes(estimate(rows, bootstrap=20))
    twice = estimate(pd.concat([rows, rows[:30]], ignore_index=True), bootstrap=20)
    assert "row 401, column 'uczestnik'" in dict(twice.warnings)["repeated_id"]
