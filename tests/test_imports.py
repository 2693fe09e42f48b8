"""The package keeps its layers, has no import cycle, and keeps its released import paths."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name

import pytest

import onebit_nb
from pages import ROOT

RELEASED = {
    "api": "recover",
    "many": "recover_many",
    "result": "Result ConvergenceWarning NoSignalWarning",
    "problems": "make_problem Problem",
    "metrics": "score Score",
    "transforms": "SubsampledDCT",
    "classifier": "OneBitClassifier",
    "diagnostics": "diagnose Diagnosis",
    "model.stationarity": "stationarity_residual",
    "model.surrogates": "Surrogate Scad Mcp",
    "solvers.bayes": "bayes BayesResult",
    "solvers.pge": "pge_znorm pge_scad pge_surrogate PgeResult",
    "solvers.thresholding": "biht piht biht_aop piht_aop",
    "solvers.gpsp": "gpsp",
    "solvers.active_set": "pdasc wpdasc",
    "model.loss": "SmoothRamp",
    "model.prox": "prox_l0_sphere prox_l1_sphere",
    "planning": "predict_error signs_needed",
    "tones": "find_tones Tones",
    "solvers.pge_paths": "pge_path PgePath",
    "solvers.bayes.protocols": "Prior Channel Moments Evidence",
    "solvers.bayes.result": "BayesResult",
    "solvers.bayes.spike_slab": "SpikeSlab",
    "solvers.bayes.mixture": "Mixture",
    "solvers.bayes.total_variation": "TotalVariation",
    "experiments.runner": "compare",
    "experiments.comparison": "Setting Comparison",
}


def imports(folder):
    """The modules, each with what it imports anywhere, even inside a function."""
    graph = {}
    for path in folder.glob("**/*.py"):
        parts = path.relative_to(folder.parent).with_suffix("").parts
        needs = graph[".".join(parts).removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                needs |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                needs |= {base, *(f"{base}.{alias.name}" for alias in node.names)}
    return graph


def import_order(folder):
    graph = imports(folder)
    return [name for name in TopologicalSorter(graph).static_order() if name in graph]


def test_the_package_has_no_import_cycle():
    order = import_order(ROOT / "onebit_nb")
    assert order.index("onebit_nb.support.checks") < order.index("onebit_nb.api")


def test_a_cycle_is_noticed(tmp_path):
    (package := tmp_path / "package").mkdir()
    (package / "a.py").write_text("from .b import f")
    (package / "b.py").write_text("def f():\n    from package import a")
    with pytest.raises(CycleError):
        import_order(package)


@pytest.mark.parametrize("module", RELEASED)
def test_public_names_keep_their_modules(module):
    for name in RELEASED[module].split():
        assert getattr(import_module(f"onebit_nb.{module}"), name) is getattr(onebit_nb, name)


BASE = "support result problems "
BELOW = BASE + "operators inputs model solvers "
WAYS_IN = "api many classifier planning diagnostics"
MAY_IMPORT = {
    "support": "",
    **dict.fromkeys(["result", "problems"], "support"),
    **dict.fromkeys(["operators", "transforms"], BASE),
    **dict.fromkeys(["inputs", "metrics"], BASE + "operators"),
    **dict.fromkeys(["model", "tones"], BASE + "operators inputs"),
    "solvers": BELOW,
    "files": BASE + "inputs tones",
    **dict.fromkeys(WAYS_IN.split(), BELOW + "api"),
    "experiments": BELOW + WAYS_IN + " tones files metrics transforms",
}
MAY_NOT = {
    "solvers.bayes.engine": "solvers.bayes.priors solvers.bayes.channels",
    "solvers.bayes.sampling": "solvers.bayes.priors solvers.bayes.channels",
    "solvers.bayes.vamp": "solvers.bayes.priors solvers.bayes.channels",
    "solvers.bayes.priors": "solvers.bayes.engine solvers.bayes.vamp solvers.bayes.channels",
    "solvers.bayes.channels": "solvers.bayes.engine solvers.bayes.vamp solvers.bayes.priors",
    "files.formats": "files.tables files.finding files.recordings",
    "files.tables": "files.finding files.recordings",
    "files.finding": "files.recordings",
}


def trespasses(graph):
    """The imports that break the rules of docs/internals.md."""
    for module, needs in graph.items():
        for need in needs & graph.keys():
            here, there = (name.partition(".")[2] + "." for name in (module, need))
            layer, other = (name.partition(".")[0] for name in (here, there))
            barred = [b for a in MAY_NOT if here.startswith(f"{a}.") for b in MAY_NOT[a].split()]
            allowed = layer not in MAY_IMPORT or other in [layer, *MAY_IMPORT[layer].split()]
            if not allowed or any(there.startswith(f"{name}.") for name in barred):
                yield module, need


def test_each_layer_imports_only_what_it_may():
    graph = imports(ROOT / "onebit_nb")
    layers = {name.split(".")[1] for name in graph if "." in name}
    assert layers - MAY_IMPORT.keys() <= {"cli", "commands", "__main__", "_modidx"}
    assert list(trespasses(graph)) == []
    graph["onebit_nb.operators.sensing"].add("onebit_nb.api")
    graph["onebit_nb.solvers.bayes.engine.rows"].add("onebit_nb.solvers.bayes.channels.converter")
    assert len(list(trespasses(graph))) == 2


def test_no_folder_is_a_heap_and_the_internals_mirror_the_package():
    for folder in [path.parent for path in ROOT.glob("onebit_nb/**/__init__.py")]:
        modules = [path for path in folder.glob("*.py") if not path.name.startswith("_")]
        assert len(modules) <= 13, folder
        for path in modules:
            source = re.search(r"File to edit: [./]*(nbs/\S+\.ipynb)", path.read_text("utf-8"))[1]
            mirror = f"nbs/internals/{path.relative_to(ROOT / 'onebit_nb').with_suffix('.ipynb')}"
            assert source == mirror or re.fullmatch(r"nbs/\d\d_\w+\.ipynb", source)
