"""A model's flow diagram, laid out from its declaration.

Compartments run from left to right in the order in which people reach them. Each arrow takes the
gentlest curve that avoids the boxes, and each label the first place that is still free.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from numpy.typing import NDArray

from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.report.content.equations import rate_label
from bayesepi.report.figures.style import BLUE, GREY, VERMILION, house_style

# Points in the plane are complex numbers, in inches.
Points = NDArray[np.complex128]

_BOX, _ROW, _LETTER, _LINE, _MARGIN = 0.44, 1.35, 0.066, 0.16, 0.15
_LONGEST_LABEL = 18
_STUB = 0.62
_STUB_ANGLES = (-90, 90, -125, 125, -55, 55, 180, 0)
_BENDS = (0.0, 0.5, -0.5, 1.0, -1.0, 1.6, -1.6, 2.3, -2.3, 3.2, -3.2, 4.2, -4.2)
_ALONG = np.linspace(0, 1, 201)


@house_style()
def flow_diagram(model: str | CompartmentModel) -> Figure:
    """Draw a box for each compartment, red if infected, and arrows labelled in people a day."""
    model = get_model(model)
    labels, legend = _labels(model)
    half_width = max(_BOX, 0.11 * max(map(len, model.compartments)) + 0.2) / 2
    half = complex(half_width, _BOX / 2)
    gap = max(1.0, _LETTER * max(map(len, labels.values())) + 0.35)
    places = _places(model, column=2 * half_width + gap)

    figure = Figure()
    axes = figure.add_axes((0, 0, 1, 1))
    sheet = _Sheet(axes, half)
    for name, place in places.items():
        colour = VERMILION if name in model.infected else GREY if name in model.dead else BLUE
        sheet.box(name, place, colour)

    infections = {(flow.source, flow.target) for flow in model.infections}
    curves = {}
    for ends in sorted(labels, key=lambda ends: None in ends):
        source, target = (places[end] if end else None for end in ends)
        curves[ends] = sheet.arrow(
            _candidates(source, target), VERMILION if ends in infections else "#333333"
        )
    for ends, curve in curves.items():
        sheet.label(labels[ends], curve)
    figure.set_size_inches(*sheet.finish(legend))
    return figure


def _labels(model: CompartmentModel) -> tuple[dict[tuple[str | None, str | None], str], list[str]]:
    """Return each arrow's label, and legend lines for the labels too long to fit on an arrow."""
    rates = defaultdict(list)
    for flow in model.flows:
        rates[flow.source, flow.target].append(rate_label(flow))
    labels, legend = {}, list[str]()
    for ends, parts in rates.items():
        labels[ends] = " + ".join(parts)
        if len(labels[ends]) > _LONGEST_LABEL:
            legend.append(f"({len(legend) + 1})  {labels[ends]}")
            labels[ends] = f"({len(legend)})"
    return labels, legend


def _places(model: CompartmentModel, column: float) -> dict[str, complex]:
    """Return each box's centre. Its column is the length of the longest chain of flows to it."""
    onward = defaultdict(list)
    for flow in (*model.infections, *model.flows):
        if flow.source and flow.target:
            onward[flow.source].append(flow.target)
    finished: list[str] = []
    seen = set()

    def visit(name: str) -> None:
        if name not in seen:
            seen.add(name)
            for target in onward[name]:
                visit(target)
            finished.append(name)

    for name in (model.susceptible, *model.compartments):
        visit(name)
    # In reverse order of finishing, only the flows that close a cycle point backwards.
    depth = dict.fromkeys(model.compartments, 0)
    for position, name in reversed(list(enumerate(finished))):
        for target in set(onward[name]).intersection(finished[:position]):
            depth[target] = max(depth[target], depth[name] + 1)
    places = {}
    for name in model.compartments:
        peers = [other for other in model.compartments if depth[other] == depth[name]]
        row = (len(peers) - 1) / 2 - peers.index(name)
        places[name] = complex(depth[name] * column, row * _ROW)
    return places


def _candidates(source: complex | None, target: complex | None) -> list[Points]:
    """Return candidate curves for an arrow from centre to centre, the simplest first."""
    if source is not None and target is not None:
        normal = 1j * (target - source) / abs(target - source)
        chord = source + _ALONG * (target - source)
        return [chord + 2 * bend * normal * _ALONG * (1 - _ALONG) for bend in _BENDS]
    directions = _STUB * np.exp(1j * np.radians(_STUB_ANGLES))
    if source is not None:
        return [source + _ALONG * direction for direction in directions]
    return [target - (1 - _ALONG) * direction for direction in np.roll(directions, 1)]


