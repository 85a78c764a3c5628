"""A model lengthened to one of a few sizes, so that its compiled code serves data of other lengths.

The added days have no reports and no transmission, and the added weeks' terms act on those days
alone. So the posterior of everything else stays exactly what it was.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bayesepi.core.types import WEEK
from bayesepi.infections.transmission import BY_WEEK, weeks_in
from bayesepi.model.joint import EpidemicModel
from bayesepi.signals.counts import CountSignal
from bayesepi.signals.likelihoods import CountFrequencies

# One region is padded to a multiple of this many weeks. More regions cost more, so they get fewer.
_SPARE_WEEKS = 14


def padded(model: EpidemicModel) -> EpidemicModel:
    """Return the padded model, or the model itself if it is padded already or cannot be."""
    variation, days = model.variation, model.days
    fixed_length = model.stochastic is not None or days <= WEEK or days != variation.fitted_days
    if fixed_length or variation.real_days is not None:
        return model
    unit = max(_SPARE_WEEKS // model.population.size, 1)
    weeks = -weeks_in(days) % unit
    added = WEEK * (weeks_in(days) + weeks) + 1 - days

    def held(series: Any) -> Any:
        return jax.tree.map(lambda by_day: _longer(by_day, added, mode="edge"), series)

    return replace(
        model,
        sites=tuple(
            replace(site, shape=(site.shape[0] + weeks, *site.shape[1:]))
            if site.name in BY_WEEK
            else site
            for site in model.sites
        ),
        fixed={n: _longer(v, weeks) if n in BY_WEEK else v for n, v in model.fixed.items()},
        daily=held(model.daily),
        variation=replace(held(variation), fitted_days=days + added, real_days=np.int64(days)),
        imported=None if model.imported is None else _longer(model.imported, added),
        streams=tuple(_longer_reports(reports, added) for reports in model.streams),
    )


def values_for(model: EpidemicModel, draws: Mapping[str, Any]) -> dict[str, Any]:
    """Return the draws (first axis) with weekly terms cut or zero-padded to suit the model."""
    steps = weeks_in(model.variation.fitted_days)

    def resized(values: Any, length: int) -> Any:
        return _longer(values[:, :length], max(length - values.shape[1], 0), axis=1)

    return {n: resized(v, steps + BY_WEEK[n]) if n in BY_WEEK else v for n, v in draws.items()}


def _longer(array: Any, added: int, axis: int = 0, **how: Any) -> Any:
    widths = np.zeros((np.ndim(array), 2), dtype=int)
    widths[axis, 1] = added
    return np.pad(array, widths, **how)


def _longer_reports(reports: CountSignal, added: int) -> CountSignal:
    by_day = replace(reports, truncation=None, suppressed=None)
    plain = jax.tree.map(lambda leaf: _longer(leaf, added), by_day)
    spans = _longer(reports.spans, added, constant_values=1)
    return replace(
        plain,
        spans=spans,
        suppressed=reports.suppressed,
        tally=CountFrequencies.of(plain.counts, spans, plain.reported),
        truncation=jax.tree.map(lambda by_day: _longer(by_day, added, -2), reports.truncation),
    )
