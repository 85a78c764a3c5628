"""Messages that say in one sentence what is wrong with a study, and on which line of its file."""

import bisect
import re
import tomllib
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from bayesepi.core.errors import InputError, UnknownNameError, listing, suggestion, unknown
from bayesepi.model.choices import check_prior
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.settings import Observation, table_in
from bayesepi.readers.core.sources import StreamSource
from bayesepi.signals.given_delay import Delay

Keys = tuple[str | int, ...]

_LONGEST_STATEMENT = 100
_LONGEST_QUOTE = 80
_EXPECTED = {
    "string_type": "text in quotation marks",
    "path_type": "a file's name in quotation marks",
    "tuple_type": "a list in square brackets",
    "dict_type": "a table of names and values",
    "model_type": "a table of keys and values",
    "date_type": "a date as YYYY-MM-DD",
    "date_from_datetime_parsing": "a date as YYYY-MM-DD",
    "date_from_datetime_inexact": "a date as YYYY-MM-DD",
    "float_parsing": "a number, such as 0.25",
}
_SYNTAX_HINTS = {
    r"[“”„‘’]": 'Use straight quotation marks (").',
    r"\u00a0|\u200b|\ufeff": "Retype the line: it holds an invisible character.",
    r'"[^"]*\\': "Write paths with / in place of \\.",
    r"=\s*-?\d+,\d": "Write decimals with a point, and no thousands marks.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*\d+[./]\d+[./]\d": "Write dates as YYYY-MM-DD.",
    r"=\s*\[?\s*([^\W\d]|0\d)": "Put text and ids in quotation marks.",
}


class Fault(NamedTuple):
    """An error in a study: the path of keys to the entry at fault, and what is wrong with it."""

    keys: Keys
    cause: str

    @property
    def key(self) -> str:
        """The path as text, such as model.flows[2].rate, with list positions counted from one."""
        parts = (f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in self.keys)
        return "".join(parts).removeprefix(".")


def explain(error: ValidationError, document: dict[str, Any]) -> Fault:
    """Return the most informative of pydantic's errors about `document`, in plain words."""
    # A misspelt key is also a missing one, and of a union's branches the deepest was meant.
    detail = max(
        error.errors(),
        key=lambda detail: (
            detail["type"] == "extra_forbidden",
            len(_present(detail["loc"], document)) + (detail["type"] == "missing"),
            detail["type"] == "value_error",
        ),
    )
    keys, kind, given = _present(detail["loc"], document), detail["type"], detail["input"]
    if kind == "extra_forbidden":
        return Fault(keys, _unknown_key(keys))
    if kind == "missing":
        return Fault(keys, f"The key {detail['loc'][-1]!r} is missing. Add it.")
    if kind == "value_error":
        cause = str(detail["ctx"]["error"]).rstrip()
        ending = "" if cause.endswith((".", "?")) else "."
        return Fault(_narrowed(keys, given, detail["ctx"]["error"]), cause + ending)
    if kind == "literal_error":
        choices = re.findall(r"'([^']+)'", detail["ctx"]["expected"])
        return Fault(keys, _unknown_choice(keys, str(given), choices))
    if (
        len(keys) == 2
        and keys[1] in _keys_of(Study)
        and keys[0] in ("priors", "fixed", "derived", "initial")
    ):
        return Fault(keys, _unknown_key(keys))
    wanted = _EXPECTED.get(kind) or detail["msg"].removeprefix("Input should be ")
    return Fault(keys, f"{repr(given)[:_LONGEST_QUOTE]} will not do. It should be {wanted}.")


def unknown_name(error: BaseException | None) -> str | None:
    """Return the name from an `UnknownNameError` in this error's chain of contexts, or None."""
    if isinstance(error, UnknownNameError):
        return error.name
    return unknown_name(error.__context__) if error else None


