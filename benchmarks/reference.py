"""Default fits of `benchmarks.everyday` beside NumPyro's own NUTS on the same density.

    python -m benchmarks.reference PATTERN [--draw 2]

The two samplers share no transition, adaptation or reparameterisation. For every parameter and Rt,
z is the difference of their means over its Monte Carlo standard error, sd / sqrt(ESS) for each.
Where they agree, z has a root mean square of about one.
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.readers.public_data.fetch import data_folder
from benchmarks.everyday_jobs import Job, draw_jobs


def summary_by(method: str, job: Job) -> pd.DataFrame:
    started = time.process_time()
    fit = be.fit(be.read_data(**job.reading), method=method, progress=False, **job.fitting)
    summary, failed = fit.summary(), [c.name for c in fit.verdict.checks if c.level == "fail"]
    print(
        f"  {method}: {time.process_time() - started:.0f} processor seconds, an ESS from "
        f"{summary['ess_bulk'].min():.0f}, failed checks: {', '.join(failed) or 'none'}",
        flush=True,
    )
    return summary


def compare(job: Job) -> None:
    print(job.name)
    ours, stock = summary_by("nuts", job), summary_by("numpyro", job)
    error = np.sqrt(sum(each["sd"] ** 2 / each["ess_bulk"] for each in (ours, stock)))
    difference = (ours["mean"] - stock["mean"]).abs()
    z = difference / error
    ratio = (ours["q97.5"] - ours["q2.5"]) / (stock["q97.5"] - stock["q2.5"])
    print(
        f"  {len(z)} quantities: z has a root mean square of {np.sqrt((z**2).mean()):.2f}, and is "
        f"at most {z.max():.1f} ({z.idxmax()})\n"
        f"  means differ by at most {(difference / stock['sd']).max():.2f} sd\n"
        f"  95% intervals are {ratio.min():.2f} ({ratio.idxmin()}) to {ratio.max():.2f} "
        f"({ratio.idxmax()}) times as wide",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", help='a pattern for names like "SH, first wave"')
    parser.add_argument("--draw", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for job in draw_jobs(options.draw, data_folder(None), Path(scratch)):
            if re.search(options.only, job.name):
                compare(job)


if __name__ == "__main__":
    main()
