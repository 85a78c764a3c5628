import pytest

from bayesepi.readers.layout.age_axis import age_key, containing


@pytest.mark.parametrize("label", ["<5", "under 5", "<=4", "≤4", "4 and under", "4 or younger"])
def test_every_spelling_of_the_youngest_group_holds_ages_0_to_4(label):
    assert age_key(label) == age_key("0-4")
    assert [containing(age, [label, "5+"]) for age in ("0", "4", "5")] == [0, 0, 1]


@pytest.mark.parametrize("label", [">64", "> 64 years", ">=65", "=>65", "≥65", "65 and over"])
def test_every_spelling_of_the_oldest_group_starts_at_65(label):
    assert age_key(label) == age_key("65+")
    assert [containing(age, [label, "0-64"]) for age in ("64", "65", "99")] == [1, 0, 0]
