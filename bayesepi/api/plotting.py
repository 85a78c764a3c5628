"""One function that draws any result."""

from typing import Any

from matplotlib.figure import Figure

from bayesepi.api.data import DataCheck, check_data
from bayesepi.data.data import Data
from bayesepi.report.figures.data import data_figure
from bayesepi.report.figures.style import for_notebooks


def plot(result: object, **options: Any) -> Figure:
    """Draw data, a model, a fit, or the result of an analysis or a simulation.

    Args:
        result: `Data`, a `CompartmentModel` or a `Fit`; what `Fit.forecast`, `nowcast`, `scenario`,
            `attribution` or `prior_sensitivity` returns; or the result of `check_data`,
            `prior_predictive`, `backtest`, `calibrate`, `three_way`, `solve`, `simulate`,
            `simulate_stochastic`, `simulate_lattice`, `sweep`, `bifurcation`, `elasticities` or
            `sobol_indices`.
        **options: For a fit, the `name` of one of `Fit.figures`; by default "fit", the counts with
            their posterior predictive intervals. "map" and "map_rt" and the like take a `date`,
            by default the last. For a forecast or a nowcast, `stream` and `regions`. For a
            scenario, `quantity` and `regions`. For stochastic runs, the `exact` incidence.

    Returns:
        A matplotlib figure. A notebook shows it, and its `savefig` writes it to a file.

    Raises:
        InputError: If the result has no figure, or an option names something unknown.

    Examples:
        >>> be.plot(be.load("demo"), name="rt").savefig("rt.png")
    """
    if isinstance(result, Data):
        result = check_data(result)
    if isinstance(result, DataCheck):
        return for_notebooks(data_figure(result._screened or result.data, result._found, **options))

    from bayesepi.api.figure_table import figure_of  # It loads JAX, which counts do not need.

    return for_notebooks(figure_of(result, **options))
