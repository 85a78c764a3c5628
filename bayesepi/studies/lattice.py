"""The lattice study's four experiments: distance, size, neighbourhood and the infectious share.

It publishes single runs and no chances. So each of its values is set beside the spread of many
runs, and only its trends are judged.
"""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import bayesepi as be
from bayesepi.core.types import Floats
from bayesepi.report.figures.style import BLUE, VERMILION, house_style, panels
from bayesepi.studies.comparison import OriginalStudy, Results, Row

RUNS, STEPS = 200, 300
CLEAR, DEATHS = "steps until clear", "deaths"

_NAME = "lattice"
_SIGNIFICANCE = 0.01
_BASE = be.Lattice()
# Each setting, with the steps until clear and the deaths of its published run.
_SETTINGS = {
    "base": (_BASE, 75, 17),
    "distance 3": (be.Lattice(distance=3), 32, 14),
    "distance 10": (be.Lattice(distance=10), 23, 17),
    "size 50": (be.Lattice(size=50), 123, 45),
    "size 100": (be.Lattice(size=100), 170, 177),
    "von Neumann": (be.Lattice(neighbourhood="von-neumann"), 69, 13),
    "von Neumann, size 50": (be.Lattice(neighbourhood="von-neumann", size=50), 138, 41),
    "30% infectious": (be.Lattice(infectious=0.3), 56, 5),
    "40% infectious": (be.Lattice(infectious=0.4), 36, 12),
}
_PUBLISHED = {
    (setting, measure): value
    for setting, (_, *values) in _SETTINGS.items()
    for measure, value in zip((CLEAR, DEATHS), values, strict=True)
}
_COMPARED = {
    "distance 10": "base",
    "size 100": "base",
    "von Neumann": "base",
    "von Neumann, size 50": "size 50",
    "40% infectious": "base",
}
_DIRECTIONS = {-1: "fewer", 0: "as many", 1: "more"}

Samples = Mapping[tuple[str, str], Floats]


class Difference(NamedTuple):
    direction: int
    """1 if the first sample is larger, -1 if smaller, 0 if the Mann-Whitney test cannot tell."""
    chance: float
    """The probability that a run of the first sample exceeds one of the second. Ties count half."""


def difference(first: Floats, second: Floats) -> Difference:
    """Compare two samples by ranks, so that runs that never clear (infinite values) count too."""
    test = stats.mannwhitneyu(first, second)
    chance = float(test.statistic) / (len(first) * len(second))
    return Difference(int(np.sign(chance - 0.5)) if test.pvalue < _SIGNIFICANCE else 0, chance)


def _rows(samples: Samples) -> Iterator[Row]:
    for (setting, measure), published in _PUBLISHED.items():
        low, middle, high = _quantiles(samples[setting, measure])
        spread = f"90% of ours: {low:.0f} to {high:.0f}"
        if (unfinished := np.isinf(samples[setting, measure]).mean()) >= 0.05:
            spread += f"; {unfinished:.0%} never cleared"
        quantity = f"{setting}: {measure}"
        yield Row(_NAME, quantity, Decimal(published), middle, f"single run ({spread})")
    for setting, other in _COMPARED.items():
        for measure in (CLEAR, DEATHS):
            claimed = np.sign(_PUBLISHED[setting, measure] - _PUBLISHED[other, measure])
            found = difference(samples[setting, measure], samples[other, measure])
            ours = _DIRECTIONS[found.direction] if found.direction else "no clear difference"
            status = "trend holds" if found.direction == claimed else f"trend fails ({ours})"
            claim = f"{setting} against {other}: {_DIRECTIONS[claimed]} {measure}"
            yield Row(_NAME, claim, None, round(found.chance, 2), status)


def _quantiles(values: Floats) -> list[float]:
    """Return the 5%, 50% and 95% quantiles. A run that never cleared counts as `STEPS`."""
    capped = np.nan_to_num(values, posinf=STEPS)
    return np.quantile(capped, [0.05, 0.5, 0.95], method="nearest").tolist()


def _compute(_: Path) -> Results:
    samples = {}
    for seed, (setting, (lattice, *_published)) in enumerate(_SETTINGS.items()):
        runs = be.simulate_lattice(lattice, steps=STEPS, runs=RUNS, seed=seed)
        samples[setting, CLEAR] = runs.steps_until_clear
        samples[setting, DEATHS] = runs.states["D"][:, -1].astype(float)
    return Results(figures={"experiments": partial(_figure, samples)}, rows=list(_rows(samples)))


@house_style()
def _figure(samples: Samples) -> Figure:
    figure, all_axes = panels(2, size=(4.8, 3.4))
    names = list(_SETTINGS)
    for axes, measure in zip(all_axes, (CLEAR, DEATHS), strict=True):
        low, middle, high = np.transpose([_quantiles(samples[name, measure]) for name in names])
        label = f"median and middle 90% of {RUNS} simulated runs"
        axes.errorbar(
            middle, names, xerr=[middle - low, high - middle], fmt="o", c=BLUE, label=label
        )
        published = [_PUBLISHED[name, measure] for name in names]
        axes.plot(published, names, "x", color=VERMILION, label="the published run")
        axes.set_xlabel(measure + f", up to {STEPS}" * (measure == CLEAR))
        axes.invert_yaxis()
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


STUDY = OriginalStudy(
    name=_NAME,
    credit="S. Olenyn, Modelling epidemics with cellular automata, course paper, Kyiv-Mohyla "
    "Academy, 2022",
    published={f"{name}: {measure}": str(value) for (name, measure), value in _PUBLISHED.items()},
    compute=_compute,
    notes=(
        f"A published value is one run. Beside it is the median of {RUNS} runs of {STEPS} steps.",
        "A trend's value is the chance that a run of the first setting has more than a run of the "
        f"second. It is judged by the Mann-Whitney test at {_SIGNIFICANCE:.0%}.",
        f"The study's chances are not published. Ours were not tuned to it: {_BASE.infection:.0%} "
        f"of infection a step from each infectious neighbour, {_BASE.fatality:.0%} of death at the "
        f"age of 60, doubling every {_BASE.doubling_age:g} years, and no vaccination.",
    ),
)
