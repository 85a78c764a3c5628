"""A study: the settings of a fit, with the checks of them that need JAX."""

from typing import Any

from pydantic import field_validator

from bayesepi.core.priors import parse_prior, prior_text
from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.solving.solvers import Solver
from bayesepi.infections.declaration import ModelDeclaration
from bayesepi.infections.diseases import get_disease
from bayesepi.infections.given_generation_time import GenerationTime
from bayesepi.presets.study.settings import Settings


class Study(Settings):
    """A model, its priors, and how to fit it."""

    @field_validator("model", mode="before")
    @classmethod
    def _accept_declared_model(cls, given: Any) -> Any:
        return ModelDeclaration.of(given) if isinstance(given, CompartmentModel) else given

    @field_validator("model")
    @classmethod
    def _model_builds(cls, model: str | ModelDeclaration) -> str | ModelDeclaration:
        _compartments(model)
        return model

    @field_validator("transmission", mode="before")
    @classmethod
    def _accept_kind_alone(cls, given: Any) -> Any:
        return {"kind": given} if isinstance(given, str) else given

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
        return {
            name: prior_text(prior) if hasattr(prior, "log_prob") else prior
            for name, prior in given.items()
        }

    @field_validator("priors")
    @classmethod
    def _priors_parse(cls, priors: dict[str, str]) -> dict[str, str]:
        for text in priors.values():
            parse_prior(text)
        return priors

    @field_validator("disease")
    @classmethod
    def _disease_is_known(cls, disease: str | None) -> str | None:
        if disease is not None:
            get_disease(disease)
        return disease and disease.casefold()

    @property
    def generation(self) -> GenerationTime | None:
        """The generation time as given, or else the disease's. None leaves it to the model."""
        if self.generation_time is not None or self.disease is None:
            return self.generation_time
        disease = get_disease(self.disease)
        return GenerationTime(mean=disease.mean, sd=disease.sd)

    @property
    def compartments(self) -> CompartmentModel:
        return _compartments(self.model)


def _compartments(model: str | ModelDeclaration) -> CompartmentModel:
    return get_model(model) if isinstance(model, str) else model.build()
