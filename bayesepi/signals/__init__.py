"""Models of how each stream of the data arises from the epidemic."""

from typing import TYPE_CHECKING

from bayesepi.model.registry import exported

if TYPE_CHECKING:
    from bayesepi.signals.counts import Counts as Counts
    from bayesepi.signals.custom import Custom as Custom
else:
    __all__, __getattr__ = exported(__name__)
