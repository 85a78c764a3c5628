"""FluSight's rounds with examples/flusight.toml, beside the hub's models, and what each part gains.

    python -m benchmarks.flusight DATA OUT [--every 4] [--variants "no season" commuting ...]

DATA is the folder of real data, with flusight/. Each round sees only its own release. Fits and
scores go to OUT, where a rerun resumes. Variants that change only the forecast share the fits.
"""

import argparse
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.analysis.forecasting.forecast import forecast
from bayesepi.analysis.forecasting.scores import HUB_LEVELS, covered, weighted_interval_score
from bayesepi.inference.runs.storage import load_run, save_run
from bayesepi.prefit import season

STUDY = Path(__file__).parents[1] / "examples" / "flusight.toml"
KEYS = ["reference_date", "location", "horizon"]
SCORES = ["wis", "covered50", "covered95"]
NOTHING = 1e-6


class Variant(NamedTuple):
    fits: str = "fits"
    priors: Mapping[str, Any] = {}
    """In place of those of `bayesepi.prefit.season`."""
    season: str = "auto"


VARIANTS = {
    "bayesepi": Variant(),
    "no season": Variant(season="none"),
    "no yearly cycle": Variant(priors={"USUAL": season.USUAL._replace(cycle=NOTHING)}),
    "no recurring dates": Variant(priors={"USUAL": season.USUAL._replace(dates=NOTHING)}),
    "no depletion": Variant(priors={"DEPLETION_SD": NOTHING}),
    "no late reports": Variant("fits-complete"),
    "commuting": Variant("fits-commuting"),
}


def fitted(data: be.Data, variant: Variant, folder: Path) -> Any:
    if not folder.exists():
        if variant.fits == "fits-complete":
            streams = {name: replace(old, releases=None) for name, old in data.streams.items()}
            data = replace(data, streams=streams)
        coupling = "commute" if variant.fits == "fits-commuting" else None
        save_run(be.fit(data, study=STUDY, coupling=coupling, progress=False).run, folder)
    return load_run(folder)


def scored(run: Any, variant: Variant, truth: pd.DataFrame, draws: int | None) -> pd.DataFrame:
    transmission = run.study.transmission.model_copy(update={"season": variant.season})
    run = replace(run, study=run.study.model_copy(update={"transmission": transmission}))
    with ExitStack() as patches:
        for name, value in variant.priors.items():
            patches.enter_context(patch.object(season, name, value))
        paths = forecast(run, days=28, draws=draws).paths["cases"].isel(region=slice(1, None))
    dates, regions = paths.indexes["date"], list(run.data.regions)
    quantiles = np.quantile(paths, HUB_LEVELS, axis=0).reshape(len(HUB_LEVELS), -1).T.round()
    counts = truth.loc[dates, regions].to_numpy().ravel()
    cells = pd.MultiIndex.from_product([range(len(dates)), regions], names=["horizon", "location"])
    table = cells.to_frame(index=False).assign(
        reference_date=dates[0],
        wis=weighted_interval_score(quantiles, counts),
        covered50=covered(quantiles, counts, 0.5),
        covered95=covered(quantiles, counts, 0.95),
        passed=run.verdict.passed,
    )
    return table[~np.isnan(counts)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--draws", type=int)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=["bayesepi"])
    given = parser.parse_args()
    files = given.data / "flusight"

    def read(name: str, date: str) -> pd.DataFrame:
        return pd.read_csv(files / name, dtype={"location": str}, parse_dates=[date])

    truth = read("admissions.csv", "date").pivot_table("admissions", "date", "location")
    peers = read("scores.csv.gz", "reference_date")
    whole = be.read_data(
        files / "vintages.csv.gz",
        population=files / "population.csv",
        mobility=files / "commuters.csv",
        last_days=77,
    )
    releases = read("vintages.csv.gz", "as_of")["as_of"].drop_duplicates().sort_values()
    tables = []
    for as_of in releases[releases.groupby(winter(releases)).cumcount() % given.every == 0]:
        for name in given.variants:
            saved = given.out / "scores" / f"{name} {as_of:%F} {given.draws}.csv"
            if not saved.exists():
                saved.parent.mkdir(parents=True, exist_ok=True)
                variant = VARIANTS[name]
                run = fitted(whole.as_of(as_of), variant, given.out / variant.fits / f"{as_of:%F}")
                scored(run, variant, truth, given.draws).assign(model=name).to_csv(saved)
            tables.append(read(str(saved.resolve()), "reference_date"))
    ours = pd.concat(tables)
    both = pd.concat([ours, peers.merge(ours[KEYS].drop_duplicates())], ignore_index=True)
    by_winter = both.groupby([winter(both["reference_date"]), "model"])
    print(by_winter[SCORES].mean().assign(forecasts=by_winter.size()).astype(float).round(3))
    print(ours.groupby(["model", "reference_date"])["passed"].all().groupby("model").sum())


def winter(dates: pd.Series) -> pd.Series:
    return (dates - pd.DateOffset(months=7)).dt.year.rename("winter from")


if __name__ == "__main__":
    main()
