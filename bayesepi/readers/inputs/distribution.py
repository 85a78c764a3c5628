"""A distribution over whole days, such as that of the generation time."""

from bayesepi.readers.core.sources import Reading
from bayesepi.readers.formats.grid import Source
from bayesepi.readers.layout.header import read_table


def read_distribution(source: Source, role: str = "generation time") -> dict[int, float]:
    """Return the probability of each day, read from two columns: the day, then its probability."""
    table = read_table(source, role, Reading())
    if len(table.columns) > 2 and table.header[1].casefold() in ("mean", "median"):
        table = table.only([0, 1])  # The others give its uncertainty.
    if len(table.columns) != 2:
        raise table.error(
            f"Give two columns, day and probability. These are {table.listed(table.columns)}."
        )
    values, _ = table.numbers(list(table.columns), "measures", None)
    table.refuse(~(values >= 0), table.columns, "is no number from 0 up. Correct it")
    days, probabilities = values.T
    if (days % 1).any() or len(set(days)) < len(days):
        raise table.error("The first column must list whole days, each of them once.")
    return dict(zip(days.astype(int).tolist(), probabilities.tolist(), strict=True))
