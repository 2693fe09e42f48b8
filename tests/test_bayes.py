"""The default solver, on problems that its chapters do not show. Any stray warning is a failure."""

import itertools
import warnings
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from onebit_nb.problems import gaussian_matrix, make_problem
from onebit_nb.result import ConvergenceWarning, NoSignalWarning
from onebit_nb.solvers.bayes import bayes
from onebit_nb.solvers.bayes.engine import inference
from onebit_nb.support.checks import sgn, unit
from onebit_nb.transforms import SubsampledDCT

pytestmark = pytest.mark.filterwarnings("error")

M, N = 500, 400
KINDS = {
    "normal": lambda rng: rng.standard_normal((M, N)),
    "signs": lambda rng: rng.choice([-1.0, 1.0], (M, N)),
    "masks": lambda rng: rng.choice([0.0, 1.0], (M, N)),
    "neighbours": lambda rng: gaussian_matrix(M, N, 0.9, rng),
    "common factor": lambda rng: rng.standard_normal((M, N)) + rng.standard_normal((M, 1)),
    "low rank": lambda rng: (
        rng.standard_normal((M, N)) + rng.standard_normal((M, 3)) @ rng.standard_normal((3, N))
    ),
    "column scales": lambda rng: rng.standard_normal((M, N)) * rng.lognormal(0, 0.5, N),
    "row scales": lambda rng: rng.standard_normal((M, N)) * rng.lognormal(0, 3, (M, 1)),
    "sparse": lambda rng: rng.standard_normal((M, N)) * (rng.random((M, N)) < 0.2),
    "heavy tails": lambda rng: rng.standard_t(3, (M, N)),
    "cosines": lambda rng: fft.dct(np.eye(M), norm="ortho")[:, :N],
}


def signs(z, rng, noise=0.1, flip_rate=0.05):
    noisy = z + noise * np.median(np.abs(z)) * rng.standard_normal(z.size)
    return sgn(noisy) * np.where(rng.random(z.size) < flip_rate, -1, 1)


def problem(kind, seed):
    rng = np.random.default_rng(seed)
    Phi, x = KINDS[kind](rng), np.zeros(N)
    x[rng.choice(N, 5, replace=False)] = unit(np.array([5.0, -4, 3, -3, 2]))
    return Phi, signs(Phi @ x, rng), x


@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_matrix(kind):
    errors = []
    for seed in range(3):
        Phi, b, x = problem(kind, seed)
        errors.append(np.linalg.norm(bayes(Phi, b).x - x))
    assert np.median(errors) < 0.15


@pytest.mark.parametrize("kind", ["signs", "masks", "low rank", "row scales", "sparse"])
def test_the_answer_depends_on_neither_storage_nor_scale(kind):
    Phi, b, _ = problem(kind, 3)
    expected = bayes(Phi, b)
    for same in (np.asfortranarray(Phi), sparse.csr_array(Phi), aslinearoperator(Phi), 1e-20 * Phi):
        result = bayes(same, b)
        np.testing.assert_allclose(result.x_mean, expected.x_mean, atol=1e-8)
        assert result.noise == pytest.approx(expected.noise)
    np.testing.assert_allclose(bayes(Phi.astype(np.float32), b).x, expected.x, atol=1e-3)


@pytest.mark.parametrize(
    ("m", "n", "sparsity", "noise", "flip_rate", "limit"),
    [
        (5000, 30, 5, 0.0, 0.0, 0.005),
        (300, 500, 1, 0.0, 0.0, 0.005),
        (3000, 300, 3, 0.1, 0.35, 0.2),
        (2000, 200, 3, 1.0, 0.0, 0.15),
        (1500, 400, 150, 0.1, 0.05, 0.4),
        (60, 8, 2, 0.0, 0.0, 0.2),
    ],
)
def test_regimes(m, n, sparsity, noise, flip_rate, limit):
    p = make_problem(m, n, sparsity, noise=noise, flip_rate=flip_rate, seed=7)
    result = bayes(p.Phi, p.b)
    assert np.linalg.norm(result.x - p.x) < limit
    assert abs(result.flip_rate - flip_rate) < 0.04


