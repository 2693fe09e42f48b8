"""The Results page's tables and figures, made from the stored CSV files when the site is built.

Each takes the place of a comment such as ``<!-- table1 -->``, which a repository browser hides.
"""

import csv
import io
import math
import re
from collections.abc import Iterable
from pathlib import Path

import matplotlib
from links import ROOT
from matplotlib.figure import Figure

from onebit_nb.experiments.comparison import Comparison, Row, read_comparison
from onebit_nb.experiments.instruments.rates import honesty_tables, summary
from onebit_nb.experiments.instruments.suite import read_verdicts
from onebit_nb.experiments.paper import EXPERIMENTS, deviation, printed_rows

RESULTS = ROOT / "docs" / "results"
MARKER = re.compile(r"^<!-- ([\w-]+)(?:: (.*?))? -->$", re.MULTILINE | re.DOTALL)
FAR = 3  # standard errors; by chance, one entry in 370 lies further from the paper's
SYMBOLS = [("m", "m"), ("n", "n"), ("sparsity", "s"), ("correlation", "μ"), ("noise", "ϖ")]
SYMBOLS += [("flip_rate", "r")]
# Our column, its title, the paper's column, and the format of both.
MEASURES = [
    ("mse", "MSE", "mse", ".3f"),
    ("herr", "Hamming error", "herr", ".3f"),
    ("fnr", "False negative rate", "fnr", ".3f"),
    ("fpr", "False positive rate", "fpr", ".1e"),
    ("cpu_seconds", "Seconds", "seconds", ".3f"),
]


def _stored(folder: Path, name: str) -> Comparison:
    if not EXPERIMENTS[name].settings:
        return Comparison(())
    return read_comparison((folder / f"{name}.csv").read_text("utf-8"))


def _differs(row: Row, printed: dict[str, float]) -> bool:
    return abs(deviation(row, printed["mse"])) > FAR


def _markdown(header: list[str], lines: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in [header, ["-"] * len(header), *lines])


def _grid(table: Comparison, column: str, title: str, their_column: str, form: str) -> str:
    """One measure, with a line for each method and a column for each setting."""
    rows, printed = {(row.setting, row.method): row for row in table.rows}, printed_rows()
    settings, methods = (list(dict.fromkeys(keys)) for keys in zip(*rows, strict=True))

    def cell(row: Row | None) -> str:
        if row is None:
            return ""
        value, theirs = getattr(row, column), printed.get((row.setting, row.method))
        text = "failed" if math.isnan(value) else format(value, form)
        if column == "mse" and theirs and _differs(row, theirs):
            text = f"**{text}**"
        if column == "mse" and not math.isnan(row.mse_se):
            text += f"<small> ±{row.mse_se:{form}}</small>"
        return text + (
            f'<span class="paper">{theirs[their_column]:{form}}</span>' if theirs else ""
        )

    header = [f"μ = {s.correlation:g}<br>ϖ = {s.noise:g}<br>r = {s.flip_rate:g}" for s in settings]
    lines = ([f"`{name}`", *(cell(rows.get((s, name))) for s in settings)] for name in methods)
    return "```{container} evidence\n" + _markdown([title, *header], lines) + "\n```"


def _caption(table: Comparison) -> str:
    """What all the rows have in common."""
    values = {
        symbol: {getattr(row.setting, name) for row in table.rows} for name, symbol in SYMBOLS
    }
    shared = [f"{symbol} = {max(found):g}" for symbol, found in values.items() if len(found) == 1]
    return f"Means over {max(row.trials for row in table.rows)} problems with {', '.join(shared)}."


def _table(table: Comparison) -> str:
    """The first measure, and the others in folds."""
    first, *others = MEASURES
    folds = (
        f"<details><summary>{m[1]}</summary>\n\n{_grid(table, *m)}\n\n</details>" for m in others
    )
    return "\n\n".join([_caption(table), _grid(table, *first), *folds])


def _agreement(folder: Path) -> str:
    printed = printed_rows()
    names = dict.fromkeys(f"table{row['table']:.0f}" for row in printed.values())
    ours = {(row.setting, row.method): row for name in names for row in _stored(folder, name).rows}
    near = sum(abs(deviation(ours[key], row["mse"])) <= FAR for key, row in printed.items())
    return (
        f"Of the {len(printed)} mean errors in the paper's tables, **{near}** lie within {FAR} "
        "standard errors of ours. The others are in bold below."
    )


def _instruments(folder: Path) -> str:
    """The sparse part's rates by comparator, and in folds by some other traits."""
    verdicts = read_verdicts(folder / "bench-instruments.csv")

    def table(trait: str) -> str:
        header, *lines = summary(verdicts, trait)
        return _markdown(header, lines)

    traits = ["family", "prior", "signals", "rows"]
    folds = (f"<details><summary>By {t}</summary>\n\n{table(t)}\n\n</details>" for t in traits)
    return "\n\n".join([table("comparator"), *folds])


def _honesty(folder: Path) -> str:
    """Overconfidence and the simple methods for each part, and in folds for the wide part."""
    tables = honesty_tables(read_verdicts(folder / "bench-instruments.csv"))
    (_, first), *others = ((title, _markdown(rows[0], rows[1:])) for title, rows in tables.items())
    folds = (
        f"<details><summary>{title}</summary>\n\n{text}\n\n</details>" for title, text in others
    )
    return "\n\n".join([first, *folds])


def _heuristics(folder: Path) -> str:
    text = (folder / "bench-heuristics.csv").read_text("utf-8")
    header, *lines = (line[:-1] for line in csv.reader(text.splitlines()))

    def marked(cell: str, usual: str) -> str:
        return f"**{cell}**" if float(cell) > 1.1 * float(usual) > 0 else cell

    rows = ([name, *map(marked, cells, lines[0][1:])] for name, *cells in lines)
    return _markdown(header, rows)


def _other_files(folder: Path, page: str) -> str:
    """Links to the CSV files that the page does not link to, so that all can be downloaded."""
    names = [path.name for path in sorted(folder.glob("*.csv")) if f"({path.name})" not in page]
    return "Data: " + ", ".join(f"[{name}]({name})" for name in names) if names else ""


def _png(name: str, table: Comparison) -> bytes:
    with matplotlib.rc_context(fname=ROOT / "nbs" / "matplotlibrc"):
        figure, image = Figure(figsize=(7, 3.3)), io.BytesIO()
        EXPERIMENTS[name].draw(figure, table)
        figure.savefig(image, format="png")
    return image.getvalue()


def evidence(folder: Path = RESULTS) -> dict[str, bytes]:
    """The page in ``folder`` with its comments filled in, and its pictures, by their file names."""
    files = {}

    def fill(marker: re.Match[str]) -> str:
        name, alt = marker[1], " ".join((marker[2] or "").split())
        summaries = {
            "agreement": _agreement,
            "instruments": _instruments,
            "honesty": _honesty,
            "heuristics": _heuristics,
        }
        if name in summaries:
            return summaries[name](folder)
        if name == "other-files":
            return _other_files(folder, marker.string)
        table = _stored(folder, name)
        if not EXPERIMENTS[name].draw:
            return _table(table)
        files[f"{name}.png"] = _png(name, table)
        return f"{_caption(table) if table.rows else ''}\n\n![{alt}]({name}.png)"

    text = MARKER.sub(fill, (folder / "README.md").read_text("utf-8"))
    return {**files, "README.md": text.encode()}
