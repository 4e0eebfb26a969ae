"""Time and memory of the report, each in a fresh process. Needs a quiet machine.

python benchmarks/report.py [uk] [uk-first] [king] [export] [scotland]

``uk-first`` starts with an empty cache of compiled code, as the first run after installing does.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sizes import chosen, sized

SCOTLAND = Path(__file__).resolve().parents[2] / "shared/data/lists/scotland_pwid.csv"
CASES = {
    "uk": ["uk", "-o", "report.html"],
    "uk-first": ["uk", "-o", "report.html"],
    "king": ["king", "-o", "report.html"],
    "export": ["uk", "--export", "export"],
    "scotland": [str(SCOTLAND), "--by", "Region,Gender,Age", "-o", "report.html"],
}


def measure(arguments: list[str], *, is_first: bool) -> tuple[float, float, float]:
    """Return the seconds, the CPU seconds and the peak megabytes of one command."""
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": str(Path(folder) / "cache")} if is_first else {}
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "darkfigure", "report", *arguments],
            cwd=folder,
            env=os.environ | cache,
            stdout=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        seconds = time.perf_counter() - start
    if process.returncode:
        sys.exit(f"darkfigure report {' '.join(arguments)} failed.")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return seconds, usage.ru_utime + usage.ru_stime, megabytes


def main() -> None:
    for name in chosen(sized(CASES, ["export"])):
        if name == "scotland" and not SCOTLAND.is_file():
            print(f"{name:10} skipped: the table is not present")
            continue
        arguments = CASES[name]
        seconds, cpu, megabytes = measure(arguments, is_first=name == "uk-first")
        print(
            f"{name:10} {seconds:6.1f} s {cpu:6.1f} CPU s {megabytes:6.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    main()
