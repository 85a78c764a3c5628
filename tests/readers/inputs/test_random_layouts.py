"""One known table in random layouts. Each is read rightly, if need be by the first remedy."""

import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesepi as be
from tests.files import counts_of, options_in, read

DAYS = pd.date_range("2022-04-04", periods=42, name="date")
TOWNS = ["Arnby", "Belmoor", "Corvale"]
PEOPLE = pd.DataFrame({"region": TOWNS, "population": [210_000, 96_000, 54_000]})
FOREIGN = {
    "date": "pvm",
    "region": "alue",
    "cases": "tapaukset",
    "type": "tyyppi",
    "total": "Kaikki",
}

seeds = st.integers(0, 10**6)
spellings = st.fixed_dictionaries(
    {
        "separator": st.sampled_from(",;\t|"),
        "comma": st.booleans(),
        "dates": st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y"]),
        "title": st.booleans(),
        "container": st.sampled_from(["csv", "csv", "csv", "zip", "xlsx"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    }
)


def saved(table, folder, spelling):
    """Write the table as another office would. Floats, and texts such as <1.5, take its mark."""

    def spelt(cell):
        if isinstance(cell, pd.Timestamp):
            return f"{cell:{spelling['dates']}}"
        text = "" if pd.isna(cell) else f"{cell:.10g}" if isinstance(cell, float) else str(cell)
        return text.replace(".", ",") if spelling["comma"] else text

    rows = [[spelt(cell) for cell in row] for row in [table.columns, *table.to_numpy(object)]]
    blank = [""] * len(rows[0])
    rows = [["Bulletin of the health office", *blank[1:]], blank] * spelling["title"] + rows
    path = folder / f"table.{spelling['container']}"
    if spelling["container"] == "xlsx":
        pd.DataFrame(rows).to_excel(path, header=False, index=False, engine="openpyxl")
        return path
    text = pd.DataFrame(rows).to_csv(header=False, index=False, sep=spelling["separator"])
    if spelling["container"] == "csv":
        path.write_bytes(text.encode(spelling["encoding"]))
        return path
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("About.pdf", "%PDF")
        archive.writestr("Counts.csv", text.encode(spelling["encoding"]))
    return path


def read_with_remedies(table, spelling, role="cases", cases=None, **options):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        PEOPLE.to_csv(folder / "people.csv", index=False)
        options |= {"population": folder / "people.csv", role: saved(table, folder, spelling)}
        if cases is not None:
            cases.to_csv(folder / "cases.csv")
        path = options.pop("cases", folder / "cases.csv")
        for _ in range(3):
            try:
                return read(path, **options)
            except be.InputError as error:
                if not (remedies := options_in(str.__str__(error.message))):
                    raise
                options |= remedies[0]
        return read(path, **options)


def known_counts(seed):
    means = np.outer(np.exp(np.sin(np.arange(len(DAYS)) / 9)), [60, 25, 12])
    counts = np.random.default_rng(seed).poisson(means)
    return pd.DataFrame(counts, DAYS, pd.Index(TOWNS, name="region"))


def long(wide, name):
    return wide.rename_axis(columns="region").stack().reset_index(name=name)


@settings(max_examples=150)
@given(
    seeds,
    spellings,
    st.sampled_from(["long", "wide", "across", "joined"]),
    st.sampled_from(["daily", "rolling", "cumulative"]),
    st.sets(st.sampled_from(["foreign", "total", "na", "ahead", "undated", "types", "measure"])),
)
def test_counts(seed, spelling, shape, kind, extras):
    truth, rng = known_counts(seed), np.random.default_rng([seed, 1])
    word = FOREIGN.get if "foreign" in extras else str
    daily = truth.assign(NA=rng.poisson(1, len(DAYS))) if "na" in extras else truth
    sums = {"daily": daily, "rolling": daily.rolling(7).sum()[6:], "cumulative": daily.cumsum()}
    wide = sums[kind].astype(int)
    if "total" in extras:
        wide.insert(rng.choice([0, wide.shape[1]]), word("total"), wide.sum(axis=1))
        if "measure" in extras and shape == "wide":
            wide["sairaalassa"] = rng.poisson(3, len(wide))
    if "ahead" in extras:
        wide = wide.reindex(pd.date_range(wide.index[0], periods=len(wide) + 9, name="date"))
    if shape == "across":
        table = wide.T.reset_index()
    elif shape == "long":
        table = long(wide, "cases")
        if "types" in extras:
            part = table.assign(type="A", cases=table["cases"] // 3)
            rest = table.assign(type="B", cases=table["cases"] - part["cases"])
            table = pd.concat([part, table.assign(type=word("total")), rest]).sort_index()
    else:
        measures = [wide.add_prefix("cases_"), (wide // 9).add_prefix("deaths_")]
        table = (wide if shape == "wide" else pd.concat(measures, axis=1)).reset_index()
    if "undated" in extras and shape != "across":
        table = pd.concat([table, table[:1].assign(date="Not recorded")])
    table = table.rename(columns=lambda name: word(name) or name if name in FOREIGN else name)

    data = read_with_remedies(table, spelling)
    expected = {"daily": truth, "rolling": truth.rolling(7).sum()[6::7], "cumulative": truth[1:]}
    found = counts_of(data).dropna(how="all")
    assert (list(found.columns), list(found.index)) == (TOWNS, list(expected[kind].index))
    np.testing.assert_array_equal(found, expected[kind])
    assert set(data.main_stream.spans[data.main_stream.reported]) == {7 if kind == "rolling" else 1}


@settings(max_examples=40)
@given(seeds, spellings, st.sampled_from(["fraction", "percent", "sign"]), st.booleans(), st.data())
def test_shares(seed, spelling, written, is_long, choose):
    truth = known_counts(seed) / choose.draw(
        st.sampled_from([400, 40_000] if written == "sign" else [400])
    )
    wide = truth if written == "fraction" else (100 * truth).round(4)
    wide = wide.map(lambda value: f"{value:g}%") if written == "sign" else wide
    table = long(wide, "positivity") if is_long else wide.reset_index()
    stated = {"fraction": ["proportion"], "percent": ["percent", "proportion"]}
    kind = choose.draw(st.sampled_from(stated.get(written, [None, "percent", "proportion"])))
    stream = read_with_remedies(table, spelling, kind=kind).main_stream
    assert stream.kind == "proportion"
    np.testing.assert_allclose(stream.values[:, 0] / stream.per, truth)


@settings(max_examples=30)
@given(seeds, spellings, st.sampled_from(["positives", "fraction", "percent", "sign"]))
def test_surveys(seed, spelling, written):
    truth = known_counts(seed)[::7]
    table = long(truth, "positive").assign(tested=20_000)
    shares = {"fraction": table["positive"] / 20_000, "percent": table["positive"] / 200}
    shares["sign"] = shares["percent"].map("{:g}%".format)
    table["positive"] = shares.get(written, table["positive"])
    per = 100 if written == "percent" else None
    options = {"kind": "survey", "denominator_column": "tested", "per": per}
    stream = read_with_remedies(table, spelling, **options).main_stream
    np.testing.assert_allclose(stream.values[::7, 0] / stream.per, truth / 20_000)


@settings(max_examples=40)
@given(seeds, spellings, st.sampled_from(["<LOD", "<{}", "< {}", "ND", "n.d.", "BLOQ", "0"]))
def test_wastewater(seed, spelling, mark):
    truth, limit = long(known_counts(seed)[::3] * 10.25, "gc_per_l"), 150.5
    below = truth["gc_per_l"] < limit
    table = truth.assign(gc_per_l=truth["gc_per_l"].astype(object).mask(below, mark.format(limit)))
    table = table if "{}" in mark else table.assign(lod=limit)
    samples = read_with_remedies(table, spelling, kind="wastewater").main_stream.samples
    found = samples.table.assign(detected=samples.detected).sort_values(["day", "region"])
    np.testing.assert_allclose(found["value"], truth["gc_per_l"].clip(limit))
    np.testing.assert_array_equal(found["detected"], ~below)


@settings(max_examples=40)
@given(
    seeds,
    spellings,
    st.sampled_from(["long", "wide", "list"]),
    st.sampled_from(["counts", "percent", "sign"]),
    st.sets(st.sampled_from(["total", "nation", "ages"])),
)
def test_sequences(seed, spelling, shape, written, extras):
    old, new = known_counts(seed)[::5] // 4 + 1, known_counts(seed + 1)[::-5].to_numpy() // 3 + 1
    parts = {"Delta": old, "Omicron": 0 * old + new}
    if "nation" in extras:
        parts = {name: one.assign(Riket=one.sum(axis=1)) for name, one in parts.items()}
    wide, options = pd.DataFrame({name: one.stack() for name, one in parts.items()}), {}
    wide = wide.rename_axis(index=["date", "region"], columns="variant")
    totals = wide.sum(axis=1)
    if written != "counts" and shape != "list":
        wide, options = (100 * wide.div(totals, axis=0)).round(5), {"denominator_column": "typed"}
        wide = wide.map("{:.5f}%".format) if written == "sign" else wide
    elif "total" in extras and shape != "list":
        wide["Kaikki"] = totals
    table = wide if shape == "wide" else wide.stack().rename("count").reset_index("variant")
    table = (table.assign(typed=totals[table.index].to_numpy()) if options else table).reset_index()
    if shape == "list":
        table = table.loc[table.index.repeat(table.pop("count"))]
    elif "ages" in extras and shape == "long" and not options:
        young = table.assign(age="young", count=table["count"] // 2)
        table = pd.concat([table.assign(age="all ages"), young])
    data = read_with_remedies(table, spelling, kind="sequences", **options)
    found = data.main_stream.sequences.table.groupby(["variant", "day", "region"])["count"].sum()
    assert list(data.regions) == TOWNS
    np.testing.assert_allclose(found, np.ravel([old, new]), atol=0.01)


@settings(max_examples=30)
@given(seeds, spellings, st.booleans(), st.booleans(), st.booleans())
def test_travel(seed, spelling, dated, foreign, with_totals):
    flows = np.random.default_rng(seed).poisson(40, (len(DAYS) if dated else 1, 3, 3)) + 0.5
    flows *= 1 - np.eye(3)
    index = pd.MultiIndex.from_product(
        [DAYS[: len(flows)], TOWNS, TOWNS], names=["date", "from", "to"]
    )
    table = pd.Series(flows.ravel(), index, name="travellers").reset_index()
    if with_totals:
        sums = table.groupby(["date", "from"], as_index=False)["travellers"].sum()
        table = pd.concat([table, sums.assign(to="Kaikki")])
    table = table if dated else table.drop(columns="date")
    if foreign:
        table = table.rename(columns={"from": "mistä", "to": "mihin", "travellers": "määrä"})
    journeys = read_with_remedies(table, spelling, "travel", known_counts(seed)).travel
    np.testing.assert_allclose([one.toarray() for one in journeys.on(len(flows))], flows)
