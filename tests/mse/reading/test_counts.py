"""Marks, intervals, rounding, and numbers as people write them."""

import math

import pytest

from darkfigure.files.quoting import shell_word

SPARSE = "A,B,C,count|1,0,0,40|0,1,0,30|0,0,1,20|1,1,0,{}"
FULL = "A,B,count|1,0,{}|0,1,30|1,1,{}"
PLACE = "row 5, column 'count'"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("12.0", 12),
        ('"12,0"', 12),
        ('"1,234"', 1234),
        ("1 234", 1234),
        ("1\u202f234", 1234),
        ("1'234", 1234),
        ("1.234.567", 1234567),
        ('"1,23,456"', 123456),
        ('"1.234,00"', 1234),
        ("1e+05", 100000),
        ("\uff11\uff12", 12),
        ("<5", (1, 4)),
        ("< 5", (1, 4)),
        ("[<5]", (1, 4)),
        ("fewer than 5", (1, 4)),
        ("<=7", (1, 7)),
        ("≤7", (1, 7)),
        ("1-4", (1, 4)),
        ("1\u20134", (1, 4)),
        ("0 to 4", (0, 4)),
        ("10+", (10, math.inf)),
        (">10", (11, math.inf)),
        ("≥10", (10, math.inf)),
    ],
)
def test_a_cell_gives_its_interval(text, expected, read, cells):
    assert cells(read(SPARSE.format(text)))["110"] == expected


@pytest.mark.parametrize("mark", ["*", "NA", "[c]", "[REDACTED]", "x", "..", "missing", "", "-"])
def test_a_bare_mark_needs_its_range(mark, read, refusal, cells):
    message = refusal(SPARSE.format(mark))
    assert PLACE in message
    assert "--censored" in message
    for given, expected in [("1-4", (1, 4)), ((1, 5), (1, 5)), ("unknown", (0, math.inf))]:
        assert cells(read(SPARSE.format(mark), censored=given))["110"] == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-3", "negative"),
        ("2.5", "whole number"),
        ("1O", "not a count"),
        ("twelve", "not a count"),
        ("12k", "not a count"),
        ("#REF!", "not a count"),
        ("4-1", "high to low"),
        ("1e20", "too large"),
        ("04-Jan", "Excel"),
        ("01-Apr", "Excel"),
        ("Jan-04", "Excel"),
        ("2024-01-04", "Excel"),
        ("1/4/2024", "Excel"),
        ("1.234", "--decimal ,"),
        ("12.000", "--decimal ,"),
    ],
)
def test_a_bad_count_is_named_even_with_a_censored_range(text, cause, refusal):
    message = refusal(SPARSE.format(text), censored="1-4")
    assert PLACE in message
    assert cause in message


def test_options_settle_doubtful_counts(read, cells):
    assert cells(read(SPARSE.format("1.234"), decimal=","))["110"] == 1234
    assert cells(read(SPARSE.format("04-Jan"), marks=["04-Jan=1-4"]))["110"] == (1, 4)
    assert cells(read(SPARSE.format("-1"), marks={-1: (1, 4)}))["110"] == (1, 4)
    assert cells(read("A,B,n|1,0,40.000|0,1,30.000|1,1,7.000", decimal="."))["11"] == 7


def test_less_than_includes_zero_only_where_no_zero_is_shown(read, cells, notes):
    table = read(FULL.format(40, "<5"))
    assert cells(table)["11"] == (0, 4)
    assert "0 to 4" in notes(table)["less_than"]
    assert cells(read(FULL.format(40, "<5") + "|0,0,0"))["11"] == (0, 4)
    assert cells(read(FULL.format(0, "<5")))["11"] == (1, 4)
    assert cells(read(FULL.format(40, "<5"), censored="1-4"))["11"] == (1, 4)
    by_sex = "A,B,sex,n|1,0,f,9|0,1,f,9|1,1,f,<5|1,0,m,8|0,1,m,8"
    assert cells(read(by_sex))["11"] == (1, 4)
    assert cells(read(by_sex + "|1,1,m,<5"))["11"] == (0, 8)


def test_a_dash_beside_another_mark_needs_its_own_meaning(read, refusal, cells):
    text = SPARSE.format("*") + "|1,0,1,\u2013"
    assert "--mark=-=0" in refusal(text, censored="1-4")
    assert "101" not in cells(read(text, censored="1-4", marks=["-=0"]))


def test_a_cell_hidden_to_protect_another_can_be_large(read, cells, notes):
    text = SPARSE.format("*") + "|1,0,1,x"
    table = read(text, censored="1-4", marks={"x": "unknown"})
    assert (cells(table)["110"], cells(table)["101"]) == ((1, 4), (0, math.inf))
    assert "marks_differ" in notes(read(text, censored="1-4"))


def test_a_shown_count_inside_the_censored_range_is_refused(refusal):
    assert f"{PLACE}: '3' is shown" in refusal(SPARSE.format(3) + "|1,0,1,*", censored="1-4")


