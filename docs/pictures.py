"""Redraws the pictures of the manual, or only those of the pages that are given."""

import re
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

DOCS = Path(__file__).resolve().parent
IMAGES = DOCS / "images"
HEIGHT, WIDTH, ROWS, COLS = 14, 12, (1, 5, 8, 12), (2, 6, 9)
COLUMN, ROW, BOTH = "#7fb2e0", "#f5b96e", "#6b4c8a"


def run_page(page):
    """Run a page's code, and keep the pictures that it saves."""
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))
    if "dolfinx" in code and not find_spec("dolfinx"):
        print(f"{page.name} keeps its picture, since FEniCSx is not installed")
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "page.py").write_text(code, "utf-8")
        subprocess.run([sys.executable, "page.py"], cwd=folder, check=True)
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, IMAGES)


def draw_factors():
    figure = Figure((6.4, 2.5), layout="constrained")
    figure.suptitle("A few columns and rows, and where they meet")
    axes = figure.add_subplot(xlim=(-1, 46), ylim=(HEIGHT + 2.5, -1), aspect="equal")
    axes.set_axis_off()

    def matrix(left, name, rows, cols, colour):
        for i, row in enumerate(rows):
            for j, col in enumerate(cols):
                axes.add_patch(Rectangle((left + j, i), 1, 1, fc=colour(row, col), ec="white"))
        axes.text(left + len(cols) / 2, len(rows) + 0.5, name, ha="center", va="top", size=13)

    def shade(row, col):
        return [["0.9", COLUMN], [ROW, BOTH]][row in ROWS][col in COLS]

    matrix(0, "A", range(HEIGHT), range(WIDTH), shade)
    matrix(17, "C", range(HEIGHT), COLS, shade)
    matrix(24, "U", ROWS, COLS, shade)
    matrix(32, "R", ROWS, range(WIDTH), shade)
    for x, y, sign in (14.5, 2, "≈"), (22, 2, "·"), (27.7, 0, "+"), (30, 2, "·"):
        axes.text(x, y, sign, ha="center", va="center", size=11 if sign == "+" else 18)
    figure.savefig(IMAGES / "cur.png", dpi=100)


def draw_demo():
    demo = [sys.executable, "-m", "matfree_cur", "demo", "--plot", IMAGES / "demo.png"]
    subprocess.run(demo, check=True)


if __name__ == "__main__":
    pages = [Path(name) for name in sys.argv[1:]]
    if not pages:
        draw_factors()
        draw_demo()
    for page in pages or [DOCS / "tutorial.md", *sorted(DOCS.glob("how-to/*.md"))]:
        run_page(page)
