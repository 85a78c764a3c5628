"""Whether the counts support commuting, as against no mixing or mixing of another pattern.

Every pattern reduces to isolation at kappa = 0, so its Bayes factor against isolation is the ratio
of kappa's prior to its posterior density there (Dickey and Lientz 1970). Cross-validation is shown
but does not decide: weekly regional deviations predict a single report about as well whatever
moved the curve, whereas a Bayes factor charges for every deviation that a pattern leaves to them.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayesepi.analysis.batch import fit_batch
from bayesepi.analysis.comparison import Comparison, compare
from bayesepi.analysis.holdout import without_last
from bayesepi.analysis.mixing_patterns import population_table, shuffled_tables
from bayesepi.errors import InputError
from bayesepi.inference.convergence import convergence
from bayesepi.inference.progress import Progress
from bayesepi.inference.sampling import METHODS
from bayesepi.io.data import Data, Floats
from bayesepi.model.priors import Prior
from bayesepi.model.study import Study

if TYPE_CHECKING:
    from distributed import Client

Finding = Literal["supported", "not supported", "cannot tell"]

NONE, TABLE, POPULATION = "none", "commuter table", "population"
SHUFFLES = 3
STRONG, MODERATE = math.log(10), math.log(3)
_LEAST_REGIONS, _MOST_SHUFFLES = 3, 99
_GRID, _LEAST_ESS = 2001, 20


@dataclass(frozen=True, eq=False, repr=False)
class MixingComparison(Comparison):
    finding: Finding

    def record(self) -> dict[str, Any]:
        """What a run keeps of it, under "mixing" in its record. It fits into JSON."""
        table = self.table.reset_index()
        return {
            "finding": self.finding,
            "sentence": self.sentence,
            "passed": self.passed,
            "warnings": list(self.warnings),
            "patterns": table.astype(object).where(table.notna(), None).to_dict("records"),
        }


def compare_mixing(
    study: Study,
    data: Data,
    *,
    method: Literal["approximate", "nuts"] = "approximate",
    shuffles: int = SHUFFLES,
    holdout: int = 0,
    client: "Client | None" = None,
    progress: Progress | None = None,
) -> MixingComparison:
    """Fit the study under each mixing pattern, and say whether the counts support commuting.

    Args:
        study: Its own prior or fixed value for kappa gives way to the default prior.
        data: With a commuter table among three regions or more.
        method: How to fit. The study's chains and draws hold if this is its own method.
        shuffles: How many shuffled tables the real one must beat.
        holdout: Also refit each pattern without this many last weeks, and score its forecast.
        client: A dask.distributed client to run the fits on.
        progress: Where to show how far it has got.
    """
    if method not in METHODS:
        raise InputError(f"A comparison needs posterior draws. Use {' or '.join(METHODS)}.")
    if method != study.method:
        study = study.model_copy(update={"method": method, "chains": None, "draws": None})
    fits, progress = mixing_fits(study, data, shuffles), progress or Progress()
    if holdout:
        without_last(study, data, holdout)  # Refuse it now, and not after all the fits.
    progress.stage(f"Fitting {len(fits)} mixing patterns", len(fits))
    runs = {}
    for name, run in fit_batch(fits, client=client):
        runs[name] = run
        progress.advance()
    scores = compare({n: runs[n] for n in fits}, holdout=holdout, client=client, progress=progress)

    rows = {NONE: {"log_bayes_factor": 0.0}}
    for name in list(fits)[1:]:
        kappa = runs[name].results["posterior"].dataset["kappa"].to_numpy()
        quantiles = np.quantile(kappa, [0.5, 0.025, 0.975])
        rows[name] = {"log_bayes_factor": log_bayes_factor(kappa, runs[name].model.priors["kappa"])}
        rows[name] |= dict(zip(("kappa", "kappa_q2.5", "kappa_q97.5"), quantiles, strict=True))
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("pattern")
    finding, sentence = judge(table["log_bayes_factor"].to_dict())
    if not scores.passed:
        sentence = f"Not to be relied on, as a fit failed its checks. {sentence}"
    table = table.join(scores.table.drop(columns=["elpd", "p_loo"]))
    return MixingComparison(table, sentence, (*scores.warnings, *_warnings(study)), finding)


def mixing_fits(study: Study, data: Data, shuffles: int) -> dict[str, tuple[Study, Data]]:
    """The study and the data for each pattern: isolation, the real table, and then the controls."""
    if data.commuters is None or not data.commuters.sum() or len(data.regions) < _LEAST_REGIONS:
        raise InputError(
            f"Mixing patterns can only be told apart with commuters among {_LEAST_REGIONS} regions "
            "or more. Fit with --mobility, and with more --regions."
        )
    if not 1 <= shuffles <= _MOST_SHUFFLES:
        raise InputError(f"The number of shuffles is {shuffles}. Give 1 to {_MOST_SHUFFLES}.")
    coupled = study.model_copy(
        update={
            "coupling": "commute" if study.coupling == "none" else study.coupling,
            "priors": {name: prior for name, prior in study.priors.items() if name != "kappa"},
            "fixed": {name: value for name, value in study.fixed.items() if name != "kappa"},
        }
    )
    residents, rng = data.population.sum(axis=0), np.random.default_rng([study.seed, 5])
    tables = {TABLE: data.commuters, POPULATION: population_table(data.commuters, residents)}
    for number, table in enumerate(shuffled_tables(data.commuters, residents, shuffles, rng), 1):
        tables[f"shuffled {number}"] = table
    isolated = {NONE: (coupled.model_copy(update={"coupling": "none"}), data)}
    return isolated | {name: (coupled, replace(data, commuters=t)) for name, t in tables.items()}


def log_bayes_factor(kappa: Floats, prior: Prior) -> float:
    """For a pattern against isolation, from its (chain, draw) kappa; NaN if that hardly mixed.

    The density at zero is that of the cut normal with the draws' mean and variance. Where no draw
    is near zero that extrapolates, so a large value gives the order of size only.
    """
    mean, sd = kappa.mean(), kappa.std()
    if not (sd > 0 and convergence(kappa[..., None]).ess_bulk[0] >= _LEAST_ESS):
        return math.nan
    grid = np.linspace(0, min(prior.high or math.inf, kappa.max() + 5 * sd), _GRID)
    weights = np.gradient(grid) * np.r_[0.5, np.ones(_GRID - 2), 0.5]
    scores = (grid - mean) / sd
    moments = np.stack([scores, scores**2 - 1])

    def log_normaliser(natural: Floats) -> float:
        return special.logsumexp(natural @ moments, b=weights)

    best = optimize.minimize(log_normaliser, [0.0, -0.5])
    return float(np.log(prior.density(0.0)) - (best.x @ moments[:, 0] - best.fun))


def judge(log_factors: Mapping[str, float]) -> tuple[Finding, str]:
    """The finding and its sentence, from each pattern's log Bayes factor against isolation."""
    if any(math.isnan(value) for value in log_factors.values()):
        return "cannot tell", "The fits cannot tell whether commuting matters: kappa mixed badly."
    controls = {name: value for name, value in log_factors.items() if name not in (NONE, TABLE)}
    closest = max(controls, key=controls.__getitem__)
    table, control = log_factors[TABLE], controls[closest]
    rival = "mixing by population alone" if closest == POPULATION else "a shuffled table"
    if table >= STRONG and table - control >= MODERATE:
        return "supported", (
            f"The data support commuting: they favour the commuter table over no mixing by "
            f"{_odds(table)}, and over its closest rival, {rival}, by {_odds(table - control)}."
        )
    if control >= STRONG and control - table >= STRONG:
        return "not supported", (
            f"The data do not support commuting as in the table: the regions seem linked, but "
            f"{rival} is favoured over it by {_odds(control - table)}."
        )
    if table <= -STRONG:
        return "not supported", (
            f"The data do not support commuting: they favour no mixing over the commuter table "
            f"by {_odds(-table)}."
        )
    if table >= STRONG:
        return "cannot tell", (
            f"The data cannot tell whether commuting matters: they favour the commuter table over "
            f"no mixing by {_odds(table)}, but {rival} does about as well or better."
        )
    leaning = "the commuter table over no mixing" if table > 0 else "no mixing over the table"
    return "cannot tell", (
        f"The data cannot tell whether commuting matters: they favour {leaning} by only "
        f"{_odds(abs(table))}."
    )


def _odds(log_factor: float) -> str:
    if log_factor > math.log(100):
        return "more than 100 to 1"
    return f"{float(f'{math.exp(log_factor):.2g}'):g} to 1"


def _warnings(study: Study) -> list[str]:
    warnings = []
    if "kappa" in study.priors or "kappa" in study.fixed:
        warnings.append("The study's own setting of kappa gave way to the default prior.")
    if study.transmission.kind == "constant":
        warnings.append(
            "With constant transmission, mixing is the only way for regions to differ in growth, "
            "so this overstates the evidence for it. Fit with --transmission weekly."
        )
    return warnings
