"""Run what the manual shows, page by page, as a user in a fresh clone would.

A block that cannot run here is marked with <!-- not run: reason -->.
"""

import os
import re
import subprocess
import sys

import pytest
from helpers import PATH, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^\n]+ -->\n)?```(sh|python)\n(.*?)```", re.DOTALL)


def blocks(page):
    return [(kind, code) for excuse, kind, code in BLOCK.findall(page.read_text()) if not excuse]


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
@pytest.mark.long
def test_commands_and_snippets(here, page):
    for name in ("configs", "examples"):
        (here / name).symlink_to(ROOT / name)
    for kind, code in blocks(page):
        program = ["bash", "-euo", "pipefail"] if kind == "sh" else [sys.executable]
        done = subprocess.run(
            [*program, "-c", code], capture_output=True, text=True, env=os.environ | {"PATH": PATH}
        )
        assert done.returncode == 0, code + done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
