"""Cross-validation and paths, on every kind of problem that PGe takes."""

import pickle
import tracemalloc

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from onebit_nb import Mcp, make_problem, pge_path, pge_scad, pge_surrogate, recover, recover_many
from onebit_nb.model.loss import SmoothRamp
from onebit_nb.solvers.pge.tuning import held_out
from onebit_nb.support.checks import sgn

BOTH = pytest.mark.parametrize("method", ["pge-znorm", "pge-scad"])
P = make_problem(600, 200, 25, noise=0.1, flip_rate=0.03)


def error(result):
    return np.linalg.norm(result.x - P.x)


@BOTH
def test_tuning_beats_the_default_and_says_what_it_chose(method):
    default, tuned = (recover(P.Phi, P.b, method, lam=lam) for lam in ("auto", "cv"))
    assert error(tuned) < 0.8 * error(default) and tuned.converged
    assert tuned.tuned and not default.tuned and f"lam={tuned.lam:.3g}" in repr(tuned)
    assert repr(pickle.loads(pickle.dumps(tuned))) == repr(tuned)
    chosen = {"lam": tuned.lam} | ({"rho": tuned.rho} if tuned.rho else {})
    again = recover(P.Phi, P.b, method, x0=tuned.x, **chosen)
    np.testing.assert_allclose(again.x, tuned.x, atol=1e-4)


@pytest.mark.parametrize("rho", [4, 30])
def test_a_given_rho_is_kept(rho):
    assert pge_surrogate(P.Phi, P.b, Mcp(), lam="cv", rho=rho, tol=1e-4).rho == rho


@BOTH
def test_the_form_and_scale_of_phi_do_not_matter(method):
    expected = recover(P.Phi, P.b, method, lam="cv").x
    operator = LinearOperator(P.Phi.shape, lambda x: P.Phi @ x, lambda v: v @ P.Phi)
    for Phi in [operator, sparse.csr_array(P.Phi), np.asfortranarray(50 * P.Phi)]:
        np.testing.assert_allclose(recover(Phi, P.b, method, lam="cv").x, expected, atol=1e-6)
    both = recover_many(P.Phi, np.column_stack([P.b, -P.b]), method, lam="cv")
    np.testing.assert_allclose([both[0].x, -both[1].x], [expected] * 2, atol=1e-6)


@BOTH
def test_held_out_signs_do_not_reach_the_fit(method):
    # On signs that are pure chance, no fit can beat a guess unless it has seen them.
    rng = np.random.default_rng(0)
    Phi, b = rng.standard_normal((400, 400)), rng.choice([-1, 1], 400)
    path = pge_path(Phi, b, method, lams=[0.5], tol=1e-2, **{"rho": 10} if "scad" in method else {})
    guess = SmoothRamp()(rng.standard_normal(10_000)).mean()
    assert path.scores[0] > 0.85 * guess > 2 * SmoothRamp()(b * (Phi @ path.best.x)).mean()


def test_folds_do_not_copy_phi():
    p = make_problem(1000, 4000, 8, noise=0.1, flip_rate=0.05)
    tracemalloc.start()
    pge_scad(p.Phi, p.b, lam="cv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < p.Phi.nbytes / 2


@BOTH
def test_a_path_holds_the_tuned_answer(method):
    path, tuned = pge_path(P.Phi, P.b, method), recover(P.Phi, P.b, method, lam="cv")
    assert path.xs.shape == (path.lams.size, 200) and (np.diff(path.lams) < 0).all()
    np.testing.assert_allclose(path.xs[path.lams == tuned.lam][0], tuned.x, atol=1e-6)
    assert path.best.lam == tuned.lam and path.best.rho == tuned.rho
    _, bottom = path.plot(axes=Figure().subplots(2))
    np.testing.assert_array_equal(bottom.lines[0].get_ydata(), path.scores)


def test_complex_signals_with_thresholds():
    rng = np.random.default_rng(1)
    Phi = rng.standard_normal((500, 60)) + 1j * rng.standard_normal((500, 60))
    x, t = np.pad([2, 1j, -1 + 1j], (0, 57)), 3 * Phi[:, -1].conj()[::-1]
    z = Phi @ x - t
    path = pge_path(Phi, sgn(z.real) + 1j * sgn(z.imag), thresholds=t)
    assert np.linalg.norm(path.best.x - x) < 0.1 * np.linalg.norm(x)
    assert path.plot(axes=Figure().subplots(2))[0].get_ylabel() == "modulus"


@BOTH
@pytest.mark.parametrize("shape", [(10, 1), (10, 3), (12, 40)])
def test_tiny_problems(method, shape):
    p = make_problem(*shape, 1)
    assert np.linalg.norm(recover(p.Phi, p.b, method, lam="cv").x) == pytest.approx(1)
    with pytest.raises(ValueError, match="needs 10 signs"):
        recover(p.Phi[:9], p.b[:9], method, lam="cv")


def test_folds_are_disjoint_and_fixed():
    for m in [10, 999, 3000, 10**5]:
        assert np.sum(held_out(m), axis=0).max() == 1
        np.testing.assert_array_equal(held_out(m), held_out(m))
