"""How much of each region's epidemic came from other regions, and along which routes."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from bayesepi.analysis.posterior.infection_sources import Origins, Routes, trace_origins
from bayesepi.core.batches import in_batches
from bayesepi.core.display import Displayed, Parts
from bayesepi.core.errors import InputError
from bayesepi.core.runtime import runtime
from bayesepi.core.types import Floats, Values
from bayesepi.core.verdict import OVERALL
from bayesepi.data.data import Data
from bayesepi.dynamics.compartmental.network import commuter_shares
from bayesepi.inference.diagnostics.checks import prior_influence
from bayesepi.inference.runs.run import Run
from bayesepi.model.joint import JointModel

ORIGINS = {
    "residents": "at home, from other residents",
    "visitors": "at home, from visitors",
    "elsewhere": "in another region",
    "outside": "from outside the modelled regions",
    "commuting": "in another region or from visitors",
}
_QUANTILES = {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}
# A country has too many routes to keep for every draw, so the first draws pick a shortlist.
_SHORTLIST = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Attribution(Displayed):
    """Where infections came from over the fitted days, with 95% credible intervals."""

    shares: pd.DataFrame
    """A row for each region and origin, beginning with the regions as a whole.

    `mean` and the quantiles are shares of the residents' infections, and `infections` is their
    mean number. The origin "commuting" is the sum of "visitors" and "elsewhere".
    """
    routes: pd.DataFrame
    """Infections of the destination's residents, acquired in the source or from its visitors.

    The largest come first. `from_visitors` is the mean number of the second kind, and `share` the
    route's mean share of all infections in the destination.
    """
    caveat: str | None
    """A warning if the result rests more on an assumption about commuting than on the data."""

    @property
    def sentence(self) -> str:
        whole = self.shares.iloc[: len(ORIGINS)].set_index("origin")
        found = [
            "{:.1%} (95% credible interval {:.1%} to {:.1%}) were acquired ".format(
                *whole.loc[origin, ["q50", "q2.5", "q97.5"]]
            )
            + ORIGINS[origin]
            for origin in ("commuting", "outside")
            if whole.loc[origin, "mean"] > 0
        ]
        if not found:
            return "In this model every infection comes from a resident of the same region."
        return f"Of all infections, {', and '.join(found)}."

    def _parts(self) -> Parts:
        routes = [
            f"  {route['source_name']} to {route['destination_name']}: {route['q50']:,.0f} "
            f"({route['q2.5']:,.0f} to {route['q97.5']:,.0f})"
            for _, route in self.routes.head(5).iterrows()
        ]
        heading = ["The largest routes, in infections:"] if routes else []
        return list(filter(None, [self.sentence, self.caveat, *heading, *routes]))


def attribution(run: Run, *, routes: int = 20, draws: int = 400) -> Attribution:
    """Split each region's infections by origin, and list this many of the largest routes.

    These are the direct origins under the fitted mixing. They do not say what would happen
    without commuting, which is a scenario, nor whether the data support it, which is a comparison.
    """
    if routes < 0 or draws < 1:
        raise InputError("Attribution needs at least one draw, and `routes` cannot be negative.")
    data, count = run.data, len(run.data.regions)
    shares = np.zeros((count, count))
    if run.model.infections.network.outflow is not None:
        shares = commuter_shares(
            run.model.infections.mixing.travellers, data.population.sum(axis=0)
        ).toarray()

    parts, pairs = [], None
    with runtime("cpu"):
        for origins, by_route in in_batches(_origins, run.model, run.draws(draws), shares):
            if pairs is None:
                pairs = _largest(np.sum(by_route, axis=0).mean(axis=0), max(2 * routes, _SHORTLIST))
            parts.append((origins, Routes(*(kind[:, *pairs] for kind in by_route))))
    origins, by_route = jax.tree.map(lambda *rows: np.maximum(np.concatenate(rows), 0), *parts)
    return Attribution(
        _share_table(data, origins),
        _route_table(data, pairs, by_route, np.sum(origins, axis=0)).head(routes),
        _caveat(run),
    )


def _origins(model: JointModel, sampled: Values, shares: Any) -> tuple[Origins, Routes]:
    return trace_origins(model.latent(model.complete(sampled)), shares)


def _largest(routes: Floats, count: int) -> tuple[Any, ...]:
    order = np.argsort(-routes, axis=None)[: min(count, np.count_nonzero(routes > 0))]
    return np.unravel_index(order, routes.shape)


def _share_table(data: Data, origins: Origins) -> pd.DataFrame:
    by_origin = np.stack([*origins, origins.visitors + origins.elsewhere], axis=-1)
    infections = np.concatenate([by_origin.sum(axis=1, keepdims=True), by_origin], axis=1)
    shares = _share(infections, infections[..., : len(origins)].sum(axis=-1, keepdims=True))
    labels = {
        "region": np.repeat((OVERALL, *data.regions), len(ORIGINS)),
        "name": np.repeat((OVERALL, *data.names), len(ORIGINS)),
        "origin": np.tile(list(ORIGINS), len(data.regions) + 1),
        "infections": infections.mean(axis=0).ravel(),
    }
    return pd.DataFrame(labels | _intervals(shares.reshape(len(shares), -1)))


def _route_table(data: Data, pairs: Any, routes: Routes, totals: Floats) -> pd.DataFrame:
    (source, destination), infections = pairs, np.add(*routes)
    regions, names = np.array(data.regions), np.array(data.names)
    table = {
        "source": regions[source],
        "source_name": names[source],
        "destination": regions[destination],
        "destination_name": names[destination],
        **_intervals(infections),
        "from_visitors": routes.visitors.mean(axis=0),
        "share": _share(infections, totals[:, destination]).mean(axis=0),
    }
    return pd.DataFrame(table).sort_values("mean", ascending=False, ignore_index=True)


def _share(part: Floats, whole: Floats) -> Floats:
    return part / np.where(whole > 0, whole, np.inf)


def _intervals(draws: Floats) -> dict[str, Floats]:
    quantiles = np.quantile(draws, list(_QUANTILES.values()), axis=0)
    return {"mean": draws.mean(axis=0)} | dict(zip(_QUANTILES, quantiles, strict=True))


def _caveat(run: Run) -> str | None:
    if run.model.infections.network.outflow is None:
        return None
    if run.data.commuters is None:
        return "No commuters were given, so people were taken to visit regions by their population."
    if (scale := run.model.infections.mixing.commuting) in run.model.fixed:
        return f"{scale} is fixed, so the amount of commuting is an assumption and not a finding."
    influence = prior_influence(run.model, run.results["posterior"].to_dataset())
    if influence["mostly_prior"].get(scale, False):
        return (
            f"{scale} is mostly prior, so these shares rest on that prior more than on the counts."
        )
    return None
