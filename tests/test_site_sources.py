"""What the site is made from: folded cells, citations, the Results page and the API's sections."""

import shutil
from dataclasses import replace
from math import nan

import nbformat
import pytest
from cells import page_cells
from evidence import RESULTS, evidence
from links import ROOT, for_the_site
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from reference import section

from onebit_nb.experiments.comparison import Comparison, read_comparison

FIGURE = new_output("display_data", {"image/png": "", "text/plain": "<Figure>"})
TEXT = new_output("stream", text="0.1\n")
DRAW = "# alt: A rising line\nfig, ax = plt.subplots()\nax.plot(x);"


@pytest.fixture
def page(tmp_path):
    def page(*cells):
        nbformat.write(new_notebook(cells=list(cells)), tmp_path / "chapter.ipynb")
        return page_cells(tmp_path / "chapter.ipynb")

    return page


@pytest.mark.parametrize(
    ("source", "outputs", "folded"),
    [
        (DRAW, [FIGURE], True),
        (f"#| hide_input\n{DRAW}", [FIGURE], True),
        (DRAW, [FIGURE, TEXT], False),
        (DRAW, [], False),
        (f"#| export\n{DRAW}", [FIGURE], False),
        (f"{DRAW}\nfor t in x:\n    assert t > 0", [FIGURE], False),
        (f"{DRAW}\nnp.testing.assert_allclose(x, y)", [FIGURE], False),
        (f"{DRAW}\ntest_eq(x, y)", [FIGURE], False),
        ("# alt: A rising line\nresult.plot();", [FIGURE], False),
    ],
)
def test_plotting_code_is_folded_if_it_does_nothing_else(page, source, outputs, folded):
    [cell] = page(new_code_cell(source, outputs=outputs))
    assert ("hide-input" in cell.metadata.tags) == folded
    assert cell.metadata.mystnb["image"]["alt"] == "A rising line" and "#" not in cell.source


def test_long_imports_share_one_fold(page):
    typed = "#| export\nimport os\nif TYPE_CHECKING:\n    from re import Match"
    sources = [typed, "#| default_exp x", "import sys", "import a\nimport b\nimport c\nb.run()"]
    imports, work, short = page(*map(new_code_cell, [*sources, "import json"]))
    assert imports.metadata.tags == ["hide-input"]
    assert imports.source.startswith("import os") and imports.source.endswith("import sys")
    assert not work.metadata.tags and not short.metadata.tags


def test_the_cells_of_an_answer_share_one_fold(page):
    cells = page(
        new_markdown_cell("## Exercise 1: add"),
        new_markdown_cell("**Answer.** Two."),
        new_code_cell("#| answer\nassert 1 + 1 == 2"),
        new_code_cell("#| hide\nassert 2 + 2 == 4"),
        new_markdown_cell("## Exercise 2: subtract"),
    )
    assert [cell.source for cell in cells[1:-1]] == [
        '<details class="answer"><summary>Answer</summary>',
        "Two.",
        "assert 1 + 1 == 2",
        "</details>",
    ]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("Fan and\nLi (2001)", "Fan and\nLi {cite:yearpar}`fan2001`"),
        ("Fan and Li, 2001", "Fan and Li, {cite:year}`fan2001`"),
        ("SCAD", "SCAD {cite:p}`fan2001`"),
    ],
)
def test_a_link_to_a_reference_becomes_a_citation_except_in_code(words, expected):
    link = f"[{words}](../docs/references.md#fan2001)"
    assert for_the_site(f"`a` {link} and `b`", ROOT / "nbs") == f"`a` {expected} and `b`"
    for code in (f"`{' '.join(link.split())}`", f"```md\n{link}\n```"):
        assert for_the_site(code, ROOT / "nbs") == code


def test_the_results_page_follows_the_stored_files(tmp_path):
    folder = shutil.copytree(RESULTS, tmp_path / "results")
    page = "<!-- agreement -->\n\n<!-- table1 -->\n\n<!-- other-files -->\n"
    (folder / "README.md").write_text(page, "utf-8")
    before = evidence(folder)["README.md"].decode()

    first, *rest = read_comparison((folder / "table1.csv").read_text("utf-8")).rows
    tuned = replace(first, method="mine (lam=cv)", mse=0.987)
    broken = replace(first, method="broken", failed=first.trials, mse=nan, mse_se=nan)
    table = Comparison((replace(first, mse=1.234), tuned, broken, *rest))
    for name in ("table1.csv", "more.csv"):
        (folder / name).write_text(table.to_csv(), "utf-8")
    after = evidence(folder)["README.md"].decode()

    for text in ("**1.234**", "| `mine (lam=cv)` | 0.987", "| `broken` | failed |", "(more.csv)"):
        assert text in after and text not in before
    assert int(after.split("**")[1]) == int(before.split("**")[1]) - 1


@pytest.mark.parametrize(
    ("module", "name", "title"),
    [
        ("solvers.bayes.solver", "BayesResult", "The default solver"),
        ("solvers.bayes.priors", "SpikeSlab", "Priors and channels"),
        ("solvers.bayes.evolution", "predict_error", "How many signs are needed"),
        ("solvers.tuning", "pge_path", "The paper's solvers"),
        ("model.prox", "prox_l0_sphere", "The paper's building blocks"),
        ("unheard_of", "anything", "Experiments and tools"),
    ],
)
def test_every_name_finds_its_section_of_the_reference(module, name, title):
    assert section(f"onebit_nb.{module}", name) == title
