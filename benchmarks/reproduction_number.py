"""Rt against a known truth, and beside EpiEstim's on three outbreaks.

    python -m benchmarks.reproduction_number [rteval] [gostic] [outbreaks] [--out DIR]

It needs rt/ in the data folder, whose README gives the sources and the scoring rule. The simple
baselines are a constant 1, and a centred week-on-week ratio raised to the generation time in weeks.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.readers.public_data.fetch import data_folder
from bayesepi.report.figures import style

DAY_ZERO = pd.Timestamp("2020-01-01")
OUTBREAKS = {
    "flu2009": ("Influenza in a Pennsylvania school, 2009", "epiestim"),
    "sars2003": ("SARS in Hong Kong, 2003", "epiestim"),
    "mers2014": ("MERS in Saudi Arabia, 2014 to 2015", "epiestim_57day"),
}


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(data_folder(None) / "rt" / f"{name}.csv")


def rt_by_day(counts: pd.DataFrame, population: float, reading: Any = None, **options: Any) -> Any:
    """From counts that are indexed by the number of the day."""
    dated = counts.assign(date=DAY_ZERO + pd.to_timedelta(counts.index, unit="D"))
    fit = be.fit(
        be.read_data(dated, population=population, **reading or {}), progress=False, **options
    )
    print(
        f"  {fit.run.record['seconds']:.0f} s. {fit.verdict.headline} Sudden changes: "
        f"{fit.study.transmission.sudden_changes}",
        *(f"  {check.message}" for check in fit.verdict.checks if check.level == "fail"),
        sep="\n",
        flush=True,
    )
    return fit.rt().query("region == 'overall'").set_index(counts.index)


def score(
    rt: pd.DataFrame, truth: pd.Series, counts: pd.Series, generation: float, lag: int
) -> None:
    rt, weeks = rt.loc[truth.index], counts.rolling(7).sum()
    ratio = (weeks.shift(-7 - lag) / weeks.shift(-lag)) ** (generation / 7)
    print(
        f"  MAE {(rt['Rt_q50'] - truth).abs().mean():.4f}, "
        f"coverage {truth.between(rt['Rt_q2.5'], rt['Rt_q97.5']).mean():.2f}, "
        f"width {(rt['Rt_q97.5'] - rt['Rt_q2.5']).mean():.3f}. Week-on-week ratio "
        f"{(ratio - truth).abs().mean():.4f}, constant {(1 - truth).abs().mean():.4f}"
    )


def rteval() -> None:
    print("RtEval, from reports")
    series, delays = table("rteval_series").set_index("day"), table("rteval_delays")
    shares = np.convolve(delays["incubation"], delays["reporting_delay"])
    days = np.arange(len(shares))
    mean = shares @ days
    # Counting in whole days has added a sixth to the variance.
    delay = {"mean": mean, "sd": np.sqrt(shares @ (days - mean) ** 2 - 1 / 6)}
    generation = {"probabilities": delays["generation"].tolist()}
    rt = rt_by_day(series[["reports"]].dropna(), 1e8, generation_time=generation, delay=delay)
    score(rt, series["true_rt"].loc[15:55], series["reports"], 3.95, round(mean) - 2)


def gostic() -> None:
    print("Gostic, from infections")
    series = table("gostic_series").set_index("day")
    generation = data_folder(None) / "rt" / "gostic_generation_interval.csv"
    rt = rt_by_day(series[["infections"]].loc[:160], 2e6, generation_time=generation)
    score(rt, series["true_rt"].loc[30:150], series["infections"], 8.0, -4)
    for name, values in {"true": series["true_rt"], "fitted": rt["Rt_q50"]}.items():
        above = values.loc[30:150] > 1
        print(f"  The {name} Rt crosses 1 on days {above.index[above.diff() == 1].tolist()}")


@style.house_style()
def outbreaks(out: Path | None) -> None:
    figure, panels = style.panels(len(OUTBREAKS), columns=1, size=(8, 2.4))
    for axes, (name, (title, peer)) in zip(panels, OUTBREAKS.items(), strict=True):
        print(title)
        counts = table(f"{name}_cases").drop(columns=["date", "day"], errors="ignore")
        counts.index += 1
        reading = {"imported_column": "imported"} if "imported" in counts else {}
        generation = data_folder(None) / "rt" / f"{name}_serial_interval.csv"
        ours = rt_by_day(counts, 1e7, reading, generation_time=generation)
        theirs = table(f"{name}_{peer}").dropna()
        # EpiEstim's estimate is an average over its window, so it belongs to the middle.
        middle = (theirs["first_day"] + theirs["last_day"]) / 2
        axes.axhline(1, color=style.GREY, linewidth=0.8)
        for days, (low, median, high), colour, label in (
            (
                middle,
                theirs[["lower", "median", "upper"]].T.to_numpy(),
                style.VERMILION,
                "EpiEstim",
            ),
            (
                ours.index,
                ours[["Rt_q2.5", "Rt_q50", "Rt_q97.5"]].T.to_numpy(),
                style.BLUE,
                "bayesepi",
            ),
        ):
            axes.fill_between(days, low, high, color=colour, alpha=0.2, linewidth=0)
            axes.plot(days, median, color=colour, label=label)
        axes.set(title=title, xlabel="Day", ylabel="Rt", yscale="log", ylim=(0.1, 20))
        axes.yaxis.set_major_formatter("{x:g}")
        ratio = ours["Rt_q50"][middle.round().astype(int)].to_numpy() / theirs["median"]
        print(
            f"  Highest Rt {ours['Rt_q50'].max():.2f}; median ratio to theirs {ratio.median():.2f}"
        )
    panels[0].legend()
    if out:
        style.save_figure(figure, out / "against_epiestim.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["rteval", "gostic", "outbreaks"])
    parser.add_argument("--out", type=Path, help="a folder for the figure")
    options = parser.parse_args()
    parts = {"rteval": rteval, "gostic": gostic, "outbreaks": lambda: outbreaks(options.out)}
    for part in options.parts:
        parts[part]()


if __name__ == "__main__":
    main()
