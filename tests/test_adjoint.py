"""An operator with a wrong adjoint is refused by name, and an honest one never is."""

import numpy as np
import pylops
import pytest
import pywt
from scipy import fft
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from onebit_nb import SubsampledDCT, bayes, make_problem, recover, recover_many, score
from onebit_nb.api import METHODS
from onebit_nb.operators.kinds import as_sensing
from onebit_nb.support.checks import sgn

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

P = make_problem(160, 60, 4, noise=0.05, seed=3)


def normal(rng, shape, kind=float):
    return rng.standard_normal((*shape, 2)) @ [1, 1j if kind is complex else 0]


def pair(forward, backward):
    return LinearOperator(forward.shape, forward.dot, backward.dot, dtype=forward.dtype)


def test_every_method_refuses_a_transpose(method, told):
    G = normal(np.random.default_rng(0), P.Phi.shape, complex)
    b = sgn((G @ P.x).real) + 1j * sgn((G @ P.x).imag)
    for solve in (
        lambda Phi: recover(Phi, b, method, **told),
        lambda Phi: recover(Phi, b, method, basis="dct", **told),
        lambda Phi: recover_many(Phi, b[:, None], method, **told),
        lambda Phi: METHODS[method](Phi, b, **told),
    ):
        with pytest.raises(ValueError, match=r"^Phi's rmatvec .* without the conjugate"):
            solve(pair(G, G.T))


def test_a_basis_is_refused_under_its_own_name(method, told):
    basis = LinearOperator((60, 60), fft.idct, fft.dct, dtype=float)
    with pytest.raises(ValueError, match=r"^basis's rmatvec is not the adjoint"):
        recover(P.Phi, P.b, method, basis=basis, **told)


@pytest.mark.parametrize("shape", [(20, 12), (12, 300), (300, 12), (300, 400)])
@pytest.mark.parametrize("size", [1e-100, 1, 1e100])
def test_each_cause_is_named(shape, size):
    rng = np.random.default_rng(0)
    for _ in range(10):
        A, G = size * normal(rng, shape), size * normal(rng, shape, complex)
        nearly_real = G.real + 0.3j * G.imag
        for forward, backward, cause in [
            (G, G.T, "without the conjugate"),
            (G, G.T / 7, "without the conjugate"),
            (nearly_real, nearly_real.T, "without the conjugate"),
            (A, 2 * A.T, "is 2 times the adjoint"),
            (A + 0j, -A.T, "is -1 times the adjoint"),
            (G, G.conj().T / 2**0.5, "is 0.7071 times the adjoint"),
            (A, A.T[::-1], "reverse order"),
            (A, 0 * A.T, "reverse order"),
        ]:
            with pytest.raises(ValueError, match=cause):
                as_sensing(pair(forward, backward))


@pytest.mark.parametrize("n", [64, 2**16])
def test_the_test_stays_decisive_for_large_transforms(n):
    gains = fft.fft(np.random.default_rng(0).standard_normal(n))

    def convolve(x):
        return fft.ifft(gains * fft.fft(x)).real

    for forward, backward, kind, cause in [
        (fft.fft, fft.fft, complex, "without the conjugate"),
        (fft.fft, fft.ifft, complex, f"is {1 / n:.4g} times the adjoint"),
        (convolve, convolve, float, "reverse order"),
    ]:
        with pytest.raises(ValueError, match=cause):
            as_sensing(LinearOperator((n, n), forward, backward, dtype=kind))


@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (50, 1), (3, 4), (60, 40)])
@pytest.mark.parametrize("kind", [float, complex])
def test_an_adjoint_that_is_good_to_a_few_per_cent_passes(shape, kind):
    rng = np.random.default_rng(0)
    for _ in range(50):
        A = normal(rng, shape, kind)
        rows, columns = (10 ** rng.uniform(-6, 6, size) for size in shape)
        for M in (A, A + 100, A * columns, rows[:, None] * A):
            as_sensing(pair(M, (M * (1 + 0.03 * normal(rng, shape, kind))).conj().T))


def test_honest_operators_pass():
    single = P.Phi.astype(np.float32)
    for Phi in [
        *(aslinearoperator(size * single) for size in (1e-30, 1, 1e30)),
        *(aslinearoperator(size * P.Phi) for size in (0, 1e-200, 1e200)),
        SubsampledDCT(2**16, 2**20),
        pylops.FirstDerivative(500, dtype="float32"),
        pylops.Restriction(512, np.arange(0, 512, 3), dtype=complex)
        @ pylops.signalprocessing.FFT(512),
        pylops.signalprocessing.Convolve1D(300, np.arange(9.0), offset=2),
        pylops.signalprocessing.DWT(100, wavelet="db4", level=3).H,
        LinearOperator(  # linear over the real numbers only
            (64, 64), lambda x: fft.fft(x.real), lambda v: 64 * fft.ifft(v).real, dtype=complex
        ),
    ]:
        as_sensing(Phi)


@pytest.mark.parametrize("mode", pywt.Modes.modes)
@pytest.mark.parametrize("name", ["db2", "sym8", "bior2.2", "bior4.4"])
@pytest.mark.parametrize("shape", [(32,), (101,), (256,), (32, 32)])
def test_the_inverse_of_a_wavelet_transform_passes_for_its_adjoint(mode, name, shape):
    def analyse(signal):
        return pywt.ravel_coeffs(pywt.wavedecn(signal.reshape(shape), name, mode))

    zeros, *layout = analyse(np.zeros(shape))

    def synthesise(x):
        signal = pywt.waverecn(pywt.unravel_coeffs(x, *layout), name, mode)
        return signal[tuple(map(slice, shape))].ravel()

    size = np.prod(shape), zeros.size
    as_sensing(LinearOperator(size, synthesise, lambda v: analyse(v)[0], dtype=float))


def test_an_approximate_adjoint_costs_one_pair_of_products_and_gives_a_good_answer():
    rough, calls = P.Phi.T * (1 + 0.01 * normal(np.random.default_rng(0), P.Phi.T.shape)), []

    def counted(M):
        return lambda v: (calls.append(1), M @ v)[1]

    Phi = LinearOperator(P.Phi.shape, counted(P.Phi), counted(rough), dtype=float)
    as_sensing(Phi)
    assert len(calls) == 2
    assert np.linalg.norm(bayes(Phi, P.b).x - bayes(P.Phi, P.b).x) < 0.02


def test_a_score_needs_no_adjoint():
    assert score(P.x, P.x, LinearOperator(P.Phi.shape, P.Phi.dot)).herr == 0
