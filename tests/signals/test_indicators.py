"""Shares, rates, wastewater and detection curves, from their files to SciPy's likelihoods."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesepi as be
from bayesepi import infections, signals
from bayesepi.core.runtime import runtime
from bayesepi.data.netcdf import from_dataset, to_dataset
from bayesepi.dynamics.solving.solvers import Solver
from bayesepi.model.predictive import prior_medians
from bayesepi.signals.drift import usual_drift
from bayesepi.signals.false_zeros import false_zeros
from tests.epidemics import commuting_sir, stream

PEOPLE = pd.DataFrame(
    {"region": list("abc"), "state": ["N", "S", "N"], "population": [1e5, 3e5, 2e5]}
).set_index("region")
SIZES, START = PEOPLE["population"].to_numpy(), np.array([200.0, 100.0, 50.0])
DATES = pd.date_range("2021-03-01", periods=28, name="date")
NEW = pd.DataFrame(
    commuting_sir(0.3, 0.2, 0, START, 28, SIZES, np.zeros((3, 3)))[0], DATES, PEOPLE.index
)
ENDS = slice(6, None, 7)


def weekly(values):
    return pd.DataFrame(values, DATES[ENDS].rename("week ending"), PEOPLE.index)


SHARES = weekly(
    [[0.011, 0.002, 0.0013], [0.02, 0.0041, 0.003], [0.035, 0.007, 0.006], [0.07, 0.015, 0.01]]
)
SAMPLES = pd.DataFrame(
    {
        "date": DATES[[2, 2, 9, 9, 16, 16, 20]],
        "plant": ["x", "y", "x", "z", "y", "z", "x"],
        "copies": ["900", "<400", "2100", "650", "5200", "ND", "70000"],
        "flow": [10, 20, 15, 5, 20, 5, 10],
    }
)
SITES = pd.DataFrame({"plant": list("xyz"), "region": list("aab"), "people": [4e4, 4e4, 1e4]})


def read(file, **options):
    streams = {"other": {"file": file, **options}}
    return be.read_data(NEW.round(), population=PEOPLE.reset_index(), kind="daily", streams=streams)


def evaluated(data, signal, **values):
    """The model, and the other stream's expected reports and log likelihood by (day, region)."""
    start = {"I": dict(zip(PEOPLE.index, START, strict=True))}
    epidemic = infections.Compartments(growth="constant", initial=start)
    model = be.Model(epidemic, cases=signals.Counts(), other=signal)
    with runtime("cpu"):
        model = model.given({}, {"beta": 0.3, "gamma": 0.2}).bind(
            data, Solver("rk4", steps_per_day=4)
        )
        values = model.complete(
            prior_medians(model) | {f"other_{n}": np.array(v) for n, v in values.items()}
        )
        found = model.evaluate(values, model.latent(values))[1]
        return (
            model.signals[1],
            np.asarray(found.expected)[:, 0],
            np.asarray(found.log_likelihood)[:, 0],
        )


def weekly_share(scale):
    odds = scale * NEW / SIZES
    return (odds / (1 + odds)).rolling(7).mean()[ENDS].to_numpy()


def test_a_share_without_a_denominator_is_beta():
    noise = {"overdispersion": 0.1, "sampling_noise": 0.2}
    signal, mean, found = evaluated(read(SHARES, kind="proportion"), signals.Proportion(), **noise)
    share = weekly_share(signal.scale)
    size = share * (1 - share) / (SHARES / (1 - SHARES)).mean(axis=None) * SIZES / np.median(SIZES)
    variance = 0.1**2 + 0.2**2 / size
    wanted = stats.beta(1 / (variance * (1 - share)), 1 / (variance * share))
    np.testing.assert_allclose(mean[ENDS], share, rtol=1e-4)
    np.testing.assert_allclose(found[ENDS], wanted.logpdf(SHARES), atol=2e-3)


