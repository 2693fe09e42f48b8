"""find_tones on what captures hold: coloured noise, codes, gaps, unsteady lines and length."""

import doctest
import tracemalloc

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.signal import lfilter

from onebit_nb import MisfitWarning, NoSignalWarning, find_tones
from onebit_nb import tones as package
from onebit_nb.result import held_warnings
from onebit_nb.support.checks import sgn
from onebit_nb.tones import result

pytestmark = pytest.mark.filterwarnings("error")

FILTERS = {"white": [1], "low": [1, -0.8], "high": [1, 0.8], "resonant": [1, -0.55, 0.81]}


def wave(frequencies, amplitudes, times):
    times = np.arange(times) if np.isscalar(times) else times
    return np.exp(2j * np.pi * np.outer(times, frequencies)) @ np.asarray(amplitudes)


def noise(shape, seed=0, colour="white"):
    white = np.random.default_rng(seed).standard_normal((*np.atleast_1d(shape), 2)) @ [1, 1j]
    z = lfilter([1], FILTERS[colour], white, axis=0)
    return z / z.real.std()


def by_part(read, z):
    return read(z.real) + 1j * read(z.imag) if np.iscomplexobj(z) else read(z)


def signs(z):
    return by_part(sgn, z)


@pytest.mark.parametrize("colour", FILTERS)
def test_noise_of_any_colour_seldom_gives_a_tone(colour):
    with pytest.warns(NoSignalWarning):
        counts = [find_tones(sgn(noise(9000, s, colour).real)).frequencies.size for s in range(40)]
    assert np.count_nonzero(counts) <= 3


@pytest.mark.parametrize("shape", [(1024,), (256, 8)])
def test_short_coloured_records_give_none_either(shape):
    with pytest.warns(NoSignalWarning):
        assert not find_tones(signs(noise(shape, colour="low"))).frequencies.size


def test_a_tone_below_the_hump_is_found_and_its_error_uses_the_floor():
    z = [wave([0.01, 0.4], [0.5, 0.1], 10_000) + noise(10_000, s, "low") for s in range(20)]
    found = [find_tones(sgn(one.real), 2) for one in z]
    scores = [(t.frequencies - [0.01, 0.4]) / t.frequency_std for t in found]
    assert np.all(np.abs(np.log(np.sqrt(np.mean(np.square(scores), axis=0)))) < 0.45)
    ax = found[0].plot(ax=Figure().subplots())
    drawn = next(line for line in ax.lines if line.get_label() == "noise floor").get_ydata()
    assert 9 < drawn[0] - drawn[-1] < 16


@pytest.mark.parametrize("centre", [1 / 4, 1 / 8])
def test_a_clean_tone_near_a_simple_ratio_has_an_honest_error(centre):
    scores = []
    for seed in range(6):
        f = centre + np.random.default_rng(seed).uniform(-0.3, 0.3) / 512
        with held_warnings():
            t = find_tones(signs(wave([f], [np.exp(1j * seed)], 512) + 0.007 * noise(512, seed)))
        scores.append((t.frequencies[0] - f) / t.frequency_std[0])
    assert np.abs(scores).max() < 3


def test_a_sure_tone_whose_signs_seldom_change_is_named():
    b = sgn((wave([0.12509], [np.exp(0.3j)], 4000) + 0.005 * noise(4000)).real)
    with pytest.warns(MisfitWarning, match="50.03.* near 1/8 of the rate"):
        find_tones(b, rate=400)


@pytest.mark.parametrize("m", [1000, 20_000])
@pytest.mark.parametrize("exponent, words", [(-5, "decays"), (12j, "wanders")])
def test_an_unsteady_line_is_reported_once(m, exponent, words):
    u = np.arange(m) / m
    envelope = np.exp(exponent * (u if words == "decays" else (u - 0.5) ** 2))
    with pytest.warns(MisfitWarning, match=f"line at 123.* {words}"):
        t = find_tones(signs(envelope * wave([0.1234], [1], m) + 0.1 * noise(m)), rate=1000)
    assert t.frequencies.size == 1 and abs(t.frequencies[0] - 123.4) < 100 / m


