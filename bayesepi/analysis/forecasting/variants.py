"""The variants' shares now and ahead, their advantages and Rt, and what they do to the total."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesepi.analysis.forecasting.projection import (
    DAMPING,
    Projection,
    check_days,
    check_options,
    unchanged,
)
from bayesepi.analysis.forecasting.variant_sentences import sentences_on, turning_sentence
from bayesepi.analysis.posterior.by_region import LEVELS
from bayesepi.core.batches import concatenated, in_batches
from bayesepi.core.display import Displayed, Formatted, Parts
from bayesepi.core.errors import InputError
from bayesepi.core.types import WEEK, Floats, Values
from bayesepi.core.verdict import FIT_FAILED, OVERALL
from bayesepi.data.data import Data
from bayesepi.dynamics.compartmental.renewal import DailyGenerationTime
from bayesepi.infections.generation_time import kernel_like
from bayesepi.infections.strains import position_of
from bayesepi.inference.runs.run import Run
from bayesepi.model.joint import JointModel

HORIZON = 8 * WEEK
"""The days ahead within which a variant's passing of a share is looked for, at the least."""
_DRAWS, _LEAST_DRAWS, _AFFORDABLE_CELLS = 1000, 100, 20_000_000
_LONGEST_GENERATION, _NOBODY = 60, 1e-100


class Draws(NamedTuple):
    """The draws behind the tables, along a first axis. A place is the total or a region."""

    shares: Any
    """(day, strain, place): among samples, on the fitted days and those ahead."""
    rt: Any
    """(day, strain, place), on the fitted days."""
    advantages: Any
    """(strain, other strain, place): the mean gain per day, over the days that tell them apart."""
    kernels: Any
    """(strain, day): the generation times."""
    today: Any
    """Each strain's share of all infections on the last fitted day."""
    growth: Any
    """Each strain's growth rate on that day, over all regions."""


