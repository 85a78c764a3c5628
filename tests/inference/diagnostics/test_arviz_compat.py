import numpy as np
import pytest
import xarray as xr
from scipy import stats

from bayesepi.core.errors import InputError
from bayesepi.inference.diagnostics import arviz_compat

pytestmark = pytest.mark.filterwarnings("error")


def tree_of(**streams):
    variables = {name: (("chain", "draw", f"{name}_report"), v) for name, v in streams.items()}
    return xr.DataTree.from_dict({"log_likelihood": xr.Dataset(variables)})


def test_loo_matches_the_closed_form_for_a_normal_mean():
    rng, count = np.random.default_rng(0), 30
    data = rng.normal(size=count)
    means = rng.normal(data.mean(), count**-0.5, size=(4, 1000, 1))
    values = stats.norm.logpdf(data, means)
    others = (data.sum() - data) / (count - 1)
    exact = stats.norm.logpdf(data, others, np.sqrt(1 + 1 / (count - 1)))

    tree = tree_of(cases=values[..., :20], deaths=values[..., 20:])
    found = arviz_compat.loo(tree)
    np.testing.assert_allclose(found.pointwise, exact, atol=0.03)
    assert found.elpd == pytest.approx(exact.sum(), abs=0.1)
    assert found.se == pytest.approx(np.sqrt(count) * exact.std(), rel=0.02)
    assert found.p_loo == pytest.approx(data.var(), abs=0.1)
    assert found.pareto_k.max() < found.good_k
    deaths = arviz_compat.loo(tree, streams=["deaths"])
    np.testing.assert_allclose(deaths.pointwise, exact[20:], atol=0.03)


def test_loo_flags_an_influential_report_and_accepts_a_constant_one(caplog):
    means = np.random.default_rng(0).normal(size=(2, 1000))
    found = arviz_compat.loo(tree_of(cases=np.stack([-2 * means**2, 0 * means - 1.5], axis=-1)))
    assert found.pareto_k[0] > found.good_k
    assert (found.pointwise[1], found.pareto_k[1]) == (pytest.approx(-1.5), 0)
    assert not caplog.records


@pytest.mark.parametrize(
    ("tree", "streams", "message"),
    [
        (xr.DataTree(), None, "needs posterior draws"),
        (tree_of(cases=np.zeros((1, 8, 2))), None, "Raise draws="),
        (tree_of(cases=np.zeros((1, 80, 2))), ["case"], "Did you mean 'cases'"),
    ],
)
def test_loo_says_what_it_lacks(tree, streams, message):
    with pytest.raises(InputError, match=message):
        arviz_compat.loo(tree, streams=streams)


@pytest.mark.slow
def test_the_installed_arviz_accepts_the_results(constant_run):
    results = arviz_compat.to_arviz(constant_run.results)
    import arviz

    r_hat = arviz.rhat(results, var_names=["kappa"])["kappa"]
    assert float(r_hat) == pytest.approx(constant_run.summary.loc["kappa", "r_hat"], abs=0.002)


@pytest.mark.parametrize("plot", ["trace_plot", "rank_plot", "pair_plot"])
def test_plots_are_labelled_and_leave_nothing_in_pyplot(plot):
    from matplotlib import pyplot
    from matplotlib.text import Text

    rng, before = np.random.default_rng(0), pyplot.get_fignums()
    figure = getattr(arviz_compat, plot)({n: rng.normal(size=(2, 50)) for n in ("R0", "x[a/b]")})
    texts = {text.get_text().replace("∕", "/") for text in figure.findobj(Text)}
    assert {"R0", "x[a/b]"} <= texts
    assert pyplot.get_fignums() == before


@pytest.mark.parametrize("modern", [False, True])
def test_changing_what_arviz_gets_leaves_the_results_alone(monkeypatch, modern):
    if modern:
        monkeypatch.setattr(arviz_compat, "_is_modern", lambda _: True)
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset({"R0": (("chain", "draw"), [[2.0]])})})
    given = arviz_compat.to_arviz(tree)
    given.posterior["R0"].values[:] = 0
    given.posterior["extra"] = given.posterior["R0"]
    assert {name: draws.item() for name, draws in tree["posterior"].items()} == {"R0": 2.0}