def test_a_cluster_and_a_sharp_hump_are_named():
    z = wave(0.2 + np.array([-2, 0, 2]) / 9000, [0.5, 0.4, 0.5], 9000) + noise(9000)
    with pytest.warns(MisfitWarning, match="3 tones from 0.1997.* to 0.2002"):
        assert find_tones(signs(z)).frequencies.size == 3
    z = np.exp(1j * np.cumsum(0.4 * np.pi + 0.1 * noise(9000).real))
    with pytest.warns(NoSignalWarning), pytest.warns(MisfitWarning, match="sharp peak at 0.(2|19)"):
        find_tones(signs(z))


def test_a_clock_is_one_tone_and_its_offset():
    phase = 0.0833205 * np.arange(50_000) + 0.001 * noise(50_000).real
    t = find_tones((phase % 1) < 0.45, rate=12e6)
    np.testing.assert_allclose(t.frequencies, [0, 999_846], atol=0.5)
    assert t.rate == 12e6 and t.frequency_std[1] < 0.5


@pytest.mark.parametrize("size, frequency", [(0.02, 16e3), (0.5, 1.1e3)])
def test_a_sigma_delta_stream_gives_its_tone_and_no_harmonic(size, frequency):
    b, first, second = [1.0], 0, 0
    for x in size * np.sin(2 * np.pi * frequency / 768e3 * np.arange(16_384)):
        first += x - b[-1]
        second += first - b[-1]
        b.append(np.copysign(1, second))
    t = find_tones(b, rate=768e3, band=(0, 20e3))
    np.testing.assert_allclose(t.frequencies, [frequency], atol=2)


@pytest.mark.parametrize("m", [1000, 10_000])
def test_a_loud_tone_outside_the_band_sends_no_harmonic_into_it(m):
    b = sgn((wave([0.1013, 0.33], [1, 0.15], m) + 0.1 * noise(m)).real)
    for n_tones in (None, 1):
        t = find_tones(b, n_tones, band=(0.25, 0.35))
        np.testing.assert_allclose(t.frequencies, [0.33], atol=0.2 / m)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("edges", [None, [0.5], [-2, 0, 2], np.linspace(-9, 9, 255)])
def test_edges_and_thresholds_give_the_true_scale(edges, real):
    a, t = np.array([3j, -1]), np.random.default_rng(1).uniform(-3, 3, (1500, 2)) @ [1, 1j]
    z = wave([0.11, 0.27], a, 1500) + 0.5 * noise(1500)
    z, t = (z.real, t.real) if real else (z, t)
    options = {"edges": edges} if np.size(edges) > 1 else {"edges": edges, "thresholds": t}
    read = sgn if edges is None else lambda part: np.searchsorted(edges, part)
    found = find_tones(by_part(read, z - options.get("thresholds", 0)), **options)
    two = np.sort(np.argsort(np.abs(found.amplitudes))[-2:])
    np.testing.assert_allclose(found.amplitudes[two], a, atol=0.35)
    assert abs(found.noise - 0.5) < 0.1 and found.plot(ax=Figure().subplots()).lines


def test_thresholds_that_left_no_trace_give_no_scale():
    b = sgn((wave([0.11], [1], 500) + noise(500)).real)
    with pytest.warns(NoSignalWarning, match="no trace of the thresholds"):
        t = find_tones(b, thresholds=noise(500, 1).real)
    assert np.isclose(abs(t.amplitudes[0]), 1)


