import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from bayesepi.core.errors import InputError
from bayesepi.data.holidays import public_holidays
from bayesepi.readers.inputs.holidays import holiday_notes
from bayesepi.readers.inputs.read import read_data
from tests.files import COUNTS, PEOPLE


def people(*codes):
    return pd.DataFrame({"region": list(PEOPLE), "population": 1e5, "calendar": codes})


def test_holidays_differ_by_state_and_reach_the_future():
    calendar = pd.date_range("2030-12-20", "2031-07-10")
    found = pd.DataFrame(public_holidays(["DE", "DE-BY", "US"], calendar), calendar)
    assert found.loc["2030-12-25"].all()
    assert list(found.loc["2031-01-06"]) == [False, True, False]
    assert list(found.loc[str(easter(2031) + pd.Timedelta(days=1))]) == [True, True, False]
    assert list(found.loc["2031-07-04"]) == [False, False, True]
    assert not np.any(found.loc["2031-03-10":"2031-03-20"])


def test_each_region_gets_a_code():
    assert read_data(COUNTS, population=PEOPLE, holidays="de_by").holidays == ("DE-BY", "DE-BY")
    data = read_data(COUNTS, population=people("DE-BY", "AT"), holidays="Calendar")
    assert data.select(list(PEOPLE)[::-1]).holidays == ("AT", "DE-BY")
    assert "AT (Austria)" in " ".join(data.notes)


@pytest.mark.parametrize(
    ("codes", "given", "message"),
    [
        (("DE", "DE"), "Germany", "ISO 3166.*'?calendar"),
        (("DE", "DE"), "DE-XX", "no state 'XX'.*BY"),
        (("BY", "HH"), "calendar", "DE-HH"),
        (("DE", ""), "calendar", "no code for"),
    ],
)
def test_wrong_codes_are_refused(codes, given, message):
    with pytest.raises(InputError, match=message):
        read_data(COUNTS, population=people(*codes), holidays=given)


@pytest.mark.parametrize(
    ("code", "first", "last", "words", "warns"),
    [
        ("GB", "2023-04-01", "2023-04-20", "lacks 2023-04-10, which most", True),
        ("CH", "2023-03-01", "2023-03-31", "lacks 2023-04-07, 2023-04-10, which most", True),
        ("DE", "2023-01-02", "2023-01-20", "lacks 2023-01-06, which some", False),
        ("DE", "1985-03-01", "1985-04-30", "known only for 1991 to", True),
        ("DE-BY", "1990-12-01", "1991-01-31", "known only for 1991 to", True),
    ],
)
def test_holidays_that_a_code_misses_are_named(code, first, last, words, warns):
    (note,) = holiday_notes([code, code], pd.date_range(first, last))
    assert words in note and note.warns == warns


def test_a_calendar_that_misses_nothing_gets_no_note():
    assert not holiday_notes(["GB-ENG", "AT", "DK"], pd.date_range("2023-04-01", "2023-04-30"))
