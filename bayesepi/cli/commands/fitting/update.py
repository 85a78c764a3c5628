"""``bayesepi update``: a saved run's study on newer data."""

from pathlib import Path

import bayesepi as be
from bayesepi.cli.options.common import Flag, RunFolder
from bayesepi.cli.options.fit import NO_OPTIONS, FitOptions
from bayesepi.cli.shared.outcome import conclude
from bayesepi.cli.shared.status import Status


def command(
    run: RunFolder, /, *, out: Path, options: FitOptions = NO_OPTIONS, replace: Flag = False
) -> Status:
    """Fit a saved run's study to newer data, starting from what that run has learnt.

    Its files are read again, to their end unless --end or --as-of says otherwise. Any option of
    `bayesepi fit` replaces the study's.

    Parameters
    ----------
    out
        The folder to write.
    replace
        Replace the run that is already there.
    """
    from bayesepi.api.updating import updated

    out, sources = out.expanduser(), options.sources.model_dump(exclude_defaults=True)
    new = updated(
        be.load(run).run, None, options.keywords(), sources, out=out, replace=replace, progress=True
    )
    return conclude(be.Fit(new), out)
