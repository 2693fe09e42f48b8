"""A chapter needs only what ``pip install "onebit_nb[book]"`` brings, and no file beside it.

``make test`` runs the chapters in a folder outside the checkout, but with every tool installed.
"""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions

import nbformat
import pytest
from links import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
CHAPTERS = sorted({*ROOT.glob("nbs/*.ipynb")} - {ROOT / "nbs" / "index.ipynb"})


def packages(lines):
    """The packages that these requirements name, with our own extras spelled out."""
    for requirement in map(Requirement, lines):
        yield canonicalize_name(requirement.name)
        for extra in requirement.extras if requirement.name == PROJECT["name"] else ():
            yield from packages(PROJECT["optional-dependencies"][extra])


@pytest.fixture(scope="module")
def importable():
    installed = set(packages(PROJECT["dependencies"] + PROJECT["optional-dependencies"]["book"]))
    owners = packages_distributions()
    modules = {name for name in owners if installed & set(map(canonicalize_name, owners[name]))}
    return modules | sys.stdlib_module_names | {"onebit_nb", "IPython"}  # ipykernel brings the last


def imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.partition(".")[0]


def test_the_chapters_import_only_what_the_book_extra_installs(importable):
    missing = {
        (path.name, module)
        for path in CHAPTERS
        for cell in nbformat.read(path, as_version=4).cells
        if cell.cell_type == "code"
        for module in set(imported(cell.source)) - importable
    }
    assert CHAPTERS and not missing


def test_an_import_of_a_development_tool_would_be_noticed(importable):
    source = "import pywt\ndef f():\n    from hypothesis.strategies import floats"
    assert set(imported(source)) - importable == {"hypothesis"}
