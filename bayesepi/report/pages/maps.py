"""The page's maps: SVG that needs no script, and what static/maps.js moves through time."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.maps.arrows import Arrow, arrows_note, route_arrows
from bayesepi.report.content.maps.atlas import LETTER, Atlas, rings
from bayesepi.report.content.maps.layers import Layer, dated_layers, share_layer
from bayesepi.report.pages.explorer import packed


@dataclass(frozen=True, eq=False)
class Maps:
    """The values that templates/maps.html needs to draw a fit's maps."""

    atlas: Atlas
    layers: dict[str, Layer]
    shares: Layer | None
    arrows: list[Arrow]
    arrows_note: str
    letter = LETTER

    @classmethod
    def of(cls, material: Material) -> Self:
        atlas = Atlas.of(material.run.data)
        routes = material.commuting and material.shows_total
        arrows = route_arrows(material, atlas) if routes else []
        shares = share_layer(material) if routes else None
        return cls(atlas, dated_layers(material), shares, arrows, arrows_note(material, arrows))

    def outline(self, shape: Any) -> str:
        return "".join(map(self.path, rings(shape)))

    @staticmethod
    def path(ring: Floats) -> str:
        """Return a ring as an SVG path, to 0.1 units and in relative moves, which are shorter."""
        moves = np.diff(np.round(10 * ring[:-1]), axis=0, prepend=0) / 10
        first, *steps = (f"{x:g} {y:g}" for x, y in moves)
        return f"M{first}l{' '.join(steps)}z"

    def script_data(self) -> dict[str, Any]:
        """Return the data for static/maps.js. Arrays have the place first and the day last."""
        return {
            name: {
                "palette": layer.palette,
                "looks": packed(2.0 * layer.classes() + layer.hatched),
                "values": packed(layer.values.swapaxes(0, 1)),
            }
            for name, layer in self.layers.items()
        }
