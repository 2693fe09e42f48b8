"""The solvers on columns that are uneven, uncentred or mostly zero."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from onebit_nb import make_problem, recover, recover_many
from onebit_nb.api import METHODS
from onebit_nb.support.checks import sgn, unit

pytestmark = pytest.mark.filterwarnings("error", "ignore::onebit_nb.ConvergenceWarning")

M, N = 400, 150
RNG = np.random.default_rng(0)
GAUSSIAN, YEARS = RNG.standard_normal((M, N)), RNG.integers(1990, 2025, M)
SIZES = 10 ** RNG.uniform(-2, 2, N)
X = np.pad([0.5, -0.5, 0.6, -0.4], (0, N - 4))


@pytest.fixture(params=[name for name in METHODS if name != "bayes"])
def method(request):
    return request.param


def with_column(values):
    Phi = GAUSSIAN.copy()
    Phi[:, 70] = values
    return Phi


ODD = {
    "constant": with_column(30),
    "years": with_column(YEARS),
    "one large": with_column(100 * GAUSSIAN[:, 70]),
    "uncentred": GAUSSIAN + 2,
}


def error(result, x=X):
    return np.linalg.norm(result.x - unit(x))


@pytest.mark.parametrize("kind", ODD)
def test_the_answer_is_good_and_without_rescaling_there_is_a_warning(method, told, kind):
    Phi, b = ODD[kind], sgn(ODD[kind] @ X)
    result = recover(Phi, b, method, **told)
    assert error(result) < 0.2 and result.flipped.size < 0.1 * M
    named = "columns 0, 1, 2, 3, 4 and 145 more" if kind == "uncentred" else "column 70"
    with pytest.warns(UserWarning) as caught:
        recover(Phi, b, method, rescale=False, max_iter=2, **told)
    assert f"{named} (from 0). Pass rescale=True" in str(caught[0].message)


def test_the_units_of_the_columns_do_not_matter(method, told):
    result = recover(GAUSSIAN * SIZES, sgn(GAUSSIAN @ X), method, **told)
    assert np.linalg.norm(unit(result.x * SIZES) - unit(X)) < 0.2


@pytest.mark.parametrize("method", METHODS)
def test_years_and_an_intercept_can_be_part_of_the_signal(method, told):
    Phi = with_column(YEARS)
    Phi[:, 71] = 1
    x = np.zeros(N)
    x[[0, 1, 70, 71]] = 0.6, -0.6, 0.05, -0.05 * 2000
    result = recover(Phi, sgn(Phi @ x), method, **told)
    assert {0, 1, 70, 71} <= set(result.support) and result.flipped.size < 0.1 * M
    assert result.support.size <= told.get("sparsity", N)


def test_every_form_of_an_odd_matrix_gives_the_same_answer(method, told):
    Phi = (GAUSSIAN + 1) * SIZES
    b = sgn(Phi @ (X / SIZES))
    expected = recover(Phi, b, method, **told).x
    for form in [sparse.csr_array, aslinearoperator, np.asfortranarray]:
        np.testing.assert_allclose(recover(form(Phi), b, method, **told).x, expected, atol=1e-6)
    np.testing.assert_allclose(
        recover_many(Phi, b[:, None], method, **told)[0].x, expected, atol=1e-6
    )


@pytest.mark.parametrize("t", [np.full(M, 1.0), RNG.standard_normal(M)], ids=["constant", "random"])
def test_thresholds_beside_odd_columns(method, told, t):
    Phi = ODD["years"]
    result = recover(Phi, sgn(Phi @ (2 * X) - t), method, thresholds=t, **told)
    assert np.linalg.norm(result.x - 2 * X) < 0.6


def test_complex_columns_with_a_mean(method, told):
    Phi, x = GAUSSIAN + 1j * GAUSSIAN[::-1] + 2 - 1j, X * np.exp(0.7j)
    result = recover(Phi, sgn((Phi @ x).real) + 1j * sgn((Phi @ x).imag), method, **told)
    assert error(result, x) < 0.2


def test_a_sparse_matrix_brings_a_warning(method, told):
    Phi = sparse.csr_array(GAUSSIAN * (np.random.default_rng(1).random((M, N)) < 0.05))
    b = sgn(Phi @ X + 0.01 * GAUSSIAN[:, -1])
    with pytest.warns(UserWarning, match=r"uses Phi's column.* the method 'bayes'"):
        recover(Phi, b, method, **told)


@pytest.mark.parametrize("shape", [(20, 500), (100, 1000), (300, 40)])
def test_the_papers_matrices_are_left_alone(shape):
    for seed in range(20):
        p = make_problem(*shape, 2, correlation=0.5, seed=seed)
        as_it_is = recover(p.Phi, p.b, "biht", sparsity=2, max_iter=3, rescale=False)
        np.testing.assert_array_equal(
            recover(p.Phi, p.b, "biht", sparsity=2, max_iter=3).x, as_it_is.x
        )
