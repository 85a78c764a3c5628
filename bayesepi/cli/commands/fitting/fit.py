"""``bayesepi fit``: from files to a saved run and its report."""

import sys
from pathlib import Path

from bayesepi.cli.options.common import Flag
from bayesepi.cli.options.fit import NO_OPTIONS, FitOptions, StudyFile
from bayesepi.cli.options.hub import NO_HUB, HubOptions
from bayesepi.cli.shared.outcome import conclude
from bayesepi.cli.shared.status import Status
from bayesepi.core.errors import InputError


def command(
    study: StudyFile = None,
    /,
    *,
    options: FitOptions = NO_OPTIONS,
    submit: HubOptions = NO_HUB,
    out: Path = Path("run"),
    replace: Flag = False,
    resume: Flag = False,
) -> Status:
    """Fit a model to case counts, and write the run and its report.

    It estimates the time-varying reproduction number (Rt) and the model's parameters, with
    credible intervals, by MCMC unless --method says otherwise. With --hub, it also writes that
    forecast hub's submission.

    Parameters
    ----------
    out
        The folder to write.
    replace
        Replace the run that is already there.
    resume
        Continue a fit that was interrupted or ran out of time, to the draws of an unbroken one.
    """
    from bayesepi.inference.runs.folder import check_destination

    out, of_hub = out.expanduser(), submit.keywords()
    if submit.hubverse is not None and submit.hub is None:
        raise InputError("Give the hub's tasks.json with --hub, or use `bayesepi forecast`.")
    check_destination(out, replace=replace)

    from bayesepi.analysis.forecasting.hub.submission import check_before_fitting
    from bayesepi.api.fitting import fit_into
    from bayesepi.api.result import Fit
    from bayesepi.inference.runs.resuming import interrupted_study

    describes_fit = (
        options.keywords().keys() - {"time_limit"} or options.sources != NO_OPTIONS.sources
    )
    if resume and study is None and not describes_fit:
        study = interrupted_study(out)
    resolved, data = options.resolve(study)
    if submit.hub is not None:
        check_before_fitting(submit.hub, resolved, data, str(submit.hubverse), **of_hub)
    try:
        fit = Fit(fit_into(out, resolved, data, replace=replace, resume=resume, progress=True))
    except KeyboardInterrupt:
        print("Interrupted. To continue, repeat the command with --resume.", file=sys.stderr)
        return Status.INTERRUPTED
    status = conclude(fit, out)
    if submit.hub is not None and status != Status.INTERRUPTED:
        submission = fit.submission(submit.hub, **of_hub)
        print(f"\n{submission}\nWrote {submission.save(out, str(submit.hubverse))}")
    return status
