import pytest

from darkfigure import MissingExtraError
from darkfigure.errors import import_extra


@pytest.mark.parametrize("module", ["absent_package", "absent_package.part"])
def test_an_absent_package_is_called_not_installed(module):
    with pytest.raises(MissingExtraError, match=r"not installed.*darkfigure\[train\]"):
        import_extra(module, extra="train", purpose="Training")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("raise ImportError('DLL load failed:\\nblocked by policy')", "failed: blocked by policy"),
        ("raise OSError('cannot load library')", "OSError: cannot load library"),
        ("raise ValueError('numpy.dtype size changed')", "dtype size changed"),
        ("import broken_package_needs", "No module named 'broken_package_needs'"),
    ],
)
def test_a_package_that_fails_to_load_gives_the_real_cause(source, cause, tmp_path, monkeypatch):
    (tmp_path / "broken_package.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(MissingExtraError, match=f"installed but cannot be loaded .*{cause}"):
        import_extra("broken_package", extra=None, purpose="This")
