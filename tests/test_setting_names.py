import ast
import inspect
import pickle
import re
from pathlib import Path

import pytest

import bayesepi as be
from bayesepi.cli.main import main
from bayesepi.core.errors import InputError
from bayesepi.core.setting_names import CHOICES, FLAGS, naming_flags, worded
from bayesepi.core.verdict import Check, Verdict
from bayesepi.data.netcdf import from_dataset, to_dataset
from bayesepi.data.notes import by_file
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.toml import make_study
from bayesepi.readers.core.sources import Sources

PACKAGE = Path(be.__file__).parent
INTERFACE = (Path(__file__).parent / "api" / "interface.txt").read_text()


def written_flags():
    """Each flag in a string outside cli/ that is no docstring, with the word after it."""
    for path in PACKAGE.rglob("*.py"):
        if path.is_relative_to(PACKAGE / "cli") or path.name == "setting_names.py":
            continue
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in docstrings:
                text = re.sub("`.*?`|^bayesepi .*", "", str(node.value))
                yield from re.findall(r"(?<![\w-])--(?!xla_)([a-z][a-z0-9-]*) ?([\w-]*)", text)


@pytest.mark.slow
def test_every_flag_in_a_message_exists_and_has_a_keyword():
    written = {flag for flag, _ in written_flags()}
    assert len(written) > 40 and written <= {*FLAGS, *CHOICES, "streams"}
    keywords = {*Sources.model_fields, *Study.model_fields, *be.__all__}
    public = [*(getattr(be, name) for name in be.__all__), *vars(be.Fit).values()]
    for function in filter(inspect.isfunction, public):
        keywords |= set(inspect.signature(function).parameters)
    for flag in [*FLAGS, *CHOICES]:
        assert f"--{flag}" in INTERFACE.split()
        assert re.match(r"\w+", worded(f"--{flag}"))[0] in keywords, flag


@pytest.mark.slow
def test_the_values_in_messages_are_real_and_are_quoted():
    for flag, choices in CHOICES.items():
        for choice in choices.split("|"):
            given = eval(f"dict({worded(f'--{flag} {choice}')})")
            assert list(given.values()) == [choice]
            (Sources if given.keys() <= Sources.model_fields.keys() else make_study)(**given)
    for flag, word in written_flags():
        if flag in CHOICES and word not in ("", "and", "says"):
            assert word in CHOICES[flag].split("|"), flag


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("Widen --start and --end.", "Widen start= and end=."),
        ("Use --kind daily, weekly or prevalence.", 'Use kind="daily", "weekly" or "prevalence".'),
        ("Weeks (--week-label) and --kind says", "Weeks (week_label=) and kind= says"),
        ("Give --holdout 0 to 3, or --replace.", "Give holdout=0 to 3, or replace=True."),
        ("The file's --where 'a b=--end': no", "The file's where='a b=--end': no"),
        ("Use --prior or --fix.", "Use priors= or fixed=."),
        ("--streams.icu.value-column.", 'streams={"icu": {"value_column": ...}}.'),
    ],
)
def test_python_shows_keywords_and_a_terminal_flags(written, shown):
    error = pickle.loads(pickle.dumps(InputError(written)))
    wrapped = InputError(f"In a fit: {error.message}")
    verdict = pickle.loads(pickle.dumps(Verdict((Check("A", "warn", written),))))
    assert str(wrapped) == f"In a fit: {shown}" and shown in str(verdict)
    with naming_flags():
        assert str(wrapped) == f"In a fit: {written}" and written in str(verdict)


@pytest.mark.parametrize(
    "text",
    [
        "Run `bayesepi fit --out x`.",
        "The cell 'a --start' or \"it's --end\"",
        "a/--start, --kind.csv, --out/b and c--end",
        "--unheard-of --starting",
    ],
)
def test_commands_cells_and_paths_are_left_alone(text):
    assert worded(text) == text


def test_one_mistake_is_worded_for_each_reader(tmp_path, capsys):
    (cases := tmp_path / "cases.csv").write_text("date,cases\n2021-03-14,1\n2021-03-14,2\n")
    with pytest.raises(InputError, match='duplicates="sum"'):
        be.read_data(cases)
    assert main(["check", "--cases", str(cases)]) == 2
    assert "--duplicates sum" in capsys.readouterr().err


def test_notes_keep_their_file_and_their_flags_when_saved(tmp_path):
    cases = tmp_path / "a: b --end now.csv"
    cases.write_text("date,cases\n2021-03-14,5\n2021-03-15,2\n2021-03-16,3\n")
    saved = to_dataset(be.read_data(cases, population=1000))
    assert "(--kind)" in saved.attrs["notes"]
    notes = pickle.loads(pickle.dumps(from_dataset(saved).notes))
    assert list(by_file(notes)) == [cases.name, "The population table"]
    assert "(kind=)" in repr(notes) and str(notes[0]).startswith(cases.name)
