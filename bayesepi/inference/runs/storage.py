"""A run as a folder of netCDF, JSON, TOML and CSV files. docs/reference/runs.md describes it.

Every release must open every earlier format. To change the format, raise `FORMAT`, convert the
older ones in `load_run`, and add a fixture beside tests/fixtures/format-1.
"""

import hashlib
import json
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace as changed
from pathlib import Path
from typing import Any, BinaryIO, Final

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.errors import InputError, listing
from bayesepi.core.tables import write_csv
from bayesepi.core.verdict import Verdict
from bayesepi.data.data import Data
from bayesepi.data.netcdf import from_dataset, to_dataset
from bayesepi.infections.declaration import ModelDeclaration
from bayesepi.inference.runs import folder as run_folder
from bayesepi.inference.runs.fingerprint import versions
from bayesepi.inference.runs.folder import DATA, KIND, MANIFEST, POSTERIOR, STUDY, SUMMARY
from bayesepi.inference.runs.run import Run
from bayesepi.model.composition import Model
from bayesepi.model.quantities import quantities_of
from bayesepi.model.registry import from_document
from bayesepi.presets.editions import EDITIONS
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.toml import study_document, study_toml, with_paths_from
from bayesepi.presets.study.variants import with_infections

FORMAT = 3

_ENGINE: Final = "h5netcdf"
_COMPRESSED = {"zlib": True, "complevel": 1, "shuffle": True}
# Draws of real numbers hardly shrink, so only counts and the like repay the time.
_COMPRESSED_GROUPS = ("/posterior_predictive", "/prior_predictive")
_CHANGED = 0.003
_NOT_TEXT = re.compile(r"[\x00\ud800-\udfff]")


def save_run(run: Run, folder: str | os.PathLike[str], *, replace: bool = False) -> None:
    """Write everything but the report. The folder holds the old run or the new, never a mix."""
    folder = Path(folder).expanduser()
    run_folder.check_destination(folder, replace=replace)
    check_storable(run.data)
    with run_folder.changing(folder, replace=replace) as scratch:
        groups = [node for node in run.results.subtree if node.path in _COMPRESSED_GROUPS]
        encoding = {g.path: {name: dict(_COMPRESSED) for name in g.data_vars} for g in groups}
        checksums = {
            POSTERIOR: _write_netcdf(run.results, scratch / POSTERIOR, encoding),
            DATA: _write_netcdf(to_dataset(run.data), scratch / DATA),
        }
        write_csv(run.summary.reset_index(names="parameter"), scratch / SUMMARY)
        (scratch / STUDY).write_text(study_toml(run.study, folder), "utf-8")
        manifest = _manifest(run, folder) | {"sha256": checksums}
        (scratch / MANIFEST).write_text(json.dumps(manifest, indent=1, default=_listed) + "\n")


def load_run(folder: str | os.PathLike[str], model: Model | None = None) -> Run:
    """Read a run into memory. It needs no other file, and nothing in it is executed.

    `model` gives back the user's functions, which a run saves by name alone.
    """
    folder = Path(folder).expanduser()
    manifest = _read_manifest(folder)
    try:
        with (
            _intact(folder, POSTERIOR, manifest["sha256"][POSTERIOR]) as file,
            xr.open_datatree(file, engine=_ENGINE) as results,
        ):
            results.load()
        with _intact(folder, DATA, manifest["sha256"][DATA]) as file:
            data = from_dataset(xr.load_dataset(file, engine=_ENGINE))
        run = Run(
            study=with_paths_from(_study(manifest, model), folder),
            data=data,
            results=results,
            summary=pd.DataFrame(**manifest["summary"], dtype=float).rename_axis("parameter"),
            verdict=Verdict.from_saved(manifest["verdict"]["checks"]),
            record=dict(manifest["record"]),
            edition=EDITIONS[manifest["edition"] if manifest["format"] > 1 else 1],
        )
        if run.model.missing_functions():
            run = changed(run, saved_parameters=dict(manifest["parameters"]))
        others = _differences(manifest["parameters"], _parameters(run))
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        if model is not None and isinstance(error, InputError):
            raise
        if _read_manifest(folder).get("sha256") != manifest.get("sha256"):
            return load_run(folder, model)  # Another process has replaced the run meanwhile.
        if isinstance(error, OSError) and error.errno:
            raise _unreadable(error.filename or folder, error) from None
        cause = f"{MANIFEST} lacks {error}" if isinstance(error, KeyError) else str(error)
        raise _damaged(folder, cause) from error
    if model is not None and (others or run.model.missing_functions() or not _reproduces(run)):
        detail = f": it differs in {listing(others)}" if others else ", or has been changed since"
        raise InputError(
            f"This model is not the one that {folder} was fitted with{detail}. Give that one, or "
            "fit again."
        )
    if others:
        warnings.warn(
            f"This release treats {listing(others)} otherwise than the one that made {folder}. "
            "The saved estimates stand, but fit again before you forecast or compare with priors.",
            stacklevel=2,
        )
    return run


def check_storable(data: Data) -> None:
    """Raise `InputError` if netCDF cannot hold one of the user's names."""
    for name in data.streams:
        if name in ("", ".") or "/" in name:
            raise InputError(f"A run cannot be saved with a stream called {name!r}. Rename it.")
    for label in (*data.streams, *data.covariates, *data.regions, *data.names, *data.ages):
        if _NOT_TEXT.search(label):
            raise InputError(
                f"A run cannot be saved with the name {label!r}, as one of its characters is not "
                "text. Correct the name, or check --encoding."
            )


