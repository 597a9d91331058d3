"""Run the code of the manual's pages, and copy the pictures that it saves into the manual.

The pictures of the paper's studies come from `validation.paper` instead.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from .common import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "vignettes").glob("*.md"))]
_INTERPRETERS = {"python": sys.executable, "r": "Rscript"}


def blocks(page: Path, language: str) -> list[str]:
    """The page's blocks of code in that language, but for those marked as not to be run."""
    pattern = rf"(?<!<!-- not run -->\n)```{language}\n(.*?)```"
    return re.findall(pattern, page.read_text("utf-8"), re.S)


def saved_pictures(page: Path, language: str) -> set[str]:
    """The names of the pictures that the page's code in that language saves."""
    return set(re.findall(r'"([\w-]+\.png)"', "".join(blocks(page, language))))


def redraw(page: Path) -> None:
    for language, interpreter in _INTERPRETERS.items():
        if pictures := saved_pictures(page, language):
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "page").write_text("\n".join(blocks(page, language)), "utf-8")
                subprocess.run([interpreter, "page"], cwd=folder, check=True)
                for name in pictures:
                    shutil.copy(Path(folder, name), ROOT / "vignettes" / "figures")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="all by default")
    for page in parser.parse_args().pages or PAGES:
        print(f"\n## {page.name}", flush=True)
        redraw(page)
