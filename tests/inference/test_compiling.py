import os
import subprocess
import sys

import pytest

IMPORT = "from darkfigure.inference.compiling import compiled, subroutine\n"
OUTER = IMPORT + "from inner import step\n@compiled\ndef run(x):\n    return step(x)\n"
REPORT = "from outer import run; print(run(1), sum(run.stats.cache_hits.values()))"
# As on Windows, where a denied folder passes for writable and so tempfile never stops trying it.
DENIED = """
import os, tempfile
open_file, temporary_file = os.open, tempfile.TemporaryFile

def denying(path, *arguments, **keywords):
    if "__pycache__" in str(path):
        raise PermissionError(13, "Access is denied")
    return open_file(path, *arguments, **keywords)

def hanging(dir):
    return os._exit(9) if "__pycache__" in dir else temporary_file(dir=dir)

os.open, tempfile.TemporaryFile = denying, hanging
"""


def write_step(folder, size):
    (folder / "inner.py").write_text(f"{IMPORT}@subroutine\ndef step(x):\n    return x + {size}\n")


def result_and_cache_hits(folder, home, prelude=""):
    kept = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    places = {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    command = [sys.executable, "-c", prelude + REPORT]
    return tuple(map(int, subprocess.check_output(command, cwd=folder, env=kept | places).split()))


@pytest.fixture
def installed(tmp_path):
    """Kernels in a folder that takes no cache. A file is in the way, which stops root too."""
    (tmp_path / "outer.py").write_text(OUTER)
    write_step(tmp_path, 1)
    (tmp_path / "__pycache__").touch()
    return tmp_path


def test_the_cache_moves_to_the_users_folder_and_follows_the_sources(installed):
    home = installed / "home"
    assert result_and_cache_hits(installed, home) == (2, 0)
    assert result_and_cache_hits(installed, home) == (2, 1)
    write_step(installed, 10)
    assert result_and_cache_hits(installed, home) == (11, 0)


def test_kernels_run_where_nothing_can_be_written(installed):
    assert result_and_cache_hits(installed, installed / "__pycache__") == (2, 0)


def test_numba_never_probes_a_denied_folder(installed):
    (installed / "__pycache__").unlink()
    home = installed / "home"
    assert result_and_cache_hits(installed, home, DENIED) == (2, 0)
    assert list(home.rglob("*.nbi"))
    assert result_and_cache_hits(installed, installed / "outer.py", DENIED) == (2, 0)


def test_a_slow_kernel_says_why_it_waits_only_when_it_compiles(tmp_path):
    (tmp_path / "slow.py").write_text(
        "from darkfigure.inference.compiling import slow_to_compile\n"
        "@slow_to_compile('the adder')\ndef run(x):\n    return x + 1\n"
    )
    script = (
        "import gc, numba, slow; settings = lambda: (numba.config.OPT, gc.isenabled());"
        "before = settings(); print(slow.run(1), settings() == before)"
    )
    first, second = (
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "2 True\n"
    assert first.stderr.startswith("Compiling the adder")
    assert second.stderr == ""
