"""The course of an infection: the compartments' rates, the generation time, and R0."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import CELL_AXES, Parameter
from bayesepi.core.priors import Prior
from bayesepi.core.types import Values
from bayesepi.core.verdict import Check
from bayesepi.core.wording import joined
from bayesepi.data.data import curves_in
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.generation_time import (
    NextGenerationMatrix,
    declared_generation_time,
    generations,
    generations_by_cell,
)
from bayesepi.dynamics.compartmental.renewal import DailyGenerationTime
from bayesepi.infections.diseases import get_disease
from bayesepi.infections.generation_time import MEAN, SD, GenerationTimeFamily, kernel_like
from bayesepi.infections.given_generation_time import LEAST_MEAN
from bayesepi.model.part import Context, Part, bound
from bayesepi.model.predictive import prior_medians

if TYPE_CHECKING:
    from bayesepi.model.joint import JointModel

Timing = NextGenerationMatrix | DailyGenerationTime
"""A generation-time distribution, which converts between R and growth rates."""

INFERRED_RATES = ("gamma", "sigma")
"""Of a model's own parameters, these are inferred. The rest keep their declared values."""
_GENERATION_SD_DOUBT = 0.2
_MEANINGS = {
    "R0": "Basic reproduction number: infections per case if everyone is susceptible",
    "beta": "Transmission rate, per day",
    "gamma": "Rate of recovery, per day; 1/gamma is the infectious period",
    "sigma": "Rate of becoming infectious, per day; 1/sigma is the latent period",
}
_AVERAGED = {
    "R0": "Reproduction number averaged over the period, not that at the start of the outbreak",
    "beta": "Transmission rate, per day, averaged over the period",
}
_ON_GAMMA: dict[str, Any] = {
    "if_weak": "Counts fix the growth rate, not the infectious period, so beta and R0 rest on it.",
    "consequence": (
        "Counts fix the growth rate, not the infectious period, so beta, R0 and Rt rest on what "
        "was assumed about gamma. Whether the epidemic grows does not."
    ),
    "governs": ("R0", "beta", "generation_time"),
    "if_conflict": (
        "Counts rarely fix the infectious period, so it is probably making up for a trend that the "
        "model cannot follow, and R0 and Rt are off with it. Use weekly transmission, change "
        "points or the negative binomial likelihood, and give gamma the disease's own value."
    ),
}


