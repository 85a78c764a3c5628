"""All 400 German districts over 90 days.

    python -m benchmarks.country [--real] [--method nuts] [--out DIR] [--against DIR] [--device gpu]

--against compares kappa and every district's Rt on every day with those of a saved run.
The cases are simulated with NumPy over the real commuter network, in whole people, from a known
kappa and a wandering trend. With --real they are the reported ones of autumn 2020.
"""

import argparse
import resource
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import bayesepi as be
from bayesepi.data.data import LEAD_IN_DAYS
from bayesepi.data.stream import Stream
from benchmarks.workloads import german_districts

KAPPA, GAMMA, OVERDISPERSION = 0.6, 0.2, 0.3
STEPS_A_DAY = 8


def simulated(real: be.Data, seed: int) -> be.Data:
    rng = np.random.default_rng(seed)
    population, days = real.population[0], len(real.dates) + LEAD_IN_DAYS
    mixing = KAPPA * real.commuters.toarray() / population[:, None]
    mixing += np.diag(1 - mixing.sum(axis=1))
    present = mixing.T @ population

    weeks = days // 7 + 1
    trend = 1.1 + 0.2 * np.sin(2 * np.pi * np.arange(weeks) / weeks)
    reproduction = trend[:, None] * rng.lognormal(0, 0.15, (weeks, len(population)))
    infectious = np.round(population * 5e-4 * rng.lognormal(-0.5, 1, len(population))).astype(int)
    susceptible = population.astype(int) - infectious
    infections = np.zeros((days, len(population)))
    for day in np.repeat(np.arange(days), STEPS_A_DAY):
        force = mixing @ (GAMMA * reproduction[day // 7] * (mixing.T @ infectious) / present)
        new = rng.binomial(susceptible, force / STEPS_A_DAY)
        infectious += new - rng.binomial(infectious, GAMMA / STEPS_A_DAY)
        susceptible -= new
        infections[day] += new
    size = OVERDISPERSION**-2
    counts = rng.poisson(infections * rng.gamma(size, 1 / size, infections.shape))[:, None, :]
    before, during = np.split(counts.astype(float), [LEAD_IN_DAYS])
    cases = Stream(during, np.ones(during.shape, dtype=int))
    return replace(real, streams={"cases": cases}, lead_in=before.mean(0), notes=(), simulated=True)


def compare(fit: be.Fit, reference: be.Fit) -> None:
    for group, name in (("posterior", "kappa"), ("trajectories", "Rt")):
        ours, theirs = (each.run.results[group][name] for each in (fit, reference))
        mean, sd = (getattr(ours, moment)(("chain", "draw")) for moment in ("mean", "std"))
        unit = theirs.std(("chain", "draw"))
        shift, ratio = abs(mean - theirs.mean(("chain", "draw"))) / unit, sd / unit
        close = (shift < 0.3) & (abs(ratio - 1) < 0.3)
        print(
            f"{name}: median shift {shift.median():.2f} sd, median ratio of sds "
            f"{ratio.median():.2f}; {close.mean():.1%} are within 0.3 sd and 30%"
        )


def main() -> None:
    import jax  # After bayesepi, which sets its flags.

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", action="store_true")
    parser.add_argument("--out", type=Path, help="also save the run and its report here")
    parser.add_argument("--boundaries", type=Path, help="outlines, for the report")
    parser.add_argument("--against", type=Path)
    parser.add_argument("--method", default="approximate")
    parser.add_argument("--disease")
    parser.add_argument("--time-limit", type=float, help="in minutes")
    parser.add_argument("--no-commuting-test", dest="commuting_test", action="store_false")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    started = time.perf_counter()
    data = german_districts(None, "2020-09-01", 90, boundaries=options.boundaries)
    if not options.real:
        data = simulated(data, options.seed)
        print(f"Simulated cases, with kappa = {KAPPA} and gamma = {GAMMA}")
    names = ("method", "disease", "time_limit", "commuting_test", "device", "seed")
    fit = be.fit(data, **{name: getattr(options, name) for name in names})
    print(fit.summary().filter(["kappa", "gamma", "R0"], axis=0).round(3), fit.verdict, sep="\n")

    def report(stage: str) -> None:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        times = f"{time.perf_counter() - started:.0f} s ({time.process_time():.0f} s of CPU)"
        print(f"{stage} after {times}, peak {peak:.2f} GB", flush=True)

    report("Fitted")
    if options.device == "gpu":
        card = jax.devices("gpu")[0]
        print(f"{card.device_kind}: peak {card.memory_stats()['peak_bytes_in_use'] / 1e9:.1f} GB")
    print(f"{fit.run.record['seconds']:.0f} s of that were for the posterior")
    if options.against:
        compare(fit, be.load(options.against))
    if options.out:
        fit.save(options.out, replace=True)
        report("Saved")
        for path in sorted(options.out.iterdir()):
            print(f"  {path.name}: {path.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
