"""The lattice automaton's settings, and the map of borders that they describe."""

import math
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesepi.core.errors import InputError, unknown

# The (row, column) offsets of the cells from which a person can be infected.
NEIGHBOURHOODS = {
    "moore": ((-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)),
    "von-neumann": ((-1, 0), (0, -1), (0, 1), (1, 0)),
}
EDGES = ("fixed", "periodic", "cut-off")
GATE = -1

_SHARES = ("occupied", "exposed", "infectious", "infection", "vaccinated", "vaccination_rate")
_RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys((*_SHARES, "efficacy", "fatality"), (0, 1)),
    **dict.fromkeys(("latent", "contagious", "ill", "immune", "burial"), (1, 30_000)),
    "size": (3, 10_000),
    "distance": (0, 1_000),
    "districts": (1, 100),
    "certain": (1, 9),
    "doubling_age": (1, math.inf),
}


class Cell(IntEnum):
    """What a cell holds. A person passes through S, E, I and W (ill), and then to R or D."""

    FREE = 0
    S = 1
    E = 2
    I = 3  # noqa: E741
    W = 4
    R = 5
    D = 6
    BORDER = 7


class Layout(NamedTuple):
    """The map of borders and districts. Arrays are (row, column)."""

    border: NDArray[np.bool_]
    district: NDArray[np.int16]
    """Each cell's district, or `GATE` on the lines between districts."""


@dataclass(frozen=True, kw_only=True)
class Lattice:
    """A square grid of people who move about and infect their neighbours.

    The states, durations and starting shares are those of S. Olenyn's *Modelling epidemics with
    cellular automata* (2022). It does not give its chances, so those here are our own.

    Args:
        size: Cells along a side.
        neighbourhood: "moore" or "von-neumann".
        edge: "fixed": the outer ring is border. "periodic": a torus. "cut-off": the grid just ends.
        districts: Along each side. Lines of border cells divide them.
        gate: Open cells in the middle of each side that two districts share.
        distance: The most rows, and the most columns, that a person moves in a step.
        occupied: The share of open cells that hold a person at the start.
        exposed: The share of people who are exposed at the start.
        infectious: The share who are infectious at the start.
        infection: The mean chance of infection, in one step, from one infectious neighbour.
        certain: With this many infectious neighbours, infection is certain.
        vaccinated: The share of people vaccinated at the start.
        vaccination_rate: The chance that each of the others is vaccinated in a step.
        efficacy: The share of the chance of infection that vaccination removes.
        fatality: The mean chance that an illness kills at the age of 60.
        doubling_age: The years of age in which that chance doubles.
        mean_age: The mean age in years.
        age_spread: The standard deviation of ages.
        spread: The standard deviation of each person's own chances, as a share of their mean.
        latent: Steps spent exposed (E): the latent period.
        contagious: Steps spent infectious (I).
        ill: Steps spent ill (W).
        immune: Steps spent immune (R).
        burial: Steps until the cell of someone dead (D) is free.

    Raises:
        InputError: If a setting is unknown or out of range.

    Examples:
        >>> be.Lattice(size=10, edge="periodic", occupied=0.5).population
        50
    """

    size: int = 30
    neighbourhood: str = "moore"
    edge: str = "fixed"
    districts: int = 1
    gate: int = 0
    distance: int = 1

    occupied: float = 0.5
    exposed: float = 0.3
    infectious: float = 0.2

    infection: float = 0.1
    certain: int = 4
    vaccinated: float = 0.0
    vaccination_rate: float = 0.0
    efficacy: float = 0.8
    fatality: float = 0.01
    doubling_age: float = 7.0
    mean_age: float = 42.0
    age_spread: float = 20.0
    spread: float = 0.25

    latent: int = 5
    contagious: int = 9
    ill: int = 7
    immune: int = 30
    burial: int = 5

    def __post_init__(self) -> None:
        if self.neighbourhood not in NEIGHBOURHOODS:
            raise unknown("neighbourhood", self.neighbourhood, NEIGHBOURHOODS)
        if self.edge not in EDGES:
            raise unknown("edge", self.edge, EDGES)
        for setting in fields(self):
            if setting.type in (int, float):
                self._check_number(setting.name, whole=setting.type is int)
        if self.exposed + self.infectious > 1:
            raise InputError("The lattice's exposed and infectious shares add up to more than 1.")
        if self.size < 3 * self.districts:
            raise InputError(
                f"A lattice of size {self.size} has no room for {self.districts} districts a "
                f"side. Raise size to {3 * self.districts}, or lower districts."
            )
        if self.population == 0:
            raise InputError("No one lives on this lattice. Raise occupied or size.")

    @cached_property
    def population(self) -> int:
        return round(self.occupied * np.count_nonzero(~self.layout.border))

    @cached_property
    def layout(self) -> Layout:
        cuts = np.linspace(0, self.size, self.districts + 1).astype(int)
        # On a torus the last district meets the first, so a line runs there too.
        wraps = self.edge == "periodic" and self.districts > 1
        along = np.arange(self.size)
        line = np.isin(along, cuts[0 if wraps else 1 : -1])
        band = np.searchsorted(cuts, along, side="right") - 1
        from_gate = along - ((cuts[band] + cuts[band + 1] - self.gate + 1) // 2)
        opening = (from_gate >= 0) & (from_gate < self.gate) & ~line

        border = np.outer(line, ~opening) | np.outer(~opening, line)
        if self.edge == "fixed":
            border[[0, -1], :] = border[:, [0, -1]] = True
        district = np.where(line[:, None] | line, GATE, band[:, None] * self.districts + band)
        return Layout(border, district.astype(np.int16))

    def _check_number(self, name: str, *, whole: bool) -> None:
        value = getattr(self, name)
        low, high = _RANGES.get(name, (0, math.inf))
        if not (math.isfinite(value) and low <= value <= high) or (whole and value % 1):
            span = f"from {low} to {high}" if high < math.inf else f"of {low} or more"
            raise InputError(
                f"The lattice's {name} is {value}. Give a {'whole ' * whole}number {span}."
            )
        object.__setattr__(self, name, int(value) if whole else float(value))
