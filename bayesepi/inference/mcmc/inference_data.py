"""Draws, labelled and grouped as ArviZ expects them."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from bayesepi.core.batches import concatenated
from bayesepi.core.types import Floats
from bayesepi.inference.mcmc.posterior import Posterior
from bayesepi.model.joint import JointModel
from bayesepi.model.predictive import new_reports, prior_draws, replicates
from bayesepi.model.quantities import Quantities, headline, quantities_in_batches, quantities_of

# Results by day and region keep evenly spaced draws only, so that a country's run stays small.
_MOST_CELLS = 8_000_000
_MOST_TRAJECTORIES = 500
_MOST_PRIOR_DRAWS = 200
_BY_DRAW = ("chain", "draw")
_BY_CELL = ("date", "age", "region")
_LEAST_DRAWS = 50


def posterior_results(posterior: Posterior, seed: int) -> xr.DataTree:
    """Return every group of a Bayesian fit. docs/reference/runs.md describes them."""
    model, sample = posterior.model, posterior.sample
    labels = Labels(model)
    chains, draws = sample.moves.lp.shape
    affordable = labels.affordable_draws
    kept = np.arange(0, draws, -(-chains * draws // affordable))
    drawn = np.arange(
        0, len(kept), -(-chains * len(kept) // min(_MOST_TRAJECTORIES, affordable // 2))
    )

    flat = {name: v[:, kept].reshape(-1, *v.shape[2:]) for name, v in sample.values.items()}
    some = concatenated(
        jax.tree.map(lambda leaf: leaf.astype(np.float32), batch)
        for batch in quantities_in_batches(model, flat, seed)
    )
    predicted = replicates(model, some.values, some.signals, np.random.default_rng([seed, 2]))
    some, predicted = jax.tree.map(
        lambda rows: rows.reshape(chains, -1, *rows.shape[1:]), (some, predicted)
    )
    few = jax.tree.map(lambda rows: rows[:, drawn], some)
    stats = sample.moves._asdict() | {"step_size": np.full((chains, draws), sample.step_size)}
    return xr.DataTree.from_dict(
        {
            "posterior": labels.parameters(dict(sorted((sample.values | sample.derived).items()))),
            "sample_stats": labels.dataset({name: (_BY_DRAW, v) for name, v in stats.items()}),
            "posterior_predictive": labels.by_stream(predicted, kept),
            "log_likelihood": labels.reported_only(labels.by_stream(some.log_likelihood, kept)),
            "trajectories": labels.trajectories(few, kept[drawn]),
            **prior_groups(model, seed),
        }
    )


def prior_groups(model: JointModel, seed: int) -> dict[str, xr.Dataset]:
    """Return the groups that need no fit: the prior, the prior predictive and the data."""
    labels, rng = Labels(model), np.random.default_rng([seed, 3])
    count = min(_MOST_PRIOR_DRAWS, labels.affordable_draws // 2)
    result = quantities_of(model, prior_draws(model, rng, count), seed)
    values, predicted = jax.tree.map(
        lambda rows: rows[None], (headline(result), new_reports(model, result, rng))
    )
    observed = {s.name: (_BY_CELL, np.where(s.reported, s.observed, np.nan)) for s in model.signals}
    return {
        "prior": labels.parameters(values),
        "prior_predictive": labels.by_stream(predicted, np.arange(count)),
        "observed_data": labels.dataset(observed),
        "constant_data": labels.constants(),
    }


def by_report(results: xr.DataTree) -> xr.DataTree:
    """Return the results with counts laid out like their log likelihood, for ArviZ's LOO-PIT.

    Where some days have no report, that is along one axis, with `date` and `region` as its labels.
    """
    groups = {name: group.to_dataset() for name, group in results.children.items()}
    pointwise = groups.get("log_likelihood", xr.Dataset())
    axes = {str(name): str(array.dims[-1]) for name, array in pointwise.items()}
    if not any(axis.endswith("report") for axis in axes.values()):
        return results
    reported = groups["observed_data"].notnull()
    for group in groups.keys() & {"observed_data", "posterior_predictive", "prior_predictive"}:
        groups[group] = xr.Dataset(
            {
                name: _listed(groups[group][name], reported[name], axis.removesuffix("report"))
                for name, axis in axes.items()
            }
        )
        for label in set(groups[group].coords) - set(groups[group].dims):
            groups[group] = groups[group].set_xindex([label])
    return xr.DataTree.from_dict(groups)


def _listed(array: xr.DataArray, reported: Any, prefix: str) -> xr.DataArray:
    dims = [dim for dim in _BY_CELL if dim in array.dims]
    cells = np.nonzero(np.asarray(reported).reshape([array.sizes[dim] for dim in dims]))
    indices = (xr.DataArray(index, dims=f"{prefix}report") for index in cells)
    picked = array.isel(dict(zip(dims, indices, strict=True)))
    return picked.rename({dim: prefix + dim for dim in dims})


class Labels:
    """Puts coordinates on arrays. The age axis is dropped where there is only one age group."""

    def __init__(self, model: JointModel) -> None:
        self.coords, self.model = model.coordinates, model
        cells = model.cells * len(model.signals)
        self.affordable_draws = max(_MOST_CELLS // cells, 2 * _LEAST_DRAWS)

    def dataset(
        self, variables: Mapping[str, tuple[tuple[str, ...], Any]], draws: Any = None
    ) -> xr.Dataset:
        dataset = xr.Dataset(variables)
        numbered = {dim: np.arange(dataset.sizes[dim]) for dim in _BY_DRAW if dim in dataset.dims}
        if draws is not None:
            numbered["draw"] = draws
        named = {dim: labels for dim, labels in self.coords.items() if dim in dataset.dims}
        dataset = dataset.assign_coords(numbered | named)
        return dataset.squeeze("age", drop=True) if dataset.sizes.get("age") == 1 else dataset

    def parameters(self, values: Mapping[str, Floats]) -> xr.Dataset:
        """Return the sampled and derived values as a dataset, without those that are fixed."""
        own = {name: tuple(parameter.dims) for name, parameter in self.model.described.items()}
        names = (*self.model.infections.leading, *(s.name for s in self.model.sites), *values)
        dims = {name: own.get(name, ()) for name in names}
        dims |= {"Rt": ("date",), "Rt_latest": ("region",)}
        shown = [name for name in dims if name in values and name not in self.model.fixed]
        return self.dataset({name: ((*_BY_DRAW, *dims[name]), values[name]) for name in shown})

    def constants(self) -> xr.Dataset:
        data, signals = self.model.context.data, self.model.signals
        return self.dataset(
            {f"{signal.name}_span": (_BY_CELL, signal.spans) for signal in signals}
            | {
                "population": (_BY_CELL[1:], data.population),
                "name": (("region",), list(data.names)),
            }
        )

    def by_stream(self, arrays: Any, draws: Any) -> xr.Dataset:
        variables = {
            reports.name: ((*_BY_DRAW, *_BY_CELL), array.astype(np.float32))
            for reports, array in zip(self.model.signals, arrays, strict=True)
        }
        return self.dataset(variables, draws)

    def trajectories(self, result: Quantities, draws: Any) -> xr.Dataset:
        by_date, by_region = (*_BY_DRAW, "date"), (*_BY_DRAW, "date", "region")
        variables: dict[str, Any] = {
            "Rt": (by_region, result.regional.reproduction),
            "growth_rate": (by_region, result.regional.growth),
            "Rt_overall": (by_date, result.overall.reproduction),
            "growth_rate_overall": (by_date, result.overall.growth),
            "infections": ((*_BY_DRAW, *_BY_CELL), result.infections),
        }
        for reports, mean in zip(self.model.signals, result.expected, strict=True):
            expected = np.where(reports.reported, mean, np.nan)
            variables[f"expected_{reports.name}"] = ((*_BY_DRAW, *_BY_CELL), expected)
        return self.dataset(variables, draws)

    def reported_only(self, by_cell: xr.Dataset) -> xr.Dataset:
        """Where some days have no report, list the reports along one axis, as LOO needs."""
        if all(reports.reported.all() for reports in self.model.signals):
            return by_cell
        streams = self.model.signals
        return xr.Dataset({r.name: _listed(by_cell[r.name], r.reported, r.prefix) for r in streams})
