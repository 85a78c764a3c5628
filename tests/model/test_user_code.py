"""Functions of the user's own as processes and signals."""

import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats

import bayesepi as be
from bayesepi import infections, processes, signals
from bayesepi.cli.main import main
from bayesepi.inference.diagnostics.assumptions import assumption_checks
from bayesepi.model.future import Future
from bayesepi.model.predictive import prior_draws, prior_medians
from bayesepi.sampling.reparam.coordinates import ParameterPacking
from tests.epidemics import stream
from tests.model import custom_parts as own
from tests.presets.recorded_studies import aged, counts, regions, weekly

SAVED = Path(__file__).parents[1] / "fixtures" / "format-3-parts"
ONE = regions(1)


def model_with(process=own.stretched_line, signal=None):
    renewal = infections.Renewal((5, 2), log_R=processes.Custom(process))
    return be.Model(renewal, cases=signals.Custom(signal) if signal else signals.Counts())


def future_of(function, draws=2000, days=14):
    """Each draw of the prior, and its continuation."""
    bound, rng = model_with(function).bind(ONE, ahead=days), np.random.default_rng(0)
    values, future = prior_draws(bound, rng, draws), Future(days, draws, 1, rng)
    return values, bound.infections.transmission.log_R.extend(values, future)[..., 0], future.notes


@pytest.mark.slow
def test_a_falling_r_is_recovered_from_a_daily_walk_and_student_t_noise():
    fit = be.fit(own.falling_r(), model=model_with(own.centred_walk, own.student_t), progress=False)
    rt = fit.rt().query("region == 'overall'")
    assert fit.verdict.passed
    assert np.abs(rt["Rt_q50"] - own.TRUE_R).mean() < 0.07
    assert rt["p_growing"].iloc[10] > 0.975 and rt["p_growing"].iloc[-4] < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("function", [own.non_centred_walk, own.scanned_ar1, own.gaussian_walk])
def test_the_density_has_the_functions_own_priors_and_exact_jacobians(function):
    bound = model_with(function).bind(regions(2))
    process, layout = bound.infections.transmission.log_R.terms[0], ParameterPacking(bound.sites)

    theirs = [name for _, name in process.names]

    def flat(vector):
        natural = bound.natural(layout.split(vector))
        # The last weekday follows from the others.
        return jnp.hstack(
            [natural[s.name].ravel()[: 6 if s.zero_sum else None] for s in bound.sites]
        )

    @jax.jit
    def both(vector):
        values = bound.natural(layout.split(vector))
        mine = {inner: values[name] for inner, name in process.names}
        trace = handlers.trace(handlers.substitute(bound, values)).get_trace()
        others = [s for n, s in trace.items() if s["type"] == "sample" and n not in theirs]
        plain = sum(site["fn"].log_prob(site["value"]).sum() for site in others)
        plain += log_density(function, (24, 2), {}, mine)[0]
        plain += jnp.linalg.slogdet(jax.jacfwd(flat)(vector))[1]
        return bound.log_density(layout.split(vector)), plain

    vectors = 0.1 * np.random.default_rng(0).standard_normal((3, layout.size))
    ours, plain = np.transpose([both(vector) for vector in vectors])
    np.testing.assert_allclose(np.diff(ours), np.diff(plain), rtol=1e-8)


@pytest.mark.slow
def test_a_process_is_log_r_itself_and_a_signal_the_likelihood():
    bound = model_with(signal=own.student_t).bind(regions(1, population=np.array([1e12])))
    values = bound.complete(prior_medians(bound) | {"ends": np.log([1.5, 0.5]), "noise": 0.2})
    latent = bound.latent(values)
    rt = bound.infections.rates(values, latent, over=(1, 2)).reproduction
    np.testing.assert_allclose(rt, np.geomspace(1.5, 0.5, 24), rtol=1e-6)
    assert values["R0"] == pytest.approx(1.5)
    mean = latent.infections[:, 0]
    expected = stats.t.logpdf(counts(1), 4, mean, 0.2 * mean)
    np.testing.assert_allclose(bound.main.evaluate(values, latent).log_likelihood[:, 0], expected)


@pytest.mark.slow
def test_names_that_are_taken_gain_their_place_and_axes_are_labelled():
    bound = model_with(own.non_centred_walk).bind(regions(2))
    sites = {site.name: site for site in bound.sites}
    assert {"log_R_beta", "log_R_gamma"} <= sites.keys()
    assert sites["offsets"].dims == ("region",) and sites["z"].multiplier == "log_R_gamma"
    assert bound.complete(prior_medians(bound) | {"log_R_beta": 1.0})["first"] == pytest.approx(
        np.e
    )


@pytest.mark.slow
@pytest.mark.parametrize("function", [own.centred_walk, own.gaussian_walk])
def test_a_walk_goes_on_with_the_steps_of_its_prior(function):
    values, change, notes = future_of(function)
    assert not notes and not change[:, 0].any()
    assert stats.kstest(change[:, 9] / (3 * values["sd"]), "norm").pvalue > 1e-4


