"""Every figure of a fit's report, by name."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial

from matplotlib.figure import Figure

from bayesepi.core.errors import unknown
from bayesepi.inference.diagnostics import arviz_compat
from bayesepi.inference.diagnostics.summary import row_names
from bayesepi.inference.runs.run import Run
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.estimates import scalars
from bayesepi.report.figures import fit as fit_figures
from bayesepi.report.figures import style
from bayesepi.report.figures.ages import forecast_by_age_figure, growth_by_age_figure
from bayesepi.report.figures.attribution import attribution_figure
from bayesepi.report.figures.diagram import flow_diagram
from bayesepi.report.figures.forecast import forecast_figure, nowcast_figure, scenario_figure
from bayesepi.report.figures.glance import glance_figure
from bayesepi.report.figures.interventions import interventions_figure
from bayesepi.report.figures.maps import map_figure, map_names
from bayesepi.report.figures.variants import variant_rt_figure, variants_figure
from bayesepi.sampling.methods import METHODS, require_draws

_MOST_TRACES, _MOST_PAIRED = 6, 4

Drawing = Callable[[], Figure]


class Gallery(Mapping[str, Figure]):
    """Figures that are drawn when first looked up, so that asking for one costs only that one."""

    def __init__(self, drawings: Mapping[str, Drawing]) -> None:
        self._drawings = {name: cache(draw) for name, draw in drawings.items()}

    def __getitem__(self, name: str) -> Figure:
        if name not in self._drawings:
            raise KeyError(str(unknown("figure", str(name), self._drawings)))
        with style.house_style():
            return style.for_notebooks(self._drawings[name]())

    def __contains__(self, name: object) -> bool:
        return name in self._drawings

    def __iter__(self) -> Iterator[str]:
        return iter(self._drawings)

    def __len__(self) -> int:
        return len(self._drawings)

    def __repr__(self) -> str:
        return f"Figures({', '.join(self)})"


def figures(run: Run) -> Mapping[str, Figure]:
    """Return the figures that apply to this run. docs/reference/report.md lists their names."""
    require_draws(run.study.method, "each of these figures")
    return gallery(Material(run))


def gallery(material: Material) -> Gallery:
    run = material.run
    drawings: dict[str, Drawing] = {}
    if material.shows_total:
        drawings["glance"] = partial(glance_figure, material)
        drawings["rt"] = partial(fit_figures.rt_figure, material)
    if material.shows_total and material.several_regions:
        drawings["rt_by_region"] = partial(fit_figures.regions_figure, material)
    if material.by_age is not None:
        drawings["growth_by_age"] = partial(growth_by_age_figure, material)
        if material.forecast is not None:
            drawings["forecast_by_age"] = partial(forecast_by_age_figure, material)
    if (variants := material.variants) is not None:
        drawings["variants"] = partial(variants_figure, variants)
        if material.shows_total:
            drawings["rt_by_variant"] = partial(variant_rt_figure, variants)
    for reports in run.model.curves:
        drawings[f"{reports.prefix}fit"] = partial(fit_figures.fit_figure, material, reports.name)
        if len(run.data.ages) > 1:
            by_age = partial(fit_figures.age_figure, material, reports.name)
            drawings[f"{reports.prefix}fit_by_age"] = by_age
    if material.drifting:
        drawings["ascertainment"] = partial(fit_figures.ascertainment_figure, material)
    drawings |= _outlook_drawings(material)
    if (effects := material.interventions) is not None:
        drawings["interventions"] = partial(interventions_figure, effects)
    if material.commuting and material.runnable and material.shows_total:
        drawings["routes"] = lambda: attribution_figure(material.attribution)
    if names := map_names(material):
        drawings["map"] = partial(map_figure, material, names)
        drawings |= {f"map_{name}": partial(map_figure, material, [name]) for name in names}
    if scalars(run):
        drawings["prior_posterior"] = partial(fit_figures.prior_figure, material)
    drawings |= _sampler_drawings(run)
    drawings["model"] = partial(flow_diagram, run.model.infections.compartments)
    return Gallery(drawings)


def _outlook_drawings(material: Material) -> dict[str, Drawing]:
    if (forecast := material.forecast) is None:
        return {}
    data = material.run.data
    busiest = [data.regions[place - 1] for place in material.busiest()[1:]] or None
    shown = {name: None if stream.groups else busiest for name, stream in data.streams.items()}
    drawings: dict[str, Drawing] = {
        f"{one.prefix}forecast": partial(
            forecast_figure, forecast, stream=one.name, regions=shown[one.name]
        )
        for one in material.run.model.curves
    }

    def draw_nowcast(stream: str) -> Figure:
        return nowcast_figure(material.nowcast, stream=stream, regions=shown[stream])

    for one in material.run.model.signals:
        if one.truncated:
            drawings[f"{one.prefix}nowcast"] = partial(draw_nowcast, one.name)

    def draw_scenario(name: str) -> Figure:
        return scenario_figure(material.scenarios[name])

    return drawings | {
        f"scenario_{name}": partial(draw_scenario, name) for name in material.scenario_names
    }


def _sampler_drawings(run: Run) -> dict[str, Drawing]:
    chains, stats = _telling_chains(run), run.results["sample_stats"].dataset
    if not chains or run.study.method == "laplace":
        return {}
    diverging = stats["diverging"].to_numpy()
    drawings: dict[str, Drawing] = {"trace": partial(arviz_compat.trace_plot, chains, diverging)}
    if len(diverging) > 1:
        drawings["rank"] = partial(arviz_compat.rank_plot, chains)
    if len(chains) > 1:
        paired = dict(list(chains.items())[:_MOST_PAIRED])
        drawings["pair"] = partial(arviz_compat.pair_plot, paired, diverging)
    # Langevin dynamics keep their momentum, so the energy plot does not diagnose them.
    if METHODS[run.study.method].exact:
        drawings["energy"] = partial(arviz_compat.energy_plot, stats["energy"].to_numpy())
    return drawings


def _telling_chains(run: Run) -> arviz_compat.Chains:
    """Return the draws of the first sampled scalars and of the quantity with the worst R-hat.

    Any of them that stayed constant in some chain is left out.
    """
    posterior = run.results["posterior"].dataset
    sampled = {site.name for site in run.model.sites}
    names = [name for name in scalars(run) if name in sampled][: _MOST_TRACES - 1]
    chains = {name: posterior[name].to_numpy() for name in names}
    r_hat = run.summary["r_hat"].dropna()
    if len(r_hat):
        worst = str(r_hat.idxmax())
        variable = posterior[worst.partition("[")[0]]
        flat = variable.to_numpy().reshape(*variable.shape[:2], -1)
        chains[worst] = flat[..., row_names(variable).index(worst)]
    return {label: draws for label, draws in chains.items() if draws.std(axis=1).all()}
