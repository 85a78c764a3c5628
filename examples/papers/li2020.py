"""Li et al. (2020): undocumented infections in 375 Chinese cities, coupled by travel."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesepi as be
from bayesepi import infections, signals

folder, out = Path(sys.argv[1]) / "papers" / "li2020", Path(sys.argv[2])
cities, trips = pd.read_csv(folder / "cities.csv"), pd.read_csv(folder / "travel.csv.gz")
reading = {"travel_floor": 0.6, "end": "2020-01-23", "trust_reports": True}
data = be.read_data(folder / "cases.csv", population=cities, travel=trips, **reading)

flows = [
    be.Infection("S", "E", "beta * (Ir + mu * Iu) / N"),
    be.Flow("E", "Ir", "alpha * E / Z"),
    be.Flow("E", "Iu", "(1 - alpha) * E / Z"),
    be.Flow("Ir", "R", "Ir / D"),
    be.Flow("Iu", "R", "Iu / D"),
]
rates = {"beta": 1.0, "mu": 0.5, "alpha": 0.5, "Z": 3.5, "D": 3.5}
roles = {"infected": ["E", "Ir", "Iu"], "staying": ["Ir"], "parameters": rates}
seir = be.CompartmentModel(
    name="li", compartments=["S", "E", "Ir", "Iu", "R"], flows=flows, **roles
)
wait = np.diff(stats.gamma.cdf(np.arange(-1, 80), 1.85, scale=9 / 1.85))  # Rounded up to days.
model = be.Model(
    infections.Compartments(seir, growth="constant"),
    cases=signals.Counts(of="E->Ir", delay={"probabilities": wait}, weekday="none"),
)

# Wuhan is seeded, and each other city by three times its travellers from there on day 1.
wuhan = cities.set_index("name").loc["Wuhan"]
arrivals = trips[(trips["day"] == 1) & (trips["from"] == wuhan["region"])].set_index("to")
share = (3 * arrivals["travellers"] / wuhan["population"]).reindex(data.regions, fill_value=0)
share[wuhan["region"]] = 1

ranges = {"alpha": (0.02, 1), "mu": (0.2, 1), "beta": (0.8, 1.5), "Z": (2, 5), "D": (2, 5)}
ranges |= {"travel_scale": (1, 1.75), "E_Wuhan": (0, 2000), "Iu_Wuhan": (0, 2000)}
priors = {name: f"Uniform{ends}" for name, ends in ranges.items()}
derived = {"initial_E": "share * E_Wuhan", "initial_Iu": "share * Iu_Wuhan"}
derived |= {"from_undocumented": "(1 - alpha) * mu / (alpha + (1 - alpha) * mu)"}
options = {"fixed": {"share": share}, "time_limit": 11, "out": out, "replace": True}
fit = be.fit(data, model=model, priors=priors, derived=derived, **options)
print(fit, fit.forecast(), sep="\n\n")

estimates = fit.summary().filter(regex=r"^\w+$", axis="index").rename_axis("quantity")
estimates.to_csv(out / "estimates.csv")
