"""However a table is written, we get the same Φ and b back, or a refusal. Never another Φ."""

import csv
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from onebit_nb.files.finding.problem import read_problem
from onebit_nb.files.finding.search import Layout

M = 24
ROWS = np.arange(M)
MATRICES = {
    "normal": lambda rng, n: rng.standard_normal((M, n)).round(5),
    "signs": lambda rng, n: rng.choice([-1, 1], (M, n)),
    "bits": lambda rng, n: rng.integers(0, 2, (M, n)),
    "int8": lambda rng, n: rng.integers(-128, 128, (M, n)),
    "intercept": lambda rng, n: np.c_[np.ones(M), rng.standard_normal((M, n)).round(5)],
}
LABELS = [(-1, 1), (0, 1), (False, True), ("no", "yes"), ("None", "Some"), ("class 1", "class 2")]
INDICES = {
    "count": [ROWS],
    "from 101": [ROWS + 101],
    "shuffled": [ROWS * 7 % 25],
    "seconds": [ROWS / 4 + 0.1],
    "days": [pd.date_range("2024-01-01", periods=M, freq="D")],
    "names": [[f"s{i}" for i in ROWS]],
    "names with numbers": [[f"S{i} {i % 3}" for i in ROWS]],
    "some like comments": [[f"#{i}" if i % 5 == 3 else f"s{i}" for i in ROWS]],
    "two levels": [ROWS // 6, ROWS % 6],
    "two levels, shuffled": [ROWS * 7 % M // 6, ROWS * 7 % 6],
    "doses": [ROWS // 6, ROWS % 6 / 4],
    "words and numbers": [[f"day{i // 6}" for i in ROWS], ROWS % 6],
}
DRESSES = ["${}", "{}%", "{} V", "[{}", "np.float64({})", "EUR {}"]


def pick(rng, options):
    return list(options)[rng.integers(len(options))]


def random_frame(rng):
    """A table with its Φ and signs, and whether it holds the signs."""
    Phi = MATRICES[pick(rng, MATRICES)](rng, rng.integers(3, 8))
    up = rng.permutation(M) < 11
    frame = pd.DataFrame(Phi)
    if rng.random() < 0.7:
        frame = frame.add_prefix(pick(rng, ["f", "x_", "sensor "]))
    if rng.random() < 0.15:
        first = pick(rng, frame.columns[[0, -1]])
        if frame[first].nunique() > 2:
            frame[first] = frame[first].map(pick(rng, DRESSES).format)
    if has_signs := rng.random() < 0.75:
        labels = np.array(pick(rng, LABELS))[up.astype(int)]
        frame.insert(pick(rng, [0, frame.shape[1]]), pick(rng, ["b", "y", "seen"]), labels)
    if rng.random() < 0.2:
        frame["remarks"] = rng.choice(["fine", "checked twice", "loose cable, fixed", ""], M)
    levels = INDICES[pick(rng, INDICES)]
    names = pick(rng, [[None, None], ["id", "trial"], ["run", "step"]])[: len(levels)]
    return frame.set_index(list(map(pd.Index, levels))).rename_axis(names), Phi, up, has_signs


def write(rng, frame, path):
    separator, header, index = pick(rng, ",,;\t\t| "), rng.random() < 0.75, rng.random() < 0.6
    quoting = pick(rng, [csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    encoding, ending = pick(rng, ["utf-8", "utf-8-sig", "utf-16"]), pick(rng, ["\n", "\r\n"])
    with path.open("w", encoding=encoding, newline="") as file:
        file.write(pick(rng, ["", "", "", "Monday\n\n", "# by the window\n"]))
        if rng.random() < 0.7:
            decimal = pick(rng, ".,") if separator in ";\t" else "."
            options = {"quoting": quoting, "lineterminator": ending, "decimal": decimal}
            frame.to_csv(file, sep=separator, header=header, index=index, **options)
        else:
            names = [name or "" for name in frame.index.names] * index + list(frame.columns)
            rows = (frame.reset_index(allow_duplicates=True) if index else frame).astype(object)
            writer = csv.writer(file, delimiter=separator, quoting=quoting, lineterminator=ending)
            writer.writerows([names] * header + rows.to_numpy().tolist())


def is_read(seed, folder):
    """Whether a random table is read. If it is, it must be read correctly."""
    rng = np.random.default_rng(seed)
    frame, Phi, up, has_signs = random_frame(rng)
    write(rng, frame, path := folder / "table.csv")
    np.save(folder / "b.npy", up)
    b_path = None if has_signs and rng.random() < 0.7 else folder / "b.npy"
    with suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("error")
        inputs = read_problem(path, b_path, None, Layout())
        assert np.array_equal(inputs.Phi, Phi), f"Seed {seed} gave another Phi."
        assert np.array_equal(inputs.b == max(inputs.b), up), f"Seed {seed} gave another b."
        return True
    return False


def test_same_problem_or_a_refusal(tmp_path):
    outcomes = [is_read(seed, tmp_path) for seed in range(400)]
    assert np.mean(outcomes) > 0.5  # refusing everything would pass the rest
