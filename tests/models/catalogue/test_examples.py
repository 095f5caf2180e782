import re
from pathlib import Path

import pytest

from odesweep.diagrams.figure.options import check_plot
from odesweep.models.catalogue import model_names, model_text
from odesweep.sweeps.sweepfile import example_text, examples, load

DOCS = Path(__file__).parents[3] / "docs"


@pytest.mark.parametrize("name", examples())
def test_an_example_loads_and_explains_itself(name):
    sweep = load(name)
    check_plot(sweep.plot)
    assert (sweep.observe or sweep.settles) and example_text(name).startswith("# ")
    # `odesweep examples NAME` could not print a model that an example hides.
    assert name not in model_names() or name == "brusselator"


@pytest.mark.parametrize("name", model_names())
def test_a_model_names_its_source(name):
    """With an author, a work, and the year or the equations in it."""
    comment = " ".join(re.findall(r"^# (.*)", model_text(name), re.MULTILINE)[:3])
    assert re.match(r"(\w\. )+[\w ]+\b.*, .{10,}(\b(18|19|20)\d\d\b|\beqs?\.? \w)", comment)


def test_the_gallery_is_complete():
    page = (DOCS / "gallery.md").read_text(encoding="utf-8")
    assert set(re.findall(r"pictures/([\w-]+)\.png", page)) == set(examples())
    assert all((DOCS / "pictures" / f"{name}.png").is_file() for name in examples())
    assert re.findall(r"^\| `([\w-]+)` \|", page, re.MULTILINE) == model_names()
