"""OneBitClassifier keeps scikit-learn's contract, and copes with data as it comes."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.feature_extraction.text import CountVectorizer, TfidfTransformer
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score, log_loss
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from onebit_nb import (
    ConvergenceWarning,
    MisfitWarning,
    Mixture,
    NoSignalWarning,
    OneBitClassifier,
    SpikeSlab,
)


def labelled(m, cut=0.0, flip_rate=0.1, seed=0):
    """Samples, their spoiled labels and their true ones. Three of forty features matter."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((m, 40))
    truth = X[:, :3] @ [0.6, -0.64, 0.48] > cut
    return X, truth ^ (rng.random(m) < flip_rate), truth


@pytest.mark.filterwarnings("ignore::UserWarning")  # many checks fit random labels
@pytest.mark.parametrize("asymmetric", [False, True])
def test_scikit_learns_own_checks(asymmetric):
    checks = check_estimator(OneBitClassifier(asymmetric=asymmetric))
    statuses = [check["status"] for check in checks]
    assert statuses.count("passed") > 50 and set(statuses) <= {"passed", "skipped"}


@pytest.mark.parametrize("cut", [0.0, 0.8, -1.5])
def test_boundary_flip_rate_and_probabilities_are_right_whatever_the_balance(cut):
    model = OneBitClassifier().fit(*labelled(1500, cut)[:2])
    X, y, truth = labelled(20_000, cut, seed=1)
    assert np.flatnonzero(model.inclusion_[0] > 0.5).tolist() == [0, 1, 2]
    assert np.count_nonzero(model.coef_) <= 6
    assert model.intercept_[0] / np.linalg.norm(model.coef_) == pytest.approx(-cut, abs=0.15)
    assert model.flip_rate_ == pytest.approx(0.1, abs=0.025)
    assert model.score(X, truth) > 0.97
    chance = model.predict_proba(X)[:, 1]
    for band in [chance < 0.2, chance > 0.8]:
        assert y[band].mean() == pytest.approx(chance[band].mean(), abs=0.04)


def test_units_offsets_and_constant_features_change_nothing():
    X, y, _ = labelled(300)
    X[:, -1] = 0
    raw = X * np.logspace(-6, 6, 40) + 1e3 * np.logspace(-6, 6, 40)
    plain, model = OneBitClassifier().fit(X, y), OneBitClassifier().fit(raw, y)
    np.testing.assert_allclose(model.decision_function(raw), plain.decision_function(X), atol=1e-5)
    assert model.coef_[0, -1] == 0


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_sparse_and_dense_agree(form):
    X, y, _ = labelled(300)
    X = np.where(X > 0.5, X, 0)
    dense, model = OneBitClassifier().fit(X, y), OneBitClassifier().fit(form(X), y)
    np.testing.assert_allclose(model.predict_proba(form(X)), dense.predict_proba(X), atol=1e-7)


def test_features_that_all_say_the_same_keep_their_joint_voice():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1200, 1)) + 0.4 * rng.standard_normal((1200, 500))
    y = X.mean(axis=1) > 0
    assert OneBitClassifier().fit(X[:200], y[:200]).score(X[200:], y[200:]) > 0.94


def test_flip_rate_of_many_classes():
    rng = np.random.default_rng(0)
    truth = rng.integers(4, size=1500)
    X = rng.standard_normal((1500, 20)) + 6 * np.eye(4, 20)[truth]
    y = np.where(rng.random(1500) < 0.15, (truth + rng.integers(1, 4, 1500)) % 4, truth)
    model = OneBitClassifier().fit(X, y)
    assert model.coef_.shape == (4, 20) and model.score(X, truth) > 0.98
    assert model.flip_rate_ == pytest.approx(np.mean(y != truth), abs=0.04)


@pytest.mark.parametrize("load", [load_breast_cancer, load_wine])
def test_real_data_in_its_own_units_with_named_labels(load):
    data = load(as_frame=True)
    names = pd.Series(data.target_names[data.target])
    assert cross_val_score(OneBitClassifier(), data.data, names, cv=3).mean() > 0.92


def test_words_through_a_pipeline_and_a_grid_search():
    rng = np.random.default_rng(0)
    texts = [" ".join(f"w{k}" for k in rng.integers(30, size=8)) for _ in range(240)]
    labels = ["spam" if {"w1", "w2"} & set(text.split()) else "ham" for text in texts]
    pipeline = make_pipeline(CountVectorizer(binary=True), OneBitClassifier())
    search = GridSearchCV(pipeline, {"onebitclassifier__tol": [0.05, 0.2]}, cv=2).fit(texts, labels)
    assert search.best_score_ > 0.95
    assert search.predict(["w5 w1", "w5 w6"]).tolist() == ["spam", "ham"]