def line_of(keys: Keys, text: str) -> int:
    """Return the line on which valid TOML starts to set `keys`. No TOML parser keeps positions."""
    lines = text.split("\n")

    def is_set_by(line: int) -> bool:
        for end in range(line + 1, line + _LONGEST_STATEMENT):
            try:
                return _present(keys, tomllib.loads("\n".join(lines[:end]))) == keys
            except tomllib.TOMLDecodeError:
                continue  # Cut off in the middle of a statement.
        return True

    return bisect.bisect_left(range(len(lines)), True, key=is_set_by) + 1


def syntax_hint(error: Exception, text: str) -> str:
    """Return a message with the TOML parser's error, the line at fault and the likely remedy."""
    if not (place := re.search(r"at line (\d+)", str(error))):
        return f"{error}. Look for a bracket or a quotation mark that is not closed."
    line = text.split("\n")[int(place[1]) - 1]
    hints = [hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line)]
    if re.search("overwrite|twice", str(error)):
        hints = ["Give each key and each [table] once."]
    hint = hints[0] if hints else "Write each line as key = value, or as a [table]."
    return f"{error}, in {line.strip()[:_LONGEST_QUOTE]!r}. {hint}"


def _present(location: Keys, document: Any) -> Keys:
    """Return the keys of pydantic's location that are in the document, without its own labels."""
    keys = []
    for key in location:
        in_list = isinstance(document, list | tuple) and key in range(len(document))
        if in_list or (isinstance(document, dict) and key in document):
            keys.append(key)
            document = document[key]
    return tuple(keys)


def _narrowed(keys: Keys, given: Any, error: Exception) -> Keys:
    """Return the keys of the entry at fault, where a check of a whole table has failed."""
    if keys == ("priors",):
        for name, prior in given.items():
            try:
                check_prior(str(prior))
            except InputError:
                return (*keys, name)
    if keys == ("model",) and (wrong := unknown_name(error)):
        word = re.compile(rf"(?<!\w){re.escape(wrong)}(?!\w)")
        holders = [inner for inner, text in _texts(given) if word.search(text)]
        if len(holders) == 1:
            return (*keys, *holders[0])
    return keys


def _texts(value: Any, keys: Keys = ()) -> Iterator[tuple[Keys, str]]:
    if isinstance(value, str):
        yield keys, value
    elif isinstance(value, dict | list | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _texts(item, (*keys, key))


def _unknown_choice(keys: Keys, given: str, choices: list[str]) -> str:
    # A name that is only near a likelihood's is another distribution, and not a misspelling.
    if keys[-1:] == ("likelihood",) and not get_close_matches(given.lower(), choices, cutoff=0.8):
        return f"There is no likelihood {given!r}. Choose from: {listing(choices)}."
    return str(unknown("choice", given, choices))


def _unknown_key(keys: Keys) -> str:
    name, table = str(keys[-1]), Study
    for key in keys[:-1]:
        table = table_in(_keys_of(table).get(str(key))) or table  # type: ignore[assignment]
    if len(keys) > 1 and name in _keys_of(Study):
        return f"The key {name!r} belongs at the top, above the first [table]."
    if not suggestion(name, _keys_of(table)) or len(keys) == 1:
        for heading, home in _other_homes(tuple(map(str, keys[:-1])), table):
            if name in _keys_of(home):
                return f"The key {name!r} belongs under [{'.'.join(heading)}]."
    remark = " A delay is a gamma distribution with that mean and sd, or a table." * (
        table is Delay
    )
    return str(unknown("key", name, _keys_of(table))) + remark


def _other_homes(
    heading: tuple[str, ...], table: type[BaseModel]
) -> Iterator[tuple[tuple[str, ...], type[BaseModel]]]:
    """Yield the tables that a key under this heading may have been meant for, the nearest first.

    A key of a delay or of a further stream is never sent to a table about something else.
    """
    if table is Delay:
        yield heading[:-1], Observation
    elif table is Observation:
        yield (*heading, "delay"), Delay
    if heading[:1] == ("streams",):
        yield ("data", *heading[:2]), StreamSource
    elif heading[:2] == ("data", "streams"):
        yield heading[1:3], Observation
    elif table is not Delay:
        for top, annotation in _keys_of(Study).items():
            if home := table_in(annotation):
                yield (top,), home


def _keys_of(table: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in table.model_fields.items()}
