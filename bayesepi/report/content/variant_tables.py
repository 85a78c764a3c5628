"""The report's table of variants, and the map of the one that is gaining."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesepi.analysis.forecasting.variants import Variants
from bayesepi.core import wording
from bayesepi.core.verdict import OVERALL

_ENDS = ["q50", "q2.5", "q97.5"]


def variant_table(result: Variants) -> pd.DataFrame:
    """Return a row for each variant, over all regions, as text."""
    today = result.data.dates[-1]

    def column(
        table: pd.DataFrame, write: Callable[[float], str], date: pd.Timestamp | None = None
    ) -> pd.Series:
        rows = table[table["region"] == OVERALL]
        rows = (rows if date is None else rows[rows["date"] == date]).set_index("variant")
        return rows[_ENDS].apply(wording.estimate, axis=1, write=write)

    shares, ahead = result.shares(), today + pd.Timedelta(days=result.days)
    passing = result.passing().query("region == @OVERALL").set_index("variant")
    half = passing["date_q50"].map(
        lambda date: wording.NOTHING if pd.isna(date) else wording.day(date)
    )
    columns = {
        "Share now": column(shares, wording.percent, today),
        f"On {wording.day(ahead)}": column(shares, wording.percent, ahead),
        "Advantage per day": column(result.advantages(), lambda gain: wording.fixed(gain, 3)),
        "Ratio of R": column(result.advantages(ratio=True), wording.fixed),
        **({"Rt": column(result.rt(), wording.fixed, today)} if result.shows_total else {}),
        "Passes half": half.mask(passing["p_before"] > 0.5, "before the data"),
    }
    table = pd.DataFrame(columns).reindex(list(result.names)).fillna("the reference")
    return table.rename_axis("Variant").reset_index()


def variant_numbers(result: Variants) -> pd.DataFrame:
    """Return the numbers of `variant_table`, with a row for each variant and quantity."""
    today = result.data.dates[-1]
    days = [today, today + pd.Timedelta(days=result.days)]
    tables = {
        "share": result.shares().loc[lambda rows: rows["date"].isin(days)],
        "advantage": result.advantages(),
        "ratio": result.advantages(ratio=True),
        **(
            {"Rt": result.rt().loc[lambda rows: rows["date"] == today]}
            if result.shows_total
            else {}
        ),
    }
    table = pd.concat(tables, names=["quantity", None]).reset_index("quantity")
    return table[table["region"] == OVERALL]


def variant_to_map(result: Variants) -> str:
    """Return the variant whose overall share rises most from four weeks back to the days ahead."""
    shares = result.shares().query("region == @OVERALL")
    medians = shares.pivot(index="date", columns="variant", values="q50")
    back = max(len(result.data.dates) - 29, 0)
    return str((medians.iloc[-1] - medians.iloc[back]).idxmax())


def shares_by_place(result: Variants, name: str) -> np.ndarray:
    """Return a variant's median share and its 95% limits, as (estimate, place, fitted day)."""
    shares = result.shares()
    rows = shares[(shares["variant"] == name) & (shares["date"] <= result.data.dates[-1])]
    return rows[_ENDS].to_numpy().T.reshape(len(_ENDS), -1, len(result.data.dates))
