"""A matrix of daily contacts between age groups."""

from bayesepi.core.errors import listing
from bayesepi.core.types import Floats
from bayesepi.data.data import ALL_AGES
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.formats.grid import Source
from bayesepi.readers.layout.age_axis import age_key
from bayesepi.readers.layout.header import read_table


def read_contacts(
    source: Source, ages: tuple[str, ...], reading: Reading
) -> tuple[Floats, list[str]]:
    """Return the (age, age) contact matrix in the order of `ages`, and the notes on its file."""
    table = read_table(source, "contacts", reading)
    if ages == ALL_AGES:
        raise table.error("Contacts need cases by age group. Name their column with --age-column.")
    table = table.without_totals(table.columns)
    wanted = [age_key(age) for age in ages]
    along = [age_key(name) for name in table.header]
    sides = [column for column in table.columns if along[column] not in wanted]
    labelled = ([age_key(text) for text in table.cells(column)] for column in sides)
    down = next((keys for keys in labelled if sorted(keys) == sorted(wanted)), None)
    if down is None or any(along.count(age) != 1 for age in wanted):
        raise table.error(
            f"The matrix must have the age groups of the cases, {listing(ages)}, once each along "
            f"its top and down its side. Its columns are {table.listed(table.columns)}."
        )
    columns = [along.index(age) for age in wanted]
    values, _ = table.numbers(columns, "measures", reading.decimal)
    table.refuse(~(values >= 0), columns, "is no number of contacts. Give 0 or more")
    table.note("Each row holds the daily contacts of one person of that age.")
    return values[[down.index(age) for age in wanted]], table.notes
