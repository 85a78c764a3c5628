"""Runs the ```python blocks of each page from top to bottom; ```python notest ones are skipped.

A page starts in an empty folder. If its code names "demo", the folder holds what `bayesepi demo`
writes. Loading that is cheap, and a refit with the same study compiles nothing.
"""

import re
import shutil
from pathlib import Path

import pytest

from tests.saved_runs import demo_folder

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if BLOCK.search(page.read_text("utf-8"))
]


def run_page(page):
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        # Blank lines before the code make a traceback point at the page's own line.
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(code, str(page), "exec"), names)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_code_on_a_page_runs_and_draws_its_figures(
    page, tmp_path, tmp_path_factory, monkeypatch
):
    text = page.read_text("utf-8")
    if any('"demo' in code for code in BLOCK.findall(text)):
        shutil.copytree(demo_folder(tmp_path_factory), tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    run_page(page)
    if page.parent.name == "tutorials":
        shown = set(re.findall(r"\(\.\./images/(.+?)\)", text))
        assert {path.name for path in tmp_path.glob("*.png")} == shown
