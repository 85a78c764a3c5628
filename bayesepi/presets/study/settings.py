"""Every setting of a fit, with its type, default and help. Nothing here imports JAX or pandas.

The keys of a study file, the flags of the commands, the file that `bayesepi init` writes and the
manual's table all derive from these fields. To add a setting, add a field here and its keyword to
`bayesepi.fit`. A field's docstring is its help, a `Flag` puts it on the command line, and an
`Example` puts it in the file that `init` writes.
"""

import datetime as dt
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator
from pydantic.fields import FieldInfo

from bayesepi.core.errors import InputError
from bayesepi.core.types import (
    Coupling,
    Drifting,
    InitialValue,
    Likelihood,
    Negatives,
    SeasonKind,
    Share,
    Value,
    Weekday,
)
from bayesepi.infections.declaration import ModelDeclaration
from bayesepi.infections.given_generation_time import LONGEST, GenerationTime
from bayesepi.processes.given_measures import Measures
from bayesepi.readers.core.sources import Sources
from bayesepi.signals.given_delay import LONGEST_DELAY, Delay, Detection

if TYPE_CHECKING:
    from bayesepi.dynamics.solving.solvers import Solver


@dataclass(frozen=True)
class Flag:
    """Offers a setting as a flag, and as a keyword of `fit` even if it lies within a table.

    How the flag is written follows from the setting's type: a list as A,B; a mapping as NAME=VALUE,
    repeated; and a table as MEAN,SD or, for a generation time, as a file's name.
    """

    group: Literal["Model", "Fitting"] = "Model"
    name: str | None = None
    """The flag's name, if it differs from the field's."""
    usage: str = ""
    """Help that applies to the command line alone."""


@dataclass(frozen=True)
class Example:
    """The value that a new study file shows, commented out. None stands for the default."""

    value: Any = None


Dynamics = Literal["deterministic", "stochastic"]
TransmissionKind = Literal["constant", "weekly"]
Method = Literal["nuts", "approximate", "laplace", "numpyro", "least-squares", "bisection", "swarm"]
Device = Literal["cpu", "gpu"]
ChainLayout = Literal["auto", "threads", "vectorised", "sharded"]

_FITTING = Flag("Fitting")


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)


class Transmission(_Table):
    kind: Annotated[TransmissionKind, Flag(name="transmission"), Example()] = "weekly"
    """Whether transmission drifts from week to week, overall and by region, or is constant."""
    persistence: float | None = Field(default=None, ge=-0.9, le=0.95)
    """The AR(1) coefficient of the regional random effects: the share of a region's deviation from
    the trend that lasts a week. Left out, it is inferred."""
    by_age: bool = True
    """Whether weekly transmission gives each age group a trend of its own."""
    change_points: Annotated[tuple[dt.date, ...], Example()] = ()
    """Days from which transmission is higher or lower by an unknown factor, as [2021-03-15]."""
    sudden_changes: Literal["auto"] | tuple[dt.date, ...] = "auto"
    """Days around which weekly transmission may change within days, as at a lockdown. auto looks
    for them in the counts, and [] allows none."""
    season: Annotated[SeasonKind, Flag(), Example()] = "auto"
    """Whether forecasts follow a yearly season, learnt from the counts of a year or more, fitted or
    not. auto takes one for influenza and rsv, and for any disease whose earlier years show one."""


