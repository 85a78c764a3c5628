"""Downloads, always from a server on this machine."""

import hashlib
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from bayesepi.cli.main import main
from bayesepi.core.errors import InputError
from bayesepi.readers.public_data import fetch

CONTENT = b"date,cases\n"
SMALL = fetch.Download("set/a.csv", "Invented", "owner/commit", hashlib.sha256(CONTENT).hexdigest())


@pytest.fixture
def server(monkeypatch):
    """Serves `server.files`, and lists what was asked for in `server.asked`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            self.send_response(200 if self.path in server.files else 404)
            self.end_headers()
            self.wfile.write(server.files.get(self.path, b""))

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.asked = {}, []
        server.host = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(fetch, "HOST", server.host)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_a_file_is_downloaded_once(server, tmp_path):
    server.files["/owner/commit/a.csv"] = CONTENT
    assert [fetch.fetch(SMALL, tmp_path, host=server.host) for _ in range(2)] == [True, False]
    assert (tmp_path / "set/a.csv").read_bytes() == CONTENT
    assert len(server.asked) == 1


@pytest.mark.parametrize(
    ("files", "message"),
    [({}, "Cannot download"), ({"/owner/commit/a.csv": b"other"}, "not give the pinned copy")],
)
def test_a_failed_download_leaves_nothing(server, tmp_path, files, message):
    server.files = files
    with pytest.raises(InputError, match=message):
        fetch.fetch(SMALL, tmp_path, host=server.host)
    assert not list((tmp_path / "set").iterdir())


def test_a_changed_file_is_left_alone(server, tmp_path):
    (tmp_path / "set").mkdir()
    (tmp_path / "set/a.csv").write_text("mine")
    with pytest.raises(InputError, match="left as it is"):
        fetch.fetch(SMALL, tmp_path, host=server.host)
    assert (tmp_path / "set/a.csv").read_text() == "mine"


def test_the_folder_is_the_option_then_the_variable_then_the_cache(monkeypatch):
    monkeypatch.setenv("BAYESEPI_DATA", "variable")
    assert fetch.data_folder(Path("option")) == Path("option")
    assert fetch.data_folder(None) == Path("variable")
    monkeypatch.delenv("BAYESEPI_DATA")
    assert "bayesepi" in fetch.data_folder(None).parts


def test_the_command_fetches_and_tidies_the_real_files(server, real_data, tmp_path, capsys):
    server.files = {
        download.url("/copy"): (real_data / download.path).read_bytes()
        for download in fetch.DOWNLOADS
    }
    assert main(["data", "fetch", "--data", str(tmp_path), "--mirror", f"{server.host}/copy"]) == 0
    assert "Landesuntersuchungsamt Rheinland-Pfalz; no licence" in capsys.readouterr().out
    for name in ("germany/cases.csv", "germany/districts.csv", "germany/commuters.csv"):
        assert (tmp_path / name).read_bytes() == (real_data / name).read_bytes()


def test_a_download_is_as_readable_as_the_users_other_files(server, tmp_path):
    server.files["/owner/commit/a.csv"] = CONTENT
    usual = os.umask(0o002)
    try:
        fetch.fetch(SMALL, tmp_path, host=server.host)
    finally:
        os.umask(usual)
    assert (tmp_path / "set/a.csv").stat().st_mode & 0o777 == 0o664


def test_a_mirror_without_a_scheme_is_named(server, tmp_path):
    with pytest.raises(InputError, match="Begin it with https://"):
        fetch.fetch(SMALL, tmp_path, host=server.host.removeprefix("http://"))
    assert not server.asked
