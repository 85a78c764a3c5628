"""The main routes of infection, as arrows on a map."""

from typing import Any, NamedTuple

import numpy as np

from bayesepi.core import wording
from bayesepi.core.types import Floats
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.maps.atlas import LETTER, Atlas

_FEWEST = 10
_BEND, _POINTS = 0.16, 12


class Arrow(NamedTuple):
    """A route's arrow, as polygons whose widths show its infections. `likely` is the median's."""

    likely: Floats
    at_most: Floats
    """The polygon for the upper end of the 95% credible interval."""
    text: str


def route_arrows(material: Material, atlas: Atlas) -> list[Arrow]:
    """Return the arrows of the largest routes, the very largest last so that it lies on top."""
    position = {region: at for at, region in enumerate(material.run.data.regions)}
    routes = material.attribution.routes
    drawn = routes[["source", "destination"]].map(lambda one: position[one] in atlas.centres)
    routes = routes[drawn.all(axis=1)].head(max(len(position) // 2, _FEWEST))
    if not routes["q50"].max() > 0:
        return []
    scale = np.clip(50 / len(position) ** 0.5, 6, 16) / routes["q50"].max()
    arrows = []
    for _, route in routes[::-1].iterrows():
        start, end = (atlas.centres[position[route[one]]] for one in ("source", "destination"))
        found = route[["q50", "q2.5", "q97.5"]]
        text = f"{route['source_name']} → {route['destination_name']}: "
        text += f"{wording.estimate(found, wording.whole)} infections"
        widths = np.clip(scale * route[["q50", "q97.5"]].to_numpy(float), 2.5, 40)
        likely, at_most = (_outline(start, end, width, widths[0], atlas) for width in widths)
        arrows.append(Arrow(likely, at_most, text))
    return arrows


def arrows_note(material: Material, arrows: list[Arrow]) -> str:
    if not arrows:
        return ""
    shown = "" if material.commuting_shown else " They assume that commuting carries infection."
    return (
        "Arrows are as wide as their infections, and their pale edges reach the upper end of the "
        f"95% credible interval. The largest is {arrows[-1].text}.{shown}"
    )


def _on_labels(atlas: Atlas, points: Floats, centre: Floats) -> Any:
    """Return a mask of the points that lie on the label nearest to a region's centre."""
    label = min(atlas.labels, key=lambda one: np.hypot(*(centre - one[1:])), default=None)
    if label is None:
        return np.zeros(len(points), bool)
    return (np.abs(points - label[1:]) < np.array([0.33 * len(label.text), 0.9]) * LETTER).all(1)


def _outline(start: Floats, end: Floats, width: float, core: float, atlas: Atlas) -> Floats:
    """Return an arrow's polygon. It bends to one side, so as not to cover the reverse route."""
    length = max(float(np.hypot(*(end - start))), 1e-6)
    along = (end - start) / length
    across = np.array([along[1], -along[0]])

    def curve(steps: Floats) -> Floats:
        steps = steps[:, None]
        return start + length * (steps * along + 4 * _BEND * steps * (1 - steps) * across)

    fine = np.linspace(0, 1, 101)
    first = min(fine[_on_labels(atlas, curve(fine), start)].max(initial=0), 0.25)
    last = max(fine[_on_labels(atlas, curve(fine), end)].min(initial=1), 0.5)
    head = min((1.6 * core + 8) / length, 0.7 * (last - first))
    spine = curve(np.append(np.linspace(first, last - head, _POINTS), last))
    heading = np.gradient(spine[:-1], axis=0)
    heading[-1] = spine[-1] - spine[-2]
    sideways = heading[:, ::-1] * [1, -1] / np.hypot(*heading.T)[:, None]
    barb = sideways[-1] * (width / 2 + 0.5 * core + 3)
    left, right = (spine[:-1] + side * sideways * width / 2 for side in (1, -1))
    return np.vstack([left, spine[-2] + barb, spine[-1], spine[-2] - barb, right[::-1], left[0]])
