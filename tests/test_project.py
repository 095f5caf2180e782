"""The manual's code runs, and its links lead somewhere."""

import re
import runpy
from itertools import combinations
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from PIL import Image

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


EXAMPLES = runpy.run_path(ROOT / "docs/run_examples.py")
SAME = 0.1  # of the way from black to white


def difference(*pictures):
    """The largest one between the mean colours of their patches, which fonts hardly change."""
    a, b = (Image.open(path).convert("RGB").resize((24, 18), Image.BOX) for path in pictures)
    return abs(np.array(a, float) - np.array(b, float)).max() / 255


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "page",
    [pytest.param(x, marks=[pytest.mark.slow] * (x == "equilibria.md")) for x in EXAMPLES["PAGES"]],
)
def test_the_examples_give_what_the_page_shows(page, tmp_path):
    matplotlib.use("agg")
    text = (ROOT / "docs" / page).read_text("utf-8")
    assert EXAMPLES["with_output"](page, tmp_path) == text
    for name in EXAMPLES["pictures_of"](text):
        assert difference(tmp_path / name, ROOT / "docs/pictures/manual" / name) < SAME, name


def test_pictures_of_different_things_differ():
    pictures = sorted((ROOT / "docs/pictures/manual").glob("*.png"))
    assert min(difference(a, b) for a, b in combinations(pictures, 2)) > SAME


@pytest.mark.slow
@pytest.mark.timeout(900)  # a section has maps of chaos
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("number", range(7))
def test_the_gallery_shows_what_the_examples_give(number, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs/make_gallery")
    gallery = runpy.run_path(ROOT / "docs/make_gallery/__main__.py")
    assert len(gallery["SECTIONS"]) == 7
    section = gallery["SECTIONS"][number]
    assert gallery["section_text"](section, tmp_path) in (ROOT / "docs/gallery.md").read_text(
        "utf-8"
    )
    for name in (f"{example}.png" for example in section.examples):
        assert difference(tmp_path / name, ROOT / "docs/pictures" / name) < SAME, name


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
