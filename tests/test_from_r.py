"""The manual's R function runs in R, and gives the figures that Python does."""

import os
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pandas as pd
import pytest

from darkfigure import mse

PAGE = Path(__file__).parents[1] / "docs" / "guide" / "from-r.md"
FURTHER = """
write.csv(d, "d.csv", row.names = FALSE)
write.csv(fit, "fit.csv")
both <- rbind(cbind(d, area = "north"), cbind(d, area = "the south"))
write.csv(darkfigure(both, "--by", "area"), "strata.csv")
stopifnot(inherits(try(darkfigure(d, "--method", "no such method")), "try-error"))
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_gets_a_data_frame_back(tmp_path):
    code = re.search(r"```r\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1]
    (tmp_path / "call.R").write_text(code + FURTHER)
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    ran = subprocess.run(
        ["Rscript", "call.R"], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True
    )
    assert ran.returncode == 0, ran.stderr.decode()
    total = pd.read_csv(tmp_path / "fit.csv").set_index("quantity").loc["total"]
    expected = mse.estimate(mse.read_table(tmp_path / "d.csv"), "robust").estimates["total"]
    assert list(total[["estimate", "lower", "upper"]]) == list(expected[:3])
    assert list(pd.read_csv(tmp_path / "strata.csv")["area"])[:2] == ["north", "the south"]
