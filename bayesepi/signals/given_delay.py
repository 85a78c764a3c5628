"""A reporting delay as a user gives it. Nothing here imports JAX."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, model_validator


class Delay(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    mean: float = Field(gt=0, le=90)
    sd: float = Field(gt=0, le=45)

    @model_validator(mode="before")
    @classmethod
    def _accept_pair(cls, given: Any) -> Any:
        is_pair = isinstance(given, list | tuple) and len(given) == 2
        return {"mean": given[0], "sd": given[1]} if is_pair else given
