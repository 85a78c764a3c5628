import numpy as np
import pytest
from scipy import integrate, special

from bayesepi.analysis.theory.identifiability import identifiability
from bayesepi.analysis.theory.sensitivity import elasticities, one_at_a_time, sobol_indices, sweep
from bayesepi.core.errors import InputError
from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Flow, Infection
from tests.closed_forms import JAKARTA, MU

JAKARTA_START = {"S": 1.5e6, "E": 5e5, "I": 3e5, "R": 2e5}
SIR = ("sir", {"beta": 0.5, "gamma": 0.25}, {"S": 1e8, "I": 10.0})


def test_the_jakarta_sensitivities_match_the_checked_figures():
    vary = ["beta", "sigma", "gamma", "phi", "delta"]
    result = one_at_a_time("seirs", JAKARTA, JAKARTA_START, days=3, vary=vary)
    raised = result.ranking.query("change > 0").set_index("parameter")
    assert raised.index.tolist() == ["gamma", "sigma", "beta", "phi", "delta"]
    assert (100 * raised["relative"]).round(1).tolist() == [5.3, 4.7, 3.5, 1.2, 0.2]
    assert raised["people"].round().tolist()[:3] == [16_716, 17_443, 18_669]
    lower, higher = result.curves["gamma"][:, -1]
    assert lower > result.baseline[-1] > higher


def test_long_sweeps_settle_at_each_endemic_state():
    gamma = np.array([0.2, 0.27, 0.4])
    runs = sweep("seirs", JAKARTA, JAKARTA_START, values={"gamma": gamma}, days=50_000)
    settled = (MU + 0.25) * (MU + gamma + 0.06) / (0.25 * 1.44e-7)
    assert runs.states["S"][:, -1] == pytest.approx(settled, 1e-4)


def test_elasticities_match_the_closed_forms_of_sir():
    table = elasticities(*SIR, days=200).set_index("parameter")
    number = 2.0
    size = 1 + special.lambertw(-number * np.exp(-number)).real / number
    of_size = number * (1 - size) / (1 - number * (1 - size))
    of_peak = np.log(number) / (number - 1 - np.log(number))
    assert table["R0"].tolist() == pytest.approx([1, -1])
    assert table["infections"].tolist() == pytest.approx([of_size, -of_size], 1e-4)
    assert table["peak"].tolist() == pytest.approx([of_peak, -of_peak], 0.01)


def test_sobol_indices_of_r0_match_those_of_a_product():
    table = sobol_indices(*SIR, days=2, change=0.6).query("outcome == 'R0'")
    inverse, inverse_square = np.log(1.6 / 0.4) / 1.2, 1 / (0.4 * 1.6)
    spreads = np.array([1.2**2 / 12, inverse_square / inverse**2 - 1])
    variance = np.prod(1 + spreads) - 1
    assert table["first_order"].tolist() == pytest.approx(spreads / variance, abs=0.01)
    assert table["total"].tolist() == pytest.approx(1 - spreads[::-1] / variance, abs=0.01)


def test_early_incidence_cannot_part_beta_from_gamma_but_the_whole_wave_can():
    early = identifiability(*SIR, days=20).set_index("quantity")
    assert (early["identified"] == "no").all()
    assert "gamma" in early.loc["beta", "trades_with"]
    assert (identifiability(*SIR, days=120, every=7)["identified"] == "yes").all()


def test_standard_errors_match_a_fisher_matrix_from_scipy():
    def weekly(logs):
        beta, gamma, first, share = np.exp(logs)

        def field(_, y):
            infections = beta * y[0] * y[1] / (1e5 + first)
            return [-infections, infections - gamma * y[1]]

        days = np.arange(0, 71, 7)
        run = integrate.solve_ivp(field, (0, 70), [1e5, first], t_eval=days, rtol=1e-11, atol=1e-9)
        return share * np.concatenate([-np.diff(run.y[0]), run.y[1, 1:]])

    at = np.log([0.5, 0.25, 10, 0.4])
    slopes = np.array([weekly(at + h) - weekly(at - h) for h in 1e-4 * np.eye(4)]) / 2e-4
    information = slopes / (weekly(at) + (0.2 * weekly(at)) ** 2) @ slopes.T
    design = {"days": 70, "every": 7, "observe": ["incidence", "I"], "reported": 0.4}
    table = identifiability(*SIR[:2], {"S": 1e5, "I": 10}, **design)
    expected = np.sqrt(np.diag(np.linalg.inv(information)))
    assert table["relative_error"][:4].tolist() == pytest.approx(expected, 1e-3)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (one_at_a_time, {"vary": ["gama"]}, "Did you mean 'gamma'"),
        (one_at_a_time, {"change": 10}, "between 0 and 1"),
        (elasticities, {"vary": ["importation"]}, "importation is 0"),
        (sobol_indices, {"samples": 1000}, "power of two"),
        (identifiability, {"every": 30}, "within the run"),
        (identifiability, {"observe": ["I-R"]}, "Did you mean 'I->R'"),
        (sweep, {"values": {"beta": [1, 2], "gamma": [1]}}, "equally many"),
    ],
)
def test_bad_options_are_named(function, options, message):
    with pytest.raises(InputError, match=message):
        function(*SIR, days=20, **options)


