"""Each format is read as its own program reads it, within the limit on memory, or is named."""

import bz2
import gzip
import io
import lzma
import re
import struct
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite, savemat

from onebit_nb.files.finding.problem import read_problem
from onebit_nb.files.finding.search import Layout
from onebit_nb.files.formats import variables as limits
from onebit_nb.files.formats.captures import Capture
from onebit_nb.problems import make_problem

DATA = Path(__file__).parent / "data"
p = make_problem(21, 5, 2, seed=0)
FRAME = pd.DataFrame(p.Phi)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"  # the contents tell the format


@pytest.fixture
def b_path(tmp_path):
    np.save(tmp_path / "b.npy", p.b)
    return tmp_path / "b.npy"


def read(path, b_path=None, **layout):
    return read_problem(path, b_path, None, Layout(**layout))


def assert_problem(inputs, Phi=p.Phi, b=p.b):
    found = inputs.Phi.toarray() if sparse.issparse(inputs.Phi) else inputs.Phi
    np.testing.assert_allclose(found, Phi, rtol=1e-14)
    np.testing.assert_array_equal(inputs.b, b)


A, B = np.arange(1, 13).reshape(3, 4).T / 8, np.array([1, -1, -1, 1])
FROM_OCTAVE = {
    "A": A,
    "single_A": A,
    "complex_A": A + 2j * A,
    "int_A": 8 * A,
    "bool_A": A > 0.6,
    "sparse_A": A * (A > 0.6),
    "sparse_complex_A": A * (A > 0.6) * (1 + 2j),
    "diagonal_A": 2 * np.eye(4, 3),
    "by_columns_A": np.eye(4)[:, [1, 2, 0, 3]],
    "by_rows_A": np.eye(4)[[1, 2, 0, 3]],
    "s/inner/A": A,
    "s.inner.A": A,
}


def octave_sample(path, suffix):
    raw = (DATA / f"octave-workspace.{suffix}").read_bytes()
    path.write_bytes(gzip.decompress(raw) if suffix == "h5.gz" else raw)
    return path


@pytest.mark.parametrize("suffix", ["txt", "h5.gz", "mat"])
def test_octave_workspace(path, suffix):
    octave_sample(path, suffix)
    for name, expected in FROM_OCTAVE.items():
        assert_problem(read(path, phi_var=name), expected, B)
    assert_problem(read(path, phi_var="A", b_var="s/b"), A, B)
    assert read(path, phi_var="single_A").Phi.dtype == np.float32
    for name in ["c", "many", "note"]:
        with pytest.raises(ValueError, match="not an array of numbers"):
            read(path, phi_var=name)


def test_flags_for_octave_hdf5_as_h5py_shows_it(path):
    layout = {"phi_var": "A/value", "b_var": "b/value", "transpose": True}
    with pytest.warns(UserWarning, match="--transpose is ignored"):
        assert_problem(read(octave_sample(path, "h5.gz"), **layout), A, B)


def test_octave_text_cut_short(path):
    whole = octave_sample(path, "txt").read_text()
    for end in [whole.index("1.25") + 2, whole.index(" 0.375")]:
        path.write_text(whole[:end])
        with pytest.raises(ValueError, match="cut short"):
            read(path)


@pytest.mark.parametrize("version", ["4", "5"])
def test_the_last_variable_of_a_name_counts(path, version):
    later = io.BytesIO()
    savemat(path, {"Phi": -p.Phi, "b": p.b}, format=version, appendmat=False)
    savemat(later, {"Phi": p.Phi}, format=version)
    path.write_bytes(path.read_bytes() + later.getvalue()[128 * (version == "5") :])
    assert_problem(read(path))


def test_hdf5_with_named_types_and_words(path):
    words = np.where(p.b > 0, "sí", "no")
    with h5py.File(path, "w") as file:
        file.update(X=p.Phi, y=words.tolist(), kind=np.dtype("f8"))
    assert_problem(read(path), b=words)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
