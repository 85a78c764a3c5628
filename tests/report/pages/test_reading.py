"""Each kind of report in a browser: what can be read, reached by keyboard, printed and saved."""

import base64
import csv
import io
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import bayesepi as be
from bayesepi.core.verdict import Check, Verdict
from bayesepi.report.pages.fit_page import write_report
from tests.pages import HOSTILE, chromium, opened
from tests.saved_runs import demo_folder
from tests.simulated_variants import simulate

pytestmark = pytest.mark.slow
LONG = (
    "Kreisfreie Stadt Llanfairpwllgwyngyllgogerychwyrndrobwllllantysiliogogogoch an der Weinstraße"
)
KINDS = ["passed", "failed", "few", "ages", "signals", "variants", "long", "point", "country"]
# The smallest text outside formulas, and whatever sticks out of the page and of any scrolling box.
MEASURES = """() => {
    const shown = [...document.querySelectorAll("main :is(p, td, th, dd, li, a, label)")]
        .filter((one) => one.checkVisibility());
    return [
        Math.min(...shown.map((one) => parseFloat(getComputedStyle(one).fontSize))),
        document.documentElement.scrollWidth,
    ];
}"""


def country():
    """400 regions on a grid, each with commuters to the next."""
    rng, names = np.random.default_rng(0), [f"District {at}" for at in range(400)]
    means = 40 * np.exp(np.outer(np.arange(28), rng.normal(0.01, 0.02, 400)))
    cases = pd.DataFrame(rng.poisson(means), pd.date_range("2022-03-01", periods=28), names)
    north, east = np.divmod(np.arange(400), 20)
    people = pd.DataFrame(
        {"region": names, "population": 2e5, "lat": 48 + north / 4, "lon": 7 + east / 3}
    )
    commuters = pd.DataFrame({"home": names, "work": np.roll(names, 1), "commuters": 9000})
    return be.read_data(cases, population=people, mobility=commuters)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def report(request, tmp_path_factory):
    """Return a function that gives the report of each kind, written once."""
    folder = tmp_path_factory.mktemp("kinds")

    def failing(check):
        return replace(request.getfixturevalue("constant_run"), verdict=Verdict((check,)))

    def run_of(kind):
        if kind == "ages":
            return request.getfixturevalue("aged_fit").run
        if kind in ("failed", "few"):
            return failing(
                Check("R-hat" if kind == "failed" else "Few cases", "fail", "Raise --draws.")
            )
        if kind == "country":
            fit = be.fit(
                country(), method="laplace", draws=50, commuting_test=False, progress=False
            )
            return replace(fit.run, verdict=Verdict(()))
        if kind == "variants":
            reading = simulate(3, regions=3, days=42, arrival=7).reading
            reading["cases"] = reading.pop("streams")["sequences"]["file"]
            data = be.read_data(**reading, kind="sequences")
            return be.fit(data, method="approximate", progress=False).run
        run = request.getfixturevalue("constant_run")
        if kind == "point":
            return be.fit(
                run.data, method="least-squares", transmission="constant", progress=False
            ).run
        return replace(run, data=replace(run.data, names=tuple(f"{LONG} {at}" for at in range(4))))

    def path_of(kind):
        if kind == "passed":
            return demo_folder(tmp_path_factory) / "report.html"
        if kind == "signals":
            return request.getfixturevalue("ragged_page")
        if not (path := folder / f"{kind}.html").exists():
            write_report(run_of(kind), path)
        return path

    return path_of


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_readable_and_in_reach_at_each_width_and_in_print(browser, report, kind):
    assert report(kind).stat().st_size < 10e6
    for width, height in ((1366, 700), (375, 720)):
        with opened(browser, report(kind), width, height) as page:
            smallest, needed = page.evaluate(MEASURES)
            assert smallest >= 11.8 and needed <= width
            if kind != "point":
                first = page.locator(".glance")
                box = first.locator(".trust").bounding_box()
                assert box["y"] + box["height"] <= height
                assert not re.search(r"--|kappa|R-hat|\w=", first.inner_text())
                assert (first.locator(".numbers").count() == 0) == (
                    kind in ("failed", "few", "variants")
                )
            for scroller in page.locator(".table .scroll").all():
                scroller.evaluate("(box) => { box.scrollLeft = 1e4 }")
                if (name := scroller.locator("tbody th").first).is_visible():
                    assert 0 <= name.bounding_box()["x"] < 0.6 * width
                    assert name.evaluate("(cell) => cell.scrollWidth <= cell.clientWidth + 1")
            page.locator("footer").scroll_into_view_if_needed()
            menu, banner = page.locator("nav a").first.bounding_box(), page.locator(".simulated")
            assert menu["y"] >= (banner.bounding_box()["height"] if banner.count() else 0)
            if width > 400:
                _assert_reached_by_keyboard(page)
                page.set_viewport_size({"width": 688, "height": 1000})  # A4, within its margins.
                page.emulate_media(media="print")
                page.evaluate("dispatchEvent(new Event('beforeprint'))")
                assert page.evaluate(MEASURES)[1] <= 688
                assert not page.locator(".downloads:visible, nav:visible").count()


