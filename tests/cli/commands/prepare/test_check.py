import shlex
import subprocess
import sys

import pandas as pd
import pytest

import bayesepi as be
from bayesepi.cli.main import main
from tests.files import COUNTS, LONG, write

# The file, its options, and new cases by region and last day.
PUBLISHED = [
    (
        "jhu_*",
        "--kind cumulative",
        {
            ("Italy", "2020-03-21"): 6557,
            ("Germany", "2020-03-02"): 29,
            ("Korea, South", "2020-02-29"): 813,
        },
    ),
    (
        "ecdc_*",
        "--region-column countriesAndTerritories",
        {
            ("Germany", "2020-04-03"): 6174,
            ("Germany", "2020-03-04"): 39,
            ("Italy", "2020-04-03"): 4668,
        },
    ),
    ("ecdc_*", "", {("DE", "2020-04-03"): 6174, ("NA", "2020-04-24"): 0}),
    (
        "rki_*",
        "",
        {
            ("01001", "2020-03-14"): 4,
            ("01001", "2020-03-01"): 0,
            ("02000", "2020-03-17"): 106,
            ("03241", "2020-03-17"): 11,
        },
    ),
    (
        "survstat_*",
        "",
        {
            ("City of Hamburg", "2020-01-05"): 130,
            ("City of Hamburg", "2020-02-09"): 409,
            ("Emmendingen County", "2020-02-09"): 90,
            ("Emmendingen County", "2021-01-03"): 0,
        },
    ),
    (
        "italy_*",
        "--value-column nuovi_positivi --region-column denominazione_regione",
        {
            ("Lombardia", "2020-03-21"): 3251,
            ("Veneto", "2020-03-21"): 586,
            ("P.A. Trento", "2020-03-21"): 140,
        },
    ),
    (
        "france_*",
        "--value-column incid_hosp",
        {("75", "2020-04-01"): 387, ("01", "2020-04-01"): 38, ("2A", "2020-04-01"): 3},
    ),
]


def check(cases, *options):
    return main(["check", "--cases", str(cases), *map(str, options)])


@pytest.mark.slow
@pytest.mark.parametrize(("pattern", "options", "facts"), PUBLISHED)
def test_published_layouts(real_data, tmp_path, pattern, options, facts):
    (path,) = (real_data / "layouts").glob(pattern)
    assert check(path, *options.split(), "--export", tmp_path / "out.csv") == 0
    table = pd.read_csv(tmp_path / "out.csv", dtype={"region": str}, keep_default_na=False)
    assert table.set_index(["region", "date"])["value"][list(facts)].to_dict() == facts


def test_it_says_how_the_files_were_read_and_what_they_hold(tmp_path, capsys):
    path = write(tmp_path, COUNTS.replace(12, -12).to_csv(sep=";"), encoding="cp1252")
    assert check(path) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "cp1252 text separated by semicolons" in text
    assert "a fit needs --population" in text
    assert "Lübeck 6 1,127" in text
    meaning = "negative counts, which correct earlier ones"
    assert f"Data revisions: 1 in 1 region ({meaning}) 2021-03-12 Köln: -12" in text


def test_the_export_is_tidy_and_names_stay_text(tmp_path):
    counts = COUNTS.set_axis(["=1+1", r"$\bad$"], axis=1)
    path, export, plot = write(tmp_path, counts.to_csv()), tmp_path / "a.csv", tmp_path / "a.svg"
    assert check(path, "--end", "2021-03-10", "--export", export, "--plot", plot) == 0
    assert export.read_text() == "date,region,value\n2021-03-10,'=1+1,1204\n2021-03-10,$\\bad$,7\n"
    assert r"$\bad$" in plot.read_text()
    assert check(export, "--regions", "=1+1") == 0


def test_the_export_names_ages_and_streams_when_there_are_several(tmp_path):
    table = pd.concat(LONG.assign(age=age, dead=n) for n, age in enumerate(["0-59", "60+"]))
    options = ["--age-column", "age", "--streams.deaths.value-column", "dead"]
    path = write(tmp_path, table.to_csv(index=False))
    assert check(path, *options, "--export", tmp_path / "out.csv") == 0
    sums = pd.read_csv(tmp_path / "out.csv").groupby(["stream", "age"])["value"].sum()
    assert sums.tolist() == [6800, 6800, 0, 12]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--export cases.csv", "one of the input files"),
        ("--plot counts.doc", ".png"),
        ("--plot cases.csv/counts.png", "Cannot write"),
        ("--kind incidence7", "Give --population"),
    ],
)
def test_bad_input_gives_one_message(tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(tmp_path)
    path = write(tmp_path, COUNTS.to_csv())
    assert check(path, *options.split()) == 2
    assert message in capsys.readouterr().err
    assert path.read_text(encoding="utf-8") == COUNTS.to_csv(lineterminator="\n")


@pytest.mark.slow
def test_it_loads_no_jax_and_copes_with_an_ascii_terminal(tmp_path):
    script = (
        "import sys; from bayesepi.cli.main import main; sys.stdout.reconfigure(encoding='ascii');"
        "assert main(sys.argv[1:]) == 0; assert 'jax' not in sys.modules"
    )
    arguments = ["check", "--cases", write(tmp_path, COUNTS.to_csv()), "--plot", tmp_path / "a.png"]
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"K?ln" in done.stdout


def test_a_study_file_is_checked_and_options_override_it(tmp_path, capsys):
    (tmp_path / "data").mkdir()
    write(tmp_path / "data", LONG.assign(deaths=1).to_csv(index=False, date_format="%d/%m/%Y"))
    text = '[data]\ncases = "data/cases.csv"\nend = 2021-03-14\nstreams.deaths = {}\n'
    study, export = write(tmp_path, text, "study.toml"), tmp_path / "out.csv"
    assert main(["check", str(study), "--regions", "Köln", "--export", str(export)]) == 0
    assert pd.read_csv(export).groupby("stream")["value"].sum().to_dict() == {
        "cases": 33,
        "deaths": 5,
    }
    (line,) = [x for x in capsys.readouterr().out.splitlines() if x.startswith("  bayesepi check")]
    assert "--date-order dmy" in line and "--streams.deaths.value-column deaths" in line
    assert main([*shlex.split(line)[1:], "--export", str(tmp_path / "again.csv")]) == 0
    assert (tmp_path / "again.csv").read_text() == export.read_text()
    for target in (study, tmp_path / "data" / "cases.csv"):
        assert main(["check", str(study), "--export", str(target)]) == 2
    assert study.read_text() == text


def test_python_is_given_keywords_that_repeat_the_reading(tmp_path):
    checked = be.check_data(write(tmp_path, LONG.to_csv()), population=None, end="2021-03-12")
    assert checked.options["value_column"] == "cases"
    again = eval(str(checked).splitlines()[-1])
    pd.testing.assert_frame_equal(again.table(), checked.table())
