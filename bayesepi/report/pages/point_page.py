"""The report of a point estimate."""

from math import nan
from pathlib import Path

import pandas as pd

from bayesepi.core import wording
from bayesepi.inference.runs.run import Run
from bayesepi.report.pages.html import write_page
from bayesepi.report.pages.point_charts import Chart, report_charts

METHOD_NAMES = {
    "bisection": "bisection",
    "least-squares": "least squares",
    "swarm": "particle swarm",
}


def write_point_report(run: Run, path: str | Path) -> Path:
    single = ~run.summary.index.str.contains("[", regex=False)
    context = {
        "method": METHOD_NAMES[run.study.method],
        "estimates": _estimates(run.summary[single]),
        "further": _estimates(run.summary[~single]),
        "roles": _roles(run),
        "streams": _streams(run),
    }
    return write_page(run, path, "point.html", context)


def _estimates(summary: pd.DataFrame) -> pd.DataFrame:
    table = {
        "Parameter": summary.index,
        "Estimate": [wording.number(value, 4) for value in summary["mean"]],
        "Standard error": [wording.number(error, 2) for error in summary["sd"]],
        "95% confidence interval": list(map(wording.between, summary["q2.5"], summary["q97.5"])),
    }
    return pd.DataFrame(table)


def _roles(run: Run) -> pd.DataFrame:
    rows = [
        (row["parameter"], row["role"], wording.between(row.get("low", nan), row.get("high", nan)))
        for row in run.record["parameters"]
    ]
    return pd.DataFrame(rows, columns=["Parameter", "Its value is", "Range searched"])


def _streams(run: Run) -> list[tuple[str, list[Chart]]]:
    streams = []
    for reports in run.model.signals:
        observed = run.results["observed_data"].dataset[reports.name]
        expected = run.results["trajectories"].dataset[f"expected_{reports.name}"]
        dots, curve = (x.to_numpy().reshape(reports.observed.shape) for x in (observed, expected))
        streams.append(report_charts(reports, run.data, curve[None], dots))
    return streams
