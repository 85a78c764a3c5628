"""``bayesepi lattice``: run the cellular automaton."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import bayesepi as be
from bayesepi.cli.options.common import Several, given
from bayesepi.core.errors import InputError, unknown

_MOST_FRAMES = 150
_MOST_FILMED_CELLS = 200_000_000


def command(
    *,
    out: Path = Path("lattice"),
    size: int | None = None,
    distance: int | None = None,
    neighbourhood: str | None = None,
    edge: str | None = None,
    settings: Annotated[Several, Parameter(name="--set", show_default=True)] = (),
    steps: int = 200,
    runs: int = 20,
    seed: int = 0,
    animation: bool = True,
) -> None:
    """Run a cellular automaton of people who move about a grid and infect their neighbours.

    Parameters
    ----------
    out
        The folder for the counts, the curves and the animation.
    size
        Cells along a side; 30 by default.
    distance
        The most cells that a person moves in a step; 1 by default.
    neighbourhood
        moore (the default) or von-neumann.
    edge
        fixed (the default), periodic or cut-off.
    settings
        Any rule as name=value, such as infection=0.2, vaccinated=0.5, districts=2 or gate=3.
    steps
        How long each run is.
    runs
        How many runs to make. The first is the one in counts.csv and in the animation.
    seed
        The same seed gives the same runs.
    animation
        Whether to write animation.gif.
    """
    import numpy as np

    from bayesepi.analysis.theory.run_tables import case_table, population_table, state_table
    from bayesepi.core.tables import write_csv
    from bayesepi.core.writing import replacing
    from bayesepi.dynamics.lattice.automaton import film
    from bayesepi.report.figures.lattice import write_animation
    from bayesepi.report.figures.style import save_figure

    named = given(size=size, distance=distance, neighbourhood=neighbourhood, edge=edge)
    lattice = _lattice(settings, named)
    results = be.simulate_lattice(lattice, steps=steps, runs=runs, seed=seed)

    write_csv(case_table(results), out / "counts.csv")
    write_csv(population_table(results), out / "population.csv")
    write_csv(state_table(results, results.states, "step"), out / "states.csv")
    save_figure(be.plot(results), out / "curves.png")
    if animation:
        filmed = int(min(results.steps_until_clear[0], steps))
        every = 1 + filmed // min(_MOST_FRAMES, _MOST_FILMED_CELLS // lattice.size**2)
        frames = film(lattice, steps=filmed, every=every, seed=seed)
        with replacing(out / "animation.gif") as unfinished:
            write_animation(frames, unfinished, every=every)

    print(
        f"Simulated {lattice.population:,} people on {lattice.size} x {lattice.size} cells, "
        f"for {runs} run(s) of {steps} steps. The median run, and the middle 90%:"
    )
    for label, values in (
        ("infections", results.incidence.sum(axis=1)),
        ("deaths", results.states["D"][:, -1]),
        ("steps until no one is infected", results.steps_until_clear),
    ):
        quantiles = np.quantile(values, [0.5, 0.05, 0.95], method="nearest")
        middle, low, high = (f"{x:,.0f}" if np.isfinite(x) else f"over {steps}" for x in quantiles)
        print(f"  {label}: {middle} ({low} to {high})")
    print(f"Wrote {out}. To fit a model to the first run:")
    print(f"  bayesepi fit --cases {out / 'counts.csv'} --population {out / 'population.csv'}")


def _lattice(settings: tuple[str, ...], named: dict[str, Any]) -> "be.Lattice":
    kinds = {rule.name: rule.type for rule in fields(be.Lattice)}
    rules: dict[str, Any] = {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.partition("="))
        if name not in kinds:
            raise unknown("lattice setting", name, kinds)
        try:
            rules[name] = text if kinds[name] is str else float(text)
        except ValueError:
            raise InputError(f"--set {setting}: write {name}=NUMBER.") from None
    return be.Lattice(**rules | named)
