"""find_tones: its conventions, its hard cases and what it refuses."""

import pickle
import tracemalloc

import numpy as np
import pytest

from onebit_nb import NoSignalWarning, find_tones
from onebit_nb.support.checks import sgn, unit

pytestmark = pytest.mark.filterwarnings("error")


def record(frequencies, amplitudes, m=512, noise=0.2, flips=0.0, real=False, seed=0):
    rng = np.random.default_rng(seed)
    z = np.exp(2j * np.pi * np.outer(np.arange(m), frequencies)) @ np.asarray(amplitudes)
    re, im = (
        sgn(part + noise * rng.standard_normal(z.shape)) * sgn(rng.random(z.shape) - flips)
        for part in (z.real, z.imag)
    )
    return (re, z.real) if real else (re + 1j * im, z)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("snapshots", [(), (1,), (4,)])
def test_frequencies_phases_and_scale(real, snapshots):
    f = [0.0731 if real else -0.2731, 0.3377]
    phases = np.random.default_rng(1).random((*snapshots, 2))
    a = (np.array([0.6, 0.8]) * np.exp(2j * np.pi * phases)).T
    b, z = record(f, a, real=real)
    t = find_tones(b)
    assert t.amplitudes.shape == a.shape and t.waveform().shape == b.shape
    assert np.all(np.abs(t.frequencies - f) < 4 * t.frequency_std)
    assert t.frequency_std.max() < 0.05 / 512
    assert np.abs(t.amplitudes - a).max() < 0.15 and 0.13 < t.noise < 0.27
    assert np.linalg.norm(t.waveform() - z) < 0.12 * np.linalg.norm(z)


@pytest.mark.parametrize("seed", range(4))
def test_mirror_images_are_not_tones(seed):
    rng = np.random.default_rng(seed)
    f, a = np.sort(rng.uniform(-0.5, 0.5, 3)), [1, 0.5j, -0.1]
    t = find_tones(record(f, a, noise=0)[0])
    np.testing.assert_allclose(t.frequencies, f, atol=0.3 / 512)


def test_tones_within_one_bin_are_told_apart():
    f = 0.2 + np.array([0, 0.7]) / 512
    t = find_tones(record(f, [1, 0.8j])[0])
    np.testing.assert_allclose(t.frequencies, f, atol=0.1 / 512)


def test_flips_are_learned():
    t = find_tones(record([0.11, 0.27], [1, 0.4], m=2000, flips=0.1)[0])
    np.testing.assert_allclose(t.frequencies, [0.11, 0.27], atol=1e-4)
    assert 0.08 < t.flip_rate < 0.12


@pytest.mark.parametrize("real, edge", [(True, 0), (True, 0.5), (False, 0), (False, 0.4999)])
def test_an_offset_and_the_edge_of_the_band(real, edge):
    b, z = record([edge, 0.1234], [0.5, 1], real=real)
    t = find_tones(b)
    assert t.frequencies.size == 2 and np.abs(t.frequencies).max() <= 0.5
    assert np.linalg.norm(unit(t.waveform()) - unit(z)) < 0.15


@pytest.mark.parametrize("n_tones", [1, 2, 4])
def test_a_given_count_is_kept(n_tones):
    t = find_tones(record([0.11, 0.27], [1, 0.4])[0], n_tones)
    assert t.frequencies.size == n_tones
    assert abs(t.frequencies[np.abs(t.amplitudes).argmax()] - 0.11) < 1e-3


@pytest.mark.parametrize("shape", [(300,), (16, 20)])
def test_coin_flips_hold_no_tone(shape):
    with pytest.warns(NoSignalWarning, match="no tone"):
        t = find_tones(np.random.default_rng(0).choice([-1, 1], shape))
    assert t.amplitudes.shape == (0, *shape[1:]) and not t.waveform().any()
    assert t.plot().get_title() == "0 tones"


@pytest.mark.parametrize("b, f", [(np.ones(64), 0), ([1, -1] * 32, 0.5), ([1 + 1j] * 64, 0)])
def test_signs_without_any_noise(b, f):
    t = find_tones(b)
    np.testing.assert_allclose(np.abs(t.frequencies), [f], atol=0.25 / 64)
    assert np.isfinite(t.amplitudes).all()


def test_every_coding_of_the_signs_gives_one_answer():
    b = record([0.11], [1], m=100, real=True)[0]
    t = pickle.loads(pickle.dumps(find_tones(b)))
    for coded in (b > 0, (255 * (b > 0)).astype(np.uint8), b.tolist(), b + 0j, b / 2):
        np.testing.assert_array_equal(find_tones(coded).amplitudes, t.amplitudes)


def test_a_long_record_takes_memory_in_proportion():
    b = record([0.123456], [1], m=30_000, noise=2, real=True)[0]
    tracemalloc.start()
    t = find_tones(b)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.abs(t.frequencies - 0.123456).min() < 2e-6 and peak < 150 * b.nbytes


@pytest.mark.parametrize(
    "b, n_tones, error, words",
    [
        ([], None, ValueError, "at least 3 samples"),
        (np.ones((1, 50)), None, ValueError, "samples × snapshots"),
        (np.ones((5, 0)), None, ValueError, "shape"),
        (np.ones((4, 4, 4)), None, ValueError, "shape"),
        ([1, -1, np.nan, 1], None, ValueError, "NaN or infinity at sample 2"),
        (np.ma.masked_equal([1, -1, 9], 9), None, ValueError, "masked"),
        (np.sin(np.arange(9)), None, ValueError, "must hold signs"),
        (list("abab"), None, TypeError, "must hold numbers"),
        ([1, -1] * 4, 0, ValueError, "n_tones must be at least 1"),
        ([1, -1] * 4, 4, ValueError, "n_tones must be at most 3"),
        ([1, -1] * 4, 1.5, TypeError, "n_tones must be a whole number"),
    ],
)
def test_bad_input_is_refused_by_name(b, n_tones, error, words):
    with pytest.raises(error, match=words):
        find_tones(b, n_tones)
