"""Artefacts of reporting, planted in real and simulated counts, and false alarms on untouched ones.

    python -m benchmarks.reporting planted RESULTS.jsonl [--windows 30] [--seed 1] [--trusting]
    python -m benchmarks.reporting untouched [--windows 100] [--seed 1] [--plot FILE.png]

`planted` fits each window as it is and with each artefact, by `approximate`. A run is right if the
last Rt's 95% interval holds the clean fit's median, or the headline cannot tell. With --trusting,
the planted reports are fitted as they stand, as a baseline. Results are added to the file as they
come, and a rerun resumes. Seed 0, on windows that end before June 2021, shaped the screening.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.analysis.posterior.trend import latest_trend
from bayesepi.core.verdict import OVERALL, Verdict
from bayesepi.data.reporting import Reporting
from bayesepi.inference.diagnostics.reporting_checks import reporting_checks
from bayesepi.prefit.screening import looks_incomplete
from bayesepi.presets.screening import screened_for
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from benchmarks import reporting_cases as cases

FITTING: dict[str, Any] = {"disease": "covid19", "method": "approximate"}


def headline(data: be.Data) -> dict[str, Any]:
    fit = be.fit(data, progress=False, **FITTING)
    last = fit.rt().query(f"region == '{OVERALL}'").iloc[-1]
    return {
        "rt": [float(last[f"Rt_{level}"]) for level in ("q2.5", "q50", "q97.5")],
        "growth": float(last["growth_q50"]),
        "trend": latest_trend(last["p_growing"], OVERALL, fit.verdict),
        "passed": fit.verdict.passed,
        "found": sorted({found.problem for found in fit.run.data.main_stream.findings}),
    }


def as_they_stand(data: be.Data) -> be.Data:
    stream = replace(data.main_stream, reporting=Reporting(trusted=True), bounds=None)
    return replace(data, streams={"cases": stream})


def planted(options: argparse.Namespace) -> None:
    path, period = options.results, cases.HELD_OUT if options.seed else cases.TUNING
    rows = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    for number in range(options.first, options.windows):
        rng = np.random.default_rng([options.seed, number])
        window = cases.simulated_window(rng) if number % 2 else cases.real_window(rng, period)
        clean_fits: dict[bool, dict[str, Any]] = {}
        for artefact in cases.ARTEFACTS:
            clean, marred = cases.planted(window, artefact, rng)
            key = {"window": number, "artefact": artefact, "trusting": options.trusting}
            if any(key.items() <= row.items() for row in rows) or (
                window.weekly and artefact == "schedule"
            ):
                continue
            if (thinned := artefact == "suppressed") not in clean_fits:
                known = [r for r in rows if r["window"] == number and r["artefact"] == artefact]
                clean_fits[thinned] = known[0]["clean"] if known else headline(clean)
            row = key | {"name": window.name, "clean": clean_fits[thinned]}
            row |= headline(as_they_stand(marred) if options.trusting else marred)
            rows.append(row)
            with path.open("a") as file:
                print(json.dumps(row), file=file)
    show(pd.DataFrame(rows))


def show(rows: pd.DataFrame) -> None:
    clean = pd.DataFrame(list(rows["clean"]))
    (low, _, high), truth = np.transpose(list(rows["rt"])), np.array(list(clean["rt"]))[:, 1]
    sign = rows["trend"].map({"growing": 1, "shrinking": -1}).fillna(0)
    withheld = rows["trend"] == "cannot tell"
    scores = rows.assign(
        runs=1,
        right=withheld | ((low <= truth) & (truth <= high)),
        withheld=withheld,
        wrong_sign=sign * clean["growth"] < 0,
        failed=~rows["passed"],
        source=np.where(rows["name"].str.startswith("simulated"), "simulated", "real"),
        weekly=np.where(rows["name"].str.endswith("weekly"), "weekly", "daily"),
        all="all",
    )
    counted = ["runs", "right", "withheld", "wrong_sign", "failed"]
    for group in ("artefact", "source", "weekly", "all"):
        print(scores.groupby(["trusting", group])[counted].sum().to_string(), end="\n\n")


def untouched(options: argparse.Namespace) -> None:
    rng, study, shown = np.random.default_rng(options.seed), Study(**FITTING), []
    tally = dict.fromkeys(("reports", "left out", "pooled", "on days off", "withheld"), 0)
    for _ in range(options.windows):
        window = cases.real_window(rng, cases.WHOLE if options.seed else cases.TUNING)
        data = screened_for(study, window.data)
        stream, model = data.main_stream, build_model(study, data)
        reported = stream.as_read.reported[:, 0]
        tally["reports"] += reported.sum()
        for found in stream.findings:
            cells = np.s_[found.first : found.last + 1, found.regions]
            if found.problem == "schedule":
                tally["on days off"] += (reported & ~stream.reported[:, 0])[cells].sum()
            elif found.treatment != "keep":
                tally["left out" if found.treatment == "omit" else "pooled"] += reported[
                    cells
                ].sum()
        doubts = [c.doubt for c in Verdict(tuple(reporting_checks(data, "cases"))).doubts()]
        doubts += ["the last days look incomplete"] * looks_incomplete(model, model.main)
        if doubts:
            tally["withheld"] += 1
            shown.append((window, doubts[0]))
            print(f"{window.name}: {'; '.join(doubts)}", flush=True)
    print(", ".join(f"{count:,} {what}" for what, count in tally.items()))
    if options.plot:
        plot(shown, options.plot)


def plot(shown: list[tuple[cases.Window, str]], path: Path) -> None:
    from bayesepi.report.figures import style

    figure, panels = style.panels(len(shown), columns=3, size=(4.5, 2.6))
    for axes, (window, doubt) in zip(panels, shown, strict=True):
        data = window.data
        axes.plot(data.dates, data.main_stream.values.sum(axis=(1, 2)), ".-")
        axes.set_title(f"{window.name}\n{doubt[:70]}", fontsize=8)
        style.date_axis(axes)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["planted", "untouched"])
    parser.add_argument("results", type=Path, nargs="?")
    parser.add_argument("--windows", type=int)
    parser.add_argument("--first", type=int, default=0, help="the window to begin with")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--trusting", action="store_true")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    options.windows = options.windows or {"planted": 30, "untouched": 100}[options.study]
    {"planted": planted, "untouched": untouched}[options.study](options)


if __name__ == "__main__":
    main()
