"""Priors and channels that users make: from pieces, by subclassing, and with mistakes."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import quad
from scipy.ndimage import gaussian_filter
from scipy.special import expit, log_expit, log_ndtr, xlogy
from scipy.stats import norm

from onebit_nb import (
    Channel,
    Denoiser,
    Discrete,
    Evidence,
    Mixture,
    Moments,
    Prior,
    SpikeSlab,
    TotalVariation,
    check_channel,
    check_prior,
    make_problem,
    recover,
    recover_many,
)
from onebit_nb.support.checks import sgn, unit

QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
# A log likelihood, some readings, and the places where it changes quickly.
LIKELIHOODS = {
    "logistic": (lambda y, z: log_expit(y * z), [-1, 1], [-30, 0, 30]),
    "photons": (lambda y, z: y * z - np.exp(z), [0, 3, 400], [-30, 0, 5, 6, 7]),
    "linear photons": (lambda y, z: np.where(z > 0, xlogy(y, z) - z, -np.inf), [0, 5], [0, 50]),
    "modulus": (lambda y, z: norm.logpdf(y, abs(z), 1e-3), [2], [-2.01, -1.99, 1.99, 2.01]),
    "window": (lambda y, z: np.where(abs(y - z) < 1e-3, 0, -np.inf), [2], [1.999, 2.001]),
    "cell": (lambda y, z: np.where(abs(y - 4 * z) < 0.5, 0, -np.inf), [7], [1.625, 1.875]),
    "outliers": (
        lambda y, z: np.logaddexp(norm.logpdf(y, z, 1e-3), -5),
        [0.7],
        [0.69, 0.7, 0.71],
    ),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
@pytest.mark.parametrize("sd", [1.0, 30.0])
def test_a_likelihood_is_integrated_as_scipy_does_when_told_where_to_look(name, sd):
    f, readings, points = LIKELIHOODS[name]
    for y in readings:
        found = Channel.from_log_likelihood(f).evidence({}, np.array([y]), 0.3, sd**2)

        def integrand(u, power, y=y, found=found):
            return u**power * np.exp(f(y, 0.3 + sd * u) - u * u / 2 - found.log_likelihood[0])

        cuts = [u for u in (np.array(points) - 0.3) / sd if abs(u) < 12]
        mass, first, second = (quad(integrand, -12, 12, (k,), points=cuts)[0] for k in range(3))
        assert mass == pytest.approx(np.sqrt(2 * np.pi), rel=1e-3)
        assert found.slope[0] * sd == pytest.approx(first / mass, abs=2e-4)
        left = 1 - found.curvature[0] * sd**2
        assert left == pytest.approx(second / mass - (first / mass) ** 2, rel=3e-3)


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_its_evidence_is_finite_at_every_width_and_passes_the_check(name):
    f, readings, _ = LIKELIHOODS[name]
    channel, variances = Channel.from_log_likelihood(f), np.r_[0, np.logspace(-12, 12, 25)]
    for mean in (0.0, -40.0):
        assert np.isfinite(channel.evidence({}, np.c_[readings], mean, variances)).all()
    check_channel(channel, readings)


def test_under_a_narrow_forecast_it_gives_the_likelihoods_own_derivatives():
    z = np.linspace(-3, 3, 7)
    found = Channel.from_log_likelihood(LIKELIHOODS["logistic"][0]).evidence({}, 1, z, 1e-8)
    np.testing.assert_allclose(found, [log_expit(z), expit(-z), expit(z) * expit(-z)], atol=1e-5)


@pytest.mark.filterwarnings("error")
def test_photon_counts_give_the_signal_in_its_scale():
    p = make_problem(300, 200, 5, seed=2)
    counts = np.random.default_rng(0).poisson(20 * np.exp(p.Phi @ p.x / 2))
    channel = Channel.from_log_likelihood(lambda y, z: y * z - 20 * np.exp(z))
    assert np.linalg.norm(2 * recover(p.Phi, counts, channel=channel).x - p.x) < 0.1


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda y, z: np.sum(y * z), "Do not sum"),
        (lambda y, z: 1j * z, "real number"),
        (lambda y, z: np.log(y) - z * z, "reading -1 is not finite"),
    ],
)
def test_a_faulty_likelihood_is_refused(f, words):
    p = make_problem(40, 10, 2)
    with pytest.raises(ValueError, match=words):
        recover(p.Phi, p.b, channel=Channel.from_log_likelihood(f))


class Comparator:
    """A channel that does not derive from ``Channel``, and may hold a mistake."""

    def __init__(self, mistake=None):
        self.mistake = mistake

    def start(self, y, mean, variance, weights):
        return {"noise": 0.1} if self.mistake == "number" else {}

    def learn(self, parameters, y, mean, variance, weights):
        return None if self.mistake == "no return" else parameters

    def evidence(self, parameters, y, mean, variance):
        sd = np.ones_like(mean) if self.mistake == "blind" else np.sqrt(variance + 0.01)
        u = y * mean / sd
        ratio = np.exp(norm.logpdf(u) - log_ndtr(u))
        slope, curvature = y * ratio / sd, ratio * (u + ratio) / sd**2
        match self.mistake:
            case "noise":
                slope = y * ratio / np.sqrt(variance)
            case "sign":
                curvature = -curvature
            case "flat":
                curvature = curvature[0]
            case "nan":
                slope = slope + 0 * np.sqrt(u)
            case "overwrite":
                mean *= 2
        return Evidence(log_ndtr(u), slope, curvature)


def test_a_channel_need_not_derive_from_the_class():
    p = make_problem(200, 50, 3, noise=0.1)
    check_channel(Comparator(), p.b)
    assert recover(p.Phi, p.b, channel=Comparator()).x @ p.x > 0.95
    assert not isinstance(SpikeSlab(), Channel)
    assert not isinstance(Comparator(), type("Derived", (Channel,), {}))


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ("noise", "slope must be"),
        ("sign", "curvature must be"),
        ("blind", "by the variance"),
        ("flat", "curvature the shape"),
        ("nan", "NaN"),
        ("overwrite", "overwrites"),
        ("number", "parameter 'noise'"),
        ("no return", "learn must return"),
    ],
)
def test_check_channel_names_the_mistake(mistake, words):
    with pytest.raises(ValueError, match=words):
        check_channel(Comparator(mistake), [1, -1, 1, 1, -1])


class Switch(Prior):
    """Entries of 0 and 1, perhaps with a mistake."""

    def __init__(self, mistake=None):
        self.mistake = mistake

    def posterior(self, parameters, field, precision):
        odds = field - precision / (1 if self.mistake == "half" else 2) - 2
        mean = expit(odds)
        variance = mean * (1 - mean)
        match self.mistake:
            case "sd":
                variance = np.sqrt(variance)
            case "odds":
                odds = odds + 1
            case "overflow":
                mean = np.exp(odds) / (1 + np.exp(odds))
            case "zero":
                variance = np.where(precision > 0, variance, 1)
            case "axis":
                odds = odds[:, 0]
        return Moments(mean, variance, odds)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ("sd", "variance must be the derivative"),
        ("half", "depend on the precision"),
        ("odds", "log_odds"),
        ("overflow", "NaN"),
        ("zero", "At zero precision"),
        ("axis", "log_odds the shape"),
    ],
)
def test_check_prior_names_the_mistake(mistake, words):
    with pytest.raises(ValueError, match=words):
        check_prior(Switch(mistake))


@pytest.mark.parametrize(
    ("prior", "parts"),
    [
        (Switch(), 1),
        (SpikeSlab(), 2),
        (SpikeSlab(nonnegative=True, groups=np.arange(30) // 3), None),
        (Mixture(np.arange(500) < 20), 1),
        (Mixture(), 2),
        (Discrete([-1, 1]), 2),
        (Discrete([0, 1, 1000], [90, 9, 1]), 1),
        (Discrete([0, *QPSK]), None),
        (TotalVariation((6, 5, 3)), 1),
    ],
)
def test_sound_priors_pass(prior, parts):
    assert check_prior(prior, parts=parts) is None


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: check_prior(SpikeSlab), "instance of a Prior"),
        (lambda: check_channel(SpikeSlab(), [1]), "instance of a Channel"),
        (lambda: check_channel(Comparator(), []), "some readings"),
        (lambda: check_channel(Comparator(), ["a"]), "real numbers"),
        (lambda: Channel.from_log_likelihood(3), "must be a function"),
        (lambda: Discrete([1]), "two or more"),
        (lambda: Discrete([1, 1, 2]), "distinct"),
        (lambda: Discrete([1, np.nan]), "finite"),
        (lambda: Discrete("ab"), "must be numbers"),
        (lambda: Discrete([0, 1], [1]), "each of the 2"),
        (lambda: Discrete([0, 1], [1, -1]), "positive"),
        (lambda: recover(np.eye(2), [1, -1], prior=Discrete(QPSK)), "problem is real"),
        (lambda: Denoiser((4, 4), abs), "function must"),
        (lambda: Denoiser(abs, (2, 2, 2, 2)), "rows, columns, colours"),
    ],
)
def test_refusals(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def each_part(read, z):
    return read(z.real) + 1j * read(z.imag) if np.iscomplexobj(z) else read(z)


@pytest.mark.parametrize("instrument", ["signs", "thresholds", "edges"])
@pytest.mark.parametrize(
    ("values", "shares"),
    [
        ([-5, 5], None),
        ([0, 0.01], [0.9, 0.1]),
        ([-1, 0, 1], [0.3, 0.4, 0.3]),
        (QPSK, None),
        ([0, *QPSK], [0.9] + [0.025] * 4),
    ],
)
def test_symbols_are_recovered(values, shares, instrument):
    rng, values = np.random.default_rng(1), np.array(values)
    x, Phi = rng.choice(values, 80, p=shares), rng.standard_normal((640, 80))
    Phi = Phi + 1j * rng.standard_normal(Phi.shape) if np.iscomplexobj(x) else Phi
    z = Phi @ x
    size, options = z.real.std(), {}
    if instrument == "thresholds":
        options["thresholds"] = each_part(lambda part: rng.normal(0, size / 2, part.size), z)
        z = z - options["thresholds"]
    edges = size * np.array([-1, 0, 1])
    if instrument == "edges":
        options["edges"] = edges
    b = each_part(edges.searchsorted if instrument == "edges" else sgn, z)
    found = recover(Phi, b, prior=Discrete(values), **options).x
    found = found if options else found * np.linalg.norm(x)
    assert np.array_equal(values[np.abs(found[:, None] - values).argmin(axis=1)], x)
    assert np.linalg.norm(found - x) < 0.1 * np.linalg.norm(x)


def test_a_few_symbols_among_many_zeros_for_several_signals():
    rng, X = np.random.default_rng(0), np.zeros((3000, 3))
    for column in X.T:
        column[rng.choice(3000, 8, replace=False)] = rng.choice([-1, 1], 8)
    Phi = rng.standard_normal((300, 3000))
    found = recover_many(Phi, sgn(Phi @ X), prior=Discrete([-1, 0, 1]))
    assert np.array_equal(np.sign([result.x for result in found]), X.T)


BLOB = unit(np.outer(np.hanning(12), np.hanning(10))[..., None] * [1, 0.5, -0.5])
PHI = np.random.default_rng(0).standard_normal((400, BLOB.size))


def test_a_denoiser_sees_colour_images_of_unit_size_and_may_overwrite_them():
    seen = []

    def blur(image, sd):
        seen.append(np.mean(image**2) - sd**2)
        return gaussian_filter(image, 1, axes=(0, 1), output=image)

    result = recover(1e3 * PHI, sgn(PHI @ BLOB.ravel()), prior=Denoiser(blur, BLOB.shape))
    assert np.linalg.norm(result.signal - BLOB) < 0.3 and 0.3 < seen[-1] < 3
    [image] = result.plot(BLOB, ax=Figure().subplots()).images
    assert image.get_array().shape == (12, 20, 3)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda image, sd: image.ravel(), "image's shape"),
        (lambda image, sd: None, "image's shape"),
        (lambda image, sd: image.astype(np.uint8), "must return floats"),
        (lambda image, sd: image * np.nan, "denoiser returned NaN"),
    ],
)
def test_a_faulty_denoiser_is_named(function, words):
    with pytest.raises(ValueError, match=words):
        recover(PHI, sgn(PHI @ BLOB.ravel()), prior=Denoiser(function, BLOB.shape))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("units", [1e-3, 1, 30, 1e3])
def test_a_rectifier_works_in_any_units(units):
    def log_likelihood(y, z):
        u = (y - z) / (0.05 * units)
        return np.where(y > 0, -u * u / 2, log_ndtr(u))

    p = make_problem(150, 300, 5, seed=3)
    y = units * np.maximum(p.Phi @ p.x + 0.05 * np.random.default_rng(0).standard_normal(150), 0)
    found = recover(p.Phi, y, channel=Channel.from_log_likelihood(log_likelihood)).x
    assert np.linalg.norm(found / units - p.x) < 0.05
