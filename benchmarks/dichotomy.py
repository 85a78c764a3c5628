"""The Koblenz study's dichotomy, compiled, against the same search in Python loops over NumPy.

Run as ``python -m benchmarks.dichotomy``, with the studies' workbook in BAYESEPI_DATA or in the
cache of `bayesepi data fetch`. There are two peers. The plain one loops over districts as well as
days. The tuned one works on all districts at once. Both build the mixing matrix once, and leave
out R. Times are processor time, since a busy machine interrupts the longer runs more often.
"""

import sys
import time
import timeit

import jax
import numpy as np

from bayesepi.core.types import Floats
from bayesepi.readers.public_data.fetch import data_folder
from bayesepi.studies import koblenz
from bayesepi.studies.inputs import WORKBOOK, daily_values, koblenz_commuters


def numpy_search(period: koblenz.Period, commuters: Floats, *, tuned: bool) -> float:
    population = commuters.sum(axis=1)
    mixing = (commuters / population[:, None] ** 2).T

    def squares(beta: float) -> float:
        transmission = beta * mixing

        def slopes(s: Floats, i: Floats) -> tuple[Floats, Floats]:
            force = (
                transmission @ i if tuned else np.array([(row * i).sum() for row in transmission])
            )
            new = s * force
            return new, new - koblenz.GAMMA * i

        s, i = period.initial["S"], period.initial["I"]
        path = [i]
        for _ in range(koblenz.POINTS - 1):
            s1, i1 = slopes(s, i)
            s2, i2 = slopes(s - s1 / 2, i + i1 / 2)
            s3, i3 = slopes(s - s2 / 2, i + i2 / 2)
            s4, i4 = slopes(s - s3, i + i3)
            s, i = s - (s1 + 2 * (s2 + s3) + s4) / 6, i + (i1 + 2 * (i2 + i3) + i4) / 6
            path.append(i)
        return float(((np.array(path) - period.observed) ** 2).sum())

    a, b = koblenz.BOUNDS
    while b - a > 0.01:
        left, right = (a + b - 0.001) / 2, (a + b + 0.001) / 2
        a, b = (a, right) if squares(right) > squares(left) else (left, b)
    return (a + b) / 2


def main() -> None:
    workbook = data_folder(None) / WORKBOOK
    incidence = daily_values(workbook, koblenz.DISTRICTS, "2020-05-09", "2020-10-15")
    if incidence is None:
        sys.exit(f"{workbook} is missing. Get it with `bayesepi data fetch`.")
    period = koblenz.set_up(incidence, "2020-09-01", np.ones(koblenz.POINTS - 1))
    commuters, on_device = 7 * koblenz_commuters(2020), jax.device_put(period)
    searches = {
        "compiled": lambda: float(koblenz.search(on_device).estimate),
        "plain NumPy": lambda: numpy_search(period, commuters, tuned=False),
        "tuned NumPy": lambda: numpy_search(period, commuters, tuned=True),
    }

    began = time.perf_counter()
    searches["compiled"]()
    print(f"compiling: {time.perf_counter() - began:.2f} s")
    best = dict.fromkeys(searches, float("inf"))
    for _ in range(40):
        for name, search in searches.items():
            repeats = 20 if name == "compiled" else 1
            times = timeit.repeat(search, timer=time.process_time, number=1, repeat=repeats)
            best[name] = min(best[name], *times)
    for name, search in searches.items():
        ratio = best[name] / best["compiled"]
        print(
            f"{name}: beta {search():.13f} in {1e3 * best[name]:.3f} ms at best, ratio {ratio:.0f}"
        )


if __name__ == "__main__":
    main()
