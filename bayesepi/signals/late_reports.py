"""Right truncation: the share of each recent count that has been reported so far."""

from typing import Any, Self

import numpy as np
from jax import Array

from bayesepi.core import wording
from bayesepi.core.errors import InputError
from bayesepi.core.parameters import effect
from bayesepi.core.types import Floats, Values
from bayesepi.model.part import Context, Part, bound, setting
from bayesepi.signals.truncation.of_stream import truncation_of
from bayesepi.signals.truncation.shares import FACTORS, Changes, Truncation


class LateReports(Part):
    """The shares are given for the last days, or else estimated from the stream's releases."""

    prefix: str
    given: tuple[float, ...] = setting()

    completeness: Any = bound()
    """The given share for each day, and 1 where none is."""
    truncation: Truncation | None = bound()
    """The estimate from releases; None without them, or with given shares."""
    cells: tuple[int, ...] = bound("static")

    def bind(self, context: Context) -> Self:
        name, data, calendar = context.place, context.data, context.calendar
        if len(self.given) > calendar.fitted:
            raise InputError(f"The completeness of {name} lists more days than the data have.")
        completeness = np.ones(calendar.days)
        completeness[calendar.fitted - len(self.given) : calendar.fitted] = self.given
        part = self._with(completeness=completeness, cells=(calendar.days, *data.population.shape))
        if self.given or (truncation := truncation_of(data, name, calendar.dates)) is None:
            return part
        factors: dict[str, Any] = {"factor": list(range(FACTORS))}
        cells = (
            factors | ({"age": data.ages} if len(data.ages) > 1 else {}) | {"region": data.regions}
        )
        error = f"error in the share of {name} that is still to come, in standard deviations"
        declared = (
            effect(f"{self.prefix}truncation", f"Shared {error}", factors, 1.0),
            effect(f"{self.prefix}regional_truncation", f"Each region's own {error}", cells, 1.0),
        )
        return part._with(truncation=truncation, declared=declared)

    def estimated_share(self, values: Values) -> Array | None:
        """Return the share of each report that has arrived; None if there is no `truncation`."""
        if self.truncation is None:
            return None
        own = values[f"{self.prefix}regional_truncation"].reshape(FACTORS, -1)
        changes = self.truncation.changes(values[f"{self.prefix}truncation"], own)
        return changes.share.reshape(self.cells)

    def typical_share(self) -> Floats:
        if self.truncation is None:
            return np.broadcast_to(self.completeness[:, None, None], self.cells)
        return self.truncation.median.share.reshape(self.cells)

    def changes(self, days: slice, draws: int, rng: np.random.Generator) -> Changes:
        """Draw the revisions to come on these days, which broadcast to (draw, day, age, region)."""
        if self.truncation is None:
            return Changes(1 / self.completeness[days, None, None] - 1, 0.0)
        # The fitted truncation factors have absorbed misfit on the newest days, and would carry it
        # to older ones. Fresh draws from their prior nowcast better.
        shared = rng.standard_normal((draws, FACTORS))
        own = rng.standard_normal((*shared.shape, np.prod(self.cells[1:])))
        drawn = self.truncation.on(days).changes(shared, own)
        return Changes(*(part.reshape(draws, -1, *self.cells[1:]) for part in drawn))

    def describe(self) -> list[str]:
        if self.truncation is not None:
            return [
                "To allow for right truncation, it was multiplied by the share reported so far. A "
                "chain ladder on the earlier releases gave that share, and its past errors gave "
                "the share's uncertainty, which was sampled with the other unknowns."
            ]
        shares = wording.joined([wording.percent(share) for share in self.given], 100)
        sentence = (
            f"To allow for right truncation, the last reports were taken to be {shares} complete."
        )
        return [sentence] if self.given else []
