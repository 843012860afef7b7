"""Run the manual's pages, and renew the output and the pictures that they show.

    python -m docs.refresh [PAGE ...]

The grid's picture comes from benchmarks/simulator.py instead.
"""

import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib import pyplot

from sparsyn import report
from tests.manual import PAGES, ROOT, run


def draw_the_readme(design):
    figure, axes = pyplot.subplots(1, 3, figsize=(10, 2.7), layout="constrained")
    plots = report.plot_graph, report.plot_gain, report.plot_poles
    for plot, ax in zip(plots, axes, strict=True):
        plot(design, ax)
    figure.savefig(ROOT / "docs" / "design.png", dpi=100)


for page in sys.argv[1:] or PAGES:
    text, names = (ROOT / page).read_text(encoding="utf-8"), {}
    with TemporaryDirectory() as folder, chdir(folder):
        for block, printed in reversed(list(run(text, names))):
            if block["shown"] is not None:
                text = text[: block.start("shown")] + printed + text[block.end("shown") :]
        for picture in Path().glob("*.png"):
            if f"]({picture.name})" in text:
                shutil.copy(picture, ROOT / "docs")
    (ROOT / page).write_text(text, encoding="utf-8")
    if page == "README.md":
        draw_the_readme(names["design"])