def _assert_reached_by_keyboard(page):
    page.evaluate(
        """() => {
            addEventListener("focusin", ({ target }) => (target.reached = true));
            document.querySelector("nav a").focus();
        }"""
    )
    wanted = page.locator("main :is(button, select, input, .chart[id], .scroll, a):visible")
    for _ in range(wanted.count() + 40):
        page.keyboard.press("Tab")
    assert wanted.evaluate_all("(all) => all.filter((one) => !one.reached).length") == 0


def test_a_districts_late_reports_and_rt_are_read_by_keyboard(browser, report):
    fit = be.load(report("passed").parent)
    final = fit.nowcast().quantiles().query("name == 'Neuwied'").iloc[-1]
    rt = fit.rt().query("name == 'Neuwied'")
    with opened(browser, report("passed")) as page:
        page.select_option("#place", "Neuwied")
        reading = page.locator("#reports-chart-reading").inner_text()
        so_far = fit.data.main_stream.values[-1, 0, fit.data.names.index("Neuwied")]
        assert f"Reported so far: {so_far:.0f} " in reading and "Still to come: " in reading
        shown = re.search(r"complete: (\d+) \((\d+) to (\d+)\)", reading).groups()
        np.testing.assert_allclose(
            np.array(shown, float), final[["q50", "q2.5", "q97.5"]].astype(float), atol=0.6
        )
        page.focus("#rt-chart")
        for key in ("Home", "ArrowRight", "PageUp"):
            page.keyboard.press(key)
        reading = page.locator("#rt-chart-reading").inner_text()
        assert reading.startswith("9 Mar 2021")
        assert float(re.search(r"Rt: (\S+) \(", reading)[1]) == pytest.approx(
            rt["Rt_q50"].iloc[8], abs=0.006
        )
        scale = page.evaluate("document.getElementById('rt-chart').plot.scales.y")
        assert np.ptp(rt["Rt_q50"][7:]) > 0.15 * (scale["max"] - scale["min"])
        assert "Neuwied" in page.locator(".live h3").last.inner_text()
        page.select_option("#place", "Koblenz")
        page.go_back()
        assert page.input_value("#place") == page.input_value("#map-place") == "Neuwied"


def saved(page, control):
    with page.expect_download() as waiting:
        control.click()
    return waiting.value.path()


def test_every_figure_is_saved_whole_and_every_table_as_numbers(browser, hostile_page):
    with opened(browser, hostile_page) as page:
        page.select_option("#place", index=2)
        for holder in ("#growth figure", '[data-layer="rt"]', "#routes .map", ".live"):
            own = page.locator(holder).first
            picture = ElementTree.parse(saved(page, own.get_by_text("Download SVG")))
            text = " ".join(picture.getroot().itertext())
            assert "Simulated data" in text and "bayesepi" in text and "window.broken" in text
            assert not [one for one in picture.iter() if one.tag.endswith(("script", "img"))]
            with Image.open(saved(page, own.get_by_text("Download PNG"))) as image:
                assert image.width > 800 and np.asarray(image.convert("L")).std() > 10
        assert "onerror" in text  # The chart's title names its region.
        with saved(page, page.locator(".live").first.get_by_text("Download CSV")).open(
            encoding="utf-8-sig"
        ) as file:
            rows = list(csv.reader(file))
        assert HOSTILE[1] in rows[1][0] and float(rows[1][3]) > 0
        assert page.locator("figure:has(img, table):not(:has(.downloads))").count() == 0
        for link in page.locator("a[download]").all():
            table = pd.read_csv(
                io.BytesIO(base64.b64decode(link.get_attribute("href").split(",")[1]))
            )
            cells = (
                table.drop(columns=["region"], errors="ignore")
                .select_dtypes(exclude="number")
                .astype(str)
                .stack()
            )
            assert not cells.str.fullmatch(r"[-−+]?[\d.,]+%?( \(.+\))?").any()
        assert page.evaluate("window.broken") is None


def test_the_overview_links_each_run_and_keeps_its_text(browser, report, aged_fit, tmp_path):
    aged_fit.save(tmp_path / "a #1", report=False)
    (tmp_path / "a #1/report.html").write_text("<p>The report of ages</p>")
    runs = {HOSTILE[1]: tmp_path / "a #1", "Demo": report("passed").parent}
    be.overview(runs, tmp_path / "overview.html")
    with opened(browser, tmp_path / "overview.html", 375) as page:
        assert page.locator("h2").all_inner_texts() == list(runs)
        assert page.evaluate(MEASURES)[1] <= 375 and page.evaluate("window.broken") is None
        last = aged_fit.data.main_stream.values[-7:].sum()
        assert f"{last:,.0f} admissions in the 7 days" in page.locator("#run-1").text_content()
        link = page.get_by_text("The whole report").first.evaluate("(link) => link.href")
    assert link == (tmp_path / "a #1/report.html").as_uri()
