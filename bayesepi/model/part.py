"""The base class of every part of a model.

A part is a frozen dataclass of settings. `bind` returns a copy that is ready for particular data,
with its arrays built and its parameters declared. That copy is a JAX pytree, so compiled code which
takes it as an argument is reused for other data of the same shape. Each field has one of three
roles. A *traced* field holds arrays or other parts. A *static* one is hashable, and a new value
compiles anew; that is the role of a plain field. A *host* field is for NumPy code alone, and
compiled code cannot read it.
"""

import dataclasses
import datetime as dt
import functools
from collections.abc import Hashable, Iterator, Mapping
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    Self,
    cast,
    dataclass_transform,
    get_args,
)

import jax
import jax.numpy as jnp
import pydantic
from pydantic_core import core_schema

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import CELL_AXES, Dims, Parameter
from bayesepi.core.priors import Prior, parse_prior, prior_text
from bayesepi.core.types import Values
from bayesepi.core.verdict import Check
from bayesepi.data.calendar import Calendar
from bayesepi.data.data import Data
from bayesepi.model.choices import Choices

if TYPE_CHECKING:
    from bayesepi.dynamics.solving.solvers import Solver
    from bayesepi.infections.compartments import Compartments
    from bayesepi.model.future import Future
    from bayesepi.model.joint import JointModel
    from bayesepi.model.protocols import Signal

Role = Literal["traced", "static", "host"]
_NOT_COMPILED = type("HostField", (), {"__repr__": lambda _: "<a host field of a part>"})()


class Context(NamedTuple):
    """What a part is bound to."""

    data: Data
    calendar: Calendar
    solver: "Solver"
    choices: Choices
    infections: "Compartments"
    """The model's infections, with their settings alone."""
    signals: Mapping[str, "Signal"]
    """The model's signals, which are bound first. While they are, this is empty."""
    delayed: bool = False
    """Whether any signal has a delay, so that the model's days are those of infection."""
    taken: frozenset[str] = frozenset()
    """Names that a user's function must not give its parameters, as something else has them."""
    place: str = ""
    """Where in the model the part stands: a stream's name, or a setting such as "growth"."""
    quantity: str = ""
    """For a process, what it changes, in words."""
    unit: float = 1.0
    """For a process, the size of a change in that quantity, relative to one in daily growth."""

    def dims(self, *names: str) -> Dims:
        """Return the dims of a parameter that may vary by age or region, as the user wants them."""
        return self.choices.dims(self.data, *names)


def setting(*, default: Any = dataclasses.MISSING, role: Role = "host", **options: Any) -> Any:
    """Declare a setting that only `bind` reads or, as "traced", one that holds other parts."""
    return dataclasses.field(default=default, metadata={"role": role}, **options)


def bound(role: Role = "traced", *, init: Literal[False] = False) -> Any:
    """Declare a field that `bind` fills in."""
    return dataclasses.field(default=None, init=init, metadata={"role": role})


def _checked_prior(given: Any) -> Any:
    if isinstance(given := prior_text(given), str):
        parse_prior(given)
    return given


Name = Annotated[str, pydantic.Field(pattern=r"^\w+$")]
PriorOrValue = Annotated[float | str | None, pydantic.BeforeValidator(_checked_prior)]
"""A setting that takes a number, a NumPyro distribution, or the text of one."""


