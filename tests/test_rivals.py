"""The seven solvers that are not the paper's: published answers, odd matrices and bad options."""

from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from onebit_nb.problems import make_problem
from onebit_nb.result import ConvergenceWarning, NoSignalWarning
from onebit_nb.solvers.active_set import pdasc, wpdasc
from onebit_nb.solvers.gpsp import gpsp
from onebit_nb.solvers.thresholding import biht, biht_aop, piht, piht_aop
from onebit_nb.support.checks import sgn, unit

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::onebit_nb.result.ConvergenceWarning"
)
every_solver = pytest.mark.parametrize(
    "solver", [biht, piht, biht_aop, piht_aop, gpsp, pdasc, wpdasc]
)


def solve(solver, Phi, b, sparsity, n_flips, **options):
    if solver not in (pdasc, wpdasc):
        options["sparsity"] = sparsity
    if solver in (biht_aop, piht_aop, gpsp):
        options["n_flips"] = n_flips
    return solver(Phi, b, **options)


def equal_entries(rng, n, sparsity):
    x = np.zeros(n)
    x[rng.choice(n, sparsity, replace=False)] = rng.choice([-1, 1], sparsity)
    return unit(x)


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("solver", [biht_aop, piht_aop, gpsp, pdasc, wpdasc])
def test_matches_the_published_program(solver, number):
    with np.load(Path(__file__).parent / "data" / f"reference-{number}.npz") as stored:
        told = int(stored["sparsity"]), int(stored["n_flips"])
        result = solve(solver, stored["Phi"].astype(float), stored["b"], *told)
        assert np.linalg.norm(result.x - stored[solver.__name__]) < 1e-8


@pytest.mark.parametrize("solver", [biht, piht])
def test_matches_the_textbook_loop(solver):
    p = make_problem(200, 300, 4, noise=0.1, flip_rate=0.05, seed=3)
    x = np.zeros(300)
    for _ in range(100):
        z = p.Phi @ x
        pull = p.b - np.sign(z) if solver is biht else 2 * p.b * np.where(p.b * z <= 1, 1, 0.2)
        x = x + p.Phi.T @ pull
        x[np.argsort(-np.abs(x))[4:]] = 0
    np.testing.assert_allclose(solver(p.Phi, p.b, sparsity=4).x, unit(x), atol=1e-10)


@every_solver
@pytest.mark.parametrize("entries", ["normal", "signs", "mostly zero", "odd columns"])
@pytest.mark.filterwarnings("ignore:.*so sparse a Phi")
def test_storage_does_not_matter(solver, entries):
    rng = np.random.default_rng(5)
    Phi, x = rng.standard_normal((150, 120)), equal_entries(rng, 120, 3)
    if entries == "signs":
        Phi = sgn(Phi)
    elif entries == "mostly zero":
        Phi *= rng.random(Phi.shape) < 0.3
    elif entries == "odd columns":
        Phi[:, -3:] = np.column_stack([np.zeros(150), np.ones(150), Phi[:, np.argmax(x != 0)]])
    b = sgn(Phi @ x + 0.1 * rng.standard_normal(150))
    expected = solve(solver, Phi, b, 3, 3).x
    for kind in (np.asfortranarray, sparse.csr_array, sparse.csc_matrix, aslinearoperator):
        np.testing.assert_allclose(solve(solver, kind(Phi), b, 3, 3).x, expected, atol=1e-8)


@every_solver
def test_scale_and_precision_do_no_harm(solver):
    rng = np.random.default_rng(1)
    Phi, x = rng.standard_normal((400, 200)), equal_entries(rng, 200, 4)
    b = sgn(Phi @ x)
    expected = solve(solver, Phi, b, 4, 0).x
    np.testing.assert_allclose(solve(solver, 100 * Phi, b, 4, 0).x, expected, atol=1e-8)
    for other in (Phi / np.sqrt(400), 3e-40 * Phi, 7e40 * Phi, Phi.astype(np.float32)):
        result = solve(solver, other, b, 4, 0)
        assert result.x.dtype == other.dtype and np.linalg.norm(result.x - x) < 0.2


@every_solver
def test_zero_constant_and_duplicate_columns(solver):
    rng = np.random.default_rng(2)
    Phi, x = rng.standard_normal((400, 100)), equal_entries(rng, 100, 3)
    wide = np.column_stack([Phi, Phi[:, x != 0], np.zeros((400, 200)), np.ones((400, 2))])
    result = solve(solver, wide, sgn(Phi @ x), 6, 0)
    assert np.linalg.norm(unit(wide @ result.x) - unit(Phi @ x)) < 0.25


@every_solver
@pytest.mark.filterwarnings("ignore::onebit_nb.result.NoSignalWarning")
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (2, 2), (3, 40), (40, 3)])
def test_tiny_problems(solver, shape):
    p = make_problem(*shape, 1, seed=0)
    for Phi in (p.Phi, np.ones(shape)):
        for sparsity, n_flips in [(1, 0), (shape[1], shape[0] // 4)]:
            norm = np.linalg.norm(solve(solver, Phi, p.b, sparsity, n_flips).x)
            assert norm == pytest.approx(1) or (norm == 0 and Phi is not p.Phi)


@every_solver
def test_signs_that_cancel_are_no_signal(solver):
    with pytest.warns(NoSignalWarning):
        assert not solve(solver, np.ones((4, 3)), [1, -1, 1, -1], 1, 0).x.any()


@every_solver
def test_complex_signal(solver):
    rng = np.random.default_rng(3)
    Phi = rng.standard_normal((400, 100)) + 1j * rng.standard_normal((400, 100))
    x = equal_entries(rng, 100, 3) * np.exp(0.7j)
    z = Phi @ x
    result = solve(solver, Phi, sgn(z.real) + 1j * sgn(z.imag), 3, 0)
    assert result.support.size == 3 and np.linalg.norm(result.x - x) < 0.15


@every_solver
def test_thresholds_give_the_norm(solver):
    rng = np.random.default_rng(4)
    Phi, x = rng.standard_normal((1500, 100)), 3 * equal_entries(rng, 100, 4)
    t = 3 * rng.standard_normal(1500)
    result = solve(solver, Phi, sgn(Phi @ x - t), 4, 0, thresholds=t)
    assert result.support.size == 4 and np.linalg.norm(result.x - x) < 0.45


@every_solver
@pytest.mark.filterwarnings("ignore::onebit_nb.result.NoSignalWarning")
def test_running_out_of_iterations_warns(solver):
    p = make_problem(100, 80, 3, flip_rate=0.2)
    with pytest.warns(ConvergenceWarning):
        result = solve(solver, p.Phi, p.b, 3, 2, max_iter=2)
    assert result.n_iter == 2 and not result.converged


@pytest.mark.parametrize("solver", [biht_aop, piht_aop, gpsp])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_flips": 1}, "needs sparsity"),
        ({"sparsity": 1}, "needs n_flips"),
        ({"sparsity": 0, "n_flips": 1}, "sparsity must be at least 1"),
        ({"sparsity": 9, "n_flips": 1}, "sparsity must be at most 8"),
        ({"sparsity": 1, "n_flips": 21}, "n_flips must be at most 20"),
        ({"sparsity": 1, "n_flips": 0.05}, "n_flips must be a whole number"),
        ({"sparsity": 1, "n_flips": 1, "max_iter": 0}, "max_iter"),
    ],
)
def test_bad_options(solver, options, message):
    p = make_problem(20, 8, 2)
    with pytest.raises((TypeError, ValueError), match=message):
        solver(p.Phi, p.b, **options)
