"""A fit's maps, in matplotlib."""

import datetime as dt
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path

from bayesepi.core import wording
from bayesepi.core.errors import InputError, unknown
from bayesepi.inference.runs.run import Run
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.maps.arrows import Arrow, arrows_note, route_arrows
from bayesepi.report.content.maps.atlas import LETTER, SIZE, Atlas, rings
from bayesepi.report.content.maps.layers import Layer, dated_layers, dated_names, share_layer
from bayesepi.report.figures import style
from bayesepi.sampling.methods import require_draws

ROUTES = "routes"
_INK, _BORDER = "#1b2733", "#55626f"
_HATCH: dict[str, Any] = {"hatch": "////", "hatchcolor": "#1b2733b0", "facecolor": "none"}
# In inches.
_ALONE, _BESIDE_OTHERS, _LEGEND, _LINE = 6.0, 4.0, 2.0, 0.15
_LETTERS_AN_INCH = 16


def map_names(material: Material) -> list[str]:
    """Return the names of the maps that can be drawn for this run."""
    if not Atlas.exists_for(material.run.data) or material.run.verdict.lacks_cases:
        return []
    return [*dated_names(material), *[ROUTES] * (material.commuting and material.shows_total)]


def map_of(run: Run, name: str | None, date: dt.date | str | None) -> Figure:
    """Draw the map with this name from `map_names`, or all of them if `name` is None."""
    require_draws(run.study.method, "a map")
    material = Material(run)
    if run.verdict.lacks_cases:
        raise InputError("There are too few cases to estimate anything, so there is no map.")
    if not (names := map_names(material)):
        raise InputError(
            "A map needs several regions, and their outlines, coordinates or commuters. Fit with "
            "--boundaries, or with latitude and longitude in the population file."
        )
    if name not in (None, *names):
        raise unknown("map", str(name), names)
    return map_figure(material, names if name is None else [name], date)


@style.house_style()
def map_figure(
    material: Material, names: Sequence[str], date: dt.date | str | None = None
) -> Figure:
    """Draw a panel for each of these `map_names`, by default for the last day."""
    run, atlas = material.run, Atlas.of(material.run.data)
    dates, day, layers = run.data.dates, _day(material.run.data.dates, date), dated_layers(material)
    arrows = route_arrows(material, atlas) if ROUTES in names else []
    inches = (_BESIDE_OTHERS if len(names) > 1 else _ALONE) / SIZE
    size = (inches * atlas.width + _LEGEND, max(inches * atlas.height, 2.0) + 0.5)
    figure, panels = style.panels(len(names), columns=2, size=size)
    for axes, name in zip(panels, names, strict=True):
        if name == ROUTES:
            period = f"{wording.day(dates[0])} to {wording.day(dates[-1])}"
            _draw_regions(axes, atlas, share_layer(material), 0, period)
            _draw_arrows(axes, arrows)
        else:
            _draw_regions(axes, atlas, layers[name], day, wording.day(dates[day]))
        halo = [patheffects.withStroke(linewidth=2, foreground="white")]
        for text, x, y in atlas.labels:
            label = axes.text(x, y, text, ha="center", va="center", path_effects=halo)
            label.set(fontsize=0.8 * 72 * inches * LETTER, color=_INK)

    notes = [
        "Simulated data." * run.data.simulated,
        "The fit failed its checks, so do not rely on this." * (not run.verdict.passed),
        arrows_note(material, arrows),
        atlas.note,
    ]
    width, height = figure.get_size_inches()
    lines = textwrap.wrap(" ".join(filter(None, notes)), int(_LETTERS_AN_INCH * width))
    figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=8, color=_BORDER)
    figure.set_size_inches(width, height + _LINE * len(lines))
    return figure


def _day(dates: pd.DatetimeIndex, date: dt.date | str | None) -> int:
    try:
        return len(dates) - 1 if date is None else list(dates).index(pd.Timestamp(date))
    except ValueError:
        raise InputError(
            f"There is no map of {date}. Give a day from {dates[0]:%Y-%m-%d} to "
            f"{dates[-1]:%Y-%m-%d}."
        ) from None


def _draw_regions(axes: Axes, atlas: Atlas, layer: Layer, day: int, when: str) -> None:
    places = np.array(list(atlas.shapes)) + 1
    paths = [_path(shape) for shape in atlas.shapes.values()]
    colours = [layer.palette[at] for at in layer.classes()[places, day]]
    thin = 0.4 if len(paths) < 100 else 0.15
    axes.add_collection(PathCollection(paths, facecolors=colours, edgecolors=_INK, lw=thin))
    doubtful = [path for path, one in zip(paths, layer.hatched[places, day], strict=True) if one]
    hatching = PathCollection(doubtful, lw=0, **_HATCH)
    hatching.set_hatch_linewidth(0.4)
    axes.add_collection(hatching)
    frames = [_path(frame) for frame in atlas.frames]
    axes.add_collection(PathCollection(frames, facecolors="none", edgecolors=style.GREY, lw=0.4))
    axes.set(xlim=(0, atlas.width), ylim=(atlas.height, 0), aspect="equal")
    axes.set_title(f"{layer.title}\n{when}", loc="left")
    axes.set_axis_off()

    keys = [
        Patch(facecolor=colour, edgecolor=_BORDER, lw=0.4, label=key.replace(" (", "\n("))
        for colour, key in zip(layer.colours[::-1], layer.keys[::-1], strict=True)
    ]
    if layer.doubt:
        keys.append(
            Patch(edgecolor=_BORDER, lw=0.4, label=textwrap.fill(layer.doubt, 20), **_HATCH)
        )
        keys[-1].set_hatch_linewidth(0.4)
    axes.legend(handles=keys, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)


def _draw_arrows(axes: Axes, arrows: list[Arrow]) -> None:
    wide, likely = [one.at_most for one in arrows], [one.likely for one in arrows]
    axes.add_collection(PolyCollection(wide, facecolors=_INK, alpha=0.25, lw=0))
    axes.add_collection(PolyCollection(likely, facecolors=_INK, edgecolors="white", lw=0.15))


def _path(shape: Any) -> Path:
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings(shape)))
