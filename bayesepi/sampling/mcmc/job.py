"""What a run of MCMC is asked to do, and what it returns."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from bayesepi.core.checkpoint import Checkpoint
from bayesepi.core.progress import Progress
from bayesepi.core.runtime import Runtime
from bayesepi.core.timing import Deadline
from bayesepi.sampling.diagnostics.importance import Accuracy
from bayesepi.sampling.mcmc.draws import Sample
from bayesepi.sampling.methods import METHODS, Attempt, Method
from bayesepi.sampling.warm_start import WarmStart


@dataclass(frozen=True)
class Job:
    runtime: Runtime
    name: str = "nuts"
    """The name of the method."""
    chains: int = 4
    draws: int | None = None
    """The number of draws for each chain, if the user fixed it."""
    seed: int = 0
    layout: str = "threads"
    """How the chains share the cores or devices: "threads", "vectorised" or "sharded"."""
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    progress: Progress = field(default_factory=Progress)
    target_accept: float | None = None
    start: WarmStart | None = None
    """What an earlier fit of like data has learnt, if the search and warm-up are to begin there."""

    @property
    def method(self) -> Method:
        usual = METHODS[self.name]
        return replace(usual, acceptance=self.target_accept or usual.acceptance)

    @property
    def deadline(self) -> Deadline:
        return self.checkpoint.deadline


class Outcome(NamedTuple):
    sample: Sample
    discarded: tuple[Attempt, ...] = ()
    accuracy: Accuracy | None = None
    """For draws from the Laplace approximation, how far they are from the posterior."""
