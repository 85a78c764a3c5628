"""The three-way comparison as tables and one page."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesepi.analysis.comparison.three_way import INFECTIOUS, VARIANTS, ThreeWay
from bayesepi.core import wording
from bayesepi.core.tables import write_csv
from bayesepi.report.pages.html import write_page
from bayesepi.report.pages.point_charts import Chart, chart, report_charts, shown_regions
from bayesepi.report.pages.point_page import METHOD_NAMES


def write_contrast(result: ThreeWay, folder: str | Path) -> Path:
    """Write five CSV files and contrast.html, and return the page's path."""
    folder = Path(folder)
    tables = {
        "estimates": result.estimates.reset_index(),
        "errors": result.errors(),
        "curves": result.curves(),
        "peaks": result.peaks(),
        "projection": result.projection(),
    }
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    run, errors = result.fitted, result.estimates["error"].to_numpy()
    unit, charts = report_charts(run.model.main, run.data, result.expected, result.observed)
    changes = errors[[1, 3, 3]] / np.maximum(errors[[0, 2, 1]], np.finfo(float).tiny) - 1
    context = {
        "method": METHOD_NAMES[run.study.method],
        "variants": VARIANTS,
        "verdict": result.verdict,
        "changes": dict(zip(("given", "fitted", "fitting"), changes, strict=True)),
        "estimates": estimates_table(result),
        "errors": _by_variant(result, tables["errors"]["error"]),
        "peaks": peaks_table(result),
        "unit": unit,
        "report_charts": charts,
        "last_day": result.courses.indexes["date"][-1],
        "projections": _projections(result),
    }
    return write_page(run, folder / "contrast.html", "point_contrast.html", context)


def estimates_table(result: ThreeWay) -> pd.DataFrame:
    headings = {"variant": "Variant", "beta_sd": "Standard error", "error": "Error"}
    digits = {"beta": 4, "beta_sd": 2, "R0": 4, "kappa": 3, "error": 4}
    table = result.estimates.apply(
        lambda values: values.map(wording.number, digits=digits[values.name])
    )
    return table.reset_index().rename(columns=headings)


def peaks_table(result: ThreeWay) -> pd.DataFrame:
    """Return the peaks, with a row for the total and each region, and a column for each variant."""
    cells = [
        f"{wording.whole(row.infectious)} on day {row.day}" if row.shape == "peak" else row.shape
        for row in result.peaks().itertuples()
    ]
    return _by_variant(result, pd.Series(cells))


def _by_variant(result: ThreeWay, cells: pd.Series) -> pd.DataFrame:
    table = pd.DataFrame(cells.to_numpy().reshape(len(VARIANTS), -1).T, columns=list(VARIANTS))
    table.insert(0, "Region", [name for _, name in shown_regions(result.fitted.data)])
    return table


def _projections(result: ThreeWay) -> list[tuple[str, list[Chart]]]:
    model, dates = result.fitted.study.compartments, result.courses.indexes["date"]
    titles = {INFECTIOUS: "Infectious", model.susceptible: f"Susceptible ({model.susceptible})"}
    if model.immune is not None:
        titles[model.immune] = f"Immune ({model.immune})"
    people = {title: result.courses[part].to_numpy() for part, title in titles.items()}
    return [
        (name, [chart(title, dates, curves[..., at]) for title, curves in people.items()])
        for at, name in shown_regions(result.fitted.data)
    ]
