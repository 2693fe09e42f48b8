"""Bases, shapes and the priors for images, as a user meets them."""

import pickle
import sys

import numpy as np
import pylops
import pytest
from matplotlib.figure import Figure
from scipy import fft, sparse
from scipy.sparse.linalg import aslinearoperator

from onebit_nb import Mixture, TotalVariation, make_problem, recover, recover_many
from onebit_nb.api import METHODS, options_of
from onebit_nb.operators.bases import Wavelets
from onebit_nb.support.checks import sgn, unit

pytestmark = pytest.mark.filterwarnings("ignore::onebit_nb.ConvergenceWarning")

W = fft.idct(np.eye(48), axis=0, norm="ortho")
PHI = np.random.default_rng(0).standard_normal((300, 48))
SIGNAL = W @ make_problem(1, 48, 3, seed=1).x
B = sgn(PHI @ SIGNAL)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_a_basis(method):
    told = {k: v for k, v in {"sparsity": 3, "n_flips": 1}.items() if k in options_of(method)}
    result = recover(PHI, B, method, basis="dct", **told)
    np.testing.assert_allclose(result.signal, W @ result.x, atol=1e-12)
    assert np.linalg.norm(result.signal - SIGNAL) < 0.4


@pytest.mark.parametrize("kind", [np.float32, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("basis", ["dct", W, sparse.csr_array(W), pylops.MatrixMult(W)])
def test_kinds_of_matrix_and_basis(kind, basis):
    result = recover(kind(PHI), B, basis=basis)
    assert result.signal.dtype == result.x.dtype
    assert np.linalg.norm(result.signal - SIGNAL) < 0.1


@pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("name", ["dct", "fourier"])
def test_complex_signals(kind, name):
    matrix = W if name == "dct" else fft.ifft(np.eye(48), norm="ortho")
    Phi, signal = PHI[:150] + 1j * PHI[150:], matrix[:, [3, 20]] @ [0.6, 0.8j]
    b = sgn((Phi @ signal).real) + 1j * sgn((Phi @ signal).imag)
    result = recover(kind(Phi), b, basis="dct" if name == "dct" else kind(matrix))
    assert np.linalg.norm(result.signal - signal) < 0.1


def test_a_dictionary_and_thresholds():
    signal = 5 * (SIGNAL + np.eye(48)[7])
    t = 5 * np.random.default_rng(1).standard_normal(300)
    result = recover(PHI, sgn(PHI @ signal - t), thresholds=t, basis=np.hstack([W, np.eye(48)]))
    assert result.x.size == 96 and np.linalg.norm(result.signal - signal) < 1


@pytest.mark.parametrize("name", ["haar", "sym4", "bior2.2"])
@pytest.mark.parametrize("grid", [(1,), (3,), (101,), (1, 40), (15, 22)])
def test_analysis_is_the_transpose_for_every_size(name, grid):
    basis, eye = Wavelets(grid, name), np.eye(np.prod(grid))
    np.testing.assert_allclose(basis.forward(eye), basis.adjoint(eye).T, atol=1e-12)


def test_a_mixture_gets_the_levels_as_bands():
    bands = Wavelets((48,), "haar").bands
    auto, told, one = (
        recover(PHI, B, basis="haar", prior=Mixture(given)).x for given in (None, bands, 0 * bands)
    )
    assert np.array_equal(auto, told) and not np.allclose(auto, one)


@pytest.mark.parametrize("joint", [False, True])
def test_many_images(joint):
    image = fft.idctn(np.eye(6, 8, 5), norm="ortho")
    b = sgn(PHI @ image.ravel())
    found = recover_many(PHI, np.c_[b, -b], basis="dct", shape=(6, 8), joint=joint)
    np.testing.assert_allclose([r.signal for r in found], [unit(image), -unit(image)], atol=0.03)


def test_signal_is_x_without_a_basis_and_in_an_old_pickle():
    result = recover(PHI, B, "biht", sparsity=3)
    del vars(result)["_signal"]
    loaded = pickle.loads(pickle.dumps(result))
    assert loaded.signal is loaded.x


def test_plots():
    curve, picture = Figure().subplots(2)
    result = recover(PHI, B, basis="dct")
    np.testing.assert_array_equal(result.plot(SIGNAL, ax=curve).lines[0].get_ydata(), result.signal)
    recover(PHI, B, shape=(6, 8)).plot(SIGNAL, ax=picture)
    assert picture.images[0].get_array().shape == (6, 16)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"basis": "morl"}, "Unknown basis"),
        ({"basis": W[1:]}, "basis has shape"),
        ({"basis": W[0]}, "basis must be a matrix"),
        ({"basis": 0 * W}, "not all zero"),
        ({"basis": 1j * W}, "basis is complex"),
        ({"shape": (7, 7)}, "49 samples"),
        ({"shape": (2, 4, 6)}, "rows, columns"),
        ({"shape": (-6, -8)}, "shape"),
        ({"prior": TotalVariation((7, 7))}, "49 samples"),
        ({"prior": TotalVariation((6, 8)), "shape": (8, 6)}, "TotalVariation"),
        ({"prior": TotalVariation((6, 8)), "basis": "dct"}, "cannot be combined with basis"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        recover(PHI, B, **options)


def test_a_nan_is_found_where_it_is():
    Phi = PHI.copy()
    Phi[4, 9] = np.nan
    with pytest.raises(ValueError, match="row 4, column 9"):
        recover(Phi, B, basis="dct")


def test_without_pywavelets(monkeypatch):
    monkeypatch.setitem(sys.modules, "pywt", None)
    with pytest.raises(ImportError, match="pip install PyWavelets"):
        recover(PHI, B, basis="db4")


def test_without_scikit_image(monkeypatch):
    monkeypatch.setitem(sys.modules, "skimage.restoration", None)
    with pytest.raises(ImportError, match="pip install scikit-image"):
        TotalVariation((6, 8))


PATCH = unit(np.pad(np.ones((3, 4)), [(1, 2), (3, 1)]))


def test_total_variation_fills_in_a_pixel_that_was_never_measured():
    Phi = PHI * (np.arange(48) != 2 * 8 + 4)
    result = recover(Phi, sgn(Phi @ PATCH.ravel()), prior=TotalVariation((6, 8)))
    assert np.abs(result.signal - PATCH).max() < 0.1


def test_total_variation_of_a_complex_image():
    Phi, image = PHI[:150] + 1j * PHI[150:], PATCH * np.exp(1j)
    z = Phi @ image.ravel()
    result = recover(Phi, sgn(z.real) + 1j * sgn(z.imag), prior=TotalVariation((6, 8)))
    assert np.linalg.norm(result.signal - image) < 0.3


def test_total_variation_of_many_images():
    images, prior = np.array([PATCH, -PATCH[::-1]]), TotalVariation((6, 8))
    signs = sgn(PHI @ images.reshape(2, -1).T)
    found = recover_many(PHI, signs, prior=prior)
    np.testing.assert_allclose([r.signal for r in found], images, atol=0.07)
    with pytest.raises(ValueError, match="joint needs a support"):
        recover_many(PHI, signs, prior=prior, joint=True)
