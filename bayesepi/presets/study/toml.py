"""Studies as TOML files, and options laid over a study. Nothing in a study is ever executed."""

import datetime as dt
import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from pydantic import BaseModel, ValidationError

from bayesepi.core.errors import InputError
from bayesepi.model.choices import Key
from bayesepi.model.composition import Model
from bayesepi.presets.study.error_messages import explain, line_of, syntax_hint, unknown_name
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.settings import SHORTHANDS, STRUCTURAL, is_file_name, is_table_name
from bayesepi.processes.given_measures import as_periods
from bayesepi.readers.core.limits import Limit
from bayesepi.readers.formats.encodings import decode

_CHOICES = ("priors", "fixed", "derived")
_SIZE = Limit(1_000_000, "bytes", "Check that it is the study file, and not the data.")


def read_study(path: str | os.PathLike[str]) -> Study:
    """Return the study in a TOML file. Its relative paths start at the file's folder."""
    path = Path(path)
    text = _read_text(path)
    document = _parse(text, path)
    _locate_files(document, path.parent)
    try:
        return with_paths_from(Study.model_validate(document), path.parent)
    except ValidationError as error:
        fault = explain(error, document)
        place = f"{path}, line {line_of(fault.keys, text)}"
        place = f"{place}, at {fault.key}" if fault.keys else str(path)
        raise InputError(f"{place}: {fault.cause}") from None


def _locate_files(document: dict[str, Any], folder: Path) -> None:
    """Make the names of the files that a study's settings are read from start at `folder`."""

    def table(given: Any) -> dict[str, Any]:
        return given if isinstance(given, dict) else {}

    observations = [document.get("observation"), *table(document.get("streams")).values()]
    places = [(document, "generation_time"), (document, "interventions")]
    places += [(table(one), key) for one in observations for key in ("delay", "detection")]
    fixed = table(document.get("fixed"))
    places += [(fixed, name) for name in fixed if is_table_name(fixed[name])]
    for holder, key in places:
        if is_file_name(name := holder.get(key)):
            holder[key] = folder / Path(str(name)).expanduser()


def placed(error: InputError, path: Path) -> InputError:
    """Return an error about an unknown name, with its line in the study file if it is there."""
    text = _read_text(path)
    document = _parse(text, path)
    name = unknown_name(error)
    for table in (*_CHOICES, "initial", "streams"):
        if name and name in document.get(table, ()):
            return InputError(f"{path}, line {line_of((table, name), text)}: {error.message}")
    return error


def make_study(base: Study | str | os.PathLike[str] | None = None, **options: Any) -> Study:
    """Return `base`, a study or its file, overridden key by key by the options that are not None.

    A prior, a fixed value or a formula takes the place of any that the base has for its parameter.
    """
    if base is None:
        base = Study()
    elif not isinstance(base, Study):
        base = read_study(base)
    document = base.model_dump(exclude_unset=True)
    if hasattr(options.get("interventions"), "columns"):
        options["interventions"] = as_periods(options["interventions"])
    given = _plain({name: value for name, value in options.items() if value is not None})
    for name, (table, key) in SHORTHANDS.items():
        # A keyword that is also its table's name stands for the key only if it is a bare name.
        if name in given and (name != table or isinstance(given[name], str)):
            value = given.pop(name)
            given = _merged(given, {table: {key: value}})
    if isinstance(model := given.get("model"), Model):  # Its own choices give way to the options.
        owned = dict(zip(_CHOICES, (model._priors, model._fixed, model._derived), strict=True))
        for table, own in _giving_way(owned, given).items():
            given[table] = _merged(own, given.get(table, {}))
        given["model"] = model.given({}, {})
    for whole in given.keys() & {"model", "generation_time"}:
        document.pop(whole, None)
    has_table = (document.get("observation", {}).get("delay") or {}).get("probabilities")
    if has_table and isinstance(given.get("observation"), dict) and "delay" in given["observation"]:
        del document["observation"]["delay"]
    document = _merged(document | _giving_way(document, given), given)
    try:
        return Study.model_validate(document)
    except ValidationError as error:
        fault = explain(error, document)
        raise InputError(f"In the option {fault.key}: " * bool(fault.keys) + fault.cause) from None


