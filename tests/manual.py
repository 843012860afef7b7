"""Run a page of the manual. A block of text straight after a block of code is what it prints."""

import io
import re
import shlex
from contextlib import redirect_stdout
from pathlib import Path

from matplotlib import pyplot

from sparsyn.cli import main

ROOT = Path(__file__).parents[1]
NAMES = (
    "tutorial",
    "process",
    "cascade",
    "grid",
    "platoon",
    "from-matlab",
    "results",
    "deploying",
    "specifications",
    "paper",
    "certificates",
    "architecture",
)
PAGES = ["README.md", *(f"docs/{name}.md" for name in NAMES)]
BLOCK = re.compile(
    r"^```(?P<language>python|console)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```)?",
    re.S | re.M,
)


def run(text, names):
    """Yield each block and what it printed. The blocks share the variables in `names`."""
    pyplot.switch_backend("agg")
    for block in BLOCK.finditer(text):
        with redirect_stdout(io.StringIO()) as printed:
            if block["language"] == "python":
                exec(block["code"], names)
            else:
                for command in block["code"].splitlines():
                    assert main(shlex.split(command.removeprefix("$ sparsyn"))) == 0
        yield block, printed.getvalue()
    pyplot.close("all")
