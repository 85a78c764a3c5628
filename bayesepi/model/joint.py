"""The NumPyro model: parameters, the epidemic that they imply, and the data it gives rise to."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.infer.util import constrain_fn, potential_energy

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Conditional, Parameter, Site, ar1_innovations
from bayesepi.core.priors import Prior
from bayesepi.core.types import Values
from bayesepi.dynamics.solving.solvers import ADAPTIVE
from bayesepi.model.hierarchy import Hierarchy
from bayesepi.model.part import Context, Part, bound
from bayesepi.model.protocols import LEVELS, Evaluation, Latent, Signal
from bayesepi.model.simulation_inputs import SimulationInputs

if TYPE_CHECKING:
    from bayesepi.infections.compartments import Compartments
    from bayesepi.model.composition import Model

_FEW_CELLS = 600
_HANDLERS = threading.RLock()


@contextmanager
def numpyro_tracing() -> Iterator[None]:
    """Keep other threads out of NumPyro's handlers, which are global, and skip its validation."""
    with _HANDLERS, numpyro.validation_enabled(False):
        yield


class JointModel(Part):
    """A `Model` bound to its data. Call it as a NumPyro model, or use its pure steps one by one.

    It is a pytree whose leaves are the data and the priors' numbers. Compiled code that takes it
    as an argument is therefore reused for any other data of the same shape.
    """

    infections: "Compartments" = bound()
    signals: tuple[Signal, ...] = bound()
    hierarchy: Hierarchy = bound()
    sites: tuple[Site, ...] = bound("static")
    priors: dict[str, Prior] = bound()
    conditional: dict[str, Conditional] = bound()
    fixed: dict[str, Any] = bound()
    is_padded: bool = bound("static")
    ahead: int = bound("static")
    """The number of days by which a projection goes beyond the data."""
    source: "Model" = bound("host")
    context: Context = bound("host")

    def __call__(self, *, observed: bool = True) -> None:
        """Run the NumPyro model. ``observed=False`` draws the data too, as for `Predictive`."""
        sampled = self.sample_parameters()
        values = self.complete(sampled)
        for name in sorted(values.keys() - sampled.keys() - self.fixed.keys()):
            numpyro.deterministic(name, values[name])
        if not observed and (shape := self.infections.chance_shape):
            values[LEVELS] = jax.random.uniform(numpyro.prng_key(), shape)
        latent = self.latent(values)
        for signal in self.signals:
            signal.observe(values, latent, observed=observed)

    def sample_parameters(self) -> dict[str, Any]:
        """Sample every site from its prior, and return the values. This is a NumPyro model too."""
        sampled: dict[str, Any] = {}
        for site in self.sites:
            if site.conditional is None:
                sampled[site.name] = numpyro.sample(site.name, self._prior(site, sampled))
        return sampled | self.sample(self.fixed | sampled)

    def complete(self, sampled: Values) -> dict[str, Any]:
        """Return the sampled values with the fixed ones and the derived ones, such as beta."""
        self.require_functions()
        values = self.hierarchy.before_parts({**self.fixed, **sampled})
        return self.hierarchy.after_parts(values | self.derived(values))

    def parameters(self) -> Iterator[Parameter]:
        own = super().parameters()
        return own if self.hierarchy is None else iter(self.hierarchy.applied_to(own))

    def sample(self, given: Values) -> dict[str, Any]:
        sampled: dict[str, Any] = {}
        for part in self._children():
            sampled |= part.sample({**given, **sampled})
        return sampled

    def inputs(self, values: Values) -> SimulationInputs:
        """Return the simulator's inputs for these `complete` values."""
        return self.infections.inputs(values, self.sizing)

    def run(self, inputs: SimulationInputs) -> Latent:
        return self.infections.run(inputs, self.sizing)

    def latent(self, values: Values) -> Latent:
        return self.run(self.inputs(values))

    def evaluate(self, values: Values, latent: Latent) -> tuple[Evaluation, ...]:
        return tuple(signal.evaluate(values, latent) for signal in self.signals)

    def log_density(self, parts: Values) -> Array:
        """Return the log posterior density in the sampler's coordinates, up to a constant."""
        with numpyro_tracing():
            unconstrained, log_jacobian = self._unconstrained(parts)
            return log_jacobian - potential_energy(self, (), {}, unconstrained)

    def natural(self, parts: Values) -> dict[str, Array]:
        """Return each site's value on its natural scale, from the sampler's coordinates."""
        with numpyro_tracing():
            return self.constrained(self._unconstrained(parts)[0])

    def constrained(self, unconstrained: Values) -> dict[str, Array]:
        """Return each site's value on its natural scale, from NumPyro's unconstrained ones."""
        values = {}
        for site in self.sites:
            if site.name in self.priors:
                to_range = dist.biject_to(self.priors[site.name].support)
                values[site.name] = to_range(unconstrained[site.name])
            elif site.zero_sum:
                values[site.name] = dist.transforms.ZeroSumTransform()(unconstrained[site.name])
            elif site.conditional is None:
                values[site.name] = unconstrained[site.name]
        if self.conditional:
            own = {name: unconstrained[name] for name in self.conditional}
            values |= constrain_fn(self.sample, (self.fixed | values,), {}, own)
        return values

    def require_functions(self) -> None:
        """Raise `InputError` if the run was opened without a function that the user wrote."""
        for name in self.missing_functions():
            raise InputError(
                f"This needs the function {name}, which a run saves by name alone. In Python, open "
                "the run with be.load(folder, model=model), and the model that was fitted."
            )

    def signal(self, name: str) -> Signal:
        return next(signal for signal in self.signals if signal.name == name)

    @property
    def main(self) -> Signal:
        """The signal of the data's main stream, whose earlier years and releases the data hold."""
        return self.signals[0]

    @property
    def curves(self) -> tuple[Signal, ...]:
        """The signals that follow the epidemic's course: all but that of sequences."""
        return tuple(signal for signal in self.signals if signal.is_curve)

    @property
    def sizing(self) -> Signal:
        """The signal that sets the size of the epidemic."""
        return self.signal(str(self.infections.sized_by))

    @property
    def days(self) -> int:
        return self.infections.days

    @property
    def fitted_days(self) -> int:
        """The number of days up to the origin of a projection."""
        return self.days - self.ahead

    @property
    def cells(self) -> int:
        return self.days * self.infections.population.size

    @property
    def is_small(self) -> bool:
        """Whether XLA's optimisation would take longer than it saves in a few thousand solves."""
        solver = self.infections.solver
        simple = solver.name not in ADAPTIVE and not self.infections.stochastic
        return simple and self.cells * solver.steps_per_day <= _FEW_CELLS

    @cached_property
    def described(self) -> dict[str, Parameter]:
        """Every parameter by name, be it sampled, fixed or derived."""
        every = [one for each in self.parameters() for one in (each, each.stand_in) if one]
        return {parameter.name: parameter for parameter in reversed(every)}

    @property
    def coordinates(self) -> dict[str, Any]:
        """The labels along every dimension that a parameter or a result may have."""
        data = self.context.data
        own = {dim: labels for each in self.parameters() for dim, labels in each.dims.items()}
        own = {
            dim: list(labels) if type(labels) is tuple else labels for dim, labels in own.items()
        }
        return own | {"date": data.dates, "region": list(data.regions), "age": list(data.ages)}

    @cached_property
    def padded(self) -> "JointModel":
        """The model on a calendar of one of a few lengths, or itself if it cannot be padded."""
        return self if self.is_padded else self.source.padded(self)

    def resized(self, draws: Values) -> dict[str, Any]:
        """Return draws (first axis) cut or padded with zeros to the shapes of this model."""
        shapes = {site.name: site.shape for site in self.sites}
        shapes |= {name: np.shape(value) for name, value in self.fixed.items()}
        return {
            name: with_shape(rows, (len(rows), *shapes[name])) if name in shapes else rows
            for name, rows in draws.items()
        }

    def with_infections(self, infections: "Compartments") -> Self:
        return self._with(infections=infections)

    def without_residuals(self, values: Values, expected: Any) -> Self:
        """Return the model with each signal's reports set to suit its `expected` ones."""
        pairs = zip(self.signals, expected, strict=True)
        return self._with(signals=tuple(one.without_residuals(values, mean) for one, mean in pairs))

    def __repr__(self) -> str:
        return f"JointModel({', '.join(site.name for site in self.sites)})"

    def _prior(self, site: Site, earlier: Values) -> dist.Distribution:
        if site.scale is None:
            return self.priors[site.name].distribution(site.shape)
        scale = {**self.fixed, **earlier}[site.scale] if isinstance(site.scale, str) else site.scale
        if site.zero_sum:
            return dist.ZeroSumNormal(scale, site.shape)
        return dist.Normal(0.0, scale).expand(site.shape).to_event()

    def _unconstrained(self, parts: Values) -> tuple[dict[str, Array], Any]:
        """Return NumPyro's unconstrained values, and the log Jacobian that keeps the priors exact.

        The sampler moves what the data identify: AR(1) series in place of their innovations, which
        mix up to twenty times more slowly, and standard normal values times their multiplier.
        """
        parts, log_jacobian = dict(parts), jnp.zeros(())
        for site in self.sites:
            if other := site.correlation or site.multiplier:
                value = dist.biject_to(self.priors[other].support)(parts[other])
                if site.correlation:
                    parts[site.name] = ar1_innovations(value, site.shape[0]) @ parts[site.name]
                    log_jacobian += site.shape[1] / 2 * jnp.log1p(-(value**2))
                else:
                    parts[site.name] /= value
                    log_jacobian -= math.prod(site.shape) * jnp.log(value)
        return parts, log_jacobian + self.infections.reparameterise(parts, self)


def with_shape(array: Any, shape: tuple[int, ...]) -> Any:
    """Return the array cut, or padded with zeros, at the end of each axis."""
    if np.shape(array) == shape:
        return array
    kept = array[tuple(map(slice, shape))]
    return np.pad(kept, [(0, size - had) for size, had in zip(shape, kept.shape, strict=True)])
