"""Where the regions lie: an outline or a point for each."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import NDArray

# Outlines that were simplified one by one leave gaps, of up to this share of √area each.
_GAP = 1 / 400


@dataclass(frozen=True, eq=False)
class Geography:
    """The outline or location of each region, for maps and for finding neighbours."""

    shapes: NDArray[np.object_]
    """For each region, a Shapely polygon, multipolygon or point; None where nothing is known."""
    credit: str = ""
    """The attribution that a map must show for the source of the shapes."""
    projected: bool = False
    """Whether the coordinates are lengths on a plane, and not longitude and latitude."""

    @property
    def outlined(self) -> NDArray[np.bool_]:
        return shapely.get_dimensions(self.shapes) == 2

    @property
    def placed(self) -> NDArray[np.bool_]:
        return ~shapely.is_missing(self.shapes)

    def select(self, regions: Any) -> Self:
        return replace(self, shapes=self.shapes[regions])

    def borders(self) -> NDArray[np.bool_] | None:
        """Return (region, region): whether two regions touch. None unless all have outlines."""
        if not self.outlined.all():
            return None
        gaps = _GAP * np.sqrt(shapely.area(self.shapes))
        near = shapely.STRtree(self.shapes).query(self.shapes, "dwithin", 2 * gaps)
        touching = np.zeros((len(self.shapes),) * 2, bool)
        touching[*near] = True
        np.fill_diagonal(touching, False)
        return touching | touching.T
