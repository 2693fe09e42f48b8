"""A Sphinx extension that appends every public name of the package to api.md."""

import inspect
import re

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


def section(module: str, name: str) -> str:
    """The title under which a public name is listed."""
    path = f"{module.removeprefix('onebit_nb.')}.{name}"
    return next(title for title, pattern in SECTIONS.items() if re.search(pattern, path))


def _entry(name: str) -> str:
    thing = getattr(onebit_nb, name)
    source = inspect.getsource(inspect.getmodule(thing))
    chapter = re.search(r"File to edit: [./]*(nbs/[\w/]+)", source)[1]
    directive = f".. autofunction:: {name}"
    if inspect.isclass(thing):
        directive = f".. auto{'exception' if issubclass(thing, Exception) else 'class'}:: {name}"
        directive += "\n   :special-members: __call__" * ("__call__" in vars(thing))
    return f"{directive}\n\n.. container:: chapter\n\n   Notebook: :doc:`/{chapter}`\n\n"


def _append(app: object, page: str, text: list[str]) -> None:
    if page != "docs/api":
        return
    titles = {
        name: section(getattr(onebit_nb, name).__module__, name) for name in onebit_nb.__all__
    }
    for title in SECTIONS:
        if names := [name for name in titles if titles[name] == title]:
            entries = "".join(map(_entry, names))
            text[0] += f"\n## {title}\n\n```{{eval-rst}}\n.. currentmodule:: onebit_nb\n\n"
            text[0] += f"{entries}```\n"


def _signature(app: object, what: str, name: str, thing: object, *_: object) -> tuple | None:
    """A protocol is never called, so it is shown without the arguments of a constructor."""
    return ("", None) if what == "class" and getattr(thing, "_is_protocol", False) else None


def setup(app) -> None:
    app.connect("autodoc-process-signature", _signature)
    app.connect("source-read", _append)
