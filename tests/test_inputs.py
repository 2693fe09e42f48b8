"""Every method, on everything that users bring."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from threadpoolctl import threadpool_info, threadpool_limits

from onebit_nb import NoSignalWarning, SubsampledDCT, make_problem, recover, recover_many
from onebit_nb.support.checks import sgn

pytestmark = [
    pytest.mark.filterwarnings("ignore::onebit_nb.ConvergenceWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

P = make_problem(160, 200, 4, noise=0.05, flip_rate=0.03, seed=3)
PHI = np.round(8 * P.Phi)  # whole numbers, which every type holds exactly


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def forms(Phi, folder):
    np.save(folder / "Phi.npy", Phi)
    return {
        "int8": Phi.astype(np.int8),
        "big-endian": Phi.astype(">f8"),
        "column-major": np.asfortranarray(Phi),
        "strided": np.repeat(Phi, 2, axis=1)[:, ::2],
        "read-only": read_only(Phi),
        "memory-mapped": np.load(folder / "Phi.npy", mmap_mode="r"),
        "DataFrame": pd.DataFrame(Phi).astype({0: int, 1: "Float64"}),
        "csr": sparse.csr_array(Phi),
        "csc": sparse.csc_matrix(Phi),
        "coo": sparse.coo_array(Phi.astype(int)),
        "operator": LinearOperator(Phi.shape, lambda x: Phi @ x, lambda v: v @ Phi),
        "pylops": pylops.MatrixMult(Phi),
    }


def test_every_form_of_phi_gives_the_same_answer(method, told, tmp_path):
    expected = recover(PHI, P.b, method, **told)
    assert np.linalg.norm(expected.x - P.x) < 0.7
    for name, Phi in forms(PHI, tmp_path).items():
        result = recover(Phi, read_only(P.b), method, **told)
        np.testing.assert_allclose(result.x, expected.x, atol=1e-7, err_msg=name)
        np.testing.assert_array_equal(result.flipped, expected.flipped, err_msg=name)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("seed", range(6))
def test_correlated_columns_give_the_same_answer_in_every_form(kind, seed):
    """Rivals share their credit, so the sparse x must often be refitted after the cut."""
    rng, (m, n) = np.random.default_rng(seed), (150, 60)

    def normal(*shape):
        return rng.standard_normal((*shape, 2)) @ [1, 1j if kind is complex else 0]

    correlation = 0.95 ** np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    Phi = normal(m, n) @ np.linalg.cholesky(correlation).T
    z = Phi[:, rng.choice(n, 5, replace=False)] @ normal(5) + 0.3 * normal(m)
    b = sgn(z.real) + 1j * sgn(z.imag) if kind is complex else sgn(z)
    expected = recover(Phi, b)
    for form in sparse.csr_array, aslinearoperator:
        result = recover(form(Phi), b)
        np.testing.assert_allclose(result.x_mean, expected.x_mean, atol=1e-7, err_msg=form.__name__)
        np.testing.assert_allclose(result.x, expected.x, atol=1e-7, err_msg=form.__name__)


def test_booleans_are_zeros_and_ones(method, told):
    Phi = P.Phi > 0
    b = sgn(Phi @ (P.x - P.x.sum() / 4 * (P.x != 0)))
    np.testing.assert_array_equal(*(recover(M, b, method, **told).x for M in (Phi, 1.0 * Phi)))


def test_single_precision_stays_single(method, told):
    single = recover(PHI.astype(np.float32), P.b, method, **told)
    assert single.x.dtype == np.float32
    np.testing.assert_allclose(single.x, recover(PHI, P.b, method, **told).x, atol=1e-3)


UP = P.b > 0


@pytest.mark.parametrize(
    "b",
    [
        UP,
        UP.astype(np.uint8),
        P.b.tolist(),
        P.b[None],
        P.b[:, None],
        5 + P.b,
        P.b + 0j,
        np.where(UP, "+1", "-1"),
        pd.Series(np.where(UP, "yes", "no")),
        pd.DataFrame(UP),
    ],
)
def test_every_form_of_b(b):
    np.testing.assert_array_equal(recover(PHI, b, "pdasc").x, recover(PHI, P.b, "pdasc").x)


def test_zeros_among_signs_count_as_minus_one():
    b = np.where(~UP & (np.arange(160) < 20), 0, P.b)
    with pytest.warns(UserWarning, match="count as -1") as caught:
        result = recover(PHI, b)
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(result.x, recover(PHI, P.b).x)


def test_zero_constant_and_duplicate_columns_do_no_harm(method, told):
    spare = np.flatnonzero(P.x == 0)[:3]
    Phi = P.Phi.copy()
    Phi[:, spare] = np.column_stack([np.zeros(160), np.ones(160), Phi[:, spare[2] + 1]])
    before, after = (recover(M, P.b, method, **told).x for M in (P.Phi, Phi))
    assert after[spare[0]] == 0
    assert np.linalg.norm(after - P.x) < np.linalg.norm(before - P.x) + 0.15


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (6, 1), (2, 2), (5, 9)])
def test_tiny_problems_give_a_unit_vector(method, told, shape):
    p = make_problem(*shape, 1, seed=2)
    with warnings.catch_warnings(action="ignore", category=NoSignalWarning):
        result = recover(p.Phi, p.b, method, **{k: int(k == "sparsity") for k in told})
    assert np.linalg.norm(result.x) == pytest.approx(1)


def test_thresholds_give_the_norm(method, told):
    rng, p = np.random.default_rng(5), make_problem(1500, 100, 4, seed=5)
    t = 3 * rng.standard_normal(1500)
    result = recover(p.Phi, sgn(p.Phi @ (3 * p.x) - t), method, thresholds=t, **told)
    assert np.linalg.norm(result.x - 3 * p.x) < 0.9


def test_complex_signals(method, told):
    rng = np.random.default_rng(6)
    Phi = rng.standard_normal((400, 100)) + 1j * rng.standard_normal((400, 100))
    x = np.pad(np.exp(1j * np.array([0.7, 2.2, 3.9, 5.4])) / 2, (0, 96))
    b = sgn((Phi @ x).real) + 1j * sgn((Phi @ x).imag)
    result = recover(Phi, b, method, **told)
    assert np.linalg.norm(result.x - x) < 0.25 and result.support.size <= 8


def test_recover_many_gives_the_answers_of_recover(method, told):
    X = np.array([make_problem(1, 200, 4, seed=seed).x for seed in range(3)]).T
    T = np.random.default_rng(0).standard_normal((160, 3))
    B = sgn(P.Phi @ X - T)
    results = recover_many(P.Phi, B, method, thresholds=T, **told)
    for result, b, t in zip(results, B.T, T.T, strict=True):
        alone = recover(P.Phi, b, method, thresholds=t, **told)
        near = (
            alone.expected_error / 2 if method == "bayes" else 1e-7
        )  # whose batches have no block
        assert np.linalg.norm(result.x - alone.x) <= near


def test_recover_many_on_two_cores_is_repeatable_and_agrees_with_recover():
    Phi = make_problem(2000, 300, 1).Phi
    X = np.array([make_problem(1, 300, 6, seed=seed).x for seed in range(36)]).T
    B = sgn(Phi @ X + 0.1 * np.random.default_rng(0).standard_normal((2000, 36)))
    with threadpool_limits(2):
        first, second = recover_many(Phi, B), recover_many(Phi, B)
        assert {library["num_threads"] for library in threadpool_info()} == {2}
    apart = []
    for one, again, b in zip(first, second, B.T, strict=True):
        np.testing.assert_array_equal(one.x, again.x)
        apart.append(np.linalg.norm(one.x - recover(Phi, b).x) / one.expected_error)
    assert np.median(apart) < 0.15 and max(apart) < 0.6


@pytest.mark.parametrize("kind", ["sparse", "matrix-free"])
def test_large_inputs_are_never_made_dense(method, told, kind):
    m, n = 4000, 20_000
    rng = np.random.default_rng(0)
    Phi = SubsampledDCT(m, n)
    if kind == "sparse":
        Phi = sparse.random_array((m, n), density=0.002, format="csr", random_state=rng)
    b = sgn(Phi @ make_problem(1, n, 4).x + 1e-3 * rng.standard_normal(m))
    limit = {} if "pdasc" in method else {"max_iter": 5}
    tracemalloc.start()
    with warnings.catch_warnings(action="ignore", category=NoSignalWarning):
        recover(Phi, b, method, **told, **limit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * m * n / 8


def with_entry(value):
    Phi = PHI.copy()
    Phi[7, 11] = value
    return Phi


@pytest.mark.parametrize(
    ("Phi", "b", "message"),
    [
        (PHI.T, P.b, "looks transposed"),
        (PHI, P.b[1:], "159 entries"),
        (PHI[0], P.b, "must be a matrix"),
        (PHI[:, :0], P.b, "empty"),
        (0 * PHI, P.b, "all zero"),
        (sparse.csr_array(PHI.shape), P.b, "all zero"),
        (with_entry(np.nan), P.b, "row 7, column 11"),
        (sparse.csr_array(with_entry(-np.inf)), P.b, "row 7, column 11"),
        (pylops.MatrixMult(with_entry(np.nan)), P.b, "NaN or infinity"),
        (1e200 * PHI, P.b, "too large"),
        (1e-200 * PHI, P.b, "too small"),
        (np.ma.masked_greater(PHI, 20), P.b, "masked"),
        (1j * PHI, P.b, "Phi is complex but b is real"),
        (PHI, PHI @ P.x, "real-valued"),
        (PHI, np.where(UP, 1, np.nan), "NaN or infinity at row"),
        (PHI, [None, *P.b[1:]], "missing"),
        (PHI, np.full(160, 2), "either sign"),
        (PHI, np.ones((160, 2)), "recover_many"),
    ],
)
def test_bad_input_is_named(Phi, b, message):
    with pytest.raises(ValueError, match=message):
        recover(Phi, b)


def test_a_call_is_quiet_repeatable_and_harmless(method, told, capsys):
    Phi, b = PHI.copy(), P.b.copy()
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (recover(Phi, b, method, **told) for _ in range(2))
    assert np.array_equal(first.x, second.x) and capsys.readouterr() == ("", "")
    assert np.array_equal(Phi, PHI) and np.array_equal(b, P.b)
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    recover(Phi, b, method, progress=True, **told)
    assert method in capsys.readouterr().err
