"""The default solver off the paper's model, and what it can be told. No warning may stray."""

import warnings

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from onebit_nb import (
    Mixture,
    NoSignalWarning,
    SpikeSlab,
    make_problem,
    recover,
    recover_many,
)
from onebit_nb.support.checks import sgn, unit

pytestmark = pytest.mark.filterwarnings("error")


def signs(z, rng, noise=0.1, flip_rate=0.05):
    if np.iscomplexobj(z):
        return signs(z.real, rng, noise, flip_rate) + 1j * signs(z.imag, rng, noise, flip_rate)
    flips = np.where(rng.random(z.shape) < flip_rate, -1, 1)
    return sgn(z + noise * rng.standard_normal(z.shape)) * flips


def problems(m, n, sparsity, count, **options):
    for seed in range(count):
        rng = np.random.default_rng([11, seed])
        p = make_problem(m, n, sparsity, seed=rng, **options)
        yield p.Phi, p.x, rng


def distance(result, x):
    return np.linalg.norm(result.x - x)


@pytest.mark.parametrize(("level", "limit"), [(0, 0.1), (0.5, 0.11), (-1, 0.17)])
def test_an_offset_is_found_only_if_there_is_one(level, limit):
    errors = []
    for Phi, x, rng in problems(800, 2000, 10, 6):
        b = signs(Phi @ x - level, rng)
        result = recover(Phi, b)
        assert result.offset == pytest.approx(level, rel=0.15, abs=0)
        wrong = np.flatnonzero(sgn(Phi @ result.x - result.offset) != b)
        np.testing.assert_array_equal(result.flipped, wrong)
        errors.append(distance(result, x))
    assert np.mean(errors) < limit
    assert recover(Phi, b, offset=True).offset != 0


def test_the_offset_of_complex_signs_and_beside_thresholds():
    rng = np.random.default_rng(0)
    Phi, t = rng.standard_normal((600, 100, 2)) @ [1, 1j], rng.standard_normal((600, 2)) @ [2, 2j]
    x = np.pad([2, -1j, 1 + 1j], (0, 97))
    result = recover(Phi, signs(Phi @ x - t - (1 - 2j), rng), thresholds=t)
    assert abs(result.offset - (1 - 2j)) < 0.15 and distance(result, x) < 0.15


def test_the_sparse_answer_fits_uncentred_columns_that_are_alike():
    for Phi, x, rng in problems(200, 1000, 8, 2, correlation=0.9):
        b, raw = signs(Phi @ x, rng), Phi + rng.uniform(3, 10, 1000)
        result = recover(raw, b)
        assert np.mean(sgn(raw @ result.x - result.offset) != b) < 0.17
        assert result.support.size < 100


def test_mixed_units_cost_nothing_and_gains_are_not_mistaken_for_them():
    clean, mixed = [], []
    for Phi, x, rng in problems(400, 600, 6, 8):
        b, scales = signs(Phi @ x, rng), 10 ** rng.uniform(-3, 3, 600)
        clean.append(distance(recover(Phi, b), x))
        mixed.append(np.linalg.norm(unit(recover(Phi * scales, b).x * scales) - x))
        z = (Phi * scales) @ x
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = recover(Phi * scales, signs(z / z.std(), rng))
        assert ["guess" in str(w.message) for w in caught] == [True] * (found.expected_error > 0.9)
        assert np.abs(found.x).argmax() in np.flatnonzero(x)
    assert np.mean(mixed) < 1.3 * np.mean(clean)


def test_masks_that_leave_almost_no_minority_signs_never_fail_silently():
    failures = 0
    for Phi, _, rng in problems(800, 2000, 10, 12):
        x = rng.permutation(np.pad(0.19 + 0.8 * unit(np.linspace(-1, 1, 10)), (0, 1990)))
        masks = 1.0 * (Phi > 0)
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = recover(masks, signs(masks @ x, rng, 0.05, 0.1))
        if distance(result, x) > 1.1:
            failures += 1
            assert NoSignalWarning in [w.category for w in caught]
    assert failures


def test_noiseless_tones_have_no_ghosts():
    Phi, errors, ghosts = np.fft.fft(np.eye(256)), [], 0
    for seed in range(100, 112):
        rng, x = np.random.default_rng(seed), np.zeros(256, complex)
        x[rng.choice(256, 3, replace=False)] = [1, 0.5, 0.1] * np.exp(2j * np.pi * rng.random(3))
        result = recover(Phi, signs(Phi @ x, rng, 0, 0))
        errors.append(distance(result, unit(x)))
        ghosts += np.any(result.inclusion[x == 0] > 0.9)
    assert np.mean(errors) < 0.12 and ghosts <= 1


