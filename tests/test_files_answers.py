"""Saved answers are a promise: today's files must hold all that the stored samples do."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from onebit_nb import BayesResult, Tones
from onebit_nb.files.answers import save_answer
from onebit_nb.files.tones import Track, save_tones
from onebit_nb.result import Result

DATA = Path(__file__).parent / "data"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Learned(Result):
    flip_rate: float
    noise: float
    inclusion: np.ndarray
    x_mean: np.ndarray


def answer(phase):
    return Learned(
        x=np.array([0.6, 0, 0, -0.8]) * phase,
        support=np.array([0, 3]),
        flipped=np.array([2, 5, 7]),
        method="bayes",
        n_iter=12,
        converged=True,
        flip_rate=0.05,
        noise=0.1,
        inclusion=np.array([1, 0.25, 0.01, 1]),
        x_mean=np.array([0.59, 1 / 30, 0, -0.79]) * phase,
    )


def full_answers():
    """Two answers with every field of the default solver, and signals longer than x."""
    x, more = answer(1).x, {"expected_error": 0.125, "offset": -0.5, "flip_rates": (0.08, 0.02)}
    first = BayesResult(**vars(answer(1)) | more | {"x_std": abs(x) / 8, "_signal": np.r_[x, 2]})
    other = {"x": np.array([0, 1.0, 0, 0]), "support": np.array([1]), "flipped": np.array([], int)}
    return [first, replace(first, **other, converged=False, expected_error=0.25)]


TONES = Tones(
    frequencies=np.array([-0.25, 0.125]),
    amplitudes=np.array([[0.6j, 0.6, -0.6], [0.8, -0.8j, 0.8]]),
    frequency_std=np.array([0.001, 0.002]),
    noise=0.5,
    flip_rate=0.05,
    signs=np.ones((8, 3), complex),
)
IN_HERTZ = replace(TONES, frequencies=np.array([-100.0, 50.0]), rate=400.0)
NO_TONES = {
    name: getattr(TONES, name)[:0] for name in ["frequencies", "frequency_std", "amplitudes"]
}
TRACK = Track({0: IN_HERTZ, 8: replace(IN_HERTZ, noise=np.inf, **NO_TONES), 24: IN_HERTZ}, 8)


def contents(path):
    if path.suffix == ".csv":
        return {name: column.to_numpy() for name, column in pd.read_csv(path).items()}
    if path.suffix == ".mat":
        return {name: value for name, value in loadmat(path).items() if name[0] != "_"}
    with np.load(path, allow_pickle=False) as file:
        return dict(file)


@pytest.mark.parametrize("name", ["1.npz", "1.mat", "1.csv", "1-complex.csv"])
def test_format_1_is_kept(tmp_path, name):
    save_answer(answer(1j if "complex" in name else 1), tmp_path / name)
    then, now = contents(DATA / f"answer-format-{name}"), contents(tmp_path / name)
    assert np.all(then["format_version"] == 1)
    for field, value in then.items():
        np.testing.assert_array_equal(now[field], value, strict=True)
    if name.endswith(".csv"):  # people count columns
        assert list(now)[: len(then)] == list(then)


@pytest.mark.parametrize("extension", ["npz", "mat", "csv"])
@pytest.mark.parametrize(
    ("sample", "save", "what"),
    [
        ("answer-format-2", save_answer, full_answers()),
        ("tones-format-1", save_tones, TONES),
        ("tones-rate-format-1", save_tones, IN_HERTZ),
        ("tones-format-2", save_tones, TRACK),
    ],
)
def test_the_formats_of_many_signals_and_of_tones_are_kept(tmp_path, extension, sample, save, what):
    name = f"{sample}.{extension}"
    save(what, tmp_path / name)
    then, now = contents(DATA / name), contents(tmp_path / name)
    assert np.all(then["format_version"] == int(sample[-1])) and list(now)[: len(then)] == list(
        then
    )
    for field, value in then.items():
        np.testing.assert_array_equal(now[field], value, strict=True)


@pytest.mark.parametrize(("name", "base"), [("2.npz", 0), ("2.mat", 1)])
def test_many_signals_have_a_column_each(name, base):
    saved = contents(DATA / f"answer-format-{name}")
    assert (saved["support"].ravel() - base).tolist() == [0, 3, 1]
    assert (saved["support_column"].ravel() - base).tolist() == [0, 0, 1]
    assert saved["x"].shape == (4, 2) and saved["signal"].shape == (5, 2)
    assert saved["flip_rates"][:, 1].tolist() == [0.08, 0.02]
    assert saved["expected_error"].tolist() == ([[0.125, 0.25]] if base else [0.125, 0.25])


@pytest.mark.parametrize("name", ["1.npz", "1.mat", "1.csv"])
def test_more_fields_leave_those_of_format_1_in_place(tmp_path, name):
    save_answer(result := replace(full_answers()[0], _signal=None), tmp_path / name)
    then, now = contents(DATA / f"answer-format-{name}"), contents(tmp_path / name)
    assert list(now)[: len(then)] == list(then) and "signal" not in now
    for field, value in then.items():
        np.testing.assert_array_equal(now[field], value, strict=True)
    for field in ["x_std", "expected_error", "offset"]:
        assert np.all(now[field].ravel() == getattr(result, field))


@pytest.mark.parametrize("name", ["x.npz", "x.mat", "x.csv"])
def test_a_field_that_is_none_is_left_out(tmp_path, name):
    save_answer(BayesResult(**vars(answer(1)) | {"noise": None}), tmp_path / name)
    assert not {"noise", "x_std", "flip_rates"} & set(contents(tmp_path / name))


@pytest.mark.parametrize(("name", "base"), [("x.npz", 0), ("x.MAT", 1)])
def test_support_indexes_x_in_the_stated_base(tmp_path, name, base):
    save_answer(answer(1j), tmp_path / name)
    saved = contents((tmp_path / name).rename(tmp_path / name.lower()))
    assert saved["index_base"] == base
    np.testing.assert_array_equal(saved["x"].ravel(), answer(1j).x)
    np.testing.assert_array_equal(saved["support"].ravel(), np.flatnonzero(saved["x"]) + base)


@pytest.mark.parametrize("name", ["x.npz", "x.mat", "x.csv"])
def test_full_disk_leaves_the_old_answer(tmp_path, name, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        save_answer(answer(1), tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