class Observation(_Table):
    of: str | None = None
    """A flow such as "I->R", or for prevalence a compartment; join several with +. Left out, new
    infections, or for prevalence everyone infectious."""
    likelihood: Annotated[Likelihood, Flag(), Example()] = "negative-binomial"
    """The observation model. The negative binomial allows for overdispersion, and robust for
    outliers too."""
    weekday: Annotated[Weekday, Flag(), Example()] = "auto"
    """Day-of-week effects on reporting; auto takes those that the data can support."""
    delay: Annotated[
        Delay | None,
        Flag(usage="Write MEAN,SD, or name a file of day,probability."),
        Example({"mean": 6, "sd": 3}),
    ] = None
    """The reporting delay distribution, in days from infection to report: a gamma with this mean
    and sd, or a table. Left out, there is no delay. For wastewater it is the shedding curve."""
    drift: Annotated[Drifting, Flag(), Example()] = "auto"
    """How freely the ascertainment changes over time. auto lets it, where another stream can show
    that: fast for what rests on testing, steady for the steadiest stream, and else slow."""
    detection: Detection | None = None
    """For a survey, the chance of testing positive on each day after infection: a list from day 0,
    or a file of day and chance. Left out, those who are infectious test positive."""
    holidays: Annotated[tuple[dt.date, ...], Example()] = ()
    """Days on which reporting is off by an unknown factor, as [2021-04-02, 2021-04-05]."""
    completeness: tuple[Share, ...] = ()
    """Right truncation: the share reported so far for each of the last days, oldest first."""
    negatives: Negatives = "pool"
    """Add a negative count (a data revision) to the reports before it, leave it out, or count it
    as zero."""
    severity: dict[str, float | str] | None = None
    """For some variants, how many times as likely their infections are to be in this stream: a
    number or a prior, as {Alpha = "LogNormal(0, 0.5)"}."""

    @field_validator("delay", "detection", mode="before")
    @classmethod
    def _read_a_file(cls, given: Any) -> Any:
        return _distribution_in(given, "delay", LONGEST_DELAY)


class Variants(_Table):
    names: Annotated[tuple[str, ...] | None, Flag(name="strains", usage="Write A,B.")] = None
    """The variants to follow; the rest are grouped as "other". Left out, the dozen commonest."""
    reference: str | None = None
    """The variant that R0 and the trend are of. Left out, the commonest at first."""
    drift: float | str | None = None
    """The sd of an advantage's change in 14 days, as a number or a prior. Left out, 0.01."""
    generation_time: dict[str, float | str] | None = None
    """For some variants, the ratio of their generation time to the usual one, or its prior."""
    escape: dict[str, float | str] | None = None
    """For some variants, the share of those immune to others whom they can infect, or its prior."""


class Integration(_Table):
    name: Annotated[str, Flag("Fitting", "solver"), Example()] = "rk4"
    """The ODE solver: rk4, euler, taylor, tsit5, dopri5, dopri8, or kvaerno5 for stiff models."""
    steps_per_day: int | None = Field(default=None, ge=1, le=1024)
    """For a solver with fixed steps. Left out, the fit finds out how many it needs."""
    tolerance: float | None = Field(default=None, gt=0)
    """The error allowed to a solver that chooses its own steps."""
    order: int | None = Field(default=None, ge=1)
    """The order of the Taylor series."""

    @model_validator(mode="after")
    def _is_known(self) -> "Integration":
        if self.model_fields_set:  # The default is made on import, which must not load JAX.
            self.build()
        return self

    def build(self) -> "Solver":
        from bayesepi.dynamics.solving.solvers import Solver

        return Solver(**self.model_dump(exclude_none=True))


