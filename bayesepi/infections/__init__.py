"""Models of the epidemic itself, which no stream shows directly."""

from typing import TYPE_CHECKING

from bayesepi.model.registry import exported

if TYPE_CHECKING:
    from bayesepi.infections.branching import Branching as Branching
    from bayesepi.infections.compartments import Compartments as Compartments
    from bayesepi.infections.compartments import Renewal as Renewal
else:
    __all__, __getattr__ = exported(__name__)
