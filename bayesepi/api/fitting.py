"""From data to a `Fit`, or to the NumPyro model behind it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayesepi.analysis.comparison.commuting.finding import with_commuting_test
from bayesepi.analysis.priors import predictive as before_fitting
from bayesepi.api.result import Fit, PathLike
from bayesepi.core.errors import InputError
from bayesepi.core.progress import progress_bars
from bayesepi.core.runtime import on_cpu
from bayesepi.core.types import Drifting
from bayesepi.core.writing import replacing
from bayesepi.data.data import Data
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.solving.solvers import Solver
from bayesepi.inference.fitting import fit_study
from bayesepi.inference.mcmc.posterior import with_settled_step
from bayesepi.inference.runs.folder import check_destination
from bayesepi.inference.runs.resuming import (
    clear_checkpoints,
    open_checkpoint,
    reserved,
    save_finished,
    with_advice_to_resume,
)
from bayesepi.inference.runs.run import Run
from bayesepi.inference.runs.storage import load_run
from bayesepi.model.composition import Model
from bayesepi.model.joint import JointModel
from bayesepi.presets.screening import screened_for, with_sudden_changes
from bayesepi.presets.standard import build_model
from bayesepi.presets.study import settings
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.toml import make_study, placed
from bayesepi.presets.study_template import study_template
from bayesepi.readers.core.sources import Sources
from bayesepi.readers.inputs.read import read_sources

Table = Mapping[str, Any]
StudySource = Study | PathLike


def fit(
    data: Data | None = None,
    *,
    study: StudySource | None = None,
    model: Model | str | CompartmentModel | Table | None = None,
    disease: str | None = None,
    generation_time: Sequence[float] | Table | PathLike | None = None,
    coupling: settings.Coupling | None = None,
    dynamics: settings.Dynamics | None = None,
    transmission: settings.TransmissionKind | Table | None = None,
    season: settings.SeasonKind | None = None,
    interventions: Table | pd.DataFrame | PathLike | None = None,
    strains: Table | Sequence[str] | None = None,
    observation: Table | None = None,
    likelihood: settings.Likelihood | None = None,
    weekday: settings.Weekday | None = None,
    drift: Drifting | None = None,
    delay: Table | PathLike | None = None,
    streams: Mapping[str, Table] | None = None,
    priors: Table | None = None,
    fixed: Table | None = None,
    derived: Table | None = None,
    initial: Table | None = None,
    importation: bool | None = None,
    commuting_ages: Sequence[str] | None = None,
    commuting_test: bool | None = None,
    solver: str | Solver | Table | None = None,
    method: settings.Method | None = None,
    chains: int | None = None,
    draws: int | None = None,
    target_accept: float | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    device: settings.Device | None = None,
    chain_layout: settings.ChainLayout | None = None,
    title: str | None = None,
    out: PathLike | None = None,
    replace: bool = False,
    resume: bool = False,
    progress: bool = True,
) -> Fit:
    """Fit a model to data. Read `Fit.verdict` before you rely on the result.

    The keywords from `model` to `title` are the keys of a study file, and override `study`.

    Args:
        data: From `read_data`. By default, the files under the study's [data].
        study: A study file, or the `study` of an earlier fit.
        model: A name from the catalogue ("sir" by default), or your own `CompartmentModel`. Or a
            whole `Model` of parts, in place of the keywords that choose the standard model's: those
            from `disease` to `streams`, and from `initial` to `commuting_ages`.
        disease: A name such as "influenza", for its published generation time.
        generation_time: In days: ``(mean, sd)``, a file of day,probability, or a mapping with
            `probabilities` from day 0. It overrides that of `disease`.
        coupling: How commuting carries infection; "commute" by default.
        dynamics: "deterministic" by default; "stochastic" for a handful of cases.
        transmission: "weekly" (the default) or "constant", or a mapping with `kind`,
            `persistence`, `change_points` and `sudden_changes`.
        season: "yearly" has forecasts follow a season, learnt from the earlier years' counts, and
            "none" does not. By default, influenza and RSV do.
        interventions: Measures whose effect is estimated, such as ``{"lockdown": "2020-03-23"}``:
            in any form that `processes.Interventions` takes, or as a file.
        strains: With sequences: the variants to follow, or the settings of `infections.Strains`.
        observation: How the counts arise, such as ``{"completeness": [0.9, 0.6]}``. Three of its
            keys are keywords too, and override it:
        likelihood: The observation model; "negative-binomial" by default.
        weekday: Day-of-week effects on reporting; by default, those that the data can support.
        drift: How freely the ascertainment changes. By default it does where another stream can
            show that.
        delay: The reporting delay distribution in days, such as ``{"mean": 6, "sd": 3}``, or a
            file of day,probability.
        streams: The same as `observation`, for each further stream of counts.
        priors: By parameter: text such as "LogNormal(log(0.2), 0.1)", or a NumPyro distribution.
            "gamma[region]" has a value for each region, and its prior may be "pooled". In text,
            arguments may name other parameters.
        fixed: Known values by parameter: a number, or one for each region or age.
        derived: Formulas by name, such as ``{"period": "1 / gamma"}``. Each sets a parameter or is
            only reported. "beta(t)" is a rate as a function of the day.
        initial: People in each compartment at the start, such as ``{"I": 1}``: a number, a prior,
            or either for some regions. By default they are inferred.
        importation: Whether to infer a steady rate of infection from elsewhere.
        commuting_ages: The age groups to which the commuters belong; by default all.
        commuting_test: Whether `out` and the report hold the test of commuting; by default they do.
        solver: A name ("rk4" by default), or a `Solver` with its settings.
        method: "nuts" by default. "approximate" is faster and "laplace" the fastest, "numpyro"
            is NumPyro's own NUTS, and the rest give point estimates.
        chains: The number of chains.
        draws: For each chain. By default, enough to pass the checks, within a limit.
        target_accept: The acceptance rate for which warm-up tunes the step, as Stan's adapt_delta.
        time_limit: Minutes after which MCMC stops and keeps the draws that it has. The verdict
            says what they are good for.
        seed: The same seed gives the same draws; 0 by default.
        device: "cpu" by default.
        chain_layout: How the chains share the cores or devices.
        title: The report's heading.
        out: A folder for the run and its report. It is checked first, and progress is kept beside
            it until the fit is done.
        replace: Whether to replace a run that is already in `out`.
        resume: Whether to continue a fit for `out` that was interrupted or ran out of time, to the
            same draws.
        progress: Whether to show progress on standard error.

    Returns:
        A `Fit`, even if it failed its checks.

    Raises:
        InputError: If the data or a setting are at fault, or `out` is taken or cannot be written.

    Examples:
        >>> data = be.load("demo").data
        >>> fit = be.fit(data, disease="covid19", weekday="shared", method="approximate")
        >>> fit.verdict.passed
        True
    """
    options = {name: value for name, value in locals().items() if name in settings.KEYWORDS}
    resolved, data = prepared(options.pop("data"), study, options)
    if out is not None:
        folder = Path(out).expanduser()
        run = fit_into(folder, resolved, data, replace=replace, resume=resume, progress=progress)
        result = Fit(run)
        result._add_report(folder)
        return result
    if resume:
        raise InputError("resume=True needs `out`, the folder that the interrupted fit was for.")
    with on_cpu(), progress_bars(progress) as bars:
        return Fit(fit_study(resolved, data, bars))


def load(folder: PathLike, *, model: Model | None = None) -> Fit:
    """Open a saved fit. Nothing in the folder is executed.

    Args:
        folder: What `Fit.save` or `bayesepi fit` wrote.
        model: The model that was fitted, if it has functions of your own. A run saves only their
            names. Without them it has its draws, tables and report, but cannot be run again, as
            for a forecast.

    Returns:
        The fit, with its data and its study.

    Raises:
        InputError: If the folder holds no run or a damaged one, or `model` is another one.

    Examples:
        >>> be.load("demo").study.method
        'approximate'
    """
    return Fit(load_run(folder, model))


def numpyro_model(
    data: Data | None = None, *, study: StudySource | None = None, **options: Any
) -> JointModel:
    """Build the model that `fit` samples, for use with NumPyro itself.

    Unless the solver's step is given, finding it takes the first few seconds of a fit.

    Args:
        data: From `read_data`. By default, the files under the study's [data].
        study: A study file, or the `study` of an earlier fit.
        **options: The keywords of `fit` that describe a model and its fitting. They override
            `study`.

    Returns:
        A NumPyro model that takes no arguments. Call it with ``observed=False`` to have it draw the
        counts too, as `numpyro.infer.Predictive` needs.

    Raises:
        InputError: If the data or a setting are at fault.

    Examples:
        >>> model = be.numpyro_model(study="demo/study.toml")
        >>> callable(model)
        True
    """
    resolved, data = prepared(data, study, options)
    data = screened_for(resolved, data)
    resolved = with_sudden_changes(resolved, data)
    return with_settled_step(resolved, build_model(resolved, data))


def prior_predictive(
    data: Data | None = None, *, study: StudySource | None = None, **options: Any
) -> before_fitting.PriorPredictive:
    """Run a prior predictive check: could the priors have produced counts like these?

    Args:
        data: From `read_data`. By default, the files under the study's [data].
        study: A study file, or the `study` of an earlier fit.
        **options: The keywords of `fit` that describe a model and its fitting. They override
            `study`.

    Returns:
        The `features` of the counts, each placed among those simulated from the priors, and a
        `verdict`.

    Raises:
        InputError: If the data or a setting are at fault, or every parameter is fixed.

    Examples:
        >>> check = be.prior_predictive(study="demo/study.toml")
        >>> be.plot(check).savefig("priors.png")
    """
    resolved, data = prepared(data, study, options)
    return before_fitting.prior_predictive(resolved, screened_for(resolved, data))


def write_study(
    path: PathLike = "study.toml",
    *,
    study: StudySource | None = None,
    replace: bool = False,
    **options: Any,
) -> Data:
    """Read your files, and write a commented study file that `fit` accepts as it is.

    Args:
        path: The TOML file to write.
        study: A study to start from.
        replace: Whether to replace a file that is already there.
        **options: The keys of a study file. `data` maps keywords of `read_data` to their values.

    Returns:
        The data that the study names, as they were read.

    Raises:
        InputError: If the files or settings are at fault, or `path` is taken or cannot be written.

    Examples:
        >>> files = {"cases": "demo/cases.csv", "population": "demo/population.csv"}
        >>> data = be.write_study("seir.toml", data=files, model="seir")
        >>> len(data.regions)
        7
    """
    path = Path(path).expanduser()
    if path.suffix.lower() != ".toml":
        raise InputError(f"A study is a TOML file, so {path} should end in .toml.")
    if path.exists() and not replace:
        raise InputError(f"{path} already exists. Choose another name, or add --replace.")
    resolved, data = checked(make_study(study, **options), None, None)
    text = study_template(resolved, data, path.parent)
    with replacing(path) as unfinished:
        unfinished.write_text(text, "utf-8")
    return data


def study_for(data: Data | None, study: StudySource | None, options: Table) -> Study:
    """Return the study that a call describes. Any `data` take the place of its files."""
    if not (data is None or isinstance(data, Data)):
        raise InputError(
            f"The data are a {type(data).__name__}. Pass files and DataFrames through "
            "read_data(cases=...) first, and a study file as study=..."
        )
    resolved = make_study(study, **options)
    return resolved if data is None else resolved.model_copy(update={"data": None})


def prepared(data: Data | None, study: StudySource | None, options: Table) -> tuple[Study, Data]:
    """Return the study and the data that a call describes, checked against each other."""
    resolved = study_for(data, study, options)
    if data is None and resolved.data is None:
        raise InputError("There are no data. Pass read_data(...), or a study with [data].")
    return checked(resolved, data, Path(study) if isinstance(study, str | os.PathLike) else None)


def checked(study: Study, data: Data | None, file: Path | None) -> tuple[Study, Data]:
    """Check the study against `data`, or its own, and return both. Errors point into `file`."""
    data = data or read_sources(study.data or Sources())
    try:
        model = build_model(study, data)
    except InputError as error:
        raise (error if file is None else placed(error, file)) from error.__cause__
    model.require_functions()
    return study, model.context.data


@on_cpu()
def fit_into(
    folder: Path, study: Study, data: Data, *, replace: bool, resume: bool, progress: bool
) -> Run:
    """Fit with checkpoints, and save the run without its report."""
    check_destination(folder, replace=replace)
    with reserved(folder):
        check_destination(folder, replace=replace)  # Another fit may have ended just now.
        checkpoint = open_checkpoint(folder, study, data, resume=resume, replace=replace)
        try:
            with progress_bars(progress) as bars:
                run = with_commuting_test(fit_study(study, data, bars, checkpoint))
            save_finished(run, folder, replace=replace)
        except BaseException as error:
            clear_checkpoints(folder, keep_progress=True)
            if isinstance(error, InputError):
                raise with_advice_to_resume(error, folder) from None
            raise
        # A fit that ran out of time can be given more.
        clear_checkpoints(folder, keep_progress=bool(run.record.get("cut_short")))
    return run
