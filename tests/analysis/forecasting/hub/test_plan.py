from dataclasses import replace

import pandas as pd
import pytest

import bayesepi as be
from bayesepi.analysis.forecasting.hub.locations import locate
from bayesepi.analysis.forecasting.hub.plan import make_plan
from bayesepi.analysis.forecasting.hub.tasks import read_hub
from bayesepi.core.errors import InputError
from tests.epidemics import small_data
from tests.hubs import days, hub_round, optional, required, task, write_hub

DATA = small_data()  # It ends on Sunday 2021-04-11.


def planned(folder, *rounds, data=DATA, **choices):
    return make_plan(read_hub(write_hub(folder, *rounds)), data, **choices)


def ends(plan):
    return {horizon: f"{end:%m-%d}" for horizon, end in plan.ends.items()}


def test_flusight_needs_no_choices(real_data):
    folder = real_data / "flusight"
    data = be.read_data(
        folder / "admissions.csv", population=folder / "population.csv", end="2025-01-11"
    )
    plan = make_plan(read_hub(folder / "tasks.json"), data)
    assert (plan.round.name, plan.request.target.name) == ("2025-01-18", "wk inc flu hosp")
    assert ends(plan) == {-1: "01-11", 0: "01-18", 1: "01-25", 2: "02-01", 3: "02-08"}
    assert len(plan.locations) == 53 and len(plan.locations["US"]) == 52
    assert ["cannot forecast" in note for note in plan.notes] == [True] * 3


def test_references_named_rounds_and_other_task_ids(tmp_path):
    ids = {"reference_date": None, "target_end_date": None, "location": None}
    ids |= {"geo_value": {"required": {"$ref": "#/$defs/places"}, "optional": None}}
    ids |= {"age_group": optional("0-17", "0-130")}
    rounds = [
        hub_round(
            task(origin_date=required(day), **ids), round_id=name, round_id_from_variable=False
        )
        for name, day in {"one": "2021-03-15", "two": "2021-04-12"}.items()
    ]
    write_hub(tmp_path, *rounds, **{"$defs": {"places": ["District 02", "3"]}})
    plan = make_plan(read_hub(tmp_path), DATA)
    assert plan.round.name == "two"
    assert ends(plan) == {-1: "04-03", 0: "04-10", 1: "04-17", 2: "04-24"}
    assert plan.locations == {"District 02": [1], "3": [2]}


def test_weeks_that_tasks_json_leaves_open_are_taken_from_a_submission(tmp_path):
    wednesdays, sundays = days("2021-03-03", "2021-05-26"), days("2021-02-14", "2021-06-27")
    round = hub_round(
        task(reference_date=optional(*wednesdays), target_end_date=optional(*sundays))
    )
    with pytest.raises(InputError, match="does not say which week"):
        planned(tmp_path, round)
    (folder := tmp_path / "model-output" / "a-b").mkdir(parents=True)
    rows = "reference_date,horizon,target_end_date\n2021-03-10,1,2021-03-07\n"
    (folder / "2021-03-10-a-b.csv").write_text(rows)
    assert ends(planned(tmp_path, round, reference_date="2021-04-21"))[1] == "04-18"


@pytest.mark.parametrize(
    ("codes", "total"),
    [
        (["US", "01", "02", "03", "04"], "US"),
        (["01", "02", "03", "04", "00"], "00"),
        (["District", *DATA.names], "District"),
        (["US", "01", "02", "03", "04", "05"], None),
        (["01", "02", "03", "04", "05"], None),
        (["Ontario", *DATA.names], None),
    ],
)
def test_a_total_needs_a_code_that_shows_it_and_all_the_regions(codes, total):
    locations, notes = locate(DATA, codes, None)
    assert [code for code, parts in locations.items() if len(parts) > 1] == [total] * bool(total)
    assert bool(notes) == (total is None)


def test_the_total_has_the_hubs_regions_unless_it_is_named():
    assert locate(DATA, ["US", "01", "03"], None)[0]["US"] == [0, 2]
    assert locate(DATA, ["DE", "FR"], "DE")[0] == {"DE": [0, 1, 2, 3]}


def with_streams(*names):
    return replace(DATA, streams=dict.fromkeys(["cases", *names], DATA.main_stream))


@pytest.mark.parametrize(
    ("target", "names", "chosen"),
    [
        ("wk inc death", ["deaths"], "deaths"),
        ("wk inc case", ["deaths"], "cases"),
        ("wk inc flu hosp", ["admissions"], "admissions"),
        (
            "wk inc flu hosp",
            ["flu", "hospital_deaths", "new_hospitalisations"],
            "new_hospitalisations",
        ),
        ("wk inc flu hosp", ["covid_admissions", "flu_admissions"], "flu_admissions"),
        ("wk inc ili", ["ili"], "ili"),
    ],
)
def test_the_stream_is_the_one_that_the_target_names(tmp_path, target, names, chosen):
    plan = planned(tmp_path, hub_round(task(target)), data=with_streams(*names))
    assert plan.stream == chosen
    assert plan.notes[0].startswith(f"The stream {chosen} answers {target!r}")


