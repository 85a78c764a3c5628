"""Default fits of `benchmarks.everyday` beside long runs from another seed.

    python -m benchmarks.reference PATTERN [--draw 2] [--draws 6000]

A default fit stops as soon as it passes its checks, so it could miss a tail or a second mode. This
compares the mean and sd of every parameter and Rt with those of a run several times as long.
"""

import argparse
import re
import tempfile
from pathlib import Path

import bayesepi as be
from bayesepi.readers.public_data.fetch import data_folder
from benchmarks.everyday_jobs import Job, draw_jobs


def compare(job: Job, draws: int) -> None:
    data = be.read_data(**job.reading)
    default, long = (
        be.fit(data, progress=False, **job.fitting, **more).summary()
        for more in ({}, {"draws": draws, "seed": 1})
    )
    shift = ((default["mean"] - long["mean"]) / long["sd"]).abs()
    ratio = default["sd"] / long["sd"]
    print(
        f"{job.name}: {len(long)} quantities, with a long ESS from {long['ess_bulk'].min():.0f}"
        f"\n  means differ by {shift.median():.3f} sd, and at most {shift.max():.2f} "
        f"({shift.idxmax()})\n  sds are {ratio.min():.2f} ({ratio.idxmin()}) to {ratio.max():.2f} "
        f"({ratio.idxmax()}) times the reference's",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", help='a pattern for names like "SH, first wave"')
    parser.add_argument("--draw", type=int, default=2)
    parser.add_argument("--draws", type=int, default=6000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for job in draw_jobs(options.draw, data_folder(None), Path(scratch)):
            if re.search(options.only, job.name):
                compare(job, options.draws)


if __name__ == "__main__":
    main()
