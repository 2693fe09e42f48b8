"""The package has no import cycle, and its released modules stay where pickles look for them."""

import ast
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


def import_order(folder):
    """The modules, each after those that it imports anywhere, even inside a function."""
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
