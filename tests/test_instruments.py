"""A slice of the instruments suite, and the instruments that it was built to catch."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import fft, linalg, sparse

from onebit_nb import (
    NoSignalWarning,
    TotalVariation,
    bayes,
    diagnose,
    make_problem,
    predict_error,
    recover,
    recover_many,
)
from onebit_nb.cli import main
from onebit_nb.experiments.instruments.draw import draw
from onebit_nb.experiments.instruments.rates import missed
from onebit_nb.experiments.instruments.suite import judge, read_verdicts, regressions, to_csv
from onebit_nb.experiments.stored import stored_path
from onebit_nb.result import held_warnings
from onebit_nb.support.checks import sgn, unit

pytestmark = pytest.mark.filterwarnings("error")

STORED = read_verdicts(stored_path("bench-instruments.csv"))
SPARSE = [v for v in STORED if v.traits.part == "sparse"]
FORMAT_1 = Path(__file__).parent / "data" / "instruments-format-1.csv"


def signs(z, rng, noise=0.1, flip_rate=0.05):
    flips = np.where(rng.random(z.shape) < flip_rate, -1, 1)
    return sgn(z + noise * z.std() * rng.standard_normal(z.shape)) * flips


@pytest.fixture
def rng():
    return np.random.default_rng(19)


def test_the_sparse_part_meets_its_targets():
    assert len(SPARSE) == 1000
    assert sum(v.lost for v in SPARSE) <= 0.005 * sum(v.determined for v in SPARSE)
    assert sum(v.silently_wrong for v in SPARSE) <= 0.01 * len(SPARSE)
    assert sum(v.false_alarm for v in SPARSE) <= 0.02 * sum(v.good for v in SPARSE)


def test_the_results_page_names_the_targets_that_are_missed():
    assert missed([v for v in STORED if v.traits.part == "wide"]) == ["beaten", "alarms"]
    assert missed(STORED) == ["beaten"]


def test_nothing_in_a_slice_has_got_worse():
    lines = [v for v in STORED if v.seed < {"sparse": 60, "wide": 34}[v.traits.part]]
    now = [judge(v.seed, v.traits.part, simple=lambda p: {}) for v in lines]
    assert regressions(STORED, now) == f"Of the {len(lines)} problems in both tables, 0 got worse."


def test_the_command_lists_what_got_worse_and_refuses_another_table(tmp_path, capsys):
    command = ["bench", "instruments", "--trials", "1", "--seed", "8", "-o", str(tmp_path)]
    assert main(command) == 0
    first, wide = read_verdicts(table := tmp_path / "bench-instruments.csv")
    assert (first.seed, wide.seed, wide.traits.part) == (8, 8, "wide") and wide.simple_error
    table.write_text(to_csv([first, wide._replace(error=0.01)]))
    assert main([*command, "--since", str(table)]) == 0
    printed = capsys.readouterr().out
    assert "wide seed 8" in printed and "2 problems in both tables, 1 got worse" in printed
    assert main([*command, "--since", str(stored_path("table1.csv"))]) != 0
    assert "not a table of the instruments suite" in capsys.readouterr().err


def test_a_table_of_format_1_opens_and_is_compared(tmp_path, capsys):
    lines = read_verdicts(FORMAT_1)
    assert [v.traits for v in lines] == [draw(seed).traits for seed in range(6)]
    assert lines[0][2:] == (0.193, 0.028, 0.032, "", "", None)
    command = ["bench", "instruments", "--trials", "1", "-o", str(tmp_path)]
    assert main([*command, "--since", str(FORMAT_1)]) == 0
    assert "Of the 1 problems in both tables, 0 got worse" in capsys.readouterr().out


@pytest.mark.parametrize(
    "damage", [(",1\n", ",3\n"), (",1\n", "\n"), (",1\n", ",1,1\n"), ("0.032", "nan")]
)
def test_a_damaged_or_later_table_is_refused(damage, tmp_path):
    (table := tmp_path / "table.csv").write_text(FORMAT_1.read_text().replace(*damage))
    with pytest.raises(ValueError, match="not a table of the instruments suite"):
        read_verdicts(table)


def test_the_command_runs_without_scikit_image(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "skimage.restoration", None)
    assert main(["bench", "instruments", "--trials", "1", "--seed", "23", "-o", str(tmp_path)]) == 0
    assert "left out. TotalVariation needs scikit-image" in capsys.readouterr().out


def with_constant(kind, rng):
    Phi, x = rng.standard_normal((600, 200)), np.zeros(200)
    x[0], x[[20, 50, 77, 120, 190]] = 1.5, [1, -1, 1, 1, -1]
    if kind == "intercept":
        Phi[:, 0] = 1
    elif kind == "one-hot":
        Phi[:, :4], x[:4] = np.eye(4)[rng.integers(4, size=600)], [1.5, 1, 2, 1]
    elif kind == "cosines":
        Phi = np.cos(np.pi * np.outer(rng.random(600), np.arange(200)))
    else:
        Phi = 1.0 * linalg.hadamard(1024)[rng.choice(1024, 600, replace=False), :200]
        x *= rng.uniform(0.7, 1.3, 200)
    return Phi, x


@pytest.mark.parametrize("kind", ["intercept", "one-hot", "cosines", "Hadamard"])
def test_a_constant_that_columns_explain_is_theirs(kind, rng):
    Phi, x = with_constant(kind, rng)
    result = recover(Phi, signs(Phi @ x, rng, noise=0.3 if kind == "Hadamard" else 0.1))
    assert result.offset == 0 and np.linalg.norm(result.x - unit(x)) < 0.15


def test_a_constant_column_beside_one_level_or_an_offset_is_answered_honestly(rng):
    Phi, x = with_constant("intercept", rng)
    B = signs(np.outer(Phi @ x - 0.7, [1, 1]), rng)
    with held_warnings() as held:
        recover_many(Phi, B, thresholds=0.7)
    assert sum("Column 0 (from 0) of Phi is constant" in str(w) for w in held) == 2
    result = recover(Phi, B[:, 0], offset=True)
    assert 0.5 < np.linalg.norm(result.x - unit(x)) < 2 * result.expected_error


@pytest.mark.parametrize("dither", [0, 1])
def test_thresholds_at_a_huge_mean_give_the_norm(dither, rng):
    Phi, x = fft.dct(1.0 * (rng.random((700, 256)) < 0.5), norm="ortho"), np.zeros(256)
    x[[0, 3, 9, 40, 41, 90]] = 2, 1, -1, 1, -1, 1
    z = Phi @ x
    t = z.mean() + dither * z.std() * rng.standard_normal(700)
    assert np.linalg.norm(recover(Phi, signs(z - t, rng), thresholds=t).x - x) < 0.4


def test_one_hot_columns_with_one_level(rng):
    Phi, x = with_constant("one-hot", rng)
    x[:4] = 0, 1.5, 0, 0
    result = recover(Phi, signs(Phi @ x - 1.5, rng), thresholds=1.5)
    assert np.linalg.norm(result.x - x) < 0.15 * np.linalg.norm(x)


def test_total_variation_through_masks(rng):
    image, Phi = np.full((16, 16), 0.2), 1.0 * (rng.random((700, 256)) < 0.5)
    image[3:9, 4:12] = 1
    z = Phi @ image.ravel()
    result = bayes(
        Phi, signs(z - z.mean(), rng), thresholds=z.mean(), prior=TotalVariation((16, 16))
    )
    assert np.linalg.norm(result.signal - image) < 0.25 * np.linalg.norm(image)


@pytest.mark.parametrize("bias", [10, 50])
def test_edges_around_a_mid_rail_bias(bias, rng):
    p, edges = make_problem(600, 200, 6), bias + np.array([-1.0, 0, 1])
    codes = np.searchsorted(edges, p.Phi @ p.x + bias + 0.3 + 0.1 * rng.standard_normal(600))
    result = recover(p.Phi, codes, edges=edges, offset=True)
    assert np.linalg.norm(result.x - p.x) < 0.06 and abs(result.offset + bias + 0.3) < 0.05


def test_a_sparse_matrix_is_solved_as_well_as_by_exact_gamp_however_it_is_stored(rng):
    Phi = sparse.random_array((4000, 2000), density=0.01, rng=rng, data_sampler=rng.normal).tocsr()
    x = make_problem(1, 2000, 200, seed=rng).x
    b = signs(Phi @ x, rng)
    result = recover(Phi, b)
    error = np.linalg.norm(result.x - x)
    assert error < 1.07 * 0.354 and result.expected_error > 0.7 * error
    np.testing.assert_allclose(recover(Phi.toarray(), b).x, result.x, atol=1e-6)


def test_rare_signs_through_alike_columns_give_no_wild_answer():
    for seed in range(4):
        rng, p = np.random.default_rng(seed), make_problem(574, 300, 3, correlation=0.95, seed=seed)
        X = np.digitize(p.Phi, [0.5, 1.5]) - 0.375
        y = X @ p.x + np.std(X @ p.x) * rng.standard_normal(574)
        with held_warnings():
            result = recover(X, y > np.quantile(y, 0.9))
        assert result.converged and len(result.credible_sets()) <= 3


def test_the_offset_stays_of_the_size_of_the_readings_without_a_signal(rng):
    Phi = 1.0 * (rng.random((600, 200)) < 0.5)
    with pytest.warns(NoSignalWarning):
        result = recover(Phi, rng.random(600) < 0.97)
    assert abs(result.offset) < np.abs(Phi @ result.x).max() + 5


def test_a_guess_warns():
    guesses = 0
    for seed in range(4):
        p = make_problem(150, 200, 4, correlation=0.999, noise=0.3, seed=seed)
        with held_warnings() as held:
            result = recover(p.Phi, p.b)
        guesses += result.expected_error > 1
        assert held or result.expected_error < 0.9
    assert guesses


@pytest.mark.parametrize("method", ["pge-scad", "pge-znorm"])
def test_an_answer_of_zeros_is_never_silent(method, rng):
    p, t = make_problem(300, 500, 10), 20 * rng.standard_normal(300)
    with held_warnings() as held:
        result = recover(p.Phi, sgn(p.Phi @ p.x - t), method, thresholds=t)
    assert not result.x.any() and "every entry of x is zero" in str(held[-1])


def test_joint_names_a_column_of_noise(rng):
    p = make_problem(300, 200, 5)
    B = signs(p.Phi @ ((p.x != 0)[:, None] * rng.standard_normal((200, 6))), rng)
    B[:, 4] = rng.permutation(B[:, 4])
    with pytest.warns(NoSignalWarning, match="^Column 4 of B: bayes found no signal") as caught:
        recover_many(p.Phi, B, joint=True)
    assert len(caught) == 1


def test_real_thresholds_cannot_show_the_imaginary_size(rng):
    p, t = make_problem(400, 50, 3), rng.standard_normal(400)
    with held_warnings() as held:
        recover(p.Phi, sgn(p.Phi @ p.x - t) + 1j * sgn(p.Phi @ p.x[::-1]), thresholds=t)
    assert "how large Im x is" in str(held[0])


def test_diagnose_takes_the_basis():
    p = make_problem(300, 64, 3)
    Phi = fft.idct(p.Phi, norm="ortho")
    result = recover(Phi, p.b, "pge-scad", basis="dct")
    assert diagnose(result, Phi, p.b, basis="dct").residual < 1e-3
    with pytest.raises(ValueError, match="basis"):
        diagnose(result, Phi, p.b)


def test_a_forecast_for_overwhelming_noise_is_a_blind_guess():
    assert predict_error(100, 200, 5, noise=1e200) == pytest.approx(2**0.5)
