"""Runs a page's examples. A block is left out if the line above it is `<!-- not run: why -->`."""

import glob
import re
import shlex
from pathlib import Path

from tests.cli.running import run

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    """The code of `page`, a path from the project's root, in order."""
    text = (ROOT / page).read_text(encoding="utf-8")
    found = re.findall(rf"(<!-- not run: [^\n]*\n)?^```{language}\n(.*?)^```", text, re.S | re.M)
    return [code for excuse, code in found if not excuse]


def run_python(page, only=slice(None), **names):
    """Runs the Python blocks as one program that starts with `names`, and returns its names."""
    chosen = blocks(page, "python")[only]
    assert chosen, f"{page} has no Python to run"
    for code in chosen:
        exec(compile(code, page, "exec"), names)
    return names


def run_commands(page):
    """Runs each `spark-coreset` line of the `sh` blocks in the current folder. All must pass."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    commands = [shlex.split(s, comments=True)[1:] for s in lines if s.startswith("spark-coreset ")]
    assert commands, f"{page} has no commands to run"
    runs = [run(*(name for word in words for name in _expanded(word))) for words in commands]
    assert not any(each.code for each in runs), runs
    return runs


def _expanded(word):
    return sorted(glob.glob(word)) or [word]  # noqa: PTH207
