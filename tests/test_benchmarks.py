"""Every benchmark still runs, at a size that measures nothing."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = sorted((Path(__file__).parents[1] / "benchmarks").glob("*.py"))


def test_the_benchmarks_are_found():
    assert "main_speed.py" in [script.name for script in SCRIPTS]


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_a_benchmark_runs(script, tmp_path):
    command = [sys.executable, script, "--tiny"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert done.stdout or "__main__" not in script.read_text(encoding="utf-8")
