"""Flaxman et al. (2020): the effect of interventions in 11 European countries, from deaths."""

import sys
from pathlib import Path

import arviz as az
import pandas as pd

import bayesepi as be
from bayesepi import infections, processes, signals

folder, out = Path(sys.argv[1]) / "papers" / "flaxman", Path(sys.argv[2])
read = {path.stem: pd.read_csv(path, index_col=0) for path in folder.glob("*.csv")}
countries, dates, counts = read["countries"], read["interventions"], read["deaths"].reset_index()
first, people = countries["first_modelled_day"], countries["population"]
counts.loc[counts["date"] < counts["country"].map(countries["first_fitted_day"]), "deaths"] = None
reading = {"value_column": "cases", "streams": {"deaths": {"absent": "missing"}}, "kind": "daily"}
data = be.read_data(counts, population=people, start=first.min(), trust_reports=True, **reading)

dates["first_intervention"] = dates.apply(lambda row: row.dropna().min(), axis=1)
last = {"last": {"Sweden": dates.loc["Sweden", "public_events"]}}
log_r = processes.Interventions(dates, pool=["lockdown"], sd="HalfNormal(0.2)")
log_r += processes.Interventions(last, pool=False, name="last")
generation, delay = (
    {"probabilities": [0, *read[name]["probability"]]}
    for name in ("generation_time", "infection_to_death")
)
model = be.Model(
    infections.Renewal(generation, log_R=log_r, seed_dates=first, depletion="linear"),
    deaths=signals.Counts(delay=delay, weekday="none"),
)
priors = {"R0[region]": "Normal(3.28, R0_sd)", "R0_sd": "HalfNormal(0.5)", "phi": "HalfNormal(5)"}
priors |= {"shifted[intervention]": "Gamma(0.1667, 1)", "last_effect": "Normal(0, intervention_sd)"}
priors |= {"seed_infections": "Exponential(1 / tau)", "tau": "Exponential(0.03)"}
priors |= {"ifr_noise[region]": "Normal(1, 0.1, low=0)"}
derived = {"intervention_effect": "shifted - log(1.05) / 6", "inverse_size": "1 / phi"}
derived |= {"ascertainment": "ifr * ifr_noise"}
fixed = {"ifr": countries["ifr"]}
fit = be.fit(data, model=model, priors=priors, derived=derived, fixed=fixed, out=out, replace=True)
print(fit, fit.interventions(), fit.forecast(), sep="\n\n")

# The paper's table, from the draws, and from the same draws without any measure.
p = az.extract(fit.idata)
what_if = fit.scenario(without="all", start=first.min(), days=0, draws=2000)
infected, died = (what_if.baseline[name].sum("date") for name in ("infections", "deaths"))
shares = {"alpha": p.intervention_effect, "reduction": p.intervention_reduction}
draws = {f"{n}_{k}": x.sel(intervention=k) for n, x in shares.items() for k in dates}
draws |= {"gamma": p.intervention_sd, "kappa": p.R0_sd, "phi": p.phi, "tau": p.tau, "R0": p.R0}
draws |= {"lockdown_deviation": p.intervention_deviation.squeeze(), "seed": p.seed_infections}
draws |= {"ifr_noise": p.ifr_noise, "last_intervention": p.last_effect.rename(last="region")}
draws |= {"final_Rt": p.Rt_latest, "infections": infected.sel(region=["overall"])}
people = pd.Series({**people, "overall": people.sum()}).rename_axis("region").to_xarray()
draws |= {"attack_rate_percent": 100 * infected / people, "expected_deaths": died}
draws |= {"deaths_averted": what_if.changed["deaths"].sum("date") - died}
draws = {n: x if "region" in x.dims else x.expand_dims(region=[""]) for n, x in draws.items()}
tables = {n: x.transpose(..., "region").to_pandas() for n, x in draws.items()}
tables |= {n: tables[n].assign(all=tables[n].mean(axis=1)) for n in ("R0", "final_Rt")}
table = pd.concat({n: x.describe([0.025, 0.5, 0.975]).T for n, x in tables.items()})
table = table.rename({"overall": "all", "last": "Sweden"}).iloc[:, [1, 2, 4, 5, 6]]
table.columns = ["mean", "sd", "q2.5", "q50", "q97.5"]
table.to_csv(out / "estimates.csv", index_label=["quantity", "country"])
