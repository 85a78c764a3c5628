"""One round of a calibration: draw a truth, simulate counts, fit them, and rank the truth."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from bayesepi.core.errors import InputError
from bayesepi.core.runtime import runtime
from bayesepi.core.setting_names import naming_flags
from bayesepi.core.types import Floats
from bayesepi.core.writing import unwritable
from bayesepi.data.data import Data
from bayesepi.inference.mcmc.posterior import Posterior, draw_posterior
from bayesepi.inference.runs.fingerprint import digest, fingerprint
from bayesepi.model.joint import JointModel
from bayesepi.model.predictive import new_reports, prior_draws
from bayesepi.model.quantities import quantities_of
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.diagnostics.convergence import convergence
from bayesepi.sampling.methods import METHODS

# Ranks among correlated draws pile up at the ends, so each fit is thinned to this many.
KEPT_DRAWS = 49
LOG_LIKELIHOOD = "log-likelihood"
_HIGHEST_R_HAT = 1.1
_REMEDY = "Choose another --out, or delete that folder to start again."


class Trial(NamedTuple):
    number: int
    status: Literal["ranked", "poorly mixed", "impossible", "failed"]
    """The outcome. A poorly mixed fit is ranked too, but an impossible or failed one is not."""
    reason: str
    ranks: dict[str, list[int]]
    """For each element of each quantity, how many of the kept draws lie below the truth."""


@dataclass(frozen=True)
class Experiment:
    """The design, and the studies to simulate from and to fit (different to test a wrong model)."""

    simulated: Study
    fitted: Study
    design: Data

    def trial(self, number: int) -> Trial:
        """Simulate, fit and rank one data set. The result depends only on the seed and `number`."""
        rng = np.random.default_rng([self.fitted.seed, 6, number])
        with runtime(self.fitted.device) as machine:
            truth, data = self.simulate(rng, number)
            if data is None:
                reason = "The prior gave more cases than people, or rates too fast to solve."
                return Trial(number, "impossible", reason, {})
            study = self.fitted.model_copy(update={"seed": int(rng.integers(2**32))})
            try:
                posterior = draw_posterior(study, data, machine)
            except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
                with naming_flags():  # The reason is saved.
                    return Trial(number, "failed", str(error), {})
            ranks = _ranks(posterior, truth, rng)
        trouble = _trouble(posterior, study.method)
        return Trial(number, "poorly mixed" if trouble else "ranked", trouble, ranks)

    def simulate(
        self, rng: np.random.Generator, number: int = 0
    ) -> tuple[dict[str, Floats], Data | None]:
        """Return a draw from the prior and its data, which is None if no fit would accept it."""
        model = build_model(self.simulated, self.design)
        result = quantities_of(model, prior_draws(model, rng, 1), number)
        streams, (values, found) = {}, jax.tree.map(lambda x: x[0], (result.values, result.signals))
        drawn = new_reports(model, result, rng)
        for reports, own, (counts,) in zip(model.signals, found, drawn, strict=True):
            most = reports.pooled(self.design.population) if reports.takes_counts else np.inf
            if not (counts <= most)[reports.reported].all():
                return result.values, None
            stream = self.design.streams[reports.name]
            streams[reports.name] = reports.simulated(
                stream, values, own._replace(drawn=counts), rng
            )
        return result.values, replace(self.design, streams=streams)

    def fingerprint(self) -> str:
        """Return a hash of everything that a trial depends on."""
        studies = (self.simulated, self.fitted)
        return digest([fingerprint(study, self.design) | {"chain_layout": ""} for study in studies])


@dataclass(frozen=True)
class TrialLog:
    """A file of finished trials, one JSON line each, headed by the experiment's fingerprint."""

    path: Path

    def open(self, owner: str) -> dict[int, Trial]:
        """Start the log, or read what it holds. A line that was cut short is left out."""
        heading = json.dumps({"calibration": owner})
        try:
            if not self.path.exists():
                if self.path.parent.is_dir() and any(self.path.parent.iterdir()):
                    raise InputError(f"{self.path.parent} holds other files. Choose another --out.")
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self.path.write_text(heading)
            first, *lines = self.path.read_text(errors="replace").split("\n")
        except OSError as error:
            raise unwritable(self.path, error) from None
        if first != heading:
            raise InputError(
                f"{self.path.parent} holds a calibration of another study, design, seed or "
                f"release, so it cannot be resumed. {_REMEDY}"
            )
        return {trial.number: trial for trial in map(_parsed, lines) if trial is not None}

    def add(self, trial: Trial) -> None:
        try:
            with self.path.open("a") as file:
                file.write("\n" + json.dumps(trial._asdict()))
        except OSError as error:
            raise unwritable(self.path, error) from None


def _parsed(line: str) -> Trial | None:
    try:
        return Trial(**json.loads(line))
    except (ValueError, TypeError):
        return None


def _ranks(posterior: Posterior, truth: dict[str, Floats], rng: Any) -> dict[str, list[int]]:
    model, total = posterior.model, posterior.sample.moves.lp.size
    rows = np.arange(KEPT_DRAWS) * total // KEPT_DRAWS
    kept = {
        name: v.reshape(total, *v.shape[2:])[rows] for name, v in posterior.sample.values.items()
    }
    draws, true = _ranked_quantities(model, kept), dict(truth)
    if kept.keys() <= truth.keys():
        true = _ranked_quantities(model, {name: truth[name] for name in kept}) | true
    ranks = {}
    for name in (name for name in draws if name in true):
        below, tied = (draws[name] < true[name]).sum(0), (draws[name] == true[name]).sum(0)
        ranks[name] = np.ravel(below + rng.integers(tied + 1)).tolist()
    return ranks


def _ranked_quantities(model: JointModel, draws: dict[str, Floats]) -> dict[str, Floats]:
    """Return the parameters and the log-likelihood, which exposes a fit that ignores the data."""
    result = quantities_of(model, draws)
    names = [name for name in ("beta", "R0", *draws) if name in result.values.keys() - model.fixed]
    total = sum(
        by_report[:, reports.reported].sum(axis=1)
        for reports, by_report in zip(model.signals, result.log_likelihood, strict=True)
    )
    return {name: result.values[name] for name in names} | {LOG_LIKELIHOOD: np.asarray(total)}


def _trouble(posterior: Posterior, method: str) -> str:
    """Return the diagnostics as a sentence if the chains mixed poorly or diverged, or else ""."""
    sample = posterior.sample
    columns = [values.reshape(*values.shape[:2], -1) for values in sample.values.values()]
    r_hat, ess = convergence(np.concatenate(columns, axis=-1))
    diverged = sample.moves.diverging.mean()
    mixed = (r_hat <= _HIGHEST_R_HAT).all() and (ess >= KEPT_DRAWS).all()
    if mixed and diverged <= METHODS[method].most_divergences:
        return ""
    return f"R-hat up to {r_hat.max():.2f}, ESS down to {ess.min():.0f}, {diverged:.1%} diverged."
