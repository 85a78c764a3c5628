"""Every part goes through sampling, checks, forecasts, scenarios, saving and the report."""

import datetime as dt
import re
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from jax.sharding import Mesh, PartitionSpec

import bayesepi as be
from bayesepi import infections, processes, signals
from bayesepi.data.samples import Samples
from bayesepi.data.sequences import Sequences
from bayesepi.model.registry import PARTS, as_document, from_document, part_type
from bayesepi.sampling.reparam.coordinates import ParameterPacking, log_density_and_gradient
from tests.epidemics import stream
from tests.model import custom_parts as own
from tests.presets.recorded_studies import COVARIATES, counts, regions, weekly


def sampled(values):
    day, region = np.indices(values.shape)[:, ::3].reshape(2, -1)
    rows = {"day": day, "region": region, "site": region.astype(str), "people": 1.0, "limit": 2.0}
    samples = Samples(pd.DataFrame(rows).assign(value=values[day, region].clip(2)))
    return replace(stream(samples.on_grid(*values.shape), "wastewater"), samples=samples)


def sequenced(values):
    day, region = np.indices(values.shape).reshape(2, -1)
    later = (values.ravel() * day / len(values) / 2).round()
    rows = pd.DataFrame({"day": day, "region": region, "released": pd.NaT})
    parts = [
        rows.assign(variant="A", count=values.ravel() - later),
        rows.assign(variant="B", count=later),
    ]
    return replace(stream(values, "sequences"), sequences=Sequences(pd.concat(parts)))


MODELS = {
    "compartments": (
        be.Model(
            infections.Compartments(
                growth=processes.RandomWalk(every=5) + processes.AR1(every=3),
                effects=processes.ChangePoints([dt.date(2021, 3, 10)]) + processes.Covariates(),
            ),
            cases=signals.Counts(weekday="none"),
            tests=signals.Custom(own.student_t),
        ),
        regions(
            covariates=COVARIATES, streams={"cases": stream(counts()), "tests": weekly(counts())}
        ),
    ),
    "renewal": (
        be.Model(
            infections.Renewal((5, 2), log_R=processes.Custom(own.scanned_ar1)),
            sewage=signals.Custom(own.concentration),
        ),
        regions(1, streams={"cases": stream(counts(1)), "sewage": stream(1e-3 * counts(1))}),
    ),
    "samples": (
        be.Model(
            infections.Compartments(
                growth=processes.RandomWalk(),
                log_R=processes.Interventions({"masks": "2021-03-12"}),
            ),
            cases=signals.Counts(delay={"probabilities": [0.2, 0.5, 0.3]}, weekday="none"),
            swabs=signals.Survey(),
            load=signals.Concentration(of="I"),
            share=signals.Proportion(weekday="none"),
            rate=signals.Rate(weekday="none"),
            sewage=signals.Wastewater(),
        ),
        regions(
            streams={
                "cases": stream(counts()),
                "swabs": replace(
                    stream(counts() // 20 / 2000, "survey"), tested=stream(0 * counts() + 2000)
                ),
                "load": stream(0.3 * counts() + 1, "concentration"),
                "share": stream(counts() / 4000, "proportion"),
                "rate": stream(counts() / 7, "rate"),
                "sewage": sampled(counts() + 1),
            }
        ),
    ),
    "strains": (
        be.Model(
            infections.Renewal((5, 2), strains=infections.Strains(escape={"B": "Beta(2, 2)"})),
            cases=signals.Counts(weekday="none", severity={"B": "LogNormal(0, 0.3)"}),
            typed=signals.Variants(),
        ),
        regions(streams={"cases": stream(counts()), "typed": sequenced(counts())}),
    ),
    "branching": (
        be.Model(
            infections.Branching(generation_time=(5, 2), log_R=processes.RandomWalk()),
            cases=signals.Counts(likelihood="poisson", weekday="none"),
        ),
        regions(1, level=3.0),
    ),
}


@pytest.fixture(scope="module", params=MODELS)
def fitted(request, tmp_path_factory):
    (model, data), folder = MODELS[request.param], tmp_path_factory.mktemp("contract") / "run"
    options = {"method": "approximate", "draws": 25, "commuting_test": False, "progress": False}
    fit = be.fit(data, model=model, **options)
    fit.save(folder, report=False)
    return fit, model, folder


@pytest.mark.slow
def test_the_models_here_use_every_registered_part():
    used = {type(part) for model, data in MODELS.values() for part in model.bind(data).walk()}
    assert used >= set(map(part_type, PARTS))


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_the_same_after_a_round_trip_through_plain_data(name):
    model = MODELS[name][0]
    assert from_document(as_document(model)) == model


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_every_part_lowers_sharded_for_cuda_without_host_callbacks(name):
    model = be.numpyro_model(MODELS[name][1], model=MODELS[name][0])
    by_chain = PartitionSpec("chain")
    sharded = jax.shard_map(
        jax.vmap(log_density_and_gradient, (None, 0)),
        mesh=Mesh(np.array(jax.devices()[:1]), ("chain",)),
        in_specs=(PartitionSpec(), by_chain),
        out_specs=by_chain,
        check_vma=False,
    )
    traced = jax.jit(sharded).trace(model, np.zeros((2, ParameterPacking(model.sites).size)))
    program = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in program
    assert not [c for c in re.findall(r"custom_call @(\w+)", program) if "callback" in c]


@pytest.mark.slow
def test_each_site_is_sampled_and_each_signal_is_checked(fitted):
    fit, model, _ = fitted
    posterior = fit.run.results["posterior"]
    assert all(posterior[site.name].std() > 0 for site in fit.run.model.sites)
    covered = {check.subject for check in fit.verdict.checks if check.code == "coverage"}
    assert covered == set(model.signals) == set(fit.data.streams)
    assert fit.model == model


@pytest.mark.slow
def test_a_forecast_carries_on_from_the_data_and_widens(fitted):
    forecast = fitted[0].forecast(days=28, draws=100)
    for name, paths in forecast.paths.items():
        stream = forecast.data.streams[name]
        values = (np.sum if stream.measure.is_count else np.mean)(stream.values, axis=(1, 2))
        latest = values[np.isfinite(values)][-3:].mean()
        assert 0.4 < np.median(paths.sel(region="overall")[:, 0]) / latest < 2.5
        low, high = np.quantile(forecast.expected[name].sel(region="overall"), [0.1, 0.9], axis=0)
        assert high[-1] / low[-1] > high[0] / low[0]


@pytest.mark.slow
def test_less_contact_means_fewer_infections_and_reports(fitted):
    totals = fitted[0].scenario(contact=0.8, days=14, draws=50).summary()
    totals = totals.query("region == 'overall' and statistic == 'total'")
    assert (totals["percent_q50"] < -5).all()


@pytest.mark.slow
def test_a_saved_run_is_whole_with_its_model(fitted):
    fit, model, folder = fitted
    before, after = (one.forecast(draws=100) for one in (fit, be.load(folder, model=model)))
    assert after.quantiles().equals(before.quantiles())
    assert be.load(folder).summary().equals(fit.summary())


@pytest.mark.slow
def test_the_report_describes_each_part_and_parameter(fitted, tmp_path):
    fit = fitted[0]
    fit.report(tmp_path / "report.html")
    page, bound = (tmp_path / "report.html").read_text("utf-8"), fit.run.model
    assert "No forecast could be made" not in page
    assert all(sentence in page for sentence in bound.describe())
    assert all(site.name in page for site in bound.sites)