@pytest.mark.parametrize(
    "names",
    [["deaths"], ["flu"], ["covid_admissions"], ["hospital_deaths"], ["hosp", "admissions"]],
)
def test_one_of_several_candidates_must_be_chosen(tmp_path, names):
    round, data = hub_round(task("wk inc flu hosp")), with_streams(*names)
    with pytest.raises(InputError, match=f"Several streams.*from: cases, {', '.join(names)}"):
        planned(tmp_path, round, data=data)
    for name in data.streams:
        plan = planned(tmp_path, round, data=data, stream=name)
        assert (plan.stream, plan.notes) == (name, [])


def test_a_prevalence_cannot_answer_an_incidence(tmp_path):
    beds = replace(DATA.main_stream, kind="prevalence")
    data = replace(DATA, streams={"cases": DATA.main_stream, "beds": beds})
    assert planned(tmp_path, data=data).stream == "cases"
    with pytest.raises(InputError, match="beds is a prevalence"):
        planned(tmp_path, data=data, stream="beds")
    with pytest.raises(InputError, match="Unknown stream 'case'"):
        planned(tmp_path, data=data, stream="case")


def test_hindsight_is_pointed_out(tmp_path):
    assert "after this round" in planned(tmp_path, reference_date="2021-04-03").notes[0]
    assert not planned(tmp_path).notes


@pytest.mark.parametrize(
    ("tasks", "choices", "message"),
    [
        ([task("flu"), task("rsv")], {}, "several targets.*flu, rsv"),
        ([task()], {"target": "wk inc hsp"}, "Did you mean 'wk inc hosp'"),
        ([task("ili", units="cases per 100,000")], {}, "a rate, not a count"),
        ([task(), task("peak", time_unit=None)], {"target": "peak"}, "cannot forecast 'peak'"),
        ([task("cum hosp")], {}, "cumulative"),
        ([task(scenario_id=required("A", "B"))], {}, "by scenario_id"),
        ([task()], {"reference_date": "2021-04-16"}, "nearest is 2021-04-17"),
        ([task(reference_date=optional("2021-09-04"))], {}, "no round in the 14 days"),
        ([task(location=optional("DE", "FR"))], {}, "None of the regions"),
        ([task(location=required("01", "05"))], {}, "requires the location 05"),
        ([task()], {"total": "USA"}, "Did you mean 'US'"),
    ],
)
def test_what_cannot_be_submitted_is_refused(tmp_path, tasks, choices, message):
    with pytest.raises(InputError, match=message):
        planned(tmp_path, hub_round(*tasks), **choices)


def test_weeks_that_end_on_another_day_are_refused(tmp_path):
    weeks = pd.DataFrame({"date": days("2021-01-03", "2021-04-11"), "cases": 5})
    data = be.read_data(weeks, population=1e5, week_label="last")
    with pytest.raises(InputError, match="end on Saturday, and the data's on Sunday"):
        planned(tmp_path, data=data, total="US")


@pytest.mark.parametrize(
    "text",
    ["", "[]", "{}", '{"rounds": [1]}', '{"rounds": []}', '{"rounds": {"$ref": "#/rounds"}}'],
)
def test_a_file_that_is_no_hubs_is_refused(tmp_path, text):
    (tmp_path / "tasks.json").write_text(text)
    with pytest.raises(InputError, match=r"tasks\.json"):
        read_hub(tmp_path / "tasks.json")


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "tasks.json").open("wb") as file:
        file.truncate(20_000_000)
    with pytest.raises(InputError, match="larger than 10 MB"):
        read_hub(tmp_path / "tasks.json")


@pytest.mark.parametrize(
    ("leaf", "levels"), [("01", 30), ([], 60), ("x" * 100_000, 10)], ids=[0, 1, 2]
)
def test_references_that_multiply_are_refused(tmp_path, leaf, levels):
    doubled = {str(n + 1): [{"$ref": f"#/$defs/{n}"}] * 2 for n in range(levels)}
    places = {"required": None, "optional": {"$ref": f"#/$defs/{levels}"}}
    write_hub(tmp_path, hub_round(task(location=places)), **{"$defs": {"0": leaf} | doubled})
    with pytest.raises(InputError, match="larger than 10 MB"):
        read_hub(tmp_path)