def test_rounded_counts(read, refusal, cells):
    text = SPARSE.format(5) + "|1,0,1,0"
    rounded = cells(read(text, rounded=5))
    assert (rounded["100"], rounded["110"], rounded["101"]) == ((38, 42), (3, 7), (0, 2))
    assert cells(read(SPARSE.format(10), rounded=10))["110"] == (5, 14)
    assert "multiple of 5" in refusal(SPARSE.format(12), rounded=5)
    assert "exact" in refusal("A,B|1,0|0,1|1,1|1,0", rounded=5)


def test_the_nhs_rule(read, refusal, cells):
    text = SPARSE.format("*") + "|1,0,1,0|0,1,1,10"
    table = cells(read(text, censored="1-7", rounded=5))
    assert (table["110"], table["011"], "101" in table) == ((1, 7), (8, 12), False)
    assert cells(read(text + "|1,1,1,5", censored="1-4", rounded=5))["111"] == (5, 7)
    assert "is shown" in refusal(text + "|1,1,1,5", censored="1-7", rounded=5)


def test_opensafely_midpoints(read, cells, notes):
    text = "A,B,C,n|1,0,0,45|0,1,0,33|0,0,1,15|1,1,0,9|1,0,1,3|1,1,1,0"
    assert "midpoint6" in notes(read(text))["looks_rounded"]
    table = cells(read(text, rounded="midpoint6"))
    assert (table["101"], table["110"], table["001"]) == ((1, 6), (7, 12), (13, 18))
    assert "111" not in table


def test_lower_and_upper_columns(read, refusal, cells):
    text = "A,B,lower,upper|1,0,40,40|0,1,30,|1,1,{}"
    assert cells(read(text.format("1,4"))) == {"10": 40, "01": (30, math.inf), "11": (1, 4)}
    assert "row 4" in refusal(text.format("5,4"))
    assert "row 4" in refusal(text.format(","))
    assert "--count" in refusal("A,B,count,upper|1,0,4,5|0,1,3,3")
    assert cells(read("A,B,a,b|1,0,4,5|0,1,3,3", lists="A,B", count="a..b"))["10"] == (4, 5)


def test_a_total_row_is_compared_with_the_counts(read, notes):
    assert "total_differs" not in notes(read(SPARSE.format(7) + "|Total,,,97"))
    assert "97" in notes(read(SPARSE.format(7) + "|Total,,,120"))["total_differs"]


@pytest.mark.parametrize(
    "options",
    [
        {"censored": "4-1"},
        {"censored": "<5"},
        {"censored": 5},
        {"censored": (1.5, 4)},
        {"censored": (-1, 4)},
        {"rounded": 0},
        {"rounded": -5},
        {"rounded": "five"},
        {"layout": "wide"},
        {"decimal": ";"},
        {"marks": ["*"]},
        {"merge": ["A"]},
        {"lists": "A,A"},
        {"encoding": "klingon"},
        {"separator": "::"},
        {"sheet": "Data"},
    ],
)
def test_a_bad_option_is_named(options, refusal):
    assert f"--{next(iter(options)).removesuffix('s')}" in refusal(SPARSE.format(7), **options)


@pytest.mark.parametrize(("separator", "mark"), [";,", "\t,", ";.", ",."])
def test_whole_thousands_are_not_taken_for_decimals(separator, mark, read, refusal):
    text = "A B n|1 0 12_000|0 1 8_000|1 1 2_000".replace(" ", separator).replace("_", mark)
    other = "," if mark == "." else "."
    assert f"It is 12000 (22,000 seen, 2,000 on two or more lists): --decimal {other}" in refusal(
        text
    )
    assert read(text, decimal=other).seen == (22_000, 22_000)
    assert read(text, decimal=mark).seen == (22, 22)


def test_the_file_can_settle_whole_thousands(read):
    assert read('A,B,n|1,0,"12,000"|0,1,"8,000"|1,1,"2,000"').seen == (22_000, 22_000)
    assert read("A,B,n|1,0,12.000|0,1,8.000|1,1,0.000").seen == (20, 20)


@pytest.mark.parametrize(("spare", "filler"), [("", ""), ("notes", ""), ("team", "north")])
def test_a_count_split_at_its_comma_is_refused(spare, filler, read, refusal, notes):
    text = f"A,B,C,count,{spare}|1,0,0,2,000|0,1,0,150,{filler}|0,0,1,300,|1,1,0,40,{filler}"
    assert "row 2, column 'count': the count may be '2,000'" in refusal(text)
    assert "count_may_be_split" in notes(read(text, count="count"))


def test_a_code_of_three_digits_may_follow_the_counts(read):
    assert read("A,B,count,site|1,0,20,101|0,1,15,101|1,1,4,102").seen == (39, 39)


@pytest.mark.parametrize("word", ["none", "None", "nil", "zero", "[nil]"])
def test_a_word_for_zero_is_not_a_hidden_count(word, read, refusal):
    assert f"--mark {shell_word(word + '=0')}" in refusal(SPARSE.format(word), censored="1-4")
    assert read(SPARSE.format(word), censored="1-4", marks={word: 0}).seen == (90, 90)


def test_a_dash_beside_a_bound_does_not_ask_for_the_option_given(refusal):
    message = refusal(SPARSE.format("<5") + "|1,0,1,-", censored="1-4")
    assert "--censored does not apply to it" in message
    assert "--mark=-=0" in message
