"""The time from upload to estimate on the page, beside that of the command. Needs Chromium.

Both are on the clock, in turns. The page has been open for a moment, as it is while a user looks
for their file.
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, sync_playwright
from sizes import sized

DARKFIGURE = [sys.executable, "-m", "darkfigure"]
FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
PATIENCE_MS = 300_000


def write_people(path: Path, people: int) -> None:
    flags = np.random.default_rng(0).random((people, 5)) < 0.2
    np.savetxt(path, flags[flags.any(axis=1)], "%d", ",", header="A,B,C,D,E", comments="")


def by_command(path: Path) -> float:
    start = time.perf_counter()
    subprocess.run([*DARKFIGURE, "estimate", path], check=True, capture_output=True)
    return time.perf_counter() - start


def by_page(browser: Browser, address: str, path: Path) -> float:
    with browser.new_page() as page:
        page.set_default_timeout(PATIENCE_MS)
        page.goto(address)
        page.wait_for_selector("body.connected")
        page.wait_for_timeout(sized(8000, 0))
        start = time.perf_counter()
        page.set_input_files("#files", path)
        page.wait_for_function("() => document.querySelector('.headline')", polling=20)
        return time.perf_counter() - start


def main(chromium: str, address: str, path: Path) -> None:
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=FLAGS)
        print("Population   Command    Page   Ratio")
        for people in sized((3000, 1_500_000), (3000,)):
            write_people(path, people)
            turns = [
                (by_command(path), by_page(browser, address, path)) for _ in range(sized(3, 1))
            ]
            command, page = map(statistics.median, zip(*turns, strict=True))
            print(f"{people:>10,} {command:>7.2f} s {page:>5.2f} s {page / command:>7.2f}")


if __name__ == "__main__":
    if not (chromium := shutil.which("chromium")):
        print("There is no Chromium on the PATH.")
        sys.exit()
    serving = [*DARKFIGURE, "app", "--no-browser"]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(serving, stdout=subprocess.PIPE, text=True) as server,
    ):
        try:
            main(chromium, server.stdout.readline().strip(), Path(folder, "people.csv"))
        finally:
            server.terminate()
