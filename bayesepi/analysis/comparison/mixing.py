"""The study fitted under each mixing pattern, beside the test of commuting.

The test decides. The fits add each pattern's kappa, and how well it predicts.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

from bayesepi.analysis.comparison.commuting.finding import CommutingTest, Finding, commuting_test
from bayesepi.analysis.comparison.commuting.patterns import NONE, SHUFFLES, mixing_patterns
from bayesepi.analysis.comparison.cross_validation import Comparison, compare
from bayesepi.analysis.comparison.holdout import without_last
from bayesepi.analysis.parallel import Cluster, fit_batch
from bayesepi.core.errors import unknown
from bayesepi.core.progress import Progress
from bayesepi.data.data import Data
from bayesepi.presets.screening import screened_for
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.variants import with_infections, without_parameters
from bayesepi.sampling.methods import METHODS, require_draws

_KAPPA = {"q50": "kappa", "q2.5": "kappa_q2.5", "q97.5": "kappa_q97.5"}


@dataclass(frozen=True, eq=False, repr=False)
class MixingComparison(Comparison):
    """The finding of the test of commuting, with the scores of a fit under each pattern."""

    finding: Finding
    advice: str
    """If the finding is "cannot tell", which further data could decide. Otherwise empty."""

    def record(self) -> dict[str, Any]:
        """Return the result as JSON values, which a run keeps under "mixing" in its record."""
        return CommutingTest(self.finding, self.sentence, self.advice, self.table).record()


def compare_mixing(
    study: Study,
    data: Data,
    *,
    method: Literal["approximate", "nuts"] = "approximate",
    shuffles: int = SHUFFLES,
    holdout: int = 0,
    client: Cluster = None,
    progress: Progress | None = None,
) -> MixingComparison:
    """Test commuting, and fit the study under each pattern of the test.

    Args:
        study: Its own prior or fixed value for kappa gives way to the default prior.
        data: With a commuting matrix among three regions or more.
        method: How to fit. The study's chains and draws hold if this is its own method.
        shuffles: How many shuffled tables the real one must beat.
        holdout: Also refit each pattern without this many last weeks, and score its forecast.
        client: A dask.distributed client to run the fits on.
        progress: Where to show how far it has got.
    """
    require_draws(method, "a comparison")
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if method != study.method:
        study = study.model_copy(update={"method": method, "chains": None, "draws": None})
    fits, progress = mixing_fits(study, data, shuffles), progress or Progress()
    if holdout:
        without_last(study, data, holdout)  # Refuse it now, and not after all the fits.
    test = commuting_test(study, screened_for(study, data), shuffles)
    progress.stage(f"Fitting {len(fits)} mixing patterns", len(fits))
    runs = {}
    for name, run in fit_batch(fits, client=client):
        runs[name] = run
        progress.advance()
    runs = {name: runs[name] for name in fits}
    scores = compare(runs, holdout=holdout, client=client, progress=progress)

    kappa = {name: run.summary.loc["kappa"] for name, run in runs.items() if name != NONE}
    table = test.table.join(pd.DataFrame(kappa).T[list(_KAPPA)].rename(columns=_KAPPA))
    table = table.join(scores.table.drop(columns=["elpd", "p_loo"]))
    warnings = scores.warnings
    if "kappa" in study.priors or "kappa" in study.fixed:
        warnings += ("The study's own setting of kappa gave way to the default prior.",)
    return MixingComparison(table, test.sentence, warnings, test.finding, test.advice)


def mixing_fits(study: Study, data: Data, shuffles: int) -> dict[str, tuple[Study, Data]]:
    """Return the study and data for each pattern: no mixing, the real table, then its rivals."""
    patterns = mixing_patterns(data, shuffles)
    coupling = "commute" if study.epidemic.coupling == "none" else study.epidemic.coupling
    coupled = with_infections(without_parameters(study, {"kappa"}), coupling=coupling)
    isolated = {NONE: (with_infections(coupled, coupling="none"), data)}
    return isolated | {
        name: (coupled, replace(data, commuters=tables[0])) for name, tables in patterns.items()
    }
