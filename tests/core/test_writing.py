import pytest

from bayesepi.core.errors import InputError
from bayesepi.core.writing import replacing


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "forecast.csv").write_text("old")
    with pytest.raises(InputError, match=r"forecast\.csv: No space"), replacing(path) as unfinished:
        unfinished.write_text("ne")
        raise OSError(28, "No space left on device")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_two_writers_do_not_mix(tmp_path):
    with replacing(tmp_path / "a") as slow, replacing(tmp_path / "a") as quick:
        slow.write_text("slow")
        quick.write_text("quick")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["slow"]


def test_permissions_and_links_stay(tmp_path):
    (path := tmp_path / "private").touch(0o600)
    (link := tmp_path / "link").symlink_to(path)
    for place in (path, link):
        with replacing(place) as unfinished:
            unfinished.write_text(place.name)
        assert path.read_text() == place.name
    assert path.stat().st_mode & 0o777 == 0o600
