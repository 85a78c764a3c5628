"""Runs the ```python blocks of each page from top to bottom; ```python notest ones are skipped.

A page starts in an empty folder. If its code names "demo", the folder holds what `bayesepi demo`
writes. Loading that is cheap, and a refit with the same study compiles nothing.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesepi as be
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


@pytest.mark.slow
def test_the_r_code_reads_the_tables_and_fits_through_reticulate(tmp_path, tmp_path_factory):
    probe = ["Rscript", "-e", "stopifnot(packageVersion('reticulate') >= '1.46')"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs R with reticulate 1.46 or later")
    shutil.copytree(demo_folder(tmp_path_factory), tmp_path / "demo")
    page = (ROOT / "docs/guides/every-week.md").read_text("utf-8")
    code = re.findall(r"^```r\n(.*?)^```$", page, re.MULTILINE | re.DOTALL)
    last = "cat('', tail(overall$Rt_q50, 1), is.data.frame(ahead), length(unique(ahead$date)))"
    (tmp_path / "weekly.R").write_text("".join([*code, last]))
    python = os.environ | {"RETICULATE_PYTHON": sys.executable}
    ran = subprocess.run(["Rscript", "weekly.R"], cwd=tmp_path, env=python, capture_output=True)
    assert ran.returncode == 0, ran.stderr.decode()
    rt, *forecast = ran.stdout.decode().split()[-3:]
    ours = be.load(tmp_path / "demo").rt().query("region == 'overall'")["Rt_q50"].iloc[-1]
    assert (float(rt), forecast) == (pytest.approx(ours, rel=1e-4), ["TRUE", "14"])
