"""Children's cases that rise while those of the old fall, as plain exponential curves."""

import numpy as np
import pandas as pd

import bayesepi as be

DAYS = pd.date_range("2023-01-02", periods=63, name="date")
GROWTH = {"0-14": 0.03, "15-59": 0.0, "60+": -0.03}
FITTED = 49
OPTIONS = {"generation_time": (5, 2), "method": "approximate", "weekday": "none", "progress": False}


def counts(seed=0):
    mean = 200 * np.exp(np.outer(np.arange(63) - 25, list(GROWTH.values())))
    drawn = np.random.default_rng(seed).negative_binomial(200, 200 / (200 + mean))
    return pd.DataFrame(drawn, DAYS, pd.Index(GROWTH, name="age"))


def data(days=FITTED, seed=0, **options):
    table = counts(seed)[:days].stack().rename("admissions").reset_index().assign(region="Here")
    people = pd.DataFrame({"region": "Here", "age": list(GROWTH), "population": 5e6})
    return be.read_data(table, population=people, age_column="age", label="admissions", **options)
