"""Priors, written like ``LogNormal(log(0.2), 0.25)`` and truncated to a parameter's range."""

import ast
import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints
from scipy import special, stats

from bayesepi.core import jax_settings, numpyro_text
from bayesepi.core.errors import InputError
from bayesepi.core.expression import parse

jax_settings.require_float64()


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
_LONGEST_TEXT = 100_000
_TABLE_DRAWS, _CANDIDATES = 20_000, 200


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

    def suits(self, shape: tuple[int, ...]) -> bool:
        """Return whether the prior broadcasts to a parameter of this shape."""
        own = np.shape(self._uncut().median())
        return len(own) <= len(shape) and all(
            size in (1, wanted) for size, wanted in zip(own[::-1], shape[::-1], strict=False)
        )

    @property
    def uncut_text(self) -> str:
        """The distribution before truncation. An argument that differs by element is a range."""
        ends = (dict.fromkeys(f"{f(one):.4g}" for f in (np.min, np.max)) for one in self.arguments)
        return f"{self.family}({', '.join(map(' to '.join, ends))})"

    def __str__(self) -> str:
        limits = " cut to [{:.4g}, {:.4g}]".format(*self._limits) if self.mass < 1 else ""
        shared = f" × a shared LogNormal(0, {self.shared_sd:.3g})" if self.shared_sd else ""
        return f"{self.uncut_text}{limits}{shared}"

    def quantile(self, probability: Any) -> Any:
        uncut = self._uncut()
        below, up_to = map(uncut.cdf, self._limits)
        return uncut.ppf(below + probability * (up_to - below))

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
    def in_logs(self) -> bool:
        """Whether its unconstrained scale is a logarithm."""
        return self.low is not None and self.high is None

    @property
    def has_pole(self) -> bool:
        """Whether its density is infinite at its lower end, as for a Gamma with a shape below 1."""
        if not (self.in_logs and self.suits(())):
            return False
        with np.errstate(all="ignore"):
            return bool(np.isinf(self.density(self.low)))

    @property
    def support(self) -> constraints.Constraint:
        """The range of one element, as a NumPyro constraint."""
        if self.high is None:
            return constraints.real if self.low is None else constraints.greater_than(self.low)
        if self.low is None:
            return constraints.less_than(self.high)
        return constraints.interval(self.low, self.high)

    @property
    def _limits(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    def _uncut(self) -> Any:
        return FAMILIES[self.family].in_scipy(*self.arguments)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NumPyroPrior(Prior):
    """Any other of NumPyro's distributions, whose whole text is its `family`.

    Its density is exact. Its quantiles, which serve starting values and checks, come from draws.
    """

    def suits(self, shape: tuple[int, ...]) -> bool:
        event = self._uncut().exact.event_shape
        return super().suits(shape) and shape[len(shape) - len(event) :] == event

    @property
    def uncut_text(self) -> str:
        return self.family

    def draw(self, rng: np.random.Generator, count: int, shape: tuple[int, ...]) -> Any:
        if not (table := self._uncut()).exact.event_shape:
            return super().draw(rng, count, shape)
        inside = (table.draws >= self._limits[0]) & (table.draws <= self._limits[1])
        allowed = table.draws[inside.reshape(len(inside), -1).all(axis=1)]
        return rng.choice(allowed, (count, *shape[: len(shape) + 1 - allowed.ndim]))

    def distribution(self, shape: tuple[int, ...] = ()) -> dist.Distribution:
        uncut = self._uncut().exact
        return _Between(uncut, self).expand(shape[: len(shape) - uncut.event_dim]).to_event()

    def _uncut(self) -> "_Tabulated":
        return _tabulated(self.family)


def parse_prior(text: str) -> Prior:
    """Read a prior, with NumPyro's names and order of arguments.

    For example ``Gamma(2, 10)``, ``LogNormal(log(0.2), 0.25)`` or ``StudentT(3, 0, 1)``. Those of
    `FAMILIES` also take limits, as in ``Normal(1, 1, high=3)``.
    """
    call, number = _parsed(text)
    family, nodes = call.func.id, [*call.args, *(keyword.value for keyword in call.keywords)]
    if family not in FAMILIES or any(isinstance(node, ast.List) for node in nodes):
        low, high = _tabulated(text).support()
        return NumPyroPrior(text, (), _finite(low), _finite(high))
    names = FAMILIES[family].arguments
    given = dict(zip(names, map(number, call.args), strict=False))
    given |= {str(keyword.arg): number(keyword.value) for keyword in call.keywords}
    if len(given) != len(nodes) or not {*names} <= given.keys() <= {*names, "low", "high"}:
        raise InputError(f"Write the prior {text!r} as {family}({', '.join(names)}).")
    prior = Prior.of(family, *(given[name] for name in names))
    return prior.cut(given.get("low", -math.inf), given.get("high", math.inf))


def prior_text(prior: Any) -> Any:
    """Return a NumPyro distribution as the text that `parse_prior` reads, and all else as it is."""
    if not isinstance(prior, dist.Distribution):
        return prior
    uncut, limits = prior, []
    if type(prior).__module__ == dist.truncated.__name__ and hasattr(prior, "base_dist"):
        uncut, limits = prior.base_dist, [end for end in ("low", "high") if hasattr(prior, end)]
    if (family := type(uncut).__name__) not in FAMILIES or prior.batch_shape:
        return numpyro_text.text_of(prior)
    arguments = [repr(float(getattr(uncut, name))) for name in FAMILIES[family].arguments]
    arguments += [f"{end}={float(getattr(prior, end))!r}" for end in limits]
    return f"{family}({', '.join(arguments)})"


def call_in(text: str) -> Any:
    """Return the syntax tree of the call that a prior's text holds."""
    try:
        call = ast.parse(text.strip().replace("^", "**")[:_LONGEST_TEXT], mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        call = None
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise InputError(f"Cannot read the prior {text!r}. Write it like 'Normal(1, 0.5)'.")
    return call


def _parsed(text: str) -> tuple[Any, Callable[[ast.expr], float]]:
    """Return `call_in` the text, and a function that evaluates its numbers."""

    def number(node: ast.expr) -> float:
        expression = parse(ast.get_source_segment(text.strip().replace("^", "**"), node) or "")
        if expression.names:
            raise InputError(f"The arguments of the prior {text!r} must be numbers.")
        return float(expression({}))

    return call_in(text), number


class _Tabulated:
    """A NumPyro distribution with the methods of one of SciPy's, element by element."""

    def __init__(self, exact: dist.Distribution) -> None:
        if not isinstance(exact, dist.Distribution):
            raise TypeError("it is a transform, and no distribution")
        self.exact, self._range = exact, _range_of(exact)
        self.draws = np.asarray(exact.sample(jax.random.key(0), (_TABLE_DRAWS,)))
        self._sorted = np.moveaxis(np.sort(self.draws, axis=0), 0, -1)
        self._levels = np.linspace(0, 1, _TABLE_DRAWS)
        self._interpolated = np.vectorize(np.interp, signature="(),(n),(n)->()")

    def support(self) -> tuple[float, float]:
        return self._range

    def median(self) -> Any:
        return self._sorted[..., _TABLE_DRAWS // 2]

    def cdf(self, value: Any) -> Any:
        return self._interpolated(value, self._sorted, self._levels)

    def ppf(self, probability: Any) -> Any:
        return self._interpolated(probability, self._levels, self._sorted)

    def pdf(self, value: Any) -> Any:
        """Return the density, of which each element of a multivariate value has an equal factor."""
        event = self.exact.event_shape
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Out-of-support")
            logs = np.asarray(self.exact.log_prob(jnp.asarray(value, dtype=float)))
        logs = np.where(np.isnan(logs), -np.inf, logs)  # Outside the support.
        return np.exp(logs.reshape(logs.shape + (1,) * len(event)) / math.prod(event))


def _range_of(exact: dist.Distribution) -> tuple[float, float]:
    allowed = getattr(exact.support, "base_constraint", exact.support)
    ends = [getattr(allowed, "lower_bound", -np.inf), getattr(allowed, "upper_bound", np.inf)]
    if type(exact) is dist.TransformedDistribution and not exact.event_shape:
        # NumPyro gives the last transform's codomain, which ignores what came before it.
        moved = [jnp.asarray(end) for end in _range_of(exact.base_dist)]
        for transform in exact.transforms:
            moved = [transform(end) for end in moved]
        least, most = np.sort(np.broadcast_arrays(*moved), axis=0)
        if np.all(least != most):
            ends = [np.fmax(ends[0], least), np.fmin(ends[1], most)]
    low, high = map(np.unique, ends)
    if allowed.is_discrete or allowed.event_dim or low.size + high.size > 2:
        raise ValueError("all its elements must range over one interval of real numbers")
    return low[0], high[0]


@functools.lru_cache(maxsize=64)
def _tabulated(text: str) -> _Tabulated:
    try:
        with jax.ensure_compile_time_eval():
            with numpyro.validation_enabled():
                numpyro_text.built(*_parsed(text))
            with numpyro.validation_enabled(False):
                table = _Tabulated(numpyro_text.built(*_parsed(text)))
    except InputError:
        raise
    except (TypeError, ValueError, AssertionError, AttributeError, NotImplementedError) as error:
        raise InputError(f"{text} cannot be a prior: {str(error).rstrip('.')}.") from None
    return table


def _finite(limit: float) -> float | None:
    return float(limit) if math.isfinite(limit) else None


class _Between(dist.Distribution):
    """Any distribution, truncated. NumPyro's own truncation covers only the symmetric families."""

    pytree_data_fields = ("uncut", "prior")

    def __init__(self, uncut: dist.Distribution, prior: Prior) -> None:
        self.uncut, self.prior = uncut, prior
        super().__init__(uncut.batch_shape, uncut.event_shape, validate_args=False)

    @constraints.dependent_property(is_discrete=False)
    def support(self) -> constraints.Constraint:
        return constraints.independent(self.prior.support, self.event_dim)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.uncut.log_prob(value) - jnp.log(self.prior.mass)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        if isinstance(self.prior, NumPyroPrior):  # It may have no CDF, so reject what is outside.
            candidates = self.uncut.sample(key, (_CANDIDATES, *sample_shape))
            first = self.support(candidates).argmax(axis=0)
            first = first.reshape(1, *first.shape, *[1] * self.event_dim)
            return jnp.take_along_axis(candidates, first, axis=0)[0]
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
