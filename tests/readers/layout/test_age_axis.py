import pytest

from bayesepi.readers.layout.age_axis import age_key, containing


@pytest.mark.parametrize("label", ["<5", "under 5", "<=4", "≤4", "4 and under", "4 or younger"])
def test_every_spelling_of_the_youngest_group_holds_ages_0_to_4(label):
    assert age_key(label) == age_key("0-4")
    assert [containing(age, [label, "5+"]) for age in ("0", "4", "5")] == [0, 0, 1]
