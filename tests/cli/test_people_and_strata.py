"""huggins, --pool and one register, from a file to the estimate, the comparison and the report."""

import numpy as np
import pytest

from darkfigure import mse


@pytest.fixture
def people(tmp_path):
    rng = np.random.default_rng(0)
    score, district = rng.standard_normal(1500).round(2), rng.choice(list("nesw"), 1500)
    flags = (rng.logistic(size=(1500, 3)) < 0.7 * score[:, None] - 0.5).astype(int)
    rows = zip(*flags.T, score, district, strict=True)
    lines = [",".join(map(str, row)) for row in rows if any(row[:3])]
    (path := tmp_path / "people.csv").write_text("\n".join(["A,B,C,score,district", *lines]))
    return path


def test_huggins_gives_subgroups(darkfigure, people):
    options = "--method", "huggins", "--covariates", "score", "--by", "district", "--json"
    shown = darkfigure("estimate", people, *options, "--splines", "score").json
    expected = mse.estimate(mse.read_people(people, "score"), "huggins", splines={"score": 3})
    total = expected.estimates["total"].estimate
    assert shown["estimates"]["total"]["estimate"] == pytest.approx(total)
    assert list(shown["strata"]) == ["e", "n", "s", "w"]


def test_compare_says_how_each_method_used_the_covariates(darkfigure, people):
    options = "--covariates", "score", "--method", "huggins,mt", "--json"
    rows = darkfigure("compare", people, *options).json["rows"]
    assert [row["covariates"] for row in rows] == ["in one model", "not used"]


def test_pool_leads_by_default(darkfigure, people):
    shown = darkfigure("estimate", people, "--by", "district", "--pool", "--json").json
    assert shown["computed_by"] == "pooled"
    assert shown["checks"]["passed"]
    assert len(shown["strata"]) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--method", "huggins", "--covariates", "score", "--by", "district"), "Huggins, R. M."),
        (("--by", "district", "--pool"), "The strata are comparable"),
    ],
)
def test_the_report_describes_the_model(darkfigure, people, options, words):
    darkfigure("report", people, *options, "-o", page := people.with_name("report.html"))
    text = page.read_text(encoding="utf-8")
    assert words in text
    assert "One model covers all of them" in text
    assert "did not expect" not in text


def test_one_register(darkfigure, tmp_path):
    (path := tmp_path / "register.csv").write_text("times,count\n1,600\n2,100\n3,20\n")
    assert "--method chao" in darkfigure("estimate", path).err
    shown = darkfigure("estimate", path, "--method", "chao", "--json").json
    assert shown["estimates"]["total"]["estimate"] == 720 + 600**2 / 200
    assert darkfigure("table", path, "--json").json["cells"][1]["times"] == "2"
    darkfigure("report", path, "--method", "chao", "-o", page := tmp_path / "report.html")
    text = page.read_text(encoding="utf-8")
    assert "The register records 720 people" in text
    assert "could not be made" not in text
    assert darkfigure("report", path, "--method", "chao", "--export", tmp_path / "out").status == 2