class Settings(_Table):
    title: Annotated[str | None, Example("My study")] = None
    """The heading of the report."""
    data: Sources | None = None
    """The input files, and how to read them. Paths start at the study file's folder."""

    model: Annotated[
        str | ModelDeclaration, Flag(usage="Give your own as a .toml file."), Example()
    ] = "sir"
    """The compartmental model: a name from the catalogue, or one that you declare. Or a whole
    model of parts, in place of the keys that choose the standard model's."""
    disease: Annotated[str | None, Flag(), Example("influenza")] = None
    """Take the generation time, with its uncertainty, from published estimates: covid19,
    covid19-delta, covid19-omicron, influenza, rsv, measles, ebola, sars, mers, mpox or
    pertussis."""
    generation_time: Annotated[
        GenerationTime | None,
        Flag(usage="Write MEAN,SD, or name a file of day,probability."),
        Example({"mean": 5, "sd": 2}),
    ] = None
    """The days from one infection to those that it causes. It overrides the disease's. With
    neither, the model's compartments set it."""
    coupling: Annotated[Coupling, Flag(), Example()] = "commute"
    """How commuting carries infection between the regions of the metapopulation."""
    commuting_ages: Annotated[tuple[str, ...] | None, Flag(usage="Write A,B.")] = None
    """The age groups to which the commuters belong. Left out, all."""
    commuting_test: Annotated[bool, Flag(), Example()] = True
    """Whether a saved fit and its report test the commuting matrix against other patterns of
    mixing. It takes three regions or more."""
    importation: Annotated[bool, Flag(), Example()] = False
    """Whether to infer a steady rate of infection from outside the modelled regions."""
    dynamics: Annotated[Dynamics, Flag(), Example()] = "deterministic"
    """Whether the epidemic itself has chance in it. Choose stochastic for a handful of cases: it
    allows for superspreading, introductions from outside and local extinction."""
    transmission: Transmission = Transmission()
    """How transmission changes over time and between regions."""
    interventions: Annotated[Measures, Flag(usage="Name a file.")] = ()
    """Measures whose effect on transmission is estimated: each one's first day, [first, last], or
    either by region. Or a file of them."""
    strains: Variants = Variants()
    """How the variants of a stream of sequences differ."""
    observation: Observation = Observation()
    """How the main stream of counts arises from the epidemic."""
    streams: dict[str, Observation] = Field(default_factory=dict)
    """The keys of [observation], for each further stream."""
    priors: Annotated[
        dict[str, str], Flag(name="prior", usage='Write "gamma=LogNormal(log(0.2), 0.1)".')
    ] = Field(default_factory=dict)
    """Prior distributions by parameter, in place of the defaults. NAME[region] or NAME[age] has a
    value for each, and its prior may be "pooled". Arguments may name other parameters."""
    fixed: Annotated[
        dict[str, Value], Flag(name="fix", usage="Write gamma=1/5, or gamma=FILE.")
    ] = Field(default_factory=dict)
    """Known values by parameter, in place of priors: a number, one for each region or age, or a
    file of labels and values. FILE#COLUMN picks a column."""
    derived: Annotated[dict[str, str], Flag(name="derive", usage='Write "gamma=1/D".')] = Field(
        default_factory=dict
    )
    """Formulas of other parameters, each of which sets a parameter or is only reported. NAME(t) is
    a rate as a function of the day."""
    initial: Annotated[dict[str, InitialValue], Flag(usage="Write I=1.")] = Field(
        default_factory=dict
    )
    """People in each region at the start, by compartment: a number, a prior, or either for some
    regions. Unless an infected one is named, the initial state is inferred."""
    solver: Integration = Integration()
    """How the differential equations are solved."""

    method: Annotated[Method, _FITTING, Example()] = "nuts"
    """nuts is MCMC by the No-U-Turn sampler, and approximate is the faster unadjusted Langevin
    MCMC. laplace is the fastest: a nested Laplace approximation that checks itself. numpyro is
    NumPyro's own NUTS, a slower fallback. The rest give point estimates."""
    chains: Annotated[int | None, _FITTING, Example(4)] = Field(default=None, ge=1, le=1024)
    """The number of MCMC chains."""
    draws: Annotated[int | None, _FITTING, Example(1000)] = Field(default=None, ge=8, le=1_000_000)
    """Draws for each chain. Left out, enough to pass the checks, within a limit."""
    time_limit: Annotated[float | None, _FITTING, Example(10)] = Field(
        default=None, gt=0, allow_inf_nan=False
    )
    """Minutes after which each MCMC fit stops sampling and keeps the draws that it has. Its verdict
    says what they are good for. Point estimates take no notice of it."""
    target_accept: Annotated[float | None, _FITTING] = Field(default=None, ge=0.5, lt=1)
    """The acceptance rate for which warm-up tunes the step, as Stan's adapt_delta. Left out, about
    0.9. Nearer 1, the steps are shorter, and follow a sharply curved posterior."""
    seed: Annotated[int, _FITTING, Example()] = Field(default=0, ge=0, lt=2**32)
    """The same seed gives the same draws."""
    device: Annotated[Device, _FITTING, Example()] = "cpu"
    """Where to compute."""
    chain_layout: Annotated[ChainLayout, _FITTING] = "auto"
    """How the chains share the cores or devices."""

    @field_validator("generation_time", mode="before")
    @classmethod
    def _read_a_file(cls, given: Any) -> Any:
        return _distribution_in(given, "generation time", LONGEST)

    @field_validator("interventions", mode="before")
    @classmethod
    def _read_measures(cls, given: Any) -> Any:
        if not is_file_name(given):
            return given
        from bayesepi.readers.inputs.measures import read_measures

        return read_measures(Path(given).expanduser())

    @field_validator("fixed", mode="before")
    @classmethod
    def _read_values(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not any(map(is_table_name, given.values())):
            return given
        from bayesepi.readers.inputs.labelled_values import read_labelled_values

        return {
            name: read_labelled_values(value) if is_table_name(value) else value
            for name, value in given.items()
        }


def _distribution_in(given: Any, what: str, longest: int) -> Any:
    """Return the probabilities by day if `given` names a file, and otherwise `given` itself."""
    if not is_file_name(given):
        return given
    from bayesepi.readers.inputs.distribution import read_distribution

    by_day = read_distribution(path := Path(given).expanduser(), what)
    if (last := max(by_day)) > longest:
        raise InputError(f"{path} reaches day {last}. Give at most {longest} days.")
    return {"probabilities": [by_day.get(day, 0.0) for day in range(last + 1)]}


STRUCTURAL = (
    "disease",
    "generation_time",
    "coupling",
    "commuting_ages",
    "importation",
    "dynamics",
    "transmission",
    "interventions",
    "strains",
    "observation",
    "streams",
    "initial",
)
"""The keys that, with `model`, choose the parts of the standard model."""


def is_file_name(given: Any) -> bool:
    if isinstance(given, str):
        return bool(given.strip("0123456789.,+- "))
    return isinstance(given, os.PathLike)


def is_table_name(given: Any) -> bool:
    """Return whether a value names a file, as in "rates.csv" or "regions.xlsx#rate"."""
    is_text = isinstance(given, str) and re.search(r"\.[A-Za-z]\w+(#.+)?$", given) is not None
    return is_text or isinstance(given, os.PathLike)


Mark = TypeVar("Mark")


class Setting(NamedTuple):
    """One key of a study file, with the pydantic field that defines it."""

    keys: tuple[str, ...]
    """Its place in a study file, such as ("observation", "delay")."""
    field: FieldInfo

    def marked(self, kind: type[Mark]) -> Mark | None:
        return next((mark for mark in self.field.metadata if isinstance(mark, kind)), None)

    @property
    def option(self) -> str | None:
        """The name of its flag, with underscores."""
        flag = self.marked(Flag)
        return None if flag is None else flag.name or self.keys[-1]

    @property
    def help(self) -> str:
        return " ".join((self.field.description or "").split())

    @property
    def default(self) -> str:
        """The default as text; empty unless it is a single value."""
        value = self.field.default
        return str(value).lower() if isinstance(value, str | int | float) else ""

    @property
    def choices(self) -> tuple[str, ...]:
        annotation = self.field.annotation
        return get_args(annotation) if get_origin(annotation) is Literal else ()


def _settings(table: type[BaseModel], *keys: str) -> Iterator[Setting]:
    for name, field in table.model_fields.items():
        yield Setting((*keys, name), field)
        if isinstance(field.default, _Table):
            yield from _settings(type(field.default), *keys, name)


SETTINGS = tuple(_settings(Settings))
SHORTHANDS = {s.option: s.keys for s in SETTINGS if s.option and len(s.keys) > 1}
"""Keywords that stand for a key within a table."""
KEYWORDS = (*Settings.model_fields, *SHORTHANDS)


def table_in(annotation: Any) -> type[BaseModel] | None:
    """Return the pydantic model within an annotation such as ``dict[str, Observation] | None``."""
    if get_origin(annotation) is None and isinstance(annotation, type):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(table_in, get_args(annotation))), None)
