"""The study file and the options of every command that fits a model.

A command takes them as ``def command(study: StudyFile = None, /, *, options: FitOptions =
NO_OPTIONS)``, and calls ``options.resolve(study)``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, make_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args, get_origin

from cyclopts import Parameter

from bayesepi.cli.options.common import DATA_FILES
from bayesepi.cli.options.model import number
from bayesepi.core.errors import InputError
from bayesepi.presets.study import settings
from bayesepi.presets.study.settings import SETTINGS, SHORTHANDS, Setting, table_in
from bayesepi.readers.core.sources import Sources

if TYPE_CHECKING:
    from bayesepi.data.data import Data
    from bayesepi.presets.study.schema import Study

StudyFile = Annotated[
    Path | None, Parameter(help="A study file (.toml). Options override what it says.")
]

_NO_SOURCES = Sources()
_FLAGGED = {setting.option: setting for setting in SETTINGS if setting.option}


def _field(name: str, setting: Setting) -> tuple[str, Any, None]:
    """The flag of a setting. It is None unless given, so that a study file's value stands."""
    flag = setting.marked(settings.Flag) or settings.Flag()
    kind: Any = setting.field.annotation
    help = [setting.help, flag.usage, setting.default and f"By default {setting.default}."]
    if get_origin(kind) is dict:
        kind, help = tuple[str, ...], [*help, "May be given several times."]
    elif table_in(kind) or _is_list(kind):
        kind = str
    elif name == "likelihood":  # Cyclopts would take binomial for a misspelling.
        kind, help = str, [*help, f"One of {', '.join(get_args(kind))}."]
    negative = None if kind is bool else ()
    parameter = Parameter(group=flag.group, help=" ".join(filter(None, help)), negative=negative)
    return name, Annotated[kind | None, parameter], None


def _is_list(kind: Any) -> bool:
    return any(get_origin(part) is tuple for part in (kind, *get_args(kind)))


_Flags: Any = make_dataclass(
    "_Flags", [_field(*item) for item in _FLAGGED.items()], frozen=True, kw_only=True
)


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class FitOptions(_Flags):
    sources: Annotated[Sources, Parameter(name="*", negative=(), group="Data")] = _NO_SOURCES

    def resolve(self, file: Path | None = None) -> "tuple[Study, Data]":
        """The study and its data, checked against each other."""
        from bayesepi.api.fitting import checked

        return checked(self.study(file), None, file)

    def study(self, file: Path | None = None) -> "Study":
        """The study in `file`, or the default one, with these options laid over it."""
        from bayesepi.presets.study.toml import make_study

        if file is not None and file.suffix.lower() in DATA_FILES:
            raise InputError(f"{file} is not a study file. Name data with --cases {file}.")
        return make_study(
            file, data=self.sources.model_dump(exclude_defaults=True) or None, **self.keywords()
        )

    def keywords(self) -> dict[str, Any]:
        """The flags that were given, other than those of the data, as keywords of `fit`."""
        return {
            name if name in SHORTHANDS else setting.keys[0]: _read(given, name, setting)
            for name, setting in _FLAGGED.items()
            if (given := getattr(self, name)) is not None
        }


NO_OPTIONS = FitOptions()


def _read(given: Any, name: str, setting: Setting) -> Any:
    kind, flag = setting.field.annotation, f"--{name.replace('_', '-')}"
    if name == "model":
        return _declared_model(given) if given.lower().endswith(".toml") else given
    if name == "interventions":
        return Path(given)
    if get_origin(kind) is dict:
        pairs = dict(_assignments(given, flag))
        if get_args(kind)[1] is str:
            return pairs
        is_text = settings.is_table_name if name == "fix" else _is_prior
        return {
            k: text if is_text(text) else number(text, f"{flag} {k}") for k, text in pairs.items()
        }
    if table_in(kind):
        return _distribution(given, flag)
    return [part.strip() for part in given.split(",")] if _is_list(kind) else given


def _declared_model(file: str) -> Any:
    from bayesepi.presets.study.toml import read_study

    study = read_study(file)
    if "model" not in study.model_fields_set:
        raise InputError(f"{file} declares no model. Give it a [model] table.")
    return study.model


def _is_prior(text: str) -> bool:
    return text[:1].isupper() and text.endswith(")")


def _distribution(text: str, flag: str) -> dict[str, Any] | Path:
    parts = text.split(",")
    if Path(text).is_file() or (len(parts) != 2 and settings.is_file_name(text)):
        return Path(text)
    if len(parts) != 2:
        raise InputError(f"Cannot read {flag} {text}. Write MEAN,SD in days, like 6,3.")
    return {"mean": number(parts[0], flag), "sd": number(parts[1], flag)}


def _assignments(texts: tuple[str, ...], option: str) -> Iterator[tuple[str, str]]:
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"Cannot read {option} {text!r}. Write it as NAME=VALUE.")
        yield name, value
