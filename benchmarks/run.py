"""Run the benchmarks, and write their tables between their marks in the manual."""

import argparse
import importlib
import re
from pathlib import Path

from timing import hardware

DOCS = Path(__file__).parents[1] / "docs"
PARTS = (
    *("taylor_peer", "precision", "networks", "stiff", "events", "settling", "equilibria"),
    *("waiting", "kernel", "stability", "scale"),
)


def write(part: str, text: str) -> None:
    between = re.compile(rf"(?<=<!-- {part} -->\n).*?(?=<!-- /{part} -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        if between.search(old := page.read_text("utf-8")):
            page.write_text(between.sub(lambda _: text + "\n", old), "utf-8")
    print(text + "\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parts = parser.parse_args().only
    for part in parts:
        write(part, f"{importlib.import_module(part).report()}\n\nMeasured on {hardware()}.")


if __name__ == "__main__":
    main()
