"""The one module that imports ArviZ. It hides the differences between versions 0.23 and 1.

ArviZ is imported on first use, because that takes a second and loads pyplot.
"""

import logging
import math
import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from bayesepi.core.errors import InputError, unknown
from bayesepi.core.types import Floats
from bayesepi.sampling.diagnostics.convergence import convergence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Chains = Mapping[str, Floats]
"""Scalar quantities by label, each as (chain, draw)."""

_BY_DRAW = ("chain", "draw")
_LEAST_DRAWS = 30
_REPORTS_FOR_EFFICIENCY = 64
_COLUMNS, _PANEL = 3, (3.4, 1.9)


class Loo(NamedTuple):
    """Leave-one-out cross-validation by Pareto-smoothed importance sampling."""

    elpd: float
    se: float
    p_loo: float
    pointwise: Floats
    """The elpd of each report: stream after stream, each in the order (day, age, region)."""
    pareto_k: Floats
    good_k: float
    """The largest Pareto k at which this many draws still give a reliable estimate."""


def to_arviz(tree: xr.DataTree) -> Any:
    """Return the results as the installed ArviZ wants them: `InferenceData`, or from 1.0 a tree.

    They are a copy, so nothing that is done to them changes the run.
    """
    with _arviz() as az:
        return _converted(az, tree.copy(deep=True))


def loo(tree: xr.DataTree, *, streams: Sequence[str] | None = None) -> Loo:
    """Return PSIS-LOO over the reports of these streams, or by default of all streams."""
    if "log_likelihood" not in tree.children:
        raise InputError("Cross-validation needs posterior draws. Fit with --method nuts.")
    group = tree["log_likelihood"].dataset
    known = [str(name) for name in group.data_vars]
    for name in set(streams or ()) - set(known):
        raise unknown("stream", name, known)
    parts = [group[name].transpose(*_BY_DRAW, ...).to_numpy() for name in streams or known]
    values = np.concatenate([p.reshape(*p.shape[:2], -1) for p in parts], axis=-1, dtype=float)

    pooled = np.sort(values.reshape(-1, values.shape[-1]), axis=0)
    draws = len(pooled)
    if draws < _LEAST_DRAWS:
        raise InputError(f"Cross-validation needs {_LEAST_DRAWS} draws or more. Raise --draws.")
    pointwise = math.log(draws) - special.logsumexp(-pooled, axis=0)
    pareto_k = np.zeros_like(pointwise)
    # Where the largest weights are all equal there is no tail to smooth, and ArviZ 1 would raise.
    tailed = pooled[int(min(draws / 5, 3 * draws**0.5)) - 1] - pooled[0] > 1e-9
    if tailed.any():
        pointwise[tailed], pareto_k[tailed] = _smoothed(values[..., tailed])
    in_sample = special.logsumexp(pooled, axis=0) - math.log(draws)
    return Loo(
        elpd=float(pointwise.sum()),
        se=float(np.sqrt(len(pointwise) * pointwise.var())),
        p_loo=float((in_sample - pointwise).sum()),
        pointwise=pointwise,
        pareto_k=pareto_k,
        good_k=min(1 - 1 / math.log10(draws), 0.7),
    )


def trace_plot(chains: Chains, diverging: Any = None) -> "Figure":
    """Plot each chain's draws in order, with marks where `diverging`, which is (chain, draw)."""
    with _arviz() as az:
        results = _results(az, chains, diverging)
        if _is_modern(az):
            return _detached(az.plot_trace(results, **_wrapped(len(chains))))
        figure = _figure(figsize=(_COLUMNS * _PANEL[0], 1.3 * len(chains)), layout="constrained")
        axes = figure.subplots(len(chains), 2, squeeze=False, width_ratios=(1, 2))
        az.plot_trace(results, axes=axes, compact=False, show=False)
        for panel in axes.flat:
            panel.title.set_fontsize(10)
            panel.tick_params(labelsize=9)
        return figure


def rank_plot(chains: Chains) -> "Figure":
    """Plot how each chain's draws rank among those of all chains. There must be several."""
    with _arviz() as az:
        results, layout = _results(az, chains), _wrapped(len(chains))
        if _is_modern(az):
            return _detached(az.plot_rank(results, **layout))
        figure, columns = _figure(**layout["figure_kwargs"]), layout["col_wrap"]
        grid = (math.ceil(len(chains) / columns), columns)
        axes = np.array([figure.add_subplot(*grid, index + 1) for index in range(len(chains))])
        az.plot_rank(results, ax=axes, bins=20, labels=False, show=False)
        for panel, label in zip(axes, chains, strict=True):
            panel.set_title(label)
        return figure


