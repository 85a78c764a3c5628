"""The options of ``bayesepi simulate`` that add stochastic runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cyclopts import Parameter

import bayesepi as be
from bayesepi.cli.options.common import Flag
from bayesepi.cli.options.model import Setup
from bayesepi.core.errors import InputError

if TYPE_CHECKING:
    from bayesepi.dynamics.solving.simulation import Trajectory

_RUNS, _LEAST_STEPS_A_DAY = 200, 8
_MOST_NUMBERS = 200_000_000
_MOST_REGIONS_SHOWN = 20


@Parameter(name="*", group="Stochastic simulation")
@dataclass(frozen=True, kw_only=True)
class StochasticOptions:
    stochastic: Flag = False
    """Add stochastic (chain-binomial) runs, in whole people: the probability of extinction, and
    when infection reaches each region. Writes runs.csv, runs.png and arrival.csv."""
    runs: int | None = None
    """How many such runs; 200 by default."""
    seed: int = 0
    """The same seed gives the same runs."""

    def add_runs(
        self, setup: Setup, exact: "Trajectory", daily: Mapping[str, Any], steps: int, out: Path
    ) -> None:
        """If asked to, set stochastic runs beside the `exact` one, which took `steps` a day."""
        if not self.stochastic and self.runs is None:
            return
        from bayesepi.analysis.theory.extinction import arrival_times, extinction
        from bayesepi.analysis.theory.run_tables import state_table
        from bayesepi.core.tables import write_csv
        from bayesepi.report.figures.style import save_figure

        model, count = setup.model, _RUNS if self.runs is None else self.runs
        most = _MOST_NUMBERS // (exact.incidence.size * (len(exact.states) + len(exact.flows)))
        if count > most:
            raise InputError(f"{count} runs would not fit in memory. Give --runs {most} or fewer.")
        runs = be.simulate_stochastic(
            model,
            setup.parameters,
            setup.initial,
            days=len(exact.incidence),
            runs=count,
            seed=self.seed,
            network=setup.network,
            daily=daily,
            steps_per_day=max(steps, _LEAST_STEPS_A_DAY),
        )
        write_csv(state_table(runs, model.compartments, "day"), out / "runs.csv")
        save_figure(be.plot(runs, exact=exact.incidence), out / "runs.png")

        ended = extinction(model, runs)
        low, high = ended.interval
        print(
            f"\nOf {count} runs by chance, {ended.early:.1%} (95% interval {low:.1%} to {high:.1%})"
            f" died out before {ended.major:,} infections.\n"
            f"In {ended.by_end:.1%} no one was infected on the last day."
        )
        if setup.regions:
            arrivals = arrival_times(model, runs, regions=setup.regions).sort_values("q50")
            write_csv(arrivals, out / "arrival.csv")
            print("The share of runs that reached each region, and quantiles of the day:")
            shown = arrivals.head(_MOST_REGIONS_SHOWN)
            print(shown.to_string(index=False, na_rep="-", float_format="{:.4g}".format))
        print(f"Wrote runs.csv, runs.png{' and arrival.csv' * bool(setup.regions)} in {out}.")
