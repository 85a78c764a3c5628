"""Invented files in the layouts that are published, through the command as a user would type it."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

import bayesepi as be
from bayesepi.cli.main import main

INPUTS = Path(__file__).parents[2] / "fixtures" / "inputs"
TOWNS = "--cases towns-cases.csv --population towns-population.csv"
LEVELS = "--value-column 'Daily lab-confirmed cases' --where 'Area type=Region'"

# The file, options that must each give the result, and the result. "" is no option.
COUNTS = {
    "linelist-numbered.xlsx": (
        ["", "--kind linelist", "--duplicates sum"],
        {"sum": 15, "2022-05-06": 4},
    ),
    "linelist-generation.csv": (
        ["", "--kind linelist"],
        {"sum": 18, "2022-05-06": 4, "2022-05-10": 0},
    ),
    "linelist-no-onset.csv": (
        ["", "--kind linelist", "--duplicates sum"],
        {"sum": 16, "Arnby 2022-05-06": 3, "says": "2 cases have no date"},
    ),
    "weekly-sdate.csv": (["", "--date-column SDATE", "--date-column Week"], {"2019-01-13": 12}),
    "weekly-sunday-start.csv": (["", "--date-column SE"], {"2023-01-07": 20}),
    "weekly-stray-date.csv": (
        ["", "--kind weekly --week-label first"],
        {"2023-01-07": 20, "2023-02-11": 65, "2023-03-25": 40, "says": "2023-02-08 (line 8)"},
    ),
    "weekly-numbered-us.csv": (["--weeks mmwr"], {"2015-01-10": 44}),
    "weekly-se.csv": (["--weeks mmwr", "--date-column SE --weeks mmwr"], {"2025-01-04": 24}),
    "monthly-iso.csv": (["", "--kind monthly"], {"Arnby 2020-02-29": 54}),
    "monthly-first-day.csv": (["--kind monthly"], {"2020-02-29": 54}),
    "decimal-years.csv": (
        ["--week-label last", "--date-column time --week-label last"],
        {"1951-01-07": 32, "1951-01-14": 56},
    ),
    "long-ids.csv": (["", "--region-column block"], {"9000101010010041 2022-05-02": 4}),
    "two-header-rows.csv": (
        ["", "--value-column cases"],
        {"Arnby 2022-05-03": 21, "Belmoor 2022-05-03": 22},
    ),
    "two-header-rows-merged.xlsx": (["", "--value-column Cases"], {"Arnby 2022-05-03": 21}),
    "r-row-names.csv": ([""], {"regions": 2, "sum": 200}),
    "r-write-table.txt": ([""], {"regions": 2, "sum": 200}),
    "total-japanese.csv": ([""], {"regions": 3, "sum": 225}),
    "unknown-town.csv": (
        ["", "--population towns-population.csv"],
        {"regions": 3, "sum": 207, "says": "no region: 'Unknown town'"},
    ),
    "blank-rows.csv": ([""], {"regions": 3, "sum": 207}),
    "gbk.csv": (["", "--encoding gbk"], {"雾岭县 2022-05-02": 4}),
    "placeholder-provinces.csv": (
        ["--kind cumulative", "--kind cumulative --population placeholder-population.csv"],
        {"regions": 2, "201 2022-05-03": 7, "says": "no region: '981'"},
    ),
    "area-levels.csv": ([LEVELS], {"V061 2022-05-04": 0}),
}
COMMUTERS = {
    "commuters-work-first.csv": "--home-column h_geocode",
    "commuters-many-counts.csv": (
        "--home-column h_geocode --work-column w_geocode --commuters-column S000"
    ),
    "commuters-split-fips.csv": "--commuters-column 'Workers in Commuting Flow'",
    "commuters-by-mode.csv": "--commuters-column 'All categories: Method of travel to work'",
    "commuters-by-mode-renamed.csv": "--work-column 'Area of workplace'",
    "commuters-french.csv": (
        "--home-column CODGEO --work-column DCLT --commuters-column NBFLUX_C19_ACTOCC15P"
    ),
}


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    """The export, and what was said. The options that it prints must give the same export."""
    monkeypatch.chdir(INPUTS)

    def run(options, export="--export"):
        first, second = tmp_path / "first.csv", tmp_path / "second.csv"
        status = main(["check", *shlex.split(options), export, str(first)])
        said = capsys.readouterr()
        if status:
            return None, " ".join(said.err.split())
        (line,) = [line for line in said.out.splitlines() if line.startswith("  bayesepi check")]
        assert main([*shlex.split(line)[1:], export, str(second)]) == 0
        assert capsys.readouterr().out.count("no effect") <= said.out.count("no effect")
        assert first.read_bytes() == second.read_bytes()
        table = pd.read_csv(first, dtype=dict.fromkeys(["region", "home", "work"], str))
        return table, " ".join(said.out.split())

    return run


def test_every_file_is_tried():
    companions = {"towns-cases.csv", "towns-population.csv", "placeholder-population.csv"}
    tried = {*COUNTS, *COMMUTERS, "index-several-measures.csv", *companions}
    assert {file.name for file in INPUTS.iterdir()} == tried


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"), [(name, each) for name, (all, _) in COUNTS.items() for each in all]
)
def test_counts(check, name, options):
    table, said = check(f"--cases {name} {options}")
    assert table is not None, said
    found = {"sum": table["value"].sum(), "regions": table["region"].nunique()}
    found |= dict(zip(table["date"], table["value"], strict=True))
    found |= dict(zip(table["region"] + " " + table["date"], table["value"], strict=True))
    expected = dict(COUNTS[name][1])
    assert expected.pop("says", "") in said
    assert {what: found[what] for what in expected} == expected


@pytest.mark.parametrize(
    ("name", "stops", "advice"),
    [
        ("weekly-numbered-us.csv", False, "2015-01-04 with --weeks iso, and on 2015-01-10 with"),
        ("weekly-se.csv", True, "2025-01-05 with --weeks iso, and on 2025-01-04 with --weeks mmwr"),
        ("monthly-first-day.csv", True, "(line 3) is of February 2020 with --kind monthly"),
        ("decimal-years.csv", True, "1951-01-07 in decimal years"),
    ],
)
def test_what_has_two_readings_shows_both(check, name, stops, advice):
    table, said = check(f"--cases {name}")
    assert (table is None) == stops
    assert advice in said and (stops or "Warning:" in said)


@pytest.mark.parametrize("name", ["monthly-iso.csv", "monthly-first-day.csv"])
def test_february_covers_its_29_days(name):
    data = be.check_data(INPUTS / name, kind="monthly").data
    assert data.main_stream.spans[data.dates.get_loc("2020-02-29"), 0, 0] == 29


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMUTERS)
@pytest.mark.parametrize("named", [False, True])
def test_commuters(check, name, named):
    options = f"{TOWNS} --mobility {name} {COMMUTERS[name] * named}"
    table, said = check(options, "--export-mobility")
    assert list(table) == ["home", "work", "commuters"] and "Warning" not in said
    flows = table.set_index(["home", "work"])["commuters"]
    expected = 840.06 if "french" in name else 840
    assert flows["90001", "90003"] == pytest.approx(expected, abs=0.005)
    assert (len(flows), flows.astype(int).sum(), int(flows["90003", "90001"])) == (6, 2805, 130)


def test_an_index_of_several_measures(check):
    _, said = check(f"{TOWNS} --mobility-index index-several-measures.csv")
    assert "--index-column" in said and "--value-column" not in said
    data = be.read_data(
        "towns-cases.csv",
        population="towns-population.csv",
        mobility_index="index-several-measures.csv",
        index_column="workplaces_percent_change_from_baseline",
    )
    assert data.mobility_index[0].tolist() == pytest.approx([0.74, 0.73, 0.72])
