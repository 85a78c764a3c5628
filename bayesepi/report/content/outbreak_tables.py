"""The report's section on a stochastic outbreak: its end, its next regions, and its sources."""

from typing import NamedTuple

import pandas as pd

from bayesepi.analysis.forecasting.outbreak import outbreak_outlook
from bayesepi.core import wording
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.shown import Shown

_MOST_SOURCES, _DRAWS = 3, 500


class OutbreakSection(NamedTuple):
    sentence: str
    chances: Shown
    sources: Shown
    warnings: tuple[str, ...]


def outbreak_section(material: Material) -> OutbreakSection | None:
    run = material.run
    if not run.model.infections.stochastic or run.verdict.lacks_cases or material.forecast is None:
        return None
    outlook = outbreak_outlook(run, draws=_DRAWS)
    now, next_week, *_, end = (rows for _, rows in outlook.chances.groupby("date"))
    last_day = wording.day(end["date"].iloc[0])
    sentence = (
        "If no more infection comes from outside, the chance that the last case has been reported "
        f"is {wording.probability(now['p_ended'].iloc[0])}, and that it will have been by "
        f"{last_day}, {wording.probability(end['p_ended'].iloc[0])}."
    )
    chances = pd.DataFrame(
        {
            "Region": material.places,
            "Cases so far": list(map(wording.whole, now["cases"])),
            "A case within a week": list(map(wording.probability, next_week["p_case"])),
            f"A case by {last_day}": list(map(wording.probability, end["p_case"])),
            "None after that": list(map(wording.probability, end["p_ended"])),
        }
    )
    shown = chances if material.several_regions else chances.head(1)
    sources = Shown(_sources(material, outlook.sources), outlook.sources)
    return OutbreakSection(sentence, Shown(shown, outlook.chances), sources, outlook.warnings)


def _sources(material: Material, sources: pd.DataFrame) -> pd.DataFrame:
    places = dict(zip(material.run.data.regions, material.places[1:], strict=True))
    rows = []
    for (region, date), found in sources.groupby(["region", "date"], sort=False):
        likeliest = (
            f"{places.get(row.source, row.source_name)} ({wording.probability(row.probability)})"
            for row in found.head(_MOST_SOURCES).itertuples()
        )
        kind = "first case" if found["first"].iloc[0] else "return"
        rows.append((places[region], wording.day(date), kind, ", ".join(likeliest)))
    return pd.DataFrame(rows, columns=["Region", "Reported", "Kind", "Likely sources"])
