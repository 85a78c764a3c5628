"""Wastewater: samples of many sites, each with its own bias, noise and limit of detection."""

import math
from dataclasses import KW_ONLY, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from markupsafe import Markup

from bayesepi.core.parameters import Parameter, effect
from bayesepi.core.priors import Prior
from bayesepi.core.types import Floats, Values
from bayesepi.data.data import curves_in
from bayesepi.data.samples import Samples
from bayesepi.data.stream import Stream
from bayesepi.model.part import Context, PriorOrValue, bound, chosen, setting
from bayesepi.model.protocols import Evaluation, Latent
from bayesepi.signals.given_delay import Delay
from bayesepi.signals.indicator import Indicator

_USUAL_SHEDDING = Delay(mean=6, sd=4)
_DEGREES = 4
_USUAL_NOISE, _NOISE_DOUBT, _SITE_NOISE_SD, _SITE_SD = 0.4, 0.7, 0.35, 0.7


class Wastewater(Indicator):
    """Concentrations in wastewater, read with ``kind="wastewater"``.

    A sample's logarithm, at the usual flow, is Student's t with 4 degrees of freedom, which allows
    for outliers. Its centre is the log of a factor times the infections per person, convolved with
    the shedding curve, plus its site's bias. One that is not detected contributes the probability
    of lying below its limit. Each pair of a site and a laboratory has its own bias and noise.

    A small site strays from its region for weeks, and many of them would outvote a large one. So
    each site's log likelihood has a design weight, in proportion to the people that it serves. It
    is at most 1, and a region's weights add up to about Kish's effective number of its sites.

    Tables and figures show the geometric mean of a region's samples on a day, weighted by the
    people served.

    Args:
        delay: The shedding curve, as the share of an infection's load that is shed on each day: the
            ``(mean, sd)`` of a gamma distribution, or a mapping with `probabilities` from day 0. By
            default it is (6, 4). Beside signals that have no delay, it has none either.
        drift: How the load of an infection changes, as for `Counts`.
        severity: For some strains, their relative load, as for `Counts`.
        log_sd: The scale of a typical site's error in the logarithm, as a number or a prior; by
            default LogNormal(log(0.4), 0.7).
    """

    _: KW_ONLY
    log_sd: PriorOrValue = setting(default=None)

    logs: Any = bound()
    """Each sample's log concentration, or its log limit if it is not `detected`."""
    limits: Any = bound()
    detected: Any = bound()
    site: Any = bound()
    cell: Any = bound()
    """Each sample's position in the flattened grid."""
    weight: Any = bound()
    """Its weight in the mean of its cell."""
    design: Any = bound()
    """The weight of its log likelihood."""
    served: Any = bound()
    """(site, region): the share of a region's sampled people whom each site serves."""
    at_a_time: Any = bound()
    """For each region, the noise of a usual day's mean, relative to that of one sample."""

    def bind(self, context: Context) -> Self:
        data, stream = context.data, context.data.streams[context.place]
        delay = self.delay or (
            _USUAL_SHEDDING if len(curves_in(data)) == 1 or context.delayed else None
        )
        part = self._with(delay=delay).bound_to(context, stream)
        assert stream.samples is not None
        samples, prefix, regions = stream.samples, part.prefix, len(data.regions)
        table, (site, names) = samples.table, samples.table["site"].factorize(sort=True)
        served = np.zeros((len(names), regions))
        served[site, table["region"]] = table["people"]
        typical = (served**2).sum(axis=0) / np.maximum(served.sum(axis=0), 1e-9)
        squares = table.assign(square=samples.weights() ** 2).groupby(["region", "day"])["square"]
        usual = squares.sum().groupby("region").median().reindex(range(regions), fill_value=1.0)
        noise = Prior.of("LogNormal", math.log(_USUAL_NOISE), _NOISE_DOUBT)
        error = f"Scale of a typical site's error in the logarithm of {part.name}"
        declared = [
            Parameter(f"{prefix}log_sd", error, chosen(self.log_sd, noise), if_weak=None),
        ]
        if len(names) > 1:
            sites, sd = {f"{prefix}site": list(names)}, f"{prefix}site_sd"
            spread = "Standard deviation of the sites' biases, as logarithms"
            declared += [
                Parameter(sd, spread, Prior.of("HalfNormal", _SITE_SD), if_weak=None),
                effect(f"{prefix}site_bias", "A site's bias, as a logarithm", sites, sd),
                effect(
                    f"{prefix}site_noise",
                    "A site's log noise, over the typical",
                    sites,
                    _SITE_NOISE_SD,
                ),
            ]
        return part._with(
            logs=np.log(table["value"].to_numpy()),
            limits=np.log(table["limit"].to_numpy().clip(np.finfo(float).tiny)),
            detected=samples.detected,
            site=site,
            cell=samples.cells(regions),
            weight=samples.weights(),
            design=np.minimum(table["people"].to_numpy() / typical[table["region"]], 1),
            served=served / np.maximum(served.sum(axis=0), 1e-9),
            at_a_time=usual.to_numpy() ** 0.5,
            declared=(*part.declared, *declared),
        )

    def observe(self, values: Values, latent: Latent, *, observed: bool) -> None:
        centre, scale = self._by_sample(values, jnp.log(self.level(values, latent)))
        if observed:
            numpyro.factor(self.name, self._log_likelihood(centre, scale).sum())
        else:
            numpyro.sample(
                self.name,
                dist.TransformedDistribution(
                    dist.StudentT(_DEGREES, centre, scale), dist.transforms.ExpTransform()
                ),
            )

    def evaluate(self, values: Values, latent: Latent) -> Evaluation:
        centre, scale = self._by_sample(values, jnp.log(self.level(values, latent)))
        usual = self.daily_mean(values, latent)
        expected = jnp.where(self.reported, jnp.exp(self._summed(self.weight * centre)), usual)
        log_likelihood = self._summed(self._log_likelihood(centre, scale))
        if (key := values.get(self.key_name)) is None:
            return Evaluation(expected, log_likelihood)
        errors = _student_t(key, len(self.site) + usual.size)
        logs = centre + scale * errors[: len(self.site)]
        logs = jnp.where(logs > self.limits, logs, self.limits - math.log(2))
        typical = values[f"{self.prefix}log_sd"] * jnp.exp(
            self._of_sites(values, "noise") @ self.served
        )
        elsewhere = typical * self.at_a_time * errors[len(self.site) :].reshape(usual.shape)
        drawn = jnp.where(
            self.reported, jnp.exp(self._summed(self.weight * logs)), usual * jnp.exp(elsewhere)
        )
        return Evaluation(expected, log_likelihood, jnp.zeros_like(usual), drawn)

    def daily_mean(self, values: Values, latent: Latent, *, ordinary: bool = False) -> Array:
        """Return the median that sampling all of a region's sites would give."""
        return self.level(values, latent) * jnp.exp(self._of_sites(values, "bias") @ self.served)

    def without_residuals(self, values: Values, expected: Floats) -> Self:
        # Residuals of one scale, up and down in turn, keep the information on each site's noise.
        centre, scale = self._given_grid(values, expected)
        turn = np.argsort(np.argsort(self.site, kind="stable"))
        logs = np.maximum(centre + scale * (-1.0) ** turn, self.limits)
        return self._with(logs=logs, detected=logs > self.limits)

    def simulated(
        self, stream: Stream, values: Values, found: Evaluation, rng: np.random.Generator
    ) -> Stream:
        assert stream.samples is not None
        centre, scale = self._given_grid(values, found.expected)
        drawn, table = (
            np.exp(centre + scale * rng.standard_t(_DEGREES, len(centre))),
            stream.samples.table,
        )
        samples = Samples(table.assign(value=np.maximum(drawn, table["limit"])))
        grid = samples.on_grid(len(stream.values), stream.values.shape[-1])
        return replace(stream, values=grid, samples=samples)

    def describe(self) -> list[str]:
        sentence = Markup(
            "Each sample's logarithm, at the usual flow, was Student's <i>t</i> with 4 degrees of "
            "freedom around that{}. One that was not detected contributed the probability of lying "
            "below its limit."
        )
        sites = ", with a bias and a scale for each site and laboratory" * (len(self.served) > 1)
        sites += ", and a design weight by the people served" * bool((self.design < 1).any())
        return [*super().describe(), sentence.format(sites)]

    def _of_sites(self, values: Values, what: str) -> Any:
        return values.get(f"{self.prefix}site_{what}", np.zeros(1))

    def _by_sample(self, values: Values, log_level: Any) -> tuple[Any, Any]:
        """Return the centre and the scale of each sample's logarithm."""
        bias, noise = (self._of_sites(values, what) for what in ("bias", "noise"))
        if len(self.served) > 1:
            bias, noise = bias[self.site], noise[self.site]
        scale = values[f"{self.prefix}log_sd"] * math.e**noise
        return log_level.ravel()[self.cell] + bias, scale

    def _given_grid(self, values: Values, expected: Floats) -> tuple[Any, Any]:
        """Return `_by_sample` in NumPy, from the expected means of the cells."""
        biases = self.weight * self._of_sites(values, "bias")[self.site]
        return self._by_sample(
            values, np.log(expected).ravel() - np.bincount(self.cell, biases, expected.size)
        )

    def _log_likelihood(self, centre: Array, scale: Array) -> Array:
        t = (self.logs - centre) / scale
        root = jnp.sqrt(_DEGREES + t**2)
        # The closed form of the CDF for 4 degrees of freedom, arranged to be exact far below zero.
        log_cdf = 2 * jnp.log(_DEGREES / (root * (root - t))) + jnp.log((2 - t / root) / 4)
        log_density = math.log(12) - 5 * jnp.log(root) - jnp.log(scale) - self.logs
        return self.design * jnp.where(self.detected, log_density, log_cdf)

    def _summed(self, by_sample: Array) -> Array:
        return (
            jnp.zeros(self.observed.size).at[self.cell].add(by_sample).reshape(self.observed.shape)
        )


def _student_t(key: Array, count: int) -> Array:
    """Draw Student's t with 4 degrees of freedom, whose χ² is a sum of two exponentials."""
    first, second = jax.random.split(key)
    halves = jax.random.exponential(second, (2, count))
    return jax.random.normal(first, (count,)) / jnp.sqrt(halves.mean(axis=0))
