"""What `processes.Custom` and `signals.Custom` share: a user's NumPyro function as a part.

The function is traced once, and each sample site becomes a `Parameter`. Where a site's prior is a
fixed distribution, or normal around zero with another site as its scale, it is declared like any
built-in parameter, so the checks and the sampler's closed forms apply to it. The function itself
states every other prior.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pydantic
from numpyro import handlers
from numpyro.infer import init_to_median
from pydantic_core import core_schema

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Conditional, Dims, Parameter, effect
from bayesepi.core.priors import parse_prior, prior_text
from bayesepi.core.types import Values
from bayesepi.model.joint import numpyro_tracing
from bayesepi.model.part import Context, Part, bound, setting

Trace = dict[str, dict[str, Any]]


class UserFunction:
    """A user's function, or its name alone in a run that was opened without it.

    It equals only itself, so code compiled for one is never used for a changed function.
    """

    def __init__(self, given: Callable[..., Any] | str) -> None:
        self.code = None if isinstance(given, str) else given
        self.name = given if isinstance(given, str) else getattr(given, "__name__", "function")
        self.remembered: dict[Any, Any] = {}
        """Results of tracing it, which is slow and is asked for at every binding."""

    def __call__(self, *arguments: Any) -> Any:
        assert self.code is not None
        return self.code(*arguments)

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        return core_schema.is_instance_schema(cls)


def _wrapped(given: Any) -> Any:
    if isinstance(given, UserFunction):
        return given
    if not callable(given):
        raise ValueError("it should be a function")
    return UserFunction(given)


class UserCode(Part):
    """A part that a function defines. A subclass gives its `_arguments` and its `_output`."""

    function: Annotated[UserFunction, pydantic.BeforeValidator(_wrapped)] = setting(role="static")
    names: tuple[tuple[str, str], ...] = bound("static")
    """Each sample site's name in the function, and in the model."""
    recorded: tuple[tuple[str, str], ...] = bound("static")
    """The same for its `numpyro.deterministic` sites."""
    states_priors: bool = bound("static")
    typical: dict[str, Any] = bound("host")
    """Each sample site's value near its prior's median."""
    paddable: ClassVar[bool] = False

    def _arguments(self, other: bool = False) -> tuple[Any, ...]:
        """Return the arguments to trace the priors with, or `other` ones that must not matter."""
        raise NotImplementedError

    def _output(self, values: Values) -> Any:
        """Return the numbers that the model takes from the function under `_arguments`."""
        raise NotImplementedError

    def traced(self, context: Context, prefix: str, key: Any, *, records: bool = False) -> Self:
        """Return the part with its parameters declared. `key` stands for its `_arguments`."""
        if self.function.code is None:
            return self._with(names=(), recorded=(), states_priors=False)
        key = (key, prefix, context.place, context.taken)
        if key not in self.function.remembered:
            with self.explaining(), numpyro_tracing():
                self.function.remembered[key] = self._analysed(context, prefix, records)
        return self._with(**self.function.remembered[key])

    def call(self, values: Values, *arguments: Any) -> Any:
        """Return the function's result with its sample sites at these values."""
        with numpyro_tracing(), handlers.block():
            return handlers.substitute(self.function, self._own(values))(*arguments)

    def continued(self, values: Values, key: Any, *arguments: Any) -> Any:
        """Return `call` for more days or rows. A site that grows gets its rest from the prior."""
        extended = functools.partial(_extended, self._own(values))
        with numpyro_tracing(), handlers.block():
            seeded = handlers.seed(self.function, key)
            return handlers.substitute(seeded, substitute_fn=extended)(*arguments)

    def sample(self, given: Values) -> dict[str, Any]:
        if not self.states_priors:
            return {}
        known, renamed = self._own(given), dict(self.names)
        with _Renamed(renamed, hidden=known), handlers.trace() as trace:
            handlers.substitute(self.function, known)(*self._arguments())
        return {name: trace[own]["value"] for own, name in self.names if own not in known}

    def derived(self, values: Values) -> dict[str, Any]:
        if not self.recorded:
            return {}
        with numpyro_tracing(), handlers.block(), handlers.trace() as trace:
            handlers.substitute(self.function, self._own(values))(*self._arguments())
        return {name: jnp.asarray(trace[own]["value"], float) for own, name in self.recorded}

    def missing_functions(self) -> list[str]:
        return [self.function.name] if self.function.code is None else []

    @contextmanager
    def explaining(self, doing: str = "") -> Iterator[None]:
        """Turn an error in the user's function into an `InputError` that names it."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            said = str(error).strip().partition("\n")[0].rstrip(".")
            raise InputError(
                f"The function {self.function.name} failed{doing}: {type(error).__name__}: {said}. "
                "It must be NumPyro code that JAX can compile, with jax.numpy for sampled values."
            ) from error

    def axes_of(self, site: str, shape: tuple[int, ...], context: Context) -> list[str | None]:
        """Return "region" or "date" for each axis of a site that runs over those, or else None."""
        return [None] * len(shape)

    def __repr__(self) -> str:
        name = self.settings().get("name")
        return f"Custom({self.function.name}{f', name={name!r}' if name else ''})"

    def _own(self, values: Values) -> dict[str, Any]:
        return {own: values[name] for own, name in self.names if name in values}

    def _analysed(self, context: Context, prefix: str, records: bool) -> dict[str, Any]:
        one, two = (trace_of(handlers.seed(self.function, k), self._arguments()) for k in (1, 2))
        sampled = [n for n, s in one.items() if s["type"] == "sample" and not s["is_observed"]]
        recorded = [n for n, s in one.items() if s["type"] == "deterministic" and records]
        factors = [n for n, s in one.items() if s["type"] == "sample" and s["is_observed"]]
        self._check_sites(one, sampled, factors)
        names = {
            own: (f"{context.place}_" if prefix + own in context.taken else prefix)
            + own.replace("/", "_")
            for own in sampled + recorded
        }
        at_medians = handlers.substitute(handlers.seed(self.function, 0), None, init_to_median)
        medians = trace_of(at_medians, self._arguments())
        part = self._with(
            names=tuple((own, names[own]) for own in sampled),
            typical={names[own]: medians[own]["value"] for own in sampled},
        )
        labels = {"region": context.data.regions, "date": context.data.dates}
        declared: dict[str, Parameter] = {}
        for own, name in names.items():
            shape = jnp.shape(one[own]["value"])
            axes = enumerate(zip(self.axes_of(own, shape, context), shape, strict=True))
            dims: Dims = {
                axis or f"{name}_dim_{at}": labels[axis] if axis else list(range(size))
                for at, (axis, size) in axes
            }
            meaning = f"Sampled in the function {self.function.name}"
            if own in recorded:
                declared[own] = Parameter(name, meaning, None, dims, derived=True)
            else:
                declared[own] = part._declared(own, meaning, dims, one, two, declared)
        points = [{names[own]: trace[own]["value"] for own in sampled} for trace in (one, two)]
        parameters = tuple(part._with_hints(each, declared, points) for each in declared.values())
        conditional = any(isinstance(each.default, Conditional) for each in parameters)
        return {
            "names": part.names,
            "typical": part.typical,
            "recorded": tuple((own, names[own]) for own in recorded),
            "states_priors": conditional or bool(factors),
            "declared": parameters,
        }

    def _check_sites(self, trace: Trace, sampled: list[str], factors: list[str]) -> None:
        values = {name: trace[name]["value"] for name in sampled}
        other = trace_of(handlers.substitute(self.function, values), self._arguments(other=True))
        for name in sampled + factors:
            site = f"In the function {self.function.name}, the site {name!r}"
            if name in sampled and trace[name]["fn"].support.is_discrete:
                raise InputError(f"{site} is discrete, which NUTS cannot sample. Sum it out.")
            if not _same(*(t[name]["fn"].log_prob(t[name]["value"]) for t in (trace, other))):
                raise InputError(
                    f"{site} depends on the epidemic. Let only the distribution that the function "
                    "returns depend on it, and leave out obs=."
                )

    def _declared(
        self, own: str, meaning: str, dims: Dims, one: Trace, two: Trace, earlier: Any
    ) -> Parameter:
        """Return the parameter of a site, judged from two traces with different random values."""
        name, priors = dict(self.names)[own], [elementwise(t[own]["fn"]) for t in (one, two)]
        plain = one[own]["scale"] is None and not priors[0].event_shape
        if plain and dims and all(type(p) is dist.Normal and _same(p.loc, 0) for p in priors):
            if _same(priors[0].scale, first := float(np.ravel(priors[1].scale)[0])):
                return effect(name, meaning, dims, first)
            for other, parameter in earlier.items():
                is_scale = not parameter.dims and getattr(parameter.default, "low", None) == 0
                pairs = zip(priors, (one, two), strict=True)
                if is_scale and all(_same(p.scale, t[other]["value"]) for p, t in pairs):
                    return effect(name, meaning, dims, parameter.name)
        try:
            texts = {prior_text(prior) for prior in priors if plain and not prior.batch_shape}
            if len(texts) == 1:
                return Parameter(name, meaning, parse_prior(texts.pop()), dims, low=-np.inf)
        except InputError:  # A distribution of the user's own.
            pass
        typical = self._own(self.typical)
        site = trace_of(handlers.substitute(self.function, typical), self._arguments())[own]
        free = dist.biject_to(site["fn"].support).inv(site["value"])
        median = Conditional(np.asarray(site["value"]), np.asarray(free))
        return Parameter(name, meaning, median, dims, low=-np.inf)

    def _with_hints(self, parameter: Parameter, declared: Any, points: Any) -> Parameter:
        """Mark a non-centred array's multiplier, or a scalar that only shifts the output."""
        name, point = parameter.name, points[0]
        if parameter.scale == 1:
            for scale in (p.name for p in declared.values() if getattr(p.default, "low", 1) == 0):
                traded = {**point, scale: 2 * point[scale], name: point[name] / 2}
                if not jnp.ndim(point[scale]) and _same(self._output(traded), self._output(point)):
                    return replace(parameter, multiplier=scale)
        elif not parameter.dims and getattr(parameter.default, "low", 0) is None:
            shifts = [self._output({**p, name: p[name] + 1}) - self._output(p) for p in points]
            return replace(parameter, latent=_same(*shifts))
        return parameter