def pair_plot(chains: Chains, diverging: Any = None) -> "Figure":
    """Plot two or more quantities against each other, with divergent draws marked."""
    side = max(1.7 * len(chains), 4.0)
    size: dict[str, Any] = {"figsize": (side, 0.85 * side), "layout": "constrained"}
    marked = diverging is not None and bool(np.any(diverging))
    with _arviz() as az:
        results = _results(az, chains, diverging)
        if _is_modern(az):
            visuals = {"divergence": marked, "scatter": {"size": 5, "alpha": 0.3}}
            return _detached(
                az.plot_pair(results, visuals=visuals, backend="matplotlib", figure_kwargs=size)
            )
        figure = _figure(**size)
        axes = figure.subplots(len(chains) - 1, len(chains) - 1, squeeze=False)
        az.plot_pair(
            results,
            ax=axes if len(chains) > 2 else axes[0, 0],
            divergences=marked,
            scatter_kwargs={"alpha": 0.3, "s": 5},
            textsize=9,
            show=False,
        )
        return figure


def energy_plot(energy: Floats) -> "Figure":
    """Plot the distributions of the energy, given as (chain, draw), and of its changes."""
    size: dict[str, Any] = {"figsize": (7.0, 2.8), "layout": "constrained"}
    stats = _dataset({"energy": energy})
    with _arviz() as az:
        results = _converted(az, xr.DataTree.from_dict({"sample_stats": stats}))
        if _is_modern(az):
            return _detached(az.plot_energy(results, backend="matplotlib", figure_kwargs=size))
        figure = _figure(**size)
        az.plot_energy(
            results, ax=figure.subplots(), fill_color=("C0", "C3"), textsize=9, show=False
        )
        return figure


@contextmanager
def _arviz() -> Iterator[Any]:
    """Yield ArviZ, silenced: the verdict and `Loo.pareto_k` already say what it would warn of."""
    disabled = logging.root.manager.disable
    logging.disable(max(disabled, logging.WARNING))
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            from matplotlib import pyplot

            with pyplot.ioff():
                yield _imported()
    finally:
        logging.disable(disabled)


def _imported() -> Any:
    try:
        import arviz
    except OSError:
        # ArviZ 0.23 notes the date in the user's cache, which may be read-only or in use.
        with tempfile.TemporaryDirectory() as folder, _cache_home(folder):
            import arviz
    return arviz


@contextmanager
def _cache_home(folder: str) -> Iterator[None]:
    usual = os.environ.get("XDG_CACHE_HOME")
    os.environ["XDG_CACHE_HOME"] = folder
    try:
        yield
    finally:
        if usual is None:
            del os.environ["XDG_CACHE_HOME"]
        else:
            os.environ["XDG_CACHE_HOME"] = usual


def _is_modern(az: Any) -> bool:
    return not az.__version__.startswith("0.")


def _converted(az: Any, tree: xr.DataTree) -> Any:
    return tree if _is_modern(az) else az.InferenceData.from_datatree(tree)


def _smoothed(values: Floats) -> tuple[Floats, Floats]:
    """Return the elpd and the Pareto k of each report."""
    some = values[..., :: math.ceil(values.shape[-1] / _REPORTS_FOR_EFFICIENCY)]
    efficiency = min(np.nanmean(convergence(some).ess_bulk) / values[..., 0].size, 1.0)
    reports = xr.Dataset({"reports": ((*_BY_DRAW, "report"), values)})
    with _arviz() as az:
        results = _converted(az, xr.DataTree.from_dict({"log_likelihood": reports}))
        found = az.loo(results, pointwise=True, reff=float(efficiency))
        return np.asarray(found.elpd_i if _is_modern(az) else found.loo_i), found.pareto_k.values


def _dataset(chains: Chains) -> xr.Dataset:
    shape = next(iter(chains.values())).shape
    coords = {dim: np.arange(size) for dim, size in zip(_BY_DRAW, shape, strict=True)}
    return xr.Dataset({label: (_BY_DRAW, draws) for label, draws in chains.items()}, coords)


def _results(az: Any, chains: Chains, diverging: Any = None) -> Any:
    # A tree takes "/" in a name for a path.
    posterior = _dataset({label.replace("/", "∕"): draws for label, draws in chains.items()})
    groups = {"posterior": posterior}
    if diverging is not None:
        groups["sample_stats"] = _dataset({"diverging": np.asarray(diverging, dtype=bool)})
    return _converted(az, xr.DataTree.from_dict(groups))


def _wrapped(count: int) -> dict[str, Any]:
    """Return ArviZ 1's options for a grid of `count` panels."""
    columns = count if count <= _COLUMNS + 1 else _COLUMNS
    size = (_PANEL[0] * min(columns, _COLUMNS), _PANEL[1] * math.ceil(count / columns))
    figure = {"figsize": size, "layout": "constrained"}
    return {"backend": "matplotlib", "col_wrap": columns, "figure_kwargs": figure}


def _figure(**options: Any) -> "Figure":
    # Its first import on a machine lists the fonts, which a fit without figures need not wait for.
    from matplotlib.figure import Figure

    return Figure(**options)


def _detached(plots: Any) -> "Figure":
    """Return the figure of one of ArviZ 1's plots, taken out of pyplot's global state."""
    from matplotlib import pyplot

    figure = plots.viz["figure"].item()
    pyplot.close(figure)
    return figure
