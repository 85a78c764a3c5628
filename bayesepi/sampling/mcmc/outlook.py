"""What to tell someone who is waiting: how long a fit will take, and whether it will converge."""

import math
import sys

import numpy as np

from bayesepi.core import timing
from bayesepi.core.timing import LONG_WAIT, rough_duration
from bayesepi.core.types import Floats
from bayesepi.sampling.diagnostics.convergence import convergence
from bayesepi.sampling.mcmc.kernels import LANGEVIN_STEPS, SHORT_TURN
from bayesepi.sampling.methods import Method
from bayesepi.sampling.reparam.mode_search import PotentialEnergy

_TIMINGS = 20
# How many times longer a fit takes if it needs more draws and a shorter step.
_SLOW_FIT = 4
_BRIEF_TURN = 1e-5  # Python's thread switch interval while timing, in seconds.
# The order of magnitude for a search that settles in a few rounds.
_SEARCH_GRADIENTS = 1000
# Above this, the chains are in different places rather than just slow.
_APART_R_HAT = 1.5


def gradient_seconds(potential: PotentialEnergy, vector: Floats) -> float:
    """Return the seconds per gradient: the least of a few, as the sampler compiles meanwhile."""
    # The thread that traces it would keep the interpreter's lock for longer than a gradient takes.
    usual, times = sys.getswitchinterval(), [timing.now()]
    sys.setswitchinterval(_BRIEF_TURN)
    try:
        for _ in range(_TIMINGS):
            potential.energy(vector)
            times.append(timing.now())
    finally:
        sys.setswitchinterval(usual)
    return float(np.diff(times).min())


def usual_gradients(method: Method, size: int, draws: int | None, chains_in_turn: int) -> float:
    """Return the number of sequential gradient evaluations in a fit that meets no trouble."""
    each_move = SHORT_TURN / method.first_step(size) if method.exact else LANGEVIN_STEPS
    moves = sum(method.warmup) + (draws or method.draws)
    return _SEARCH_GRADIENTS + chains_in_turn * moves * each_move


def duration_notice(method: Method, seconds: float, allowed: float) -> str | None:
    """Return a notice if a fit will be long. It needs `seconds` at best, and has `allowed`."""
    if seconds <= LONG_WAIT:
        return None
    longest = _SLOW_FIT * seconds
    notice = f"This fit will take roughly {rough_duration(seconds)} to {rough_duration(longest)}."
    if allowed < longest:
        notice += (
            f" The time limit {'will probably' if allowed < seconds else 'may'} stop it first."
        )
    elif allowed == math.inf:
        notice += " To stop it sooner, set --time-limit."
    return notice + (" It is quicker with --method approximate." if method.exact else "")


def convergence_notice(method: Method, values: dict[str, Floats], most_draws: int) -> str | None:
    """Return a warning if `values` (chain, draw, ...) will lack enough ESS by `most_draws`."""
    found = {
        name: convergence(draws.reshape(*draws.shape[:2], -1))
        for name, draws in values.items()
        if draws.size
    }
    # What never moved has no effective sample size.
    sizes = {name: np.nan_to_num(each.ess_bulk).min() for name, each in found.items()}
    worst = min(sizes, key=sizes.__getitem__)
    made = values[worst].shape[1]
    if sizes[worst] * most_draws / made >= method.least_ess:
        return None
    if not (found[worst].r_hat <= _APART_R_HAT).all():
        remedy = f"The chains disagree: fix {worst} or narrow its prior, or fit a shorter period."
    elif method.exact:
        remedy = "Raise --draws, narrow the priors, or fit fewer regions or a shorter period."
    else:
        remedy = "Raise --draws, or use --method nuts."
    return (
        f"This fit is unlikely to converge: after {made} draws, the effective sample size of "
        f"{worst} is {sizes[worst]:.0f}, and {method.least_ess} are needed by {most_draws}. "
        f"{remedy}"
    )
