"""Reading each region's code of public holidays, and the notes on them."""

import re
from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from bayesepi.core.errors import InputError, listing
from bayesepi.data.holidays import holidays_of, public_holidays
from bayesepi.data.notes import Note
from bayesepi.readers.inputs.regions import Regions

_FORECAST = pd.Timedelta(days=14)


def holiday_codes(given: str, regions: Regions) -> tuple[tuple[str, ...], str]:
    """Return each region's code, and a note. `given` is a code or a population file's column."""
    population, columns = regions.population, regions.columns
    cells = {name.casefold(): cells for name, cells in columns.items()}.get(given.casefold())
    if population is None or cells is None:
        try:
            codes = (_checked(given),) * len(regions.ids)
        except InputError as error:
            named = f" Its columns are {listing(list(columns))}." if columns else ""
            raise InputError(
                f"--holidays: {error.message} Or name a column of codes in the population "
                f"file.{named}"
            ) from None
    else:
        try:
            # The other regions' cells show whether BY is meant for Belarus or for Bavaria.
            checked = {cell: _checked(cell) for cell in dict.fromkeys(cells) if cell}
        except InputError as error:
            raise InputError(f"{population.origin}, column {given!r}: {error.message}") from None
        own = regions.of_population(cells)
        if blank := [region for region, cell in zip(regions.ids, own, strict=True) if not cell]:
            raise InputError(
                f"{population.origin}: The column {given!r} has no code for {listing(blank)}. "
                "Fill it in, as DE or DE-BY."
            )
        codes = tuple(checked[cell] for cell in own)
    names = [f"{code} ({_country_name(code)})" for code in dict.fromkeys(codes)]
    return codes, f"Public holidays are those of {listing(names)} (--holidays)."


def holiday_notes(codes: Sequence[str], dates: pd.DatetimeIndex) -> list[Note]:
    """Return notes on the holidays that the codes miss, on these dates and for two weeks after.

    A year without a calendar is a warning, and so is a day that most of a country's states keep.
    """
    calendar = pd.date_range(dates[0], dates[-1] + _FORECAST)
    notes = []
    for code in dict.fromkeys(codes):
        known = holidays_of(code, [])
        if calendar[0].year < known.start_year or calendar[-1].year > known.end_year:
            sentence = (
                f"The holidays of {code} are known only for {known.start_year} to "
                f"{known.end_year}, so other years have none. List theirs under "
                "`observation.holidays`."
            )
            notes.append(Note.on("", sentence, warns=True))
        if "-" not in code and known.subdivisions:
            notes += _on_regional_holidays(code, known.subdivisions, calendar)
    return notes


def _on_regional_holidays(
    country: str, states: Sequence[str], calendar: pd.DatetimeIndex
) -> list[Note]:
    codes = [f"{country}-{state}" for state in states]
    kept = public_holidays(codes, calendar) & ~public_holidays([country], calendar)
    if not kept.any():
        return []
    widely = kept.mean(axis=1) > 0.5
    days = calendar[widely if widely.any() else kept.any(axis=1)].strftime("%Y-%m-%d")
    sentence = (
        f"The calendar {country} has only the holidays of the whole country. It lacks "
        f"{listing(list(days))}, which {'most' if widely.any() else 'some'} of its parts keep. "
        f"Give --holidays a code such as {codes[kept.sum(axis=0).argmax()]}, or a column of codes."
    )
    return [Note.on("", sentence, warns=bool(widely.any()))]


def _checked(text: str) -> str:
    """Return the code as the `holidays` package spells it. Raise `InputError` if unknown."""
    from holidays import list_supported_countries

    country, *state = re.split(r"[-_]", text.strip(), maxsplit=1)
    country = country.upper()
    known = None
    if country.isalpha() and len(country) < 4:
        with suppress(NotImplementedError):
            known = holidays_of(country, []).subdivisions
    if known is None:
        countries = list_supported_countries(include_aliases=False)
        whole = [f"{code}-{country}" for code, states in countries.items() if country in states]
        hint = f" As a state it may be {listing(whole)}." if whole else ""
        raise InputError(
            f"{text!r} is not the code of a country with known holidays. Give its ISO 3166 code, "
            f"such as DE or US, with the state after it if you wish, as in DE-BY.{hint}"
        )
    if not state:
        return country
    for name in known:
        if name.casefold() == state[0].casefold():
            return f"{country}-{name}"
    raise InputError(
        f"{country} has no state {state[0]!r} with known holidays. "
        f"Give {country} alone{' or with one of ' + ', '.join(known) if known else ''}."
    )


def _country_name(code: str) -> str:
    """Return the country's name, which the `holidays` package gives to a base class of its code."""
    name = next(c.__name__ for c in type(holidays_of(code, [])).__mro__ if not c.__name__.isupper())
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
