"""What one fit has learnt of its posterior, for a fit of like data to start from."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.sampling.reparam.coordinates import ParameterPacking


class WarmStart(NamedTuple):
    """It only tells the search where to begin, and so never changes the posterior."""

    position: Mapping[str, Any]
    """The centre of each site in the sampler's coordinates. It is NaN where there is none."""
    hyper: tuple[str, ...]
    spread: Any
    """A square root of the covariance of the `hyper` parameters."""
    step_size: float

    def suits(self, layout: ParameterPacking) -> bool:
        return self.hyper == tuple(site.name for site in layout.hyper)

    def starts(self, layout: ParameterPacking, usual: Floats) -> Floats:
        """Return two vectors: the `usual` start with these hyperparameters, and this position."""
        known = layout.join(dict.fromkeys(layout.split(usual), np.nan) | dict(self.position))
        whole = np.where(np.isnan(known), usual, known)
        return np.stack([np.append(whole[: len(self.hyper)], usual[len(self.hyper) :]), whole])
