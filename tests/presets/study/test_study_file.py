import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesepi.core.errors import InputError
from bayesepi.dynamics.compartmental.catalogue import CATALOGUE
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.toml import make_study, read_study, study_toml

STUDY = """\
title = "{title}"
chains = 2

[data]
cases = "tables/cases.csv"
regions = [
    "01001",
    "NA",
]
start = 2021-03-01
streams.deaths = {{ value_column = "dead" }}

[transmission]
kind = "constant"
persistence = 0.25

[priors]
kappa = "Normal(1, 0.5)"

[fixed]
gamma = 0.2
"""
MODEL = """\
[model]
compartments = ["S", "I"]
infected = ["I"]
parameters = { beta = 0.3, gamma = 0.1 }

[[model.flows]]
from = "S"
to = "I"
force = "beta * I / N"

[[model.flows]]
from = "I"
to = "S"
rate = "gamma * I"
"""


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8", newline="\n"):
        path = tmp_path / "study.toml"
        path.write_text(text, encoding, newline=newline)
        return path

    return write


@pytest.mark.parametrize(
    ("encoding", "newline", "title"),
    [
        ("utf-8", "\n", "Hunsrück"),
        ("utf-8-sig", "\r\n", "Hunsrück"),
        ("utf-16", "\r\n", "Hunsrück"),
        ("utf-16-be", "\r", "Hunsrück"),
        ("cp1252", "\r\n", "Hunsrück"),
        ("cp1251", "\r\n", "Харьков"),
    ],
)
def test_a_study_is_read_however_it_was_saved(written, encoding, newline, title):
    path = written(STUDY.format(title=title), encoding, newline)
    study = read_study(path)
    assert study.title == title
    assert study.data.cases == path.parent / "tables" / "cases.csv"
    assert study.data.regions == ("01001", "NA")
    assert study.data.start == dt.date(2021, 3, 1)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("chains", "chians", r"line 2, at chians: .*Did you mean 'chains'"),
        ("chains = 2", "chains = 0", r"line 2, at chains: 0 .* greater than or equal to 1"),
        ("chains = 2", 'cases = "a.csv"', r"line 2, .*belongs under \[data\]"),
        ("chains = 2", 'model = "sier"', r"line 2, at model: .*Did you mean 's"),
        ("chains = 2", 'solver = "rk5"', r"line 2, at solver: .*Did you mean 'rk4'"),
        ("start", "strat", r"line 10, at data.strat: .*Did you mean 'start'"),
        ("2021-03-01", '"1 March"', r"line 10, at data.start: .*YYYY-MM-DD"),
        ("value_column", "value_colum", r"line 11, .*Did you mean 'value_column'"),
        ('"constant"', '"Constant"', r"line 14, at transmission.kind: .*mean 'constant'"),
        ("persistence = 0.25", "seed = 1", r"line 15, .*belongs at the top"),
        ("[priors]", "[prior]", r"line 17, at prior: .*Did you mean 'priors'"),
        ("Normal(", "Nromal(", r"line 18, at priors.kappa: .*Did you mean 'Normal'"),
        ('"Normal(1, 0.5)"', "1.5", r"line 18, at priors.kappa: .*quotation marks"),
        ("gamma = 0.2", 'gamma = "fast"', r"line 21, at fixed.gamma: 'fast' .* a number"),
        ("gamma = 0.2", "gamma = nan", r"line 21, at fixed.gamma: .* finite"),
        ("gamma = 0.2", "gamma = 0,2", r"line 21, .*decimals with a point"),
        ("tables/cases", r"C:\Users\cases", r"line 5, .*paths with /"),
        ('"constant"', "constant", r"line 14, .*quotation marks"),
        ('"constant"', "“constant”", r"line 14, .*straight quotation marks"),
        ("[fixed]", "[priors]", r"line 20, .*once"),
        ("infected", "infectd", r"line 24, at model.infectd: .*Did you mean 'infected'"),
        ('infected = ["I"]', "", r"line 22, at model: The key 'infected' is missing"),
        ('to = "S"', 'to = "Ss"', r"line 34, at model.flows\[2\].to: .*Did you mean 'S'"),
        ('rate = "', 'rates = "', r"line 35, at model.flows\[2\].rates: .*mean 'rate'"),
        ("gamma * I", "gama * I", r"line 35, at model.flows\[2\].rate: .*mean 'gamma'"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_a_remedy(written, right, wrong, message):
    text = STUDY.format(title="A") + ("" if "model" in wrong else MODEL)
    with pytest.raises(InputError, match=rf"study\.toml.*{message}"):
        read_study(written(text.replace(right, wrong, 1)))


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "empty"), ("#" * 2_000_000, "limit"), ("a = " + "[" * 5000, "not valid TOML")],
    ids=["empty", "huge", "nested"],
)
def test_what_is_no_study_is_refused(written, text, message):
    with pytest.raises(InputError, match=message):
        read_study(written(text))


