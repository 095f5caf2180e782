"""Run the manual's examples, and write their output and pictures: python docs/run_examples.py

The blocks of a page run in order, in one folder. A toml block that begins with a file's name is
saved under it, and a text block is what the block before it printed. The tests compare those.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import Any

DOCS = Path(__file__).resolve().parent
PAGES = ["../README.md", "tutorial.md", "recipes.md", "python.md", "observables.md", "events.md"]
PAGES += ["sbml.md", "reuse.md", "settling.md", "equilibria.md", "diagrams.md", "verifying.md"]
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)


def _shell(commands: str) -> None:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    print(subprocess.check_output(["bash", "-ec", commands], env=environment, text=True), end="")


def with_output(page: str, folder: Path) -> str:
    """The page's text, with what its examples print now."""
    names: dict[str, Any] = {}
    printed = io.StringIO()

    def run(block: re.Match[str]) -> str:
        nonlocal printed
        language, text = block.groups()
        if language == "text":
            return f"```text\n{printed.getvalue()}```"
        with redirect_stdout(printed := io.StringIO()):
            if language == "python":
                exec(text, names)
            elif language == "sh" and text.startswith("odesweep"):
                _shell(text)
            elif language == "toml" and (name := re.match(r"# (\S+\.toml)\n", text)):
                Path(name[1]).write_text(text, "utf-8")
        return block[0]

    for model in DOCS.glob("*.xml"):
        shutil.copy(model, folder)
    with chdir(folder):
        return _BLOCK.sub(run, (DOCS / page).read_text("utf-8"))


def pictures_of(text: str) -> list[str]:
    return re.findall(r"pictures/manual/([\w-]+\.png)", text)


def main() -> None:
    from PIL import Image

    for page in sys.argv[1:] or PAGES:
        with tempfile.TemporaryDirectory() as folder:
            (DOCS / page).write_text(text := with_output(page, Path(folder)), "utf-8")
            for name in pictures_of(text):
                image = Image.open(Path(folder, name)).convert("RGB")
                small = image.resize((image.width * 6 // 10, image.height * 6 // 10), Image.LANCZOS)
                small.quantize(256, Image.Quantize.MAXCOVERAGE).save(
                    DOCS / "pictures/manual" / name
                )


if __name__ == "__main__":
    main()
