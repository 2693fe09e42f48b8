"""What a user learns from ``help``, from an editor and from Jupyter is there, and is true."""

import doctest
import inspect
import subprocess
import sys
from dataclasses import replace

import nbformat
import numpy as np
import pytest
from bs4 import BeautifulSoup
from links import ROOT

import onebit_nb
from onebit_nb import ConvergenceWarning, NoSignalWarning, make_problem, recover
from onebit_nb.api import METHODS, BayesOptions, PgeOptions, options_of

PUBLIC = {name: getattr(onebit_nb, name) for name in onebit_nb.__all__}
# The library returns or raises these, so their examples stand with what makes them.
MADE = {"Problem", "Score", "BayesResult", "PgeResult", "PgePath", "Comparison", "Diagnosis"}
MADE |= {"Tones", "Moments", "Evidence"}
WARNINGS = {name for name in PUBLIC if name.endswith("Warning")}
PROBLEM = make_problem(300, 60, 4, noise=0.1, flip_rate=0.05, seed=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - WARNINGS))
def test_a_docstring_is_complete_and_its_examples_run(name):
    thing, report = PUBLIC[name], []
    wanted = ["See also:"] + ["Example:"] * (name not in MADE)
    wanted += ["Args:", "Returns:"] * inspect.isfunction(thing)
    assert [heading for heading in wanted if heading not in thing.__doc__] == []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(thing, name, globs={}):  # so each must import
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)
    assert runner.tries or name in MADE


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - WARNINGS))
def test_signatures_show_no_internals_of_numpy(name):
    members = vars(PUBLIC[name]).values() if inspect.isclass(PUBLIC[name]) else [PUBLIC[name]]
    signatures = [str(inspect.signature(f)) for f in members if inspect.isfunction(f)]
    assert not [text for text in signatures if "numpy." in text]


@pytest.mark.parametrize(("listed", "method"), [(BayesOptions, "bayes"), (PgeOptions, "pge-scad")])
def test_the_overloads_list_the_options_of_their_methods(listed, method):
    types = {name: hint.__forward_arg__ for name, hint in listed.__annotations__.items()}
    del types["basis"], types["shape"]
    assert types == {name: METHODS[method].__annotations__[name] for name in options_of(method)}
    assert set(options_of("pge-znorm")) < set(options_of("pge-scad"))


def test_the_help_of_recover_names_every_option_of_the_default_method():
    assert [name for name in options_of("bayes") if name not in recover.__doc__] == []


TYPED = """
from typing import assert_type
from onebit_nb import BayesResult, Channel, Discrete, PgeResult, Result

assert_type(recover(p.Phi, p.b, prior=Discrete([0, 1]), flip_rate=0.1), BayesResult)
assert_type(recover(p.Phi, p.b, channel=Channel.from_log_likelihood(np.multiply)), BayesResult)
assert_type(recover(p.Phi, p.b, "pge-scad", lam="cv"), PgeResult)
assert_type(recover(p.Phi, p.b, input(), sparsity=3), Result)
assert_type(recover_many(p.Phi, B, joint=True, noise=0.1), list[BayesResult])
assert_type(recover_many(p.Phi, B, "pge-znorm", lam=4), list[PgeResult])
recover(p.Phi, p.b, fliprate=0.1)  # type: ignore[call-overload]
recover(p.Phi, p.b, "gpsp").inclusion  # type: ignore[attr-defined]
"""


