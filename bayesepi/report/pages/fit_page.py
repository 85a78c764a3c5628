"""The report of a fit: one HTML file that needs no network."""

from pathlib import Path

import pandas as pd

from bayesepi.analysis.forecasting.projection import DAMPING
from bayesepi.analysis.posterior.reproduction import r0_qualifier, rt_milestones
from bayesepi.core.verdict import without
from bayesepi.inference.runs.run import Run
from bayesepi.prefit.season_choice import has_season
from bayesepi.report.content import estimates, weekly_tables
from bayesepi.report.content import forecast_tables as outlook
from bayesepi.report.content.analyses import FORECAST_DAYS, SCENARIO_TITLES, Material
from bayesepi.report.content.answers import answers
from bayesepi.report.content.equations import equations
from bayesepi.report.content.glance import glance
from bayesepi.report.content.outbreak_tables import outbreak_section
from bayesepi.report.content.shown import Shown
from bayesepi.report.content.tidy_tables import weekly_forecast, write_tables
from bayesepi.report.content.variant_tables import variant_numbers, variant_table
from bayesepi.report.figures.gallery import gallery
from bayesepi.report.pages.explorer import LONGEST_HORIZON, explorer_data, page_data
from bayesepi.report.pages.html import write_page
from bayesepi.report.pages.maps import Maps
from bayesepi.report.pages.point_page import write_point_report
from bayesepi.sampling.methods import gives_draws


def write_report(run: Run, path: str | Path, tables: Path | None = None) -> None:
    """Write the page that suits the run's method, and its numbers into the folder `tables`.

    docs/reference/report.md describes both.
    """
    material = Material(run)
    if tables is not None:
        write_tables(material, tables)
    if not gives_draws(run.study.method):
        write_point_report(run, path)
        return
    figures, briefing = gallery(material), answers(material)
    context = {
        "material": material,
        "figures": figures,
        "answers": briefing,
        "glance": glance(material, briefing),
        "page_data": page_data(material),
        "weekly": weekly_tables,
        "weekly_forecast": weekly_forecast,
        "growth_of_ages": estimates.growth_of_ages,
        "milestone_numbers": rt_milestones,
        "frame": pd.DataFrame,
        "estimates": estimates.estimates_table(material),
        "r0_qualifier": r0_qualifier(run),
        "milestones": estimates.rt_table(run) if material.shows_total else None,
        "growth": estimates.growth_by_place(material) if material.shows_total else None,
        "variant_table": material.variants
        and Shown(variant_table(material.variants), variant_numbers(material.variants)),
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