def test_unrelated_labels_warn_and_give_the_base_rate():
    X, _, _ = labelled(600)
    y = np.arange(600) % 5 == 0
    with pytest.warns(NoSignalWarning):
        model = OneBitClassifier().fit(X, y)
    assert model.predict_proba(X)[:, 1].mean() == pytest.approx(0.2, abs=0.03)


def test_mistakes_are_named():
    X, y, _ = labelled(100)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        OneBitClassifier(max_iter=1).fit(X, y)
    with pytest.raises(ValueError, match="max_iter"):
        OneBitClassifier(max_iter=0).fit(X, y)
    with pytest.raises(ValueError, match="only one class"):
        OneBitClassifier().fit(X, np.ones(100))
    with pytest.raises(ValueError, match="constant"):
        OneBitClassifier().fit(np.ones((100, 3)), y)


def test_one_sided_label_errors_are_found():
    X, _, truth = labelled(1500)
    y = truth & (np.random.default_rng(1).random(1500) < 0.5)
    model = OneBitClassifier(asymmetric=True).fit(X, y)
    np.testing.assert_allclose(model.flip_rates_, [0.5, 0], atol=0.05)
    assert model.flip_rate_ == pytest.approx(np.mean(y != truth), abs=0.03)
    assert model.score(X, truth) > 0.96
    chance, (down, up) = model.predict_proba(X)[:, 1], model.flip_rates_
    np.testing.assert_array_equal(chance > 0.5, model.predict(X))
    assert np.mean((up + (1 - down - up) * chance)[truth]) == pytest.approx(0.5, abs=0.05)
    with pytest.raises(ValueError, match="asymmetric needs two classes"):
        model.fit(X, np.arange(1500) % 3)


def test_features_are_selected_whatever_their_units():
    X, y, _ = labelled(500)
    selector = SelectFromModel(OneBitClassifier(), importance_getter="feature_importances_")
    assert selector.fit(X * np.logspace(6, -6, 40), y).get_support(indices=True).tolist() == [
        0,
        1,
        2,
    ]


def test_weights_decide_between_two_boundaries():
    X, _, _ = labelled(600)
    y, first = np.append(X[:300, 0] > 0, X[300:, 1] > 0), np.arange(600) < 300
    for feature, weights in enumerate([np.where(first, 2, 0.1), np.where(first, 0.1, 2)]):
        model = OneBitClassifier().fit(X, y, sample_weight=weights)
        assert model.feature_importances_[feature] > 0.8
    with pytest.raises(ValueError, match="sample_weight"):
        model.fit(X, y, sample_weight=-weights)


def test_the_mixture_suits_many_weak_correlated_features():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1100, 20)) @ rng.standard_normal((20, 600))
    y = X @ rng.standard_normal(600) > 0
    X += 8 * rng.standard_normal(X.shape)
    few, every, default = (
        OneBitClassifier(prior=prior).fit(X[:150], y[:150]).score(X[150:], y[150:])
        for prior in (SpikeSlab(sparsity=10), Mixture(), None)
    )
    assert min(every, default) > max(0.82, few)


def test_a_real_signal_in_few_samples_is_not_called_noise(recwarn):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        y = rng.random(50) < 0.35
        factor = 2.5 * y + rng.standard_normal(50)
        X = rng.standard_normal((50, 1000)) + np.outer(factor, np.arange(1000) < 100)
        OneBitClassifier().fit(X, y)
    assert not recwarn.list


def test_weights_that_sum_to_one_are_shares():
    X, y, _ = labelled(300)
    shares, plain = (
        OneBitClassifier().fit(X, y, np.full(300, 1 / 300)),
        OneBitClassifier().fit(X, y),
    )
    np.testing.assert_allclose(shares.coef_, plain.coef_, atol=1e-8)


def test_counts_of_many_rare_words_get_a_dense_boundary_and_fair_probabilities():
    rng = np.random.default_rng(0)
    y, rates = rng.random(2000) < 0.5, 2 / np.arange(10, 1510) ** 0.8
    X = sparse.csr_array(
        1.0 * rng.poisson(rates * np.exp(np.outer(y - 0.5, rng.normal(0, 0.6, 1500))))
    )
    model = OneBitClassifier().fit(X[:1000], y[:1000])
    lasso = LogisticRegression(l1_ratio=1, solver="liblinear", random_state=0)
    rival = GridSearchCV(lasso, {"C": [0.1, 0.3, 1, 3]}, cv=3).fit(X[:1000], y[:1000])
    ours, theirs = (log_loss(y[1000:], m.predict_proba(X[1000:])) for m in (model, rival))
    assert ours < theirs and np.count_nonzero(model.coef_) > 1000