def test_matrix_market(path, b_path, form, pack):
    for target, values in [(path, form(p.Phi)), (b_path, p.b[:, None])]:
        mmwrite(buffer := io.BytesIO(), values)
        target.write_bytes(pack(buffer.getvalue()))
    assert_problem(read(path, b_path))


FORMS = {
    "plus": "{:+.16E}".format,
    "padded": " {:+.19f} \r".format,
    "double precision": lambda value: f"{value:.16E}".replace("E", "D"),
}


@pytest.mark.parametrize("form", FORMS)
def test_matrix_market_as_c_and_fortran_write_it(path, b_path, form):
    cells = [FORMS[form](value) for value in p.Phi.T.ravel()]
    path.write_text("\n".join(["%%MatrixMarket matrix array real general", "21 5", *cells]))
    assert_problem(read(path, b_path))
    entries = [f"{k % 21 + 1:+} {k // 21 + 1:+} {cell}" for k, cell in enumerate(cells)]
    path.write_bytes(MARKET + "\n".join(["% d+", "+21 +5 +105", *entries]).encode())
    assert_problem(read(path, b_path))
    path.write_bytes(path.read_bytes().decode().replace("\n", "\r").encode("utf-16"))
    assert_problem(read(path, b_path))


@pytest.mark.parametrize(
    "line", ["1 1 1.2.3", "1 1.5 3", "1 1 1.0-100", "1 1 1e", "1 1 1+2", "1 1"]
)
def test_matrix_market_number_that_scipy_would_cut_short(path, b_path, line):
    path.write_bytes(MARKET + f"21 5 2\n2 2 1\n{line}\n".encode())
    with pytest.raises(ValueError, match="row 4 is not 3 plain numbers"):
        read(path, b_path)


def test_matrix_market_with_a_number_too_many(path, b_path):
    path.write_bytes(MARKET + b"21 5 1\n1 1 3 4\n")
    with pytest.warns(UserWarning, match="row 3 has more numbers"):
        assert read(path, b_path).Phi.sum() == 3


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_text(path, pack):
    path.write_bytes(whole := pack(FRAME.assign(b=p.b).to_csv().encode()))
    assert_problem(read(path))
    path.write_bytes(whole[:-9])
    with pytest.raises(ValueError, match="cut short"):
        read(path)


def workbook(path, sheets, **options):
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, **options)
    return path


NOTES = pd.DataFrame({"about": ["Monday's run", "by the window"]})


@pytest.mark.parametrize(
    "options", [{}, {"index": False, "header": False}, {"startrow": 3, "startcol": 2}], ids=str
)
def test_workbooks(path, b_path, options):
    signs = pd.Series(p.b, name="seen")
    for sheets in [
        {"run": FRAME.assign(seen=p.b)},
        {"notes": NOTES, "Phi": FRAME, "b": signs},
        {"Sheet1": signs, "Sheet2": FRAME},
    ]:
        assert_problem(read(workbook(path, sheets, **options)))
    assert_problem(read(workbook(path, {"A": FRAME}, **options), b_path))
    workbook(path, {"A": np.sign(FRAME), "seen": signs}, **options)
    assert_problem(read(path), np.sign(p.Phi))


def test_sheets_are_chosen_by_name(path):
    workbook(path, {"one": -FRAME, "two": FRAME, "y": pd.Series(p.b), "z": pd.Series(-p.b)})
    with pytest.raises(ValueError, match=r"one \(21 × 6\), two .*--phi-var"):
        read(path)
    with pytest.raises(ValueError, match=r"of y .* of z .*--b-var"):
        read(path, phi_var="two")
    assert_problem(read(path, phi_var="two", b_var="y"))
    assert_problem(read(path, phi_var="two", b_var="z/2"), b=-p.b)


