"""Jobs that take many fits. In each, `study` and further keywords are those of `fit`.

A `client` of dask.distributed spreads the fits over a cluster, and changes no result.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from bayesepi.analysis.backtesting import backtest as backtests
from bayesepi.analysis.backtesting.forecast_origins import Origins
from bayesepi.analysis.comparison import cross_validation as comparison
from bayesepi.analysis.comparison import mixing
from bayesepi.analysis.comparison import three_way as variants
from bayesepi.analysis.comparison.commuting.patterns import SHUFFLES
from bayesepi.analysis.forecasting.projection import DAMPING
from bayesepi.analysis.parallel import fit_batch
from bayesepi.analysis.sbc import calibration
from bayesepi.api.fitting import StudySource, Table, load, prepared, study_for
from bayesepi.api.result import Fit, PathLike
from bayesepi.core.errors import InputError
from bayesepi.core.progress import progress_bars
from bayesepi.core.runtime import on_cpu
from bayesepi.data.data import Data

if TYPE_CHECKING:
    from distributed import Client


def fit_many(
    fits: Mapping[str, Table],
    *,
    client: "Client | None" = None,
    progress: bool = True,
    **shared: Any,
) -> dict[str, Fit]:
    """Make several fits. All are checked before the first one starts.

    Args:
        fits: For each name, that fit's own keywords of `fit`.
        client: A dask.distributed client to run the fits on. It changes no result.
        progress: Whether to show progress on standard error.
        **shared: The keywords of `fit` that all have in common.

    Returns:
        A `Fit` for each name.

    Raises:
        InputError: If the data or a setting of any fit are at fault.

    Examples:
        >>> priors = {"low": "Normal(0.5, 0.2)", "high": "Normal(1.5, 0.2)"}
        >>> options = {name: {"priors": {"kappa": prior}} for name, prior in priors.items()}
        >>> list(be.fit_many(options, study="demo/study.toml", draws=20))
        ['low', 'high']
    """
    jobs = {}
    for name, own in fits.items():
        if not isinstance(own, Mapping):
            raise InputError(f"Describe the fit {name!r} with keywords, as in {{'data': data}}.")
        options = {**shared, **own}
        try:
            jobs[name] = prepared(options.pop("data", None), options.pop("study", None), options)
        except InputError as error:
            raise InputError(f"For the fit {name!r}: {error.message}") from None
    runs = {}
    with on_cpu(), progress_bars(progress) as bars:
        bars.stage("Fitting", len(jobs))
        for name, run in fit_batch(jobs, client=client):
            runs[name] = run
            bars.advance()
    return {name: Fit(runs[name]) for name in jobs}


def compare(
    fits: Mapping[str, Fit | PathLike],
    *,
    holdout: int | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> comparison.Comparison:
    """Rank fits of the same counts by leave-one-out cross-validation, the best first.

    Args:
        fits: Fits or their folders, by the names to show.
        holdout: Also refit each without this many last weeks, and score its forecast of them. By
            default 2, or fewer if the data are short; 0 makes no refits.
        client: A dask.distributed client to run the fits on. It changes no result.
        progress: Whether to show progress on standard error.

    Returns:
        A `table` with a row for each fit, a `sentence` that sums it up, and `warnings`.

    Raises:
        InputError: If the fits are of different counts, or one is a point estimate.

    Examples:
        >>> result = be.compare({"sir": "demo"}, holdout=0, progress=False)
        >>> list(result.table.index)
        ['sir']
    """
    if not isinstance(fits, Mapping):
        raise InputError('Name the fits to compare, as in {"sir": one, "seir": other}.')
    runs = {name: (fit if isinstance(fit, Fit) else load(fit)).run for name, fit in fits.items()}
    with on_cpu(), progress_bars(progress) as bars:
        return comparison.compare(runs, holdout=holdout, client=client, progress=bars)


def compare_mixing(
    data: Data | None = None,
    *,
    study: StudySource | None = None,
    method: Literal["approximate", "nuts"] = "approximate",
    shuffles: int = SHUFFLES,
    holdout: int = 0,
    client: "Client | None" = None,
    progress: bool = True,
    **options: Any,
) -> mixing.MixingComparison:
    """Test the commuting matrix as `Fit.commuting` does, and fit the study under each rival too.

    The rivals are no mixing, mixing by population, spread to neighbours, and shuffled matrices. The
    fits give each one's kappa and cross-validation.

    Args:
        data: From `read_data`. By default, the files under the study's [data].
        study: A study file, or the `study` of an earlier fit.
        method: How to fit each mixing pattern.
        shuffles: How many shuffled matrices the real one must beat.
        holdout: Also refit without this many last weeks, and score the forecast of them.
        client: A dask.distributed client to run the fits on. It changes no result.
        progress: Whether to show progress on standard error.
        **options: The keywords of `fit` that describe a model and its fitting. They override
            `study`.

    Returns:
        The `finding`, a `sentence` that explains it, and a `table` of Bayes factors.

    Raises:
        InputError: If there are no commuters or fewer than three regions, or a setting is at fault.

    Examples:
        >>> be.compare_mixing(study="demo/study.toml", shuffles=1).finding  # doctest: +SKIP
        'supported'
    """
    with on_cpu(), progress_bars(progress) as bars:
        return mixing.compare_mixing(
            *prepared(data, study, options),
            method=method,
            shuffles=shuffles,
            holdout=holdout,
            client=client,
            progress=bars,
        )


def backtest(
    data: Data | None = None,
    *,
    origins: Origins | None = None,
    every: int = 1,
    study: StudySource | None = None,
    horizons: int = 2,
    window: int = backtests.WINDOW,
    damping: float = DAMPING,
    truth: Data | PathLike | None = None,
    hub: PathLike | None = None,
    target: str | None = None,
    stream: str | None = None,
    peers: PathLike | None = None,
    out: PathLike | None = None,
    client: "Client | None" = None,
    progress: bool = True,
    **options: Any,
) -> backtests.Backtest:
    """Evaluate forecasts retrospectively: fit up to each origin, and score the weeks after it.

    Args:
        data: From `read_data`. By default, the files under the study's [data].
        study: A study file, or the `study` of an earlier fit.
        origins: The days to forecast from: a list of dates, or "FIRST:LAST" for every seventh day.
            With a hub, they are rounds: by default, all that the data reach.
        every: Take only one origin in so many, from the first of each season.
        horizons: How many weeks to forecast, unless a hub sets that.
        window: The days that each fit sees. With a hub, the default is the study's `last_days`.
        damping: As for `Fit.forecast`.
        truth: Final counts to score on, or their file; by default the newest release of the data.
        hub: A forecast hub's tasks.json, or its folder. It sets the rounds, horizons and quantiles.
        target: The hub's target; by default the only one that can be forecast.
        stream: The stream to forecast and score; by default the main one, or the one that answers
            the hub's target.
        peers: A CSV file of other models' scores, with the columns reference_date, location,
            horizon, model, wis, covered50 and covered95.
        out: A folder for the tables, which lets a rerun carry on.
        client: A dask.distributed client to run the fits on. It changes no result.
        progress: Whether to show progress on standard error.
        **options: The keywords of `fit` that describe a model and its fitting. They override
            `study`.

    Returns:
        The `forecasts` and their `scores`. `summary()` gives the weighted interval score (WIS)
        relative to a baseline, the coverage of the intervals, the log score and the ranked
        probability score. `peer_summary()` sets the WIS against each peer's.

    Raises:
        InputError: If an origin lies outside the data, or a setting is at fault.

    Examples:
        >>> result = be.backtest(study="demo/study.toml", origins=["2021-03-29"], draws=20)
        >>> result.summary()["horizon"].tolist()
        [1, 2]
    """
    with on_cpu(), progress_bars(progress) as bars:
        return backtests.backtest(
            study_for(data, study, options),
            data,
            origins=origins,
            every=every,
            horizons=horizons,
            window=window,
            damping=damping,
            truth=truth,
            hub=hub,
            target=target,
            stream=stream,
            peers=peers,
            out=out,
            client=client,
            progress=bars,
        )


def calibrate(
    data: Data | None = None,
    *,
    study: StudySource | None = None,
    simulations: int = 200,
    simulate_from: StudySource | None = None,
    out: PathLike | None = None,
    client: "Client | None" = None,
    progress: bool = True,
    **options: Any,
) -> calibration.Calibration:
    """Run simulation-based calibration (SBC): are the credible intervals as wide as they claim?

    It fits data simulated from the priors, and tests that the true values rank uniformly among the
    posterior draws.

    Args:
        data: They give the regions, days and gaps. By default the study's, or else a small made-up
            design.
        study: A study file, or the `study` of an earlier fit.
        simulations: How many data sets to simulate.
        simulate_from: Another study to simulate from, to see what a wrong model does.
        out: A folder for the tables, which lets a rerun carry on.
        client: A dask.distributed client to run the fits on. It changes no result.
        progress: Whether to show progress on standard error.
        **options: The keywords of `fit` that describe a model and its fitting. They override
            `study`.

    Returns:
        The `ranks`, the `tests` of their uniformity, and whether the calibration `passed`.

    Raises:
        InputError: If a setting is at fault, or the method gives a point estimate.

    Examples:
        >>> result = be.calibrate(transmission="constant", simulations=3)  # Use 100 or more.
        >>> be.plot(result).savefig("ranks.png")
    """
    resolved = study_for(data, study, options)
    if resolved.data is not None:
        resolved, data = prepared(None, resolved, {})
    with on_cpu(), progress_bars(progress) as bars:
        return calibration.calibrate(
            resolved,
            data,
            simulations=simulations,
            simulate_from=None if simulate_from is None else study_for(data, simulate_from, {}),
            out=out,
            client=client,
            progress=bars,
        )


def three_way(
    data: Data | None = None,
    *,
    study: StudySource | None = None,
    beta: float | None = None,
    days: int = 365,
    progress: bool = True,
    **options: Any,
) -> variants.ThreeWay:
    """Contrast a given transmission rate with a fitted one, each with and without commuting.

    Args:
        data: From `read_data`. By default, the files under the study's [data].
        study: A study file, or the `study` of an earlier fit.
        beta: The given rate per day; by default the study's fixed beta or R0.
        days: How far to project beyond the data.
        progress: Whether to show progress on standard error.
        **options: The keywords of `fit` that describe a model and its fitting. They override
            `study`.

    Returns:
        The four variants' point `estimates`, with their `errors()`, `curves()`, `peaks()` and
        `projection()`.

    Raises:
        InputError: If no beta is given, or the data or a setting are at fault.

    Examples:
        >>> peaks = be.three_way(be.load("demo").data, beta=0.3, days=100).peaks()
    """
    with on_cpu(), progress_bars(progress) as bars:
        return variants.three_way(
            *prepared(data, study, options), beta=beta, days=days, progress=bars
        )
