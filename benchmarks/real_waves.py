"""The defaults on whole waves of real data, and overall Rt beside the Robert Koch-Institut's.

    python -m benchmarks.real_waves [states] [workbook] [rki] [--out DIR]

"rki" needs the institute's Nowcast_R_aktuell.csv (CC BY 4.0) in the data folder, under germany/.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import pandas as pd

import bayesepi as be
from bayesepi.inference.diagnostics.residuals import band_coverage
from bayesepi.readers.public_data.fetch import data_folder
from bayesepi.report.figures.style import (
    BLUE,
    GREY,
    VERMILION,
    date_axis,
    house_style,
    panels,
    save_figure,
)
from benchmarks.workloads import german_districts, state_cases

WAVES = [("RP", "2020-09-01"), ("SN", "2021-02-15"), ("SH", "2021-10-01")]


def describe(label: str, fit: be.Fit) -> None:
    summary, results = fit.summary(), fit.run.results
    diverging = results["sample_stats"]["diverging"]
    coverage = band_coverage(
        results["observed_data"]["cases"], results["posterior_predictive"]["cases"]
    )
    kappa = summary.loc["kappa"]
    print(
        f"{label}: {len(fit.run.data.regions)} regions, R-hat {summary['r_hat'].max():.4f}, ESS "
        f"{summary['ess_bulk'].min():.0f}, {int(diverging.sum())} of {diverging.size} divergent, "
        f"90% bands hold {coverage:.1%}, kappa {kappa['mean']:.2f} ({kappa['sd']:.2f}), "
        f"{fit.run.record['seconds']:.0f} s",
        flush=True,
    )


def workbook() -> None:
    folder = data_folder(None)
    data = be.read_data(
        folder / "rlp" / "Inzidenzen_Corona_RLP.xlsx",
        population=folder / "germany" / "districts.csv",
        mobility=folder / "germany" / "commuters.csv",
        start="2020-09-01",
        end="2020-11-29",
        kind="incidence7",
    )
    describe("The workbook of 7-day incidences", be.fit(data, progress=False))


def states() -> be.Data:
    """The districts' cases by reporting date, summed to the 16 states."""
    folder = data_folder(None) / "germany"
    districts = pd.read_csv(folder / "districts.csv", dtype={"region": str}, index_col="region")
    flows = pd.read_csv(folder / "commuters.csv", dtype={"home": str, "work": str})
    state = districts["state"]
    flows = flows.assign(home=flows["home"].map(state), work=flows["work"].map(state))
    between = flows[flows["home"] != flows["work"]].groupby(["home", "work"], as_index=False).sum()
    return be.read_data(
        state_cases(data_folder(None)).reset_index(),
        population=districts.groupby("state")["population"].sum().to_dict(),
        mobility=between,
        start="2020-09-01",
        end="2020-12-31",
    )


@house_style()
def against_rki(out: Path | None) -> None:
    data = states()
    data = replace(data, holidays=tuple(f"DE-{state}" for state in data.regions))
    fit = be.fit(data, disease="covid19", progress=False)
    describe("The 16 states", fit)
    ours = fit.rt().query("region == 'overall'").set_index("date")
    path = data_folder(None) / "germany" / "Nowcast_R_aktuell.csv"
    theirs = pd.read_csv(path, index_col="Datum", parse_dates=True)["PS_7_Tage_R_Wert"][ours.index]
    difference = (ours["Rt_q50"] - theirs).abs().mean()
    weeks = state_cases(data_folder(None)).sum(axis=1).rename(pd.Timestamp).rolling(7).sum()
    # The institute takes a generation time of four days.
    ratio = ((weeks.shift(-7) / weeks) ** (4 / 7))[ours.index]
    print(
        f"Mean absolute difference in Rt, date by date: {difference:.3f}. A centred week-on-week "
        f"ratio has {(ratio - theirs).abs().mean():.3f}, "
        f"and a constant 1 {(1 - theirs).abs().mean():.3f}"
    )
    if out:
        save_figure(fit.figures()["rt"], out / "rt.png")
        figure, [axes] = panels(1, size=(8, 3))
        axes.axhline(1, color=GREY, linewidth=0.8)
        axes.fill_between(
            ours.index, ours["Rt_q2.5"], ours["Rt_q97.5"], color=BLUE, alpha=0.25, linewidth=0
        )
        axes.plot(ours["Rt_q50"], color=BLUE, label="bayesepi, 16 coupled states (median and 95%)")
        axes.plot(theirs, color=VERMILION, label="Robert Koch-Institut, 7-day R")
        axes.set(ylabel="Reproduction number Rt", title="COVID-19 in Germany, autumn 2020")
        date_axis(axes)
        axes.legend(loc="lower left")
        save_figure(figure, out / "against_rki.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["states", "workbook", "rki"])
    parser.add_argument("--out", type=Path, help="a folder for the figures of Rt")
    options = parser.parse_args()
    if "states" in options.parts:
        for state, start in WAVES:
            data = german_districts(f"state={state}", start, 90)
            describe(f"{state}, 90 days from {start}", be.fit(data, progress=False))
    if "workbook" in options.parts:
        workbook()
    if "rki" in options.parts:
        against_rki(options.out)


if __name__ == "__main__":
    main()
