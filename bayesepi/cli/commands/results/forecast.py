"""``bayesepi forecast``: the reports to come, from a saved run."""

import bayesepi as be
from bayesepi.cli.options.common import Damping, OutFolder, RunFolder, Seed, given
from bayesepi.cli.options.hub import NO_HUB, HubOptions
from bayesepi.cli.shared.status import Status
from bayesepi.core.errors import InputError

_DAYS = 14


def command(
    run: RunFolder,
    /,
    *,
    days: int = _DAYS,
    weeks_end: str | None = None,
    threshold: float | None = None,
    incidence7: float | None = None,
    samples: int = 0,
    submit: HubOptions = NO_HUB,
    damping: Damping = None,
    draws: int | None = None,
    seed: Seed = None,
    out: OutFolder = None,
) -> Status:
    """Forecast from a saved run, and write posterior predictive quantiles, peaks and a fan chart.

    Parameters
    ----------
    days
        How far to look beyond the data.
    weeks_end
        Add daily counts up to weeks that end on this day, such as Saturday.
    threshold
        Give the probability that a report of the main stream exceeds this count.
    incidence7
        Give the probability of more than this many cases in 7 days per 100,000 people.
    samples
        Also write this many sample paths.
    draws
        The number of paths behind the quantiles; normally 1,000.
    """
    from bayesepi.analysis.forecasting.hubverse import submission_path
    from bayesepi.cli.shared.output import by_stream, write_outputs

    if threshold is not None and incidence7 is not None:
        raise InputError("Give --threshold or --incidence7, not both.")
    of_hub, drawing = submit.keywords(), given(damping=damping, draws=draws, seed=seed)
    if submit.hub is not None and (days != _DAYS or weeks_end is not None):
        raise InputError("The hub sets the days to forecast. Leave out --days and --weeks-end.")
    fitted, model_id, submission = be.load(run), submit.hubverse, None
    plain = None if model_id is None else submission_path(model_id, fitted.data.dates[-1])
    if submit.hub is None:
        result = fitted.forecast(days=days, weeks_end=weeks_end, **drawing)
    else:
        submission = fitted.submission(submit.hub, samples=samples, **of_hub, **drawing)
        result = submission.forecast

    tables = {"forecast.csv": result.quantiles(), "forecast_peak.csv": result.peak()}
    if len(fitted.data.ages) > 1:
        tables["forecast_by_age.csv"] = result.quantiles(by_age=True)
    lines = [str(submission or result)]
    if (limit := threshold if incidence7 is None else incidence7) is not None:
        chances = result.exceedance(limit, incidence7=incidence7 is not None)
        tables["forecast_threshold.csv"] = chances
        overall = chances.groupby("region", sort=False)["p_crossed"].last().iloc[0]
        lines.append(f"The chance that all regions together exceed {limit:,g} is {overall:.0%}.")
    if samples:
        tables["forecast_samples.csv"] = result.samples(samples)
    if submission is not None:
        lines.append(f"Wrote {submission.save(out or run, str(model_id))}")
    elif plain is not None:
        tables[str(plain)] = result.hubverse(samples=samples)
    write_outputs(out or run, tables, by_stream("forecast", result), lines)
    return Status.of(fitted.verdict.passed)
