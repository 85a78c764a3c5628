import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from bayesepi.analysis.comparison.three_way import VARIANTS, three_way
from bayesepi.cli.main import main
from bayesepi.core.errors import InputError
from bayesepi.presets.study.schema import Study
from tests.epidemics import COMMUTERS, POPULATION, commuting_sir, small_data

pytestmark = pytest.mark.slow

REGIONS = ["North", "South", "East", "=West"]
INFECTIOUS = np.full(4, 50.0)
COUNTS = commuting_sir(0.26, 0.2, 1.0, INFECTIOUS, 42)[0].round()


def error(beta, kappa):
    return np.sqrt(np.mean((commuting_sir(beta, 0.2, kappa, INFECTIOUS, 42)[0] - COUNTS) ** 2))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("contrast")
    dates = pd.date_range("2021-03-01", periods=42, name="date")
    pd.DataFrame(COUNTS.astype(int), dates, REGIONS).to_csv(folder / "cases.csv")
    matrix = COMMUTERS + np.diag(POPULATION - COMMUTERS.sum(axis=1))
    pd.DataFrame(matrix, pd.Index(REGIONS, name="home"), REGIONS).to_csv(folder / "commuters.csv")
    assert contrast(folder, "--fix", "R0=1.5", "--days", "200") == 0
    return folder


def contrast(folder, *options):
    files = ["--cases", folder / "cases.csv", "--mobility", folder / "commuters.csv"]
    common = ["--kind", "daily", "--initial", "I=50", "--out", folder / "out"]
    return main(["contrast", *map(str, files + common), *options])


def table(folder, name):
    return pd.read_csv(folder / "out" / f"{name}.csv", index_col="variant")


def test_betas_and_errors_agree_with_scipy(folder):
    best = [optimize.minimize_scalar(error, (0.2, 0.26, 0.3), args=(k,)).x for k in (0, 1)]
    estimates = table(folder, "estimates")
    assert tuple(estimates.index) == VARIANTS
    assert estimates["beta"].tolist() == pytest.approx([0.3, 0.3, *best], rel=1e-5)
    expected = list(map(error, [0.3, 0.3, *best], [0, 1, 0, 1]))
    assert estimates["error"].tolist() == pytest.approx(expected, rel=1e-3)

    errors = table(folder, "errors").loc[VARIANTS[0]].set_index("region")["error"]
    misses = commuting_sir(0.3, 0.2, 0, INFECTIOUS, 42)[0] - COUNTS
    by_region = np.sqrt(np.mean(misses**2, axis=0))
    assert errors.tolist() == pytest.approx([expected[0], *by_region], rel=1e-4)
    curves = table(folder, "curves").loc[VARIANTS[0]].query("region == 'South'")
    assert (curves["expected"] - curves["observed"]).tolist() == pytest.approx(misses[:, 1], 1e-3)


def test_peaks_and_curves_agree_with_scipy(folder):
    new, infectious = commuting_sir(0.3, 0.2, 1, INFECTIOUS, 242)
    everyone = np.column_stack([infectious.sum(axis=1), infectious])
    peaks = table(folder, "peaks").loc[VARIANTS[1]]
    assert peaks["day"].tolist() == (everyone.argmax(axis=0) + 1).tolist()
    assert peaks["infectious"].tolist() == pytest.approx(everyone.max(axis=0), rel=1e-5)
    assert set(peaks["shape"]) == {"peak"}

    north = table(folder, "projection").loc[VARIANTS[1]].query("region == 'North'")
    susceptible = POPULATION[0] - 50 - new[:, 0].cumsum()
    assert north["S"].tolist() == pytest.approx(susceptible, rel=1e-5)
    assert north[["S", "I", "R"]].sum(axis=1).tolist() == pytest.approx([POPULATION[0]] * 242)


def test_the_page_draws_every_region_and_names_stay_text(folder):
    page = (folder / "out" / "contrast.html").read_text("utf-8")
    # The total and four regions; the fit, and I, S and R; four variants.
    assert page.count("<polyline") == 5 * 4 * 4
    assert "'=West" in set(table(folder, "peaks")["name"])


def test_earlier_results_are_kept_unless_replaced(folder, capsys):
    assert contrast(folder, "--beta", "0.1") == 2
    assert "add --replace" in capsys.readouterr().err
    assert contrast(folder, "--method", "nuts") == 2
    assert "one constant beta" in capsys.readouterr().err


def test_each_variant_starts_at_the_first_weeks_counts():
    result = three_way(Study(observation={"weekday": "none"}), small_data(), beta=0.1, days=0)
    first_week = result.observed[:7].sum(axis=0)
    for variant in (0, 2):
        assert result.expected[variant, :7].sum(axis=0) == pytest.approx(first_week, rel=1e-6)
    assert result.expected[3, :7].sum(axis=0) == pytest.approx(first_week, rel=0.02)
    shapes = result.peaks().query("region == 'overall'")["shape"].tolist()
    assert shapes == ["falling from the start"] * 2 + ["still rising"] * 2


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (Study(), {}, "needs a given beta"),
        (Study(), {"beta": -1.0}, "one number above zero"),
        (Study(), {"beta": 0.3, "days": -1}, "Cannot project -1 days"),
        (Study(coupling="none"), {"beta": 0.3}, "needs mobility"),
    ],
)
def test_a_comparison_that_cannot_be_made_is_refused(study, options, message):
    with pytest.raises(InputError, match=message):
        three_way(study, small_data(), **options)
