"""A bundled example, fitted and saved beside its input files."""

import contextlib
import dataclasses
import tempfile
from pathlib import Path
from typing import Literal

from bayesepi.analysis.comparison.commuting.finding import with_commuting_test
from bayesepi.api.examples import EXAMPLES, Example
from bayesepi.api.result import Fit, PathLike
from bayesepi.core.errors import InputError, unknown
from bayesepi.core.progress import progress_bars
from bayesepi.core.runtime import on_cpu
from bayesepi.core.writing import replacing
from bayesepi.inference.fitting import fit_study
from bayesepi.inference.runs.folder import check_destination, holds_damaged_run, holds_run
from bayesepi.inference.runs.resuming import reserved
from bayesepi.inference.runs.run import Run
from bayesepi.inference.runs.storage import load_run, save_run
from bayesepi.presets.study.toml import make_study, with_paths_from
from bayesepi.readers.inputs.read import read_sources


def demo(
    out: PathLike = "demo",
    *,
    example: Literal["wave", "signals", "koblenz", "school"] = "wave",
    report: bool = True,
    progress: bool = True,
) -> Fit:
    """Fit a bundled example offline, and save it with its input files and its report.

    Args:
        out: The folder to write. Only an earlier demo is replaced.
        example: "wave" is a simulated wave among the real commuters of seven districts, with
            changing transmission, late reports and a map. "signals" has cases, admissions, visits
            and wastewater there, and "koblenz" constant transmission.
            "school" is a real outbreak of influenza.
        report: Whether to write report.html.
        progress: Whether to show progress on standard error.

    Returns:
        The fit, which `load(out)` gives again.

    Raises:
        InputError: If the example is unknown, or the folder holds files of your own.

    Examples:
        >>> be.demo("example", report=False).verdict.passed  # doctest: +SKIP
        True
    """
    if example not in EXAMPLES:
        raise unknown("example", example, EXAMPLES)
    folder = Path(out).expanduser()
    check_destination(folder, replace=True)
    with reserved(folder):
        result = Fit(_run(EXAMPLES[example](), folder, progress))
    if report:
        result._add_report(folder)
    return result


@on_cpu()
def _run(example: Example, folder: Path, progress: bool) -> Run:
    _check_is_free(folder, example)
    # The folder may hold nothing before the run is saved, so the files are read elsewhere.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        _write_files(example, Path())
        data = read_sources(example.sources)
    data = dataclasses.replace(data, simulated=example.truth is not None)
    study = with_paths_from(make_study(data=example.sources, **example.options), folder)
    with progress_bars(progress) as bars:
        run = with_commuting_test(fit_study(study, data, bars))
    known = {} if example.truth is None else {"truth": example.truth}
    run = dataclasses.replace(run, record=run.record | known | {"demo": True})
    save_run(run, folder, replace=True)
    _write_files(example, folder)
    return run


def _check_is_free(folder: Path, example: Example) -> None:
    if holds_damaged_run(folder):
        raise InputError(f"{folder} holds a damaged run. Delete it, or choose another --out.")
    if holds_run(folder) and not load_run(folder).record.get("demo"):
        raise InputError(f"{folder} holds a run of your own. Choose another folder with --out.")
    for name in example.files:
        path = folder / name
        if path.exists() and not (path.is_file() and _is_as_written(path)):
            raise InputError(
                f"{path} is not as the demo writes it, and would be lost. "
                "Move it, or choose another folder with --out."
            )


def _is_as_written(path: Path) -> bool:
    texts = (example().files.get(path.name) for example in EXAMPLES.values())
    return path.read_bytes() in (text.encode() for text in texts if text is not None)


def _write_files(example: Example, folder: Path) -> None:
    for name, text in example.files.items():
        with replacing(folder / name) as unfinished:
            unfinished.write_bytes(text.encode())