def test_less_noise_is_no_worse_with_zadoff_chu_pilots():
    pilot, dft = np.exp(-1j * np.pi * np.arange(16) ** 2 / 16), np.fft.fft(np.eye(16))
    pilots = np.array([np.roll(pilot, shift) for shift in range(16)])
    Phi, errors = np.kron((dft.conj() @ pilots).T / 4, dft), {10: [], 30: []}
    for seed in range(8):
        rng, x = np.random.default_rng(seed), np.zeros(256, complex)
        x[rng.choice(256, 4, replace=False)] = unit(rng.standard_normal((4, 2)) @ [1, 1j])
        for snr, found in errors.items():
            b = signs(Phi @ x, rng, 10 ** (-snr / 20) / 2**0.5, 0)
            found.append(distance(recover(Phi, b), x))
    assert np.mean(errors[30]) < np.mean(errors[10]) < 0.2


def test_error_bars_and_the_expected_error_are_about_right():
    squares, covered = [], []
    for Phi, x, rng in problems(600, 600, 12, 30):
        result = recover(Phi, signs(Phi @ x, rng))
        squares.append([distance(result, x) ** 2, result.expected_error**2])
        covered += list((np.abs(result.x_mean - x) < 2 * result.x_std)[result.inclusion > 0.95])
    measured, expected = np.sqrt(np.mean(squares, axis=0))
    assert expected == pytest.approx(measured, rel=0.2) and 0.9 < np.mean(covered) < 0.99


@pytest.mark.parametrize("prior", [SpikeSlab(groups=np.arange(100) // 2), Mixture()])
def test_options_combine_on_a_complex_operator_with_codes_and_thresholds(prior):
    rng, edges = np.random.default_rng(0), np.array([-2.0, 0, 2])
    Phi, t = rng.standard_normal((300, 100, 2)) @ [1, 1j], rng.standard_normal((300, 2)) @ [1, 1j]
    x = np.pad([1, -1j, 1 + 1j, 0.5], (0, 96))
    z = Phi @ x - t
    codes = np.searchsorted(edges, z.real) + 1j * np.searchsorted(edges, z.imag)
    result = recover(aslinearoperator(Phi), codes, edges=edges, thresholds=t, prior=prior)
    assert distance(result, x) < 0.1 and result.flipped.size < 30


def test_a_real_matrix_cannot_weigh_the_two_parts_of_a_complex_signal():
    Phi, x, rng = next(problems(300, 50, 3, 1))
    with pytest.warns(NoSignalWarning, match="Re x"):
        recover(Phi, signs(Phi @ (x + 0.2j * x[::-1]), rng, 0, 0))


@pytest.mark.parametrize("options", [{}, {"asymmetric": True}, {"prior": Mixture()}])
def test_a_batch_with_offsets_is_as_good_as_a_loop(options):
    Phi, _, rng = next(problems(300, 200, 1, 1))
    X = np.array([make_problem(1, 200, 5, seed=seed).x for seed in range(12)])
    B = signs(Phi @ X.T - 0.5 * (np.arange(12) % 2), rng)
    many, loop = recover_many(Phi, B, **options), [recover(Phi, b, **options) for b in B.T]
    assert [r.offset > 0 for r in many] == [r.offset > 0 for r in loop]
    assert sum(map(distance, many, X)) < 1.1 * sum(map(distance, loop, X))


def test_a_batch_leaves_rivals_to_the_sampler():
    Phi, x, rng = next(problems(200, 60, 3, 1, correlation=0.97))
    B = signs(Phi @ np.array([x, x[::-1]]).T, rng)
    for result, b in zip(recover_many(Phi, B), B.T, strict=True):
        np.testing.assert_allclose(result.inclusion, recover(Phi, b).inclusion, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"prior": SpikeSlab}, "prior"),
        ({"prior": "mixture"}, "prior"),
        ({"noise": -1}, "noise"),
        ({"asymmetric": True, "flip_rate": 0.1}, "asymmetric"),
        ({"offset": True, "thresholds": 2.0}, "constant thresholds"),
        ({"edges": [0, 1]}, "code -1"),
        ({"joint": True, "prior": Mixture()}, "joint"),
        ({"joint": True, "method": "pge-scad"}, "joint"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        recover_many(np.eye(3), [[1], [-1], [1]], **options)
