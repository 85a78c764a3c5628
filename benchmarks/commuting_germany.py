"""What the German district counts say about commuting, in three periods of eight weeks.

Run as ``python -m benchmarks.commuting_germany``. It tests the districts of each large state, and
with ``--country`` all 400 too. ``--fits`` instead fits the 16 districts of northern
Rhineland-Palatinate with that many seeds, for the share of infections that came by commuting.
"""

import argparse
import time

import pandas as pd

import bayesepi as be
from bayesepi.analysis.comparison.commuting.finding import commuting_test
from bayesepi.presets.study.schema import Study
from benchmarks.commuting import DISTRICTS, districts, germany

PERIODS = {"first wave": "2020-03-09", "second wave": "2020-09-14", "Omicron": "2021-12-27"}
STATES = {
    "Lower Saxony": "03",
    "North Rhine-Westphalia": "05",
    "Hesse": "06",
    "Rhineland-Palatinate": "07",
    "Baden-Württemberg": "08",
    "Bavaria": "09",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--country", action="store_true")
    parser.add_argument("--fits", type=int, default=0)
    parser.add_argument("--periods", nargs="+", default=list(PERIODS), choices=PERIODS)
    options = parser.parse_args()
    country = germany()
    for period in options.periods:
        start = pd.Timestamp(PERIODS[period])
        data = country.window(start, start + pd.Timedelta(days=55))
        disease = "covid19-omicron" if period == "Omicron" else "covid19"
        for seed in range(options.fits):
            north = districts(data, DISTRICTS[16])
            fit = be.fit(north, disease=disease, method="approximate", seed=seed, progress=False)
            share = fit.attribution().sentence
            print(period, seed, fit.verdict.passed, fit.commuting().finding, share, flush=True)
        areas = {} if options.fits else STATES | ({"Germany": ""} if options.country else {})
        for name, prefix in areas.items():
            area, began = districts(data, (prefix,)), time.process_time()
            test = commuting_test(Study(disease=disease), area)
            factors = " ".join(f"{one:.1f}" for one in test.table["log_bayes_factor"].iloc[1:])
            cost = f"{time.process_time() - began:.0f} CPU s"
            print(
                period, name, len(area.regions), test.finding, factors, cost, sep=" | ", flush=True
            )


if __name__ == "__main__":
    main()
