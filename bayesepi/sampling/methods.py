"""The methods of fitting: which give posterior draws, and the thresholds that those must meet."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from bayesepi.core.errors import InputError

POINT_METHODS = ("bisection", "least-squares", "swarm")
DEEPEST_TREE = 10
MOST_RESTARTS = 2


@dataclass(frozen=True)
class Method:
    """A sampler's defaults, and the diagnostic thresholds that its draws must meet."""

    chains: int
    draws: int
    most_draws: int
    """The cap on draws per chain. Unless the user fixes them, they grow from `draws` to pass."""
    warmup: tuple[int, ...]
    """The number of transitions in each warm-up window. The step size is adapted after each."""
    acceptance: float
    """The target acceptance rate."""
    longest_step: float
    highest_r_hat: float
    least_ess: int
    most_divergences: float
    """The share of divergent draws at which a fit fails."""
    exact: bool
    """Whether a Metropolis test leaves its draws without bias."""

    def first_step(self, size: int) -> float:
        """Return the step size with which warm-up begins, in `size` dimensions."""
        return min(self.longest_step, size**-0.25 * (1 if self.exact else 1.5))


METHODS = {
    "nuts": Method(
        chains=4,
        draws=500,
        most_draws=4000,
        warmup=(5, 5, 10, 15, 25, 40, 20),
        acceptance=0.87,
        longest_step=0.8,
        highest_r_hat=1.01,
        least_ess=400,
        most_divergences=0.005,
        exact=True,
    ),
    "approximate": Method(
        chains=2,
        draws=200,
        most_draws=800,
        warmup=(3, 3, 6, 10, 14, 16, 10),
        acceptance=0.9,
        longest_step=0.7,
        highest_r_hat=1.1,
        least_ess=50,
        most_divergences=0.02,
        exact=False,
    ),
}
# NumPyro adapts within its own windows, which take this many transitions in all.
METHODS["numpyro"] = replace(METHODS["nuts"], warmup=(1000,), draws=1000, acceptance=0.9)
# Its draws are independent. They come in two rows, so that they have the shape of any other's.
METHODS["laplace"] = replace(METHODS["approximate"], warmup=(), draws=500)


class Attempt(NamedTuple):
    """A sampling attempt that was discarded. Its counts are totals over all chains."""

    reason: Literal["diverged", "biased", "off centre"]
    draws: int
    divergences: int
    step_size: float


def gives_draws(method: str) -> bool:
    return method not in POINT_METHODS


def require_draws(method: str, purpose: str) -> None:
    """Raise `InputError` for a point method. `purpose` is what needs draws, as "a forecast"."""
    if not gives_draws(method):
        raise InputError(
            f"The method {method} gives point estimates, and {purpose} needs posterior draws. "
            "Fit with --method nuts or approximate."
        )