class NaturalHistory(Part):
    """docs/model/definition.md gives the reasons for the default priors."""

    compartments: CompartmentModel = bound("static")
    family: GenerationTimeFamily | None = bound()
    """The given generation time; None if the infected compartments set it."""
    longest: int | None = bound("static")
    """If the compartments' own generation time is to be in whole days, the longest of them."""
    daily: dict[str, Any] = bound()
    """The compartments' parameters that the data give by day, as (day, 1, region)."""
    cell: Any = bound()
    """The mean population of an age group in a region."""
    shares: Any = bound()
    """Each (age, region)'s share of the population."""
    immune_axes: tuple[str, ...] = bound("static")
    reference: dict[str, Any] = bound()
    """Fixed values that the dynamics use in place of the generation time's parameters.

    The sampled ones then only turn growth rates into reproduction numbers. See `as_simulated`.
    """

    def bind(self, context: Context) -> Self:
        settings, data = context.infections, context.data
        model, given = settings.compartments, settings.generation
        # A covariate named after a parameter is that parameter's own daily value, as for doses.
        daily = {
            name: context.calendar.held(data.covariates[name])[:, None, :]
            for name in model.parameters
            if name in data.covariates
        }
        return self._with(
            compartments=model,
            family=given and GenerationTimeFamily.of(given),
            daily=daily,
            cell=data.population.mean(),
            shares=data.population / data.population.sum(),
            immune_axes=tuple(context.dims("immune")),
            reference={},
            declared=(*_generation_parameters(context), *_own_parameters(context)),
        )

    def derived(self, values: Values) -> dict[str, Any]:
        name, own = ("beta", {**values, "beta": 1.0}) if "R0" in values else ("R0", values)
        steady = self.steady(own)
        number = self.local(own, steady).reproduction_number
        value = self.by_cell(values, "R0") / number if name == "beta" else number
        axes = dict(self.varying).get(name, ())
        shape = [
            size for axis, size in zip(CELL_AXES, self.shares.shape, strict=True) if axis in axes
        ]
        found = {name: jnp.reshape(value, shape)}
        timing = steady if self.family is None else self.timing(values)
        return found | {"generation_time": timing.generation_time}

    def steady(self, values: Values, strain: int | None = None) -> NextGenerationMatrix:
        """Return the model linearised for one population, of the mean size and parameters."""
        own = self._opening(values)
        means = {name: (self.shares * x).sum() for name, x in own.items() if jnp.ndim(x)}
        return generations(self.compartments, own | means, self.cell, strain=strain)

    def at_prior_medians(self, model: "JointModel") -> NextGenerationMatrix:
        """Return `steady` at the priors' medians, for shapes that must not depend on a draw."""
        with jax.ensure_compile_time_eval():
            medians = model.hierarchy.before_parts(model.fixed | prior_medians(model))
            return self.steady({"beta": 1.0} | medians)

    def local(self, values: Values, steady: NextGenerationMatrix) -> NextGenerationMatrix:
        """Return the model linearised for each (age, region), or `steady` if they are all alike."""
        if not self.varying:
            return steady
        return generations_by_cell(self.compartments, self._opening(values), self.cell)

    def infectiousness(self, values: Values, local: NextGenerationMatrix, days: int) -> Array:
        """Return the daily infections per infected at an R of 1: (compartment, time, age, region).

        The times are the start and the end of each day. They matter if rates depend on them.
        """
        model = self.compartments
        if all(flow in model.infections for flow in model.timed_flows):
            weights = local.infectiousness
            return weights[:, None] if weights.ndim > 1 else weights[:, None, None, None]
        times = np.arange(days + 1.0)[:, None, None]
        return generations_by_cell(model, self._opening(values), self.cell, times).infectiousness

    def _opening(self, values: Values) -> dict[str, Any]:
        return self.own(values) | {name: x[0].mean() for name, x in self.daily.items()}

    def timing(self, values: Values, steady: NextGenerationMatrix | None = None) -> Timing:
        """Return the generation time's distribution. Pass `steady`, if it is at hand."""
        if self.family is not None:
            return self.family.kernel(values)
        steady = steady or self.steady(values)
        return kernel_like(steady, self.longest) if self.longest else steady

    def own(self, values: Values) -> dict[str, Any]:
        return {n: self.by_cell(values, n) for n in self.compartments.parameters if n in values}

    def basic(self, values: Values) -> Array:
        """Return R0 as a number or by region. That of several ages is their mean."""
        if not jnp.ndim(number := self.by_cell(values, "R0")):
            return number
        return (self.shares * number).sum(axis=0) / self.shares.sum(axis=0)

    def not_immune(self, values: Values) -> Any:
        """Return the share of people who are not immune at the start."""
        if self.compartments.immune is None or "immune" not in values:
            return 1
        immune = values["immune"]
        if "age" not in self.immune_axes:
            return 1 - immune
        by_cell = self.shares * immune.reshape(len(self.shares), -1)
        return 1 - by_cell.sum(axis=0) / self.shares.sum(axis=0)

    def opening_level(self, values: Values) -> Array:
        """Return R0 times the share of people who are not immune at the start."""
        return self.basic(values) * self.not_immune(values)

    def as_simulated(self, values: Values) -> Values:
        """Return complete values as the dynamics use them.

        With a `reference`, they have the reference generation time, and the R0 that gives the same
        growth rate under it. So the likelihood does not depend on the sampled generation time.
        """
        if not self.reference:
            return values
        growth = self.timing(values).growth_at(self.opening_level(values))
        moved = {**values, **self.reference}
        moved["R0"] = self.timing(moved).reproduction_at(growth) / self.not_immune(values)
        return moved | self.derived(moved)

    def with_reference(self, priors: dict[str, Prior]) -> Self:
        """Return the part with the generation time's prior medians as its `reference`."""
        names = [n for n in (*INFERRED_RATES, MEAN, SD) if n in priors and n in self.names]
        return self._with(reference={n: np.float64(priors[n].quantile(0.5)) for n in names})

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.declared]

    def checks(self, model: "JointModel", posterior: Any) -> Iterator[Check]:
        settings, context = model.context.infections, model.context
        days = float(np.median(posterior["generation_time"]))
        rests = "R0 and Rt rest on it, and growth rates do not."
        if self.reference:
            rests += " With so many regions, it is left as its prior has it."
            if (mixing := model.infections.mixing.name) in model.priors:
                rests += f" The estimate of {mixing} is for its median, so {mixing}'s interval"
                rests += " is too narrow."
        given_rates = sorted({*INFERRED_RATES} & context.choices.given & {*self.names})
        if (given := settings.generation) is not None:
            source = "as given"
            if settings.generation_time is None and settings.disease is not None:
                disease = get_disease(settings.disease)
                source = f"that of {disease.name} ({disease.source})"
            if given_rates:
                rests += f" It does not follow your {' and '.join(given_rates)}."
            sd = np.median(posterior.get(SD, model.fixed.get(SD, given.moments[1])))
            found = (
                f"The generation time is {source}: about {days:.1f} days, with an sd of {sd:.1f}."
            )
            if MEAN in model.priors and not self.reference:
                found += " These are as fitted, with that as the prior."
            yield Check("Generation time", "pass", f"{found} {rests}")
            return
        shape = "exponential, " * (len(self.compartments.infected) == 1)
        found = f"follows from the model's compartments: {shape}about {days:.1f} days"
        if (
            not isinstance(settings.model, str)
            or given_rates
            or not model.sizing.measure.counts_flow
        ):
            yield Check("Generation time", "pass", f"The generation time {found}. {rests}")
        else:
            message = (
                f"No disease was named, so the generation time {found}. {rests} Set it with "
                "--disease or --generation-time."
            )
            yield Check("Generation time", "warn", message)


