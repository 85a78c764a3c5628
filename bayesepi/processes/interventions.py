"""The effects of dated interventions on log R, as in Flaxman et al. (2020)."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from markupsafe import Markup
from scipy.sparse.csgraph import connected_components

from bayesepi.core import wording
from bayesepi.core.errors import InputError, unknown
from bayesepi.core.parameters import Parameter, effect
from bayesepi.core.priors import Prior
from bayesepi.core.types import WEEK, Floats, Values
from bayesepi.core.verdict import Check
from bayesepi.data.data import by_region_id
from bayesepi.model.part import Context, Name, PriorOrValue, bound, chosen, setting
from bayesepi.model.protocols import Process, Sum
from bayesepi.processes.given_measures import Measures, known_between

_EFFECT_SD, _DEVIATION_SD = 1.0, 0.2
# Reports blur a change over about this many days, so closer ones look like one.
_DISTINCT_DAYS = WEEK


class Effect(NamedTuple):
    """The posterior draws of the fall in log R under a measure, or under several together."""

    typical: Floats
    by_region: dict[str, Floats]
    """For each region that had it, if the effect differs between regions."""
    parts: tuple[str, ...]
    """The measures that it is the sum of, if it is that of several."""


class Interventions(Process):
    """Measures that lower R while they are in force, each by an unknown share.

    Measure k multiplies R in region m by exp(-effect[k] - deviation[k, m]), whichever process it is
    added to. Its parameters are NAME_effect, and NAME_deviation with the sd NAME_sd. It derives
    NAME_reduction = 1 - exp(-effect). A forecast follows the dates that lie after the data.

    Args:
        periods: By measure: its first day, ``(first, last)``, a list of such pairs, or any of these
            by region. Or a DataFrame with a row for each region and a column of first days for each
            measure; or rows of `measure`, `start`, and optionally `end` and `region`.
        pool: The measures whose effect differs between regions, around a common one. By default
            all do; False is none.
        effect: The prior of each fall in log R. By default it is Normal(0, 1), which does not
            presume that a measure helps.
        sd: That of the deviations, as a number or a prior; by default HalfNormal(0.2).
        name: The start of its parameters' names, and the axis along which they list the measures.

    Examples:
        >>> be.processes.Interventions({"lockdown": "2020-03-23"}).measures
        ('lockdown',)
    """

    periods: Measures = setting()
    pool: bool | tuple[str, ...] = setting(default=True)
    effect: PriorOrValue = setting(default=None)
    sd: PriorOrValue = setting(default=None)
    name: Name = "intervention"

    fitted: tuple[str, ...] = bound("static")
    """The measures whose effect the fitted days can show."""
    pooled: tuple[int, ...] = bound("static")
    """The positions among them of those with deviations."""
    in_force: Any = bound()
    """Indicators, as (day, measure, region)."""
    regions: tuple[str, ...] = bound("host")
    fitted_days: int = bound("host")

    def bind(self, context: Context) -> Any:
        if not self.periods:
            return Sum()
        data, days, name = context.data, context.calendar.fitted, self.name
        every = self._indicators(context)
        varies = np.ptp(every[:days], axis=(0, 2)) > 0
        fitted = tuple(np.array(self.measures, object)[varies])
        if not fitted:
            raise InputError(
                f"No intervention begins or ends between {data.dates[0]:%Y-%m-%d} and "
                f"{data.dates[-1]:%Y-%m-%d}, so none has an effect to estimate. Fit some weeks on "
                "either side of their dates."
            )
        wanted = fitted * self.pool if isinstance(self.pool, bool) else self.pool
        for measure in sorted({*wanted} - {*self.measures}):
            raise unknown("measure", measure, self.measures, "In `pool`: ")
        pooled = [measure for measure in fitted if measure in wanted and len(data.regions) > 1]
        fall, cut = "Fall in log R under the measure", "Share by which the measure cut R"
        prior = chosen(self.effect, Prior.of("Normal", 0.0, _EFFECT_SD))
        declared = [
            Parameter(f"{name}_effect", fall, prior, {name: fitted}, low=-math.inf),
            Parameter(f"{name}_reduction", cut, None, {name: fitted}, derived=True, headline=True),
        ]
        if pooled:
            spread = "Standard deviation between regions of a measure's effect on log R"
            usual = Prior.of("HalfNormal", _DEVIATION_SD)
            dims = {f"pooled_{name}": pooled, "region": data.regions}
            declared += [
                Parameter(f"{name}_sd", spread, chosen(self.sd, usual), if_weak=None),
                effect(f"{name}_deviation", "A region's further fall in log R", dims, f"{name}_sd"),
            ]
        return self._with(
            fitted=fitted,
            pooled=tuple(map(fitted.index, pooled)),
            in_force=every[:, varies],
            regions=data.regions,
            fitted_days=days,
            declared=tuple(declared),
        )

    def __call__(self, values: Values) -> Array:
        return self.effect_of(values, dict.fromkeys(self.fitted, 1.0))

    def effect_of(self, values: Values, chosen: Mapping[str, Any]) -> Array:
        falls = values[f"{self.name}_effect"][:, None] * jnp.ones(self.in_force.shape[-1])
        if self.pooled:
            falls = falls.at[np.array(self.pooled)].add(values[f"{self.name}_deviation"])
        weights = jnp.array([chosen.get(measure, 0.0) for measure in self.fitted])
        return -(self.in_force * (weights[:, None] * falls)).sum(axis=1)

    def derived(self, values: Values) -> dict[str, Any]:
        return {f"{self.name}_reduction": -jnp.expm1(-values[f"{self.name}_effect"])}

    def effects(self, draws: Values) -> dict[str, Any]:
        typical, found = draws[f"{self.name}_effect"], {}
        had = self.in_force[: self.fitted_days].any(axis=0)
        for at, measure in enumerate(self.fitted):
            by_region = {}
            if at in self.pooled:
                own = (
                    typical[:, at, None] + draws[f"{self.name}_deviation"][:, self.pooled.index(at)]
                )
                by_region = {r: own[:, i] for i, r in enumerate(self.regions) if had[at, i]}
            found[measure] = Effect(typical[:, at], by_region, ())
        for group in self._close_together():
            total = sum(found[measure].typical for measure in group)
            found[" + ".join(group)] = Effect(np.asarray(total), {}, group)
        return found

    def checks(self, model: Any, posterior: Any) -> Iterator[Check]:
        for group in self._close_together():
            message = (
                f"The measures {wording.joined(list(group), 100)} came too close together to be "
                "told apart: in most regions, each was within a week of another. Rely on their "
                "joint effect. How it is shared among them rests on the priors and the model."
            )
            yield Check("Interventions", "warn", message, "close-interventions", group[0])
        if idle := [measure for measure in self.measures if measure not in self.fitted]:
            message = (
                f"These measures are left out, as they neither begin nor end on the fitted days: "
                f"{wording.joined(idle, 100)}."
            )
            yield Check("Interventions", "warn", message, subject=idle[0])
        if not any(signal.mean_delay or signal.sees_later_stages for signal in model.signals):
            message = (
                "Interventions act on infections, which are reported days later, but this fit has "
                "no delay. So each effect is sought too early, and may be missed or go to another "
                "measure. Give --delay."
            )
            yield Check("Interventions", "warn", message, "interventions-without-delay")

    def between(self, first: dt.date, last: dt.date) -> Self:
        periods = known_between(self.periods, first, last)
        kept = {one.measure for one in periods}
        pool = self.pool if isinstance(self.pool, bool) else [m for m in self.pool if m in kept]
        return self.replace(periods=periods, pool=pool)

    def describe(self) -> list[str]:
        sentence = Markup("A step in log R while each of these measures was in force: {}.")
        described = sentence.format(wording.joined(list(self.fitted), 100))
        if self.pooled:
            spread = Markup(
                " The effect of {} differed between regions, with the sd <code>{}_sd</code>."
            )
            names = [self.fitted[at] for at in self.pooled]
            each = "each" if len(names) == len(self.fitted) > 1 else wording.joined(names, 100)
            described += spread.format(each, self.name)
        return [described]

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(one.measure for one in self.periods))

    @property
    def turns(self) -> tuple[dt.date, ...]:
        ends = (one.end + dt.timedelta(days=1) for one in self.periods if one.end)
        return tuple(sorted({*(one.start for one in self.periods if one.start), *ends}))

    @property
    def regional(self) -> bool:
        return bool(self.pooled) or any(one.region for one in self.periods)

    def __repr__(self) -> str:
        given = {name: value for name, value in self.settings().items() if name != "periods"}
        rows = [one.model_dump(mode="json", exclude_none=True) for one in self.periods]
        fields = self.__dataclass_fields__
        shown = "".join(f", {n}={v!r}" for n, v in given.items() if v != fields[n].default)
        return f"Interventions({rows}{shown})"

    def _indicators(self, context: Context) -> Floats:
        data, dates = context.data, context.calendar.dates.date
        labels = dict.fromkeys(one.region for one in self.periods if one.region)
        ids = {label: next(iter(by_region_id({label: 0}, data))) for label in labels}
        # A table may list more than is fitted, so a strange label matters only if one is absent.
        if not {*data.regions} <= {*ids.values()}:
            for label in (label for label in ids if ids[label] not in data.regions):
                raise unknown("region", label, data.names, "In the interventions: ")
        found = np.zeros((len(dates), len(self.measures), len(data.regions)))
        for one in self.periods:
            if one.start is not None:
                days = (dates >= one.start) & (dates <= (one.end or dt.date.max))
                places = [one.region is None or ids[one.region] == r for r in data.regions]
                found[np.ix_(days, [self.measures.index(one.measure)], places)] = 1
        return found

    def _close_together(self) -> list[tuple[str, ...]]:
        """Return the groups of measures that are chained by being in force on nearly the same days.

        Two are linked if they differ on fewer than seven days in most regions that had either.
        """
        seen, count = self.in_force[: self.fitted_days], len(self.fitted)
        linked = np.zeros((count, count), bool)
        for one, other in zip(*np.triu_indices(count, 1), strict=True):
            differ = (seen[:, one] != seen[:, other]).sum(axis=0)
            # One that begins as the other ends is its mirror image.
            apart = np.minimum(differ, len(seen) - differ)
            had = (seen[:, one] + seen[:, other]).any(axis=0)
            linked[one, other] = np.median(apart[had]) < _DISTINCT_DAYS
        labels = connected_components(linked, directed=False)[1]
        groups = [np.array(self.fitted, object)[labels == label] for label in np.unique(labels)]
        return [tuple(group) for group in groups if len(group) > 1]