def test_positives_of_a_known_total_are_beta_binomial():
    table = (SHARES * 2000).round().stack().reset_index(name="positive").assign(tests=2000)
    table.loc[1, "positive"] = 0
    data = read(table, kind="proportion", denominator_column="tests")
    signal, _, found = evaluated(data, signals.Proportion(overdispersion=0.2))
    share = weekly_share(signal.scale).ravel()
    wanted = stats.betabinom(2000, 25 / (1 - share), 25 / share).logpmf(table["positive"])
    np.testing.assert_allclose(found[ENDS].ravel(), wanted, atol=2e-3)


def test_a_rate_is_gamma_around_the_sum_of_its_days():
    rates = SHARES * 5000
    signal, _, found = evaluated(
        read(rates, kind="rate"), signals.Rate(), overdispersion=0.1, sampling_noise=1e-9
    )
    mean = (signal.scale * NEW / SIZES).rolling(7).sum()[ENDS]
    np.testing.assert_allclose(
        found[ENDS], stats.gamma(100, scale=mean / 100).logpdf(rates), atol=1e-2
    )


def test_wastewater_is_students_t_with_censoring_and_flows():
    data = read(SAMPLES, kind="wastewater", sites=SITES, limit=300)
    bias, noise = np.array([0.2, -0.1, 0.4]), np.array([0, 0.3, -0.2])
    signal, _, found = evaluated(
        data, signals.Wastewater(log_sd=0.5), site_bias=bias, site_noise=noise
    )
    site, day = SAMPLES["plant"].map("xyz".index).to_numpy(), SAMPLES["date"].dt.day.to_numpy() - 1
    region, per_person = (
        np.array([0, 0, 1])[site],
        SAMPLES["flow"] / SITES["people"].to_numpy()[site],
    )
    value = np.array([900, 400, 2100, 650, 5200, 300, 70000]) * per_person / per_person.median()
    centre = np.log(signal.scale * (NEW / SIZES).to_numpy()[day, region]) + bias[site]
    logs = stats.t(4, centre, 0.5 * np.exp(noise[site]))
    below = SAMPLES["copies"].isin(["<400", "ND"])
    each = np.where(below, logs.logcdf(np.log(value)), logs.logpdf(np.log(value)) - np.log(value))
    wanted = np.zeros((28, 3))
    np.add.at(wanted, (day, region), each)
    np.testing.assert_allclose(found, wanted, atol=1e-3)


def test_a_small_site_has_little_weight():
    data = read(SAMPLES, kind="wastewater", sites=SITES.assign(people=[9e4, 1e3, 1e4]))
    design = be.numpyro_model(data).signals[1].design
    np.testing.assert_allclose(design[:4], [1, 1e3 * 91e3 / (9e4**2 + 1e6), 1, 1])


@settings(max_examples=5)
@given(unit=st.floats(1e-6, 1e6), kind=st.sampled_from(["rate", "wastewater"]))
def test_nothing_but_the_unit_changes_with_the_unit(unit, kind):
    def fitted(factor):
        if kind == "rate":
            return evaluated(read(SHARES * factor, kind=kind), signals.Rate())
        table = SAMPLES.assign(copies=factor * np.array([900, 0, 2100, 650, 5200, 0, 7e4]))
        return evaluated(read(table, kind=kind, sites=SITES), signals.Wastewater())

    (signal, mean, found), (_, scaled, other) = fitted(1.0), fitted(unit)
    reported = signal.reported[:, 0]
    np.testing.assert_allclose(scaled[reported], unit * mean[reported], rtol=1e-6)
    # A density, though not a probability, has the Jacobian of the unit.
    jacobians = reported.sum() if kind == "rate" else signal.detected.sum()
    assert other.sum() == pytest.approx(found.sum() - jacobians * np.log(unit), abs=1e-5)


def test_percentages_have_the_likelihood_of_their_fractions():
    _, mean, found = evaluated(read(SHARES, kind="proportion"), signals.Proportion())
    _, percent, other = evaluated(read(100 * SHARES, kind="percent"), signals.Proportion())
    np.testing.assert_allclose(percent, 100 * mean)
    np.testing.assert_allclose(other, found)


