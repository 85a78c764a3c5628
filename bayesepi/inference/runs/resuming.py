"""The checkpoints of a fit, which are kept beside its output folder until the run is saved.

Each fit has a folder named after its fingerprint, so steps of different fits can never be mixed.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from bayesepi.core.checkpoint import Checkpoint
from bayesepi.core.errors import InputError
from bayesepi.core.kept_traces import SOURCE_DIGEST
from bayesepi.core.writing import PRIVATE, unwritable
from bayesepi.data.data import Data
from bayesepi.inference.runs.fingerprint import digest, fingerprint
from bayesepi.inference.runs.folder import STUDY, FolderTakenError
from bayesepi.inference.runs.locking import locked
from bayesepi.inference.runs.run import Run
from bayesepi.inference.runs.storage import check_storable, save_run
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.toml import study_toml

_FINGERPRINT, _LOCK = "fingerprint.json", "lock"


@contextmanager
def reserved(out: Path) -> Iterator[None]:
    """Keep other fits out of this folder for the block. Raise `InputError` if one is running."""
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(_side_folder(out) / _LOCK))
        except BlockingIOError:
            raise InputError(
                f"Another fit is running for {out}. Wait for it to end, or choose another --out."
            ) from None
        yield


def save_finished(run: Run, out: Path, *, replace: bool) -> None:
    """Save a fit's run. If `out` was taken meanwhile, save it nearby and raise `InputError`."""
    try:
        save_run(run, out, replace=replace)
    except FolderTakenError:
        # Save beside the checkpoints, as that place is known to be writable.
        places = (_side_folder(out).with_name(f"{out.resolve().name}-{n}") for n in count(2))
        other = next(place for place in places if not os.path.lexists(place))
        save_run(run, other)
        raise InputError(
            f"Other files arrived in {out} during this fit, so its run is saved in {other} "
            f"instead. To write its report: `bayesepi report {other}`"
        ) from None


def with_advice_to_resume(error: InputError, out: Path) -> InputError:
    """Return the error, reworded if a write failed and the fit has progress to resume."""
    cause = error.__context__
    if not (isinstance(cause, OSError) and _interrupted(out)):
        return error
    return InputError(
        f"Cannot save the fit for {out}: {cause.strerror or cause}. Its progress is kept in "
        f"{_side_folder(out)}. Make room or allow writing there, and repeat the command with "
        "--resume."
    )


def open_checkpoint(
    out: Path, study: Study, data: Data, *, resume: bool, replace: bool
) -> Checkpoint:
    """Return this fit's checkpoint. It keeps the steps of an interrupted fit only to `resume`."""
    check_storable(data)
    # Saved moves are in the sampler's coordinates, which any change to the code may alter.
    parts = fingerprint(study, data) | {"version of bayesepi": SOURCE_DIGEST}
    folder, waiting = _side_folder(out) / digest(parts)[:16], _interrupted(out)
    if resume and waiting and folder not in waiting:
        raise InputError(
            f"The interrupted fit in {folder.parent} differs from this one in its "
            f"{_difference(waiting[-1], parts)}. Repeat it as it was, or leave out --resume "
            "to start afresh."
        )
    if folder in waiting and not (resume or replace):
        raise InputError(
            f"This fit was interrupted, and its progress is in {folder.parent}. Add --resume to "
            "continue it, or --replace to start afresh."
        )
    try:
        if folder in waiting and not resume:
            shutil.rmtree(folder)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _FINGERPRINT).write_text(json.dumps(parts))
        (folder / STUDY).write_text(study_toml(study, folder), "utf-8")
    except OSError as error:
        raise unwritable(folder.parent, error) from None
    return Checkpoint(folder)


def interrupted_study(out: Path) -> Path | None:
    """Return the study file of the latest fit for `out` that has progress to resume, if any."""
    return waiting[-1] / STUDY if (waiting := _interrupted(out)) else None


def clear_checkpoints(out: Path, *, keep_progress: bool = False) -> None:
    """Remove what `open_checkpoint` made, and nothing else."""
    kept = _interrupted(out) if keep_progress else []
    for marker in list(_side_folder(out).glob(f"*/{_FINGERPRINT}")):
        if marker.parent not in kept:
            shutil.rmtree(marker.parent, ignore_errors=True)
    with suppress(OSError):
        _side_folder(out).rmdir()


def _side_folder(out: Path) -> Path:
    """Return the folder for checkpoints: beside `out`, or inside it if its parent is read-only."""
    out = out.resolve()
    if out.is_dir() and not os.access(out.parent, os.W_OK):  # As for a container's volume.
        return out / f"{PRIVATE}checkpoint"
    return out.with_name(f"{out.name}.checkpoint")


def _interrupted(out: Path) -> list[Path]:
    """Return the checkpoint folders that hold a finished step, oldest first."""
    folders = [marker.parent for marker in _side_folder(out).glob(f"*/{_FINGERPRINT}")]
    started = [folder for folder in folders if any(folder.glob("*.npz"))]
    return sorted(started, key=lambda folder: folder.stat().st_mtime)


def _difference(folder: Path, parts: dict[str, str]) -> str:
    try:
        saved = json.loads((folder / _FINGERPRINT).read_bytes())
    except (OSError, ValueError):
        return "settings"
    return " and ".join(key for key, part in parts.items() if saved.get(key) != part)
