"""The options that choose a model, its values and its regions, for commands that need no cases."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

import bayesepi as be
from bayesepi.cli.options.common import Several
from bayesepi.core.errors import InputError

if TYPE_CHECKING:
    from bayesepi.cli.options.regions import Places


@dataclass(frozen=True)
class Setup:
    """What the options describe. Values are numbers, or arrays by region if there are several."""

    model: "be.CompartmentModel"
    parameters: dict[str, Any]
    """Those that were given; the model's defaults fill the rest."""
    initial: dict[str, Any]
    population: Any
    places: "Places"
    network: "be.Network"
    solver: "be.Solver"
    """The study file's, or the default."""

    @property
    def regions(self) -> tuple[str, ...]:
        """The regions' names; empty for a single population."""
        return self.places.names


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    model: str = "sir"
    """A name from the catalogue, or a study file (.toml)."""
    settings: Annotated[Several, Parameter(name="--set")] = ()
    """Parameters as name=value, such as beta=0.4 gamma=1/7 or R0=2; name[REGION]=value for one
    region."""
    initial: Several = ()
    """People at the start, such as I=10 R=500 or I[REGION]=10. The rest are susceptible. By
    default ten are infectious, in the first region."""
    population: str | None = None
    """A number of people, or a file of regions and their populations."""
    mobility: Path | None = None
    """A commuting (origin–destination) matrix with a row per home region, or a list of home, work
    and count."""
    regions: str | None = None
    """The regions to keep from those files, as a,b,c."""
    coupling: Literal["commute", "visitors", "net-flow", "none"] | None = None
    """How commuting couples the regions of the metapopulation; commute by default."""


def number(text: str, place: str) -> float:
    """The value of a number or of arithmetic such as 1/7. `place` is named in the error."""
    from bayesepi.core.expression import parse

    try:
        value = float(text)
    except ValueError:
        try:
            expression = parse(text)
            value = math.nan if expression.names else float(expression({}))
        except InputError:
            value = math.nan
    if not math.isfinite(value):
        raise InputError(f"In {place}, {text!r} is not a number. Write it like 0.25, 1e-7 or 1/7.")
    return value
