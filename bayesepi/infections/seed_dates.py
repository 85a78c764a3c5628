"""Seeding on each region's own date, as in Flaxman et al. (2020)."""

import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from markupsafe import Markup

from bayesepi.core.errors import InputError, unknown
from bayesepi.core.parameters import Parameter
from bayesepi.core.priors import Prior
from bayesepi.core.types import Values
from bayesepi.data.data import by_region_id
from bayesepi.dynamics.compartmental.rates import IMPORTATION_PER
from bayesepi.model.part import Context, Part, bound

SEED = "seed_infections"


class SeedDates(Part):
    """For some days from its date, a region's infections are a constant, and no one infects."""

    active: Any = bound()
    """Whether each (day, 1, region) is being seeded."""
    unspread: Any = bound()
    """Whether it is, or has yet to be. Rt cannot be read from the infections of such a day."""
    per_person: Any = bound()
    """The (seeded region, region) matrix from daily infections to a rate of importation."""
    days: int = bound("host")

    def bind(self, context: Context) -> Self:
        data, settings = context.data, context.infections
        given: Any = settings.seed_dates
        dates = by_region_id(given, data) if isinstance(given, dict) else {}
        dates = dates or dict.fromkeys(data.regions if given else (), given)
        seeded = [region for region in data.regions if region in dates]
        if not seeded or len(seeded) < len(data.regions):
            for label in sorted(dates.keys() - {*seeded}) or [""] * (not seeded):
                raise unknown("region", label, data.regions, "In `seed_dates`: ")
        first, last = data.dates[[0, -1]].date
        for region in seeded:
            if not first <= dates[region] <= last:
                raise InputError(
                    f"{region} is seeded on {dates[region]}, but the data run from {first} to "
                    f"{last}. Let them begin by then, with blanks for days that are not fitted."
                )
        starts = [(dates[r] - first).days if r in dates else -math.inf for r in data.regions]
        since = (np.arange(context.calendar.days)[:, None] - starts)[:, None, :]
        picked = np.array(seeded)[:, None] == np.array(data.regions)
        seed = Parameter(
            SEED,
            "Infections on each day of the region's seeding",
            Prior.of("LogNormal", math.log(10), 2.0),
            {"region" if picked.shape[0] == picked.shape[1] else "seeded_region": seeded},
        )
        return self._with(
            active=(since >= 0) & (since < settings.seed_days),
            unspread=since < settings.seed_days,
            per_person=picked * IMPORTATION_PER / data.population.sum(axis=0),
            days=settings.seed_days,
            declared=(seed,),
        )

    def importation(self, values: Values) -> Array:
        """Return the seeds as a rate of importation, by (day, 1, region)."""
        return jnp.where(self.active, values[SEED] @ self.per_person, 0.0)

    def describe(self) -> list[str]:
        sentence = Markup(
            "Each region that was seeded had <code>{}</code> infections a day for {} days from its "
            "own date, and no transmission on those days."
        )
        return [sentence.format(SEED, self.days)]
