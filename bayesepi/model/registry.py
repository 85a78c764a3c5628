"""The built-in parts by name, and a `Model` as plain data for a study file or a saved run.

A file can name only the parts that are listed here. Reading one never imports anything else, and
never runs anything.
"""

import datetime as dt
import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from bayesepi.core.errors import InputError, unknown

if TYPE_CHECKING:
    from bayesepi.model.composition import Model

PARTS = {
    "infections.Branching": "infections.branching",
    "infections.Compartments": "infections.compartments",
    "infections.Renewal": "infections.compartments",
    "infections.Strains": "infections.strains",
    "processes.AR1": "processes.autoregression",
    "processes.ChangePoints": "processes.regression",
    "processes.Covariates": "processes.regression",
    "processes.Custom": "processes.custom",
    "processes.Interventions": "processes.interventions",
    "processes.RandomWalk": "processes.random_walk",
    "processes.Sum": "model.protocols",
    "signals.Concentration": "signals.concentration",
    "signals.Counts": "signals.counts",
    "signals.Custom": "signals.custom",
    "signals.Proportion": "signals.shares",
    "signals.Rate": "signals.shares",
    "signals.Survey": "signals.survey",
    "signals.Variants": "signals.variants",
    "signals.Wastewater": "signals.wastewater",
}
"""The module that defines each part."""


def part_type(name: str) -> Any:
    if name not in PARTS:
        raise unknown("type of part", name, PARTS)
    return getattr(importlib.import_module(f"bayesepi.{PARTS[name]}"), name.partition(".")[2])


def exported(package: str) -> tuple[list[str], Callable[[str], Any]]:
    """Return a package's ``__all__``, and a ``__getattr__`` that imports each part on first use."""
    kind = package.rpartition(".")[2]
    names = [name.partition(".")[2] for name in PARTS if name.startswith(f"{kind}.")]

    def get(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {package!r} has no part {name!r}. It has {names}.")
        return part_type(f"{kind}.{name}")

    return names, get


def as_document(model: "Model") -> dict[str, Any]:
    """Return the model in JSON's types. Each part is its `type` and its settings."""
    return {"infections": _plain(model.infections), "signals": _plain(model.signals)}


def from_document(document: dict[str, Any], like: "Model | None" = None) -> "Model":
    """Return the model that `as_document` described, with the functions of the one it is `like`."""
    from bayesepi.model.composition import Model

    for key in document.keys() - {"infections", "signals"}:
        raise unknown("key of a model of parts,", key, ["infections", "signals"])
    if not isinstance(signals := document.get("signals", {}), dict):
        raise InputError("Give each signal a table of its own, such as [model.signals.cases].")
    given = like.signals if like else {}
    return Model(
        _built(document["infections"], like and like.infections),
        **{name: _built(signal, given.get(name)) for name, signal in signals.items()},
    )


def _plain(value: Any) -> Any:
    from bayesepi.model.part import Part
    from bayesepi.model.protocols import Process, Signal
    from bayesepi.model.user_code import UserFunction

    if isinstance(value, Part):
        cls = type(value)
        for name, module in PARTS.items():
            if (cls.__module__, cls.__name__) == (f"bayesepi.{module}", name.partition(".")[2]):
                fields, settings = cls.__dataclass_fields__, value.settings()
                idle = [k for k in settings if k[0] == "_" and settings[k] == fields[k].default]
                return {"type": name} | _plain(settings | dict.fromkeys(idle))
        if not isinstance(value, Process | Signal):
            raise InputError(f"A run cannot save infections of the type {cls.__name__}.")
        # A class of the user's own is saved by name alone, as a function is.
        kind = "processes" if isinstance(value, Process) else "signals"
        return {"type": f"{kind}.Custom", "function": cls.__name__}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple):
        return list(map(_plain, value))
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json", exclude_none=True)
    if isinstance(value, UserFunction):
        return value.name
    return value.isoformat() if isinstance(value, dt.date) else value


def _built(value: Any, like: Any) -> Any:
    from bayesepi.model.user_code import UserFunction

    if isinstance(value, list):
        paired = isinstance(like, tuple) and len(like) == len(value)
        return [_built(item, like[at] if paired else None) for at, item in enumerate(value)]
    if not (isinstance(value, dict) and "type" in value):
        return value
    cls, settings = part_type(str(value["type"])), dict(value)
    del settings["type"]
    if "function" in settings:
        if like is not None and _plain(like).get("type") == value["type"]:
            return like
        settings["function"] = UserFunction(str(settings["function"]))
    known = [name for name, field in cls.__dataclass_fields__.items() if field.init]
    for key in settings.keys() - set(known):
        raise unknown(f"setting of {value['type']},", key, [k for k in known if k[0] != "_"])
    try:
        return cls(
            **{key: _built(item, getattr(like, key, None)) for key, item in settings.items()}
        )
    except TypeError as error:
        raise InputError(f"{value['type']} lacks a setting: {error}.") from None
