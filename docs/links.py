"""Links that work in the repository, rewritten to work on the site."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
LANDING = ROOT / "README.md", ROOT / "nbs" / "index.ipynb"
# The target of a relative link, and its anchor.
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)([\w./-]+\.\w+)(#[^)\s]*)?(?=\))")
CITATION = re.compile(r"\[([^\[\]]+)\]\((?:[./]*docs/|[./]*)references\.md#([^)\s]+)\)")
# A span or a block of code, or else a citation or a link: whichever comes first.
PIECE = re.compile(rf"(`+)[^`].*?\1|{CITATION.pattern}|{LINK.pattern}", re.DOTALL)


def internals() -> list[Path]:
    """The notebooks of nbs/internals, folder by folder, without Jupyter's hidden copies."""
    paths = ROOT.glob("nbs/internals/**/*.ipynb")
    shown = (path for path in paths if path.parent.name != ".ipynb_checkpoints")
    return sorted(shown, key=lambda path: (path.parent.parts, path.name))


def _cite(words: str, key: str) -> str:
    """The writer's words stay. A year at their end is set from the entry, or else one is added."""
    if dated := re.fullmatch(r"(.*?)(\(?)\b\d{4}[a-z]?\)?", words, re.DOTALL):
        return f"{dated[1]}{{cite:{'yearpar' if dated[2] else 'year'}}}`{key}`"
    return f"{words} {{cite:p}}`{key}`"


def for_the_site(text: str, folder: Path) -> str:
    """Markdown from ``folder``, with citations, the landing page and anchors spelled for Sphinx."""

    def convert(piece: re.Match[str]) -> str:
        code, words, key, target, anchor = piece.groups("")
        if code:
            return piece[0]
        if key:
            return _cite(words, key)
        if (folder / target).resolve() in LANDING:
            target = "../" * len(folder.relative_to(ROOT).parts) + "index.md"
        return target + anchor.lower()

    return PIECE.sub(convert, text)


def downloads(text: str, folder: Path) -> list[Path]:
    """The repository's files, other than pages, that Markdown from ``folder`` links to."""
    targets = ((folder / link[1]).resolve() for link in LINK.finditer(text))
    files = (path for path in targets if path.is_relative_to(ROOT) and path.is_file())
    return [path for path in files if path.suffix not in (".md", ".ipynb")]
