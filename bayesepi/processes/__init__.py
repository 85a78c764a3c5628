"""Quantities that vary by day or region, such as the growth rate or log R. They add with ``+``."""

from typing import TYPE_CHECKING

from bayesepi.model.registry import exported

if TYPE_CHECKING:
    from bayesepi.model.protocols import Sum as Sum
    from bayesepi.processes.autoregression import AR1 as AR1
    from bayesepi.processes.custom import Custom as Custom
    from bayesepi.processes.interventions import Interventions as Interventions
    from bayesepi.processes.random_walk import RandomWalk as RandomWalk
    from bayesepi.processes.regression import ChangePoints as ChangePoints
    from bayesepi.processes.regression import Covariates as Covariates
else:
    __all__, __getattr__ = exported(__name__)
