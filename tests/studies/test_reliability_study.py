import pandas as pd
import pytest

from darkfigure import InputError, mse, studies
from darkfigure.studies.reliability.tables import PAPER_TABLES, read_tables

TWO_LISTS = "A,B,count\n1,0,40\n0,1,30\n1,1,12\n"


def test_the_tiny_study_gives_the_published_figures(shared_lists, tmp_path):
    manifest = studies.reproduce("reliability", tmp_path, size="tiny", data=shared_lists)
    assert {f"figure-{number}.png" for number in (2, 3, 4, 6, 7, 8, 9, 10)} < {*manifest["files"]}
    found = pd.read_csv(tmp_path / "comparison.csv")
    # These involve no randomness, and are computed as the paper's were.
    same = "independence, on 8|paper-grid|stepwise: (?:mean|rmse|median|total$)"
    found = found[found["quantity"].str.contains(same)]
    assert len(found) == 11 + 5 * 4
    for row in found.itertuples():
        rounding = 0.0051 if row.source == "Table 6" else 0.51
        assert row.ours == pytest.approx(row.published, abs=rounding), row

    at_full_size = pd.read_csv(tmp_path / "figure-9.csv").query("seen == 2744")
    assert at_full_size["total"].round().tolist() == [13444, 11313, 22990]


def test_tables_of_ones_own_get_no_published_figures_and_keep_their_failures(tmp_path):
    (tmp_path / "$a_b$.csv").write_text(TWO_LISTS)
    settings = {"methods": "independence,graphical", "values": 2, "orderings": 1, "points": 2}
    manifest = studies.reproduce(
        "reliability", tmp_path / "out", size="tiny", data=tmp_path, settings=settings
    )
    published = {each["source"] for each in manifest["comparisons"] if each["published"]}
    assert published == {"Figure 7"}
    assert "There is no Table 6" in " ".join(manifest["notes"])
    fits = pd.read_csv(tmp_path / "out/figure-2.csv")
    assert fits["total"][0] == pytest.approx(52 * 42 / 12)
    assert "lists" in fits["error"][1]


def test_which_files_are_read(tmp_path):
    tables, (note,) = read_tables(None, PAPER_TABLES)
    assert tables == {"uk": mse.read_table("uk")}
    assert "also has netherlands" in note
    with pytest.raises(InputError, match="holds no table"):
        read_tables(tmp_path, PAPER_TABLES)

    for name in ("mine.csv", "New Orleans.CSV", "~$mine.xlsx", "notes.md"):
        (tmp_path / name).write_text(TWO_LISTS)
    assert list(read_tables(tmp_path, PAPER_TABLES)[0]) == ["uk", "new_orleans"]
    assert list(read_tables(tmp_path, ["mine"])[0]) == ["mine"]
    with pytest.raises(InputError, match=r"no file for the table 'yours'.*has new_orleans, mine"):
        read_tables(tmp_path, ["yours"])
    (tmp_path / "mine.tsv").write_text(TWO_LISTS)
    with pytest.raises(InputError, match="Rename one"):
        read_tables(tmp_path, ["mine"])
