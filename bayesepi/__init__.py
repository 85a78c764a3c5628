"""Bayesian calibration of epidemic models coupled by commuting.

    data = read_data(cases="cases.csv", mobility="commuters.csv", population="districts.csv")
    result = fit(data, model="seir")
    result.report("report.html")

The names in `__all__` are the public interface. Each is imported on first use, so that importing
the package, reading files and asking for `--help` load no JAX.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayesepi.analysis.equilibria import equilibria as equilibria
    from bayesepi.analysis.identifiability import identifiability as identifiability
    from bayesepi.analysis.reproduction import reproduction_number as reproduction_number
    from bayesepi.analysis.sensitivity import elasticities as elasticities
    from bayesepi.analysis.sensitivity import sobol_indices as sobol_indices
    from bayesepi.analysis.threshold import threshold as threshold
    from bayesepi.api.fitting import fit as fit
    from bayesepi.api.fitting import load as load
    from bayesepi.api.fitting import numpyro_model as numpyro_model
    from bayesepi.api.fitting import prior_predictive as prior_predictive
    from bayesepi.api.refitting import backtest as backtest
    from bayesepi.api.refitting import calibrate as calibrate
    from bayesepi.api.refitting import compare as compare
    from bayesepi.api.refitting import compare_mixing as compare_mixing
    from bayesepi.api.refitting import fit_many as fit_many
    from bayesepi.api.refitting import three_way as three_way
    from bayesepi.api.result import Fit as Fit
    from bayesepi.dynamics.compartments import CompartmentModel as CompartmentModel
    from bayesepi.dynamics.compartments import Flow as Flow
    from bayesepi.dynamics.compartments import Infection as Infection
    from bayesepi.dynamics.lattice import simulate_lattice as simulate_lattice
    from bayesepi.dynamics.lattice_rules import Lattice as Lattice
    from bayesepi.dynamics.network import Network as Network
    from bayesepi.dynamics.simulation import simulate as simulate
    from bayesepi.dynamics.solvers import Solver as Solver
    from bayesepi.dynamics.stochastic import simulate_stochastic as simulate_stochastic
    from bayesepi.dynamics.taylor import taylor_coefficients as taylor_coefficients
    from bayesepi.errors import InputError as InputError
    from bayesepi.io.data import Data as Data
    from bayesepi.io.read import read_data as read_data

    __version__: str

_HOMES = {
    "CompartmentModel": "dynamics.compartments",
    "Data": "io.data",
    "Fit": "api.result",
    "Flow": "dynamics.compartments",
    "Infection": "dynamics.compartments",
    "InputError": "errors",
    "Lattice": "dynamics.lattice_rules",
    "Network": "dynamics.network",
    "Solver": "dynamics.solvers",
    "backtest": "api.refitting",
    "calibrate": "api.refitting",
    "compare": "api.refitting",
    "compare_mixing": "api.refitting",
    "elasticities": "analysis.sensitivity",
    "equilibria": "analysis.equilibria",
    "fit": "api.fitting",
    "fit_many": "api.refitting",
    "identifiability": "analysis.identifiability",
    "load": "api.fitting",
    "numpyro_model": "api.fitting",
    "prior_predictive": "api.fitting",
    "read_data": "io.read",
    "reproduction_number": "analysis.reproduction",
    "simulate": "dynamics.simulation",
    "simulate_lattice": "dynamics.lattice",
    "simulate_stochastic": "dynamics.stochastic",
    "sobol_indices": "analysis.sensitivity",
    "taylor_coefficients": "dynamics.taylor",
    "three_way": "api.refitting",
    "threshold": "analysis.threshold",
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
