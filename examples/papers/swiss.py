"""Grinsztajn et al. (2021): COVID-19 in Switzerland, with a logistic fall and a serosurvey."""

import sys
from pathlib import Path

import pandas as pd

import bayesepi as be
from bayesepi import infections, signals

folder, out = Path(sys.argv[1]) / "papers" / "grinsztajn", Path(sys.argv[2])

# The authors count rows as days. Their first day, from t = 0 to 1, has no report.
cases = pd.read_csv(folder / "swiss_cases.csv", index_col="step").reindex(range(132))
cases["date"] = pd.date_range("2020-01-31", periods=132)
survey = {
    "file": folder / "swiss_serosurvey.csv",
    "kind": "survey",
    "start_column": "first_date",
    "date_column": "last_date",
    "value_column": "positive",
    "denominator_column": "tested",
}
data = be.read_data(
    cases, population=8_570_000, absent="missing", trust_reports=True, streams={"survey": survey}
)

start = {"E": "HalfNormal(10)", "I": "HalfNormal(10)"}
model = be.Model(
    infections.Compartments("seir", growth="constant", initial=start),
    cases=signals.Counts(of="E->I", ascertainment="Beta(1, 2)", weekday="none"),
    survey=signals.Survey(of="R"),
)
priors = {
    "beta": "Normal(2, 1)",
    "gamma": "Normal(0.4, 0.5)",
    "sigma": "Normal(0.4, 0.5)",
    "eta": "Beta(2.5, 4)",
    "nu": "Exponential(1 / 5)",
    "xi": "Uniform(0.5, 1.5)",
    "inverse_size": "Exponential(5)",
}
derived = {
    "beta(t)": "beta * (eta + (1 - eta) / (1 + exp(xi * (t - 42 - nu))))",
    "R0_after": "eta * R0",
}
# The rates lie on a long, curved ridge, which takes short steps.
options = {"target_accept": 0.99, "title": "COVID-19 in Switzerland, spring 2020"}
fit = be.fit(data, model=model, priors=priors, derived=derived, out=out, replace=True, **options)

estimates = fit.summary().filter(regex=r"^\w+$", axis="index").rename_axis("quantity")
estimates.to_csv(out / "estimates.csv")
print(fit, fit.forecast(), sep="\n\n")
