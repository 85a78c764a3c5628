"""Saved runs that several test modules share."""

import os
from pathlib import Path

from filelock import FileLock

from bayesepi.cli.main import main

FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1"
FORMAT_2 = FORMAT_1.with_name("format-2")
FORMAT_3 = FORMAT_1.with_name("format-3")


def demo_folder(tmp_path_factory):
    """What `bayesepi demo` writes, made once for all workers. Copy it before changing it."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    folder = shared / "shared-demo"
    with FileLock(shared / "shared-demo.lock"):
        if not (folder / "report.html").exists():
            assert main(["demo", "--out", str(folder)]) == 0
    return folder


def names_in(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())