@pytest.mark.parametrize("replaced", ["Normal(1, 0.5)", "gamma * I", "1, 0.5"])
def test_code_in_a_study_is_refused_and_not_run(written, tmp_path, monkeypatch, replaced):
    monkeypatch.chdir(tmp_path)
    text = (STUDY.format(title="A") + MODEL).replace(replaced, "open('ran', 'w')")
    with pytest.raises(InputError):
        read_study(written(text))
    assert not Path("ran").exists()


def test_options_are_laid_over_a_file_key_by_key(written):
    study = make_study(
        written(STUDY.format(title="A") + MODEL),
        transmission="weekly",
        data={"end": "2021-04-01"},
        priors={"gamma": "Gamma(2, 10)"},
        fixed={"kappa": np.float64(1), "initial_cases": pd.Series({"01001": 3, "NA": 4})},
        model="seir",
        chains=None,
    )
    assert (study.transmission.kind, study.transmission.persistence) == ("weekly", 0.25)
    assert (study.data.start, study.data.end) == (dt.date(2021, 3, 1), dt.date(2021, 4, 1))
    assert study.priors == {"gamma": "Gamma(2, 10)"}
    assert study.fixed == {"kappa": 1.0, "initial_cases": {"01001": 3.0, "NA": 4.0}}
    assert (study.model, study.chains) == ("seir", 2)


def test_a_mistaken_option_is_bad_input():
    with pytest.raises(InputError, match=r"observation\.dely: .*Did you mean 'delay'"):
        make_study(observation={"dely": 3})


def test_a_written_study_reads_back_from_another_folder(written, tmp_path):
    study = make_study(
        written(STUDY.format(title=r"A \"quoted\"\ntitle") + MODEL),
        observation={"delay": {"mean": 5, "sd": 2}, "holidays": ["2021-04-02"]},
        initial={"I": {"01001": 1, "NA": 0}},
    )
    copy = tmp_path / "elsewhere" / "copy.toml"
    copy.parent.mkdir()
    copy.write_text(study_toml(study, copy.parent), "utf-8")
    again = read_study(copy)
    assert str(tmp_path) not in copy.read_text("utf-8")
    assert again.data.cases.resolve() == study.data.cases
    assert again.data.streams["deaths"].model_fields_set == {"value_column"}
    assert again.model_dump(exclude={"data": {"cases"}}) == study.model_dump(
        exclude={"data": {"cases"}}
    )


def test_every_model_of_the_catalogue_can_be_written_out(written, tmp_path):
    for model in CATALOGUE.values():
        study = Study(model=model)
        assert read_study(written(study_toml(study, tmp_path))).model == study.model


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"delay": {"shape": 2}}, "Unknown key 'shape'. Choose from: mean, sd, probabilities."),
        ({"streams": {"icu": {"delay": {"shape": 2}}}}, "A delay is a gamma"),
        ({"delay": {"probabilities": [1]}}, "no delay"),
        ({"delay": {"probabilities": [0.2, 0.3]}}, "add up to 0.5"),
        ({"delay": {"weekday": "none"}}, "belongs under [observation]."),
        ({"observation": {"mean": 6}}, "belongs under [observation.delay]."),
        ({"streams": {"icu": {"sd": 3}}}, "belongs under [streams.icu.delay]."),
        ({"streams": {"icu": {"kind": "weekly"}}}, "belongs under [data.streams.icu]."),
        ({"data": {"streams": {"icu": {"delay": 6}}}}, "belongs under [streams.icu]."),
        ({"likelihood": "binomial"}, "There is no likelihood 'binomial'. Choose from"),
        ({"likelihood": "quasi-poisson"}, "There is no likelihood 'quasi-poisson'. Choose from"),
        ({"likelihood": "Negative binomial"}, "Did you mean 'negative-binomial'?"),
    ],
)
def test_advice_never_points_to_something_else(options, advice):
    with pytest.raises(InputError) as refused:
        make_study(**options)
    assert advice in str(refused.value)
