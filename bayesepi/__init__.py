"""Bayesian calibration of epidemic models coupled by commuting.

    data = read_data(cases="cases.csv", mobility="commuters.csv", population="districts.csv")
    result = fit(data, model="seir")
    result.report("report.html")

The names in `__all__`, and the parts in `infections`, `processes` and `signals`, are the public
interface. Each is imported on first use, so that importing
the package, reading files and asking for `--help` load no JAX.
"""

import importlib
from typing import TYPE_CHECKING

from bayesepi.core import garbage, jax_settings

if TYPE_CHECKING:
    from bayesepi import infections as infections
    from bayesepi import processes as processes
    from bayesepi import signals as signals
    from bayesepi.analysis.theory.equilibria import bifurcation as bifurcation
    from bayesepi.analysis.theory.equilibria import equilibria as equilibria
    from bayesepi.analysis.theory.identifiability import identifiability as identifiability
    from bayesepi.analysis.theory.reproduction import reproduction_number as reproduction_number
    from bayesepi.analysis.theory.sensitivity import elasticities as elasticities
    from bayesepi.analysis.theory.sensitivity import sobol_indices as sobol_indices
    from bayesepi.analysis.theory.sensitivity import sweep as sweep
    from bayesepi.analysis.theory.threshold import threshold as threshold
    from bayesepi.api.data import check_data as check_data
    from bayesepi.api.data import fetch_data as fetch_data
    from bayesepi.api.demo import demo as demo
    from bayesepi.api.fitting import fit as fit
    from bayesepi.api.fitting import load as load
    from bayesepi.api.fitting import numpyro_model as numpyro_model
    from bayesepi.api.fitting import prior_predictive as prior_predictive
    from bayesepi.api.fitting import write_study as write_study
    from bayesepi.api.many_fits import backtest as backtest
    from bayesepi.api.many_fits import calibrate as calibrate
    from bayesepi.api.many_fits import compare as compare
    from bayesepi.api.many_fits import compare_mixing as compare_mixing
    from bayesepi.api.many_fits import fit_many as fit_many
    from bayesepi.api.many_fits import three_way as three_way
    from bayesepi.api.models import solve as solve
    from bayesepi.api.plotting import plot as plot
    from bayesepi.api.result import Fit as Fit
    from bayesepi.api.weekly import changes as changes
    from bayesepi.api.weekly import overview as overview
    from bayesepi.core.errors import InputError as InputError
    from bayesepi.data.data import Data as Data
    from bayesepi.dynamics.compartmental.compartments import CompartmentModel as CompartmentModel
    from bayesepi.dynamics.compartmental.compartments import Flow as Flow
    from bayesepi.dynamics.compartmental.compartments import Infection as Infection
    from bayesepi.dynamics.compartmental.network import Network as Network
    from bayesepi.dynamics.lattice.automaton import simulate_lattice as simulate_lattice
    from bayesepi.dynamics.lattice.rules import Lattice as Lattice
    from bayesepi.dynamics.solving.simulation import simulate as simulate
    from bayesepi.dynamics.solving.solvers import Solver as Solver
    from bayesepi.dynamics.solving.stochastic import simulate_stochastic as simulate_stochastic
    from bayesepi.dynamics.solving.taylor import taylor_coefficients as taylor_coefficients
    from bayesepi.model.composition import Model as Model
    from bayesepi.readers.inputs.read import read_data as read_data
    from bayesepi.studies.reproduction import reproduce as reproduce

    __version__: str

_NAMES = {
    "analysis.theory.equilibria": ["bifurcation", "equilibria"],
    "analysis.theory.identifiability": ["identifiability"],
    "analysis.theory.reproduction": ["reproduction_number"],
    "analysis.theory.sensitivity": ["elasticities", "sobol_indices", "sweep"],
    "analysis.theory.threshold": ["threshold"],
    "api.data": ["check_data", "fetch_data"],
    "api.demo": ["demo"],
    "api.fitting": ["fit", "load", "numpyro_model", "prior_predictive", "write_study"],
    "api.many_fits": [
        "backtest",
        "calibrate",
        "compare",
        "compare_mixing",
        "fit_many",
        "three_way",
    ],
    "api.models": ["solve"],
    "api.plotting": ["plot"],
    "api.result": ["Fit"],
    "api.weekly": ["changes", "overview"],
    "dynamics.compartmental.compartments": ["CompartmentModel", "Flow", "Infection"],
    "dynamics.compartmental.network": ["Network"],
    "dynamics.lattice.automaton": ["simulate_lattice"],
    "dynamics.lattice.rules": ["Lattice"],
    "dynamics.solving.simulation": ["simulate"],
    "dynamics.solving.solvers": ["Solver"],
    "dynamics.solving.stochastic": ["simulate_stochastic"],
    "dynamics.solving.taylor": ["taylor_coefficients"],
    "core.errors": ["InputError"],
    "data.data": ["Data"],
    "model.composition": ["Model"],
    "readers.inputs.read": ["read_data"],
    "studies.reproduction": ["reproduce"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
_PACKAGES_OF_PARTS = ("infections", "processes", "signals")

jax_settings.add_xla_flag()

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        if name in _PACKAGES_OF_PARTS:
            return importlib.import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        with garbage.collected_rarely():
            return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, *_PACKAGES_OF_PARTS, "__version__"]
