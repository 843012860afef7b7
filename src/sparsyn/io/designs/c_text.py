"""Anyone's text as a C identifier or comment."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable

# Two of these and a macro's own words stay within the 63 characters that C99 tells apart.
_LONGEST_NAME = 22
_WIDTH = 92
# C99 promises that a linker tells names apart by this many characters.
_LINKED = 31


def _word(name: object) -> str:
    plain = unicodedata.normalize("NFKD", str(name)).encode("ascii", "ignore").decode()
    return "_".join(re.findall(r"[A-Za-z0-9]+", plain))[:_LONGEST_NAME].rstrip("_")


def prefix_of(stem: str) -> str:
    """What begins every identifier of a file, so that none is a keyword or another law's."""
    word = _word(stem)
    return word if word[:1].isalpha() else _word(f"law_{word}")


def suffixes_of(names: Iterable[object]) -> list[str]:
    """A distinct end of an identifier for each name. One that is fit for it stays as it is."""
    texts = list(map(str, names))
    kept = {text: index for index, text in enumerate(texts) if text and text == _word(text)}
    taken, suffixes = set(kept), []
    for index, text in enumerate(texts):
        word = text
        if kept.get(text) != index:
            stem, count = _word(text) or "unnamed", index
            word = stem
            while word in taken:
                word, count = f"{stem}_{count}", count + len(texts)
            taken.add(word)
        suffixes.append(word)
    return suffixes


def stand_ins(names: Iterable[str], prefix: str) -> dict[str, str]:
    """A short name for each function that a linker might take for an earlier one."""
    seen, short = set(), {}
    for index, name in enumerate(names):
        if name[:_LINKED] in seen:
            short[name] = f"{prefix}_f{index}"
        seen.add(name[:_LINKED])
    return short


def table(declaration: str, entries: Iterable[object]) -> str:
    rows = textwrap.wrap(", ".join(map(str, entries)), _WIDTH, break_on_hyphens=False)
    return "\n".join([f"static const {declaration}[] = {{", *(f"    {row}" for row in rows), "};"])


def harmless(text: object) -> str:
    """Printable ASCII that neither opens nor closes a comment, and holds no trigraph.

    Anything else is escaped, since bidirectional marks can make a comment read as code.
    """
    plain = str(text).encode("unicode_escape").decode()
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def remark(text: object) -> str:
    """A comment for the end of a line."""
    plain = harmless(text)
    return f"/* {plain if len(plain) <= _WIDTH else plain[:_WIDTH] + '...'} */"


def comment(paragraphs: Iterable[str]) -> str:
    """A block. A paragraph that begins with a space is an item, which wraps under itself."""
    lines = []
    for text in paragraphs:
        indent = "    " * text.startswith(" ")
        lines += textwrap.wrap(harmless(text), _WIDTH, subsequent_indent=indent) or [""]
    return "\n".join(["/*", *(f" * {line}".rstrip() for line in lines), " */"])
