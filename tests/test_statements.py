"""Every name in the tables of docs/statements.md is in the package, or in the row's chapter."""

import pkgutil
import re

import nbformat
import pytest
from links import ROOT

NAME = re.compile(r"`([\w.]+)`")


def in_package(name):
    try:
        pkgutil.resolve_name(f"onebit_nb.{name}")
    except (ImportError, AttributeError):
        return False
    return True


def missing(row):
    """The names in a row that are not where it says. Its first link is to its chapter."""
    package, _, local = row.partition("In the chapter:")
    chapter = nbformat.read(ROOT / re.search(r"nbs/\w+\.ipynb", row)[0], 4)
    code = "\n".join(cell.source for cell in chapter.cells if cell.cell_type == "code")
    defined = re.findall(r"^def (\w+)", code, re.M)
    absent = [name for name in NAME.findall(package) if not in_package(name)]
    return absent + [name for name in NAME.findall(local) if name not in defined]


def test_every_name_exists():
    lines = (ROOT / "docs" / "statements.md").read_text("utf-8").splitlines()
    rows = [line for line in lines if line.startswith("|") and NAME.search(line)]
    assert rows and [name for row in rows for name in missing(row)] == []


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Code: `model.critical.slope`, `model.loss.slope`", "model.loss.slope"),
        ("Code: `turning`", "turning"),
        ("In the chapter: `turning`, `follow`", "follow"),
    ],
)
def test_a_stale_name_would_be_noticed(text, name):
    assert missing(f"| [Lemma](../nbs/12_loss.ipynb) | {text} |") == [name]