def with_formulas(path, cells, stored=b"<v />", stale=True, **options):
    """A workbook with formulas in these cells, whose element for the value is ``stored``."""
    workbook(path, {"run": WHOLE}, **options)
    book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()))
    for cell in cells:
        book.active[cell] = "=1/3"
    book.calculation.fullCalcOnLoad = stale
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    kind = b' t="str"' if stored == b"<v></v>" else b""
    formula = rb"><f>1/3</f><v ?(/>|></v>)"
    grid = re.sub(formula, kind + b"><f>1/3</f>" + stored, parts["xl/worksheets/sheet1.xml"])
    path.write_bytes(zipped(**parts | {"xl/worksheets/sheet1.xml": grid}))
    return path


WHOLE, BARE = FRAME.assign(b=p.b), {"index": False, "header": False}
FORMULAS = {
    **{f"row {i}, column 6": [f"{letter}{i}" for letter in "ABCDEF"] for i in [1, 5, 21]},
    "row 3, column 2": ["B3"],
    "row 1, column 2": [f"B{i}" for i in range(1, 22)],
    "row 1, column 7": [f"G{i}" for i in range(1, 22)],
}


@pytest.mark.parametrize("stored", [b"<v />", b"<v>0</v>"], ids=["openpyxl", "XlsxWriter"])
@pytest.mark.parametrize("place", FORMULAS)
def test_formulas_that_were_never_computed_are_named(path, place, stored):
    with pytest.raises(ValueError, match=f"{place} holds a formula with no stored value"):
        read(with_formulas(path, FORMULAS[place], stored, **BARE), b_var="6")


def test_other_formulas_do_no_harm(path):
    assert_problem(read(with_formulas(path, ["A1", "J6"], startrow=2)))  # a title, and an aside
    empty_texts = [f"{letter}22" for letter in "ABCDEF"]
    assert_problem(read(with_formulas(path, empty_texts, b"<v></v>", stale=False, **BARE)))
    assert read(with_formulas(path, ["B3"], b"<v>0.25</v>", **BARE)).Phi[2, 1] == 0.25
    assert read(with_formulas(path, ["B3"], b"<v>0</v>", stale=False, **BARE)).Phi[2, 1] == 0


def test_old_workbook_with_dates_and_errors():
    assert_problem(read(DATA / "workbook.xls", phi_var="run"), A, B > 0)
    with pytest.raises(ValueError, match="'faulty': row 2, column 2 holds '#DIV/0!'"):
        read(DATA / "workbook.xls", phi_var="faulty")


def test_missing_library_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "xlrd", None)
    with pytest.raises(ImportError, match="pip install xlrd"):
        read(DATA / "workbook.xls")


@pytest.mark.parametrize(
    ("capture", "raw"),
    [
        (Capture("bits-msb"), np.packbits(p.b > 0).tobytes()),
        (Capture("bits-lsb", skip=4), b"HEAD" + np.packbits(p.b > 0, bitorder="little").tobytes()),
        (Capture("int8"), p.b.astype("i1").tobytes()),
        (Capture("uint8"), gzip.compress((255 * (p.b > 0)).astype("u1").tobytes(), mtime=0)),
    ],
    ids=["msb", "lsb", "int8", "uint8"],
)
def test_raw_captures(path, b_path, capture, raw):
    np.savetxt(path, p.Phi)
    b_path = b_path.with_suffix(".bin")
    b_path.write_bytes(raw)
    np.testing.assert_array_equal(read(path, b_path, capture=capture).b > 0, p.b > 0)
    with pytest.raises(ValueError, match="--b-skip"):
        read(path, b_path, capture=Capture(capture.format, capture.skip + 1))
    if capture.format in ("bits-msb", "int8"):
        with pytest.raises(ValueError, match="--b-format"):
            read(path, b_path)


def zipped(**parts):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


