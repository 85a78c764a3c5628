from pathlib import Path

import pytest
from pydantic import ValidationError

from bayesepi.readers.core.sources import Sources


def test_relative_paths_are_resolved_and_nothing_else_counts_as_given(tmp_path):
    given = {
        "cases": "a.csv",
        "mobility": tmp_path / "b.csv",
        "population": 500,
        "covariates": {"rain": "c.csv"},
        "streams": {"deaths": "d.csv", "beds": {"kind": "prevalence"}},
    }
    moved = Sources(**given).relative_to(Path("study"))
    assert moved.model_fields_set == set(given)
    assert moved.population == 500
    assert moved.files() == [
        Path("study/a.csv"),
        tmp_path / "b.csv",
        Path("study/c.csv"),
        Path("study/d.csv"),
    ]


def test_regions_are_a_list_or_joined_by_commas():
    assert Sources(regions="01, b").regions == Sources(regions=["01", "b"]).regions == ("01", "b")
    assert Sources(regions=[7111]).regions == ("7111",)


def test_an_unknown_key_is_refused():
    with pytest.raises(ValidationError, match="casse"):
        Sources(casse="a.csv")
