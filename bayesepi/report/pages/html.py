"""What every HTML page shares: the templates, and figures and assets embedded in one file.

A page extends ``templates/base.html`` and uses the macros of ``templates/parts.html``. Templates
escape all text, and may use each function of `wording` as a filter.
"""

import base64
import inspect
import io
import re
import warnings
from collections.abc import Mapping
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib as mpl
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from bayesepi.core import wording
from bayesepi.core.setting_names import naming_flags
from bayesepi.core.tables import as_csv
from bayesepi.core.writing import replacing
from bayesepi.data.notes import by_file
from bayesepi.inference.runs.run import Run
from bayesepi.report.figures import style

_PIXELS_AN_INCH = 96
_RASTER_DPI = 130
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")
# Text stays text, so that the browser's fonts draw every script. The salt makes ids repeatable.
_SVG: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "bayesepi",
    "font.sans-serif": ["DejaVu Sans", "Arial"],
}


class Image(NamedTuple):
    source: str
    """A data URL."""
    width: int
    height: int


def write_page(run: Run, path: str | Path, template: str, context: Mapping[str, Any]) -> Path:
    """Fill a template, which also gets `run`, `study` and `data`, and write it to `path`."""
    own = {"run": run, "study": run.study, "data": run.data, "contents": []}
    return write_template(path, template, own | dict(context))


def write_template(path: str | Path, template: str, context: Mapping[str, Any]) -> Path:
    path = Path(path)
    with naming_flags(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        page = _environment().get_template(template)
        text = page.render(**context)
    with replacing(path) as unfinished:
        unfinished.write_text(text, encoding="utf-8", errors="replace")
    return path


def embedded(figure: Figure, *, raster: bool = False) -> Image:
    """Return the figure as an SVG data URL, or as `raster` WebP if it has thousands of points."""
    buffer = io.BytesIO()
    with style.house_style(), mpl.rc_context(_SVG):
        if raster:
            figure.savefig(buffer, format="webp", dpi=_RASTER_DPI, pil_kwargs={"method": 2})
            kind, content = "webp", buffer.getvalue()
        else:
            figure.savefig(buffer, format="svg", metadata={"Date": None})
            kind, content = "svg+xml", _NOT_XML.sub("", buffer.getvalue().decode()).encode()
    width, height = (round(_PIXELS_AN_INCH * inches) for inches in figure.get_size_inches())
    return Image(f"data:image/{kind};base64,{base64.b64encode(content).decode()}", width, height)


def csv_link(table: pd.DataFrame) -> str:
    """Return the table as a data URL. The byte order mark tells spreadsheets its encoding."""
    content = as_csv(table).encode("utf-8-sig", errors="replace")
    return f"data:text/csv;base64,{base64.b64encode(content).decode()}"


def _static(name: str) -> Markup:
    return Markup(resources.files(__package__).joinpath("static", name).read_text("utf-8"))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesepi.report.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        extensions=["jinja2.ext.do"],
    )
    environment.filters.update(inspect.getmembers(wording, inspect.isfunction))
    environment.globals.update(
        embedded=embedded, csv_link=csv_link, static=_static, by_file=by_file
    )
    return environment
