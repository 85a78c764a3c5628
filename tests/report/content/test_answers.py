"""The report says no more than the fit allows."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

from bayesepi.analysis.posterior.reproduction import rt_milestones
from bayesepi.api.result import Fit
from bayesepi.core import wording
from bayesepi.core.verdict import Check, Verdict
from bayesepi.inference.fitting import fit_study
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.answers import answers
from bayesepi.report.content.estimates import estimates_table, growth_by_place, meaning, pace
from bayesepi.report.content.forecast_tables import forecast_sentence, forecast_table, mixing_table
from tests.epidemics import as_data, commuting_sir, noisy
from tests.pages import with_hostile_text

pytestmark = pytest.mark.slow


def answer(run, word):
    return next(one for one in answers(Material(run)) if word in one.question)


def with_draws(run, group, **changes):
    results = run.results.copy()
    dataset = results[group].to_dataset()
    results[group] = dataset.assign({name: new(dataset[name]) for name, new in changes.items()})
    return replace(run, results=results)


@pytest.mark.parametrize(
    ("share_growing", "expected"),
    [
        (1.0, "Yes, it is growing."),
        (0.9, "It is probably growing."),
        (0.5, "It could be growing or shrinking."),
        (0.1, "It is probably shrinking."),
        (0.0, "No, it is shrinking."),
    ],
)
def test_the_wording_follows_the_chance_of_growth(constant_run, share_growing, expected):
    def flipped(growth):
        position = growth["draw"].copy(data=range(growth.sizes["draw"])) / growth.sizes["draw"]
        return growth.where(position < share_growing, -growth)

    run = with_draws(constant_run, "trajectories", growth_rate_overall=flipped)
    assert answer(run, "growing").answer == expected


@pytest.mark.parametrize(("rt", "explained"), [(1.2, False), (0.9, True)])
def test_an_rt_that_seems_to_contradict_the_trend_is_explained(weekly_run, rt, explained):
    run = with_draws(weekly_run, "trajectories", growth_rate_overall=abs)
    run = with_draws(run, "posterior", Rt=lambda old: 0 * old + rt)
    assert ("passing swings" in answer(run, "growing").reasons[0]) == explained


def test_where_names_only_the_regions_that_grow(constant_run):
    run = with_draws(constant_run, "trajectories", growth_rate=lambda r: r * [-1, 1, -1, -1])
    where = answer(run, "Where")
    assert where.answer == "Growing in 1 of 4 regions."
    assert "fastest in District 02." in where.reasons[0] and "shrinking in 3" in where.reasons[0]


def test_a_failed_fit_answers_nothing(constant_run):
    run = replace(constant_run, verdict=Verdict((Check("R-hat", "fail", "The chains disagree."),)))
    trust, *others = answers(Material(run))
    assert (trust.tone, trust.reasons) == ("fail", ["The chains disagree."])
    assert [one.answer for one in others] == ["This fit cannot say."] * 4
    assert not any(letter.isdigit() for one in others for letter in "".join(one.reasons))


def test_a_clear_kappa_is_no_proof_that_commuting_matters(constant_run):
    assert constant_run.summary.loc["kappa", "q2.5"] > 0.3
    untested = constant_run.study.model_copy(update={"commuting_test": False})
    commuting = answer(replace(constant_run, study=untested), "commuting")
    assert commuting.answer == "Estimated, but not tested."
    assert commuting.reasons[0].startswith("If it does matter")


def test_commuting_is_tested_by_default_and_its_share_is_given(constant_run):
    fit, reasons = Fit(constant_run), answer(constant_run, "commuting").reasons
    share = fit.attribution().shares.query("origin == 'commuting'")["q50"].iloc[0]
    assert reasons[0] == fit.commuting().sentence
    assert f"{share:.0%} of infections" in reasons[1]


def test_what_was_assumed_is_said_once_and_counts_as_a_caveat(constant_run):
    assumed, trust = answer(constant_run, "assumed"), answer(constant_run, "trusted")
    assert assumed.tone == trust.tone == "warn"
    assert "No disease was named" in assumed.reasons[0]
    assert assumed.reasons[0] not in trust.reasons


def test_parameters_that_are_mostly_prior_are_named(constant_run):
    assert "gamma is weakly identified" in answer(constant_run, "trusted").reasons[0]
    prior = constant_run.model.priors["kappa"]

    def as_prior(kappa):
        ranks = kappa.values.ravel().argsort().argsort().reshape(kappa.shape)
        return kappa.copy(data=prior.quantile((ranks + 0.5) / kappa.size))

    run = with_draws(constant_run, "posterior", kappa=as_prior)
    assert "rests on the prior" in answer(run, "commuting").reasons[1]


@pytest.mark.parametrize(
    ("finding", "passed", "expected"),
    [
        ("supported", True, "The data say that it does."),
        ("not supported", True, "The data do not support it."),
        ("cannot tell", True, "These data cannot tell."),
        ("supported", False, "The test of it failed."),
    ],
)
def test_a_comparison_decides_the_answer_on_commuting(constant_run, finding, passed, expected):
    mixing = {"finding": finding, "passed": passed, "sentence": "Because.", "warnings": []}
    factors = {"none": 0, "commuter table": 9}
    mixing["patterns"] = [{"pattern": name, "log_bayes_factor": x} for name, x in factors.items()]
    commuting = answer(replace(constant_run, record={"mixing": mixing}), "commuting")
    assert (commuting.answer, commuting.reasons[0]) == (expected, "Because.")


def test_the_pattern_without_mixing_has_no_kappa():
    blank = dict.fromkeys(("kappa", "kappa_q2.5", "kappa_q97.5"))
    table = mixing_table([{"pattern": "none", "log_bayes_factor": 0.0, "passed": True, **blank}])
    assert table.iloc[0].tolist() == ["none", "0.0", "–", "yes"]


def test_true_values_stand_beside_the_estimates(constant_run):
    table = estimates_table(Material(with_hostile_text(constant_run))).set_index("Parameter")
    assert table.loc["beta", "True value"] == 0.26
    assert table.loc[["beta", "overdispersion", "R0"], "Inside"].tolist() == ["yes", "no", "–"]


def test_regions_that_share_a_name_are_told_apart(constant_run):
    run = replace(constant_run, data=replace(constant_run.data, names=("A", "B", "A", "C")))
    assert Material(run).places == ["All regions", "A (01)", "B", "A (03)", "C"]


def test_recent_incidence_is_the_last_week_per_100000(constant_run):
    true, _ = commuting_sir(0.26, 0.2, 1.0, np.array([300.0, 20.0, 10.0, 10.0]), 42)
    week, people = true[-7:].sum(axis=0), constant_run.data.population[0]
    expected = [1e5 * week.sum() / people.sum(), *(1e5 * week / people)]
    assert Material(constant_run).latest["incidence"].tolist() == pytest.approx(expected, rel=0.15)


def test_the_forecast_table_adds_up_weeks(constant_run):
    material = Material(constant_run)
    table = forecast_table(material, material.forecast).set_index("Region")
    second_week = material.forecast.paths["cases"].sel(region="02")[:, 7:].sum("date").median()
    cell = table.loc["District 02", "In the 7 days to 25 April 2021"]
    assert cell.startswith(f"{float(second_week):,.0f} (")


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ((10, 20, 2.5), "doubles in 10 days (2.5 to 20)"),
        ((-10, -5, -20), "halves in 10 days (5 to 20)"),
        ((10, -50, 5), "doubles in 10 days (5 at the soonest)"),
        ((15, 3830, 7.2), "doubles in 15 days (7 at the soonest)"),
        ((1000, -50, 50), "stays about level"),
    ],
)
def test_growth_as_a_doubling_time(days, expected):
    assert pace(*(math.log(2) / time for time in days)) == expected


@pytest.mark.parametrize(
    ("value", "expected"),
    [(0.099996, "0.100"), (-1.5, "−1.50"), (123456.7, "123,457"), (0, "0"), (math.nan, "–")],
)
def test_numbers_keep_three_digits(value, expected):
    assert wording.number(value) == expected


def falling_data():
    infections, _ = commuting_sir(0.13, 0.2, 1.0, np.array([9000.0, 6000, 3000, 4000]), 42)
    return as_data(noisy(infections, np.random.default_rng(0)))


@pytest.mark.parametrize("rising", [False, True])
def test_the_sentences_on_growth_agree_with_the_forecast(weekly_run, rising):
    run = weekly_run if rising else fit_study(weekly_run.study, falling_data())
    material = Material(run)
    growing = next(one for one in answers(material) if "growing" in one.question)
    text = " ".join(growing.reasons)
    verb, days = re.search(r"(doubles|halves) in ([\d.]+) days", text).groups()
    assert (verb == "doubles") == rising == ("growing" in growing.answer)

    cells = forecast_table(material, material.forecast).iloc[0, 1:3]
    assert all(cell in answer(run, "next").reasons[0] for cell in cells)
    last = run.data.main_stream.values[-7:].sum()
    ahead = float(cells.iloc[0].split()[0].replace(",", ""))
    stated = math.log(2) * 7 / float(days) * (1 if verb == "doubles" else -1)
    assert 0.5 < math.log(ahead / last) / stated < 1.5


def test_a_forecast_that_departs_from_the_stated_pace_says_so(constant_run):
    def with_growth(**changes):
        material = Material(with_draws(constant_run, "trajectories", **changes))
        table = forecast_table(material, material.forecast)
        return forecast_sentence(material, material.forecast), list(table.get("Note", []))

    sentence, notes = with_growth()
    assert "pace" not in sentence and not notes
    assert "not expect the present pace" in with_growth(growth_rate_overall=lambda r: -r)[0]
    sentence, notes = with_growth(growth_rate=lambda r: r * [1, -1, 1, 1])
    assert "In District 02, the present pace" in sentence
    assert [bool(note) for note in notes] == [False, False, True, False, False]


def test_an_unclear_trend_gets_no_doubling_time(constant_run):
    def centred(growth):
        return growth - growth.median(("chain", "draw"))

    run = with_draws(constant_run, "trajectories", growth_rate=centred)
    table = growth_by_place(Material(run)).iloc[1:]
    shown = table[["Trend (chance of growth)", "Doubling time"]].to_numpy().tolist()
    assert shown == [["unclear (50%)", "–"]] * 4


def test_a_weekly_r0_is_called_an_average_and_follows_rt(weekly_run, constant_run):
    rt = weekly_run.results["posterior"].dataset["Rt"].median(("chain", "draw")).to_series()
    found = rt_milestones(weekly_run)
    assert found["Rt"].tolist() == pytest.approx([rt.iloc[0], rt.max(), rt.iloc[-1]])
    assert found.loc["peak", "date"] == f"{rt.idxmax():%Y-%m-%d}"
    printed = repr(Fit(weekly_run))
    assert printed.index("peak") < printed.index("R0") < printed.index("R0 is an average")
    assert "averaged over the period" in meaning(weekly_run, "R0")
    assert "average" not in repr(Fit(constant_run)) + meaning(constant_run, "R0")


def test_without_cases_no_rt_is_stated(weekly_run, tmp_path):
    fit = Fit(replace(weekly_run, verdict=Verdict((Check("Few cases", "fail", "None."),))))
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert 'id="fit"' in page and not re.search(
        'id="(maps|estimates|growth|explorer|forecast)"', page
    )
    assert "Rt" not in repr(fit)
