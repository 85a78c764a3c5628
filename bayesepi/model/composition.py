"""A model made of parts, and its binding to data."""

import textwrap
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayesepi.core.errors import InputError, unknown
from bayesepi.core.parameters import resolve
from bayesepi.core.types import WEEK, Value
from bayesepi.data.calendar import Calendar
from bayesepi.data.data import Data, with_streams
from bayesepi.dynamics.solving.solvers import Solver
from bayesepi.model.choices import Choices
from bayesepi.model.hierarchy_builder import hierarchy_around
from bayesepi.model.joint import JointModel, with_shape
from bayesepi.model.names import AXES, RESULTS, check_names
from bayesepi.model.part import Context
from bayesepi.model.protocols import Infections, Signal

if TYPE_CHECKING:
    from bayesepi.infections.compartments import Compartments

# One region is padded to a multiple of this many weeks. More regions cost more, so they get fewer.
_SPARE_WEEKS = 14


class Model:
    """A model made of parts: the infections, and a signal for each stream that is to be fitted.

    Args:
        infections: A part of `bayesepi.infections`.
        **signals: A part of `bayesepi.signals`, under the name of its stream in the data. Streams
            without one are left out of the fit.

    Raises:
        InputError: If there is no signal, or an argument is not a part of the right kind.

    Examples:
        >>> from bayesepi import infections, processes, signals
        >>> renewal = infections.Renewal(generation_time=(5, 2), log_R=processes.RandomWalk())
        >>> model = be.Model(renewal, cases=signals.Counts(delay=(6, 3)))
        >>> model.infections.log_R
        RandomWalk()
    """

    def __init__(self, infections: "Compartments", /, **signals: Signal) -> None:
        if not isinstance(infections, Infections):
            raise InputError(
                f"A model begins with its infections, such as infections.Renewal(...), and not "
                f"with {infections!r}."
            )
        if not signals:
            raise InputError("A model needs a signal. Add one, as in cases=signals.Counts().")
        for name, signal in signals.items():
            if not isinstance(signal, Signal):
                raise InputError(
                    f"{name} is {signal!r}. Give a signal, such as signals.Counts() or "
                    "signals.Custom(f)."
                )
        self.infections: Compartments = infections
        self.signals = signals
        self._priors: Mapping[str, str] = {}
        self._fixed: Mapping[str, Value] = {}
        self._derived: Mapping[str, str] = {}

    def replace(self, infections: "Compartments | None" = None, /, **signals: Signal) -> Self:
        """Return a model like this one, with other infections or with some signals replaced."""
        model = type(self)(infections or self.infections, **self.signals | signals)
        return model.given(self._priors, self._fixed, self._derived)

    def given(
        self,
        priors: Mapping[str, str],
        fixed: Mapping[str, Value],
        derived: Mapping[str, str] | None = None,
    ) -> Self:
        """Return the model with these priors, values and formulas, in place of any that it has."""
        model = type(self)(self.infections, **self.signals)
        model._priors, model._fixed, model._derived = dict(priors), dict(fixed), dict(derived or {})
        return model

    def mapped(self, change: Callable[[Any], Any]) -> Self:
        """Return the model with `change` applied to its infections and to each signal."""
        signals = {name: change(signal) for name, signal in self.signals.items()}
        return self.replace(change(self.infections), **signals)

    def fitted_data(self, data: Data) -> Data:
        """Return the data without the streams that have no signal."""
        for name in self.signals.keys() - data.streams.keys():
            raise unknown("stream", name, data.streams)
        return with_streams(data, self.signals)

    def bind(
        self, data: Data, solver: Solver | None = None, *, ahead: int | None = None
    ) -> JointModel:
        """Return the NumPyro model of these data, or of a projection that goes `ahead` days on."""
        data = self.fitted_data(data)
        _check_data(data)
        calendar = Calendar.of(data, ahead)
        choices = Choices.of(data, self._priors, self._fixed, self._derived)
        infections = self.infections.with_functions_of_time(choices).suited_to(data)
        delayed = any(signal.mean_delay for signal in self.signals.values())
        context = Context(data, calendar, solver or Solver(), choices, infections, {}, delayed)
        joint = self._bound(context)
        names = Counter([*AXES, *RESULTS, *data.streams, *_names(joint)])
        if taken := frozenset(name for name, count in names.items() if count > 1):
            joint = self._bound(context._replace(taken=taken))
        joint = _with_hierarchy(joint)
        parameters, priors, fixed = list(joint.parameters()), joint.hierarchy.priors, choices.fixed
        check_names(data, parameters, priors, fixed)
        if joint.missing_functions():  # Their parameters are not known.
            priors = {name: prior for name, prior in priors.items() if name in joint.described}
            fixed = {name: value for name, value in fixed.items() if name in joint.described}
        joint = joint._with(**resolve(parameters, priors, fixed)._asdict())
        return joint.with_infections(joint.infections.settled(joint))

    def padded(self, joint: JointModel) -> JointModel:
        """Return the bound model lengthened, so that its compiled code serves other lengths too.

        The added days have no reports and no transmission, and the added weeks' terms act on those
        days alone. So the posterior of everything else stays exactly what it was.
        """
        data, days = joint.context.data, joint.days
        if days <= WEEK or days != len(data.dates) or not all(p.paddable for p in joint.walk()):
            return joint
        unit = WEEK * max(_SPARE_WEEKS // data.population.size, 1)
        calendar = Calendar.of(data, (1 - days) % unit)._replace(padded=True, projected=False)
        longer = _with_hierarchy(self._bound(joint.context._replace(calendar=calendar)))
        shapes = {name: parameter.shape for name, parameter in longer.described.items()}
        if not all(prior.suits(shapes[name]) for name, prior in joint.priors.items()):
            return joint
        longer = longer._with(
            sites=tuple(replace(site, shape=shapes[site.name]) for site in joint.sites),
            priors=joint.priors,
            conditional=joint.conditional,
            fixed={name: with_shape(value, shapes[name]) for name, value in joint.fixed.items()},
        )
        return longer.with_infections(longer.infections.settled(longer).solved_as(joint.infections))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        parts = [repr(self.infections), *(f"{n}={signal!r}" for n, signal in self.signals.items())]
        choices = [self._priors, self._fixed, *filter(None, [self._derived])]
        given = f".given({', '.join(map(str, choices))})" if any(choices) else ""
        return "Model(\n" + textwrap.indent(",\n".join(parts), "    ") + f",\n){given}"

    def _bound(self, context: Context) -> JointModel:
        signals = {n: self.signals[n].bind(context._replace(place=n)) for n in context.data.streams}
        return JointModel()._with(
            infections=context.infections.bind(context._replace(signals=signals)),
            signals=tuple(signals.values()),
            is_padded=context.calendar.padded,
            ahead=(context.calendar.days - context.calendar.fitted) * context.calendar.projected,
            source=self,
            context=context,
        )


def _with_hierarchy(joint: JointModel) -> JointModel:
    parameters, context = list(joint.parameters()), joint.context
    try:
        return joint._with(hierarchy=hierarchy_around(parameters, context))
    except InputError:
        if not joint.missing_functions():
            raise
    # The choices name parameters of a function that the run lacks, so it is opened without them.
    context = context._replace(choices=Choices.of(context.data, {}, {}, {}))
    return joint._with(hierarchy=hierarchy_around(parameters, context))


def _names(joint: JointModel) -> list[str]:
    return [one.name for each in joint.parameters() for one in (each, each.stand_in) if one]


def _check_data(data: Data) -> None:
    if not (data.population > 0).all():
        raise InputError("A fit needs a population above zero for every region. Give --population.")
    if len(data.dates) < 2 or np.isnan(data.main_stream.values).all():
        raise InputError(
            "A fit needs at least two days, and a report among them. Widen --start and --end."
        )
