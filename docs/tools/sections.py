"""Markdown made from the code. `<!-- generated: NAME -->` in a page calls one of these."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pybtex.database import parse_file

import bayesepi as be
from bayesepi.cli.main import build_app
from bayesepi.core.verdict import Check
from bayesepi.infections.diseases import diseases
from bayesepi.model.registry import PARTS, part_type
from bayesepi.presets.study.settings import SETTINGS, Setting
from bayesepi.readers.core.sources import Sources

ROOT = Path(__file__).parents[2]

# The first package that holds a public name decides its heading.
_TOPICS = {
    "Models without data": ("bayesepi.api.models", "bayesepi.dynamics", "bayesepi.analysis.theory"),
    "Parts": ("bayesepi.model",),
    "Many fits": ("bayesepi.api.many_fits", "bayesepi.studies"),
    "Data": ("bayesepi.data", "bayesepi.readers", "bayesepi.api.data", "bayesepi.core.errors"),
    "Fitting": ("bayesepi",),
}
_TOPIC_ORDER = ("Data", "Fitting", "Parts", "Many fits", "Models without data")


def python() -> Iterator[str]:
    public = [getattr(be, name) for name in be.__all__]
    public.sort(key=lambda one: (inspect.isclass(one), one.__name__))
    for topic in _TOPIC_ORDER:
        yield f"## {topic}\n"
        if topic == "Parts":
            yield from _model_and_parts()
        else:
            yield from (_docstring(one, heading_level=3) for one in public if _topic(one) == topic)


def results() -> Iterator[str]:
    public = [getattr(be, name) for name in be.__all__]
    members = [getattr(one, "fget", one) for name, one in vars(be.Fit).items() if name[0] != "_"]
    returned = {
        kind
        for function in filter(inspect.isfunction, public + members)
        for kind in _parts(inspect.signature(function).return_annotation)
        if inspect.isclass(kind) and kind.__module__.startswith("bayesepi")
    }
    for kind in sorted((returned | {Check}) - set(public), key=lambda kind: kind.__name__):
        # A study has its own page, and the members of a NumPyro model are not public.
        if not kind.__module__.startswith(("bayesepi.model", "bayesepi.presets")):
            yield _docstring(kind, heading_level=2, show_if_no_docstring=True)


def commands() -> Iterator[str]:
    manual = build_app().generate_docs()
    yield manual[manual.index("**Commands**") :]


def settings() -> Iterator[str]:
    return _table(SETTINGS)


def data_settings() -> Iterator[str]:
    return _table(Setting((key,), field) for key, field in Sources.model_fields.items())


def disease_table() -> Iterator[str]:
    yield "| `--disease` | Disease | Mean | Its log-sd | Sd | Source |\n|---|---|---|---|---|---|"
    for key, one in diseases().items():
        yield f"| `{key}` | {one.name} | {one.mean} | {one.doubt} | {one.sd} | {one.source} |"


def examples() -> Iterator[str]:
    folder = ROOT / "examples"
    for path in [*sorted(folder.glob("*.*")), *sorted(folder.glob("papers/*.py"))]:
        name = path.relative_to(folder).as_posix()
        yield f"## `{name}`\n\n```{path.suffix[1:]}\n{path.read_text('utf-8')}```\n"


def bibliography() -> Iterator[str]:
    for key, entry in parse_file(ROOT / "docs" / "references.bib").entries.items():
        field = {name.lower(): re.sub("[{}]", "", text) for name, text in entry.fields.items()}
        authors = ", ".join(str(person).replace(",", "") for person in entry.persons["author"])
        place = [f"*{field['journal']}*", field.get("volume"), field.get("pages")]
        where = ", ".join(filter(None, place)).replace("--", "–")
        doi = f" [doi:{field['doi']}](<https://doi.org/{field['doi']}>)" if "doi" in field else ""
        yield f"{authors} ({field['year']}). {field['title']}. {where}.{doi}\n{{ #{key} }}\n"


def _model_and_parts() -> Iterator[str]:
    """Their other methods are the protocols, which are not public."""
    yield _docstring(be.Model, heading_level=3, members=["replace"])
    yield "Every part is immutable, and its `replace(**settings)` returns a changed copy.\n"
    for name in PARTS:
        part = part_type(name)
        yield f"### {name}\n\n```python\n{_call(name, part)}\n```\n"
        # The signature that is read from the source would list the fields that `bind` fills in.
        yield _docstring(
            part,
            docstring_options={"warn_unknown_params": False, "warn_missing_types": False},
            members=False,
            merge_init_into_class=False,
            show_root_heading=False,
            show_root_toc_entry=False,
        )


def _call(name: str, part: type) -> str:
    """Return a part's signature, without the settings that only the editions use."""
    settings = [
        setting.replace(annotation=setting.empty)
        for setting in inspect.signature(part).parameters.values()
        if not setting.name.startswith("_")
    ]
    return textwrap.fill(f"{name}{inspect.Signature(settings)}", 80, subsequent_indent="    ")


def _table(rows: Iterable[Setting]) -> Iterator[str]:
    """Two columns, so that it fits a phone."""
    yield "| Key | Meaning |\n|---|---|"
    for setting in rows:
        key = ".<wbr>".join(setting.keys)
        literals = (
            kind for kind in _parts(setting.field.annotation) if get_origin(kind) is Literal
        )
        facts = {
            "One of": ", ".join(f"`{choice}`" for kind in literals for choice in get_args(kind)),
            "Default:": setting.default and f"`{setting.default}`",
            "Flag:": setting.option and f"`--{setting.option.replace('_', '-')}`",
        }
        known = " ".join(f"{label} {text}." for label, text in facts.items() if text)
        yield f"| <code>{key}</code> | {setting.help} {known} |"


def _topic(public: Any) -> str:
    return next(topic for topic, homes in _TOPICS.items() if public.__module__.startswith(homes))


def _docstring(public: Any, **options: object) -> str:
    return f"::: {public.__module__}.{public.__name__}\n    options: {options}\n"


def _parts(annotation: Any) -> Iterator[Any]:
    """A type and all that it is made of, such as the members of a union."""
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)
