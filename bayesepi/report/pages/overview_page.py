"""One page for several runs, each with the first screen of its report."""

from pathlib import Path
from typing import NamedTuple, Self
from urllib.parse import quote

from matplotlib.figure import Figure

from bayesepi.infections.diseases import get_disease
from bayesepi.inference.runs.run import Run
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.answers import answers
from bayesepi.report.content.glance import Glance, glance
from bayesepi.report.figures.glance import glance_figure
from bayesepi.report.pages.html import write_template
from bayesepi.sampling.methods import require_draws


class Entry(NamedTuple):
    heading: str
    link: str | None
    """The relative URL of the run's report, if it has one."""
    run: Run
    glance: Glance
    curve: Figure | None

    @classmethod
    def of(cls, run: Run, heading: str | None, folder: str, report: str | None) -> Self:
        require_draws(run.study.method, "an overview")
        material, disease = Material(run), run.study.epidemic.disease
        heading = heading or run.study.title or (get_disease(disease).name if disease else folder)
        curve = glance_figure(material) if material.shows_total and run.verdict.passed else None
        found = glance(material, answers(material, in_full=False))
        return cls(heading, report and f"./{quote(report)}", run, found, curve)


def write_overview(entries: list[Entry], path: Path) -> None:
    latest = max(entry.run.data.dates[-1] for entry in entries)
    write_template(path, "overview.html", {"entries": entries, "latest": latest})
