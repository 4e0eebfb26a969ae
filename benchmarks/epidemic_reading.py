"""How often made-up files of households are read unaided, asked about, or misread.

python benchmarks/epidemic_reading.py [--tiny]
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
from sizes import sized

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from epidemic.household_files import made_up, verdict

MEANINGS = {
    "read": "read unaided",
    "asked": "asked about, with a choice that gives the true table",
    "stuck": "refused, with no such choice",
    "misread": "misread",
}


def main() -> None:
    seeds = range(20_000, 20_000 + sized(5000, 20))
    verdicts = {seed: verdict(*made_up(np.random.default_rng(seed))) for seed in seeds}
    counts = Counter(verdicts.values())
    for name, meaning in MEANINGS.items():
        print(f"{counts[name]:,} of {len(seeds):,} ({counts[name] / len(seeds):.1%}) {meaning}")
    for name in ("stuck", "misread"):
        print(f"Seeds, {name}: {[seed for seed, each in verdicts.items() if each == name][:20]}")


if __name__ == "__main__":
    main()
