"""Models of how each stream of the data arises from the epidemic."""

from typing import TYPE_CHECKING

from bayesepi.model.registry import exported

if TYPE_CHECKING:
    from bayesepi.signals.concentration import Concentration as Concentration
    from bayesepi.signals.counts import Counts as Counts
    from bayesepi.signals.custom import Custom as Custom
    from bayesepi.signals.shares import Proportion as Proportion
    from bayesepi.signals.shares import Rate as Rate
    from bayesepi.signals.survey import Survey as Survey
    from bayesepi.signals.wastewater import Wastewater as Wastewater
else:
    __all__, __getattr__ = exported(__name__)
