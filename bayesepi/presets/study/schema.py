"""A study: the settings of a fit, with the checks of them that need JAX."""

from collections.abc import Callable
from typing import Any, Self

from pydantic import SerializationInfo, field_serializer, field_validator, model_validator

from bayesepi.core.expression import parse
from bayesepi.core.priors import prior_text
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.solving.solvers import Solver
from bayesepi.infections.compartments import compartments_of
from bayesepi.infections.declaration import ModelDeclaration
from bayesepi.infections.diseases import get_disease
from bayesepi.infections.initial_state import as_text
from bayesepi.model.choices import check_prior
from bayesepi.model.composition import Model
from bayesepi.model.registry import as_document, from_document
from bayesepi.presets.study.settings import STRUCTURAL, Settings


class Study(Settings):
    """A model, its priors, and how to fit it."""

    @field_validator("model", mode="wrap")
    @classmethod
    def _model_builds(cls, given: Any, validated: Callable[[Any], Any]) -> Any:
        if isinstance(given, dict) and "infections" in given:
            return from_document(given)
        if isinstance(given, Model):
            return given
        model = validated(
            ModelDeclaration.of(given) if isinstance(given, CompartmentModel) else given
        )
        compartments_of(model)
        return model

    @field_serializer("model", mode="wrap")
    def _parts_as_document(self, model: Any, usual: Any, info: SerializationInfo) -> Any:
        if not isinstance(model, Model):
            return usual(model)
        return as_document(model) if info.mode_is_json() else model

    @model_validator(mode="after")
    def _has_one_structure(self) -> Self:
        for key in STRUCTURAL:
            if self.parts and key in self.model_fields_set:
                raise ValueError(
                    f"`{key}` chooses a part of the standard model, so it cannot stand beside a "
                    "model of parts. Set it in the part that it concerns"
                )
        return self

    @field_validator("transmission", mode="before")
    @classmethod
    def _accept_kind_alone(cls, given: Any) -> Any:
        return {"kind": given} if isinstance(given, str) else given

    @field_validator("strains", mode="before")
    @classmethod
    def _accept_names_alone(cls, given: Any) -> Any:
        return {"names": given} if isinstance(given, list | tuple) else given

    @field_validator("solver", mode="before")
    @classmethod
    def _accept_name_or_solver(cls, given: Any) -> Any:
        if isinstance(given, Solver):
            return vars(given)
        return {"name": given} if isinstance(given, str) else given

    @field_validator("priors", mode="before")
    @classmethod
    def _accept_distributions(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {name: prior_text(prior) for name, prior in given.items()}

    @field_validator("priors")
    @classmethod
    def _priors_parse(cls, priors: dict[str, str]) -> dict[str, str]:
        for text in priors.values():
            check_prior(text)
        return priors

    @field_validator("derived")
    @classmethod
    def _formulas_parse(cls, formulas: dict[str, str]) -> dict[str, str]:
        for text in formulas.values():
            parse(text)
        return formulas

    @field_validator("initial", mode="before")
    @classmethod
    def _accept_priors(cls, given: Any) -> Any:
        return {n: as_text(one) for n, one in given.items()} if isinstance(given, dict) else given

    @field_validator("disease")
    @classmethod
    def _disease_is_known(cls, disease: str | None) -> str | None:
        if disease is not None:
            get_disease(disease)
        return disease and disease.casefold()

    @property
    def parts(self) -> Model | None:
        """The user's own model of parts; None if the study's keys choose the standard one."""
        model: Any = self.model
        return model if isinstance(model, Model) else None

    @property
    def epidemic(self) -> Any:
        """Whichever holds `model`, `coupling` and `initial`: its own infections, or the study."""
        return self.parts.infections if self.parts else self

    @property
    def named_infections(self) -> str | None:
        """The kind of its own infections, such as "Renewal", unless their compartments name it."""
        name = type(self.parts.infections).__name__ if self.parts else None
        return None if name == "Compartments" else name

    @property
    def stochastic(self) -> bool:
        return self.parts.infections.stochastic if self.parts else self.dynamics == "stochastic"

    @property
    def compartments(self) -> CompartmentModel:
        return compartments_of(self.epidemic.model)