OUTBREAK = {"S": 2e5, "I": 100.0}


def switching(force, at):
    flows = [Infection("S", "I", force), Flow("I", "R", "gamma * I")]
    rates = {"beta": 0.4, "gamma": 0.2, "at": at}
    return CompartmentModel(
        name="switching", compartments="SIR", flows=flows, infected=["I"], parameters=rates
    )


def in_two_parts(logs, cut, condition):
    """S and I on each of 35 days, and I at the switch, where SciPy stops and starts again."""
    beta, gamma, at, first = np.exp(logs)

    def solve(rate, start, state, **more):
        def field(_, y):
            infections = rate * y[0] * y[1] / (2e5 + first)
            return [-infections, infections - gamma * y[1]]

        exact = {"rtol": 1e-12, "atol": 1e-10, "dense_output": True}
        return integrate.solve_ivp(field, (start, 35), state, "DOP853", **exact, **more)

    def event(t, y):
        return condition(t, y[1]) - at

    event.terminal = True
    before = solve(beta, 0, [2e5, first], events=event)
    after = solve(beta * (1 - cut), before.t[-1], before.y[:, -1])
    daily = np.array([(before if day < before.t[-1] else after).sol(day) for day in range(36)])
    return daily, before.y[1, -1]


def by_logs(function, at):
    logs = np.log([0.4, 0.2, at, 100])
    return np.array([function(logs + h) - function(logs - h) for h in 1e-5 * np.eye(4)]) / 2e-5


SWITCHES = [
    ("beta * (1 - 0.7 * step(t - at)) * I / N", 15.3, 0.7, lambda t, _: t),
    ("beta * (1 - 0.3 * step(I - at)) * I / N", 2000, 0.3, lambda _, infected: infected),
    ("beta * (1 - 0.7 / (1 + exp(1e4 * (at - t)))) * I / N", 15.3, 0.7, lambda t, _: t),
]


@pytest.mark.slow
@pytest.mark.parametrize(("force", "at", "cut", "condition"), SWITCHES)
def test_elasticities_follow_the_time_of_a_jump(force, at, cut, condition):
    def outcomes(logs):
        daily, at_switch = in_two_parts(logs, cut, condition)
        return np.log([max(at_switch, daily[:, 1].max()), 2e5 - daily[-1, 0]])

    table = elasticities(switching(force, at), {}, OUTBREAK, days=35)
    assert table["R0"].tolist() == pytest.approx([1, -1, 0], abs=1e-6)
    expected = by_logs(outcomes, at)[:3]
    assert table[["peak", "infections"]].to_numpy() == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("force", "at", "cut", "condition"),
    [*SWITCHES[:2], ("beta * (0.65 - 0.35 * tanh(1e4 * (t - at))) * I / N", *SWITCHES[0][1:])],
)
def test_standard_errors_follow_the_time_of_a_jump(force, at, cut, condition):
    def incidence(logs):
        return -np.diff(in_two_parts(logs, cut, condition)[0][:, 0])

    slopes, means = by_logs(incidence, at), incidence(np.log([0.4, 0.2, at, 100]))
    expected = np.sqrt(np.diag(np.linalg.inv(slopes / (means + (0.2 * means) ** 2) @ slopes.T)))
    table = identifiability(switching(force, at), {}, OUTBREAK, days=35)
    assert table["relative_error"][:4].tolist() == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_a_threshold_that_holds_prevalence_down_sets_the_peak():
    model = switching("beta * (1 - 0.7 * step(I - at)) * I / N", 2000)
    table = elasticities(model, {}, OUTBREAK, days=35)
    assert table["peak"].tolist() == pytest.approx([0, 0, 1], abs=0.01)


@pytest.mark.slow
def test_an_outcome_that_jumps_has_no_elasticity():
    model = switching("beta * (1 - 0.3 * step(at - 1)) * I / N", 1.0)
    with pytest.raises(InputError, match="No derivative by at could be found"):
        elasticities(model, {}, OUTBREAK, days=3)
