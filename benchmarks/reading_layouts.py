"""Write simulated studies in random layouts and languages, and see how they are read.

    python benchmarks/reading_layouts.py [--files 5000] [--first 0] [--tiny]

A file should give its true table, or a refusal with a hint that gives it when pasted. The files
come from tests/random_files.py, where `random_study(seed).text` shows any of them.
"""

import argparse
import sys
from collections import Counter, defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from random_files import outcome, random_study

OUTCOMES = ("unaided", "first hint", "other hint", "no right hint", "misread")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=5_000)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first file")
    parser.add_argument("--tiny", action="store_true")
    given = parser.parse_args()
    files = 20 if given.tiny else given.files
    found: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in range(given.first, given.first + files):
        study = random_study(seed)
        result = outcome(study)
        found[study.layout][result] += 1
        if result in OUTCOMES[-2:]:
            print(f"seed {seed}, {study.layout}: {result}", flush=True)
    total = sum(found.values(), Counter())
    print(f"{'layout':18}" + "".join(f"{name:>15}" for name in OUTCOMES))
    for layout, counts in [*sorted(found.items()), ("all", total)]:
        print(f"{layout:18}" + "".join(f"{counts[name]:15,}" for name in OUTCOMES))
    print(f"{'share':18}" + "".join(f"{total[name] / files:15.2%}" for name in OUTCOMES))


if __name__ == "__main__":
    main()
