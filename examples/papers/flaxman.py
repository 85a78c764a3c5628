"""Flaxman et al. (2020): the effect of interventions in 11 European countries, from deaths.

Run as: python examples/papers/flaxman.py DATA OUT
"""

import sys
from pathlib import Path

import pandas as pd

import bayesepi as be
from bayesepi import infections, processes, signals

folder, out = Path(sys.argv[1]) / "papers" / "flaxman", Path(sys.argv[2])
countries, dates = (
    pd.read_csv(folder / f"{n}.csv", index_col=0) for n in ("countries", "interventions")
)
deaths, first = pd.read_csv(folder / "deaths.csv"), countries["first_modelled_day"]
deaths["deaths"] = deaths["deaths"].where(
    deaths["date"] >= deaths["country"].map(countries["first_fitted_day"])
)
data = be.read_data(
    deaths,
    value_column="cases",
    population=countries["population"].to_dict(),
    start=first.min(),
    streams={"deaths": {"absent": "missing"}},
    kind="daily",
    trust_reports=True,
)


def table(name):
    return {"probabilities": [0, *pd.read_csv(folder / f"{name}.csv")["probability"]]}


dates["first_intervention"] = dates.apply(lambda row: row.dropna().min(), axis=1)
measures = processes.Interventions(dates, pool=["lockdown"])
sweden = processes.Interventions(
    {"last_intervention": {"Sweden": dates.loc["Sweden", "public_events"]}}, pool=False, name="last"
)
model = be.Model(
    infections.Renewal(table("generation_time"), log_R=measures + sweden, seed_dates=first),
    deaths=signals.Counts(delay=table("infection_to_death"), weekday="none"),
)
priors = {
    "R0[region]": "Normal(3.28, R0_sd)",
    "R0_sd": "HalfNormal(0.5)",
    "shifted[intervention]": "Gamma(0.1667, 1)",
    "last_effect": "Normal(0, intervention_sd)",
    "seed_infections": "Exponential(1 / tau)",
    "tau": "Exponential(0.03)",
    "ifr_noise[region]": "Normal(1, 0.1, low=0)",
    "phi": "HalfNormal(5)",
}
derived = {
    "intervention_effect": "shifted - log(1.05) / 6",
    "ascertainment": "ifr * ifr_noise",
    "inverse_size": "1 / phi",
}
import time

t = time.time()
import os

fit = be.fit(
    data,
    model=model,
    priors=priors,
    derived=derived,
    fixed={"ifr": countries["ifr"]},
    progress=False,
    time_limit=3,
    method=os.environ.get("M", "nuts"),
)
print(fit, time.time() - t, fit.run.record)
print(fit.summary().drop(index=[i for i in fit.summary().index if i.startswith("Rt[")]).to_string())
print(fit.run.results["sample_stats"].dataset.mean())
fit.save(out, replace=True, report=False)
