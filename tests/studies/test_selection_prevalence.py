import pandas as pd
from surveys import quick_compiling

from darkfigure.studies import reproduce


@quick_compiling()
def test_the_tiny_study(tmp_path):
    manifest = reproduce("selection-prevalence", tmp_path, size="tiny", settings={"studies": 12})
    assert {"figure-2c.png", "rounds.csv"} <= set(manifest["files"])
    summary = pd.read_csv(tmp_path / "summary.csv").set_index(["scenario", "method"])
    errors, bias = summary["absolute_error"], summary["bias"] / summary["bias_se"]
    assert (
        errors["none missing", "raking, drop first"] == errors["none missing", "raking, rake first"]
    )
    assert errors["missing at random", "neural"] < errors["missing at random", "unadjusted"]
    assert abs(bias["informative", "neural"]) < 4
    assert bias["informative", "neural, assuming missing at random"] < -4
