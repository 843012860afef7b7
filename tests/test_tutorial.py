"""The manual's code runs as it stands, its assertions hold, and it prints what the page shows."""

import re
from decimal import Decimal

import pytest

from tests.manual import PAGES, ROOT, run

LINKED = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")
SECONDS = re.compile(r"[\d.e+]+ s\)")


def words_and_numbers(output):
    parts = NUMBER.split(SECONDS.sub("", output))
    return " ".join(parts[::2]).split(), parts[1::2]


@pytest.mark.parametrize("page", PAGES)
def test_the_page_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = list(run((ROOT / page).read_text(encoding="utf-8"), {}))
    assert blocks
    for block, printed in blocks:
        if block["shown"] is not None:
            words, numbers = words_and_numbers(printed)
            shown_words, shown_numbers = words_and_numbers(block["shown"])
            advice = f"If the change is meant, run python -m docs.refresh {page}"
            assert words == shown_words, advice
            # Near an optimum the cost is flat, so another machine's search ends on other digits.
            for number, shown in zip(numbers, shown_numbers, strict=True):
                last_digit = 1.5 * 10.0 ** Decimal(shown).as_tuple().exponent * ("." in shown)
                assert float(number) == pytest.approx(float(shown), 0.03, last_digit), advice


@pytest.mark.parametrize("page", LINKED, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    prose = re.sub(r"^```.*?^```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{name}#{anchor}"
