"""By how much each intervention cut transmission."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesepi.analysis.posterior.by_region import LEVELS
from bayesepi.analysis.posterior.trend import SURE
from bayesepi.core import wording
from bayesepi.core.display import Displayed, Parts
from bayesepi.core.errors import InputError
from bayesepi.core.verdict import FIT_FAILED, OVERALL
from bayesepi.inference.runs.run import Run
from bayesepi.sampling.methods import require_draws

CAUTION = (
    "Each estimate is the change in transmission on the measure's dates. It includes whatever else "
    "changed then, so it does not prove a cause."
)


@dataclass(frozen=True, eq=False, repr=False)
class InterventionEffects(Displayed):
    """The share by which each measure cut the reproduction number, with credible intervals."""

    table: pd.DataFrame
    """A row for each measure and region: the mean and quantiles of the share, from 1 down.

    The region "overall" has the typical effect. `p_lower` is the chance that the measure lowered R
    at all. Measures that cannot be told apart have `separable` false, and a further row for their
    joint effect, such as "schools + events".
    """
    warnings: tuple[str, ...] = ()
    simulated: bool = False

    @property
    def sentences(self) -> list[str]:
        """A sentence on each measure, or group of measures, that can be told from the others.

        The surest cut comes first.
        """
        rows = self.table[(self.table["region"] == OVERALL) & self.table["separable"]]
        return [_sentence(row) for _, row in rows.sort_values("q2.5", ascending=False).iterrows()]

    def _parts(self) -> Parts:
        heading = ["From simulated data:"] * self.simulated
        return [*heading, *self.sentences, *(f"Warning: {one}" for one in self.warnings), CAUTION]


def has_interventions(run: Run) -> bool:
    return bool(run.model.infections.transmission.log_R.measures)


def intervention_effects(run: Run) -> InterventionEffects:
    require_draws(run.study.method, "the effect of interventions")
    if not has_interventions(run):
        raise InputError("This fit has no interventions. Give their dates with --interventions.")
    posterior = run.results["posterior"].dataset
    draws = {str(n): v.to_numpy().reshape(-1, *v.shape[2:]) for n, v in posterior.items()}
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    draws |= {n: np.broadcast_to(v, (count, *np.shape(v))) for n, v in run.model.fixed.items()}
    effects = run.model.infections.transmission.log_R.effects(draws)
    grouped = {measure for effect in effects.values() for measure in effect.parts}
    names = {OVERALL: OVERALL, **dict(zip(run.data.regions, run.data.names, strict=True))}
    rows = []
    for measure, effect in effects.items():
        for region, falls in {OVERALL: effect.typical, **effect.by_region}.items():
            cut = -np.expm1(-falls)
            rows.append(
                {"measure": measure, "region": region, "name": names[region], "mean": cut.mean()}
                | {f"q{100 * level:g}": np.quantile(cut, level) for level in LEVELS}
                | {"p_lower": (falls > 0).mean(), "separable": measure not in grouped}
            )
    checks = [check for check in run.verdict.checks if check.name == "Interventions"]
    warnings = [FIT_FAILED] * (not run.verdict.passed) + [check.message for check in checks]
    return InterventionEffects(pd.DataFrame(rows), tuple(warnings), run.data.simulated)


def _sentence(row: pd.Series) -> str:
    low, middle, high = row["q2.5"], row["q50"], row["q97.5"]
    subject = f"“{row['measure']}”"
    if row["p_lower"] >= SURE:
        interval = wording.between(low, high, wording.percent)
        size = f"{wording.percent(middle)} (95% credible interval {interval})"
        return f"{subject} cut transmission by {size}."
    if row["p_lower"] <= 1 - SURE:
        interval = wording.between(-high, -low, wording.percent)
        size = f"{wording.percent(-middle)} (95% credible interval {interval})"
        return f"With {subject}, transmission rose by {size}."
    return (
        f"{subject} had no clear effect: from a rise in transmission of {wording.percent(-low)} to "
        f"a cut of {wording.percent(high)} (95% credible interval)."
    )