def test_the_quick_start_passes_a_strict_type_check(tmp_path):
    """Under strict settings, an ``ignore`` that meets no error is an error too."""
    cells = nbformat.read(ROOT / "nbs" / "quick_start.ipynb", as_version=4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    (script := tmp_path / "quick_start.py").write_text(code + TYPED, "utf-8")
    command = [sys.executable, "-m", "mypy", script]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def view(answer):
    """The text of an answer's view, and the cells of its table."""
    soup = BeautifulSoup(answer._repr_html_(), "html.parser")
    ours = {"div", "p", "b", "br", "small", "table", "thead", "tbody", "tr", "th", "td"}
    assert {tag.name for tag in soup()} <= ours
    return soup.text, [[cell.text for cell in row] for row in soup("tr")]


@pytest.mark.filterwarnings("ignore::onebit_nb.ConvergenceWarning")
def test_every_method_shows_its_largest_entry_first(method, told):
    result = recover(PROBLEM.Phi, PROBLEM.b, method, **told)
    text, (head, first, *others) = view(result)
    top = np.abs(result.x).argmax()
    assert method in text and head[:2] == ["entry", "x"] and len(others) == result.support.size - 1
    assert first[:2] == [str(top), f"{result.x[top]:.3g}"]


def test_a_long_table_is_cut_and_an_empty_one_left_out():
    result = recover(PROBLEM.Phi, PROBLEM.b, prior=onebit_nb.Mixture(), shape=(6, 10))
    text, rows = view(result)
    assert len(rows) == 11 and "50 smaller entries" in text and "(6, 10)" in text
    assert view(replace(result, support=result.support[:0]))[1] == []


@pytest.mark.parametrize("directly", [False, True])
def test_a_view_shows_the_warnings_of_its_solve(method, told, directly):
    solve = METHODS[method] if directly else lambda *a, **k: recover(*a, method, **k)
    with pytest.warns(ConvergenceWarning) as caught:
        text, _ = view(solve(PROBLEM.Phi, PROBLEM.b, max_iter=1, **told))
    assert len(caught) == text.count("Warning: ")
    assert all(str(warning.message) in text for warning in caught)


def test_users_text_stays_text():
    text = "<script>alert('$x$')</script> &amp; <img src=x>"
    result = recover(PROBLEM.Phi, PROBLEM.b)
    assert view(replace(result, method=text, _warnings=(text,)))[0].count(text) == 2


@pytest.mark.parametrize("snapshots", [(), (3,)])
def test_tones_show_their_frequencies_to_their_errors(snapshots):
    noise = np.random.default_rng(0).standard_normal((*snapshots, 4000))
    b = np.sign(np.cos(2 * np.pi * 1234.5 * np.arange(4000) / 8000) + noise).T
    tones = onebit_nb.find_tones(b, rate=8000)
    text, (_, [frequency, *_]) = view(tones)
    assert "1 tone in 4000 samples" in text
    assert abs(float(frequency) - tones.frequencies[0]) < tones.frequency_std[0] / 10


def test_no_tones_show_their_warning():
    with pytest.warns(NoSignalWarning):
        text, rows = view(onebit_nb.find_tones(np.random.default_rng(0).choice([-1, 1], 300)))
    assert "NoSignalWarning: find_tones found no tone" in text and rows == []


def test_the_default_solver_shows_its_doubts_and_what_it_learned():
    result = recover(PROBLEM.Phi, PROBLEM.b, asymmetric=True)
    text, (head, first, *_) = view(result)
    top = int(first[0])
    assert head[2:] == ["± sd", "inclusion"]
    assert first[2:] == [f"{result.x_std[top]:.3g}", f"{result.inclusion[top]:.3g}"]
    assert f"expected error {result.expected_error:.3g}" in text
    assert f"flips of +1 {result.flip_rates[0]:.3g}" in text
    old = replace(result, x_std=None, expected_error=None, flip_rates=None)  # as first released
    assert "expected" not in view(old)[0]


@pytest.mark.parametrize("joint", [False, True])
def test_each_of_many_results_keeps_the_warnings_that_concern_it(joint):
    unrelated = np.random.default_rng(0).choice([-1, 1], (300, 2))
    B = unrelated if joint else np.column_stack([PROBLEM.b, unrelated[:, 0]])
    with pytest.warns(NoSignalWarning):
        results = onebit_nb.recover_many(PROBLEM.Phi, B, joint=joint)
    assert ["NoSignalWarning" in view(result)[0] for result in results] == [joint, True]


def test_bayes_itself_gives_an_image_its_shape():
    image = np.pad(np.ones((2, 4)), [(2, 2), (3, 3)])
    prior = onebit_nb.TotalVariation(image.shape)
    result = onebit_nb.bayes(PROBLEM.Phi, PROBLEM.Phi @ image.ravel() > 0, prior=prior)
    assert result.signal.shape == image.shape
