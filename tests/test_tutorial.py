"""The code in the manual runs as it stands, and its own assertions hold."""

import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

from sparsyn.cli import main

ROOT = Path(__file__).parents[1]
NAMES = (
    "tutorial",
    "from-matlab",
    "results",
    "deploying",
    "specifications",
    "paper",
    "certificates",
    "architecture",
)
PAGES = ["README.md", *(f"docs/{name}.md" for name in NAMES)]


@pytest.mark.parametrize("page", PAGES)
def test_the_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    text = (ROOT / page).read_text(encoding="utf-8")
    blocks, names = re.findall(r"^```(python|console)\n(.*?)^```", text, re.S | re.M), {}
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        else:
            for command in code.splitlines():
                assert main(shlex.split(command.removeprefix("$ sparsyn"))) == 0
    pyplot.close("all")


def test_the_readme_shows_what_its_example_prints(capsys):
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    code, shown = re.search(r"```python\n(.*?)```\s*```text\n(.*?)```", text, re.S).groups()
    exec(code, {})
    seconds = re.compile(r"[\d.]+ s\)")
    assert seconds.sub("", capsys.readouterr().out) == seconds.sub("", shown)
