"""Draws the README's picture from the README's own example: python docs/design.py"""

import re
from pathlib import Path

from matplotlib import pyplot

from sparsyn import report

docs, names = Path(__file__).parent, {}
readme = (docs.parent / "README.md").read_text(encoding="utf-8")
exec(re.search(r"```python\n(.*?)```", readme, re.S)[1], names)

figure, axes = pyplot.subplots(1, 3, figsize=(10, 2.7), layout="constrained")
for plot, ax in zip((report.plot_graph, report.plot_gain, report.plot_poles), axes, strict=True):
    plot(names["design"], ax)
figure.savefig(docs / "design.png", dpi=100)
