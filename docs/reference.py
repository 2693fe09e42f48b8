"""A Sphinx extension that appends every public name of the package to api.md."""

import inspect
import re
from pathlib import Path

from links import ROOT
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

import onebit_nb

# A name joins the first section whose pattern is found in its module's path followed by the name.
SECTIONS = {
    "Recovering a signal": r"^(api|many|result)\.",
    "The default solver": r"\.(bayes|BayesResult)$",
    "Priors and channels": r"^solvers\.bayes.*\.([A-Z]|check_)",
    "How many signs are needed": r"\.(predict_error|signs_needed)$",
    "Tones": r"(?i)tone",
    "Classification": r"^classifier\.",
    "The paper's solvers": r"^(solvers\.pge|diagnos)|\.pge_",
    "The paper's building blocks": r"^model\.",
    "Baselines": r"^solvers\.(active_set|gpsp|thresholding)\.",
    "Problems and scores": r"^(problems|metrics|transforms)\.",
    "Experiments and tools": r"",
}
# The chapter that explains a name, where that is not the notebook that defines it.
EXPLAINED = {
    **dict.fromkeys(["recover", "Result", "recover_many"], "quick"),
    **dict.fromkeys(["check_prior", "check_channel"], 75),
    **dict.fromkeys(["compare", "Setting", "Comparison"], 43),
    "bayes": 50,
    "SpikeSlab": 53,
    "ConvergenceWarning": 58,
    "NoSignalWarning": 67,
    "MisfitWarning": 68,
    "SubsampledDCT": 81,
    "Tones": 83,
    "OneBitClassifier": 86,
}


def section(module: str, name: str) -> str:
    """The title under which a public name is listed."""
    path = f"{module.removeprefix('onebit_nb.')}.{name}"
    return next(title for title, pattern in SECTIONS.items() if re.search(pattern, path))


def notebook(name: str) -> str:
    """The notebook that defines a public name, from the top of the repository, with no suffix."""
    source = inspect.getsource(inspect.getmodule(getattr(onebit_nb, name)))
    return re.search(r"File to edit: [./]*(nbs/[\w/]+)", source)[1]


def chapter(name: str) -> str:
    """The page that explains a public name."""
    if name not in EXPLAINED:
        return notebook(name)
    [path] = ROOT.glob(f"nbs/{EXPLAINED[name]}_*.ipynb")
    return f"nbs/{path.stem}"


def with_anchors(cells: list[NotebookNode], path: Path) -> list[NotebookNode]:
    """A notebook's cells, with an anchor before each definition of a public name."""
    page, marked = path.relative_to(ROOT).with_suffix("").as_posix(), []
    for cell in cells:
        defined = re.findall(r"^(?:def|class) (\w+)", cell.source, re.MULTILINE)
        exported = "export" in cell.metadata.get("tags", [])
        public = sorted({*defined} & {*onebit_nb.__all__}) if exported else []
        for name in (name for name in public if notebook(name) == page):
            marked.append(new_markdown_cell(f'<div id="source-{name}"></div>', id=f"source-{name}"))
        marked.append(cell)
    return marked


def _entry(name: str) -> str:
    thing = getattr(onebit_nb, name)
    directive = f".. autofunction:: {name}"
    if inspect.isclass(thing):
        directive = f".. auto{'exception' if issubclass(thing, Exception) else 'class'}:: {name}"
        directive += "\n   :special-members: __call__" * ("__call__" in vars(thing))
    source = f"`Source <../{notebook(name)}.html#source-{name}>`__"
    links = f"In the book: :doc:`/{chapter(name)}` · {source}"
    return f"{directive}\n\n.. container:: chapter\n\n   {links}\n\n"


def _summary(sections: dict[str, list[str]]) -> str:
    """A table of all the names, each with the first sentence of its docstring."""
    lines = ["| Name | What it is or does |", "|-|-|"]
    for title, names in sections.items():
        lines.append(f"| **{title}** | |")
        for name in names:
            first = re.split(r"(?<!\bal)\.\s", inspect.getdoc(getattr(onebit_nb, name)) + " ")[0]
            lines.append(f"| {{py:obj}}`~onebit_nb.{name}` | {first}. |")
    return "\n## Summary\n\n" + "\n".join(lines) + "\n"


def _append(app: object, page: str, text: list[str]) -> None:
    if page != "docs/api":
        return
    sections = {title: [] for title in SECTIONS}
    for name in onebit_nb.__all__:
        sections[section(getattr(onebit_nb, name).__module__, name)].append(name)
    text[0] += _summary(sections)
    for title, names in sections.items():
        text[0] += f"\n## {title}\n\n```{{eval-rst}}\n.. currentmodule:: onebit_nb\n\n"
        text[0] += f"{''.join(map(_entry, names))}```\n"


def _link_names(app: object, what: str, name: str, thing: object, _: object, lines: list) -> None:
    """A public name that a docstring mentions becomes a link to its entry."""
    public = re.compile(rf"``({'|'.join(onebit_nb.__all__)})``")
    lines[:] = [public.sub(r":py:obj:`~onebit_nb.\1`", line) for line in lines]


def _signature(app: object, what: str, name: str, thing: object, *_: object) -> tuple | None:
    """A protocol is never called, so it is shown without the arguments of a constructor."""
    return ("", None) if what == "class" and getattr(thing, "_is_protocol", False) else None


def setup(app) -> None:
    app.connect("autodoc-process-signature", _signature)
    app.connect("source-read", _append)
    app.connect("autodoc-process-docstring", _link_names)
