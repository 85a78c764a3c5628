"""Conversion of `Data` to an xarray dataset and back, so that a run can save its data as netCDF."""

import datetime as dt
import json
from dataclasses import replace
from itertools import starmap, zip_longest
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.sparse import csr_array, vstack

from bayesepi.data import sequences
from bayesepi.data.data import Data
from bayesepi.data.geography import Geography
from bayesepi.data.journeys import Journeys
from bayesepi.data.notes import as_note
from bayesepi.data.releases import Period, Releases, Revisions
from bayesepi.data.reporting import Finding, Reporting, ReportingChange
from bayesepi.data.samples import COLUMNS, Samples
from bayesepi.data.stream import Stream

_OPTIONAL_ARRAYS = {
    "mobility_index": ("date", "region"),
    "contacts": ("age", "contact_age"),
    "lead_in": ("age", "region"),
    "imported": ("date", "age", "region"),
    "earlier": ("earlier_day", "region"),
}
_PACKED = {"zlib": True, "shuffle": True}


def to_dataset(data: Data) -> xr.Dataset:
    """Return `data` as a dataset. Users' names are coordinates: netCDF restricts variable names."""
    streams = [stream.as_read for stream in data.streams.values()]
    counts = ("stream", "date", "age", "region")
    variables: dict[str, Any] = {
        "name": ("region", list(data.names)),
        "population": (("age", "region"), data.population),
        "count": (counts, np.stack([stream.values for stream in streams])),
        "span": (counts, np.stack([stream.spans for stream in streams])),
        "kind": ("stream", [stream.kind for stream in streams]),
    }
    coordinates = {
        "date": data.dates.to_numpy(),
        "age": list(data.ages),
        "region": list(data.regions),
        "stream": list(data.streams),
    }
    for name, dimensions in _OPTIONAL_ARRAYS.items():
        if (array := getattr(data, name)) is not None:
            variables[name] = (dimensions, array, {}, _PACKED)
    if data.commuters is not None:
        edges = data.commuters.tocoo()
        variables["home"] = ("edge", edges.row)
        variables["work"] = ("edge", edges.col)
        variables["commuters"] = ("edge", edges.data)
    if data.travel is not None:
        journeys = vstack(data.travel.matrices).tocoo()  # Each day's rows follow the last day's.
        period = {"days": len(data.travel.matrices), "constant": int(data.travel.constant)}
        variables["travel_row"] = ("journey", journeys.row, {}, _PACKED)
        variables["travel_to"] = ("journey", journeys.col, {}, _PACKED)
        variables["travellers"] = ("journey", journeys.data, period, _PACKED)
    if data.covariates:
        coordinates["covariate"] = list(data.covariates)
        stacked = np.stack(list(data.covariates.values()))
        variables["covariate_value"] = (("covariate", "date", "region"), stacked)
    if data.holidays is not None:
        variables["holidays"] = ("region", list(data.holidays))
    if (geography := data.geography) is not None:
        shapes = [text or "" for text in shapely.to_wkb(geography.shapes, hex=True)]
        about = {"credit": json.dumps(geography.credit), "projected": int(geography.projected)}
        variables["shape"] = ("region", np.array(shapes, object), about)
    for index, stream in enumerate(streams):
        variables |= _release_variables(stream.releases, f"releases{index}")
        if stream.tested is not None:
            variables[f"tested{index}"] = (counts[1:], stream.tested.values, {}, _PACKED)
            variables[f"tested{index}_span"] = (counts[1:], stream.tested.spans, {}, _PACKED)
            variables |= _release_variables(stream.tested.releases, f"tested_releases{index}")
        if stream.earlier is not None:
            variables[f"earlier{index}"] = (
                (f"earlier_day{index}", "region"),
                stream.earlier,
                {},
                _PACKED,
            )
        if stream.samples is not None:
            for column, values in stream.samples.table.items():
                variables[f"samples{index}_{column}"] = (f"sample{index}", values.to_numpy())
        if stream.sequences is not None:
            for column, values in stream.sequences.table.items():
                variables[f"sequences{index}_{column}"] = (f"sequence{index}", values.to_numpy())
        if stream.bounds is not None:
            low, high = stream.bounds
            for name, array in {"low": low.values, "high": high.values, "span": low.spans}.items():
                variables[f"suppressed{index}_{name}"] = (counts[1:], array, {}, _PACKED)
    attributes = {"notes": json.dumps(data.notes), "simulated": int(data.simulated)}
    attributes["note_files"] = json.dumps([as_note(note).file for note in data.notes])
    attributes["note_warns"] = json.dumps([as_note(note).warns for note in data.notes])
    attributes["reporting"] = json.dumps(list(map(_reporting_record, data.streams.values())))
    return xr.Dataset(variables, coordinates, attributes)


