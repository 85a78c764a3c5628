"""The small data sets that come with the package. data/README.md gives their sources."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def bundled_file(name: str) -> Path:
    """Return a bundled file's path: inside the package in a wheel, or beside it in a checkout."""
    installed = _PACKAGE / "_bundled" / name
    return installed if installed.is_file() else _PACKAGE.parent / "data" / name
