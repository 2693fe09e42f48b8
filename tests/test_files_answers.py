"""Saved answers are a promise: today's files must hold all that those of format 1 did."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from onebit_nb.files.answers import save_answer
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