@dataclass(frozen=True, eq=False, repr=False)
class Variants(Displayed):
    """What a fit says of its variants. Every table has the total first, as the region "overall"."""

    data: Data
    """The data that were fitted."""
    names: tuple[str, ...]
    reference: str
    """The variant that advantages are over, by default."""
    days: int
    """How far `shares` looks beyond the data."""
    shows_total: bool
    """Whether the fit had more than sequences, and so knows the course of the epidemic."""
    warnings: tuple[str, ...]
    _draws: Draws
    _observed: Floats | None
    """The sequences as (day, strain, region), if there are any."""

    def shares(self) -> pd.DataFrame:
        """Return each variant's share of the samples that are taken, by region and date.

        The total weighs the regions by their infections, or with sequences alone by their people.
        """
        dates = self._dates[: len(self.data.dates) + self.days]
        shares = self._draws.shares[:, : len(dates)].transpose(0, 3, 1, 2)
        return self._table(shares, {"date": dates, "variant": self.names})

    def advantages(self, reference: str | None = None, *, ratio: bool = False) -> pd.DataFrame:
        """Return each variant's growth advantage per day: the slope of its log odds.

        It is the mean over the days on which the variant and the reference were sequenced together.

        Args:
            reference: The variant to compare with.
            ratio: Whether to give it as a ratio of reproduction numbers: the variant's R where the
                reference's is 1. That rests on the generation time.
        """
        against = position_of(reference or self.reference, self.names)
        others = [at for at in range(len(self.names)) if at != against]
        values = self._draws.advantages[:, others, against]
        if ratio:
            kernels = self._draws.kernels[:, others, None]
            lags = np.arange(1, kernels.shape[-1] + 1)
            values = 1 / (kernels * np.exp(-values[..., None] * lags)).sum(axis=-1)
        table = self._table(values.swapaxes(1, 2), {"variant": [self.names[at] for at in others]})
        table.insert(3, "reference", self.names[against])
        return table

    def rt(self) -> pd.DataFrame:
        """Return each variant's reproduction number Rt, by region and date."""
        if not self.shows_total:
            raise InputError(
                "Sequences alone do not show whether a variant's infections rise or fall, so they "
                "give no Rt. Fit counts beside them, or see advantages(ratio=True)."
            )
        labels = {"date": self.data.dates, "variant": self.names}
        return self._table(self._draws.rt.transpose(0, 3, 1, 2), labels)

    def passing(self, share: float = 0.5) -> pd.DataFrame:
        """Return the date on which each variant first reaches a share, as 0.01 for its arrival.

        `p_before` is the chance that it was there from the first day, `p_passed` that it has been
        by the last, and `p_ahead` that it will have been within eight weeks, or `days` if more. A
        quantile outside those days is blank.
        """
        if not 0 < share < 1:
            raise InputError(f"The share is {share}. Give one between 0 and 1.")
        above = self._draws.shares.transpose(0, 3, 2, 1) >= share
        day = np.where(above.any(axis=-1), above.argmax(axis=-1), len(self._dates))
        table = self._labels({"variant": self.names})
        ends = np.array([np.datetime64("NaT"), *self._dates[1:], np.datetime64("NaT")], "M8[us]")
        for level in (0.025, 0.5, 0.975):
            table[f"date_q{100 * level:g}"] = ends[
                np.quantile(day, level, 0, method="nearest").ravel()
            ]
        limits = {"p_before": 1, "p_passed": len(self.data.dates), "p_ahead": len(self._dates)}
        return table.assign(
            **{name: (day < at).mean(axis=0).ravel() for name, at in limits.items()}
        )

    @property
    def sentences(self) -> list[str]:
        """Which variant leads, and which are taking over, how fast and when."""
        return sentences_on(self)

    @property
    def turning(self) -> str | None:
        """A sentence if the total is falling, but a rising variant is about to turn it."""
        if not self.shows_total:
            return None
        return turning_sentence(
            self.names, self._draws.today, self._draws.growth, self.data.dates[-1]
        )

    def _parts(self) -> Parts:
        last = self.shares().query("region == @OVERALL").groupby("variant", sort=False).last()
        table = last[["q50", "q2.5", "q97.5"]].rename_axis(None)
        return [
            *self.sentences,
            *filter(None, [self.turning]),
            "",
            f"Shares on {last['date'].iloc[0]:%Y-%m-%d}, over all regions",
            Formatted(table, float_format="{:.1%}".format),
            *(f"Warning: {warning}" for warning in self.warnings),
        ]

    @property
    def _dates(self) -> pd.DatetimeIndex:
        return pd.date_range(self.data.dates[0], periods=self._draws.shares.shape[1], unit="us")

    def _labels(self, others: Mapping[str, Any]) -> pd.DataFrame:
        names = dict(zip((OVERALL, *self.data.regions), (OVERALL, *self.data.names), strict=True))
        index = pd.MultiIndex.from_product([names, *others.values()], names=["region", *others])
        table = index.to_frame(index=False)
        table.insert(1, "name", table["region"].map(names))
        return table

    def _table(self, draws: Floats, others: Mapping[str, Any]) -> pd.DataFrame:
        """Return the mean and quantiles of (draw, place, *others)."""
        rows = np.quantile(draws, LEVELS, axis=0).reshape(len(LEVELS), -1).astype(float)
        columns = {f"q{100 * level:g}": row for level, row in zip(LEVELS, rows, strict=True)}
        return self._labels(others).assign(mean=draws.mean(axis=0, dtype=float).ravel(), **columns)