def _giving_way(base: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the base's priors, values and formulas, less those that `given` sets otherwise."""
    tables = {table: given[table] for table in _CHOICES if isinstance(given.get(table), dict)}

    def parameter(text: str) -> tuple[str, bool]:
        return Key.of(text).name, Key.of(text).of_time

    named = {parameter(text) for table in tables.values() for text in table}
    return {
        table: {
            text: value
            for text, value in base[table].items()
            if parameter(text) not in named or text in tables.get(table, ())
        }
        for table in _CHOICES
        if table in base
    }


def study_document(study: Study, folder: Path) -> dict[str, Any]:
    """Return the study as a dictionary of JSON's types, with paths relative to `folder`.

    Defaults are written out, so that it means the same when a later release changes them.
    """
    left_out = {"data", *(STRUCTURAL if study.parts else ())}
    document = study.model_dump(mode="json", exclude_none=True, exclude=left_out)
    if study.data is None:
        return document

    def portable(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: portable(item) for key, item in value.items()}
        if isinstance(value, dt.date):
            return value.isoformat()
        return _relative(value, folder) if isinstance(value, Path) else value

    # Reading options are inherited by streams unless set, so their defaults must stay unset.
    return {"data": portable(study.data.model_dump(exclude_defaults=True))} | document


def study_toml(study: Study, folder: Path) -> str:
    """Return the text of a study file that is to be saved in `folder`."""
    document = study_document(study, folder)
    return tomlkit.dumps({key: value for key, value in document.items() if value not in ({}, [])})


def with_paths_from(study: Study, folder: Path) -> Study:
    if study.data is None:
        return study
    try:
        return study.model_copy(update={"data": study.data.relative_to(folder)})
    except RuntimeError:
        raise InputError("A path under [data] starts with the ~ of no known user.") from None


def _read_text(path: Path) -> str:
    try:
        _SIZE.check(path.stat().st_size, str(path))
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read the study file {path}: {error.strerror}. Check the path."
        ) from None
    try:
        decoded = decode(content, str(path), None)
    except InputError:
        raise InputError(f"The study file {path} is not text. Save it as UTF-8.") from None
    text = decoded.utf8.decode().replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if decoded.rival is not None:
        _refuse_guessed_letters(text, path)
    return text


def _refuse_guessed_letters(text: str, path: Path) -> None:
    """Raise `InputError` if the encoding was guessed and matters outside the comments."""
    with suppress(ValueError, RecursionError):
        if tomllib.loads(text) == tomllib.loads(text.encode("ascii", "replace").decode()):
            return
    lines = enumerate(text.split("\n"), start=1)
    number = next((n for n, line in lines if not line.partition("#")[0].isascii()), 1)
    raise InputError(
        f"{path}, line {number}: the file is not in UTF-8, and which letters stand here cannot be "
        "told for certain. Save it as UTF-8."
    )


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {syntax_hint(error, text)}") from None
    if not document:
        raise InputError(f"The study file {path} is empty. `bayesepi init` writes one.")
    return document


def _plain(value: Any) -> Any:
    """Return the value with pydantic, pandas and NumPy objects as dictionaries and lists."""
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_unset=True)
    if isinstance(value, Mapping) or (hasattr(value, "items") and hasattr(value, "index")):
        return {str(key): _plain(item) for key, item in value.items()}
    return np.asarray(value).tolist() if hasattr(value, "tolist") else value


def _merged(base: Any, given: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(given, dict)):
        return given
    return base | {key: _merged(base.get(key), value) for key, value in given.items()}


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return path.resolve().as_posix()
