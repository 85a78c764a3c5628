"""A backtest's scores and coverage by date and by horizon, beside those of its peers."""

from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure

from bayesepi.analysis.backtesting.peers import KEYS, SHARED_SCORES
from bayesepi.report.figures import style

_OWN = "bayesepi"
_OFF_SEASON = pd.Timedelta(days=70)
_ROWS = {"wis": 0, "covered95": 95, "covered50": 50}
"""The score in each row of panels, with its nominal percentage if it is a coverage."""


@style.house_style()
def peers_figure(scores: pd.DataFrame, pairs: pd.DataFrame) -> Figure:
    """Draw a backtest's scores beside its peers'. `pairs` is as in `Backtest.peers`."""
    figure, panels = style.panels(2 * len(_ROWS), columns=2, size=(5.2, 2.4))
    own = scores.merge(pairs[KEYS].drop_duplicates()).assign(model=_OWN)
    own["own_wis"] = own["wis"]
    peers = pairs.replace({"model": {_OWN: f"{_OWN} (peer)"}})
    rows = pd.concat([own, peers], ignore_index=True)
    taking_part = rows.groupby("origin")["model"].transform("nunique")
    common = rows.groupby(KEYS)["model"].transform("size") == taking_part
    looks = zip(cycle(style.PALETTE[1:-1]), cycle("sD^v<>p"))
    for model, theirs in rows.groupby("model", sort=False):
        colour, marker = (style.BLUE, "o") if model == _OWN else next(looks)
        look = {"color": colour, "marker": marker, "ms": 3, "label": model, "lw": 0.9}
        look |= {"lw": 2.2, "zorder": 3} if model == _OWN else {}
        by_date = theirs[common[theirs.index]].groupby("origin")[SHARED_SCORES].mean()
        by_horizon = theirs.groupby("horizon")[[*SHARED_SCORES, "own_wis"]].mean()
        by_horizon["wis"] /= by_horizon["own_wis"]
        seasons = (by_date.index.to_series().diff() > _OFF_SEASON).cumsum()
        for (name, share), left, right in zip(
            _ROWS.items(), panels[::2], panels[1::2], strict=True
        ):
            scale = 100 if share else 1
            for _, season in by_date.groupby(seasons):
                left.plot(scale * season[name], **look)
            right.plot(scale * by_horizon[name], **look)

    for share, left, right in zip(_ROWS.values(), panels[::2], panels[1::2], strict=True):
        style.date_axis(left)
        right.set_xticks(sorted(own["horizon"].unique()))
        for axes in (left, right) if share else ():
            axes.axhline(share, color=style.BLACK, lw=0.6, ls=":")
            axes.set(title=f"Coverage of the {share}% interval, %", ylim=(-3, 103))
    panels[0].set(title="Mean WIS (lower is better)", ylim=(0, None))
    panels[1].set_title(f"WIS as a multiple of that of {_OWN}")
    panels[-2].set_xlabel("round, on the forecasts that all its models made")
    panels[-1].set_xlabel(f"horizon, on the forecasts that each shares with {_OWN}")
    style.legend_below(figure, columns=min(rows["model"].nunique(), 3))
    return figure
