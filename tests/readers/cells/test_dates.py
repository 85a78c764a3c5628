import contextlib
import datetime as dt

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesepi.readers.cells.cell_error import CellError
from bayesepi.readers.cells.date_column import parse_dates
from bayesepi.readers.core.sources import Reading

FORMATS = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y%m%d",
    "%d.%m.%Y",
    "%d.%m.%y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%m/%d/%y",
    "%y-%m-%d",
    "%d %b %Y",
    "%d-%b-%y",
    "%d%b%Y",
    "%A, %B %d, %Y",
    "%Y-%m-%dT23:30:00.000Z",
    "%Y-%m-%dT00:00:00+0200",
    "%m/%d/%Y 5:00 PM",
    "%G-W%V-%u",
]
STARTS = st.dates(dt.date(1970, 1, 1), dt.date(2060, 1, 1))


def parse(texts, heading="", file_name="", **options):
    dates = parse_dates(texts, Reading(**options), heading=heading, file_name=file_name)
    return [str(day) for day in dates.days]


@pytest.mark.slow
@pytest.mark.parametrize("spelling", FORMATS)
@given(start=STARTS)
def test_a_run_of_days_is_read_in_any_spelling(spelling, start):
    days = [start + dt.timedelta(offset) for offset in range(0, 40, 3)]
    assert parse([day.strftime(spelling) for day in days]) == list(map(str, days))


@given(STARTS)
def test_an_iso_week_is_dated_by_its_sunday(day):
    sunday = day + dt.timedelta(6 - day.weekday())
    assert parse([day.strftime("%G-W%V")]) == [str(sunday)]


@given(st.lists(st.text("0123456789-/. :TWxMar²", max_size=12) | st.text(), min_size=1, max_size=3))
def test_any_text_is_read_or_refused(texts):
    with contextlib.suppress(CellError):
        assert len(parse(texts, heading="week", year=2020)) == len(texts)


@pytest.mark.parametrize(
    "text",
    ["44269", "14. März 2021", "14 mars 2021", "14 марта 2021 г.", "March 14th, 2021",
     "So, 14.03.2021", "2021年3月14日", "X3.14.21", "2021-03-08/2021-03-14", "KW 10/2021"],
)  # fmt: skip
def test_other_spellings(text):
    assert parse([text]) == ["2021-03-14"]


def test_mmwr_weeks_end_as_in_the_cdc_calendars():
    weeks = ["202001", "202053", "202101", "201453", "202201"]
    ends = ["2020-01-04", "2021-01-02", "2021-01-09", "2015-01-03", "2022-01-08"]
    assert parse(weeks, heading="MMWR week") == ends


def test_the_order_is_asked_for_when_no_day_is_above_twelve():
    texts = ["03/04/2021", "04/04/2021"]
    with pytest.raises(CellError, match="--date-order"):
        parse(texts)
    assert parse(texts, date_order="dmy") == ["2021-04-03", "2021-04-04"]
    assert parse(texts, date_order="mdy") == ["2021-03-04", "2021-04-04"]


def test_weeks_without_a_year_run_over_new_year():
    with pytest.raises(CellError, match="--year"):
        parse(["52", "1"], heading="week", file_name="flu_2021.csv")
    assert parse(["52", "1"], heading="week", year=2021) == ["2022-01-02", "2022-01-09"]
    assert parse(["2", "1", "52"], heading="week", year=2022)[-1] == "2022-01-02"


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["13/03/2021", "03/14/2021"], "no date when the day comes first"),
        (["2021-02-30"], "not in the calendar"),
        (["2021-W53"], "--weeks"),
        (["2021-W10", "2021-03-15"], "a week among days"),
        (["2021-11-03", "2021-12-03", "13/03/2021"], "swapped by a spreadsheet"),
        (["Mar-21"], "not a date"),
    ],
)
def test_wrong_dates_are_refused(texts, cause):
    with pytest.raises(CellError, match=cause):
        parse(texts)
