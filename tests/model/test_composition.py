"""`Model`, and the standard model as one."""

import numpy as np
import numpyro.distributions as dist
import pytest

import bayesepi as be
from bayesepi import infections, processes, signals
from bayesepi.model.future import Future
from bayesepi.presets.standard import build_model, model_of
from bayesepi.presets.study.toml import make_study, study_toml
from bayesepi.presets.study.variants import without_hindsight
from tests.presets.recorded_studies import NAMES, recorded_study, regions, with_deaths

RENEWAL = infections.Renewal(generation_time=(5, 2))
MODEL = be.Model(RENEWAL, cases=signals.Counts())


def described(bound):
    return bound.sites, {name: str(prior) for name, prior in bound.priors.items()}, [*bound.fixed]


@pytest.mark.parametrize("name", [name for name in NAMES if "edition" not in name])
def test_the_standard_model_is_the_same_as_parts_in_a_study_file(name, tmp_path):
    study, data, _ = recorded_study(name)
    composed = make_study(model=model_of(study, data))
    (tmp_path / "study.toml").write_text(study_toml(composed, tmp_path))
    read = make_study(tmp_path / "study.toml")
    assert read.parts == composed.parts
    assert described(build_model(read, data)) == described(build_model(study, data))


def test_the_parts_have_the_defaults_of_the_keywords():
    by_keyword = build_model(make_study(generation_time=(5, 2)), regions())
    assert described(MODEL.bind(regions())) == described(by_keyword)


def test_any_stream_can_set_the_size_or_be_the_only_one():
    both = {"cases": signals.Counts(), "deaths": signals.Counts(ascertainment=0.01)}
    bound = be.Model(RENEWAL.replace(sized_by="deaths"), **both).bind(with_deaths())
    assert "ascertainment" in bound.priors and bound.fixed["deaths_ascertainment"] == 0.01
    assert bound.priors["initial_cases"].quantile(0.5).max() < 4
    alone = be.Model(RENEWAL, deaths=signals.Counts()).bind(with_deaths())
    assert [signal.name for signal in alone.signals] == ["deaths"]


def test_a_setting_takes_a_number_or_a_distribution_and_priors_override_it():
    walks = processes.RandomWalk(sd=0.1) + processes.AR1(sd=dist.Exponential(3.0))
    model = MODEL.replace(RENEWAL.replace(log_R=walks))
    bound = build_model(make_study(model=model), regions())
    assert bound.fixed["trend_sd"] == 0.1 and str(bound.priors["ar_sd"]) == "Exponential(3)"
    bound = build_model(make_study(model=model, priors={"trend_sd": "HalfNormal(2)"}), regions())
    assert str(bound.priors["trend_sd"]) == "HalfNormal(2)"


def test_an_autoregression_goes_on_with_its_closed_form_mean_and_variance():
    model = MODEL.replace(RENEWAL.replace(log_R=processes.AR1(every=1)))
    process, draws = model.bind(regions(1), ahead=5).infections.transmission.log_R, 20_000
    one = {"ar_sd": 0.1, "ar_persistence": 0.7, "ar_steps": np.full(24, 0.2)}
    values = {name: np.broadcast_to(v, (draws, *np.shape(v))) for name, v in one.items()}
    today = float(process(one)[23, 0])
    later = today + process.extend(values, Future(5, draws, 1, np.random.default_rng(0)))[:, 5, 0]
    assert later.mean() == pytest.approx(0.7**5 * today, abs=0.005)
    assert later.var() == pytest.approx(0.01 * (1 - 0.7**10) / (1 - 0.7**2), rel=0.05)


def test_an_earlier_fit_of_parts_knows_nothing_of_later_days():
    steps = processes.ChangePoints(["2021-03-05", "2021-03-20"])
    later = RENEWAL.replace(effects=steps + processes.Covariates(), sudden_changes=["2021-03-09"])
    study = make_study(model=be.Model(later, cases=signals.Counts(completeness=[0.5])))
    earlier = without_hindsight(study, regions().dates[14].date()).parts
    assert [str(day) for day in earlier.infections.turns] == ["2021-03-05"]
    assert earlier.infections.sudden_changes == "auto" and not earlier.signals["cases"].completeness


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: be.Model(RENEWAL), "needs a signal"),
        (lambda: be.Model("sir", cases=signals.Counts()), "begins with its infections"),
        (lambda: be.Model(RENEWAL, cases=processes.AR1()), "Give a signal"),
        (lambda: be.Model(RENEWAL, case=signals.Counts()).bind(regions()), "Did you mean 'cases'"),
        (infections.Renewal, "needs a generation_time"),
        (lambda: RENEWAL.replace(log_R=np.cumsum), "cannot take log_R=.*instance of Process"),
        (lambda: processes.RandomWalk(every=0), "every=0: it should be greater than 0"),
        (lambda: signals.Counts(likelihood="normal"), "'poisson' or 'robust'"),
        (lambda: be.fit(regions(), model=MODEL, disease="rsv"), "`disease` chooses a part"),
        (lambda: be.fit(regions(), model=MODEL, delay=(3, 1)), "`observation` chooses a part"),
        (lambda: be.fit(regions(), model=MODEL, method="bisection"), "standard model alone"),
        (
            lambda: MODEL.replace(
                RENEWAL.replace(growth=processes.RandomWalk(), log_R=processes.RandomWalk())
            ).bind(regions()),
            "another `name`",
        ),
    ],
)
def test_a_model_that_cannot_work_is_refused_with_the_cause(call, said):
    with pytest.raises(be.InputError, match=said):
        call()
