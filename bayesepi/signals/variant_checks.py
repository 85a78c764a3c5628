"""Whether the fitted shares of the variants match the sequences."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from bayesepi.core.batches import over_draws
from bayesepi.core.types import Values
from bayesepi.core.verdict import Check, Level

if TYPE_CHECKING:
    from bayesepi.model.joint import JointModel
    from bayesepi.signals.variants import Variants

_DRAWS, _BAND, _LEAST_EXPECTED = 100, 0.9, 5
_LOW_COVERAGE, _LEAST_COVERAGE, _BY_CHANCE = 0.8, 0.6, 0.01


def share_check(model: "JointModel", signal: "Variants", posterior: Any) -> Check:
    """Check how many weekly counts lie in their 90% predictive intervals.

    Counts that are expected to be tiny are left out, as any interval holds them.
    """
    draws = {s.name: posterior[s.name].to_numpy().reshape(-1, *s.shape) for s in model.sites}
    draws = {name: rows[:: -(-len(rows) // _DRAWS)] for name, rows in draws.items()}
    shares, size = over_draws(_predicted, model, draws, often=False)
    counts, totals = signal.counts.round(), signal.counts.sum(axis=1, keepdims=True).round()
    size, rng = size[:, None, None], np.random.default_rng(0)
    chances = rng.beta(size * shares, size * (1 - shares).clip(1e-10))
    again = rng.binomial(totals.astype(int), np.nan_to_num(chances))
    low, high = np.quantile(again, [(1 - _BAND) / 2, (1 + _BAND) / 2], axis=0)
    mean = totals * shares.mean(axis=0)
    telling = np.minimum(np.maximum(mean, counts), totals - np.minimum(mean, counts))
    inside = ((low <= counts) & (counts <= high))[telling >= _LEAST_EXPECTED]
    if not inside.size:
        message = (
            f"No week has {_LEAST_EXPECTED} sequences both of one variant and of others, so their "
            "advantages rest largely on the prior."
        )
        return Check("Variants", "warn", message, "few-sequences", signal.name)
    found = (
        f"The {_BAND:.0%} predictive intervals cover {inside.mean():.0%} of the variants' weekly "
        f"counts in {signal.name}"
    )
    by_chance = stats.binom.cdf(inside.sum(), inside.size, _BAND) > _BY_CHANCE
    if inside.mean() >= _LOW_COVERAGE or by_chance:
        return Check("Fit", "pass", f"{found}.", "coverage", signal.name)
    level: Level = "warn" if inside.mean() >= _LEAST_COVERAGE else "fail"
    advice = "Check for variants that were renamed, or free any fixed `drift` and `overdispersion`."
    return Check(
        "Fit", level, f"{found}, so they are too narrow. {advice}", "coverage", signal.name
    )


def _predicted(model: "JointModel", draw: Values) -> tuple[Any, Any]:
    signal: Any = model.signals[-1]
    values = model.complete(draw)
    return signal.weekly_shares(values, model.latent(values)), signal.concentration(values)