def test_what_it_learns():
    p = make_problem(6000, 200, 8, noise=0.4, flip_rate=0.1, seed=0)
    result = bayes(7 * p.Phi, p.b, history=True)
    assert result.noise == pytest.approx(0.4, abs=0.05)
    assert result.flip_rate == pytest.approx(0.1, abs=0.015)
    assert result.inclusion.sum() == pytest.approx(8, abs=3)
    assert result.history["flip_rate"][-1] == result.flip_rate
    assert {len(series) for series in result.history.values()} == {result.n_iter}


def test_the_dense_mean_suits_a_compressible_signal():
    rng = np.random.default_rng(0)
    x = unit(rng.permutation(rng.choice([-1, 1], 300) / np.arange(1, 301) ** 0.8))
    Phi = rng.standard_normal((1500, 300))
    result = bayes(Phi, signs(Phi @ x, rng))
    assert np.linalg.norm(result.x_mean - x) < min(np.linalg.norm(result.x - x), 0.3)
    assert 0.9 < np.linalg.norm(result.x_mean) < 1


@pytest.mark.parametrize(("centre", "spread"), [(0, 3), (0, 0.5), (0, 20), (2, 0), (-5.5, 0)])
def test_thresholds_of_any_size_give_the_norm(centre, spread):
    rng, p = np.random.default_rng(1), make_problem(2000, 500, 10, seed=2)
    t = centre + spread * rng.standard_normal(2000)
    result = bayes(p.Phi, signs(3 * p.Phi @ p.x - t, rng, noise=0), thresholds=t)
    for x in (result.x, result.x_mean):
        assert np.linalg.norm(x) == pytest.approx(3, rel=0.1)
        assert np.linalg.norm(x / 3 - p.x) < 0.3


def test_a_complex_signal_with_thresholds():
    rng = np.random.default_rng(0)
    Phi, t = rng.standard_normal((400, 300, 2)) @ [1, 1j], rng.standard_normal((400, 2)) @ [2, 2j]
    x = np.zeros(300, complex)
    x[[3, 99, 200]] = 1.5, -1j, 0.7 + 0.7j
    z = Phi @ x - t
    result = bayes(Phi, signs(z.real, rng) + 1j * signs(z.imag, rng), thresholds=t)
    assert np.flatnonzero(result.inclusion > 0.5).tolist() == [3, 99, 200]
    assert np.linalg.norm(result.x_mean - x) < 0.2


def test_copies_share_the_credit_and_zero_and_constant_columns_get_none():
    Phi, b, x = problem("normal", 0)
    padded = np.column_stack([Phi, Phi[:, x != 0], np.zeros(M), np.ones(M), np.full(M, -3.0)])
    result, copies = bayes(padded, b), slice(N, N + 5)
    assert not result.x[N + 5 :].any()
    np.testing.assert_allclose(result.inclusion[copies], result.inclusion[:N][x != 0], atol=0.02)
    np.testing.assert_allclose(result.inclusion[copies], 0.5, atol=0.05)
    pairs = [[j, N + k] for k, j in enumerate(np.flatnonzero(x))]
    assert [entries.tolist() for entries in result.credible_sets()] == pairs
    together = result.x[:N].copy()
    together[x != 0] += result.x[copies]
    np.testing.assert_allclose(unit(together), bayes(Phi, b).x, atol=0.02)


@pytest.mark.parametrize(("count", "scale"), [(1, 1e8), (10, 1e3), (300, 1e-4)])
def test_idle_columns_in_other_units_do_no_harm(count, scale):
    Phi, b, x = problem("normal", 0)
    scaled = Phi.copy()
    scaled[:, np.flatnonzero(x == 0)[:count]] *= scale
    with pytest.warns(NoSignalWarning, match="guess") if scale < 1 else nullcontext():
        result = bayes(scaled, b)  # faint columns could hide huge entries
    assert np.linalg.norm(unit(scaled @ result.x) - unit(Phi @ x)) < 0.1


