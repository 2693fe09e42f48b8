"""The probabilities of symbols, against the exact posterior."""

import csv
from itertools import product

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.special import log_ndtr, softmax

from onebit_nb import Discrete, NoSignalWarning, make_problem, recover, recover_many
from onebit_nb.files.answers import save_answer
from onebit_nb.support.checks import sgn

QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
QAM = np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel()


def link(values, senders, noise, correlation=0.0, signals=150):
    """A matrix for 64 antennas, the places in ``values`` of what was sent, and the signs."""
    rng = np.random.default_rng(29)
    real, imag = (make_problem(64, senders, 1, correlation=correlation, seed=rng).Phi for _ in "ri")
    Phi, sent = real + 1j * imag, rng.integers(values.size, size=(signals, senders))
    sd = noise * np.sqrt(senders * np.mean(np.abs(values) ** 2))
    z = Phi @ values[sent].T + sd * rng.standard_normal((64, signals, 2)) @ [1, 1j]
    return Phi, sent, sgn(z.real) + 1j * sgn(z.imag), sd


def exact(values, Phi, B, sd):
    every = np.array(list(product(range(values.size), repeat=Phi.shape[1])))
    z = values[every] @ Phi.T / sd
    z, up = np.hstack([z.real, z.imag]), np.vstack([B.real, B.imag]) > 0
    chances = softmax(log_ndtr(z) @ up + log_ndtr(-z) @ ~up, axis=0)
    return np.tensordot(chances.T, np.eye(values.size)[every], 1)


def information(probabilities, sent):
    """Bits for each bit that was sent."""
    truth = np.take_along_axis(np.asarray(probabilities), sent[..., None], axis=2)
    return 1 + np.log(truth).mean() / np.log(np.shape(probabilities)[2])


@pytest.mark.filterwarnings("ignore::onebit_nb.NoSignalWarning")
@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize(
    "case", [(QPSK, 6, 1.41), (QAM, 3, 0.56), (QPSK, 6, 0.56, 0.9), (QAM, 3, 0.18, 0.8)]
)
def test_a_few_symbols_come_close_to_the_exact_posterior(case, told):
    Phi, sent, B, sd = link(*case)
    results = recover_many(Phi, B, prior=Discrete(case[0]), noise=case[2] if told else None)
    ours = information([result.probabilities for result in results], sent)
    assert ours > information(exact(case[0], Phi, B, sd), sent) - 0.03


@pytest.mark.filterwarnings("ignore::onebit_nb.NoSignalWarning")
def test_many_alike_senders_are_wrong_as_often_as_they_claim():
    Phi, sent, B, _ = link(QPSK, 16, 0.3, correlation=0.8, signals=60)
    results = recover_many(Phi, B, prior=Discrete(QPSK))
    wrong = np.mean([result.symbols for result in results] != QPSK[sent])
    claimed = np.mean([1 - result.probabilities.max(axis=1) for result in results])
    assert wrong > 0.03 and 1 / 1.35 < wrong / claimed < 1.35


@pytest.mark.parametrize("values", [[5, -5, 0], [-5, 0, 5]])
@pytest.mark.parametrize("correlation", [0, 0.9])
def test_probabilities_follow_the_order_and_the_units_of_the_values(values, correlation):
    p = make_problem(500, 100, 4, correlation=correlation, seed=1)
    result = recover(p.Phi, sgn(p.Phi @ np.sign(p.x)), prior=Discrete(values))
    np.testing.assert_array_equal(result.symbols, 5 * np.sign(p.x))
    np.testing.assert_allclose(result.probabilities.sum(axis=1), 1)
    np.testing.assert_allclose(result.probabilities[:, values.index(0)], 1 - result.inclusion)


def test_another_prior_has_neither():
    p = make_problem(200, 50, 3)
    result = recover(p.Phi, p.b)
    assert result.probabilities is None and result.symbols is None


def test_signals_that_share_their_noise_still_warn_by_their_own_columns():
    Phi, _, B, _ = link(QPSK, 4, 0.3, signals=30)
    B[:, 17] = np.random.default_rng(0).permutation(B[:, 17])
    with pytest.warns(NoSignalWarning, match="^Column 17 of B") as caught:
        recover_many(Phi, B, prior=Discrete(QPSK))
    assert len(caught) == 1


def test_answer_files_hold_both(tmp_path):
    Phi, _, B, _ = link(QPSK, 5, 0.5, signals=3)
    results = recover_many(Phi, B, prior=Discrete(QPSK))
    probabilities = np.stack([result.probabilities for result in results], axis=-1)
    symbols = np.column_stack([result.symbols for result in results])
    for name, load in [("a.npz", np.load), ("a.mat", loadmat)]:
        save_answer(results, tmp_path / name)
        np.testing.assert_array_equal(load(tmp_path / name)["probabilities"], probabilities)
        np.testing.assert_array_equal(load(tmp_path / name)["symbols"], symbols)
        save_answer(results[0], tmp_path / name)
        np.testing.assert_array_equal(load(tmp_path / name)["probabilities"], probabilities[..., 0])
    save_answer(results, tmp_path / "a.csv")
    last = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))[-1]
    assert float(last["probability_2"]) == probabilities[-1, 2, -1]
    assert float(last["symbols_imag"]) == symbols[-1, -1].imag
