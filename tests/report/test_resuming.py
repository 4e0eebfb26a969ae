import errno
import os

import pytest
from tables import independent_table

from darkfigure import InputError, report
from darkfigure.mse.call import Call

TABLE = independent_table(0, [0.3, 0.2], 3000)


def test_a_full_disk_stops_the_report_which_then_resumes(brief, tmp_path, monkeypatch):
    def write(**options):
        page, saved = tmp_path / "report.html", tmp_path / "saved"
        return report.write_report(TABLE, page, "independence", checkpoint=saved, **options)

    def full_after_the_estimate(descriptor):
        if any(tmp_path.rglob("*.task")):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_after_the_estimate)
        with pytest.raises(InputError, match=r"checkpoint .*No space left"):
            write()
    with pytest.raises(InputError, match="differs in --level"):
        write(level=0.9)
    first = write()
    monkeypatch.setattr(Call, "_keywords", lambda *_: pytest.fail("A fit was repeated."))
    assert write().to_dict() == first.to_dict()


def test_an_export_never_holds_the_checkpoint(tmp_path):
    with pytest.raises(InputError, match="not for release"):
        report.export_for_checking(TABLE, tmp_path / "out", checkpoint=tmp_path / "out" / "saved")
    assert not any(tmp_path.iterdir())