def test_nearly_equal_columns_keep_their_joint_weight():
    for seed in range(3):
        Phi, b, x = problem("normal", seed)
        copies = Phi[:, x != 0] + 0.01 * np.random.default_rng(9).standard_normal((M, 5))
        padded = np.hstack([Phi, copies])
        assert np.linalg.norm(unit(padded @ bayes(padded, b).x) - unit(Phi @ x)) < 0.15


@pytest.mark.parametrize("kind", ["normal", "masks", "row scales", "common factor"])
@pytest.mark.parametrize("bias", [0.5, 0.8, 1.0])
def test_coin_flips_are_no_signal(kind, bias):
    rng = np.random.default_rng(5)
    with pytest.warns(NoSignalWarning, match="no signal"):
        bayes(KINDS[kind](rng), rng.random(M) < bias)


def test_weak_signals_are_signals():
    for seed in range(5):
        p = make_problem(150, 500, 4, noise=0.2, flip_rate=0.1, seed=seed)
        assert bayes(p.Phi, p.b).x @ p.x > 0.6


@pytest.mark.parametrize(("m", "n"), list(itertools.product([1, 2, 9], [1, 3, 150])))
def test_degenerate_problems_stay_finite(m, n):
    rng = np.random.default_rng(0)
    plain = rng.standard_normal((m, n))
    for Phi in (plain, np.ones((m, n)), np.eye(m, n), plain * rng.lognormal(0, 8, n), plain + 1e4):
        for b, t in [(np.ones(m), None), (sgn(Phi[:, 0]), None), (sgn(plain[:, 0]), 1.0)]:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NoSignalWarning)
                result = bayes(Phi, b, thresholds=t)
            numbers = [*result.x, *result.x_mean, *result.inclusion, result.noise, result.flip_rate]
            assert np.isfinite(numbers).all()


@pytest.mark.parametrize("max_iter", [1, 3])
def test_running_out_of_rounds(max_iter):
    Phi, b, x = problem("normal", 0)
    with pytest.warns(ConvergenceWarning):
        result = bayes(Phi, b, max_iter=max_iter)
    assert not result.converged and result.n_iter == max_iter and result.x @ x > 0.9


@pytest.mark.parametrize("gain", [-5.0, np.nan])
def test_a_run_that_goes_wrong_returns_its_best_state_unconverged(monkeypatch, gain):
    Phi, b, x = problem("normal", 0)
    honest = inference.summarise

    def spoiled(state):
        now = honest(state)
        worse = {"score": np.array([gain]), "log_likelihood": now.log_likelihood - now.score + gain}
        return now if now.n_iter < 4 else replace(now, mean=np.ones((1, N)), **worse)

    monkeypatch.setattr(inference, "summarise", spoiled)
    with pytest.warns(ConvergenceWarning):
        result = bayes(Phi, b)
    assert not result.converged and result.x @ x > 0.99


def test_a_large_operator_is_solved_with_few_products():
    rng, dct, calls = np.random.default_rng(0), SubsampledDCT(8000, 30_000), itertools.count()

    def counted(product):
        return lambda v: (next(calls), product(v))[1]

    Phi = LinearOperator(dct.shape, counted(dct.matvec), counted(dct.rmatvec), dtype=float)
    x = make_problem(1, 30_000, 40, seed=1).x
    result = bayes(Phi, signs(dct @ x, rng))
    assert np.linalg.norm(result.x - x) < 0.08 and next(calls) < 80


@pytest.mark.parametrize("option", [{"max_iter": 0}, {"tol": -1.0}, {"tol": np.nan}])
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        bayes(np.eye(2), [1, -1], **option)
