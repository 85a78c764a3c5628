import inspect
import subprocess
import sys

import pytest
from cyclopts import App

import bayesepi as be
from bayesepi.cli.options.fit import NO_OPTIONS, FitOptions
from bayesepi.presets.study.settings import KEYWORDS, SETTINGS
from bayesepi.presets.study.toml import make_study


def study_from(flags):
    app = App()

    @app.default
    def command(*, options: FitOptions = NO_OPTIONS):
        pass

    return app.parse_args(flags, exit_on_error=False)[1].kwargs["options"].study()


def test_fit_takes_every_setting_as_a_keyword_that_defaults_to_the_study():
    parameters = inspect.signature(be.fit).parameters
    assert set(parameters) - {"study", "out", "replace", "resume", "progress"} == set(KEYWORDS)
    assert all(parameters[name].default is None for name in KEYWORDS)


def test_every_setting_has_help():
    assert [setting.keys for setting in SETTINGS if not setting.help] == []


@pytest.mark.parametrize(
    ("flags", "tables"),
    [
        ("--importation", {"importation": True}),
        ("--commuting-ages 15-34,35-59", {"commuting_ages": ["15-34", "35-59"]}),
        ("--delay 13/2,3", {"observation": {"delay": {"mean": 6.5, "sd": 3}}}),
        ("--transmission constant", {"transmission": {"kind": "constant"}}),
        ("--solver euler --seed 3", {"solver": {"name": "euler"}, "seed": 3}),
        ("--fix gamma=1/5 --fix kappa=1", {"fixed": {"gamma": 0.2, "kappa": 1}}),
        ("--prior R0=Normal(2,1)", {"priors": {"R0": "Normal(2,1)"}}),
    ],
)
def test_a_flag_means_what_its_key_does(flags, tables):
    assert study_from(flags).model_dump() == make_study(**tables).model_dump()


def test_a_keyword_overrides_its_key_and_keeps_the_rest_of_the_table():
    table = {"likelihood": "robust", "negatives": "drop"}
    observation = make_study(observation=table, likelihood="poisson").observation
    assert (observation.likelihood, observation.negatives) == ("poisson", "drop")


def test_the_flags_load_neither_jax_nor_pandas():
    code = "import sys, bayesepi.cli.options.fit; print({'jax', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
