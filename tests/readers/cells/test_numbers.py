import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesepi.readers.cells.cell_error import CellError
from bayesepi.readers.cells.numbers import exact_text, parse_numbers

MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " "), (",", "\u202f")]


@given(st.lists(st.integers(-(10**11), 10**11), min_size=1), st.sampled_from(MARKS))
def test_any_convention_gives_the_number_back(cents, marks):
    table = str.maketrans({".": marks[0], ",": marks[1]})
    texts = [f"{cent / 100:,.2f}".translate(table) for cent in cents]
    assert list(parse_numbers(texts)[0]) == [cent / 100 for cent in cents]


@given(st.floats(-1e14, 1e14), st.sampled_from(["people", "counts", "measures"]))
def test_a_stored_number_is_never_reinterpreted(number, expected):
    assert parse_numbers([exact_text(number), "2,5"], expected=expected)[0][0] == number


@given(st.lists(st.text("0123456789.,-+e %'−²٣１<NA", max_size=8) | st.text(), max_size=4))
def test_any_text_is_read_or_refused(texts):
    with contextlib.suppress(CellError):
        assert not np.isinf(parse_numbers(texts, expected="counts")[0]).any()


@pytest.mark.parametrize(
    ("texts", "options", "values"),
    [
        (["987", "1.204"], {"expected": "counts"}, [987, 1204]),
        (["987", "1,204"], {"expected": "counts"}, [987, 1204]),
        (["1.204", "0.5"], {"expected": "counts"}, [1.204, 0.5]),
        (["114.052"], {"expected": "people"}, [114052]),
        (["12,34,567"], {}, [1234567]),
        (["1.204"], {}, [1.204]),
        (["1.204"], {"expected": "counts", "decimal": "comma"}, [1204]),
        (["−3", "１２", "1e3", ".5", "15 %"], {}, [-3, 12, 1000, 0.5, 15]),
        (["", "NA", "#DIV/0!", "<5", "..."], {}, [np.nan] * 5),
    ],
)
def test_spellings(texts, options, values):
    np.testing.assert_array_equal(parse_numbers(texts, **options)[0], values)


@pytest.mark.parametrize(
    ("texts", "index", "cause"),
    [
        (["2", "1.125"], 1, "may be 1.125 or 1125"),
        (["2500", "1,125"], 1, "--decimal"),
        (["1.5", "2,5"], 1, "another decimal mark"),
        (["1", "about 3"], 1, "not a number"),
        (["inf"], 0, "not a number"),
        (["1e999"], 0, "too large"),
    ],
)
def test_doubtful_counts_are_refused(texts, index, cause):
    with pytest.raises(CellError, match=cause) as caught:
        parse_numbers(texts, expected="counts")
    assert caught.value.index == index
