"""The report of a fit: one HTML file that needs no network."""

from pathlib import Path

from bayesepi.analysis.forecasting.projection import DAMPING
from bayesepi.analysis.posterior.reproduction import r0_qualifier
from bayesepi.core.verdict import without
from bayesepi.inference.runs.run import Run
from bayesepi.prefit.season_choice import has_season
from bayesepi.report.content import estimates
from bayesepi.report.content import forecast_tables as outlook
from bayesepi.report.content.analyses import FORECAST_DAYS, SCENARIO_TITLES, Material
from bayesepi.report.content.answers import answers
from bayesepi.report.content.equations import equations
from bayesepi.report.content.outbreak_tables import outbreak_section
from bayesepi.report.content.variant_tables import variant_table
from bayesepi.report.figures.gallery import gallery
from bayesepi.report.pages.explorer import LONGEST_HORIZON, explorer_data
from bayesepi.report.pages.html import write_page
from bayesepi.report.pages.maps import Maps
from bayesepi.report.pages.point_page import write_point_report
from bayesepi.sampling.methods import gives_draws


def write_report(run: Run, path: str | Path) -> None:
    """Write the page that suits the run's method. docs/reference/report.md describes it."""
    if not gives_draws(run.study.method):
        write_point_report(run, path)
        return
    material = Material(run)
    figures = gallery(material)
    context = {
        "material": material,
        "figures": figures,
        "answers": answers(material),
        "estimates": estimates.estimates_table(material),
        "r0_qualifier": r0_qualifier(run),
        "milestones": estimates.rt_table(run) if material.shows_total else None,
        "growth": estimates.growth_by_place(material) if material.shows_total else None,
        "variant_table": material.variants and variant_table(material.variants),
        "maps": Maps.of(material) if "map" in figures else None,
        "explorer": explorer_data(material) if material.runnable and material.shows_total else None,
        "longest_horizon": LONGEST_HORIZON,
        "forecast_days": FORECAST_DAYS,
        "scenario_titles": SCENARIO_TITLES,
        "outlook": outlook,
        "outbreak": outbreak_section(material),
        "without": without,
        "mathml": equations(run.model.infections.compartments, notation="mathml"),
        "latex": equations(run.model.infections.compartments, notation="latex"),
        "damping": DAMPING,
        "seasonal": has_season(run.model),
        "priors": estimates.priors_table(run),
        "infections": run.model.infections,
        "unknowns": {site.name for site in run.model.sites},
        "sizes": run.results["posterior"].dataset.sizes,
    }
    write_page(run, path, "fit.html", context)
