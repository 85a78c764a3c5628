"""Digests that tell whether saved work belongs to this study and these data."""

import hashlib
import importlib.metadata
import json
import platform

import numpy as np

from bayesepi.core import jax_settings
from bayesepi.data.data import Data
from bayesepi.data.netcdf import to_dataset
from bayesepi.model.user_code import source_texts
from bayesepi.presets.study.schema import Study

_RECORDED_PACKAGES = ("bayesepi", "jax", "numpyro", "blackjax", "diffrax", "arviz", "numpy")


def fingerprint(study: Study, data: Data) -> dict[str, str]:
    """Return a digest of each setting that the draws depend on, and of the data and libraries."""
    free = {"data", "title", "time_limit", "commuting_test"}
    settings = study.model_dump(mode="json", exclude=free)
    if study.parts:  # A user's function is saved by name alone.
        settings["functions"] = source_texts(study.parts)
    return {
        **{key: digest(value) for key, value in settings.items()},
        "data": data_digest(data),
        "library versions": digest(_installed()),
    }


def data_digest(data: Data) -> str:
    """Return a digest of the data as a run saves them, without the notes on how they were read."""
    dataset = to_dataset(data)
    found = hashlib.sha256(dataset.attrs["reporting"].encode())
    for name, variable in dataset.variables.items():
        values = variable.to_numpy()
        found.update(f"{name}{values.shape}".encode())
        if values.dtype.kind == "f":  # NaN has several bit patterns.
            values = np.where(np.isnan(values), np.nan, values)
        found.update(repr(values.tolist()).encode() if values.dtype == object else values.tobytes())
    return found.hexdigest()


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def versions() -> dict[str, str]:
    """Return what a run records of its software, and whether XLA missed bayesepi's flag."""
    if jax_settings.flag_came_too_late:
        return _installed() | {"XLA": "started before bayesepi was imported"}
    return _installed()


def _installed() -> dict[str, str]:
    installed = {name: importlib.metadata.version(name) for name in _RECORDED_PACKAGES}
    return installed | {"python": platform.python_version()}
