"""A process that a user writes as a NumPyro function."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from markupsafe import Markup
from numpyro import handlers

from bayesepi.core.errors import InputError
from bayesepi.core.types import WEEK, Floats, Values
from bayesepi.model.future import Future
from bayesepi.model.part import Context, Name, bound
from bayesepi.model.protocols import Process
from bayesepi.model.user_code import UserCode, trace_of


class Custom(UserCode, Process):
    """A process of your own, as a few lines of NumPyro.

    For a forecast the function is called with more days. A site that has then grown keeps its
    fitted values, and takes the rest from its prior. If the function cannot be continued like that,
    the process goes on as a random walk with its own fitted roughness, and the forecast says so.

    Args:
        function: ``f(days, regions)`` takes two whole numbers, may call `numpyro.sample`, and
            returns an array that broadcasts to (days, regions). It includes its own intercept.
        name: A prefix for the names of its parameters, which are otherwise those of its sites.

    Examples:
        >>> import jax.numpy as jnp, numpyro, numpyro.distributions as dist
        >>> def line(days, regions):
        ...     start, end = numpyro.sample("ends", dist.Normal(0, 0.5).expand([2]))
        ...     return jnp.linspace(start, end, days)[:, None]
        >>> be.processes.Custom(line)
        Custom(line)
    """

    name: Name | None = None

    fitted: int = bound("static")
    days: int = bound("static")
    regions: int = bound("static")
    columns: int = bound("static")
    """The number of regions if it differs between them, and otherwise 1."""
    quantity: str = bound("host")
    drifts: ClassVar[bool] = True
    sets_level: ClassVar[bool] = True

    def bind(self, context: Context) -> Self:
        calendar, regions = context.calendar, len(context.data.regions)
        part = self._with(fitted=calendar.fitted, days=calendar.days, regions=regions)
        key = (calendar.dates[0], calendar.fitted, context.data.regions)
        part = part.traced(context, f"{self.name}_" if self.name else "", key, records=True)
        columns = 1
        if self.function.code is not None:
            with part.explaining():
                columns = jax.eval_shape(part._output, part.typical).shape[1]
        return part._with(columns=columns, quantity=context.quantity)

    def __call__(self, values: Values) -> Array:
        return jnp.pad(self._output(values), ((0, self.days - self.fitted), (0, 0)), mode="edge")

    def extend(self, values: Values, future: Future) -> Floats:
        days = self.fitted + future.days

        def longer(own: Values, key: Array) -> Array:
            return self._by_day(self.continued(own, key, days, self.regions), days)

        past = self._by_draw(values, future.draws)
        keys = future.rng.integers(2**32, size=(future.draws, 2), dtype=np.uint32)
        try:
            whole = np.asarray(jax.jit(jax.vmap(longer))(self._mine(values), keys))
            # A constant shift, as from centring, does no harm.
            whole = whole - whole[:, self.fitted - 1, None]
            if np.allclose(whole[:, : self.fitted], past - past[:, -1:], atol=1e-8):
                return whole[:, self.fitted - 1 :]
            cause = "more days change its fitted ones"
        except Exception as error:  # The function may fail in any way for a length that is new.
            cause = f"it fails for more days ({type(error).__name__})"
        future.notes.append(
            f"The function {self.function.name} cannot be continued, as {cause}. It goes on as a "
            "random walk, with weekly steps as large as its fitted ones."
        )
        shared = past.mean(axis=2, keepdims=True)
        steps = sum(
            _weekly_sd(part)[:, None] / WEEK**0.5 * future.normals(future.days, part.shape[2])
            for part in (shared, past - shared)
        )
        return np.pad(np.cumsum(steps, axis=0).swapaxes(0, 1), ((0, 0), (1, 0), (0, 0)))

    def weekly_sd(self, values: Values) -> Any:
        draws = len(next(iter(values.values())))
        return _weekly_sd(self._by_draw(values, draws).mean(axis=2, keepdims=True))

    @property
    def regional(self) -> bool:
        return self.columns > 1

    def describe(self) -> list[str]:
        sentence = Markup("A term in the {} from the NumPyro function <code>{}</code>.")
        return [sentence.format(self.quantity, self.function.name)]

    def axes_of(self, site: str, shape: tuple[int, ...], context: Context) -> list[str | None]:
        if not {self.fitted, self.regions} & set(shape):
            return super().axes_of(site, shape, context)
        try:
            trace = trace_of(handlers.seed(self.function, 0), (self.fitted + 2, self.regions + 1))
        except Exception:  # It may hold data of its own, of one size.
            return super().axes_of(site, shape, context)
        grown = {(self.fitted, self.fitted + 2): "date", (self.regions, self.regions + 1): "region"}
        axes = [
            grown.get(sizes) for sizes in zip(shape, jnp.shape(trace[site]["value"]), strict=False)
        ]
        return [axis if axes.count(axis) == 1 else None for axis in axes]

    def _arguments(self, other: bool = False) -> tuple[Any, ...]:
        return self.fitted, self.regions

    def _output(self, values: Values) -> Array:
        return self._by_day(self.call(values, *self._arguments()), self.fitted)

    def _by_day(self, result: Any, days: int) -> Array:
        """Return the function's result as (day, region) or (day, 1)."""
        shape = None if result is None else jnp.shape(result)
        if shape == (days,) and days != self.regions:
            return jnp.asarray(result, float)[:, None]
        rows, columns = (1, 1, *(shape or ()))[-2:]
        if (
            shape is None
            or len(shape) > 2
            or rows not in (1, days)
            or columns not in (1, self.regions)
        ):
            found = "nothing" if shape is None else f"the shape {shape}"
            raise InputError(
                f"The function {self.function.name} returned {found}. Return an array that "
                f"broadcasts to (days, regions), here ({days}, {self.regions})."
            )
        return jnp.broadcast_to(jnp.asarray(result, float), (days, columns))

    def _mine(self, values: Values) -> dict[str, Any]:
        return {name: values[name] for _, name in self.names}

    def _by_draw(self, values: Values, draws: int) -> Floats:
        return np.asarray(jax.jit(jax.vmap(self._output, axis_size=draws))(self._mine(values)))


def _weekly_sd(series: Floats) -> Floats:
    """Return the root mean square of the change over a week, for each draw of (draw, day, ...)."""
    lag = min(WEEK, series.shape[1] - 1)
    return np.sqrt(np.mean((series[:, lag:] - series[:, :-lag]) ** 2, axis=(1, 2)) * WEEK / lag)
