"""Hostile text for a report, and a browser to open it in."""

import shutil
from contextlib import contextmanager
from dataclasses import replace

import pytest

HOSTILE = (
    "</script><script>window.broken = 1</script>",
    '<img src=x onerror="window.broken = 1">',
    "$x$ and $\\frac{$ 東京",
    'O\'Neill "&amp;" {{ 7 * 7 }} <!--',
)
TRUTH = {"beta": 0.26, "gamma": 0.2, "kappa": 1.0, "overdispersion": 0.9}
"""That of `small_data`, but for a wrong overdispersion, which the report must show as missed."""

_QUIET = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
)


def with_hostile_text(run):
    data = replace(run.data, names=HOSTILE, notes=(f"{HOSTILE[1]}: {HOSTILE[0]}",))
    study = run.study.model_copy(update={"title": HOSTILE[0]})
    return replace(run, study=study, data=data, record=run.record | {"truth": TRUTH})


@contextmanager
def chromium():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if found is None:
        pytest.skip("needs Chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=list(_QUIET))
        yield browser
        browser.close()


@contextmanager
def opened(browser, path, width=1200, height=900):
    """The page with its charts drawn. On leaving, it must have logged and requested nothing."""
    page, noise = browser.new_page(viewport={"width": width, "height": height}), []
    page.on("console", lambda message: noise.append(message.text))
    page.on("pageerror", lambda error: noise.append(str(error)))
    page.on("request", lambda request: noise.append(request.url))
    page.goto(path.as_uri())
    if page.locator("#explorer-app").count():
        page.wait_for_selector("#projection-chart canvas")
    yield page
    page.close()
    assert [entry for entry in noise if not entry.startswith("data:")] == [path.as_uri()]
