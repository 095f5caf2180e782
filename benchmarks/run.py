"""Run the benchmarks, and write their tables into docs/performance.md."""

import argparse
import importlib
import re
from pathlib import Path

from timing import hardware

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
PARTS = ("taylor_peer", "precision", "networks", "stiff", "events", "settling", "waiting")
PARTS += ("kernel", "stability", "scale")


def write(part: str, text: str) -> None:
    between = re.compile(rf"(?<=<!-- {part} -->\n).*?(?=<!-- /{part} -->)", re.DOTALL)
    PAGE.write_text(between.sub(lambda _: text + "\n", PAGE.read_text("utf-8")), "utf-8")
    print(text + "\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parts = parser.parse_args().only
    for part in parts:
        write(part, f"{importlib.import_module(part).report()}\n\nMeasured on {hardware()}.")


if __name__ == "__main__":
    main()
