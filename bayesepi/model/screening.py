"""A quick look at the total counts, for two things that a weekly trend cannot follow.

One is a sudden change in transmission, and the other a shortfall in the last days. The logarithm
of the total is taken as normal around the trend, so each has a Bayes factor in closed form.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg, ndimage, special

from bayesepi.io.core.data import Data, Floats
from bayesepi.model.build import build_model
from bayesepi.model.joint import EpidemicModel
from bayesepi.model.observation.reports import Reports, delay_shares
from bayesepi.model.observation.sparseness import left_to_chance
from bayesepi.model.prior_draws import prior_medians
from bayesepi.model.study.schema import Study
from bayesepi.model.transmission import LEVEL_DAYS, SUDDEN_SD, WEEK, sudden_basis

# Log Bayes factors. A sudden change is rare, and is searched for on every day.
_OVER_TREND, _OVER_LAPSE, _SHORTFALL_EVIDENCE = 10.0, 2.0, 1.0
_LAPSE_SD, _CLOSED_SHARE = 0.3, 0.1
_MOST_CHANGES = 6
# Nearer the ends, a change in transmission cannot be told from one in reporting.
_MARGIN = 10
_LEAST_REPORTS = 14
_NOISES, _TREND_SDS = np.geomspace(0.003, 0.8, 9), np.geomspace(0.003, 0.15, 6)
_TREND_PRIOR_SD = 0.05
# Most late reports come within days, but a few take weeks.
_FADING_DAYS = (0.25, 1, 4)
_LEAST_SHORTFALL, _LEAST_SHARE = 0.2, 0.7


def with_sudden_changes(study: Study, data: Data) -> Study:
    """The study with the sudden changes that the counts show, if it leaves them to the counts."""
    options = study.transmission
    if options.kind != "weekly" or options.sudden_changes != "auto":
        return study
    if left_to_chance(study, data):
        return study
    model = build_model(study, data)
    days = Totals.of_stream(model, model.streams[0]).sudden_changes()
    if not days:
        return study
    found = {"sudden_changes": tuple(data.dates[day].date() for day in days)}
    return study.model_copy(update={"transmission": options.model_copy(update=found)})


@dataclass(frozen=True)
class Totals:
    """Reports of all regions together, and a normal model of their logarithms."""

    days: int
    at: Any
    """The day of each report."""
    counts: Floats
    spans: Floats
    delayed: Floats
    """(report, day): how the log infections of each day enter each report."""
    known: Floats
    """(report, term): other effects, each scaled by its prior sd."""

    @classmethod
    def of_stream(cls, model: EpidemicModel, reports: Reports) -> Self:
        """Late reports are made up for where they are known, or left out if they are many."""
        share, days = reports.share_so_far(), len(reports.counts)
        counts = np.where(reports.reported, reports.counts / share, np.nan).reshape(days, -1)
        counts[np.median(share, axis=(1, 2)) < _LEAST_SHARE] = np.nan
        delay = np.ones(1)
        if reports.longest_delay:
            known = model.fixed | prior_medians(model)
            mean, sd = (reports.value(known, name) for name in ("delay_mean", "delay_sd"))
            delay = np.asarray(delay_shares(mean, sd, reports.longest_delay))
        changes = model.variation.since_change
        effects = [reports.holidays, changes, _TREND_PRIOR_SD * changes.cumsum(axis=0)]
        if reports.public_holidays is not None:
            effects.append(reports.public_holidays.mean(axis=1))
        return cls.of(counts, reports.spans.reshape(days, -1), delay, np.column_stack(effects))

    @classmethod
    def of(cls, counts: Floats, spans: Any, delay: Floats, effects: Floats) -> Self:
        """From (day, cell) counts, the shares of each delay, and (day, term) effects."""
        reporting = np.isfinite(counts).any(axis=0)
        counts, spans = counts[:, reporting], spans[:, reporting]
        total, days = counts.sum(axis=1), np.arange(len(counts))
        at = np.flatnonzero((total >= 0) & (spans == spans[:, :1]).all(axis=1) & reporting.any())
        span = spans[at, :1] if len(at) else np.ones((0, 1))
        covered = ((days <= at[:, None]) & (days > at[:, None] - span)) / span
        arrival = np.zeros((len(days), len(days)))
        for lag, share in enumerate(delay):
            np.add.at(arrival, (days, np.maximum(days - lag, 0)), share)
        weekdays = 0.5 * np.eye(WEEK)[days % WEEK]
        known = np.column_stack([10 + 0 * days, 0.3 * (days - days.mean()), weekdays, effects])
        return cls(len(days), at, total[at], span[:, 0], covered @ arrival, covered @ known)

    def sudden_changes(self) -> list[int]:
        """The days around which transmission changed faster than the weekly trend can follow."""
        daily = self.at[self.spans == 1]
        if len(daily) < 2 * _MARGIN + WEEK:
            return []
        lag = round(float(self.at[-1] - self.delayed[-1] @ np.arange(self.days)))
        days = np.arange(daily[0] + _MARGIN, daily[-1] - lag - _MARGIN + 1, 2)
        steps = SUDDEN_SD * sudden_basis(self.days, days.tolist())
        steps[..., 0] = steps[..., 0].cumsum(axis=0)
        totals = self._while_open()
        terms = np.tensordot(totals.delayed, steps, axes=1)
        # A backlog or a run of holidays upsets the same days, but leaves no lasting change.
        upset = (
            totals.at[:, None, None] == days[:, None] + lag + np.arange(-WEEK, WEEK + 1)
        ) * _LAPSE_SD
        found: list[int] = []
        while len(found) < _MOST_CHANGES and len(days):
            both = np.concatenate([terms, upset], axis=-1)
            plain, (changed, disturbed, despite) = totals._evidence(terms, upset, both)
            eligible = (changed > plain + _OVER_TREND) & (despite > disturbed + _OVER_LAPSE)
            if not eligible.any():
                break
            best = int(np.argmax(np.where(eligible, changed, -np.inf)))
            found.append(int(days[best]))
            totals = replace(totals, known=np.hstack([totals.known, terms[:, best]]))
            apart = np.abs(days - days[best]) >= WEEK
            days, terms, upset = days[apart], terms[:, apart], upset[:, apart]
        return sorted(found)

    def falls_short(self) -> bool:
        """Whether the last counts fall away from the trend as late reports would make them."""
        if len(self.at) < _LEAST_REPORTS:
            return False
        ago = self.at[-1] - self.at
        shapes = np.exp(-np.sqrt(ago[:, None] / _FADING_DAYS))
        plain, [short] = self._evidence(shapes[..., None])
        if special.logsumexp(short, b=1 / len(short)) - plain < _SHORTFALL_EVIDENCE:
            return False
        return self._effect(shapes[:, np.argmax(short)]) < np.log(1 - _LEAST_SHORTFALL)

    def _while_open(self) -> Self:
        """Without the reports of next to nothing, and the backlog that follows each run of them."""
        daily = self.counts / self.spans
        usual = ndimage.median_filter(daily, 2 * WEEK + 1, mode="mirror")
        closed = daily + 1 < _CLOSED_SHARE * usual
        kept = ~ndimage.binary_dilation(closed, [False, True, True])
        by_report = ("at", "counts", "spans", "delayed", "known")
        return replace(self, **{name: getattr(self, name)[kept] for name in by_report})

    def _whitened(self, columns: Floats) -> list[tuple[float, Floats, Floats]]:
        """For each noise and trend sd: its log evidence, and the whitened counts and columns."""
        knots = np.arange(self.days - 1, 0, -WEEK)
        ramps = np.clip((np.arange(self.days)[:, None] - knots) / WEEK + 1, 0, 1)
        trend = self.delayed @ (ramps.cumsum(axis=0) + (LEVEL_DAYS - 0.5) * ramps)
        logs = np.log((self.counts + 0.5) / self.spans)
        fixed, walk = self.known @ self.known.T, trend @ trend.T
        results = []
        for noise, sd in itertools.product(_NOISES, _TREND_SDS):
            scatter = np.diag(1 / (self.counts + 0.5) + noise**2 / self.spans)
            root = linalg.cholesky(fixed + sd**2 * walk + scatter, lower=True)
            white = linalg.solve_triangular(root, np.column_stack([logs, columns]), lower=True)
            prior = np.log(noise * sd) - (sd / _TREND_PRIOR_SD) ** 2 / 2
            evidence = prior - np.log(np.diag(root)).sum() - white[:, 0] @ white[:, 0] / 2
            results.append((evidence, white[:, 0], white[:, 1:]))
        return results

    def _evidence(self, *rivals: Floats) -> tuple[float, list[Floats]]:
        """The log evidence as it is, and with each candidate of (report, candidate, term) added."""
        flat = [rival.reshape(len(self.at), -1) for rival in rivals]
        plain, added = [], []
        for evidence, logs, columns in self._whitened(np.hstack(flat)):
            parts = np.split(columns, np.cumsum([each.shape[1] for each in flat[:-1]]), axis=1)
            gains = [_gain(logs, p.reshape(r.shape)) for p, r in zip(parts, rivals, strict=True)]
            plain.append(evidence)
            added.append(evidence + np.array(gains))
        return special.logsumexp(plain), list(special.logsumexp(added, axis=0))

    def _effect(self, column: Floats) -> float:
        """The posterior mean of this column's coefficient."""
        weights, means = [], []
        for evidence, logs, white in self._whitened(column):
            weights.append(evidence + _gain(logs, white[:, None])[0])
            means.append(logs @ white[:, 0] / (1 + (white**2).sum()))
        return float(special.softmax(weights) @ means)


def _gain(logs: Floats, terms: Floats) -> Floats:
    """The log Bayes factor of each candidate's terms, whose coefficients are standard normal."""
    terms = np.ascontiguousarray(terms.swapaxes(0, 1))
    precision = np.eye(terms.shape[-1]) + terms.swapaxes(1, 2) @ terms
    pull = logs @ terms
    fitted = (pull * np.linalg.solve(precision, pull[..., None])[..., 0]).sum(axis=-1)
    return (fitted - np.linalg.slogdet(precision)[1]) / 2
