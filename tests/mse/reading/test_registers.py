"""One register, as people by the times that they were seen."""

import io

import pytest

from darkfigure import mse
from darkfigure.errors import InputError
from darkfigure.mse.reading.plain import write_plain

EXACT = mse.Register([1, 2, 3, 4], [700, 110, 20, 6])
OPEN = mse.Register([1, 2, 3, 4], [700, 110, 20, 6], or_more=True)
RANGED = mse.Register([1, 2, 3, 4], [700, 110, 20, 1], [700, 110, 20, 4])


def read(text, reader=mse.read_table, **options):
    return reader(io.BytesIO(text.replace(" / ", "\n").encode()), **options)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("visits,count / 1,700 / 2,110 / 3,20 / 4,6", {}, EXACT),
        ("Personen;Kontakte / 6;4 / 20;3 / 110;2 / 700;1", {}, EXACT),
        ("k,n / 1,700 / 2,110 / 3,20 / 4,6 / Total,836", {}, EXACT),
        ("f1,f2,f3,f4 / 700,110,20,6", {}, EXACT),
        ("times,count / 1,700 / 2,110 / 3,20 / 4+,6", {}, OPEN),
        ("times,count / 1 visit,700 / 2 visits,110 / 3 visits,20 / >3 visits,6", {}, OPEN),
        ("times,count / 1,700 / 2,110 / 3,20 / 4,*", {"censored": "1-4"}, RANGED),
        ("k,men,women / 1,400,300 / 2,60,50 / 3,12,8 / 4,3,3", {"count": "men,women"}, EXACT),
        (
            "k,count / 1,10 / 2,30 / 3,5",
            {"layout": "times-seen"},
            mse.Register([1, 2, 3], [10, 30, 5]),
        ),
        (
            "id,age,arrests / a,20,1 / b,31,1 / c,44,2",
            {"layout": "times-seen", "lists": "arrests"},
            mse.Register([1, 2], [2, 1]),
        ),
    ],
)
def test_layouts(text, options, expected):
    assert read(text, **options) == expected


@pytest.mark.parametrize("register", [EXACT, OPEN, RANGED])
def test_what_is_written_reads_again(register, tmp_path):
    write_plain(tmp_path / "plain.csv", register)
    assert mse.read_table(tmp_path / "plain.csv") == register


def test_strata():
    text = "sex,times,count / f,1,300 / f,2,50 / f,3,8 / m,1,400 / m,2,60 / m,3,12"
    result = mse.estimate(read(text, mse.read_strata, by="sex"), "chao")
    assert result.estimates["hidden"].estimate == pytest.approx(300**2 / 100 + 400**2 / 120)
    assert read(text) == mse.Register([1, 2, 3], [700, 110, 20])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("times,count / 1,700 / 2,110 / 3-5,20", "no number of times"),
        ("times,count / 1,700 / 2+,110 / 3,20", "another row has more"),
        ("k,men,women / 1,400,300 / 2,60,50 / 3,12,8", "--count"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        read(text, layout="times-seen", lists=text.partition(",")[0])
