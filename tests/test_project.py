"""The manual's code runs, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


EXAMPLES = runpy.run_path(ROOT / "docs/run_examples.py")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("page", EXAMPLES["PAGES"])
def test_the_examples_give_what_the_page_shows(page, tmp_path):
    matplotlib.use("agg")
    text = (ROOT / "docs" / page).read_text("utf-8")
    assert EXAMPLES["with_output"](page, tmp_path) == text
    for name in EXAMPLES["pictures_of"](text):
        assert (tmp_path / name).stat().st_size > 5000


def test_the_api_page_is_current():
    page = runpy.run_path(ROOT / "docs/make_api.py")["page"]()
    assert page == (ROOT / "docs/api.md").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
