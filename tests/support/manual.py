"""The manual as a reader meets it: its pages in order, their code blocks, and their headings."""

import re
from typing import NamedTuple

from support.needs import ROOT

README = ROOT / "README.md"
DOCS = ROOT / "docs"

_FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


class CodeBlock(NamedTuple):
    language: str
    text: str

    @property
    def file_name(self):
        """A block whose first line is `# name.py` or `# name.toml` is a file for the reader to save."""
        named = re.match(r"# ([\w-]+\.(py|toml))\n", self.text)
        return named[1] if named else None


def reading_order():
    """The README, then the pages as its tables list them."""
    listed = re.findall(r"^\| \[.*?\]\((docs/[\w-]+\.md)\)", README.read_text(), re.MULTILINE)
    return [README, *(ROOT / name for name in listed)]


def code_blocks(page):
    return [CodeBlock(*found) for found in _FENCED.findall(page.read_text())]


def link_targets(page):
    """What the page's links and pictures point to, without web addresses."""
    prose = re.sub(r"`[^`\n]*`", "", _FENCED.sub("", page.read_text()))
    return [target for target in re.findall(r"\]\(([^)\s]+)\)", prose) if "://" not in target]


def anchors(page):
    """The anchors that GitHub gives to the page's headings."""
    headings = re.findall(r"^#+ (.*)", _FENCED.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
