"""A finished fit, and all that can be asked of it.

ArviZ and matplotlib are imported when they are first needed, as they take time to load.
"""

import dataclasses
import datetime as dt
import os
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from bayesepi.analysis.comparison import mixing
from bayesepi.analysis.comparison.commuting.finding import (
    CommutingTest,
    commuting_test,
    with_commuting_test,
)
from bayesepi.analysis.comparison.commuting.patterns import SHUFFLES
from bayesepi.analysis.forecasting import signal_tables
from bayesepi.analysis.forecasting.forecast import Forecast, forecast
from bayesepi.analysis.forecasting.hub.plan import make_plan
from bayesepi.analysis.forecasting.hub.submission import Submission, submission
from bayesepi.analysis.forecasting.hub.tasks import read_hub
from bayesepi.analysis.forecasting.interventions import ByRegion, ByRoute
from bayesepi.analysis.forecasting.nowcast import Nowcast, nowcast
from bayesepi.analysis.forecasting.outbreak import OutbreakOutlook, outbreak_outlook
from bayesepi.analysis.forecasting.projection import DAMPING
from bayesepi.analysis.forecasting.scenario import ScenarioResult, scenario
from bayesepi.analysis.forecasting.signal_tables import SignalWeights
from bayesepi.analysis.forecasting.variants import Variants, variants
from bayesepi.analysis.posterior.attribution import Attribution, attribution
from bayesepi.analysis.posterior.growth_by_age import growth_by_age
from bayesepi.analysis.posterior.measure_effects import (
    InterventionEffects,
    has_interventions,
    intervention_effects,
)
from bayesepi.analysis.posterior.reproduction import (
    coupled_reproduction,
    growth_table,
    r0_qualifier,
    rt_milestones,
)
from bayesepi.analysis.posterior.trend import QUESTION, overall_answer
from bayesepi.analysis.priors.sensitivity import PriorSensitivity, prior_sensitivity
from bayesepi.core.display import Displayed, Formatted, Parts
from bayesepi.core.progress import progress_bars
from bayesepi.core.runtime import on_cpu
from bayesepi.core.verdict import Verdict
from bayesepi.data.data import Data, as_read
from bayesepi.inference.mcmc.inference_data import by_report
from bayesepi.inference.runs.folder import REPORT, TABLES
from bayesepi.inference.runs.run import Run
from bayesepi.inference.runs.storage import save_run
from bayesepi.model.composition import Model
from bayesepi.presets.standard import model_of
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.methods import gives_draws

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]

_MOST_HEADLINES, _WIDTH = 12, 100
_MOST_DRAWS = 1000