def _write_netcdf(content: xr.Dataset | xr.DataTree, path: Path, encoding: Any = None) -> str:
    """Write the file and return its checksum.

    HDF5 never gets a path, here or in loading. It would want a lock, which not every disk gives,
    and after a failed write it crashes the interpreter.
    """
    image = content.to_netcdf(engine=_ENGINE, encoding=encoding)
    path.write_bytes(image)
    return hashlib.sha256(image).hexdigest()


def _manifest(run: Run, folder: Path) -> dict[str, Any]:
    summary = run.summary.astype(object).where(run.summary.notna(), None)
    return {
        "kind": KIND,
        "format": FORMAT,
        "edition": run.edition.number,
        "versions": run.record.get("versions") or versions(),
        "seed": run.study.seed,
        "verdict": {
            "passed": run.verdict.passed,
            "checks": [vars(check) for check in run.verdict.checks],
        },
        "record": run.record,
        "study": study_document(run.study, folder),
        "declaration": ModelDeclaration.of(run.study.compartments).model_dump(mode="json"),
        "parameters": _parameters(run),
        "summary": summary.to_dict("split"),
    }


def _parameters(run: Run) -> dict[str, Any]:
    """Return each parameter's prior or fixed value, defaults included, for the manifest."""
    if run.saved_parameters is not None:
        return run.saved_parameters
    model = run.model
    described: dict[str, Any] = {name: {"fixed": value} for name, value in model.fixed.items()}
    for site in model.sites:
        law: dict[str, Any]
        if prior := model.priors.get(site.name):
            arguments = [np.broadcast_to(argument, site.shape) for argument in prior.arguments]
            law = {"family": prior.family, "arguments": arguments}
            law |= {"low": prior.low, "high": prior.high}
            if prior.shared_sd is not None:
                law["shared_sd"] = prior.shared_sd
        elif site.scale is None:
            law = {"family": "conditional"}
        else:
            family = "ZeroSumNormal" if site.zero_sum else "Normal"
            law = {"family": family, "scale": site.scale}
        described[site.name] = {"dims": site.dims, **law}
    return described


def _differences(saved: dict[str, Any], today: dict[str, Any]) -> list[str]:
    def rounded(value: Any) -> Any:
        return json.loads(
            json.dumps(value, default=_listed), parse_float=lambda text: f"{float(text):.8g}"
        )

    return [name for name in saved | today if rounded(saved.get(name)) != rounded(today.get(name))]


def _reproduces(run: Run) -> bool:
    """Return whether the model gives the saved infections and log likelihood for the first draw."""
    if "log_likelihood" not in run.results.children:
        return True
    found = quantities_of(run.model, run.draws(1))
    pairs: list[Any] = [(found.infections, run.results["trajectories"]["infections"])]
    for signal, logs in zip(run.model.signals, found.log_likelihood, strict=True):
        pairs.append((logs[:, signal.reported], run.results["log_likelihood"][signal.name]))
    # The sampler's solver may have computed commuting once a day, which moves them a little.
    return all(
        np.abs(now.ravel() - saved[0, 0].values.ravel()).sum() <= _CHANGED * np.abs(now).sum()
        for now, saved in pairs
    )


def _study(manifest: dict[str, Any], model: Model | None) -> Study:
    """Return the saved study, with its own declaration if the catalogue's model has changed."""
    study = Study.model_validate(manifest["study"])
    if study.parts:
        study = study.model_copy(update={"model": from_document(manifest["study"]["model"], model)})
    declared = ModelDeclaration.model_validate(manifest["declaration"])
    reworded = declared.model_copy(update={"description": study.compartments.description})
    if reworded == ModelDeclaration.of(study.compartments):
        return study
    return with_infections(study, model=declared)


def _read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(run_folder.current(folder, MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        cause = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise InputError(
            f"{folder} is not a saved run: {cause}. Name the folder that `bayesepi fit` wrote."
        ) from None
    except OSError as error:
        raise _unreadable(folder, error) from None
    except (ValueError, RecursionError):
        raise _damaged(folder, f"{MANIFEST} is not JSON") from None
    if not (isinstance(manifest, dict) and isinstance(manifest.get("format"), int)):
        raise _damaged(folder, f"{MANIFEST} names no format")
    if manifest["format"] > FORMAT:
        raise InputError(
            f"{folder} is in format {manifest['format']}, and this release of bayesepi reads up "
            f"to format {FORMAT}. Upgrade bayesepi to open it."
        )
    return manifest


@contextmanager
def _intact(folder: Path, name: str, checksum: str) -> Iterator[BinaryIO]:
    """Yield a run's file, open for reading. Raise `ValueError` if it is missing or has changed."""
    path = run_folder.current(folder, name)
    if not path.is_file():
        raise ValueError(f"{name} is missing")
    with path.open("rb") as file:
        if hashlib.file_digest(file, "sha256").hexdigest() != checksum:
            raise ValueError(f"{name} has been changed or cut short since it was saved")
        file.seek(0)
        yield file


def _unreadable(path: Path | str, error: OSError) -> InputError:
    return InputError(
        f"Cannot read {path}: {error.strerror}. Check the path and its permissions, and close any "
        "program that has it open."
    )


def _damaged(folder: Path, cause: str) -> InputError:
    return InputError(
        f"The run in {folder} is damaged: {' '.join(cause.split()).rstrip('.')}. "
        "Restore the whole folder from a copy, or fit again with --replace."
    )


def _listed(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"{value!r} does not fit into JSON")
    return np.asarray(value).tolist()