def chosen(given: float | str | None, default: Prior | float) -> Prior | float:
    """Return the prior or value that a `PriorOrValue` setting holds, or else the default."""
    if given is None:
        return default
    return parse_prior(given) if isinstance(given, str) else given


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(setting, bound))
class _Dataclass:
    """Makes each subclass a frozen dataclass and a pytree, and checks its settings' types."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if field.init and (given := getattr(self, field.name)) is not field.default:
                try:
                    checked = _adapter(cast("Hashable", field.type)).validate_python(given)
                except pydantic.ValidationError as error:
                    wanted = dict.fromkeys(_wanted(detail["msg"]) for detail in error.errors())
                    raise InputError(
                        f"{type(self).__name__} cannot take {field.name}={given!r}: "
                        f"{', or '.join(wanted)}."
                    ) from None
                object.__setattr__(self, field.name, checked)

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        return core_schema.is_instance_schema(cls)

    def _with(self, **changes: Any) -> Self:
        """Return a copy with these fields changed, be they settings or bound ones."""
        copy = object.__new__(type(self))
        vars(copy).update({f.name: getattr(self, f.name) for f in dataclasses.fields(self)})
        vars(copy).update(changes)
        return copy

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        cls = type(self)
        traced, static = ([getattr(self, n) for n in _named(cls, r)] for r in ("traced", "static"))
        # The address in its repr keeps traces of a user's own class out of the cache on disk.
        return traced, (*static, None if cls.__module__.startswith("bayesepi.") else cls.__init__)

    @classmethod
    def _unflatten(cls, static: tuple[Any, ...], traced: Any) -> Self:
        part = object.__new__(cls)
        vars(part).update(dict.fromkeys(_named(cls, "host"), _NOT_COMPILED))
        vars(part).update(zip(_named(cls, "static"), static, strict=False))
        vars(part).update(zip(_named(cls, "traced"), traced, strict=True))
        return part


class Part(_Dataclass):
    """A piece of a model. Each method below has a default, which passes on to the parts within."""

    declared: tuple[Parameter, ...] = bound("host")
    """The part's own parameters."""
    varying: tuple[tuple[str, tuple[str, ...]], ...] = bound("static")
    """The name and the axes of each of those that varies by age, by region or by both."""
    paddable: ClassVar[bool] = True
    """Whether further days and weeks leave the model of the fitted ones exactly as it is."""

    def bind(self, context: Context) -> Self:
        """Return the part with its arrays built and its parameters `declared`, using NumPy."""
        return self

    def by_cell(self, values: Values, name: str) -> Any:
        """Return a parameter as a number, or else with two last axes for age and region."""
        value, axes = values[name], dict(self.varying or ()).get(name)
        if axes is None or len(axes) == 2 or not jnp.ndim(value):
            return value
        return value[..., None] if axes == ("age",) else value[..., None, :]

    def parameters(self) -> Iterator[Parameter]:
        for part in self._children():
            yield from part.parameters()
        yield from self.declared or ()

    def sample(self, given: Values) -> dict[str, Any]:
        """Run the NumPyro statements of any `Conditional` priors, and return those parameters."""
        return {n: v for part in self._children() for n, v in part.sample(given).items()}

    def derived(self, values: Values) -> dict[str, Any]:
        """Return the parameters that follow from the sampled and fixed ones."""
        return {n: v for part in self._children() for n, v in part.derived(values).items()}

    def innovations(self, values: Values, future: "Future") -> dict[str, Any]:
        """Draw the random inputs of the days to come, which the part then finds among its values.

        Draws lie along the first axis, of `values` too. The names contain a "/", as no parameter's
        does.
        """
        found = (part.innovations(values, future) for part in self._children())
        return {name: value for inputs in found for name, value in inputs.items()}

    def missing_functions(self) -> list[str]:
        """Return the names of a user's functions that it needs, and that a saved run lacks."""
        return [name for part in self._children() for name in part.missing_functions()]

    def describe(self) -> list[str]:
        """Return sentences for a paper's methods section: plain text, or `markupsafe.Markup`."""
        return [sentence for part in self._children() for sentence in part.describe()]

    def checks(self, model: "JointModel", posterior: Any) -> Iterator[Check]:
        """Yield the verdict's checks on this part, given the posterior as an xarray Dataset."""
        for part in self._children():
            yield from part.checks(model, posterior)

    def between(self, first: dt.date, last: dt.date) -> Self:
        """Return the settings for a fit from `first` to `last`, with no knowledge of other days."""
        return self.mapped(lambda part: part.between(first, last))

    def settings(self) -> dict[str, Any]:
        """Return the arguments that make this part."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.init}

    def replace(self, **settings: Any) -> Self:
        """Return a part like this one, with these settings changed."""
        return type(self)(**self.settings() | settings)

    def mapped(self, change: Any) -> Self:
        """Return the part with `change` applied to each part among its settings."""

        def changed(value: Any) -> Any:
            if type(value) is tuple:
                return tuple(map(changed, value))
            return change(value) if isinstance(value, Part) else value

        return self._with(**{name: changed(value) for name, value in self.settings().items()})

    def walk(self) -> Iterator["Part"]:
        """Yield this bound part, and all those within it."""
        yield self
        for part in self._children():
            yield from part.walk()

    def __repr__(self) -> str:
        shown = [
            f"{name}={value!r}"
            for name, value in self.settings().items()
            if value != self.__dataclass_fields__[name].default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _with(self, **changes: Any) -> Self:
        if "declared" in changes:
            every = [one for each in changes["declared"] for one in (each, each.stand_in) if one]
            by_cell = [one for one in every if one.dims and {*one.dims} <= {*CELL_AXES}]
            changes["varying"] = tuple((one.name, tuple(one.dims)) for one in by_cell)
        return super()._with(**changes)

    def _children(self) -> Iterator["Part"]:
        for name in _named(type(self), "traced"):
            held = getattr(self, name)
            yield from (p for p in (held if type(held) is tuple else [held]) if isinstance(p, Part))


def _named(cls: Any, role: Role) -> tuple[str, ...]:
    return _names_by_role(cls)[role]


@functools.cache  # Each call of compiled code flattens the model anew.
def _names_by_role(cls: Any) -> dict[Role, tuple[str, ...]]:
    roles = {f.name: f.metadata.get("role", "static") for f in dataclasses.fields(cls)}
    return {role: tuple(n for n in roles if roles[n] == role) for role in get_args(Role)}


@functools.cache
def _adapter(annotation: Any) -> pydantic.TypeAdapter[Any]:
    return pydantic.TypeAdapter(annotation)


def _wanted(message: str) -> str:
    return message.removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