def texts(classes, rate):
    """TF-IDF of documents in which thousands of words each say a little, with spoiled labels."""
    rng = np.random.default_rng(29)
    words = np.exp(0.5 * rng.standard_normal((classes, 2000))) / np.arange(10, 2010)
    y = rng.integers(classes, size=2400)
    counts = rng.multinomial(40, (words / words.sum(axis=1, keepdims=True))[y])
    X = TfidfTransformer().fit_transform(sparse.csr_array(counts))
    other = (y + rng.integers(1, classes, y.size)) % classes
    return X[:900], np.where(rng.random(y.size) < rate, other, y)[:900], X[900:], y[900:]


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("rate", [0, 0.2])
def test_it_keeps_up_with_logistic_regression_on_text(classes, rate):
    X, y, X_test, y_test = texts(classes, rate)
    ours, theirs = (m.fit(X, y) for m in (OneBitClassifier(), LogisticRegression(C=10)))
    assert ours.score(X_test, y_test) > theirs.score(X_test, y_test) - 0.015


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2500, 200))
    return X, X[:, :5].sum(axis=1) + rng.standard_normal(2500), rng


def test_an_oversampled_class_is_named(table):
    X, z, rng = table
    y = z[:500] > 3.7
    rows = np.r_[np.flatnonzero(~y), rng.choice(np.flatnonzero(y), (~y).sum())]
    with pytest.warns(MisfitWarning, match="class_weight") as caught:
        OneBitClassifier().fit(X[rows], y[rows])
    named = re.search(r"rows ([\d, ]+) \(", str(caught[0].message))[1].split(", ")
    assert len(named) > 1 and len({rows[int(i)] for i in named}) == 1


@pytest.mark.filterwarnings("error")
def test_rows_that_are_equal_by_nature_are_no_copies(table):
    X, _, rng = table
    X = 1.0 * (X[:, :3] > 0)
    OneBitClassifier().fit(X, X @ [1, -1, 1] + rng.standard_normal(2500) > 0.5)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("cells", [1, 4])
def test_a_missing_value_code_is_named(table, form, cells):
    X, y = table[0][:500] * np.geomspace(0.1, 10, 200), table[1][:500] > 0
    rows = np.flatnonzero(y)[3 : 3 + cells]
    X[rows, 2] = -999
    with pytest.warns(MisfitWarning, match=f"row ({'|'.join(map(str, rows))}), column 2 "):
        OneBitClassifier().fit(form(X), y, sample_weight=np.arange(500) > 0)


@pytest.mark.filterwarnings("error")
def test_a_wild_cell_in_a_column_that_does_not_matter_is_let_be(table):
    X, z, _ = table
    X[7, 100] = -999
    assert OneBitClassifier().fit(X[:500], z[:500] > 0).inclusion_[0, :5].min() > 0.95


@pytest.mark.filterwarnings("error")
def test_class_weights_find_a_rare_class_and_no_false_feature(table):
    X, y = table[0], table[1] > 3.7
    plain, balanced = (
        OneBitClassifier(class_weight=w).fit(X[:500], y[:500]) for w in (None, "balanced")
    )
    scores = [balanced_accuracy_score(y[500:], m.predict(X[500:])) for m in (plain, balanced)]
    assert scores[1] > scores[0] + 0.1 and balanced.inclusion_[0, 5:].max() < 0.95
    np.testing.assert_allclose(np.exp(balanced.predict_log_proba(X)), balanced.predict_proba(X))
    for wrong in ["even", {True: -1}, {"other": 2}]:
        with pytest.raises(ValueError, match="class_weight"):
            OneBitClassifier(class_weight=wrong).fit(X[:100], y[:100])


def test_the_weights_have_no_cliff(table):
    X, y = table[0], table[1] > 0
    fits = [
        OneBitClassifier().fit(X[:400], y[:400], sample_weight=np.r_[last, np.full(399, 0.01)])
        for last in (0.999, 1.0, 1.001)
    ]
    assert all(fit.score(X[400:], y[400:]) > 0.8 for fit in fits)
    np.testing.assert_allclose(fits[0].coef_, fits[2].coef_, atol=0.01)


@pytest.mark.parametrize("prior", [None, SpikeSlab(nonnegative=True)])
def test_a_grid_search_reaches_the_priors_parameters(table, prior):
    model = OneBitClassifier(prior=prior)
    search = GridSearchCV(model, {"prior__sparsity": [5, 150]}, cv=2, error_score="raise")
    best = search.fit(table[0][:300], table[1][:300] > 0).best_estimator_
    assert best.get_params()["prior__sparsity"] == 5 and model.prior is prior
    assert best.prior.nonnegative == (prior is not None)
    with pytest.raises(ValueError, match="prior__sparsety"):
        model.set_params(prior__sparsety=3)
