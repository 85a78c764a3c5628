"""``bayesepi scenario``: what other commuting, contact or vaccination would change."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import bayesepi as be
from bayesepi.cli.options.common import Damping, Flag, OutFolder, Repeated, RunFolder, Seed, given
from bayesepi.cli.options.model import number
from bayesepi.cli.shared.status import Status
from bayesepi.core.errors import InputError


def command(
    run: RunFolder,
    /,
    *,
    commuting: Repeated = (),
    contact: Repeated = (),
    vaccinate: Repeated = (),
    travel: float | None = None,
    without: Repeated = (),
    ages: str | None = None,
    within_ages: Flag = False,
    effectiveness: float = 1.0,
    lag: int = 0,
    start: dt.date | None = None,
    end: dt.date | None = None,
    days: int = 28,
    damping: Damping = None,
    draws: int | None = None,
    seed: Seed = None,
    out: OutFolder = None,
) -> Status:
    """Compare a saved run's epidemic with and without some interventions.

    Parameters
    ----------
    commuting
        A factor on all commuting, such as 0.5; or, as often as needed, REGION=FACTOR for travel
        into and out of a region and HOME:WORK=FACTOR for one route.
    contact
        A factor on transmission everywhere; or REGION=FACTOR, as often as needed.
    vaccinate
        Susceptible people made immune a day, in all; or REGION=PEOPLE, as often as needed.
    travel
        A factor on the people who travel and stay.
    without
        A fitted intervention to take away, as often as needed; or all.
    ages
        The age groups that --contact and --vaccinate apply to, as A,B or as a range such as 60+.
    within_ages
        Change only their contacts with each other, as at school.
    effectiveness
        The share of the vaccinated who become immune.
    lag
        The days from a dose until they do.
    start
        The first day of the interventions; by default the day after the data. An earlier day gives
        a counterfactual: what would have happened.
    end
        The last day of the interventions; by default they stay.
    days
        How far to look beyond the data; 0 stops at their last day.
    draws
        The number of paired draws; normally 1,000.
    """
    from bayesepi.cli.shared.output import write_outputs

    if not (commuting or contact or vaccinate or without or travel is not None):
        raise InputError(
            "The scenario changes nothing. Give --commuting, --contact or --vaccinate; or "
            "--travel or --without."
        )
    fitted = be.load(run)
    known = {*fitted.data.regions, *fitted.data.names}
    routes = _amounts(commuting, "--commuting")
    if isinstance(routes, dict):
        routes = {
            place if place in known or ":" not in place else tuple(place.split(":")): factor
            for place, factor in routes.items()
        }
    result = fitted.scenario(
        start=start,
        end=end,
        days=days,
        commuting=routes,
        contact=_amounts(contact, "--contact"),
        vaccinate=_amounts(vaccinate, "--vaccinate"),
        travel=travel,
        without=without or None,
        ages=ages and ages.split(","),
        within_ages=within_ages,
        effectiveness=effectiveness,
        lag=lag,
        draws=draws,
        seed=seed,
        **given(damping=damping),
    )
    tables = {"scenario.csv": result.summary(), "scenario_daily.csv": result.quantiles()}
    if len(fitted.data.ages) > 1:
        tables["scenario_by_age.csv"] = result.summary(by_age=True)
    write_outputs(out or run, tables, {"scenario.png": be.plot(result)}, [str(result)])
    return Status.of(fitted.verdict.passed)


def _amounts(texts: Sequence[str], option: str) -> Any:
    """None, one number for all, or a number for each place."""
    pairs = [text.rpartition("=") for text in texts]
    amounts = {place.strip(): number(amount, option) for place, _, amount in pairs}
    if len(amounts) < len(pairs) or ("" in amounts and len(amounts) > 1):
        raise InputError(
            f"The values of {option} overlap. Give one number for all regions, or one PLACE=NUMBER "
            "for each place."
        )
    return amounts.get("", amounts or None)
