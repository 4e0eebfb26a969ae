"""The speed of trajectories.

python benchmarks/reliability.py
"""

import time

from sizes import sized

from darkfigure import mse

R_SECONDS_A_FIT = 0.17


def main() -> None:
    uk = mse.read_table("uk")
    mse.trajectory(uk, "stepwise", orderings=1, points=2)
    start = time.perf_counter()
    orderings, points = sized((50, 100), (2, 3))
    fits = len(mse.trajectory(uk, "stepwise", orderings=orderings, points=points).rows)
    seconds = (time.perf_counter() - start) / fits
    print("Stepwise trajectories of UK and its simulated twin")
    print(f"  {fits:,} fits, {seconds * 1e3:.2f} ms each: {R_SECONDS_A_FIT / seconds:.0f} times")


if __name__ == "__main__":
    main()
