"""What the page's explorer draws, packed small enough for hundreds of regions."""

import base64
import zlib
from typing import Any

import numpy as np

from bayesepi.analysis.posterior.by_region import LEVELS
from bayesepi.analysis.posterior.compartment_paths import compartment_paths
from bayesepi.core.types import Floats
from bayesepi.report.content.analyses import ALL_AGES, FORECAST_DAYS, Material
from bayesepi.report.figures import style

LONGEST_HORIZON = 200
# A value is kept as round(_STEPS * asinh(value / _SMALL)), which is within 0.03% or 0.00001 of it.
_STEPS, _SMALL = 2000, 0.04
_MISSING, _COMPLETE = -1, 0.98
_COMPARTMENTS = {"S": "Susceptible", "E": "Exposed", "I": "Infectious", "R": "Recovered"}


def explorer_data(material: Material) -> dict[str, Any]:
    """Return the data for static/explorer.js. Arrays have the place first and the day last."""
    run, data = material.run, material.run.data
    projection = compartment_paths(run, days=LONGEST_HORIZON)

    def spelt_out(name: str) -> str:
        # In a model of the user's own, a familiar letter may mean anything.
        known = isinstance(run.model.context.infections.model, str) and name in _COMPARTMENTS
        return f"{_COMPARTMENTS[name]} ({name})" if known else name

    runs = [paths for paths in (projection.as_fitted, projection.isolated) if paths is not None]
    # With one region, or one age group, the sum is all there is to show.
    places = slice(None if material.several_regions else 1)
    ages = slice(None if len(data.ages) > 1 else 1)

    streams = []
    share_in = {
        s.name: np.minimum.accumulate(s.share_so_far().min(axis=(1, 2))) for s in run.model.curves
    }
    for name, bands in material.bands.items():
        if data.streams[name].groups is not None:
            continue
        low, high = bands.outer
        rows = np.stack([bands.observed, low, *bands.predicted[1:-1], high])[..., ages, places]
        groups = [None, *data.ages][ages]
        ahead = np.stack([_forecast_by_day(material, name, age) for age in groups])[..., places]
        complete = None
        if run.model.signal(name).truncated and material.forecast is not None:
            final = np.stack([_nowcast_by_day(material, name, age) for age in groups])
            complete = packed(final[..., places].transpose(3, 0, 1, 2))
        streams.append(
            {
                "name": name,
                "unit": bands.unit,
                "rows": packed(rows.transpose(3, 2, 0, 1)),
                "forecast": packed(ahead.transpose(3, 0, 1, 2)),
                "nowcast": complete,
                "whole": run.model.signal(name).counts_people,
                "incompleteDays": int((share_in[name] < _COMPLETE).sum()),
            }
        )
    return {
        "ages": [ALL_AGES, *data.ages][ages],
        "series": [*map(spelt_out, projection.compartments), "New infections per day"],
        "shownFirst": [spelt_out(one) for one in run.model.infections.compartments.infected_people],
        "palette": style.PALETTE,
        "streams": streams,
        "rt": packed(material.quantiles("Rt").swapaxes(0, 1)[places]),
        "projection": packed(np.stack(runs)[..., places].transpose(4, 0, 3, 1, 2)),
    }


def page_data(material: Material) -> dict[str, Any]:
    """Return what static/page.js shares with the maps and the explorer."""
    data = material.run.data
    return {
        "start": f"{data.dates[0]:%Y-%m-%d}",
        "fittedDays": len(data.dates),
        "places": material.places[: None if material.several_regions else 1],
    }


def _nowcast_by_day(material: Material, stream: str, age: str | None) -> Floats:
    """Return the counts once complete, as (quantile, fitted day, place), like the bands."""
    nowcast, dates = material.nowcast, material.run.data.dates
    paths = nowcast.paths[stream] if age is None else nowcast._by_age[stream][age]
    daily = np.full((len(LEVELS), len(dates), len(material.places)), np.nan)
    reports, span = np.quantile(paths, LEVELS, axis=0), nowcast.spans[stream]
    for report, end in enumerate(dates.get_indexer(paths.indexes["date"]) + 1):
        daily[:, max(end - span, 0) : end] = reports[:, report, None]
    return daily


def _forecast_by_day(material: Material, stream: str, age: str | None) -> Floats:
    """Return the forecast as (quantile, day after the data, place), in the unit of the bands."""
    daily = np.full((len(LEVELS), FORECAST_DAYS, len(material.places)), np.nan)
    if (forecast := material.forecast) is not None:
        paths = forecast.paths[stream] if age is None else forecast._by_age[stream][age]
        reports, span = np.quantile(paths, LEVELS, axis=0), forecast.span(stream)
        if forecast.data.streams[stream].measure.adds_up:
            reports *= material.bands[stream].span / span
        for report, end in enumerate((paths.indexes["date"] - forecast.origin).days):
            daily[:, max(end - span, 0) : end] = reports[:, report, None]
    return daily


def packed(values: Floats) -> dict[str, Any]:
    """Encode non-negative or NaN values for the page, as deflated differences of 32-bit codes.

    Curves are smooth, so their differences are small numbers, and with the bytes of equal
    significance stored together they deflate to well under one byte each.
    """
    codes = np.round(_STEPS * np.arcsinh(np.maximum(values.ravel(), 0) / _SMALL))
    whole = np.where(np.isfinite(codes), codes, _MISSING).astype(np.int32)
    planes = np.diff(whole, prepend=0).astype("<i4").view(np.uint8).reshape(-1, 4).T
    text = base64.b64encode(zlib.compress(planes.tobytes(), 4)).decode()
    return {"shape": values.shape, "steps": _STEPS, "small": _SMALL, "bytes": text}
