"""interface.txt lists what users may rely on. It may grow, but nothing in it may change or go.

To list what has been added: python -m tests.api.test_interface
"""

import ast
import dataclasses
import inspect
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import bayesepi as be
from bayesepi.cli.main import build_app
from bayesepi.presets.study.schema import Study
from bayesepi.readers.core.sources import Sources

LISTING = Path(__file__).with_name("interface.txt")
ROOT = Path(__file__).parents[2]
PACKAGES_OF_PARTS = ("infections", "processes", "signals")


def python_interface():
    """Each function's and method's arguments, and the members of what it returns."""
    callables = {name: getattr(be, name) for name in be.__all__ if name != "InputError"}
    callables |= {f"Fit.{name}": getattr(be.Fit, name) for name in members(be.Fit)}
    callables |= {"Network.of": be.Network.of, "Model.replace": be.Model.replace}
    callables |= {f"Data.{name}": getattr(be.Data, name) for name in ("select", "window")}
    interface = {"InputError": [], "Data": members(be.Data), "Network": []}
    for name, function in callables.items():
        if name in interface or not callable(function):
            interface.setdefault(name, [])
            continue
        signature = inspect.signature(function)
        interface[name] = arguments(signature)
        home = getattr(signature.return_annotation, "__module__", "")
        if home.startswith(("bayesepi.analysis", "bayesepi.dynamics")):
            interface[f"{name} result"] = members(signature.return_annotation)
    return interface


def parts():
    """Each built-in part's arguments, without those that only the editions set."""
    for package in PACKAGES_OF_PARTS:
        for name in getattr(be, package).__all__:
            signature = inspect.signature(getattr(getattr(be, package), name))
            public = [one for one in signature.parameters.values() if not one.name.startswith("_")]
            yield f"{package}.{name}", arguments(signature.replace(parameters=public))


def members(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = {*vars(kind), *(field.name for field in fields)}
    return sorted(name for name in names if not name.startswith("_"))


def arguments(signature):
    """First the arguments that have a position or are required, as one word; then the rest."""
    fixed, free = [], []
    for parameter in signature.parameters.values():
        word = str(parameter.replace(annotation=parameter.empty)).replace(" ", "")
        optional = parameter.kind == parameter.KEYWORD_ONLY and "=" in word
        (free if optional or word.startswith("**") else fixed).append(word)
    return [f"({','.join(fixed)})", *free]


def commands(app, prefix):
    for name in app:
        if not name.startswith("-"):
            command = app[name]
            if command.default_command is not None:
                collection = command.assemble_argument_collection()
                flags = [flag for one in collection if not one.children for flag in one.names]
                yield f"{prefix} {name}", [flag for flag in flags if flag != "*"]
            yield from commands(command, f"{prefix} {name}")


def todays_interface():
    keys = {"study file": list(Study.model_fields), "study file data": list(Sources.model_fields)}
    return python_interface() | dict(parts()) | keys | dict(commands(build_app(), "bayesepi"))


def listed_interface():
    entries = LISTING.read_text("utf-8").replace("\n    ", " ").splitlines()
    return {name: words.split() for name, _, words in (entry.partition(":") for entry in entries)}


def test_nothing_that_is_listed_has_changed_or_gone():
    today, listed = todays_interface(), listed_interface()
    assert not listed.keys() - today.keys()
    lost = {name: set(words) - set(today[name]) for name, words in listed.items()}
    assert not {name: words for name, words in lost.items() if words}


def test_every_public_name_is_listed_documented_and_known_to_type_checkers():
    source = ast.parse(Path(be.__file__).read_text("utf-8"))
    imports = [node for node in ast.walk(source) if isinstance(node, ast.ImportFrom)]
    typed = {alias.asname: node.module for node in imports for alias in node.names if alias.asname}
    homes = {name: getattr(be, name).__module__ for name in be.__all__}
    assert typed == homes | dict.fromkeys(PACKAGES_OF_PARTS, "bayesepi")
    assert {*be.__all__, *dict(parts())} <= listed_interface().keys()
    public = {name: getattr(be, name) for name in be.__all__}
    public |= {f"Fit.{name}": getattr(be.Fit, name) for name in members(be.Fit)}
    assert not [name for name, one in public.items() if not one.__doc__]


def test_the_docs_and_examples_teach_only_what_is_public():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/**/*.py")]
    for page in pages:
        for line in re.findall(r"from bayesepi.*", page.read_text("utf-8")):
            names = line.removeprefix("from bayesepi import ").split(", ")
            assert set(names) <= set(PACKAGES_OF_PARTS), f"{page.name}: {line}"


def test_every_key_of_a_study_is_a_keyword_of_fit_and_documented():
    assert Study.model_fields.keys() <= inspect.signature(be.fit).parameters.keys()
    # The manual's tables show each field's description. Its prose covers the keys that have none.
    pages = [ROOT / "docs/reference" / name for name in ("study-file.md", "catalogue.md")]
    prose = "".join(page.read_text("utf-8") for page in pages)
    schema = Study.model_json_schema()
    bare = [
        key
        for table in (schema, *schema["$defs"].values())
        for key, field in table["properties"].items()
        if "description" not in field
    ]
    assert not [key for key in bare if f"`{key}`" not in prose]


def test_reading_files_and_asking_for_help_load_no_jax():
    script = (
        "import sys, bayesepi as be; from bayesepi.cli.main import main;"
        "main(['fit', '--help']); assert 'pandas' not in sys.modules;"
        "be.read_data, be.InputError, be.__version__; assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.DEVNULL)


def test_a_misspelt_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="fitt"):
        be.fitt  # noqa: B018


if __name__ == "__main__":
    known, lines = listed_interface(), []
    for name, words in (known | todays_interface()).items():
        entry = " ".join([f"{name}:", *dict.fromkeys([*known.get(name, []), *words])])
        lines += textwrap.wrap(
            entry, 100, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
        )
    LISTING.write_text("\n".join(lines) + "\n", "utf-8")
