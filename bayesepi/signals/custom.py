"""A signal that a user writes as a NumPyro function."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from markupsafe import Markup

from bayesepi.core.errors import InputError
from bayesepi.core.types import WEEK, Floats, Values
from bayesepi.data.data import Data
from bayesepi.data.rows import Rows
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.model.future import Future
from bayesepi.model.part import Context, bound
from bayesepi.model.protocols import Latent
from bayesepi.model.user_code import UserCode
from bayesepi.signals.by_row import RowSignal, centre_of

_LEAST_LEVEL, _LEVELS = 0.01, 80
_TRIAL_INFECTIONS, _TRIAL_STAY = 1e-4, 5.0


class Epidemic(NamedTuple):
    """What a custom signal sees. Arrays are (day, region), or (day, age, region) with ages."""

    infections: Any
    """The new infections on each day."""
    flows: dict[str, Any]
    """The people who moved on each day, by labels such as "I->R"."""
    compartments: dict[str, Any]
    """The people in each compartment at the end of each day."""
    population: Any
    """The residents, without an axis of days."""


class Custom(UserCode, RowSignal):
    """An observation model of your own, as a few lines of NumPyro.

    The stream's values reach it as they were read: they are not screened, rounded or taken to be
    incomplete. For a forecast the function is called with further rows, after the fitted ones.

    Args:
        function: ``f(latent, rows)`` may call `numpyro.sample`, and returns the NumPyro
            distribution of the stream's reports, with one element for each row. `latent` has
            `infections`, `flows`, `compartments` and `population`. `rows` has the integer arrays
            `day`, `region`, `age`, `span` and `weekday`, and `rows.total(daily)` adds an array up
            over the days that each report covers.

    Examples:
        >>> import numpyro.distributions as dist
        >>> def half(latent, rows):
        ...     return dist.Poisson(0.5 * rows.total(latent.infections))
        >>> be.signals.Custom(half)
        Custom(half)
    """

    fitted_rows: Rows = bound("static")
    compartments: CompartmentModel = bound("static")
    people: tuple[tuple[float, ...], ...] = bound("static")

    def bind(self, context: Context) -> Self:
        data, calendar = context.data, context.calendar
        if (stream := data.streams[context.place]).groups is not None:
            raise InputError(
                f"{context.place} has wider regions, which signals.Custom cannot take."
            )
        fitted = Rows.of(stream, calendar._replace(dates=data.dates, projected=False))
        part = (
            super()
            .bind(context)
            ._with(
                fitted_rows=fitted,
                compartments=context.infections.compartments,
                people=tuple(map(tuple, data.population.tolist())),
            )
        )
        part = part.traced(context, part.prefix, (fitted, part.people, part.compartments))
        if self.function.code is not None:
            part._check_support(data)
        return part

    def observe(self, values: Values, latent: Latent, *, observed: bool) -> None:
        distribution = self._checked(self.call(values, self._seen(latent), self.rows), self.rows)
        numpyro.sample(self.name, distribution, obs=self._values() if observed else None)

    def daily_mean(self, values: Values, latent: Latent, *, ordinary: bool = False) -> Array:
        rows, mean = self.rows, centre_of(self.distribution(values, latent))
        days, covered = rows.covered
        shares = jnp.where(covered, (mean / rows.span)[:, None], 0.0)
        return (
            jnp.zeros(self.observed.shape)
            .at[days, rows.age[:, None], rows.region[:, None]]
            .add(shares)
        )

    def first_levels(self, data: Data) -> Floats:
        """Return the steady daily infections under which the first reports are likeliest."""
        population, rows = data.population, self.fitted_rows
        if self.function.code is None:
            return _TRIAL_INFECTIONS * population
        values = data.streams[self.name].values[rows.cells]
        key = ("first levels", rows, self.people, values.tobytes())
        if key not in self.function.remembered:
            levels = np.geomspace(_LEAST_LEVEL, population / 20, _LEVELS)
            series = np.ravel_multi_index(rows.cells[1:], population.shape)
            starts = np.full(population.size, len(data.dates))
            np.minimum.at(starts, series, rows.day)
            early = rows.day < starts[series] + WEEK
            fits = np.stack(
                [self._at(self.typical, level).log_prob(values)[early] for level in levels]
            )
            fits = np.nan_to_num(fits, nan=-1e100, neginf=-1e100)
            totals = np.stack([np.bincount(series[early], fit, population.size) for fit in fits])
            best = np.take_along_axis(levels, totals.argmax(0).reshape(1, *population.shape), 0)[0]
            seen = (starts < len(data.dates)).reshape(population.shape)
            per_person = best[seen].sum() / population[seen].sum()
            self.function.remembered[key] = np.where(seen, best, per_person * population)
        return self.function.remembered[key]

    def innovations(self, values: Values, future: Future) -> dict[str, Any]:
        with self.explaining(" for the rows of a forecast"):
            steady = self._steady(_TRIAL_INFECTIONS * np.array(self.people), self.rows)
            longer = self.continued(self.typical, jax.random.key(0), steady, self.rows)
            later = centre_of(self._checked(longer, self.rows))[: len(self.fitted_rows)]
        if not np.allclose(later, centre_of(self._at(self.typical))):
            raise InputError(
                f"The function {self.function.name} cannot be forecast, as further rows change the "
                "distribution of the fitted ones. Let each row depend on its own day and region."
            )
        return super().innovations(values, future)

    def describe(self) -> list[str]:
        sentence = Markup("The reports of {} followed the NumPyro function <code>{}</code>.")
        return [sentence.format(self.name, self.function.name)]

    def _arguments(self, other: bool = False) -> tuple[Any, ...]:
        level = _TRIAL_INFECTIONS * (1 + other) * np.array(self.people)
        return self._steady(level, self.fitted_rows), self.fitted_rows

    def _output(self, values: Values) -> Any:
        return self._at(values).log_prob(self._values()[: len(self.fitted_rows)])

    def _at(self, values: Values, level: Any = None) -> dist.Distribution:
        """Return the distribution of the fitted rows in a steady epidemic."""
        rows = self.fitted_rows
        steady = self._arguments()[0] if level is None else self._steady(level, rows)
        return self._checked(self.call(values, steady, rows), rows)

    def _steady(self, level: Any, rows: Rows) -> Epidemic:
        """Return a rough epidemic with this many infections on every day, by age and region."""
        model, people = self.compartments, np.array(self.people)
        daily = jnp.broadcast_to(level, (rows.days, *people.shape))
        states = dict.fromkeys(model.compartments, _TRIAL_STAY * daily)
        states[model.susceptible] = people - _TRIAL_STAY * daily
        return self._squeezed(
            Epidemic(daily, {f.label: daily for f in model.flows}, states, people)
        )

    def _seen(self, latent: Latent) -> Epidemic:
        states = {name: people[1:] for name, people in latent.states.items()}
        whole = Epidemic(latent.infections, dict(latent.flows), states, np.array(self.people))
        return self._squeezed(whole)

    def _squeezed(self, epidemic: Epidemic) -> Epidemic:
        return epidemic if len(self.people) > 1 else jax.tree.map(lambda x: x[..., 0, :], epidemic)

    def distribution(self, values: Values, latent: Latent) -> dist.Distribution:
        key = values.get(self.key_name, jax.random.key(0))
        return self._checked(self.continued(values, key, self._seen(latent), self.rows), self.rows)

    def _checked(self, result: Any, rows: Rows) -> dist.Distribution:
        """Return the function's result as a distribution with one element for each row."""
        while isinstance(result, dist.Independent):
            result = result.base_dist
        opening = f"The function {self.function.name} must return a NumPyro distribution"
        if not isinstance(result, dist.Distribution):
            raise InputError(
                f"{opening}, such as dist.Poisson(mean), and not a {type(result).__name__}."
            )
        if result.event_shape or result.batch_shape not in ((), (1,), (len(rows),)):
            raise InputError(
                f"{opening} with an independent element for each of the {len(rows)} rows, but its "
                f"shape is {result.shape()}. Index by row, as in "
                "latent.infections[rows.day, rows.region]."
            )
        return result.expand((len(rows),))

    def _check_support(self, data: Data) -> None:
        rows, values = self.fitted_rows, self._values()[: len(self.fitted_rows)]
        with self.explaining():
            distribution = self._at(self.typical, np.array(self.people) / 20)
        for row in np.flatnonzero(~np.asarray(distribution.support(values)))[:1]:
            raise InputError(
                f"{data.names[rows.region[row]]} has {values[row]:g} for {self.name} on "
                f"{data.dates[rows.day[row]]:%Y-%m-%d}, which the distribution that "
                f"{self.function.name} returns cannot give. Choose another, or blank that value."
            )