def _generation_parameters(context: Context) -> Iterator[Parameter]:
    settings = context.infections
    if (given := settings.generation) is None:
        return
    mean: Any
    sd: Any
    mean, sd = given.moments
    of_mean = "Mean of the generation time's distribution, in days"
    if given.probabilities is not None:
        yield Parameter(MEAN, of_mean, low=1.0, high=len(given.by_day), if_weak=None)
        return
    if settings.generation_time is None and settings.disease is not None:
        mean = Prior.of("LogNormal", math.log(mean), get_disease(settings.disease).doubt)
        sd = Prior.of("LogNormal", math.log(sd), _GENERATION_SD_DOUBT)
    yield Parameter(MEAN, of_mean, mean, low=LEAST_MEAN, if_weak=None)
    yield Parameter(SD, "Standard deviation of the generation time, in days", sd, if_weak=None)


def _own_parameters(context: Context) -> Iterator[Parameter]:
    """Yield the compartments' parameters, with R0 in place of beta if they are proportional."""
    settings, model = context.infections, context.infections.compartments
    meanings = _MEANINGS | (_AVERAGED if settings.averages(context) else {})

    def meaning(name: str) -> str:
        # In a model of the user's own, a familiar letter may mean anything.
        if name in meanings and (isinstance(settings.model, str) or name not in model.parameters):
            return meanings[name]
        flows = [f.label.replace("->", " → ") for f in model.flows if name in f.expression.names]
        return f"In the rate of {joined(flows)}" if flows else "A parameter of the model"

    pace, proportional = 1.0, _proportional_to_beta(model) and "beta" not in context.data.covariates
    if settings.generation is not None:  # The declared rates are scaled to its mean.
        declared = declared_generation_time(settings.declared_compartments)
        pace = declared / settings.generation.moments[0]
    # Given a generation time, only counts of later stages inform the rates.
    hidden = settings.generation and not any(s.sees_later_stages for s in context.signals.values())
    derived = settings.process_sets_level(context)
    if derived and not (proportional and "beta" in model.parameters):
        raise InputError(
            "A custom process can set R only if every force of infection is proportional to a "
            "parameter called beta. Write it so, or give beta a prior or a fixed value."
        )
    # Of R0 and beta, the one that is derived varies wherever any parameter does.
    every = context.dims("R0", *model.parameters)
    by_beta = "beta" in context.choices.given
    for name, value in model.parameters.items():
        dims = context.dims(name)
        number = value if isinstance(value, float | int) else 0.0
        latent, advice = name in ("R0", "beta"), _ON_GAMMA if name == "gamma" else {}
        if name in context.data.covariates:
            yield Parameter(name, meaning(name), derived=True)
        elif name == "beta" and proportional:
            # Sequences alone say nothing of the total, which is held level.
            prior, beta = (
                Prior.of("LogNormal", 0.2, 0.7) if curves_in(context.data) else 1.0,
                Parameter(name, meaning(name), None, dims if by_beta else every),
            )
            label = "R0 averaged over the period" * settings.averages(context)
            yield Parameter(
                "R0",
                meaning("R0"),
                prior,
                every if by_beta else context.dims("R0"),
                stand_in=beta,
                derived=derived,
                latent=True,
                label=label,
            )
        elif number > 0 and name in ("beta", *INFERRED_RATES):
            prior = Prior.of("LogNormal", math.log(pace * number), 1.0 if latent else 0.25)
            default = pace * number if hidden and not latent else prior
            yield Parameter(name, meaning(name), default, dims, latent=latent, **advice)
        else:
            is_new = name not in settings.declared_compartments.parameters
            low = -math.inf if number < 0 or is_new else 0.0
            yield Parameter(name, meaning(name), None, dims, low=low, latent=latent, **advice)
    if "R0" not in model.parameters and not (proportional and "beta" in model.parameters):
        yield Parameter("R0", meaning("R0"), None, every, derived=True)
    of_generation = "Mean days from one infection to those that it causes"
    yield Parameter("generation_time", of_generation, derived=True)


def _proportional_to_beta(model: CompartmentModel) -> bool:
    """Return whether doubling beta doubles every force of infection, and so R0."""
    if any("beta" in flow.expression.names for flow in model.flows if flow not in model.infections):
        return False
    for flow in model.infections:
        names = sorted(flow.expression.names)
        point = dict(zip(names, np.linspace(0.3, 0.7, len(names)), strict=True))
        once, twice = np.broadcast_to(flow.expression(point | {"beta": np.array([1.0, 2.0])}), 2)
        if not math.isclose(twice, 2 * once):
            return False
    return True