def _within(points: Points, centre: complex, half: complex) -> NDArray[np.bool_]:
    offset = points - centre
    return (abs(offset.real) < half.real) & (abs(offset.imag) < half.imag)


class _Sheet:
    """A wrapper of the axes that remembers where it has drawn, so as to avoid overlaps."""

    def __init__(self, axes: Axes, half_box: complex) -> None:
        self.axes, self.half_box = axes, half_box
        self.boxes: list[complex] = []
        self.ink: Points = np.zeros(0, dtype=complex)

    def box(self, name: str, centre: complex, colour: str) -> None:
        corner, size = centre - self.half_box, 2 * self.half_box
        shape = "round,pad=0,rounding_size=0.07"
        self.axes.add_patch(
            FancyBboxPatch((corner.real, corner.imag), size.real, size.imag, shape, color=colour)
        )
        self._text(name, centre, color="white", fontsize=11, fontweight="bold")
        self.boxes.append(centre)
        self._take(centre, self.half_box)

    def arrow(self, candidates: Iterable[Points], colour: str) -> Points:
        """Draw the candidate that is least in the way, and return its visible part."""
        clear = self.half_box + 0.04 + 0.04j
        options = []
        for rank, whole in enumerate(candidates):
            ends = [box for box in self.boxes if min(abs(whole[[0, -1]] - box)) < 1e-9]
            curve = whole[~np.any([_within(whole, box, clear) for box in ends], axis=0)]
            if len(curve) > 1:
                others = (box for box in self.boxes if box not in ends)
                hits = sum(_within(curve, box, 1.5 * clear).any() for box in others)
                shared = (abs(curve[:, None] - self.ink).min(axis=1) < 0.04).mean()
                options.append((100 * hits + 30 * shared + rank / 2, curve))
        curve = min(options, key=lambda option: option[0])[1]
        path = Path(np.column_stack([curve.real, curve.imag]))
        self.axes.add_patch(
            FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=11, color=colour)
        )
        self.ink = np.concatenate([self.ink, curve])
        return curve

    def label(self, text: str, curve: Points) -> None:
        half = complex(_LETTER * len(text), _LINE) / 2
        heading = (curve[-1] - curve[0]) / abs(curve[-1] - curve[0])
        normal = 1j * heading * (-1 if heading.real < 0 else 1)
        reach = abs(normal.real) * half.real + abs(normal.imag) * half.imag + 0.04
        spots = [
            curve[int(share * len(curve))] + side * reach * normal
            for share, side in product((0.5, 0.35, 0.65, 0.2, 0.8), (1, -1))
        ]
        beyond = heading * (abs(heading.real) * half.real + abs(heading.imag) * half.imag + 0.04)
        spots += [curve[0] - beyond, curve[-1] + beyond]
        others = self.ink[~np.isin(self.ink, curve)]

        def crowding(spot: complex) -> float:
            # A label that is merely near another arrow may be read as that arrow's.
            near = _within(others, spot, half + 0.1 + 0.1j).any()
            return _within(self.ink, spot, half + 0.02 + 0.02j).sum() + near / 2

        spot = min(spots, key=crowding)
        self._text(text, spot, fontsize=8.5)
        self._take(spot, half)

    def finish(self, legend: list[str]) -> tuple[float, float]:
        """Write the legend below, fit the axes to the drawing, and return its size."""
        corner = complex(self.ink.real.min(), self.ink.imag.min() - _LINE / 2)
        for number, line in enumerate(legend, start=1):
            start, half = corner - 1.2j * _LINE * number, complex(_LETTER * len(line), _LINE) / 2
            self._text(line, start, fontsize=8.5, ha="left")
            self._take(start + half.real, half)
        limits = [(x.min() - _MARGIN, x.max() + _MARGIN) for x in (self.ink.real, self.ink.imag)]
        self.axes.set(xlim=limits[0], ylim=limits[1])
        self.axes.set_axis_off()
        return limits[0][1] - limits[0][0], limits[1][1] - limits[1][0]

    def _text(self, text: str, at: complex, **style: str | float) -> None:
        settings: dict = {"ha": "center", "va": "center", **style}
        self.axes.text(at.real, at.imag, text, **settings)

    def _take(self, centre: complex, half: complex) -> None:
        mesh = np.linspace(-half.real, half.real, 15)[:, None] + 1j * half.imag * np.r_[-1:1:5j]
        self.ink = np.concatenate([self.ink, centre + mesh.ravel()])
