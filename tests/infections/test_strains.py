"""Strains against closed forms, SciPy and simulations that use none of the package's code."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.integrate import solve_ivp

import bayesepi as be
from bayesepi import infections, signals
from bayesepi.model.predictive import prior_medians
from tests.presets.test_given_values import TWO_STRAINS
from tests.simulated_variants import GENERATION, simulate

DAYS = pd.date_range("2022-01-03", periods=42, name="date")
QUICK = {"method": "approximate", "progress": False, "commuting_test": False}


def data_of(names=("A", "B"), regions=("X",), people=1e12, **more):
    index = pd.MultiIndex.from_product([DAYS, list(regions)], names=["date", "region"])
    typed = pd.DataFrame({name: 30 - 5 * at for at, name in enumerate(names)}, index)
    cases = pd.Series(100 + np.arange(len(index)) % 5, index, name="cases").reset_index()
    streams = {"typed": {"file": typed.reset_index(), "kind": "sequences"}}
    return be.read_data(cases, population=dict.fromkeys(regions, people), streams=streams, **more)


def run(data, strains=None, cases=None, model="sir", **given):
    parts = infections.Compartments(
        model, generation_time=(5, 2), growth="constant", strains=strains
    )
    fixed = {name: given.pop(name) for name in ["immune"] if name in given}
    composed = be.Model(parts, cases=cases or signals.Counts(), typed=signals.Variants())
    bound = composed.given({}, fixed).bind(data)
    values = bound.complete(prior_medians(bound) | {n: np.array(x) for n, x in given.items()})
    return bound, values, bound.latent(values)


def log_odds(latent, strain=1):
    infected = np.asarray(latent.by_strain.infections).sum(axis=(2, 3))
    return np.log(infected[:, strain] / infected[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("reproduction", [0.7, 1.3])
def test_in_one_region_the_shares_are_logistic_whatever_the_total_does(reproduction):
    _, _, latent = run(
        data_of("ABC"), R0=reproduction, advantage=[0.1, -0.05], variant_level=[1.0, -2.0]
    )
    days = np.arange(42) - 20.5
    np.testing.assert_allclose(log_odds(latent, 1), 1 + 0.1 * days, atol=1e-6)
    np.testing.assert_allclose(log_odds(latent, 2), -2 - 0.05 * days, atol=1e-6)
    np.testing.assert_allclose(latent.by_strain.infections.sum(axis=1), latent.infections)


@pytest.mark.slow
def test_each_strain_has_the_rt_of_its_growth_rate_and_a_rising_one_turns_the_total():
    bound, values, latent = run(data_of(), R0=0.8, advantage=[0.12], variant_level=[0.0])
    kernel = np.asarray(latent.inputs.renewal.kernel.probabilities)
    new, infectiousness = (np.asarray(x)[..., 0, 0] for x in latent.by_strain[:2])
    growth = np.log(new[-1] / new[-2])
    by_euler_lotka = 1 / (np.exp(-np.outer(growth, np.arange(1, len(kernel) + 1))) @ kernel)
    np.testing.assert_allclose((new / infectiousness)[[0, -1]], [by_euler_lotka] * 2, rtol=1e-4)
    assert by_euler_lotka[0] == pytest.approx(0.8, rel=1e-4)
    total = np.asarray(bound.infections.rates(values, latent, over=(1, 2)).growth)
    np.testing.assert_allclose(total[1:-1], np.gradient(np.log(new.sum(axis=1)))[1:-1], atol=1e-4)
    assert total[0] < 0 < total[-1]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["mobility", "travel"])
def test_a_strain_reaches_a_region_with_those_who_move(source):
    flows = pd.DataFrame({"from": ["X", "Y"], "to": ["Y", "X"], "people": 5e10})
    levels = {"variant_level": [-10.0], "regional_variant_level": [[0, 0], [10.0, -10.0]]}
    shares = []
    for data in (data_of(regions="XY"), data_of(regions="XY", **{source: flows})):
        new = np.asarray(run(data, R0=1.0, **levels)[2].by_strain.infections)[-1, :, 0]
        shares.append(new[1] / new.sum(axis=0))
        assert shares[-1].mean() == pytest.approx(0.25, abs=0.02)
    assert shares[0][1] < 1e-8 and 0.1 < shares[1][1] < shares[1][0]


@pytest.mark.slow
def test_a_quicker_strain_gains_while_the_epidemic_grows_and_loses_while_it_shrinks():
    quicker = infections.Strains(generation_time={"B": 0.6})
    slopes = [np.diff(log_odds(run(data_of(), quicker, R0=r)[2]))[-1] for r in (0.8, 1.0, 1.25)]
    # For a small growth rate, r is about log(R) over the generation time.
    np.testing.assert_allclose(slopes, np.log([0.8, 1, 1.25]) * (1 / 3 - 1 / 5), atol=0.004)


@pytest.mark.slow
def test_escape_raises_a_strains_r_by_the_people_that_it_adds():
    _, _, latent = run(data_of(), infections.Strains(escape={"B": 0.5}), R0=2.0, immune=0.5)
    new, infectiousness = (np.asarray(x)[-1, :, 0, 0] for x in latent.by_strain[:2])
    np.testing.assert_allclose(new / infectiousness, [2 * 0.5, 2 * (0.5 + 0.5 * 0.5)], rtol=1e-3)
    np.testing.assert_allclose(sum(latent.states.values()), 1e12)


@pytest.mark.slow
def test_a_severe_strain_is_counted_more_often():
    bound, values, latent = run(
        data_of(), cases=signals.Counts(weekday="none", severity={"b": 3.0})
    )
    expected = np.einsum("s,dsar->dar", [1, 3], latent.by_strain.infections)
    np.testing.assert_allclose(bound.main.daily_mean(values, latent), expected)


@pytest.mark.slow
def test_a_weeks_likelihood_is_scipys_dirichlet_multinomial():
    given = {"advantage": [0.1], "variant_level": [0.5], "typed_overdispersion": 0.1}
    bound, values, latent = run(data_of(), **given)
    shares = special.expit(0.5 + 0.1 * (np.arange(42) - 20.5)).reshape(6, 7).mean(axis=1)
    alpha = 100 * np.column_stack([1 - shares, shares])
    expected = stats.dirichlet_multinomial.logpmf([210, 175], alpha, 385)
    found = bound.signals[-1].evaluate(values, latent).log_likelihood
    np.testing.assert_allclose(found[6::7, 0, 0], expected, rtol=1e-5)
    found = bound.signals[-1].evaluate(values | {"typed_overdispersion": np.array(1e-12)}, latent)
    expected = stats.binom.logpmf(175, 385, shares)
    np.testing.assert_allclose(found.log_likelihood[6::7, 0, 0], expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dynamics": "stochastic"}, "one strain only"),
        ({"strains": ["A", "Z"]}, "Unknown variant 'Z'"),
        ({"strains": {"escape": {"B": 0.5}}, "model": "sis"}, "immune compartment"),
        ({"method": "least-squares"}, "stream of sequences"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(be.InputError, match=message):
        be.fit(data_of(), progress=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize("generation_time", [None, (5, 2)])
def test_a_declared_model_keeps_its_weaker_strain(generation_time):
    def slope(_, y):
        new = np.array([0.15, 0.225]) * y[:2]
        return [*(new - 0.2 * y[:2]), *new]

    totals = solve_ivp(slope, (0, 42), [8000, 400, 0, 0], t_eval=range(43), rtol=1e-9).y[2:]
    counts = np.random.default_rng(1).poisson(np.diff(totals))
    table = pd.DataFrame({"date": DAYS, "cases": counts[0], "b": counts[1]})
    data = be.read_data(table, population=1e9, value_column="cases", streams={"b": {}})
    fit = be.fit(
        data,
        model=TWO_STRAINS,
        transmission="constant",
        generation_time=generation_time,
        weekday="none",
        observation={"of": "S->A"},
        streams={"b": {"of": "S->B"}},
        priors={"advantage": "LogNormal(0.3, 0.3)"},
        fixed={"gamma": 0.2, "b_ascertainment": 1},
        **QUICK,
    )
    # The growth rates are -0.05 and 0.025, and the generation time turns them into a ratio of R.
    ratio = 1.5 if generation_time is None else ((1 + 0.025 * 0.8) / (1 - 0.05 * 0.8)) ** 6.25
    assert fit.summary().loc["advantage", "q50"] == pytest.approx(ratio, abs=0.04)
    result = fit.variants()
    assert result.advantages("A")["q50"].iloc[0] == pytest.approx(0.075, abs=0.004)
    rt = result.rt().query("region == 'overall'").groupby("variant")["q50"].last()
    assert rt["B"] / rt["A"] == pytest.approx(ratio, abs=0.05)


@pytest.fixture(scope="module")
def outbreak():
    truth = simulate(3, regions=4, days=42, arrival=7)
    return truth, be.fit(be.read_data(**truth.reading), generation_time=GENERATION, **QUICK)


@pytest.mark.slow
def test_a_simulated_advantage_and_the_days_of_passing_half_are_recovered(outbreak):
    truth, fit = outbreak
    result = fit.variants(days=28)
    assert result.advantages()["q50"].iloc[0] == pytest.approx(truth.advantage, abs=0.02)
    assert result.advantages(ratio=True)["q50"].iloc[0] == pytest.approx(1.6, abs=0.17)
    passing = result.passing().query("variant == 'New'").set_index("region")
    days = (truth.shares >= 0.5).idxmax()[(truth.shares >= 0.5).any()]
    assert (
        days.between(*(passing.loc[days.index, f"date_q{q}"] for q in (2.5, 97.5))).mean() >= 0.75
    )
    totals = result.shares().groupby(["region", "date"])["mean"].sum()
    np.testing.assert_allclose(totals, 1, atol=1e-5)


@pytest.mark.slow
def test_a_falling_total_is_forecast_to_turn_and_the_report_says_so(outbreak, tmp_path):
    truth, fit = outbreak
    weekly = truth.cases.sum(axis=1).rolling(7).sum()
    assert weekly.iloc[41] < weekly.iloc[34] and weekly.iloc[-1] > weekly.iloc[-8]
    curve = fit.forecast(days=28).expected["cases"].sel(region="overall").median("draw")
    assert curve[-1] > curve[-8]
    assert "New is about to turn the curve" in fit.variants().turning
    assert {"variants", "rt_by_variant", "map_variant"} <= fit.figures().keys()


@pytest.mark.slow
def test_alphas_advantage_in_denmark_from_sequences_alone(real_data, tmp_path):
    from bayesepi.cli.main import main

    reading = [
        "--kind",
        "sequences",
        "--value-column",
        "alpha",
        "--denominator-column",
        "sequenced",
    ]
    cases, out = str(real_data / "variants/denmark.csv"), str(tmp_path / "run")
    main(["fit", "--cases", cases, *reading, "--method", "approximate", "--out", out])
    main(["variants", out])
    # Davies et al. (2021) give 0.080, with an interval of 0.067 to 0.092.
    assert 0.067 < pd.read_csv(f"{out}/variant_advantages.csv")["q50"][0] < 0.092
    assert "Which variant is taking over?" in (tmp_path / "run/report.html").read_text("utf-8")
    for method in ("rt", "forecast", "nowcast", "expected"):
        with pytest.raises(be.InputError, match="Sequences alone"):
            getattr(be.load(out), method)()
