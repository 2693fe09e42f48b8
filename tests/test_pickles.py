"""What users pickled with a release opens, whole, in this one.

``data/pickles-8b1eb36.pkl`` was written by that release, for the problem ``PROBLEM``. It holds five
results with their fields as plain dictionaries, and two classifiers with what they predicted.
The files of the later releases hold the same for the many kinds of object that they could return.
"""

import pickle
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone

from onebit_nb import diagnose, make_problem, recover

PROBLEM = make_problem(120, 30, 3, noise=0.1, flip_rate=0.05, seed=0)

# scikit-learn warns of every pickle that another of its own versions wrote.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.fixture
def stored():
    return pickle.loads((Path(__file__).parent / "data" / "pickles-8b1eb36.pkl").read_bytes())


@pytest.mark.parametrize("method", ["bayes", "pge-scad", "pge-znorm", "pge-mcp", "gpsp"])
def test_a_result_keeps_its_fields_and_still_works(stored, method):
    result = stored["results"][method]
    for name, value in stored["fields"][method].items():
        assert repr(getattr(result, name)) == repr(value)
    assert all(hasattr(result, field.name) for field in fields(result))
    assert result.x @ PROBLEM.x > 0.8
    assert "7 iterations" in repr(replace(result, n_iter=7))
    assert result.plot(PROBLEM.x, ax=Figure().subplots()).lines


def test_a_pge_result_can_still_be_diagnosed(stored):
    assert diagnose(stored["results"]["pge-scad"], PROBLEM.Phi, PROBLEM.b).residual < 1e-3


@pytest.mark.parametrize("classes", ["two", "three"])
def test_a_classifier_predicts_as_it_did_and_can_be_fitted_again(stored, classes):
    model, X = stored["classifiers"][classes], stored["X"]
    np.testing.assert_allclose(model.predict_proba(X), stored["probabilities"][classes])
    np.testing.assert_array_equal(model.predict(X), stored["labels"][classes])
    assert repr(model) == "OneBitClassifier()"
    for again in (clone(model), model):
        assert again.fit(PROBLEM.Phi, PROBLEM.b).score(PROBLEM.Phi, PROBLEM.b) > 0.85


@pytest.fixture(params=["113f637", "15224f6"])
def later(request):
    path = Path(__file__).parent / "data" / f"pickles-{request.param}.pkl"
    return pickle.loads(path.read_bytes())


def test_everything_from_a_later_release_keeps_its_fields(later):
    for kind, values in later["fields"].items():
        thing = later["things"][kind]
        assert all(hasattr(thing, field.name) for field in fields(thing)) and repr(thing)
        assert all(repr(getattr(thing, name)) == repr(value) for name, value in values.items())


def test_its_results_and_priors_still_work(later):
    things = later["things"]
    assert repr(things["rivals"].credible_sets()) == repr(later["sets"])
    for kind in ("rivals", "basis", "pge", "tones"):
        assert things[kind].plot(ax=Figure().subplots()).lines
    assert recover(PROBLEM.Phi, PROBLEM.b, prior=things["mixture"]).x @ PROBLEM.x > 0.8
    assert recover(PROBLEM.Phi, np.sign(PROBLEM.Phi[:, 0]), prior=things["spike"]).x[0] > 0.99
    steps = np.repeat([1.0, -1.0], 15) / 30**0.5
    assert recover(PROBLEM.Phi, np.sign(PROBLEM.Phi @ steps), prior=things["tv"]).x @ steps > 0.9


@pytest.mark.parametrize("kind", ["default", "mixture", "asymmetric"])
def test_its_classifiers_predict_as_they_did(later, kind):
    found = later["classifiers"][kind].predict_proba(later["X"])
    np.testing.assert_allclose(found, later["probabilities"][kind])


def test_symbols_that_were_pickled_without_probabilities_still_work():
    path = Path(__file__).parent / "data" / "pickles-15224f6.pkl"
    things = pickle.loads(path.read_bytes())["things"]
    assert things["symbols"].probabilities is None
    symbols = np.resize([1.0, -1.0, -1.0], 30)
    found = recover(PROBLEM.Phi, np.sign(PROBLEM.Phi @ symbols), prior=things["discrete"]).symbols
    assert np.mean(found == symbols) > 0.9
