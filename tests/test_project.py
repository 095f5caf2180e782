"""The manual's code runs, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)


def run(command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_readmes_example(tmp_path):
    [code] = [text for language, text in blocks("README.md") if language == "python"]
    check = "assert ((ds.phase == 3) == (ds.b > 1 + ds.a**2)).mean() > 0.97"
    run([sys.executable, "-c", code + check], tmp_path)
    assert (tmp_path / "phases.png").stat().st_size > 5000


def test_the_tutorial(tmp_path):
    """A toml block is saved under the name in its first line; a text block is what was printed."""
    printed, compared = "", 0
    for language, text in blocks("docs/tutorial.md"):
        if language == "toml":
            (tmp_path / text.split()[1]).write_text(text, "utf-8")
        elif language == "sh":
            printed = run(["bash", "-ec", text], tmp_path)
        elif language == "python":
            printed = run([sys.executable, "-W", "error::UserWarning", "-c", text], tmp_path)
        else:
            assert printed == text
            compared += 1
    assert compared == 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
