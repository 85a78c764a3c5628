"""One look for every figure: colour-blind-safe colours, calendar axes, and labels as plain text."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.dates as mdates
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesepi.core.writing import replacing

# Okabe and Ito's palette.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, YELLOW, BLACK = "#CC79A7", "#56B4E9", "#F0E442", "#000000"
GREY = "#777777"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, YELLOW)
HALF_DAY = pd.Timedelta(hours=12)

_SETTINGS: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # A "$" in a region's name is a dollar sign.
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw in the package's style without changing the user's. Also works as a decorator."""
    with mpl.rc_context(_SETTINGS):
        yield


def panels(
    count: int, *, columns: int = 3, size: tuple[float, float] = (3.4, 2.3)
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its `count` axes of `size` inches, made without pyplot's global state."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def date_axis(axes: Axes) -> None:
    """Label the horizontal axis with a few short dates."""
    locator = mdates.AutoDateLocator(minticks=3, maxticks=6)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))


def band(
    axes: Axes, x: Any, limits: Any, alpha: float, label: str = "", colour: str = BLUE
) -> None:
    """Shade between the lower and the upper of `limits`."""
    axes.fill_between(x, *limits, color=colour, alpha=alpha, linewidth=0, label=label)


def legend_below(figure: Figure, columns: int | None = None) -> None:
    """Add one legend for all panels, with each label once, and as few rows as fit the width."""
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    if entries := {label: handle for handle, label in chain.from_iterable(pairs)}:
        for count in range(columns or len(entries), 0, -1):
            legend = figure.legend(
                entries.values(), entries, loc="outside lower center", ncols=count
            )
            if count == 1 or legend.get_window_extent().width <= figure.bbox.width:
                return
            legend.remove()


def for_notebooks(figure: Figure) -> Figure:
    """Make Jupyter display the figure, which it would otherwise do only once pyplot is in use."""
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with house_style():
        figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    if not path.suffix:  # Matplotlib would add it.
        path = Path(f"{path}.{mpl.rcParams['savefig.format']}")
    with replacing(path) as unfinished, house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(unfinished, dpi=150)
