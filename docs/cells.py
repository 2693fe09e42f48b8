"""What a reader sees of a notebook: which cells are shown, which are folded, and their alt text."""

import ast
import re
from itertools import groupby
from pathlib import Path

import nbformat
from nbformat import NotebookNode

DIRECTIVE = re.compile(r"^#\s*\|\s*(.*?)\s*$\n?", re.MULTILINE)
ALT = re.compile(r"^# alt: *(.*)\n?", re.MULTILINE)
ANSWER = "**Answer.**"
TAGS = {"export": "export", "exporti": "export", "answer": "answer", "hide_input": "output-only"}
FIGURE_CODE = "The code of this figure"
IMPORTS = "Imports"
FEW_LINES = 3  # so few imports are quicker read than unfolded


def visible_cells(path: Path) -> list[NotebookNode]:
    """The cells that are not hidden, with directives and alt comments moved to their metadata."""
    cells = []
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "code":
            directives = DIRECTIVE.findall(cell.source)
            cell.metadata.alt = " ".join(ALT.findall(cell.source)).strip()
            cell.source = ALT.sub("", DIRECTIVE.sub("", cell.source)).strip("\n")
        else:
            directives = ["answer"] if cell.source.startswith(ANSWER) else []
            cell.source = cell.source.removeprefix(ANSWER).strip()
        cell.metadata.tags = [TAGS[name] for name in directives if name in TAGS]
        if cell.source and "hide" not in directives:
            cells.append(cell)
    return cells


def is_figure(output: NotebookNode) -> bool:
    return any(kind.startswith("image/") for kind in output.get("data", {}))


def _asserts(source: str) -> bool:
    """Whether the code has an ``assert``, or calls such as ``test_eq`` or ``assert_allclose``."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except SyntaxError:  # IPython's magics could do anything
        return True
    calls = (ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call))
    checks = any(re.search(r"\b(assert|test_|raises\b|ExceptionExpected)", call) for call in calls)
    return checks or any(isinstance(node, ast.Assert) for node in nodes)


def _only_draws(cell: NotebookNode) -> bool:
    figures = bool(cell.outputs) and all(map(is_figure, cell.outputs))
    return figures and "export" not in cell.metadata.tags and not _asserts(cell.source)


def _is_import(node: ast.stmt) -> bool:
    if isinstance(node, ast.If):  # such as `if TYPE_CHECKING:`
        return all(map(_is_import, node.body + node.orelse))
    return isinstance(node, ast.Import | ast.ImportFrom)


def _only_imports(cell: NotebookNode) -> bool:
    if cell.cell_type != "code" or cell.outputs or "answer" in cell.metadata.tags:
        return False
    try:
        return all(map(_is_import, ast.parse(cell.source).body))
    except SyntaxError:
        return False


def _join_imports(cells: list[NotebookNode]) -> list[NotebookNode]:
    """The cells, with neighbours that only import made into one."""
    joined = []
    for imports, run in groupby(cells, _only_imports):
        first, *others = run
        if imports and others:
            first.source = "\n\n".join(cell.source for cell in (first, *others))
            first.metadata.tags, others = [], []
        joined += [first, *others]
    return joined


def _fold(cell: NotebookNode, label: str) -> None:
    cell.metadata.tags = [tag for tag in cell.metadata.tags if tag != "export"] + ["hide-input"]
    cell.metadata.mystnb |= {"code_prompt_show": label, "code_prompt_hide": label}


def _dress(cell: NotebookNode) -> None:
    """Tell myst-nb the alt text, and to fold imports and drawing code, unless they are short."""
    cell.metadata.mystnb = {"image": {"alt": cell.metadata.pop("alt")}}
    if _only_draws(cell) and "\n" in cell.source:
        _fold(cell, FIGURE_CODE)
    elif _only_imports(cell) and len(re.findall(r".+", cell.source)) > FEW_LINES:
        _fold(cell, IMPORTS)


def page_cells(path: Path) -> list[NotebookNode]:
    """The cells of a notebook's page, with the cells of each answer in one fold."""
    page, html = [], nbformat.v4.new_markdown_cell
    visible = _join_imports(visible_cells(path))
    for answer, run in groupby(visible, lambda cell: "answer" in cell.metadata.tags):
        cells = list(run)
        if answer:
            opening = html('<details class="answer"><summary>Answer</summary>')
            cells = [opening, *cells, html("</details>")]
        page += cells
    for number, cell in enumerate(page):
        cell.id = str(number)  # not random, so that an unchanged page is not built again
        if cell.cell_type == "code":
            _dress(cell)
    return page
