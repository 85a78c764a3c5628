"""Where a well-mixed SEIR model fits the lattice automaton, and where it fails.

The model is fitted to the first weeks of two simulated epidemics, and then run on. The two differ
only in how far people move. Writes lattice_fit.png.
"""

import jax
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import bayesepi as be

FITTED, DAYS = 42, 200
SCENES = {"People go anywhere": 50, "People move one cell a day": 1}


def compare(title: str, distance: int, axes: Axes) -> None:
    # SEIR has no waning, so here immunity outlasts the run.
    lattice = be.Lattice(
        size=101, edge="periodic", distance=distance, exposed=0, infectious=0.004, immune=DAYS
    )
    runs = be.simulate_lattice(lattice, steps=DAYS)
    first = float(runs.states["I"][0, 0])
    cases = runs.incidence[0]
    table = pd.DataFrame({"date": pd.date_range("2000-01-01", periods=DAYS), "cases": cases})
    data = be.read_data(table[:FITTED], population=lattice.population, kind="daily")
    fit = be.fit(
        data,
        model="seir",
        transmission="constant",
        observation={"weekday": "none"},
        fixed={"sigma": 1 / lattice.latent, "gamma": 1 / lattice.contagious},
        initial={"I": first},
        progress=False,
    )

    def incidence(beta: float) -> jax.Array:
        rates = {"beta": beta, **fit.study.fixed}
        start = {"S": lattice.population - first, "I": first}
        return be.simulate("seir", rates, start, days=DAYS).incidence

    curves = np.asarray(jax.vmap(incidence)(fit.idata.posterior["beta"].to_numpy().ravel()))
    low, high = np.quantile(curves.max(axis=1), [0.025, 0.975])
    print(
        f"{title}: R0 {fit.summary().loc['R0', 'mean']:.1f}. SEIR expects a peak of {low:.0f} to "
        f"{high:.0f} cases a day; the lattice's worst week has "
        f"{np.convolve(cases, np.ones(7) / 7).max():.0f}."
    )

    days = np.arange(1, DAYS + 1)
    axes.fill_between(days, *np.quantile(curves, [0.025, 0.975], axis=0), label="SEIR mean, 95%")
    axes.plot(days, cases, "k.", markersize=3, label="simulated lattice")
    axes.axvline(FITTED, color="grey", linestyle=":", label="last fitted day")
    axes.set(title=title, xlabel="day", ylabel="new infections")
    axes.legend()


if __name__ == "__main__":
    figure = Figure(figsize=(10, 4), layout="constrained")
    for scene, panel in zip(SCENES.items(), figure.subplots(1, 2, sharey=True), strict=True):
        compare(*scene, panel)
    figure.savefig("lattice_fit.png")
