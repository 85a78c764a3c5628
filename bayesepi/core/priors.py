"""Priors, written like ``LogNormal(log(0.2), 0.25)`` and truncated to a parameter's range."""

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints
from scipy import special, stats

from bayesepi.core.errors import InputError, unknown
from bayesepi.core.expression import MAX_LENGTH, parse


class _Family(NamedTuple):
    arguments: tuple[str, ...]
    """The names of the family's arguments in NumPyro, in NumPyro's order."""
    in_scipy: Callable[..., Any]


FAMILIES = {
    "Normal": _Family(("loc", "scale"), stats.norm),
    "LogNormal": _Family(
        ("loc", "scale"), lambda loc, scale: stats.lognorm(scale, scale=np.exp(loc))
    ),
    "HalfNormal": _Family(("scale",), lambda scale: stats.halfnorm(scale=scale)),
    "HalfCauchy": _Family(("scale",), lambda scale: stats.halfcauchy(scale=scale)),
    "Exponential": _Family(("rate",), lambda rate: stats.expon(scale=1 / np.float64(rate))),
    "Gamma": _Family(
        ("concentration", "rate"),
        lambda shape, rate: stats.gamma(shape, scale=1 / np.float64(rate)),
    ),
    "Beta": _Family(("concentration1", "concentration0"), stats.beta),
    "Uniform": _Family(("low", "high"), lambda low, high: stats.uniform(low, high - low)),
}
_LEAST_MASS = 1e-6


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Prior:
    """A truncated distribution. Its numbers are pytree leaves, so new ones need no recompiling."""

    family: str = field(metadata={"static": True})
    arguments: tuple[Any, ...]
    low: float | None = None
    high: float | None = None
    mass: float = 1.0
    """The probability that the untruncated distribution puts between the limits."""
    shared_sd: float | None = None
    """For an untruncated LogNormal, the log-sd of a further factor that all elements share."""

    @classmethod
    def of(cls, family: str, *arguments: Any) -> Self:
        """Return an untruncated prior. Arguments may be arrays, to give each element its own."""
        prior = cls(family, arguments)
        with np.errstate(all="ignore"):
            low, high = (float(np.max(end)) for end in prior._uncut().support())
            if not np.isfinite(prior._uncut().median()).all():
                names = " and ".join(FAMILIES[family].arguments)
                raise InputError(f"{prior} is no distribution: check its {names}.")
        return replace(prior, low=_finite(low), high=_finite(high))

    def cut(self, low: float = -math.inf, high: float = math.inf) -> Self:
        """Return the prior truncated to a range."""
        low, high = max(low, self._limits[0]), min(high, self._limits[1])
        uncut = self._uncut()
        mass = float(np.min(uncut.cdf(high) - uncut.cdf(low)))
        if not mass > _LEAST_MASS:
            raise InputError(f"{self} has next to no weight in the range that is allowed.")
        return replace(self, low=_finite(low), high=_finite(high), mass=mass)

    def __str__(self) -> str:
        shown = ", ".join(
            f"{argument:.4g}" if np.ndim(argument) == 0 else "by region"
            for argument in self.arguments
        )
        limits = " cut to [{:.4g}, {:.4g}]".format(*self._limits) if self.mass < 1 else ""
        shared = f" × a shared LogNormal(0, {self.shared_sd:.3g})" if self.shared_sd else ""
        return f"{self.family}({shown}){limits}{shared}"

    def quantile(self, probability: Any) -> Any:
        uncut = self._uncut()
        return uncut.ppf(uncut.cdf(self._limits[0]) + probability * self.mass)

    def cdf(self, value: Any) -> Any:
        uncut = self._uncut()
        return (uncut.cdf(value) - uncut.cdf(self._limits[0])) / self.mass

    def density(self, value: Any) -> Any:
        inside = (value >= self._limits[0]) & (value <= self._limits[1])
        return inside * self._uncut().pdf(value) / self.mass

    def unconstrained(self, value: Any) -> Any:
        """Return `value` on the unconstrained scale, as NumPyro transforms the prior's range."""
        above = 1.0 if self.low is None else value - self.low
        below = 1.0 if self.high is None else self.high - value
        if self.low is None:
            return value if self.high is None else np.log(below)
        return np.log(above / below)

    def constrained(self, real: Any) -> Any:
        """Return the value for a point on the unconstrained scale, inverting `unconstrained`."""
        if self.low is None:
            return real if self.high is None else self.high - np.exp(real)
        if self.high is None:
            return self.low + np.exp(real)
        return self.low + (self.high - self.low) * special.expit(real)

    def draw(self, rng: np.random.Generator, count: int, shape: tuple[int, ...]) -> Any:
        """Return `count` draws of this shape, along a first axis."""
        values = self.quantile(rng.random((count, *shape)))
        if self.shared_sd is None:
            return values
        return values * rng.lognormal(0.0, self.shared_sd, (count,) + (1,) * len(shape))

    def distribution(self, shape: tuple[int, ...] = ()) -> dist.Distribution:
        """Return the prior as a NumPyro distribution with this event shape."""
        if self.shared_sd is not None:
            return _SharedLogNormal(self.arguments, self.shared_sd, shape)
        return _Between(getattr(dist, self.family)(*self.arguments), self).expand(shape).to_event()

    @property
    def _limits(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    def _uncut(self) -> Any:
        return FAMILIES[self.family].in_scipy(*self.arguments)


def parse_prior(text: str) -> Prior:
    """Read a prior, with NumPyro's names and order of arguments, and optional limits.

    For example ``Gamma(2, 10)``, ``LogNormal(log(0.2), 0.25)`` or ``Normal(1, 1, high=3)``.
    """
    try:
        call = ast.parse(text.strip()[:MAX_LENGTH], mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        call = None
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise InputError(f"Cannot read the prior {text!r}. Write it like 'Normal(1, 0.5)'.")
    family = call.func.id
    if family not in FAMILIES:
        raise unknown("distribution", family, FAMILIES)

    def number(node: ast.expr) -> float:
        expression = parse(ast.get_source_segment(text.strip(), node) or "")
        if expression.names:
            raise InputError(f"The arguments of the prior {text!r} must be numbers.")
        return float(expression({}))

    names = FAMILIES[family].arguments
    given = dict(zip(names, map(number, call.args), strict=False))
    given |= {str(keyword.arg): number(keyword.value) for keyword in call.keywords}
    repeated = len(given) != len(call.args) + len(call.keywords)
    if repeated or not {*names} <= given.keys() <= {*names, "low", "high"}:
        raise InputError(f"Write the prior {text!r} as {family}({', '.join(names)}).")
    prior = Prior.of(family, *(given[name] for name in names))
    return prior.cut(given.get("low", -math.inf), given.get("high", math.inf))


def prior_text(distribution: Any) -> str:
    """Return a NumPyro distribution as the text that `parse_prior` reads."""
    limits = {}
    if isinstance(distribution, dist.truncated.TwoSidedTruncatedDistribution):
        limits = {"low": distribution.low, "high": distribution.high}
    elif isinstance(distribution, dist.truncated.LeftTruncatedDistribution):
        limits = {"low": distribution.low}
    elif isinstance(distribution, dist.truncated.RightTruncatedDistribution):
        limits = {"high": distribution.high}
    uncut = distribution.base_dist if limits else distribution
    family = type(uncut).__name__
    if family not in FAMILIES:
        raise unknown("distribution", family, FAMILIES)
    if distribution.batch_shape:
        raise InputError(f"The arguments of a {family} prior must be single numbers.")
    arguments = [repr(float(getattr(uncut, name))) for name in FAMILIES[family].arguments]
    arguments += [f"{name}={float(limit)!r}" for name, limit in limits.items()]
    return f"{family}({', '.join(arguments)})"


def _finite(limit: float) -> float | None:
    return float(limit) if math.isfinite(limit) else None


class _Between(dist.Distribution):
    """Any distribution, truncated. NumPyro's own truncation covers only the symmetric families."""

    pytree_data_fields = ("uncut", "prior")

    def __init__(self, uncut: dist.Distribution, prior: Prior) -> None:
        self.uncut, self.prior = uncut, prior
        super().__init__(uncut.batch_shape, validate_args=False)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        low, high = self.prior.low, self.prior.high
        if high is None:
            return constraints.real if low is None else constraints.greater_than(low)
        return constraints.less_than(high) if low is None else constraints.interval(low, high)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.uncut.log_prob(value) - jnp.log(self.prior.mass)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        below = 0.0 if self.prior.low is None else self.uncut.cdf(jnp.asarray(self.prior.low))
        wanted = below + self.prior.mass * jax.random.uniform(key, sample_shape + self.batch_shape)
        constrain = dist.biject_to(self.support)

        # Bisection, because not every family has a quantile function.
        def halve(step: Array, position: Array) -> Array:
            too_low = self.uncut.cdf(constrain(jnp.sinh(position))) < wanted
            return position + jnp.where(too_low, 3.0, -3.0) * 0.5**step

        return constrain(jnp.sinh(jax.lax.fori_loop(0, 52, halve, jnp.zeros_like(wanted))))


class _SharedLogNormal(dist.Distribution):
    """Independent log-normal elements, times one log-normal factor that is integrated out."""

    pytree_data_fields = ("arguments", "shared_sd")

    def __init__(
        self, arguments: tuple[Any, ...], shared_sd: float, shape: tuple[int, ...]
    ) -> None:
        self.arguments, self.shared_sd = arguments, shared_sd
        super().__init__((), shape, validate_args=False)

    @constraints.dependent_property(is_discrete=False)
    def support(self) -> constraints.Constraint:
        return constraints.independent(constraints.positive, self.event_dim)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        centre, sd = (jnp.broadcast_to(each, self.event_shape) for each in self.arguments)
        elements = tuple(range(-self.event_dim, 0))
        alone = dist.LogNormal(centre, sd).log_prob(value).sum(elements)
        loadings = self.shared_sd / sd
        precision = 1 + (loadings**2).sum()
        pull = (loadings * (jnp.log(value) - centre) / sd).sum(elements)
        return alone + (pull**2 / precision - jnp.log(precision)) / 2

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        (centre, sd), (own_key, shared_key) = self.arguments, jax.random.split(key)
        own = jax.random.normal(own_key, sample_shape + self.event_shape)
        shared = jax.random.normal(shared_key, sample_shape + (1,) * self.event_dim)
        return jnp.exp(centre + sd * own + self.shared_sd * shared)
