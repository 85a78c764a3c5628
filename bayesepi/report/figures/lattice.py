"""Curves and an animation of the lattice automaton."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image, ImageColor, ImageDraw

from bayesepi.dynamics.lattice.automaton import STATES, LatticeRuns
from bayesepi.dynamics.lattice.rules import Cell
from bayesepi.report.figures import style

_KEY = {
    Cell.FREE: ("free", "#FFFFFF"),
    Cell.S: ("susceptible", style.SKY),
    Cell.E: ("exposed", style.ORANGE),
    Cell.I: ("infectious", style.VERMILION),
    Cell.W: ("ill", style.PURPLE),
    Cell.R: ("recovered", style.GREEN),
    Cell.D: ("dead", style.BLACK),
    Cell.BORDER: ("border", style.GREY),
}
_PIXELS, _KEY_WIDTH, _KEY_LINE = 480, 120, 20
_FRAME_MILLISECONDS = 120


@style.house_style()
def lattice_curves(runs: LatticeRuns) -> Figure:
    """Draw the people in each state and the new infections: the median and middle 90% of runs."""
    figure, (people, infections) = style.panels(2, size=(4.6, 3.2))
    curves = [(people, runs.states[name], 0, *_KEY[Cell[name]]) for name in STATES]
    curves.append((infections, runs.incidence, 1, "", style.BLUE))
    for axes, counts, first, label, colour in curves:
        low, middle, high = np.quantile(counts, [0.05, 0.5, 0.95], axis=0)
        steps = first + np.arange(len(middle))
        style.band(axes, steps, (low, high), 0.2, colour=colour)
        axes.plot(steps, middle, color=colour, label=label)
    people.set(xlabel="step", ylabel="people")
    infections.set(xlabel="step", ylabel="new infections")
    style.legend_below(figure)
    count = len(runs.incidence)
    figure.suptitle("Simulated" + f": median and middle 90% of {count} runs" * (count > 1))
    return figure


def write_animation(frames: NDArray[np.int8], path: Path, *, every: int = 1) -> None:
    """Write (frame, row, column) cells, `every` steps apart, as a looping GIF with a key."""
    pictures = _pictures(frames, every)
    next(pictures).save(
        path, save_all=True, append_images=pictures, duration=_FRAME_MILLISECONDS, loop=0
    )


def _pictures(frames: NDArray[np.int8], every: int) -> Iterator[Image.Image]:
    # A cell's value is its place in the palette, so the grid needs no drawing.
    palette = [channel for _, colour in _KEY.values() for channel in ImageColor.getrgb(colour)]
    size = frames.shape[1]
    side = size * (_PIXELS // size) or _PIXELS
    for number, frame in enumerate(frames):
        picture = Image.new("P", (side + _KEY_WIDTH, side), Cell.FREE)
        picture.putpalette(palette)
        grid = Image.frombytes("P", (size, size), frame.tobytes())
        picture.paste(grid.resize((side, side), Image.Resampling.NEAREST))
        pen = ImageDraw.Draw(picture)
        pen.text((side + 10, 4), f"step {number * every}", fill=Cell.D, font_size=14)
        for cell, (label, _) in _KEY.items():
            top = _KEY_LINE * (cell + 2)
            pen.rectangle((side + 10, top, side + 22, top + 12), fill=cell, outline=Cell.BORDER)
            pen.text((side + 28, top - 2), label, fill=Cell.D, font_size=14)
        yield picture
