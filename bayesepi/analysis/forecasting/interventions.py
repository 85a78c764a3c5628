"""Changes to movement, contact and immunity, and an epidemic that is solved under them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from bayesepi.analysis.forecasting.projection import OriginState, Paths, outcome
from bayesepi.analysis.posterior.by_region import NO_AGES
from bayesepi.core.errors import InputError, listing, unknown
from bayesepi.core.types import Floats, Values
from bayesepi.data.data import Data
from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Flow
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.solving.simulation import Rerouting
from bayesepi.model.joint import JointModel
from bayesepi.readers.cells.region_names import Directory
from bayesepi.readers.layout.age_axis import bounds, containing

ByRegion = float | Mapping[str, float]
ByRoute = float | Mapping[Any, float]
"""Keys are regions, or routes as (home, work)."""

_PROTECTED, _DOSES = "protected_in_scenario", "doses_in_scenario"
# A closed route keeps a vanishing flow, so that the changed network stores the same entries.
_CLOSED = 1e-100


class Interventions(NamedTuple):
    """What a scenario changes, on the days when it is `active`."""

    active: Any
    network: Network
    contact: Any
    """The factor on transmission, with shape (region,)."""
    doses: Any
    """The number of susceptible people made immune, with shape (day, age, region)."""
    travel: Any
    """The factor on the people who travel and stay."""
    removed: dict[str, Any]
    """For each fitted measure, 1 if it is taken away and else 0."""

    @classmethod
    def of(
        cls,
        model: JointModel,
        data: Data,
        active: Any,
        *,
        commuting: ByRoute | None = None,
        contact: ByRegion | None = None,
        vaccinate: ByRegion | None = None,
        travel: float | None = None,
        without: Sequence[str] | None = None,
        ages: Sequence[str] | None = None,
        within_ages: bool = False,
        effectiveness: float = 1.0,
        lag: int = 0,
    ) -> Self:
        if travel is not None and data.travel is None:
            raise InputError("This fit has no travel to change. Fit several regions with --travel.")
        if not (_amount("effectiveness", effectiveness) <= 1 and _amount("lag", lag) == int(lag)):
            raise InputError("Give an effectiveness from 0 to 1, and a lag in whole days.")
        chosen, network = _among_ages(ages, data), model.infections.network
        if commuting is not None:
            network = _network(network, data, commuting)
        if ages is not None and contact is not None and network.contacts is not None:
            changes = (np.logical_and if within_ages else np.logical_or).outer(chosen, chosen)
            factors = np.where(changes, _amount("contact by age", contact), 1.0)
            network, contact = replace(network, contacts=network.contacts * factors), None
        people = data.population * chosen[:, None]
        residents, protecting = people.sum(axis=0), np.pad(active, (int(lag), 0))[: len(active)]
        doses = _by_region("vaccinate", 0.0 if vaccinate is None else vaccinate, data, 0.0)
        doses /= residents if isinstance(vaccinate, Mapping) else residents.sum()
        return cls(
            active,
            network,
            _by_region("contact", 1.0 if contact is None else contact, data, 1.0),
            protecting[:, None, None] * effectiveness * doses * people,
            np.float64(_amount("travel", 1.0 if travel is None else travel)),
            _removed(model, without or ()),
        )


def under_measures(
    model: JointModel, draw: Values, measures: Interventions
) -> tuple[Paths, OriginState]:
    """Simulate one posterior draw under the given interventions."""
    values, active = model.complete(draw), measures.active[:, None, None]
    inputs, contact = model.inputs(values), model.infections.as_simulated(values, measures.contact)
    if measures.removed:
        log_r = model.infections.transmission.log_R
        contact = contact * jnp.exp(-log_r.effect_of(values, measures.removed))[:, None, :]
    if (travel := inputs.travel) is not None:
        scale = travel.schedule.scale * jnp.where(active, measures.travel, 1.0)
        inputs = inputs._replace(
            travel=travel._replace(schedule=travel.schedule._replace(scale=scale))
        )
    daily = inputs.daily | {
        "contact": inputs.daily.get("contact", 1.0) * jnp.where(active, contact, 1.0),
        _DOSES: measures.doses,
    }
    if inputs.network.outflow is not None and measures.network.outflow is not None:
        # No more people can commute than live in a region.
        mobility = daily.get("mobility", 1.0)
        outflow = jnp.where(active, measures.network.outflow, inputs.network.outflow)
        away = inputs.parameters.get("kappa", 1.0) * mobility * outflow
        daily["mobility"] = mobility / jnp.maximum(away, 1.0)
    changed = inputs._replace(
        compartments=_with_vaccination(inputs.compartments),
        daily=daily,
        rerouting=Rerouting(measures.active, measures.network),
    )
    return outcome(model, values, model.run(changed))


def saturated_share(model: JointModel, measures: Interventions, values: Values) -> float:
    """Return the share of draws in which commuters would outnumber some region's residents."""
    mixing = model.infections.mixing
    if measures.network.outflow is None or not mixing.commuting:
        return 0.0
    travel = 1.0 if mixing.mobility is None else mixing.mobility[measures.active]
    away = np.reshape(travel, np.shape(travel) or (1, 1, 1)) * np.asarray(measures.network.outflow)
    scale = mixing.by_cell(values, mixing.commuting)
    scale = scale if mixing.varying else scale[:, None, None]
    return float((scale * away.max(axis=0, initial=0) > 1).any(axis=(1, 2)).mean())


