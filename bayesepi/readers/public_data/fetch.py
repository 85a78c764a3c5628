"""The public data sets that may not be bundled: pinned copies, downloaded and checked."""

import ftplib
import os
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import platformdirs
import pooch

from bayesepi.core.errors import InputError
from bayesepi.core.tables import write_csv
from bayesepi.core.writing import replacing
from bayesepi.readers.public_data.germany import tidy_tables

HOST = "https://raw.githubusercontent.com"
_DOWNLOADERS = {
    "https": pooch.HTTPDownloader,
    "http": pooch.HTTPDownloader,
    "ftp": pooch.FTPDownloader,
    "sftp": pooch.SFTPDownloader,
}


class Download(NamedTuple):
    """A file to download, pinned by its commit and checksum."""

    path: str
    """The file's path within the data folder."""
    terms: str
    """The publisher, and what they allow."""
    location: str
    """The repository, commit and folder on the host."""
    sha256: str

    def url(self, host: str) -> str:
        return f"{host.rstrip('/')}/{self.location}/{PurePosixPath(self.path).name}"


_RKI_TERMS = "Robert Koch-Institut, collected by J.-P. Gehrcke; this copy is under the MIT licence"
_RKI_LOCATION = "lor-enz/covid-science/54a9cb68276a30540013d33fb3d25e0a0ab71ef1/data"

DOWNLOADS = (
    Download(
        "rlp/Inzidenzen_Corona_RLP.xlsx",
        "Landesuntersuchungsamt Rheinland-Pfalz; no licence is stated",
        "rogulforce/ecmi_modelling_week/43614fd1f63c013e213e7bcbbb416c8e9e2200f6",
        "1fcafe6bcdf469889c5523495d37065a0765f80216b5f5b3985e673c57ad32c7",
    ),
    Download(
        "rlp/20210414_taegliches_mobilitaetsgeschehen.csv",
        "Statistisches Bundesamt (Destatis); the terms are unconfirmed",
        "FutureTroglodyte/udacity-nd027-capstone_project/"
        "e467a0524d10f7df4a5f68bfd1063f8658efc41e/data",
        "1dd5f0f4d1d78846dfc08ff99ab6146029b3078155c52028e740413c72166b17",
    ),
    Download(
        "germany/raw/inf_lk.csv",
        _RKI_TERMS,
        _RKI_LOCATION,
        "15a613e76c66e09e854e4b9f248e185784f442e50e40a3104c3d3dca421c217a",
    ),
    Download(
        "germany/raw/ags.json",
        _RKI_TERMS,
        _RKI_LOCATION,
        "e9e56b3b7b4c0bd4fdbecfbdc760be7091df672fd05d47994a163fa48a135fd4",
    ),
    Download(
        "germany/raw/commuter_migration_scaled.txt",
        "Bundesagentur für Arbeit, processed by DLR; this copy is under the Apache-2.0 licence",
        "SciCompMod/memilio/a985af3b94adfe0649a8ffba979b957ccb3e223e/data/mobility",
        "1b870dea4acdea1dd77571d3ffa7140100c3ff0fa173f5d4df13062dd82fcf5d",
    ),
)


def data_folder(given: Path | None) -> Path:
    """Return the --data option, else BAYESEPI_DATA, else the user's cache. It need not exist."""
    chosen = given or os.environ.get("BAYESEPI_DATA")
    return (
        Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("bayesepi") / "data"
    )


def fetch(download: Download, folder: Path, *, host: str) -> bool:
    """Make sure that `folder` has the file, and say whether it had to be downloaded."""
    target, url = folder / download.path, download.url(host)
    try:
        if target.exists():
            if pooch.file_hash(target) != download.sha256:
                raise InputError(
                    f"{target} is not the pinned copy, and was left as it is. "
                    "Move it away to download it again."
                )
            return False
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot use {target}: {error.strerror}. Choose another folder with --data."
        ) from error
    scheme = url.partition("://")[0].lower()
    if scheme not in _DOWNLOADERS:
        raise InputError(f"The --mirror {host!r} is not a web address. Begin it with https://.")
    # Unlike `pooch.retrieve`, this leaves a file that others who share the folder can read.
    with replacing(target) as unfinished:
        try:
            _DOWNLOADERS[scheme]()(url, str(unfinished), None)
        except (OSError, ValueError, EOFError, ftplib.Error) as error:
            raise InputError(
                f"Cannot download {url} ({error}). Check the connection and try again, name a "
                f"copy of the host with --mirror, or save the file yourself as {target}."
            ) from error
        if pooch.file_hash(unfinished) != download.sha256:
            raise InputError(
                f"{url} did not give the pinned copy, so nothing was kept. "
                "Try again, or check --mirror."
            )
    return True


def write_tidy(folder: Path) -> list[Path]:
    """Make the tidy German files that `folder` lacks from the raw ones, and return all three."""
    paths = []
    for name, table in tidy_tables(folder / "germany" / "raw").items():
        path = folder / "germany" / name
        if not path.exists():
            write_csv(table, path)
        paths.append(path)
    return paths