def source_texts(model: Any) -> list[str]:
    """Return the source of each function in a `Model`, or its byte code where that is not known."""
    texts = []

    def collect(part: Part) -> Part:
        if isinstance(part, UserCode):
            try:
                texts.append(inspect.getsource(part.function.code))  # type: ignore[arg-type]
            except (OSError, TypeError):
                code = getattr(part.function.code, "__code__", None)
                texts.append(str(code and (code.co_code, code.co_consts)))
        return part.mapped(collect)

    model.mapped(collect)
    return texts


def elementwise(distribution: Any) -> Any:
    """Return a distribution without the wrappers that expand it or join its elements."""
    while isinstance(distribution, dist.Independent | dist.ExpandedDistribution):
        distribution = distribution.base_dist
    return distribution


class _Renamed(numpyro.primitives.Messenger):
    """Shows outer handlers a function's sample sites under the model's names, and nothing else."""

    def __init__(self, names: dict[str, str], hidden: Values) -> None:
        self.names, self.hidden = names, hidden
        super().__init__()

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "deterministic" or msg.get("name") in self.hidden:
            msg["stop"] = True
        elif msg["type"] == "sample":
            msg["own"], msg["name"] = msg["name"], self.names.get(msg["name"], msg["name"])

    def postprocess_message(self, msg: dict[str, Any]) -> None:
        msg["name"] = msg.pop("own", msg.get("name"))


def trace_of(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Trace:
    with numpyro_tracing(), handlers.block():
        return handlers.trace(function).get_trace(*arguments)


def _extended(fitted: Values, site: dict[str, Any]) -> Any:
    """Return a site's fitted value, continued by a draw from its prior where the site has grown."""
    if site["type"] != "sample" or site["name"] not in fitted:
        return None
    past, prior = fitted[site["name"]], site["fn"]
    shape = (*site["kwargs"].get("sample_shape", ()), *prior.shape())
    if jnp.shape(past) == shape or jnp.ndim(past) != len(
        shape
    ):  # NumPyro's scan continues its own.
        return past
    fresh = prior.sample(site["kwargs"]["rng_key"], site["kwargs"].get("sample_shape", ()))
    known = tuple(map(slice, jnp.shape(past)))
    if isinstance(elementwise(prior), dist.GaussianRandomWalk):
        fresh += (past - fresh[known])[..., -1:]
    elif elementwise(prior).event_shape:
        raise NotImplementedError(f"the site {site['name']!r} is multivariate, and grows")
    return fresh.at[known].set(past)


def _same(one: Any, other: Any) -> bool:
    return bool(jnp.allclose(one, other, rtol=1e-9, atol=1e-12, equal_nan=True))
