"""Write docs/gallery.md and its pictures: python docs/make_gallery"""

import tomllib
from concurrent.futures import ProcessPoolExecutor
from itertools import zip_longest
from pathlib import Path

import cushing
import gawronski
import mustafin
import uechi
from parts import Claim, Section, example

import odesweep
from odesweep.models.catalogue import model_names, model_text
from odesweep.sweeps.sweepfile import examples

DOCS = Path(__file__).resolve().parent.parent
DPI = 110

OPENING = """\
# Gallery

Every picture is an example. `odesweep run NAME` computes it and draws it, and
`odesweep examples NAME` prints its file, with notes, to start your own from.

`python docs/make_gallery` writes this page and its pictures, and computes each of our values and
verdicts as it does so. We had the papers' text without their figures, so no picture here has been
compared with one of theirs.
"""

CATALOGUE = """\
## The catalogue

Write `model = "NAME"` in a sweep file, or call `Model.from_catalogue("NAME")`.
`odesweep examples NAME` prints a model with its source. Sizes are set in
[`[indices]`](sweep-file.md#models-of-any-size).

| Name | Model | Sizes |
|---|---|---|"""

CLASSICS = Section(
    "Other fields",
    "Standard models, each with a different kind of analysis.",
    (
        *("lorenz-chaos", "rossler-cascade", "duffing-attractor", "mathieu-tongues"),
        *("brusselator", "sir-outbreak", "robertson-kinetics"),
    ),
)
EVENTS = Section(
    "Events",
    "Models whose states are [reset](events.md).",
    ("izhikevich-rate", "dosing-window", "arnold-tongues"),
)
REGIMES = Section(
    "Regimes",
    "Each point [runs until it settles](settling.md).",
    ("rossler-periods", "hindmarsh-rose-bursts", "van-der-pol-locking", "mustafin-regimes"),
)
PAPERS = (gawronski.SECTION, mustafin.SECTION, uechi.SECTION, cushing.SECTION)
SECTIONS = (*PAPERS, CLASSICS, EVENTS, REGIMES)


def claim_row(claim: Claim) -> str:
    verdict = "yes" if claim.holds else "roughly" if claim.roughly else "**no**"
    return f"| {claim.paper} | {claim.ours} | {verdict} |"


def picture(name: str, folder: Path) -> str:
    print(name, flush=True)
    odesweep.save_plot(example(name), folder / f"{name}.png", dpi=DPI, compact=True)
    return f"![{examples()[name]}](pictures/{name}.png)<br>`{name}`"


def section_text(section: Section, folder: Path = DOCS / "pictures") -> str:
    lines = [f"## {section.heading}", "", section.introduction, ""]
    if section.claims:
        lines += ["| The paper's claim | Our value | Holds |", "|---|---|---|"]
        lines += [*map(claim_row, section.claims()), ""]
    cells = [picture(name, folder) for name in section.examples]
    rows = zip_longest(cells[::2], cells[1::2], fillvalue="")
    return "\n".join([*lines, "| | |", "|---|---|", *(f"| {a} | {b} |" for a, b in rows), ""])


def catalogue_row(name: str) -> str:
    tables = tomllib.loads(model_text(name))
    sizes = [f"`{k}`" for k, value in tables.get("indices", {}).items() if isinstance(value, int)]
    return f"| `{name}` | {tables['title']} | {', '.join(sizes)} |"


def main() -> None:
    if missing := examples().keys() - {name for section in SECTIONS for name in section.examples}:
        raise SystemExit(f"no section shows {', '.join(sorted(missing))}")
    (DOCS / "pictures").mkdir(exist_ok=True)
    with ProcessPoolExecutor(len(SECTIONS)) as pool:  # most of the time goes on compiling
        sections = list(pool.map(section_text, SECTIONS))
    parts = [OPENING, *sections, CATALOGUE, *map(catalogue_row, model_names())]
    (DOCS / "gallery.md").write_text("\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