REFUSED = {
    "Octave's binary format": b"Octave-1-L\0\1\0\0\0A",
    "Parquet": b"PAR1\x15\x04\x15\x10",
    "R data": gzip.compress(b"RDX3\nX\n\0\0\0\3"),
    "JSON": FRAME.to_json().encode(),
    "a list in brackets": FRAME.to_json(orient="values").encode(),
    "HTML": FRAME.to_html().encode(),
    "OpenDocument": zipped(**{"content.xml": ""}),
    "xlsb": zipped(**{"xl/workbook.bin": ""}),
    "PyTorch": zipped(**{"archive/data.pkl": ""}),
    "zip archive": zipped(**{"Phi.csv": "1,2"}),
    "compressed NumPy": gzip.compress(b"\x93NUMPY\1\0"),
    "--b-format": bytes(range(256)),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refused_format_is_named_and_not_called_damaged(path, name):
    path.write_bytes(REFUSED[name])
    with pytest.raises(ValueError) as caught:
        read(path)
    message = str(caught.value).replace(str(path), "")
    assert name in message and "damaged" not in message


def peak_of(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def huge_struct():
    savemat(buffer := io.BytesIO(), {"s": {"A": np.zeros((2000, 2000))}}, do_compression=True)
    return buffer.getvalue()


MARKET, OCTAVE = b"%%MatrixMarket matrix coordinate real general\n", b"# name: A\n# type: "
TOO_LARGE = {
    "gzip": lambda: gzip.compress(b"0," * 2**24),
    "xlsx": lambda: zipped(**{"xl/workbook.xml": "", "xl/sharedStrings.xml": " " * 2**24}),
    "market, entries": lambda: MARKET + b"9 9 1000000000000\n1 1 1\n",
    "market, shape": lambda: MARKET + b"9 1000000000000 1\n1 1 1\n",
    "market, gzip": lambda: gzip.compress(MARKET + b"%" * 2**25),
    "octave": lambda: OCTAVE + b"sparse matrix\n# nnz: 1\n# rows: 9\n# columns: 99999999\n1 1 1\n",
    "v4": lambda: struct.pack("<5I2s6d", 2, 2, 3, 0, 2, b"A", 1, 9, 1, 1e12, 1, 0),
    "struct": huge_struct,
}


@pytest.mark.parametrize("form", TOO_LARGE)
def test_too_large_is_refused_before_it_is_unpacked(path, form, monkeypatch):
    path.write_bytes(TOO_LARGE[form]())
    monkeypatch.setattr(limits, "total_memory", lambda: 2**25)

    def refused():
        with pytest.raises(ValueError, match="over the limit"):
            read(path)

    assert peak_of(refused) < 2**23


@pytest.mark.parametrize(
    ("row", "height"),
    [
        ("0.123456," * 400, 1500),
        ("1,0," * 200, 2000),
        ("0.5,2,", 60_000),
        ("name{0},0.5,2,", 30_000),
        ("0.5,2," * 5000, 12),
    ],
    ids=["fractions", "bits", "narrow", "names", "wide"],
)
def test_text_never_takes_more_than_the_limit(path, row, height, monkeypatch):
    path.write_text("".join(f"{row.format(i)}{i % 2}\n" for i in range(height)))
    peak = peak_of(lambda: read(path))
    monkeypatch.setattr(limits, "total_memory", lambda: 2 * peak)
    with pytest.raises(ValueError, match="over the limit"):
        read(path)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_a_sound_file_that_does_not_fit_is_not_called_damaged(path, b_path):
    np.lib.format.open_memmap(path, "w+", float, (20_000, 20_000))  # all holes, so it takes no disk
    script = f"ulimit -v 2500000; exec '{sys.executable}' -m onebit_nb recover '{path}' '{b_path}'"
    done = subprocess.run(["sh", "-c", script], capture_output=True, text=True, cwd=DATA.parents[1])
    assert re.search("out of memory|over the limit", done.stderr) and "damaged" not in done.stderr
