"""What colours the regions: incidence, Rt, the chance of growth, and the share from commuting."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bayesepi.analysis.posterior.trend import EDGES, TRENDS
from bayesepi.core.types import WEEK, Floats
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.variant_tables import shares_by_place, variant_to_map

# ColorBrewer's schemes RdBu, BuPu, Greens and Oranges, all safe for colour-blind readers.
_RED_BLUE = ("#2166ac", "#67a9cf", "#d1e5f0", "#f2f2f2", "#fddbc7", "#ef8a62", "#b2182b")
_PURPLES = ("#f7fcfd", "#e0ecf4", "#bfd3e6", "#9ebcda", "#8c96c6", "#8c6bb1", "#88419d")
_GREENS = ("#f7fcf5", "#e5f5e0", "#c7e9c0", "#a1d99b", "#74c476")
_ORANGES = ("#feedde", "#fdd0a2", "#fdae6b", "#fd8d3c", "#e6550d", "#a63603")
_UNKNOWN = "#ffffff"
_VARIANT_EDGES = (0.05, 0.25, 0.5, 0.75, 0.95)
_RT_EDGES = (0.7, 0.85, 0.95, 1.05, 1.2, 1.5)
_SHARE_EDGES = (0.05, 0.1, 0.2, 0.35)
_VAGUE = "uncertain by more than a factor of 2"


@dataclass(frozen=True, eq=False)
class Layer:
    """One quantity that colours a map, with its colour classes and its legend."""

    title: str
    values: Floats
    """The median and 95% credible limits, or one probability, as (estimate, place, day)."""
    edges: Any
    colours: tuple[str, ...]
    keys: tuple[str, ...]
    """What each colour stands for."""
    hatched: Any
    """A (place, day) mask of the values that are too uncertain to rely on."""
    doubt: str
    """What hatching means; empty if there is none."""

    @property
    def palette(self) -> tuple[str, ...]:
        return (*self.colours, _UNKNOWN)

    def classes(self) -> Any:
        """Return each value's index in `palette`, with shape (place, day)."""
        known = np.isfinite(self.values[0])
        return np.where(known, np.digitize(self.values[0], self.edges), len(self.colours))


def dated_layers(material: Material) -> dict[str, Layer]:
    layers = {"incidence": _incidence, "rt": _rt, "growth": _growth, "variant": _variant}
    return {name: layers[name](material) for name in dated_names(material)}


def dated_names(material: Material) -> list[str]:
    of_total = ["incidence", "rt", "growth"] * material.shows_total
    return of_total + ["variant"] * (material.variants is not None)


def share_layer(material: Material) -> Layer:
    """Return the layer of infections due to commuting. Its one "day" is the whole period."""
    rows = material.attribution.shares.query("origin == 'commuting'")
    values = rows[["q50", "q2.5", "q97.5"]].to_numpy().T[..., None]
    keys = _ranges([f"{edge:.0%}" for edge in _SHARE_EDGES])
    title = "Share of infections that came by commuting"
    return Layer(title, values, _SHARE_EDGES, _GREENS, keys, values[2] > 2 * values[1], _VAGUE)


def _incidence(material: Material) -> Layer:
    what, values = material.incidence
    edges = _round_steps(values[0, 1:])
    keys = _ranges([f"{edge:,.10g}" for edge in edges])
    # Where even the upper end is in the lowest class, the colour is not in doubt.
    hatched = (values[2] > 2 * values[1]) & (values[2] > edges[0])
    title = f"Fitted {what} in 7 days per 100,000"
    return Layer(title, values, edges, _PURPLES, keys, hatched, _VAGUE)


def _rt(material: Material) -> Layer:
    values = material.quantiles("Rt")[[2, 0, 4]]
    keys = _ranges([f"{edge:g}" for edge in _RT_EDGES])
    either = (values[1] < 1) & (values[2] > 1)
    doubt = "95% credible interval includes 1"
    return Layer("Reproduction number, Rt", values, _RT_EDGES, _RED_BLUE, keys, either, doubt)


def _growth(material: Material) -> Layer:
    chance = material.chance_of_growth
    ranges = _ranges([f"{100 * edge:.3g}%" for edge in EDGES])
    keys = tuple(f"{trend} ({span})" for trend, span in zip(TRENDS, ranges, strict=True))
    colours = tuple(_RED_BLUE[at] for at in (0, 1, 3, 5, 6))
    doubted = np.zeros(chance.shape, bool)
    doubted[(material.latest["trend"] == "cannot tell").to_numpy(), -WEEK:] = True
    doubt = "cannot tell, as the reports are in doubt" * bool(doubted.any())
    shown = np.where(doubted, np.nan, chance)
    return Layer("Chance of growth", shown[None], EDGES, colours, keys, doubted, doubt)


def _variant(material: Material) -> Layer:
    assert material.variants is not None
    name = variant_to_map(material.variants)
    values = shares_by_place(material.variants, name)
    keys = _ranges([f"{edge:.0%}" for edge in _VARIANT_EDGES])
    vague, doubt = values[2] - values[1] > 0.4, "uncertain by more than 40 points"
    return Layer(
        f"Share of {name}",
        100 * values,
        100 * np.array(_VARIANT_EDGES),
        _ORANGES,
        keys,
        vague,
        doubt,
    )


def _round_steps(values: Floats) -> Floats:
    """Return class edges for all days: round numbers that rise by a factor of about 1.5, 2 or 3."""
    low, high = np.nanquantile(np.maximum(values, 1e-3), [0.25, 0.995])
    for digits in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3)):
        ladder = np.outer(10.0 ** np.arange(-8, 8), digits).ravel()
        edges = ladder[ladder <= high][1 - len(_PURPLES) :]
        if edges[0] <= low:
            break
    return edges


def _ranges(edges: list[str]) -> tuple[str, ...]:
    between = (f"{low.rstrip('%')}–{high}" for low, high in pairwise(edges))
    return (f"under {edges[0]}", *between, f"{edges[-1]} or more")