def _among_ages(ages: Sequence[str] | None, data: Data) -> Any:
    """Return a mask of the age groups that are named, or that lie in a range such as "60+"."""
    if ages is None:
        return np.ones(len(data.ages), bool)
    if len(data.ages) == 1:
        raise InputError(NO_AGES)
    chosen = np.array([[containing(own, [age]) == 0 for own in data.ages] for age in ages])
    for age, inside in zip(ages, chosen, strict=True):
        if not inside.any():
            raise unknown("age group", age, data.ages)
        for own in np.array(data.ages)[~inside]:
            one, other = bounds(own), bounds(age)
            if one and other and one[0] <= other[1] and other[0] <= one[1]:
                raise InputError(
                    f"The ages {age} take in only part of the group {own}. Name whole groups: "
                    f"{listing(data.ages)}."
                )
    return chosen.reshape(-1, len(data.ages)).any(axis=0)


def _removed(model: JointModel, without: Sequence[str]) -> dict[str, Any]:
    known = model.infections.transmission.log_R.measures
    if without and not known:
        raise InputError("This fit has no interventions to take away. Fit with --interventions.")
    for name in without:
        if name not in (*known, "all"):
            raise unknown("intervention", name, [*known, "all"])
    return {name: np.float64(name in without or "all" in without) for name in known}


@cache
def _with_vaccination(model: CompartmentModel) -> CompartmentModel:
    # As in sir-vaccination, the campaign tails off so that no step takes S below zero.
    flow = Flow(model.susceptible, _PROTECTED, f"min({_DOSES}, {model.susceptible} / 2)")
    return replace(
        model,
        compartments=(*model.compartments, _PROTECTED),
        flows=(*model.flows, flow),
        parameters={**model.parameters, _DOSES: 0.0},
    )


def _network(fitted: Network, data: Data, commuting: ByRoute) -> Network:
    if fitted.outflow is None or data.commuters is None:
        raise InputError(
            "This fit has no commuting to change. Fit several regions with --mobility, and a "
            "coupling other than none."
        )
    factors = _route_factors(commuting, data)
    flows = sparse.csr_array(data.commuters.multiply(np.maximum(factors, _CLOSED)))
    residents = data.population.sum(axis=0)
    for region in np.flatnonzero(flows.sum(axis=1) > residents)[:1]:
        raise InputError(
            f"With this commuting, {flows.sum(axis=1)[region]:,.0f} people would travel from "
            f"{data.names[region]}, where {residents[region]:,.0f} live. Give a smaller factor."
        )
    if (factors == 1).all():
        return fitted
    changed = Network.of(flows, residents, coupling=fitted.coupling)
    return replace(changed, contacts=fitted.contacts)


def _route_factors(commuting: ByRoute, data: Data) -> Floats:
    """Return the factor on each commuting route, with shape (home, work).

    Between two named regions the lower factor holds, unless the route itself is named.
    """
    if not isinstance(commuting, Mapping):
        return np.full((len(data.regions),) * 2, _amount("commuting", commuting))
    routes = {key: factor for key, factor in commuting.items() if isinstance(key, tuple)}
    regions = {key: factor for key, factor in commuting.items() if key not in routes}
    by_region = _by_region("commuting", regions, data, np.nan)
    factors = np.nan_to_num(np.fmin.outer(by_region, by_region), nan=1.0)
    for route, factor in routes.items():
        if len(route) != 2:
            raise InputError(f"The route {route} must name two regions: home and work.")
        home, work = (find_region(label, data) for label in route)
        if not data.commuters[home, work]:  # type: ignore[index]
            raise InputError(
                f"No one commutes from {data.names[home]} to {data.names[work]}, so there is "
                "nothing to scale. A route names the home first, and then the workplace."
            )
        factors[home, work] = _amount("commuting", factor)
    return factors


def _by_region(what: str, given: ByRegion, data: Data, otherwise: float) -> Floats:
    if not isinstance(given, Mapping):
        return np.full(len(data.regions), _amount(what, given))
    amounts = np.full(len(data.regions), otherwise)
    for label, amount in given.items():
        amounts[find_region(label, data)] = _amount(what, amount)
    return amounts


def find_region(label: object, data: Data) -> int:
    """Return the index of a region that is given by its id or its name."""
    directory = Directory(list(zip(data.regions, data.names, strict=True)))
    if (found := directory.match([(str(label),)])[0]) is None:
        raise unknown("region", str(label), dict.fromkeys([*data.names, *data.regions]))
    return found


def _amount(what: str, given: Any) -> float:
    if not isinstance(given, Real) or not 0 <= float(given) < np.inf:
        raise InputError(f"{what} is given as {given!r}. Give a number from 0 up.")
    return float(given)
