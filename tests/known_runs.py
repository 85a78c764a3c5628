"""Runs whose posterior is given rather than fitted, so that what follows from it is known."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.verdict import Verdict
from bayesepi.inference.runs.run import Run
from bayesepi.model.predictive import prior_medians
from bayesepi.presets.standard import build_model


def known_run(study, data, **values):
    """Each of two draws has these values, and the prior's median for every other unknown."""
    model = build_model(study, data)
    point = prior_medians(model) | values
    posterior = xr.Dataset(
        {
            site.name: (
                ("chain", "draw", *site.dims),
                np.broadcast_to(point[site.name], (1, 2, *site.shape)).astype(float),
            )
            for site in model.sites
        }
    )
    results = xr.DataTree.from_dict({"posterior": posterior})
    return Run(study, data, results, pd.DataFrame(), Verdict(()), {})
