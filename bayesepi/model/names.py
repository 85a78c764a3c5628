"""Checks that the names which users choose do not collide with others in the results."""

from collections import Counter
from collections.abc import Sequence

from bayesepi.core.errors import InputError
from bayesepi.data.data import Data

_DRAW_AXES = ("chain", "draw")


def check_names(data: Data, parameters: Sequence[str], unknowns: Sequence[str]) -> None:
    """Raise `InputError` for a name that would spoil the results once they have been sampled.

    `parameters` lists all of the model's, and `unknowns` those that are not fixed.
    """
    cells = ("date", "region", *(("age",) if len(data.ages) > 1 else ()))
    axes = {*_DRAW_AXES, *cells}
    for name in axes.intersection(unknowns):
        raise InputError(f"A parameter cannot be called {name!r}, as an axis is. Rename it.")
    further = list(data.streams)[1:]
    if not all(stream.reported.all() for stream in data.streams.values()):
        # The log likelihood then lists each stream's reports along an axis of its own.
        axes |= {"report", *(f"{name}_{axis}" for name in further for axis in (*cells, "report"))}
    for name in data.streams:
        if "/" in name:
            raise InputError(
                f"A stream cannot be called {name!r}, as the results take '/' for a path. "
                f"Call it {name.replace('/', '_')!r}, and name its column with value_column."
            )
        if name in axes:
            raise InputError(f"A stream cannot be called {name!r}, as an axis is. Rename it.")
    for parameter, count in Counter(parameters).items():
        owners = [name for name in further if parameter.startswith(f"{name}_")]
        if count > 1 and owners:
            raise InputError(
                f"The stream {max(owners, key=len)!r} would have a parameter {parameter!r}, and "
                "the model has one of that name already. Rename the stream."
            )
