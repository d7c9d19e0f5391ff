"""The manual's examples run, in order, page by page."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from aodflow.tools.reference import block_reference
from support.needs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def _examples(page):
    """`sh` and `python` blocks run. One whose first line names a file is saved as that. `console` needs a bench."""
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if _examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for language, text in _examples(page):
        if named := re.match(r"# ([\w-]+\.(py|toml))\n", text):
            Path(named[1]).write_text(text)
            continue
        command = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}[language]
        done = subprocess.run([*command, text], capture_output=True, text=True)
        assert done.returncode == 0, text + done.stderr


def test_the_block_reference_is_current():
    assert (ROOT / "docs" / "blocks.md").read_text() == block_reference(), (
        "run: aodflow blocks --markdown > docs/blocks.md"
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_every_page_is_listed(page):
    assert all((page.parent / target).exists() for target in re.findall(r"\]\(([^)#]+)", page.read_text()))
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()
