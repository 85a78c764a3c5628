"""Checks that the names which users choose do not collide with others in the results."""

from collections.abc import Collection, Sequence

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Conditional, Parameter
from bayesepi.core.priors import Prior
from bayesepi.data.data import Data

AXES = ("chain", "draw", "date", "region", "age")
RESULTS = ("Rt", "Rt_latest")


def check_names(
    data: Data,
    parameters: Sequence[Parameter],
    priors: Collection[str] = (),
    fixed: Collection[str] = (),
) -> None:
    """Raise `InputError` for a name that would spoil the results once they have been sampled.

    `priors` and `fixed` name the parameters to which the user gave a prior or a value.
    """
    axes = set(AXES) - ({"age"} if len(data.ages) == 1 else set())
    further, seen = list(data.streams)[1:], set()
    for parameter in (each for each in parameters if not each.derived):
        for name in data.streams.keys() & {parameter.name, *parameter.dims}:
            raise InputError(f"A stream cannot be called {name!r}, as a parameter is. Rename it.")
        name = parameter.name
        has_prior = isinstance(parameter.default, Prior | Conditional) or parameter.scale
        if name in axes and name not in fixed and (has_prior or name in priors):
            raise InputError(f"A parameter cannot be called {name!r}, as an axis is. Rename it.")
        if name in seen and (owners := [one for one in further if name.startswith(f"{one}_")]):
            raise InputError(
                f"The stream {max(owners, key=len)!r} would have a parameter {name!r}, and "
                "the model has one of that name already. Rename the stream."
            )
        if name in seen:
            raise InputError(
                f"The name {name!r} is also that of a parameter of the fit. Rename it in the "
                "model, or give one of the processes another `name`."
            )
        seen |= {each.name for each in (parameter, parameter.stand_in) if each}
    if not all(stream.reported.all() for stream in data.streams.values()):
        # The log likelihood then lists each stream's reports along an axis of its own.
        cells = (*axes - {"chain", "draw"}, "report")
        axes |= {"report", *(f"{name}_{axis}" for name in further for axis in cells)}
    for name in data.streams:
        if "/" in name:
            raise InputError(
                f"A stream cannot be called {name!r}, as the results take '/' for a path. "
                f"Call it {name.replace('/', '_')!r}, and name its column with value_column."
            )
        if name in axes:
            raise InputError(f"A stream cannot be called {name!r}, as an axis is. Rename it.")