class Fit(Displayed):
    """A fitted model: its estimates, its diagnostics, and all that follows from them.

    `fit` and `load` return one. Print it for the main estimates and the verdict.

    Examples:
        >>> fit = be.load("demo")
        >>> fit.verdict.passed
        True
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        self._tested: tuple[Run, Run] | None = None

    def _parts(self) -> Parts:
        study = self.study
        name = study.named_infections or study.compartments.name
        heading = f"Fit of {name} by {study.method} to {self.data!r}"
        tested = self.run.record.get("mixing") if self.verdict.passed else None
        commuting = ["", tested["sentence"]] if tested else []
        measures: Parts = []
        if self.verdict.passed and gives_draws(study.method) and has_interventions(self.run):
            measures = ["", *self.interventions().sentences]
        return [
            heading,
            "",
            *_headline_estimates(self.run),
            *measures,
            *_on_variants(self.run),
            *commuting,
            "",
            str(self.verdict),
        ]

    @property
    def data(self) -> Data:
        """The data as they were read."""
        return as_read(self.run.data)

    @property
    def study(self) -> Study:
        """Every setting. Pass it to `fit` as `study` to fit again with changes."""
        return self.run.study

    @property
    def model(self) -> Model:
        """The parts that were fitted, with the study's priors and fixed values, to read or edit.

        Examples:
            >>> model = be.load("demo").model
            >>> model.infections.growth
            RandomWalk() + AR1(by='region')
            >>> robust = model.replace(cases=model.signals["cases"].replace(likelihood="robust"))
        """
        return model_of(self.study, self.run.data, self.run.edition)

    @property
    def verdict(self) -> Verdict:
        """Whether the fit can be trusted: print it, or test `passed`."""
        return self.run.verdict

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: `InferenceData` before ArviZ 1, and a `DataTree` from then on."""
        from bayesepi.inference.diagnostics.arviz_compat import to_arviz

        return to_arviz(self.run.results)

    @cached_property
    def idata_by_report(self) -> Any:
        """As `idata`, with the counts laid out like their log likelihood, as `az.loo_pit` needs.

        Where some days have no report, that is along one axis, labelled by `date` and `region`.
        """
        from bayesepi.inference.diagnostics.arviz_compat import to_arviz

        return to_arviz(by_report(self.run.results))

    def summary(self) -> pd.DataFrame:
        """Summarise the posterior distribution of each parameter.

        Under weekly transmission, R0 and beta are averages over the period. See `rt` for each day.

        Returns:
            A row for each parameter: mean, sd, the median q50, the 95% credible interval q2.5 to
            q97.5, the effective sample size ess_bulk, and the convergence diagnostic r_hat.

        Examples:
            >>> fit = be.load("demo")
            >>> low, high = fit.summary().loc["R0", ["q2.5", "q97.5"]]
            >>> 1 < low < high < 1.5
            True
        """
        return self.run.summary.copy()

    def rt(self, *, by_age: bool = False) -> pd.DataFrame:
        """Estimate the time-varying (effective) reproduction number, Rt.

        Args:
            by_age: Whether to give it for each age group over all regions, in place of each region.

        Returns:
            Rt, the growth rate and the doubling time by date, with credible intervals: overall, and
            for each region.

        Raises:
            InputError: With `by_age`, if the data have no age groups.

        Examples:
            >>> be.load("demo").rt()["date"].nunique()
            56
        """
        if not by_age:
            return growth_table(self.run)
        with on_cpu():
            return growth_by_age(self.run)

    def update(
        self,
        data: Data | None = None,
        *,
        out: PathLike | None = None,
        replace: bool = False,
        progress: bool = True,
        **options: Any,
    ) -> "Fit":
        """Fit the same study to newer data, starting from what this fit has learnt.

        The result is the posterior that a new fit would give, with the same checks. The days may
        slide, counts may be revised, and regions may come or go. If the start does not help, the
        fit is done afresh.

        Args:
            data: The newer data. By default, the study's own files are read again, to their end.
            out: A folder to save the run and its report in.
            replace: Whether to replace a run that is already there.
            progress: Whether to show progress on standard error.
            **options: Keywords of `fit` to change, such as `seed`.

        Returns:
            The new `Fit`. This one stays as it is.

        Raises:
            InputError: As for `fit`, or if there are neither data nor files to read.

        Examples:
            >>> be.load("last-week").update(out="this-week")  # doctest: +SKIP
        """
        from bayesepi.api.updating import updated

        folder = None if out is None else Path(out).expanduser()
        fit = Fit(updated(self.run, data, options, out=folder, replace=replace, progress=progress))
        if folder is not None:
            fit._add_report(folder)
        return fit

    @on_cpu()
    def expected(self, *, noise: bool = False) -> pd.DataFrame:
        """Give each stream's expected value on every day, whether it was observed or not.

        For a survey that is the share that would test positive, and for wastewater the median.

        Args:
            noise: Whether to give the predictive distribution of a report in its place. A share or
                a rate then has values only on the days on which it is published.

        Returns:
            The mean and quantiles by stream, region and date, in the stream's own unit.

        Raises:
            InputError: The fit is a point estimate.

        Examples:
            >>> list(be.load("demo").expected().columns[:5])
            ['stream', 'region', 'name', 'date', 'mean']
        """
        return signal_tables.expected(self.run, noise=noise)

    @on_cpu()
    def ascertainment(self) -> pd.DataFrame:
        """Give the share of events that each stream catches, by day.

        Only a survey or a given `ascertainment` fixes its level. Otherwise, read its changes: for
        the stream that sets the epidemic's size and for all that are no counts, it is relative to
        the average of the period, and may exceed 1.

        Returns:
            The mean and quantiles by stream, region and date. Surveys have no rows.

        Examples:
            >>> float(be.load("demo").ascertainment()["q50"].max().round(6))
            1.0
        """
        return signal_tables.ascertainment(self.run)

    def signals(self) -> SignalWeights:
        """Say which signal drives the latest trend, and where the signals conflict.

        Returns:
            `SignalWeights`, with a `table` of each stream's weight. Print it for the sentences.

        Examples:
            >>> float(be.load("demo").signals().table["weight"].sum())
            1.0
        """
        return signal_tables.signal_weights(self.run)

    @on_cpu()
    def variants(
        self, *, days: int = 0, draws: int | None = None, seed: int | None = None
    ) -> Variants:
        """Say which variant is taking over, how fast, and what that does to the total.

        Args:
            days: How far beyond the data to forecast the shares.
            draws: The number of sample paths.
            seed: By default, that of the fit.

        Returns:
            `Variants`, with the tables `shares()`, `advantages()`, `rt()` and `passing()`. Print
            it for the sentences.

        Raises:
            InputError: If the fit has one strain or is a point estimate.

        Examples:
            >>> be.load("alpha").variants(days=28).shares()  # doctest: +SKIP
        """
        return variants(self.run, days=days, draws=draws, seed=seed)

    @on_cpu()
    def forecast(
        self,
        *,
        days: int = 14,
        weeks_end: str | None = None,
        damping: float = DAMPING,
        draws: int | None = None,
        seed: int | None = None,
    ) -> Forecast:
        """Forecast every stream of counts.

        Args:
            days: How far to look beyond the data.
            weeks_end: A weekday such as "Saturday", to add days up to weeks that end on it.
            damping: The share of the growth rate that fades each week, if transmission is weekly.
            draws: The number of sample paths.
            seed: By default, that of the fit.

        Returns:
            A `Forecast` of posterior predictive paths, with their `quantiles()`, `peak()`,
            `exceedance()` and `hubverse()` tables.

        Raises:
            InputError: If the fit is a point estimate, or a setting is out of range.

        Examples:
            >>> forecast = be.load("demo").forecast(days=14)
            >>> forecast.quantiles()["date"].nunique()
            14
        """
        return forecast(
            self.run, days=days, weeks_end=weeks_end, damping=damping, draws=draws, seed=seed
        )

    @on_cpu()
    def submission(
        self,
        hub: PathLike,
        *,
        target: str | None = None,
        stream: str | None = None,
        reference_date: dt.date | str | None = None,
        total: str | None = None,
        samples: int = 0,
        damping: float = DAMPING,
        draws: int | None = None,
        seed: int | None = None,
    ) -> Submission:
        """Forecast one round of a hubverse forecast hub, and check the result by the hub's rules.

        Args:
            hub: Its tasks.json, or its folder. It sets the columns, horizons, quantiles and
                locations.
            target: By default, the only one that is a count or a share some days or weeks ahead.
            stream: The stream that answers the target. It is needed if there are several, unless
                the name of just one matches the target.
            reference_date: The date of the round; by default the first after the data.
            total: The hub's location for the sum of all regions, where its code does not show that.
            samples: How many sample paths to add; by default only those that the hub requires.
            damping: As for `forecast`.
            draws: As for `forecast`.
            seed: As for `forecast`.

        Returns:
            A `Submission`, with its `table`, `notes` on what is left out, and
            `save(folder, "TEAM-MODEL")` to write the file.

        Raises:
            InputError: If the hub has no such round or target, the target cannot be forecast,
                several streams could answer it, or the hub would reject the file.

        Examples:
            >>> try:
            ...     be.load("demo").submission("hub").save("hub/model-output", "team-model")
            ... except be.InputError as error:
            ...     print(str(error).partition(":")[0])
            Cannot read hub
        """
        plan = make_plan(
            read_hub(hub),
            self.data,
            target=target,
            stream=stream,
            reference_date=reference_date,
            total=total,
        )
        return submission(self.run, plan, samples=samples, damping=damping, draws=draws, seed=seed)

    @on_cpu()
    def nowcast(
        self, *, days: int = 29, sum: int = 1, draws: int | None = None, seed: int | None = None
    ) -> Nowcast:
        """Estimate what the last days' counts will be once their late reports are in.

        It needs a fit to several releases of the counts, or one with a given `completeness`.

        Args:
            days: How many of the last days to nowcast, as far as the fit has them.
            sum: Add each day's count up with those before it, over this many days in all.
            draws: The number of draws.
            seed: By default, that of the fit.

        Returns:
            A `Nowcast`, with its `quantiles()` and what has been `reported` so far.

        Raises:
            InputError: If the fit is a point estimate, or a setting is out of range.

        Examples:
            >>> be.load("demo").nowcast(days=3, sum=7, draws=25).quantiles()["date"].nunique()
            3
        """
        return nowcast(self.run, days=days, sum=sum, draws=draws, seed=seed)

    @on_cpu()
    def outbreak(
        self,
        *,
        weeks: int = 4,
        damping: float = DAMPING,
        draws: int | None = None,
        seed: int | None = None,
    ) -> OutbreakOutlook:
        """Give the chances of a first case in each region and of an end, and the likely sources.

        It needs a fit with stochastic dynamics.

        Args:
            weeks: How many weeks to look ahead.
            damping: As for `forecast`.
            draws: The number of outbreaks to simulate.
            seed: By default, that of the fit.

        Returns:
            An `OutbreakOutlook`, with the `chances` by region and week, and the `sources` of each
            introduction.

        Raises:
            InputError: If the fit is deterministic, or a setting is out of range.

        Examples:
            >>> be.load("outbreak").outbreak(weeks=2).chances  # doctest: +SKIP
        """
        return outbreak_outlook(self.run, weeks=weeks, damping=damping, draws=draws, seed=seed)

    @on_cpu()
    def scenario(
        self,
        *,
        commuting: ByRoute | None = None,
        contact: ByRegion | None = None,
        vaccinate: ByRegion | None = None,
        travel: float | None = None,
        without: str | Sequence[str] | None = None,
        ages: str | Sequence[str] | None = None,
        within_ages: bool = False,
        effectiveness: float = 1.0,
        lag: int = 0,
        start: dt.date | str | None = None,
        end: dt.date | str | None = None,
        days: int = 28,
        damping: float = DAMPING,
        draws: int | None = None,
        seed: int | None = None,
    ) -> ScenarioResult:
        """Compare the epidemic under some interventions with the epidemic without them.

        A `start` within the data gives a counterfactual: what would have happened.

        Args:
            commuting: A factor on commuting: for all, by region, or by (home, work).
            contact: A factor on transmission: for all, or by region.
            vaccinate: Susceptible people made immune each day: in all, or by region.
            travel: A factor on the people who travel and stay.
            without: Fitted interventions to take away: their names, or "all".
            ages: The age groups that `contact` and `vaccinate` apply to, or a range such as "60+".
                `contact` then scales all the contacts that they have.
            within_ages: Whether it scales only their contacts with each other, as at school.
            effectiveness: The share of the vaccinated who become immune.
            lag: The days from a dose until they do.
            start: The first day of the interventions; by default the day after the data.
            end: Their last day; by default they stay.
            days: How far to look beyond the data.
            damping: As for `forecast`.
            draws: As for `forecast`.
            seed: As for `forecast`.

        Returns:
            The paired `baseline` and `changed` paths. `summary()` gives the differences, with
            credible intervals.

        Raises:
            InputError: If the fit is a point estimate, a region is unknown, or a value is out of
                range.

        Examples:
            >>> result = be.load("demo").scenario(commuting=0.5)
            >>> be.plot(result).savefig("scenario.png")
        """
        return scenario(
            self.run,
            commuting=commuting,
            contact=contact,
            vaccinate=vaccinate,
            travel=travel,
            without=without,
            ages=ages,
            within_ages=within_ages,
            effectiveness=effectiveness,
            lag=lag,
            start=start,
            end=end,
            days=days,
            damping=damping,
            draws=draws,
            seed=seed,
        )

    @on_cpu()
    def commuting(self) -> CommutingTest:
        """Test whether the counts support the commuting matrix, as the report does.

        Its rivals are no mixing, mixing by population, spread to neighbours, and shuffled matrices.
        It needs no further fit. For the share of infections that came that way, see `attribution`.

        Returns:
            The `finding` ("supported", "not supported" or "cannot tell"), a `sentence` that
            explains it, `advice` on what data could tell, and a `table` of Bayes factors.

        Raises:
            InputError: If there are no commuters, or fewer than three regions.

        Examples:
            >>> be.load("demo").commuting().finding
            'supported'
        """
        return commuting_test(self.study, self.run.data, edition=self.run.edition)

    def attribution(self, *, routes: int = 20) -> Attribution:
        """Estimate where each region's infections were caught.

        Args:
            routes: How many of the largest routes between regions to list.

        Returns:
            Each region's `shares` by source, the largest `routes`, and a `sentence` that sums them
            up.

        Raises:
            InputError: If `routes` is negative.

        Examples:
            >>> len(be.load("demo").attribution(routes=3).routes)
            3
        """
        return attribution(self.run, routes=routes)

    def interventions(self) -> InterventionEffects:
        """Estimate by how much each intervention cut transmission.

        For what would have happened without them, see `scenario` and its `without`.

        Returns:
            A `table` of the share cut, by measure and region, and `sentences` that say it.

        Raises:
            InputError: If the fit has no interventions, or is a point estimate.

        Examples:
            >>> print(be.load("lockdown").interventions())  # doctest: +SKIP
        """
        return intervention_effects(self.run)

    def prior_sensitivity(self) -> PriorSensitivity:
        """Measure how far each estimate moves when the priors, or the data, count for more or less.

        Returns:
            A `table` of power-scaling sensitivities, and a `verdict` on prior–data conflict and
            weakly identified parameters.

        Raises:
            InputError: If the fit is a point estimate.

        Examples:
            >>> "kappa" in be.load("demo").prior_sensitivity().table.index
            True
        """
        return prior_sensitivity(self.run)

    @on_cpu()
    def reproduction_number(self) -> pd.DataFrame:
        """Estimate the basic reproduction number (R0) of all regions and age groups together.

        It is the dominant eigenvalue of the next-generation matrix, so it follows the regions
        where infection spreads best. For the effective number, with immunity, see `rt`.

        Returns:
            A row for each `period`: with the mean transmission and mobility, and with those of the
            first and the last day. `R0` is the posterior median, or NaN where it is undefined.
            Unless the fit is a point estimate, `q2.5` and `q97.5` bound the 95% credible interval,
            and `chance_above_1` is the posterior probability that R0 exceeds 1.

        Examples:
            >>> table = be.load("demo").reproduction_number()
            >>> list(table["period"])
            ['mean', 'first day', 'last day']
        """
        sizes = self.run.results["posterior"].sizes
        draws = self.run.draws(min(sizes["chain"] * sizes["draw"], _MOST_DRAWS))
        days = {"mean": None, "first day": 0, "last day": -1}
        numbers = np.array(
            [coupled_reproduction(self.run.model, draws, day=day) for day in days.values()]
        )
        table = pd.DataFrame({"period": list(days), "R0": np.median(numbers, axis=1)})
        if numbers.shape[1] > 1:
            table[["q2.5", "q97.5"]] = np.quantile(numbers, [0.025, 0.975], axis=1).T
            above = np.where(np.isnan(numbers), np.nan, numbers > 1)
            table["chance_above_1"] = above.mean(axis=1)
        return table

    @on_cpu()
    def compare_mixing(
        self,
        *,
        method: Literal["approximate", "nuts"] = "approximate",
        shuffles: int = SHUFFLES,
        holdout: int = 0,
        client: "Client | None" = None,
        progress: bool = True,
    ) -> mixing.MixingComparison:
        """Refit under each pattern of the test of commuting, and keep the results.

        It is `be.compare_mixing` for this fit. From then on, `report` and `save` include its table.
        For the finding alone, `commuting` is far quicker.

        Args:
            method: How to fit each mixing pattern.
            shuffles: How many shuffled matrices the real one must beat.
            holdout: Also refit without this many last weeks, and score the forecast of them.
            client: A dask.distributed client to run the fits on.
            progress: Whether to show progress on standard error.

        Returns:
            The `finding`, a `sentence` that explains it, and a `table` of Bayes factors.

        Raises:
            InputError: If there are no commuters, or fewer than three regions.

        Examples:
            >>> fit = be.load("demo")
            >>> sentence = fit.compare_mixing(shuffles=1).sentence  # doctest: +SKIP
        """
        with progress_bars(progress) as bars:
            found = mixing.compare_mixing(
                self.study,
                self.data,
                method=method,
                shuffles=shuffles,
                holdout=holdout,
                client=client,
                progress=bars,
            )
        self.run = dataclasses.replace(
            self.run, record=self.run.record | {"mixing": found.record()}
        )
        return found

    def figures(self) -> "Mapping[str, Figure]":
        """Give the report's figures, each drawn when it is first looked up.

        Returns:
            Matplotlib figures by name.

        Raises:
            InputError: If the fit is a point estimate.

        Examples:
            >>> be.load("demo").figures()["rt"].savefig("rt.png")
        """
        from bayesepi.report.figures.gallery import figures

        return figures(self.run)

    @on_cpu()
    def report(self, path: PathLike) -> None:
        """Write the report: one HTML file that needs no network.

        Args:
            path: The file to write.

        Raises:
            InputError: If the file cannot be written.

        Examples:
            >>> be.load("demo").report("report.html")
        """
        from bayesepi.report.pages.fit_page import write_report

        write_report(self._with_commuting_test(), Path(path).expanduser())

    def save(self, folder: PathLike, *, replace: bool = False, report: bool = True) -> None:
        """Write a folder that `load` opens, on any machine.

        Args:
            folder: Where to write.
            replace: Whether to replace a run that is already there.
            report: Whether to write report.html and its tables too.

        Raises:
            InputError: If the folder is taken, or cannot be written.

        Examples:
            >>> be.load("demo").save("copy", report=False)
        """
        save_run(self._with_commuting_test() if report else self.run, folder, replace=replace)
        if report:
            self._add_report(Path(folder))

    @on_cpu()
    def _with_commuting_test(self) -> Run:
        """Return the run as its report shows it. The fit itself stays as it is."""
        if self._tested is None or self._tested[0] is not self.run:
            self._tested = self.run, with_commuting_test(self.run)
        return self._tested[1]

    def _add_report(self, folder: Path) -> None:
        if (failure := report_failure(self._with_commuting_test(), folder)) is not None:
            warnings.warn(failure, stacklevel=3)


