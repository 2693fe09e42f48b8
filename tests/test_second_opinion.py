"""Problems on which one engine from one start is confidently wrong."""

import pickle

import numpy as np
import pytest
from numpy.linalg import norm
from scipy import fft, linalg, ndimage, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from skimage import data

from onebit_nb import (
    Channel,
    Discrete,
    Evidence,
    Mixture,
    NoSignalWarning,
    SpikeSlab,
    TotalVariation,
    check_channel,
    make_problem,
    recover,
    recover_many,
)
from onebit_nb.experiments.instruments.heuristics import tuned
from onebit_nb.support.checks import sgn, unit

pytestmark = pytest.mark.filterwarnings("error")
HONEST = 1.35  # the most error, over the expected one


@pytest.fixture
def rng():
    return np.random.default_rng(28)


def signs(z, rng):
    if np.iscomplexobj(z):
        return signs(z.real, rng) + 1j * signs(z.imag, rng)
    flips = np.where(rng.random(z.shape) < 0.02, -1, 1)
    return flips * sgn(z + 0.1 * z.std() * rng.standard_normal(z.shape))


def two_layers(rng, m=800, n=200):
    return rng.standard_normal((m, n // 2)) @ rng.standard_normal((n // 2, n))


def photograph(side=32):
    return data.camera().reshape(side, 512 // side, side, -1).mean((1, 3)) / 255


@pytest.mark.parametrize("field", ["real", "complex"])
def test_many_entries_get_vamp_and_honest_error_bars(field, rng):
    Phi, x = two_layers(rng), make_problem(1, 200, 100, seed=rng).x
    if field == "complex":
        Phi = Phi * np.exp(2j * np.pi * rng.random((800, 1)))
        x = x * np.exp(2j * np.pi * rng.random(200))
    result = recover(Phi, signs(Phi @ x, rng), history=True)
    assert result.engine == "vamp" and len(result.history["gain"]) == result.n_iter
    assert norm(result.x - x) < min(0.9, HONEST * result.expected_error)
    assert pickle.loads(pickle.dumps(result)).engine == "vamp"


def test_a_few_entries_keep_the_first_engine_and_their_zeros(rng):
    Phi, x = two_layers(rng), make_problem(1, 200, 5, seed=rng).x
    result = recover(Phi, signs(Phi @ x, rng))
    assert result.engine == "ep" and result.support.size < 10 and norm(result.x - x) < 0.1


def test_every_form_of_a_matrix_gives_vamps_answer_by_either_route(rng):
    Phi, x = two_layers(rng), make_problem(1, 200, 100, seed=rng).x
    b, forms = signs(Phi @ x, rng), [Phi, sparse.csr_array(Phi), aslinearoperator(Phi)]
    by_svd = [recover(form, b).x for form in forms]
    with tuned({"MOST_DECOMPOSED": 0}):
        by_products = [recover(form, b).x for form in forms]
    for first, *others in (by_svd, by_products):
        np.testing.assert_allclose(others, [first, first], atol=1e-5)
    assert 0 < norm(by_svd[0] - by_products[0]) < norm(by_svd[0] - x) / 4


def test_a_large_filter_is_solved_from_its_products(rng):
    m, n = 16384, 4096
    gains = fft.rfft(ndimage.gaussian_filter1d(rng.standard_normal(m), 1.2, mode="wrap"))
    Phi = LinearOperator(
        (m, n),
        lambda x: fft.irfft(fft.rfft(x, m) * gains, m),
        lambda v: fft.irfft(fft.rfft(v) * gains.conj(), m)[:n],
        dtype=float,
    )
    x = make_problem(1, n, n // 2, seed=rng).x
    result = recover(Phi, signs(Phi @ x, rng))
    assert result.engine == "vamp"
    assert 1 / HONEST < norm(result.x - x) / result.expected_error < HONEST


@pytest.mark.parametrize("joint", [False, True])
def test_many_signals_get_their_second_opinion_too(joint, rng):
    Phi, support = two_layers(rng), rng.random(200) < 0.6
    X = support[:, None] * rng.standard_normal((200, 3))
    for result, x in zip(recover_many(Phi, signs(Phi @ X, rng), joint=joint), X.T, strict=True):
        assert norm(result.x - unit(x)) < HONEST * result.expected_error


def test_a_compressible_signal_gets_a_dense_prior_unless_one_is_named(rng):
    Phi, x = rng.standard_normal((1500, 100)), unit(rng.permutation(np.arange(1, 101) ** -1.0))
    b = sgn(Phi @ x)
    free, named = recover(Phi, b), recover(Phi, b, prior=SpikeSlab())
    assert free.support.size == 100 and named.inclusion.min() < 1
    assert norm(free.x - x) < min(norm(named.x - x), HONEST * free.expected_error)


@pytest.mark.parametrize("told", [{}, {"noise": 0}, {"noise": 0.01, "flip_rate": 0}])
def test_a_photograph_through_a_square_hadamard_matrix_is_as_good_as_its_inverse(told):
    H, x = linalg.hadamard(1024, float), (photograph() - photograph().mean()).ravel()
    step = np.abs(H @ x).max() / 31
    edges = step * np.arange(-31, 32)
    codes = np.searchsorted(edges, H @ x)
    if told:
        result = recover(H, codes, edges=edges, **told)
    else:
        with pytest.warns(NoSignalWarning, match="noise="):
            result = recover(H, codes, edges=edges)
    assert norm(result.x - x) < 1.1 * norm(H @ (codes - 31.5) * step / 1024 - x)


def test_real_faults_on_orthogonal_rows_are_still_written_off(rng):
    H, x, edges = linalg.hadamard(256, float), rng.standard_normal(256), np.linspace(-200, 200, 255)
    codes = np.searchsorted(edges, H @ x)
    codes[rng.choice(256, 12, replace=False)] = rng.integers(256, size=12)
    inverse = H @ (codes - 127.5) * (edges[1] - edges[0]) / 256
    assert norm(recover(H, codes, edges=edges, noise=0).x - x) < norm(inverse - x) / 2


def test_shuffled_signs_warn_even_if_the_noise_is_told(rng):
    p = make_problem(400, 100, 5)
    with pytest.warns(NoSignalWarning):
        recover(p.Phi, rng.permutation(p.b), noise=0.1)


@pytest.mark.parametrize("first_mask", [0, 1])
@pytest.mark.parametrize("basis", [None, "dct"])
def test_the_brightness_of_an_image_is_not_given_to_the_pixel_that_is_always_on(
    first_mask, basis, rng
):
    picture = photograph()
    Phi = (linalg.hadamard(1024)[first_mask:, rng.permutation(1024)] + 1) / 2
    z = Phi @ picture.ravel()
    t = np.median(z) + 0.5 * z[1:].std() * rng.standard_normal(z.size)
    prior = Mixture() if basis else TotalVariation((32, 32))
    found = recover(Phi, sgn(z - t), thresholds=t, prior=prior, basis=basis, shape=(32, 32))
    assert norm(found.signal - picture) < 0.2 * norm(picture)


@pytest.mark.parametrize("seed", range(4))
def test_an_adaptive_stream_never_climbs_back(seed):
    rng, p = np.random.default_rng(seed), make_problem(2400, 500, 5, seed=seed)
    z, t = p.Phi @ p.x + 0.01 * rng.standard_normal(2400), rng.standard_normal(2400)
    flips, errors = np.where(rng.random(2400) < 0.02, -1, 1), []
    for m in range(200, 2401, 200):
        x = recover(p.Phi[:m], flips[:m] * sgn(z[:m] - t[:m]), thresholds=t[:m]).x
        t[m : m + 200] = p.Phi[m : m + 200] @ x
        errors.append(norm(x - p.x))
    assert max(errors[3:]) < 0.02


@pytest.mark.parametrize("size", [0.3, 1, 5])
def test_symbols_get_their_size_from_a_users_channel(size, rng):
    Phi, x = rng.standard_normal((2000, 16)), size * rng.choice([-1, 1], 16) / 4
    channel = Channel.from_log_likelihood(lambda y, z: -np.logaddexp(0, -4 * y * z))
    b = sgn(4 * Phi @ x + rng.logistic(size=2000))
    result = recover(Phi, b, channel=channel, prior=Discrete([-1, 1]))
    assert norm(result.x - x) < 3 * result.expected_error < size / 2


@pytest.mark.parametrize("name", ["level", "noise", "flip_rates", "thresholds", "scale_variance"])
def test_a_users_channel_may_call_its_parameters_anything(name, rng):
    class Noisy(Channel):
        def start(self, y, mean, variance, weights):
            return {"scale": np.ones((1, 1)), self.name: np.full((1, 1), 0.01)}

        def evidence(self, parameters, y, mean, variance):
            total = variance + parameters[self.name]
            log = -((y - mean) ** 2 / total + np.log(2 * np.pi * total)) / 2
            return Evidence(log, (y - mean) / total, 1 / total)

    p, named, plain = make_problem(200, 50, 3), Noisy(), Noisy()
    named.name, plain.name, y = name, "mine", p.Phi @ p.x + 0.1 * rng.standard_normal(200)
    check_channel(named, y)
    found, usual = (recover(p.Phi, y, channel=channel) for channel in (named, plain))
    assert np.array_equal(found.x, usual.x) and found.expected_error == usual.expected_error
