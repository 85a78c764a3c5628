"""The written page: what it holds, what it leaves out, and how it behaves in a browser."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

from bayesepi.analysis.posterior.compartment_paths import compartment_paths
from bayesepi.core.errors import InputError
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.maps.layers import dated_layers
from bayesepi.report.pages.html import embedded, write_page
from tests.pages import HOSTILE, chromium, opened


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def lines(page, chart):
    """A chart's labelled lines, as the browser holds them."""
    return page.evaluate(
        """(id) => {
            const { series, data } = document.getElementById(id).plot;
            return Object.fromEntries(series.map((one, at) => [one.label, data[at]])
                .filter((_, at) => at && series[at].class !== "edge"));
        }""",
        chart,
    )


def sections(path):
    return re.findall(r'<section id="(\w+)"', path.read_text("utf-8"))


@pytest.mark.slow
def test_the_answers_come_first_and_the_methods_and_glossary_last(hostile_page):
    assert sections(hostile_page) == [
        *("answers", "maps", "estimates", "growth", "fit", "explorer", "forecast", "scenarios"),
        *("routes", "priors", "diagnostics", "reading", "methods", "glossary"),
    ]


@pytest.mark.slow
def test_only_simulated_data_are_labelled_so(hostile_page, ragged_page):
    assert "<strong>Simulated data.</strong>" in hostile_page.read_text("utf-8")
    assert "Simulated data" not in ragged_page.read_text("utf-8")


@pytest.mark.slow
def test_one_region_leaves_no_trace_of_commuting(ragged_page):
    text = re.search("<body>.*</footer>", ragged_page.read_text("utf-8"), re.DOTALL)[0]
    text = re.sub('src="[^"]*"', "", text)
    assert not re.findall("(?i)commut|kappa|routes|all regions|Where\\?", text)
    assert "1 negative count of cases" in text


@pytest.mark.slow
def test_the_methods_name_every_unknown_and_version(ragged_run, ragged_page):
    methods = ragged_page.read_text("utf-8").split('<section id="methods">')[1]
    for name in (*(site.name for site in ragged_run.model.sites), *ragged_run.model.fixed):
        assert f'<th scope="row">{name}</th>' in methods
    for name, version in ragged_run.record["versions"].items():
        assert f"{name} {version}" in methods
    assert "Langevin" in methods and "No-U-Turn" not in methods


@pytest.mark.slow
def test_names_in_figures_are_text(hostile_page):
    sources = re.findall(r'data:image/svg\+xml;base64,([^"]+)', hostile_page.read_text("utf-8"))
    trees = [ElementTree.fromstring(base64.b64decode(source)) for source in sources]
    drawn = {element.text for tree in trees for element in tree.iter()}
    assert {HOSTILE[2], HOSTILE[3]} <= drawn


def test_a_control_character_does_not_break_a_figure():
    figure = Figure()
    figure.suptitle("a\x0bb")
    with pytest.warns(UserWarning, match="Glyph"):
        source = embedded(figure).source
    assert "ab" in ElementTree.fromstring(base64.b64decode(source.partition(",")[2])).itertext()


@pytest.mark.slow
def test_a_place_that_cannot_be_written_is_named(constant_run, tmp_path):
    with pytest.raises(InputError, match=f"Cannot write {re.escape(str(tmp_path))}"):
        write_page(constant_run, tmp_path, "base.html", {})


@pytest.mark.slow
def test_hostile_text_stays_text(browser, hostile_page):
    with opened(browser, hostile_page) as page:
        for place in range(1, 5):
            page.select_option("#place", index=place)
        assert page.locator("#place option").all_text_contents()[1:] == list(HOSTILE)
        assert page.locator("h1").text_content() == HOSTILE[0]
        assert set(HOSTILE) < set(page.locator("#growth tbody th").all_text_contents())
        assert set(page.locator("#maps g title").all_text_contents()) == set(HOSTILE)
        assert page.locator("#reading-rt").text_content().startswith(HOSTILE[3])
        assert page.evaluate("window.broken") is None
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")


@pytest.mark.slow
def test_the_controls_show_the_right_numbers(browser, hostile_page, constant_run):
    paths = compartment_paths(constant_run, days=200)
    with opened(browser, hostile_page) as page:
        assert list(lines(page, "projection-chart")) == ["Infectious (I)"]
        page.select_option("#place", index=3)
        page.fill("#horizon", "200")
        page.get_by_label("Infectious (I)").uncheck()
        assert lines(page, "projection-chart") == {}
        page.get_by_label("Recovered (R)").check()
        page.check("#isolated")

        shown = lines(page, "projection-chart")
        assert list(shown) == ["Recovered (R)", "Recovered (R) without commuting"]
        assert page.locator("#horizon-days").text_content() == "200 days"
        for line, expected in zip(shown.values(), (paths.as_fitted, paths.isolated), strict=True):
            np.testing.assert_allclose(line, expected[1, :, 2, 3], rtol=3e-4)
        reported = [
            count for count in lines(page, "reports-chart")["Reported"] if count is not None
        ]
        np.testing.assert_allclose(reported, constant_run.data.main_stream.values[:, 0, 2], 3e-4)

        page.fill("#horizon", "0")
        page.check("#logarithmic")
        assert len(lines(page, "projection-chart")["Recovered (R)"]) == 42
        assert page.evaluate("document.getElementById('projection-chart').plot.scales.y.distr") == 3


@pytest.mark.slow
def test_the_maps_follow_the_date_and_choose_the_region(browser, hostile_page, constant_run):
    layers = dated_layers(Material(constant_run))
    with opened(browser, hostile_page, width=360) as page:
        for day in (3, 30):
            page.fill("#map-day", str(day))
            for name, layer in layers.items():
                for place in range(1, 5):
                    shape = page.locator(f'[data-layer="{name}"] [data-place="{place}"] use').first
                    assert shape.get_attribute("fill") == layer.palette[layer.classes()[place, day]]
        page.click('[data-layer="rt"] [data-place="2"]')
        assert page.locator("#map-date").text_content() == "31 Mar 2021"
        shown = page.locator("#reading-rt").text_content().removeprefix(f"{HOSTILE[1]}: ")
        assert float(shown.split()[0]) == pytest.approx(layers["rt"].values[0, 2, 30], abs=0.006)
        assert page.input_value("#place") == HOSTILE[1]
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.slow
def test_every_stream_and_age_is_reachable_on_a_phone(browser, ragged_page, ragged_run):
    with opened(browser, ragged_page, width=360) as page:
        assert page.locator("#place").is_hidden()
        page.select_option("#stream", "deaths")
        page.select_option("#age", "old")
        reported = [
            count for count in lines(page, "reports-chart")["Reported"] if count is not None
        ]
        np.testing.assert_allclose(
            reported, ragged_run.data.streams["deaths"].values[6::7, 1, 0], 3e-4
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