def report_failure(run: Run, folder: Path) -> str | None:
    """Add the report and its tables to a saved run. If that fails, return what to tell the user."""
    try:
        from bayesepi.report.pages.fit_page import write_report

        with on_cpu():
            write_report(with_commuting_test(run), folder / REPORT, tables=folder / TABLES)
    except Exception as error:
        return (
            f"The run is saved, but its report failed ({type(error).__name__}: {error}). "
            f"To try again: bayesepi report {folder}"
        )
    return None


def _headline_estimates(run: Run) -> Parts:
    """Return the lines that show the trend, Rt if transmission varies, and the scalar estimates."""
    if run.verdict.lacks_cases:
        return ["There are too few cases to estimate transmission, so no estimates are shown."]
    answer: Parts = []
    if run.verdict.passed and run.model.curves and gives_draws(run.study.method):
        growth = run.results["trajectories"]["growth_rate_overall"].to_numpy()[..., -1]
        answer = [f"{QUESTION} {overall_answer(float((growth > 0).mean()), run.verdict)}", ""]
    if (qualifier := r0_qualifier(run)) is None:
        return [*answer, _scalars(run)]
    milestones = rt_milestones(run).rename_axis(None).dropna(axis="columns", how="all")
    rt = Formatted(milestones, float_format="{:.2f}".format)
    heading = "Reproduction number Rt at the start, at its peak and at the end"
    return [*answer, heading, rt, "", _scalars(run), "", textwrap.fill(qualifier, _WIDTH)]


def _on_variants(run: Run) -> Parts:
    has_strains = gives_draws(run.study.method) and run.model.infections.strains is not None
    if not (run.verdict.passed and has_strains) or run.model.missing_functions():
        return []
    with on_cpu():
        found = variants(run)
    return ["", *found.sentences, *filter(None, [found.turning])]


def _scalars(run: Run) -> Formatted:
    table = run.summary[~run.summary.index.str.contains("[", regex=False)].head(_MOST_HEADLINES)
    table = table[["mean", "sd", "q2.5", "q97.5"]].dropna(axis="columns", how="all")
    if truth := run.record.get("truth"):
        table = table.assign(truth=table.index.map(truth))
    return Formatted(table.rename_axis(None), float_format="{:.4g}".format, na_rep="")
