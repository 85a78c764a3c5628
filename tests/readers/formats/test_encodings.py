"""Text in a code page is read rightly, or else never without a warning."""

import pytest

from bayesepi.core.errors import InputError
from bayesepi.presets.study.toml import read_study
from tests.files import COUNTS, read, warnings_of, write

CERTAIN = [
    ("cp1252", "Liège", "Côte-d’Or"),
    ("cp1252", "São João", "Bogotá"),
    ("cp1252", "Tromsø", "Århus"),
    ("cp1251", "Москва", "Тверская область"),
]
GUESSED = [
    ("gbk", "北京市", "黑龙江省"),
    ("cp932", "東京都", "大阪府"),
    ("cp949", "서울특별시", "부산광역시"),
    ("big5", "臺北市", "高雄市"),
]
OTHERS = [
    ("cp1250", "Łódź", "Gdańsk"),
    ("cp1250", "Plzeň", "Brno-město"),
    ("cp1250", "Győr", "Pécs"),
    ("cp1253", "Αθήνα", "Θεσσαλονίκη"),
    ("cp1254", "İstanbul", "Muğla"),
    ("cp1255", "ירושלים", "חיפה"),
    ("cp1256", "القاهرة", "الإسكندرية"),
    ("cp1257", "Rīga", "Liepāja"),
    ("cp874", "กรุงเทพมหานคร", "เชียงใหม่"),
    ("koi8_r", "Москва", "Тверь"),
    ("cp850", "Lübeck", "Köln"),
    ("mac_roman", "Lübeck", "Köln"),
]


@pytest.mark.parametrize("case", [*CERTAIN, *GUESSED, *OTHERS], ids=lambda case: case[0])
def test_names(tmp_path, case):
    encoding, *names = case
    wide = COUNTS.set_axis(names, axis=1)
    path = write(
        tmp_path, wide.rename_axis(columns="region").stack().rename("n").to_csv(), encoding=encoding
    )
    data = read(path)
    assert list(data.regions) == names or case in OTHERS
    assert ["--encoding" in warning for warning in warnings_of(data)] == [True] * (
        case not in CERTAIN
    )
    data = read(path, encoding=encoding)
    assert (list(data.regions), warnings_of(data)) == (names, [])


@pytest.mark.parametrize("case", [*CERTAIN, *GUESSED, *OTHERS], ids=lambda case: case[0])
def test_a_study_file_is_read_rightly_or_refused(tmp_path, case):
    title = " ".join(case[1:])
    path = write(tmp_path, f'# {title}\nchains = 3\ntitle = "{title}"\n', "study.toml", case[0])
    if case in CERTAIN:
        assert read_study(path).title == title
    else:
        with pytest.raises(InputError, match=r"study\.toml, line 3: .* Save it as UTF-8"):
            read_study(path)
    assert (
        read_study(write(tmp_path, f"# {title}\nchains = 3\n", "study.toml", case[0])).chains == 3
    )
