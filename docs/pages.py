"""Build the site from the pages in docs/ and the saved outputs of the notebooks.

The site's sources are laid out like the repository, so one relative link serves both.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from cells import page_cells
from evidence import RESULTS, evidence
from formulas import fetch_mathjax
from links import LANDING, ROOT, downloads, for_the_site, internals
from readme import readme
from reference import with_anchors
from sidebar import contents


def sources() -> dict[Path, bytes]:
    """The site's sources, by the paths that they would have in the repository."""
    files = {path: path.read_bytes() for path in ROOT.glob("docs/**/*.md")}
    files |= {RESULTS / name: content for name, content in evidence().items()}
    files |= {ROOT / name: content for name, content in readme().items()}
    files[ROOT / "index.md"] = files.pop(ROOT / "README.md")

    def linked(text: str, page: Path) -> str:
        for path in downloads(text, page.parent):
            files.setdefault(path, path.read_bytes())
        return for_the_site(text, page.parent)

    for path in [path for path in files if path.suffix == ".md"]:
        files[path] = linked(files[path].decode(), path).encode()
    for path in {*ROOT.glob("nbs/*.ipynb"), *internals()} - {*LANDING}:
        notebook = nbformat.v4.new_notebook(cells=with_anchors(page_cells(path), path))
        notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = linked(cell.source, path)
        files[path] = nbformat.writes(notebook).encode()
    for name, text in contents(path.relative_to(ROOT) for path in files).items():
        files[ROOT / name] += text.encode()
    return files


def _stage(files: dict[Path, bytes], source: Path) -> None:
    """Make ``source`` hold these files. Unchanged ones keep their dates, so Sphinx skips them."""
    staged = {source / path.relative_to(ROOT): content for path, content in files.items()}
    for path in set(source.glob("**/*.*")) - set(staged):
        path.unlink()
    for path, content in staged.items():
        if not path.exists() or path.read_bytes() != content:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)


def build_site(out: Path, work: Path, files: dict[Path, bytes] | None = None) -> int:
    """Build the site in ``out``, and return Sphinx's exit status. Any warning is a failure.

    A build in the same folder ``work`` as an earlier one reads only the pages that have changed.
    """
    fetch_mathjax()
    source, built = work / "source", work / "html"
    _stage(files or sources(), source)
    options = ["--fail-on-warning", "--quiet", "--conf-dir", ROOT / "docs"]
    options += ["--doctree-dir", work / "doctrees"]
    status = subprocess.call([sys.executable, "-m", "sphinx", *options, source, built])
    if built.exists():
        shutil.copytree(built, out, dirs_exist_ok=True)
    return status


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="the folder for the site")
    parser.add_argument("--cache", type=Path, help="a folder to keep between builds")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        work = arguments.cache / "sphinx" if arguments.cache else Path(folder)
        sys.exit(build_site(arguments.out, work))