@pytest.mark.parametrize("snapshots", [(), (3,)])
@pytest.mark.parametrize("blocks", [False, True])
def test_masked_entries_are_gaps(snapshots, blocks):
    z = wave([-0.2, 0.3123], np.multiply.outer([0.8, 0.6j], np.ones(snapshots)), 600)
    gaps = np.random.default_rng(1).random(z.shape) < 0.5
    if blocks:
        gaps[:], gaps[:50], gaps[200:350] = False, True, True
    b = np.ma.masked_invalid(np.where(gaps, np.nan, signs(z + 0.3 * noise(z.shape))))
    t = find_tones(b)
    assert t.frequencies.size == 2 and np.linalg.norm(t.waveform() - z) < 0.15 * np.linalg.norm(z)
    assert np.array_equal(t.signs.mask, gaps) and t.plot(ax=Figure().subplots()).lines


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("top, span", [(0.5, 800), (3, 800), (1e-4, 1e7)])
def test_positions_in_any_order_and_unit(top, span, real):
    times = np.random.default_rng(1).uniform(-span / 4, span * 3 / 4, 800)
    f = top * np.array([0.31, 0.87])
    z = wave(f, [0.8j, 0.6], times)
    z, errors = (z.real, noise(800).real) if real else (z, noise(800))
    t = find_tones(signs(z + 0.3 * errors), positions=times, band=(0, top))
    assert np.all(np.abs(t.frequencies - f) < 4 * t.frequency_std)
    assert np.linalg.norm(t.waveform() - z) < 0.15 * np.linalg.norm(z)
    assert t.plot(ax=Figure().subplots()).lines


def test_every_other_sample_cannot_tell_aliases_apart():
    times = 2 * np.arange(300)
    b = signs(wave([0.4123], [1], times) + 0.5 * noise(300))
    with pytest.warns(UserWarning, match="multiple of 2 steps"):
        np.testing.assert_allclose(find_tones(b, positions=times).frequencies, -0.0877, atol=1e-4)
    t = find_tones(b, positions=times, band=(0.25, 0.5))
    np.testing.assert_allclose(t.frequencies, [0.4123], atol=1e-4)


def test_ten_tones_in_a_hundred_samples():
    counts = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        f = (np.arange(10) + rng.uniform(0, 0.8, 10)) / 10 - 0.5
        z = wave(f, np.exp(2j * np.pi * rng.random(10)), 100) + 0.7 * noise(100, seed)
        counts.append(np.sum(np.abs(find_tones(signs(z)).frequencies[:, None] - f) < 0.005))
    assert sum(counts) >= 24


@pytest.mark.parametrize("real", [False, True])
def test_a_long_record_takes_under_a_hundred_bytes_a_sample(real):
    z = wave([0.0412, 0.1523, 0.3318], [1, 0.5, 0.25], 200_000) + noise(200_000)
    b = signs(z.real if real else z)
    tracemalloc.start()
    t = find_tones(b)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert t.frequencies.size == 3 and peak < 100 * b.size


def test_progress_counts_the_passes(capsys):
    find_tones(sgn(wave([0.11], [1], 200).real + noise(200).real), progress=True)
    assert "find_tones: 100%" in capsys.readouterr().err


@pytest.mark.parametrize("module", [package, result])
def test_the_examples_in_the_docstrings_run(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed


B = np.array([1, -1, -1, 1, 1, -1, 1, -1])


@pytest.mark.parametrize(
    "b, options, error, words",
    [
        (B, {"rate": 0}, ValueError, "rate must be above 0"),
        (B, {"band": 0.1}, ValueError, "pair"),
        (B, {"band": (0.3, 0.1)}, ValueError, "low < high"),
        (B, {"band": (0, 600), "rate": 1000}, ValueError, "within 0 to 500 for real"),
        (B, {"band": (0, "x")}, TypeError, "band must be a number"),
        (B, {"edges": [0, 1]}, ValueError, "the code -1"),
        (B, {"edges": [1, 0]}, ValueError, "sorted"),
        (B, {"thresholds": [1, 2]}, ValueError, "one for each sample"),
        (B, {"thresholds": 1j}, TypeError, "real numbers"),
        (B, {"positions": np.full(8, np.nan)}, ValueError, "NaN"),
        (B, {"positions": np.zeros(8)}, ValueError, "different positions"),
        (B, {"positions": np.arange(8) ** 15}, ValueError, "finding tones .* narrower band"),
        (B, {"progress": "yes"}, TypeError, "progress"),
        (np.ma.masked_all(8), {}, ValueError, "not masked"),
        (np.broadcast_to(np.int8(1), 10**12), {}, ValueError, "finding tones .* block by block"),
    ],
)
def test_bad_options_are_refused_by_name(b, options, error, words):
    with pytest.raises(error, match=words):
        find_tones(b, **options)
