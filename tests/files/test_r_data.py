"""The files that R saves."""

import numpy as np
import pandas as pd
import pytest
import rdata
from rdata.conversion import ConverterFromPythonToR
from rdata.conversion.to_r import build_r_object
from rdata.parser import RObjectType

from darkfigure import InputError
from darkfigure.files.loading import read_sheets
from darkfigure.mse import Table, read_table

FRAME = pd.DataFrame({"a": [1, 0, 1], "b": [False, True, True], "Freq": [40.0, 30.0, 10.0]})
TABLE = Table("ab", [[1, 0], [0, 1], [1, 1]], [40, 30, 10])


def save(path, kind, value, **attributes):
    """Save an object with the attributes that give it its class in R."""
    converter = ConverterFromPythonToR()
    saved = converter.convert_to_r_data(0, file_type="rds")
    attributes = {name.replace("_", "."): each for name, each in attributes.items()}
    made = r_object(converter, kind, value, attributes)
    rdata.unparser.unparse_file(path, type(saved)(saved.versions, saved.extra, made))
    return path


def r_object(converter, kind, value, attributes):
    if kind == "VEC":
        value = [r_object(converter, *each) for each in value]
    return build_r_object(
        RObjectType[kind],
        value=value,
        is_object="class" in attributes,
        attributes=converter.convert_to_r_attributes(attributes) if attributes else None,
    )


def save_frame(path, names, columns, classes=("data.frame",)):
    rows = np.arange(1, len(columns[0][1]) + 1, dtype=np.int32)
    named = {"names": np.array(names), "class": np.array(classes), "row_names": rows}
    return save(path, "VEC", columns, **named)


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
@pytest.mark.parametrize("form", ["xdr", "ascii"])
def test_a_data_frame_in_every_packing(compression, form, tmp_path):
    rdata.write_rds(tmp_path / "t.rds", FRAME, compression=compression, file_format=form)
    rdata.write_rda(tmp_path / "t.RData", {"t": FRAME}, compression=compression, file_format=form)
    assert read_table(tmp_path / "t.rds") == read_table(tmp_path / "t.RData") == TABLE


def test_the_objects_of_a_workspace_are_sheets(tmp_path):
    objects = {"old": FRAME.assign(Freq=[4, 3, 2]), "new": FRAME, "year": 2020}
    rdata.write_rda(tmp_path / "t.rda", objects)
    with pytest.raises(InputError, match="'old', 'new'"):
        read_table(tmp_path / "t.rda")
    assert read_table(tmp_path / "t.rda", sheet="new") == TABLE


def test_a_matrix_and_a_contingency_table(tmp_path):
    values, shape = FRAME.to_numpy(float).ravel("F"), np.array([3, 3], np.int32)
    names = [None, np.array(list(FRAME))]
    assert read_table(save(tmp_path / "m.rds", "REAL", values, dim=shape, dimnames=names)) == TABLE
    bare = read_table(save(tmp_path / "b.rds", "REAL", values, dim=shape), lists="a,b")
    assert bare == TABLE
    levels = {"a": np.array(["0", "1"]), "b": np.array(["FALSE", "TRUE"])}
    table = {"dim": np.array([2, 2], np.int32), "dimnames": levels, "class": "table"}
    counts = np.array([0, 40, 30, 10], np.int32)
    assert read_table(save(tmp_path / "t.rds", "INT", counts, **table)) == TABLE


def test_a_tibble_with_dates_and_missing_values(tmp_path):
    columns = [
        ("REAL", np.array([18262.0, np.nan]), {"class": "Date"}),
        ("INT", np.ma.array([7, 0], mask=[False, True], dtype=np.int32), {}),
        ("INT", np.array([2, 1], np.int32), {"levels": np.array(["é", "m"]), "class": "factor"}),
    ]
    path = save_frame(tmp_path / "t.rds", ["day", "n", "sex"], columns, ("tbl_df", "data.frame"))
    (sheet,) = read_sheets(path)
    assert [sheet.cells(0), sheet.cells(1)] == [["2020-01-01", "7", "m"], ["", "", "é"]]


def test_a_column_is_not_lost_to_another_of_its_name(tmp_path):
    flags = [("REAL", np.array(each, float), {}) for each in ([1, 0, 0], [0, 1, 0], [0, 0, 1])]
    with pytest.raises(InputError, match="two columns are named 'a'"):
        read_table(save_frame(tmp_path / "t.rds", ["a", "b", "a"], flags))


def test_a_file_with_no_table_or_cut_short_is_refused(tmp_path):
    rdata.write_rds(tmp_path / "t.rds", 3.0)
    with pytest.raises(InputError, match="no data frame"):
        read_table(tmp_path / "t.rds")
    rdata.write_rds(tmp_path / "t.rds", FRAME, compression=None)
    (tmp_path / "t.rds").write_bytes((tmp_path / "t.rds").read_bytes()[:60])
    with pytest.raises(InputError, match="damaged"):
        read_table(tmp_path / "t.rds")