def test_a_detection_curve_is_convolved_with_infections():
    curve, rows = [0, 0.5, 0.9, 0.6, 0.2], {"date": DATES[-1], "region": list("abc"), "positive": 5}
    data = read(pd.DataFrame(rows).assign(n=900), kind="survey", denominator_column="n")
    _, mean, _ = evaluated(data, signals.Survey(detection=curve))
    np.testing.assert_allclose(mean[-1], curve @ NEW[::-1][:5].to_numpy() / SIZES, rtol=1e-4)


def test_an_estimate_counts_as_the_sample_with_its_wilson_interval():
    low, high = stats.binomtest(30, 1500).proportion_ci(method="wilson")
    rows = pd.DataFrame(
        {
            "date": DATES[-1],
            "region": list("abc"),
            "share": 2.0,
            "lo": [100 * low] * 2 + [None],
            "hi": 100 * high,
        }
    )
    data = read(rows, kind="survey", lower_column="lo", upper_column="hi", per=100)
    np.testing.assert_allclose(data.streams["other"].tested.values[-1], 1500, atol=1)


def test_wider_regions_are_sums_of_counts_and_means_of_shares():
    states = weekly(SHARES.to_numpy()).iloc[:, :2].set_axis(["S", "N"], axis=1)
    data = read((states * 1e4).round(), kind="weekly")
    assert data.streams["other"].groups == ("N", "S", "N")
    _, mean, _ = evaluated(data, signals.Counts(ascertainment=0.1))
    summed = 0.1 * NEW.rolling(7).sum()[ENDS]
    np.testing.assert_allclose(
        mean[ENDS, :2], np.c_[summed["a"] + summed["c"], summed["b"]], rtol=1e-4
    )
    np.testing.assert_array_equal(data.streams["other"].values[6, 0], [20, 110, np.nan])

    signal, mean, _ = evaluated(
        read(SHARES["a"].rename("share"), kind="proportion"), signals.Proportion()
    )
    odds = signal.scale * NEW.sum(axis=1) / SIZES.sum()
    np.testing.assert_allclose(
        mean[ENDS, 0], (odds / (1 + odds)).rolling(7).mean()[ENDS], rtol=1e-4
    )


def test_a_wider_region_that_loses_a_member_loses_its_reports():
    data = read(weekly([[5, 7, 0]] * 4).iloc[:, :2].set_axis(["N", "S"], axis=1), kind="weekly")
    np.testing.assert_array_equal(
        data.select(["c", "b", "a"]).streams["other"].values[6, 0], [5, 7, np.nan]
    )
    np.testing.assert_array_equal(
        data.select(["a", "b"]).streams["other"].values[6, 0], [np.nan, 7]
    )


@pytest.mark.parametrize(
    ("file", "options", "cause"),
    [
        (SHARES * 100, {"kind": "proportion"}, "of 'a' on 2021-03-07 is 1.1.*percent"),
        (SHARES * 1e4, {"kind": "percent"}, "no share is above 100"),
        (-SHARES, {"kind": "rate"}, "no rate is negative"),
        (
            (SHARES * 1e4).round().stack().reset_index(name="positive").assign(tests=500),
            {"kind": "proportion", "denominator_column": "tests"},
            "700 are positive of only 500",
        ),
        (
            SAMPLES.assign(copies=-1.5),
            {"kind": "wastewater", "sites": SITES},
            "row 1.*no concentration",
        ),
        (SAMPLES, {"kind": "wastewater", "sites": SITES[:2]}, "lacks the site z"),
        (
            SAMPLES,
            {"kind": "wastewater", "sites": SITES.assign(region=["a", None, "b"])},
            "site y has no region",
        ),
        (SAMPLES, {"kind": "wastewater"}, "sites have no region"),
        (
            SAMPLES.rename(columns={"copies": "log10 copies"}),
            {"kind": "wastewater", "sites": SITES},
            "logarithms",
        ),
    ],
)
def test_an_impossible_file_is_refused(file, options, cause):
    with pytest.raises(be.InputError, match=cause):
        read(file, **options)


