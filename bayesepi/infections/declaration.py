"""A user's own model as a study file gives it: the table [model] and its [[model.flows]].

Nothing here imports JAX until a model is built.
"""

from typing import TYPE_CHECKING, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

if TYPE_CHECKING:
    from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Flow, Infection


class _Table(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        use_attribute_docstrings=True,
        validate_by_name=True,
        serialize_by_alias=True,
    )

    @model_serializer(mode="wrap")
    def _without_none(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out the keys whose value is None, as TOML has no null."""
        return {key: value for key, value in serialize(self).items() if value is not None}


class FlowDeclaration(_Table):
    """One arrow of the model's diagram."""

    source: str | None = Field(default=None, alias="from")
    """Left out for births."""
    target: str | None = Field(default=None, alias="to")
    """Left out for people who leave the model."""
    rate: str | None = Field(default=None, coerce_numbers_to_str=True)
    """People a day, such as "gamma * I"."""
    force: str | None = Field(default=None, coerce_numbers_to_str=True)
    """For an infection, in place of `rate`: the rate per person, such as "beta * I / N"."""

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.rate is None) == (self.force is None):
            raise ValueError(
                "give a flow either `rate` (people a day) or, if it is an infection, `force`"
            )
        if self.force is not None and None in (self.source, self.target):
            raise ValueError("an infection needs both `from` and `to`")
        return self

    def build(self) -> "Flow | Infection":
        from bayesepi.dynamics.compartmental.compartments import Flow, Infection

        if self.rate is not None:
            return Flow(self.source, self.target, self.rate)
        return Infection(str(self.source), str(self.target), str(self.force))


class ModelDeclaration(_Table):
    """Compartments and the flows between them."""

    name: str = "own"
    description: str = ""
    compartments: tuple[str, ...]
    infected: tuple[str, ...]
    """The compartments whose people infect others, now or later."""
    dead: tuple[str, ...] = ()
    """The compartments that do not count towards N."""
    staying: tuple[str, ...] = ()
    """The compartments whose people neither commute nor travel."""
    environment: tuple[str, ...] = ()
    """The compartments that are not people, such as bacteria in water."""
    population: float | None = None
    """The size that the default values suit. It serves where no population is given."""
    parameters: dict[str, FiniteFloat | str] = Field(default_factory=dict)
    """Default values. One may be an expression of earlier parameters and N, like "mu * N"."""
    flows: tuple[FlowDeclaration, ...]

    @classmethod
    def of(cls, model: "CompartmentModel") -> Self:
        """Return the declaration that builds `model`."""
        given = {name: getattr(model, name) for name in cls.model_fields}
        return cls.model_validate(given | {"flows": [vars(flow) for flow in model.flows]})

    def build(self) -> "CompartmentModel":
        """Return the `CompartmentModel`, with its names and expressions checked."""
        from bayesepi.dynamics.compartmental.compartments import CompartmentModel

        given = {name: value for name, value in self if value is not None}
        given["flows"] = [flow.build() for flow in self.flows]
        return CompartmentModel(**given)
