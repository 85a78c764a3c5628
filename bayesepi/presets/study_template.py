"""A commented study file for a user to edit."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomlkit

from bayesepi.data.data import Data
from bayesepi.dynamics.compartmental.catalogue import CATALOGUE
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.settings import SETTINGS, STRUCTURAL, Example
from bayesepi.presets.study.toml import study_document

_WIDTH = 96
_HINTS = {
    "data": "Any option of `bayesepi check` fits.",
    "priors": "The defaults are shown. With a prior of your own, R0 is that of the first day.",
    "fixed": "Write gamma = 0.2.",
    "derived": 'Write period = "1 / gamma".',
    "initial": "Write I = 1.",
}


class _Key(NamedTuple):
    example: Any
    """The value that the line shows while it is commented out."""
    comment: str = ""


def study_template(study: Study, data: Data, folder: Path) -> str:
    """Return the study as TOML for a file in `folder`, with likely changes commented out."""
    document, defaults = study_document(study, folder), study_document(Study(), folder)
    given = _without(defaults, document)
    window = {
        "regions": _Key(list(data.regions[:3]), "Ids or names. Left out, all are fitted."),
        "start": _Key(data.dates[0].date(), "The first and the last day to fit."),
        "end": _Key(data.dates[-1].date()),
    }
    tables = {
        "data": window,
        **{s.keys[0]: _examples(s.keys[0]) for s in SETTINGS if len(s.keys) > 1},
        "priors": _priors(study, data),
        "fixed": {},
        "derived": {},
        "initial": {},
    }
    examples = _examples()
    for key in STRUCTURAL if study.parts else ():
        tables.pop(key, None)
        examples.pop(key, None)
    catalogue = f"One of {', '.join(CATALOGUE)}; or declare your own under [model]."
    examples["model"] = examples["model"]._replace(comment=catalogue)
    if own_model := not isinstance(study.model, str):
        del given["model"], examples["model"]
    top = {key: value for key, value in given.items() if key not in tables}
    lines = [
        *_comment("A bayesepi study. To switch a setting on, remove the # before it."),
        "#",
        *_comment("How the files were read:"),
        *(line for note in data.notes for line in _comment("- " + note)),
        "",
        *_settings(examples, top),
    ]
    for name, keys in tables.items():
        comment = " ".join(f"{Study.model_fields[name].description} {_HINTS.get(name, '')}".split())
        lines += ["", *_comment(comment), f"[{name}]", *_settings(keys, given.get(name, {}))]
    if own_model:
        lines += ["", tomlkit.dumps({"model": document["model"]}).rstrip()]
    return "\n".join(lines) + "\n"


def _examples(*table: str) -> dict[str, _Key]:
    keys = {}
    for setting in SETTINGS:
        if setting.keys[:-1] == table and (example := setting.marked(Example)):
            value = setting.field.default if example.value is None else example.value
            choices = f" One of {', '.join(setting.choices)}." if setting.choices else ""
            keys[setting.keys[-1]] = _Key(value, setting.help + choices)
    return keys


def _without(defaults: Mapping[str, Any], document: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _without(defaults[key], value) if isinstance(defaults.get(key), dict) else value
        for key, value in document.items()
        if value != defaults.get(key)
    }


def _priors(study: Study, data: Data) -> dict[str, _Key]:
    """Return the priors that can be written as text. Those that differ by region cannot."""
    return {
        name: _Key(prior.uncut_text)
        for name, prior in build_model(study, data).priors.items()
        if not any(map(np.ndim, prior.arguments))
    }


def _settings(keys: Mapping[str, _Key], given: Mapping[str, Any]) -> Iterator[str]:
    for name in [*(name for name in given if name not in keys), *keys]:
        example, comment = keys.get(name, _Key(None))
        yield from _comment(comment)
        line = f"{tomlkit.key(name).as_string()} = {_inline(given.get(name, example))}"
        yield line if name in given else f"#{line}"


def _inline(value: Any) -> str:
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return "[\n" + "".join(f"    {_inline(item)},\n" for item in value) + "]"
    if not isinstance(value, dict):
        return tomlkit.item(value).as_string()
    entries = (f"{tomlkit.key(key).as_string()} = {_inline(item)}" for key, item in value.items())
    return f"{{ {', '.join(entries)} }}"


def _comment(text: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    lines = textwrap.wrap(printable, _WIDTH, break_long_words=False, break_on_hyphens=False)
    return [f"# {line}" for line in lines]
