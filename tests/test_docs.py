"""Runs the ```python blocks of each page from top to bottom; ```python notest ones are skipped.

A page starts in an empty folder. If its code names "demo", the folder holds what `bayesepi demo`
writes. Loading that is cheap, and so is fitting its files again with transmission="constant".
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
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path, tmp_path_factory, monkeypatch):
    text = page.read_text("utf-8")
    blocks = list(BLOCK.finditer(text))
    if any('"demo' in block[1] for block in blocks):
        shutil.copytree(demo_folder(tmp_path_factory), tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks:
        # Blank lines before the code make a traceback point at the page's own line.
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(code, str(page), "exec"), names)