def test_zeros_are_believed_only_near_the_rounding():
    values = np.array([[0.012, 0.0002, 0], [0, 0, 0], [0.014, 0.0001, 0]])
    found = false_zeros(stream(values, "proportion"))[:, 0]
    np.testing.assert_array_equal(found[:, :2], [[0, 0], [1, 0], [0, 0]])
    assert found[0, 2]


@pytest.mark.parametrize(
    "data",
    [
        lambda: read(SAMPLES, kind="wastewater", sites=SITES).window("2021-03-08"),
        lambda: read(100 * SHARES["a"].rename("share"), kind="percent").window("2021-03-15"),
    ],
)
def test_a_stream_is_whole_after_saving(data):
    before, after = (one.streams["other"] for one in (data(), from_dataset(to_dataset(data()))))
    assert (after.kind, after.per, after.groups) == (before.kind, before.per, before.groups)
    np.testing.assert_array_equal(after.earlier, before.earlier)
    if before.samples:
        assert after.samples.table.to_dict("list") == before.samples.table.to_dict("list")
        np.testing.assert_allclose(after.samples.on_grid(21, 3), after.values)


def test_a_signal_that_runs_longer_lengthens_the_calendar_and_keeps_its_past():
    days = pd.date_range("2021-01-03", "2021-04-04", freq="W", name="week ending")
    streams = {"visits": {"file": pd.DataFrame(0.01, days, PEOPLE.index), "kind": "proportion"}}
    options = {"population": PEOPLE.reset_index(), "kind": "daily", "streams": streams}
    assert be.read_data(NEW.round(), **options).dates[[0, -1]].day.tolist() == [1, 4]
    data = be.read_data(NEW.round(), last_days=56, **options)
    assert (len(data.dates), data.dates[-1]) == (56, days[-1])
    assert data.main_stream.reported.any(axis=(1, 2)).sum() == 28
    assert data.streams["visits"].earlier.shape == (42, 3)


def test_each_release_of_a_share_has_its_own_denominator():
    rows = pd.DataFrame(
        {
            "as_of": ["2021-03-15"] * 2 + ["2021-03-22"] * 3,
            "week ending": ["2021-03-07", "2021-03-14", "2021-03-07", "2021-03-14", "2021-03-21"],
            "positive": [10, 6, 10, 30, 8],
            "tests": [100, 50, 100, 200, 40],
        }
    )
    data = be.read_data(rows, kind="proportion", denominator_column="tests", population=1e5)
    np.testing.assert_allclose(data.main_stream.values[ENDS].ravel(), [0.1, 0.15, 0.2])
    then = data.as_of("2021-03-16").main_stream
    np.testing.assert_allclose(then.values[ENDS].ravel(), [0.1, 0.12])
    np.testing.assert_allclose(then.tested.values[ENDS].ravel(), [100, 50])


def test_a_stream_of_the_main_ones_name_replaces_its_file():
    options = {"population": PEOPLE.reset_index(), "kind": "daily", "label": "admissions"}
    data = be.read_data(NEW.round(), streams={"admissions": 2 * NEW.round()}, **options)
    assert list(data.streams) == ["admissions"]
    np.testing.assert_array_equal(data.main_stream.values[:, 0], 2 * NEW.round())


def test_what_rests_on_testing_drifts_most_and_a_lone_signal_not_at_all():
    streams = {
        "deaths": {"file": NEW // 50, "kind": "daily"},
        "visits": {"file": SHARES, "kind": "proportion"},
        "positivity": {"file": SHARES, "kind": "proportion"},
    }
    data = be.read_data(NEW.round(), population=PEOPLE.reset_index(), kind="daily", streams=streams)
    assert [usual_drift(data, name) for name in data.streams] == ["fast", "steady", "slow", "fast"]
    assert (
        usual_drift(
            be.read_data(NEW.round(), population=PEOPLE.reset_index(), kind="daily"), "cases"
        )
        == "none"
    )
    assert not any(
        one.drift_process for one in be.numpyro_model(data, transmission="constant").signals
    )