def variants(
    run: Run, *, days: int = 0, draws: int | None = None, seed: int | None = None
) -> Variants:
    """Project the strains of a fit. See `Fit.variants`."""
    check_options(run.study.method, draws=draws, damping=DAMPING, seed=seed)
    check_days(days, least=0)
    if (strains := run.model.infections.strains) is None:
        raise InputError(
            "This fit has one strain. Add a stream of sequences, as with --streams.sequences FILE "
            "--streams.sequences.kind sequences."
        )
    horizon, data = max(days, HORIZON), run.data
    cells = (len(data.dates) + horizon) * len(strains.labels) * (len(data.regions) + 1)
    draws = draws or int(np.clip(_AFFORDABLE_CELLS // cells, _LEAST_DRAWS, _DRAWS))
    projection = Projection.of(run, horizon=horizon, first=0, draws=draws, seed=seed)
    continued = projection.continued(unchanged, damping=DAMPING)
    weights = _pair_weights(strains.information)
    found = concatenated(in_batches(_follow, projection.model, continued, weights))
    solved = np.isfinite(found.shares).all(axis=(1, 2, 3))
    typed = strains.typed(run.model.context)
    return Variants(
        data,
        strains.labels,
        strains.labels[strains.first],
        days,
        bool(run.model.curves),
        (FIT_FAILED,) * (not run.verdict.passed),
        Draws._make(rows[solved] for rows in found),
        typed and typed.counts,
    )


def _pair_weights(information: Floats) -> tuple[Floats, Floats]:
    """Return the weights of the days, and of the regions, in one strain's advantage over another.

    Two strains are told apart where both are sequenced. A day weighs as its change in their log
    odds would in a regression on time. The shapes
    are (day, strain, strain) and (strain, strain, region).
    """

    def pairs(own: Floats, axis: int) -> Floats:
        one, other = np.expand_dims(own + 1e-6, axis), np.expand_dims(own + 1e-6, axis + 1)
        return one * other / (one + other)

    by_day, by_region = pairs(information.sum(axis=2), 1), pairs(information.sum(axis=0), 0)
    days = np.arange(len(by_day))[:, None, None]
    middle = (days * by_day).sum(axis=0) / by_day.sum(axis=0)
    by_day = (by_day * (days - middle))[::-1].cumsum(axis=0)[::-1].clip(0)
    return by_day / by_day.sum(axis=0), by_region / by_region.sum(axis=-1, keepdims=True)


def _follow(model: JointModel, draw: Values, weights: tuple[Any, Any]) -> Draws:
    values, infections, fitted = model.complete(draw), model.infections, model.fitted_days
    latent, strains = model.latent(values), infections.strains
    assert strains is not None

    def by_place(by_region: Any) -> Any:
        return jnp.concatenate([by_region.sum(axis=-1, keepdims=True), by_region], -1) + _NOBODY

    paths = strains.paths(infections, values, latent)
    new, infectiousness = (by_place(x.sum(axis=2)) for x in paths[:2])
    typing: Any = model.signals[-1]
    sampled = new if typing.is_curve else by_place(typing.sampled(values, latent))
    gains = jnp.broadcast_to(strains.growth(values, latent), new[..., 1:].shape)[:fitted]
    means = jnp.einsum("dab,dar->abr", weights[0], gains)
    pairs = means - means.swapaxes(0, 1)
    timing = infections.history.timing(values)
    if not isinstance(timing, DailyGenerationTime):
        timing = kernel_like(timing, _LONGEST_GENERATION)
    today = new[fitted - 1, :, 1:]
    gain = (today * gains[-1]).sum(axis=1) / today.sum(axis=1)
    shares = today.sum(axis=1) / today.sum()
    total = infections.rates(values, latent, over=(1, 2)).growth[fitted - 1]
    rt = infections.as_stated(values, (new / infectiousness)[:fitted])
    return Draws(
        (sampled / sampled.sum(axis=1, keepdims=True)).astype(jnp.float32),
        rt.astype(jnp.float32),
        jnp.concatenate([(pairs * weights[1]).sum(axis=-1, keepdims=True), pairs], axis=-1),
        strains.kernels(values, timing).T,
        shares,
        total + gain - shares @ gain,
    )
