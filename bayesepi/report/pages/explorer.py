"""What the page's explorer draws, packed small enough for hundreds of regions."""

import base64
import zlib
from typing import Any

import numpy as np

from bayesepi.analysis.posterior.compartment_paths import compartment_paths
from bayesepi.core.types import Floats
from bayesepi.report.content.analyses import ALL_AGES, FORECAST_DAYS, Material
from bayesepi.report.content.predictive_intervals import QUANTILES
from bayesepi.report.figures import style

LONGEST_HORIZON = 200
# A value is kept as round(_STEPS * asinh(value / _SMALL)), which is within 0.03% or 0.00001 of it.
_STEPS, _SMALL = 2000, 0.04
_MISSING = -1


def explorer_data(material: Material) -> dict[str, Any]:
    """Return the data for static/explorer.js. Arrays have the place first and the day last."""
    run, data = material.run, material.run.data
    projection = compartment_paths(run, days=LONGEST_HORIZON)
    runs = [paths for paths in (projection.as_fitted, projection.isolated) if paths is not None]
    # With one region, or one age group, the sum is all there is to show.
    places = slice(None if material.several_regions else 1)
    ages = slice(None if len(data.ages) > 1 else 1)

    streams = []
    for name, bands in material.bands.items():
        if data.streams[name].groups is not None:
            continue
        rows = np.concatenate([bands.observed[None], bands.predicted])[..., ages, places]
        ahead = _forecast_by_day(material, name)[..., places]
        streams.append(
            {
                "name": name,
                "unit": bands.unit,
                "rows": packed(rows.transpose(3, 2, 0, 1)),
                "forecast": packed(ahead.transpose(2, 0, 1)),
            }
        )
    return {
        "start": f"{data.dates[0]:%Y-%m-%d}",
        "fittedDays": len(data.dates),
        "places": material.places[places],
        "ages": [ALL_AGES, *data.ages][ages],
        "series": [*projection.compartments, "New infections per day"],
        "shownFirst": list(run.model.infections.compartments.infected_people),
        "palette": style.PALETTE,
        "streams": streams,
        "rt": packed(material.quantiles("Rt").swapaxes(0, 1)[places]),
        "projection": packed(np.stack(runs)[..., places].transpose(4, 0, 3, 1, 2)),
    }


def _forecast_by_day(material: Material, stream: str) -> Floats:
    """Return the forecast as (quantile, day after the data, place), in the unit of the bands."""
    daily = np.full((len(QUANTILES), FORECAST_DAYS, len(material.places)), np.nan)
    if (forecast := material.forecast) is not None:
        paths, span = forecast.paths[stream], forecast.span(stream)
        reports = np.quantile(paths, QUANTILES, axis=0)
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
