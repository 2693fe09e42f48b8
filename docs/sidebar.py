"""The order of the site's pages, as Sphinx's tables of contents."""

import re
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

# A chapter's part is its first digit. A page that is not placed here joins the guide.
PARTS = {
    1: "1 · The paper's model",
    2: "2 · The paper's algorithm",
    3: "3 · Why it works",
    4: "4 · The paper's experiments",
    5: "5 · Beyond the paper",
    6: "6 · Uncertainty and limits",
    7: "7 · Other signals and instruments",
    8: "8 · Applications",
    9: "Back matter",
}
GUIDE = ["nbs/quick_start", "docs/methods", "docs/inputs", "docs/files", "docs/command-line"]
GUIDE += ["docs/api"]
EVIDENCE = ["docs/results/README", "docs/speed", "docs/statements"]
INTERNALS = "docs/internals"
MAINTAINERS = ["docs/contributing", INTERNALS]


def _toctree(pages: list[str], *options: str) -> str:
    return "\n".join(["\n```{toctree}", *options, "", *(f"/{page}" for page in pages), "```\n"])


def contents(files: Iterable[Path]) -> dict[str, str]:
    """The text to append to the landing page and to the internals' page, by their file names."""
    names = {path.with_suffix("").as_posix() for path in files if path.suffix in (".md", ".ipynb")}
    internals = [name for name in names if name.startswith("nbs/internals/")]
    internals.sort(key=lambda name: (Path(name).parent.parts, name))
    found = sorted(names - {"index", *internals})
    sections = {"Guide": GUIDE, "Evidence": EVIDENCE}
    for digit, part in PARTS.items():
        sections[part] = [page for page in found if re.match(rf"nbs/{digit}\d_", page)]
    sections[PARTS[9]].append("docs/references")
    sections["For maintainers"] = MAINTAINERS
    placed = {page for pages in sections.values() for page in pages}
    sections["Guide"] = GUIDE + [page for page in found if page not in placed]
    sidebar = "".join(
        _toctree(present, f":caption: {caption}", ":hidden:")
        for caption, pages in sections.items()
        if (present := [page for page in pages if page in found])
    )
    folders = "".join(
        _toctree(list(pages), ":maxdepth: 1", f":caption: {folder.relative_to('nbs').as_posix()}/")
        for folder, pages in groupby(internals, lambda name: Path(name).parent)
    )
    return {"index.md": sidebar, f"{INTERNALS}.md": folders}