@pytest.mark.slow
def test_a_process_that_cannot_go_on_becomes_a_random_walk_with_a_warning():
    values, change, notes = future_of(own.stretched_line)
    weekly_change = 7 / 23 * np.abs(np.diff(values["ends"])[:, 0])
    assert stats.kstest(change[:, 7] / weekly_change, "norm").pvalue > 1e-4
    assert "stretched_line cannot be continued" in notes[0]


@pytest.mark.slow
def test_the_epidemic_starts_at_the_size_that_a_signal_implies():
    data = regions(1, streams={"cases": stream(1e-3 * np.full((24, 1), 500.0))})
    prior = model_with(signal=own.concentration).bind(data).priors["initial_cases"]
    assert prior.quantile(0.5) == pytest.approx(500, rel=0.15)


def test_rows_add_up_their_days_and_go_on_as_scheduled():
    from bayesepi.data.calendar import Calendar
    from bayesepi.data.rows import Rows

    data = regions(2, streams={"cases": weekly(counts(2))})
    rows = Rows.of(data.main_stream, Calendar.of(data))
    np.testing.assert_allclose(rows.total(counts(2)), data.main_stream.values[rows.cells])
    assert Rows.of(data.main_stream, Calendar.of(data, 14)).day.tolist() == [
        day for day in (6, 13, 20, 27, 34) for _ in range(2)
    ]
    by_age = aged()
    rows = Rows.of(by_age.main_stream, Calendar.of(by_age))
    np.testing.assert_allclose(
        rows.total(by_age.main_stream.values), by_age.main_stream.values.ravel()
    )


def discrete(days, regions):
    return numpyro.sample("k", dist.Poisson(1.0))


def observes(latent, rows):
    numpyro.sample("y", dist.Poisson(rows.total(latent.infections)), obs=np.ones(len(rows)))
    return dist.Poisson(1.0)


@pytest.mark.parametrize(
    ("process", "signal", "said"),
    [
        (lambda days, regions: np.zeros((regions, days)), None, r"shape \(1, 24\).*\(24, 1\)"),
        (lambda days, regions: None, None, "returned nothing"),
        (lambda days: 0.0, None, "failed: TypeError"),
        (discrete, None, "'k' is discrete"),
        (None, lambda latent, rows: latent.infections, "must return a NumPyro distribution"),
        (None, lambda latent, rows: dist.Poisson(latent.infections), "each of the 24 rows"),
        (None, lambda latent, rows: dist.Beta(1, 1), "District 01 has 40 for cases on 2021-03-01"),
        (None, observes, "'y' depends on the epidemic"),
    ],
)
def test_a_faulty_function_is_refused_with_the_cause(process, signal, said):
    with pytest.raises(be.InputError, match=said):
        model_with(process or (lambda days, regions: 0.0), signal).bind(ONE)


@pytest.mark.slow
def test_a_run_opens_without_its_functions_and_keeps_all_it_has(tmp_path):
    fit = be.load(SAVED)
    assert {"ends[0]", "noise"} <= set(fit.summary().index) and len(fit.rt())
    with pytest.raises(be.InputError, match=r"stretched_line.*model=model"):
        fit.forecast()
    fit.save(tmp_path / "copy")
    page = (tmp_path / "copy" / "report.html").read_text("utf-8")
    assert "Is the epidemic growing?" in page and "noise" in page
    assert main(["report", str(tmp_path / "copy")]) == 2
    assert be.load(tmp_path / "copy", model=model_with(signal=own.student_t)).forecast(draws=10)

    def twice(latent, rows):
        return own.student_t(latent._replace(infections=2 * latent.infections), rows)

    with pytest.raises(be.InputError, match="not the one"):
        be.load(SAVED, model=model_with(signal=twice))


def test_a_file_can_name_only_registered_parts(tmp_path):
    folder = shutil.copytree(SAVED, tmp_path / "run")
    manifest = json.loads((folder / "run.json").read_text())
    manifest["study"]["model"]["signals"]["cases"]["type"] = "this.Zen"
    (folder / "run.json").write_text(json.dumps(manifest))
    with pytest.raises(be.InputError, match=r"Unknown type of part 'this\.Zen'"):
        be.load(folder)


@pytest.mark.parametrize(("first_share", "level"), [(0.5, "warn"), (1.0, "pass")])
def test_a_signal_that_ignores_late_reports_is_warned_of(first_share, level):
    days = pd.date_range("2021-03-01", periods=40)
    rows = [
        (day, released, 100 * (first_share if day == released else 1))
        for released in days[20:]
        for day in days[days <= released]
    ]
    table = pd.DataFrame(rows, columns=["date", "as_of", "cases"])
    model = be.Model(infections.Renewal((5, 2)), cases=signals.Custom(own.student_t))
    [check] = assumption_checks(model.bind(be.read_data(table, population=1e6)))
    assert (check.level, "by 100%" in check.message) == (level, level == "warn")
