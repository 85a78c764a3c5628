"""Age groups, which files spell in many ways: 15-34, A15-A34, 15 to 34, 80+, under 5."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesepi.data.data import ALL_AGES
from bayesepi.readers.core import vocabulary
from bayesepi.readers.layout.table import Indices, Mask, Table


def bounds(label: str) -> tuple[float, float] | None:
    """Return the youngest and oldest age in a group, or None if its label does not say."""
    numbers = [float(number) for number in re.findall(r"\d+", label)]
    if len(numbers) == 2:
        return numbers[0], numbers[1]
    if len(numbers) != 1:
        return None
    if re.fullmatch(r"\d?0 ?(s|'s|代|대)", label):
        return numbers[0], numbers[0] + 9
    if re.search(r"<=|≤|\d.*(under|less|younger|jünger)", label, re.IGNORECASE):
        return 0.0, numbers[0]
    if re.search(r"<|under|unter|less", label, re.IGNORECASE):
        return 0.0, numbers[0] - 1
    if re.search(r"(?<!=)> ?\d", label):
        return numbers[0] + 1, math.inf
    if re.search(r"[+>≥]|plus|over|older|älter|mehr", label, re.IGNORECASE):
        return numbers[0], math.inf
    return numbers[0], numbers[0]


def age_key(label: str) -> str:
    """Return a key that is equal for all spellings of one age group."""
    return str(bounds(label) or label.casefold())


def containing(label: str, groups: Sequence[str]) -> int | None:
    """Return the position of the first group that equals or contains this one, or None."""
    own = bounds(label)
    for position, group in enumerate(groups):
        wider = bounds(group)
        inside = own and wider and wider[0] <= own[0] and own[1] <= wider[1]
        if inside or age_key(group) == age_key(label):
            return position
    return None


def total_rows(table: Table, column: int) -> Mask:
    """Return a mask of the rows that are for all ages: "total", or 0+."""
    positions, labels = table.distinct(column)
    everyone = [label in vocabulary.TOTAL or bounds(label) == (0, math.inf) for label in labels]
    return np.array(everyone)[positions]


def aged_rows(table: Table, column: int | None) -> Table:
    """Return the table without the rows for all ages, and those of unknown age."""
    if column is None:
        return table
    table = table.without(total_rows(table, column), "totals over all ages")
    unknown = table.says(column, vocabulary.UNASSIGNED) | (table.codes[:, column] == 0)
    return table.without(unknown, "rows of unknown age")


def read_ages(table: Table, column: int | None) -> tuple[Indices, tuple[str, ...]]:
    """Return each row's age group as a position, and the groups' labels, youngest first."""
    if column is None:
        return np.zeros(len(table), np.intp), ALL_AGES
    positions, labels = table.distinct(column)
    spellings = {age_key(label): label for label in reversed(labels)}
    groups = [label for label in labels if spellings[age_key(label)] == label]
    if all(map(bounds, groups)):
        groups.sort(key=lambda label: bounds(label) or ())
    order = pd.Index(list(map(age_key, groups))).get_indexer(list(map(age_key, labels)))
    return order[positions], tuple(groups)
