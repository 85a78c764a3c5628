"""Dated measures: their files, their effect on R, and what an analyst is told."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi import infections, processes, signals
from bayesepi.cli.main import main
from bayesepi.core.runtime import runtime
from bayesepi.model.predictive import prior_medians
from bayesepi.readers.inputs.measures import read_measures
from tests.epidemics import POPULATION, as_data, noisy, renewal_epidemic, small_data

GENERATION = np.array([0.1, 0.3, 0.3, 0.2, 0.1])
TABLE = {"probabilities": [0, *GENERATION]}
FIRST = dt.date(2021, 3, 1)


def on(day):
    return FIRST + dt.timedelta(days=int(day))


def test_seeds_and_measures_follow_the_equations_of_flaxman_et_al():
    starts, seeds, r0 = [0, 4, 9, 2], np.array([30.0, 10, 20, 5]), np.array([2.0, 2.5, 3, 1.5])
    locked, deviation = [15, 20, 25, 99], np.array([0.1, -0.2, 0.3, 0.5])
    data = as_data(small_data().main_stream.values[:, 0], commuters=None)
    dates = dict(zip(data.regions, map(on, starts), strict=True))
    periods = {
        "lockdown": dict(zip(data.regions, map(on, locked), strict=True)),
        "masks": (on(10), on(29)),
    }
    log_r = processes.Interventions(periods, pool=["lockdown"])
    model = be.Model(
        infections.Renewal(TABLE, log_R=log_r, seed_dates=dates, depletion="linear"),
        cases=signals.Counts(),
    )
    with runtime("cpu"):
        model = model.given({}, {"R0": tuple(r0)}).bind(data)
        sampled = {"intervention_effect": np.array([0.9, 0.2]), "seed_infections": seeds}
        values = model.complete(
            prior_medians(model) | sampled | {"intervention_deviation": deviation[None]}
        )
        found = np.asarray(model.latent(values).infections[:, 0])

    new = np.zeros((42, 4))
    for day in range(42):
        r = r0 * np.exp(-(0.9 + deviation) * (day >= np.array(locked)) - 0.2 * (10 <= day <= 29))
        past = sum(share * new[day - lag] for lag, share in enumerate(GENERATION, 1) if lag <= day)
        spread = r * (1 - new.sum(axis=0) / POPULATION) * past
        new[day] = np.select(
            [day < np.array(starts), day < np.array(starts) + 6], [0, seeds], spread
        )
    np.testing.assert_allclose(found, new, rtol=1e-3)


def test_long_and_wide_tables_say_the_same(tmp_path):
    long, wide = tmp_path / "long.csv", tmp_path / "wide.csv"
    long.write_text(
        "Measure;Region;Start\nschools;01;16.03.2021\nschools;02;\nbars;01;20.03.2021\nbars;02;02.04.2021\n"
    )
    wide.write_text("district,schools,bars\n01,2021-03-16,2021-03-20\n02,,2021-04-02\n")
    assert read_measures(long) == read_measures(wide)
    assert read_measures(long)[3] == {
        "measure": "bars",
        "region": "02",
        "start": dt.date(2021, 4, 2),
    }


@pytest.mark.parametrize(
    ("periods", "cause"),
    [
        ({"bars": ("2021-03-20", "2021-03-10")}, "give it a start by then"),
        ({"bars": {"Distrikt 01": "2021-03-20"}}, "Did you mean 'District 01'"),
        ({"bars": "2020-03-20"}, "No intervention begins or ends between"),
    ],
)
def test_faulty_dates_are_refused(periods, cause):
    with pytest.raises(be.InputError, match=cause):
        be.numpyro_model(small_data(), interventions=periods)


def test_measures_far_apart_are_not_called_close():
    periods = {"schools": "2021-03-10", "bars": "2021-03-25"}
    model = be.numpyro_model(small_data(), interventions=periods, delay=(5, 2))
    assert not list(model.infections.transmission.log_R.of[0].checks(model, None))


def test_a_backtest_knows_only_the_measures_begun_by_its_origin():
    measures = processes.Interventions({"schools": (on(5), on(30)), "bars": on(25)})
    (known,) = measures.between(FIRST, on(20)).periods
    assert (known.measure, known.start, known.end) == ("schools", on(5), None)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A curfew that cuts R by 40%, and posters that do nothing, fitted from files."""
    folder, days = tmp_path_factory.mktemp("measures"), np.arange(70)[:, None]
    starts = [20, 26, 32, 23]
    r = 1.35 * np.where(days >= starts, 0.6, 1.0)
    earlier = 60 * np.exp(-0.1 * np.arange(5))[:, None] * np.ones(4)
    new = renewal_epidemic(r, GENERATION, earlier, 10 * POPULATION)
    regions = list("abcd")
    cases = pd.DataFrame(
        noisy(new, np.random.default_rng(0), 0.1), pd.date_range(FIRST, periods=70), regions
    )
    cases.rename_axis("date").to_csv(folder / "cases.csv")
    pd.DataFrame({"region": regions, "population": 10 * POPULATION}).to_csv(
        folder / "people.csv", index=False
    )
    rows = [
        f"<b>curfew</b>,{region},{on(day)}" for region, day in zip(regions, starts, strict=True)
    ]
    (folder / "measures.csv").write_text(
        "\n".join(["measure,region,start", *rows, f"posters,,{on(50)}"])
    )
    (folder / "study.toml").write_text(
        f'interventions = "measures.csv"\n'
        f"[generation_time]\nprobabilities = {[0, *GENERATION.tolist()]}\n"
        '[data]\ncases = "cases.csv"\npopulation = "people.csv"\n'
    )
    assert main(["fit", str(folder / "study.toml"), "--out", str(folder / "run")]) == 0
    return folder / "run"


@pytest.mark.slow
def test_an_analyst_is_told_what_each_measure_did(run, capsys):
    table = be.load(run).interventions().table.query("region == 'overall'").set_index("measure")
    assert table.loc["<b>curfew</b>", "q50"] == pytest.approx(0.4, abs=0.08)
    assert table.loc["posters", "q50"] == pytest.approx(0, abs=0.12)
    assert main(["interventions", str(run)]) == 0
    assert "curfew</b>” cut transmission by" in capsys.readouterr().out
    page = (run / "report.html").read_text("utf-8")
    assert "curfew&lt;/b&gt;” cut transmission by" in page
    assert "<b>curfew" not in page


@pytest.mark.slow
def test_without_the_curfew_nothing_differs_until_it_begins(run):
    result = be.load(run).scenario(without="<b>curfew</b>", start=FIRST, days=0, draws=50)
    ratio = (
        (result.changed["infections"] / result.baseline["infections"])
        .sel(region="b")
        .median("draw")
    )
    np.testing.assert_allclose(ratio[:26], 1, rtol=1e-5)
    assert ratio[26] == pytest.approx(1 / 0.6, rel=0.15)
