"""The code in the manual runs, and its links lead somewhere."""

import re
import runpy
import shlex
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from matfree_cur.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
WIDEST = 80  # characters that the site shows without scrolling
BEYOND_PIP = ("dolfinx", "petsc4py", "mpi4py")  # these need compiled system libraries


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    """A page's Python blocks form one script, and its matfree-cur commands follow that."""
    monkeypatch.chdir(tmp_path)
    Path("page.py").write_text(code := "\n".join(blocks(page, "python")), "utf-8")
    for library in BEYOND_PIP:
        if re.search(rf"^\s*(import|from) {library}\b", code, re.M) and not find_spec(library):
            pytest.skip(f"the page needs {library}")
    if "__main__" in code:  # its worker processes import it
        subprocess.run([sys.executable, "-W", "error::UserWarning", "page.py"], check=True)
    else:  # a process of its own would spend most of its time on imports
        runpy.run_path("page.py", run_name="__main__")
        plt.close("all")
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("matfree-cur "):
            assert main(shlex.split(line, comments=True)[1:]) == 0, line


def test_lines_of_code_fit_the_page():
    lines = [
        (page.name, line)
        for page in PAGES
        for block in blocks(page, r"\w*")
        for line in block.splitlines()
    ]
    assert [(name, line) for name, line in lines if len(line) > WIDEST] == []


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/how-to/*.md")), ids=lambda page: page.name)
def test_a_how_to_shows_its_picture_before_its_code(page):
    assert "![" in page.read_text("utf-8").partition("```")[0]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            assert not anchor or anchor in anchors(target), (page.name, name, anchor)
