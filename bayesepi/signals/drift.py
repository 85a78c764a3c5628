"""Ascertainment and severity that change over time and differ between regions.

Two signals show only the ratio of their ascertainments. So the priors say which is steadier: a
survey, then admissions or deaths, then wastewater and shares of visits, and last what rests on
people being tested.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesepi.core.parameters import Parameter, effect
from bayesepi.core.types import WEEK, Drifting, Values
from bayesepi.core.verdict import Check
from bayesepi.data.data import Data, curves_in
from bayesepi.model.future import Future
from bayesepi.model.part import Context, Part, bound, setting
from bayesepi.model.protocols import Process, Sum
from bayesepi.processes.autoregression import AR1
from bayesepi.processes.random_walk import RandomWalk
from bayesepi.signals.drift_checks import drift_checks

if TYPE_CHECKING:
    from bayesepi.model.joint import JointModel

# The sd of a week's step in the logarithm. The steadiest signal's cannot be learnt.
_WEEKLY_SD: dict[str, Any] = {
    "steady": 0.02,
    "slow": "LogNormal(log(0.03), 0.7)",
    "fast": "LogNormal(log(0.07), 0.8)",
}
# A region's own deviation lasts for about three months. Its sd, if inferred, mixes slowly, as
# does that of the regions' levels.
_REGIONAL: dict[str, Any] = {"every": 28, "persistence": 0.7, "sd": 0.1}
# What sites share of their errors lasts for days, and would otherwise pass for transmission.
_SAMPLING_ERROR: dict[str, Any] = {"every": 3, "persistence": 0.7, "sd": "LogNormal(log(0.1), 0.6)"}
_LEVEL_SD = 0.5
_BY_TESTING = re.compile(r"case|test|positiv|confirm|infect|f[aä]e?ll|\bcas(os?|i)?\b", re.I)
_SURVEY, _SEVERITY, _INDICATOR, _TESTING = range(4)
_CHECKED_DRAWS = 400


def usual_drift(data: Data, name: str) -> Drifting:
    """Return how freely a stream's ascertainment changes, given the other streams."""
    able = _showing_a_course(data)
    if name not in able or len(able) < 2:
        return "none"
    if name == steadiest(data):
        return "steady"
    return "fast" if _unsteadiness(data, name) == _TESTING else "slow"


def steadiest(data: Data) -> str:
    """Return the stream that is taken to follow infections most steadily."""
    return min(_showing_a_course(data) or data.streams, key=partial(_unsteadiness, data))


def _unsteadiness(data: Data, name: str) -> int:
    stream = data.streams[name]
    if stream.kind == "survey":
        return _SURVEY
    if stream.kind != "wastewater" and _BY_TESTING.search(name):
        return _TESTING
    return _SEVERITY if stream.measure.is_count else _INDICATOR


def _showing_a_course(data: Data) -> list[str]:
    """Return the streams whose reports span a week or more."""
    days = {n: np.flatnonzero(data.streams[n].reported.any(axis=(1, 2))) for n in curves_in(data)}
    return [name for name in days if len(days[name]) and np.ptp(days[name]) >= WEEK]


def has_survey(data: Data) -> bool:
    """Return whether a stream shows how many people are infected, whatever share is reported."""
    return any(stream.kind == "survey" for stream in data.streams.values())


class Drift(Part):
    """A factor on a signal's ascertainment by day and region. Its logarithm averages zero."""

    prefix: str
    given: Process | Drifting = setting()

    process: Process = bound()
    """It is false if the ascertainment stays the same."""
    error: Process = bound()
    """For wastewater, the error that its sites share."""
    by_region: bool = bound("static")
    stream: str = bound("static")
    pace: str = bound("host")

    def bind(self, context: Context) -> Self:
        data, settings, name, prefix = context.data, context.infections, context.place, self.prefix
        given, several = self.given, len(data.regions) > 1
        if given == "auto":
            free = settings.drifts and not settings.stochastic
            given = usual_drift(data, name) if free else "none"
        process: Process = Sum()
        if isinstance(given, Process):
            process = given
        elif given != "none":
            process = RandomWalk(sd=_WEEKLY_SD[given], smooth=False, name=f"{prefix}drift")
            if given != "steady":
                process += AR1(by="region", name=f"{prefix}regional_drift", **_REGIONAL)
        # The regions' sizes rest on one signal, and the others may differ from it.
        sets_sizes = name == settings.sizing_stream(data) and not has_survey(data)
        stream, level = data.streams[name], f"{prefix}regional_level"
        by_region = several and not sets_sizes and stream.samples is None
        by_region &= bool(process) or not stream.measure.is_count
        by_region &= "region" not in context.dims(f"{prefix}ascertainment", f"{prefix}factor")
        what = f"logarithm of the ascertainment of {name}"
        own = effect(level, f"A region's own {what}", {"region": data.regions}, _LEVEL_SD)
        error: Process = Sum()
        if stream.samples is not None and settings.drifts:
            error = AR1(name=f"{prefix}error", **_SAMPLING_ERROR)
        return self._with(
            process=Sum(process.terms).bind(context._replace(quantity=what)),
            error=Sum(error.terms).bind(context._replace(quantity=f"error in log {name}")),
            by_region=by_region,
            stream=name,
            pace=given if isinstance(given, str) else "",
            declared=(own,) * by_region,
        )

    def parameters(self) -> Iterator[Parameter]:
        # How far the data can tell a drift's size is no concern of the user's.
        return (replace(one, if_weak=None) for one in super().parameters())

    def __call__(self, values: Values) -> Array:
        """Return the factor, which broadcasts to (day, age, region)."""
        logs = self._along(self.process, "drift", values)
        if self.by_region:
            levels = values[f"{self.prefix}regional_level"]
            logs = logs + levels - levels.mean()
        return jnp.exp(logs)[:, None, :]

    def lasting_error(self, values: Values) -> Any:
        """Return the factor on the reports for their shared error, which is no ascertainment."""
        return jnp.exp(self._along(self.error, "error", values))[:, None, :] if self.error else 1.0

    def innovations(self, values: Values, future: Future) -> dict[str, Any]:
        return {
            f"random/{self.stream}/{name}": process.extend(values, future)[:, 1:]
            for name, process in {"drift": self.process, "error": self.error}.items()
            if process and future.days
        }

    def checks(self, model: "JointModel", posterior: Any) -> Iterator[Check]:
        if not self.process or self.missing_functions():
            return
        draws = {
            site.name: posterior[site.name].to_numpy().reshape(-1, *site.shape)
            for site in model.sites
        }
        draws = {n: rows[:: -(-len(rows) // _CHECKED_DRAWS)] for n, rows in draws.items()}
        logs = jax.jit(jax.vmap(lambda draw: self.process(model.complete(draw))))(draws)
        yield from drift_checks(model, self.stream, np.asarray(logs), steady=self.pace == "steady")

    def describe(self) -> list[str]:
        sentence = f"Each region had its own level of {self.stream} for as many infections."
        return [*super().describe(), *[sentence] * self.by_region]

    def _along(self, process: Process, name: str, values: Values) -> Array:
        """Return a process as (day, region or 1), with its `innovations` after the data."""
        logs = process(values) if process else jnp.zeros((1, 1))
        if (ahead := values.get(f"random/{self.stream}/{name}")) is None:
            return logs
        return logs + jnp.pad(ahead, ((len(logs) - len(ahead), 0), (0, 0)))