def from_dataset(dataset: xr.Dataset) -> Data:
    """Return the `Data` that `to_dataset` converted."""

    def array(name: str) -> Any:
        return dataset[name].to_numpy() if name in dataset.variables else None

    def labels(name: str) -> tuple[Any, ...]:
        return tuple(map(str, array(name))) if name in dataset.variables else ()

    regions = labels("region")
    commuters = None
    if "commuters" in dataset:
        edges = (array("commuters"), (array("home"), array("work")))
        commuters = csr_array(edges, shape=(len(regions), len(regions)))
    releases = [_releases(dataset, f"releases{index}") for index in range(len(labels("stream")))]
    dates = pd.DatetimeIndex(array("date"), freq="D").as_unit("us")
    streams = list(map(Stream, array("count"), array("span"), labels("kind"), releases))
    # Runs of formats 1 and 2 have no such record, and were fitted to the reports as they stand.
    for index, record in enumerate(json.loads(dataset.attrs.get("reporting", "[]"))):
        if (spans := array(f"suppressed{index}_span")) is not None:
            low, high = (
                Stream(array(f"suppressed{index}_{end}"), spans) for end in ("low", "high")
            )
            streams[index] = replace(streams[index], bounds=(low, high))
        if (tested := array(f"tested{index}")) is not None:
            released = _releases(dataset, f"tested_releases{index}")
            sample = Stream(tested, array(f"tested{index}_span"), releases=released)
            streams[index] = replace(streams[index], tested=sample)
        if f"samples{index}_day" in dataset:
            table = pd.DataFrame({name: array(f"samples{index}_{name}") for name in COLUMNS})
            streams[index] = replace(streams[index], samples=Samples(table))
        if f"sequences{index}_day" in dataset:
            table = pd.DataFrame({n: array(f"sequences{index}_{n}") for n in sequences.COLUMNS})
            streams[index] = replace(streams[index], sequences=sequences.Sequences(table))
        groups = record.get("groups") and tuple(record["groups"])
        own = {"per": record.get("per", 1.0), "groups": groups, "earlier": array(f"earlier{index}")}
        streams[index] = replace(streams[index], **own)
        streams[index] = _with_reporting(streams[index], record, dates)
    notes, files, warns = (
        json.loads(dataset.attrs.get(key, "[]")) for key in ("notes", "note_files", "note_warns")
    )
    return Data(
        dates=dates,
        regions=regions,
        names=labels("name"),
        population=array("population"),
        streams=dict(zip(labels("stream"), streams, strict=True)),
        ages=labels("age"),
        commuters=commuters,
        covariates={
            name: array("covariate_value")[index] for index, name in enumerate(labels("covariate"))
        },
        notes=tuple(starmap(as_note, zip_longest(notes, files, warns))),
        simulated=bool(dataset.attrs["simulated"]),
        holidays=labels("holidays") or None,
        geography=_geography(dataset["shape"]) if "shape" in dataset else None,
        travel=_journeys(dataset, len(regions)) if "travellers" in dataset else None,
        **{name: array(name) for name in _OPTIONAL_ARRAYS},
    )


def _reporting_record(stream: Stream) -> dict[str, Any]:
    changes = [[str(date), region] for date, region in stream.reporting.changes]
    findings = [finding._asdict() for finding in stream.findings]
    own = {"changes": changes, "findings": findings, "per": stream.per, "groups": stream.groups}
    return stream.reporting._asdict() | own


def _with_reporting(stream: Stream, record: dict[str, Any], dates: pd.DatetimeIndex) -> Stream:
    changes = tuple(
        ReportingChange(dt.date.fromisoformat(date), region) for date, region in record["changes"]
    )
    findings = [Finding(**one | {"weekdays": tuple(one["weekdays"])}) for one in record["findings"]]
    reporting = Reporting(record["trusted"], changes, record["from_rates"])
    return replace(stream, reporting=reporting).with_findings(findings, dates)


def _journeys(dataset: xr.Dataset, regions: int) -> Journeys:
    people, rows, columns = (
        dataset[n].to_numpy() for n in ("travellers", "travel_row", "travel_to")
    )
    days, constant = (int(dataset["travellers"].attrs[key]) for key in ("days", "constant"))
    stacked = csr_array((people, (rows, columns)), shape=(days * regions, regions))
    matrices = tuple(stacked[day * regions : (day + 1) * regions] for day in range(days))
    return Journeys(matrices, bool(constant))


def _geography(saved: xr.DataArray) -> Geography:
    shapes = shapely.from_wkb([text or None for text in saved.to_numpy().tolist()])
    return Geography(shapes, json.loads(saved.attrs["credit"]), bool(saved.attrs["projected"]))


def _release_variables(releases: Releases | None, name: str) -> dict[str, Any]:
    """Return the dataset variables that store the releases, with names prefixed by `name`."""
    if releases is None:
        return {}
    start, end, last_days = releases.period
    settings = {
        "first_day": str(releases.calendar[0]),
        "window": releases.window,
        "period": [start and str(start), end and str(end), last_days],
        "rolling": releases.rolling,
        "note": releases.note,
    }
    variables = {
        f"{name}_as_of": (name, releases.as_of.to_numpy(), {"settings": json.dumps(settings)}),
        f"{name}_starts": (name, releases.starts),
        f"{name}_spans": ((f"{name}_date", "age", "region"), releases.spans, {}, _PACKED),
    }
    for column, values in releases.revisions._asdict().items():
        variables[f"{name}_{column}"] = (f"{name}_revision", values, {}, _PACKED)
    return variables | _release_variables(releases.imported, f"{name}_imported")


def _releases(dataset: xr.Dataset, name: str) -> Releases | None:
    if f"{name}_as_of" not in dataset:
        return None
    settings = json.loads(dataset[f"{name}_as_of"].attrs["settings"])
    start, end, last_days = settings["period"]
    spans = dataset[f"{name}_spans"].to_numpy()
    return Releases(
        as_of=pd.DatetimeIndex(dataset[f"{name}_as_of"].to_numpy()).as_unit("us"),
        calendar=pd.date_range(settings["first_day"], periods=len(spans), unit="us"),
        starts=dataset[f"{name}_starts"].to_numpy(),
        revisions=Revisions._make(dataset[f"{name}_{c}"].to_numpy() for c in Revisions._fields),
        spans=spans,
        window=tuple(settings["window"]),
        period=Period(start and pd.Timestamp(start), end and pd.Timestamp(end), last_days),
        rolling=settings["rolling"],
        imported=_releases(dataset, f"{name}_imported"),
        note=settings["note"],
    )
