"""Binary files are read faithfully, and damaged or oversized ones are refused before loading."""

import io
import pickle
import struct
import sys
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from onebit_nb.files.finding.problem import read_problem
from onebit_nb.files.finding.search import Layout
from onebit_nb.files.formats import variables as limits
from onebit_nb.problems import make_problem

p = make_problem(12, 12, 5, seed=0)  # square, so that a wrong transposition fits too
THIN = sparse.csc_array(p.Phi * (p.Phi > 0.5))
MATRICES = {
    "double": p.Phi,
    "single": p.Phi.astype("f4"),
    "integer": (9 * p.Phi).astype("i1"),
    "logical": p.Phi > 0,
    "complex": p.Phi + 1j * p.Phi[::-1],
    "sparse": THIN,
    "sparse logical": THIN > 0,
    "sparse complex": THIN * (1 + 2j),
}


def stored(values):
    if np.iscomplexobj(values):
        return np.rec.fromarrays([values.real, values.imag], names="real,imag")
    return values.astype("u1") if values.dtype == bool else values


def save_v73(path, variables):
    """Lay out a file as MATLAB does."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if sparse.issparse(value):
                node = file.create_group(name)
                node["data"] = stored(value.data)
                node["ir"], node["jc"] = value.indices.astype("u8"), value.indptr.astype("u8")
                node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            else:
                file[name] = stored(np.atleast_2d(value).T)
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_npz(path, variables):
    buffer, arrays = io.BytesIO(), dict(variables)
    if sparse.issparse(arrays.get("A")):
        sparse.save_npz(buffer, arrays.pop("A"))
        arrays |= np.load(io.BytesIO(buffer.getvalue()))
    with open(path, "wb") as file:
        np.savez_compressed(file, **arrays)


WRITERS = {
    "npz": save_npz,
    "v6": lambda path, variables: savemat(path, variables),
    "v7": lambda path, variables: savemat(path, variables, do_compression=True),
    "v7.3": save_v73,
    "v4": lambda path, variables: savemat(path, variables, format="4"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.mat"  # the contents tell the format


def read(path, b_path=None, **layout):
    return read_problem(path, b_path, None, Layout(**layout))


@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize("writer", WRITERS)
def test_every_kind_of_matrix_in_every_format(path, writer, kind):
    WRITERS[writer](path, {"x_true": p.x, "A": MATRICES[kind], "y": p.b, "snr": np.array(20.0)})
    inputs = read(path)
    assert sparse.issparse(inputs.Phi) == kind.startswith("sparse")
    assert (inputs.Phi != MATRICES[kind]).sum() == 0
    assert kind != "single" or inputs.Phi.dtype == np.float32
    np.testing.assert_array_equal(inputs.b, p.b)


@pytest.mark.parametrize("writer", WRITERS)
def test_ambiguity_lists_the_candidates_and_the_flag(path, writer):
    WRITERS[writer](path, {"A1": p.Phi, "A2": -p.Phi, "y1": p.b, "y2": -p.b})
    with pytest.raises(ValueError, match=r"A1 \(12 × 12\), A2 \(12 × 12\).*--phi-var"):
        read(path)
    with pytest.raises(ValueError, match=r"y1 .*, y2 .*--b-var"):
        read(path, phi_var="A2")
    with pytest.raises(ValueError, match=r"no single 'B'. It holds A1"):
        read(path, phi_var="B")
    inputs = read(path, phi_var="A2", b_var="y2")
    assert np.array_equal(inputs.Phi, -p.Phi) and np.array_equal(inputs.b, -p.b)


def test_a_basis_that_fits_the_true_signal_is_not_taken_for_phi(path):
    savemat(path, {"Psi": np.eye(12), "x": p.x, "A": p.Phi[:9], "y": p.b[:9]})
    assert read(path).origins == {"Phi": "A", "b": "y"}


def test_plain_hdf5_is_not_transposed(path):
    with h5py.File(path, "w") as file:
        file["run/A"], file["run/y"] = p.Phi, p.b
        file["run/loop"] = file["run"]
    np.testing.assert_array_equal(read(path).Phi, p.Phi)


def test_missing_h5py_says_what_to_install(path, monkeypatch):
    save_v73(path, {"A": p.Phi, "y": p.b})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        read(path)


@pytest.mark.parametrize("writer", ["v6", "v7"])
def test_fields_of_structs(path, writer):
    run = {"note": "Monday", "none": [], "inner": {"A": THIN}, "y": p.b}
    WRITERS[writer](path, {"run": run})
    assert read(path).origins == {"Phi": "run/inner/A", "b": "run/y"}
    assert (read(path).Phi != THIN).sum() == 0
    WRITERS[writer](path, {"old": {"A": -p.Phi, "b": -p.b}, "A": p.Phi, "y": p.b})
    assert read(path).origins == {"Phi": "A", "b": "y"}
    assert read(path, phi_var="old/A").origins["b"] == "old/b"


TALL, MASK, TRUTH = p.Phi[:, :5], np.arange(12) < 8, np.array([0, 0.7, 0, 0.7, 0])


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"A": TALL.T, "b": p.b, "x": TRUTH}, r"offers b \(.*--transpose"),
        ({"Phi": TALL.T, "b": p.b, "C": np.eye(12)}, r"offers b \(.*--transpose"),
        ({"A": TALL.T, "seen": p.b, "x": TRUTH}, r"offers seen \(.*--transpose"),
        ({"A": TALL, "b": p.b[1:], "train": MASK}, r"needs 12 entries.* offers b \("),
        ({"A": TALL, "y": p.b[4:] > 0, "train": MASK}, "offers y .*--b-var train"),
        ({"A": TALL, "b": np.c_[p.b, p.b].T, "train": MASK}, r"offers b \(2 × 12.*transposed"),
        ({"A": TALL, "b": p.Phi[0], "train": MASK}, "could be b .*, train .*--b-var"),
    ],
)
@pytest.mark.parametrize("writer", ["npz", "v7"])
def test_no_other_variable_stands_in_for_faulty_signs(path, writer, variables, words):
    WRITERS[writer](path, variables)
    with pytest.raises(ValueError, match=words):
        read(path)


def test_a_constant_called_b_is_left_out(path):
    savemat(path, {"A": TALL, "y": p.b, "b": 0.5, "x": TRUTH})
    assert read(path).left_out == {path: ["b (1 × 1)", "x (1 × 5)"]}


@pytest.mark.parametrize("way", ["link", "storage", "virtual", "sparse"])
def test_hdf5_never_reads_another_file(path, way):
    other, raw = str(path.with_name("other.h5")), path.with_name("raw")
    with h5py.File(other, "w") as file:
        file["A"], file["data"] = p.Phi, THIN.data
    p.Phi.tofile(raw)
    save_v73(path, {"y": p.b} | ({"A": THIN} if way == "sparse" else {}))
    with h5py.File(path, "a") as file:
        if way == "link":
            file["A"] = h5py.ExternalLink(other, "A")
        elif way == "storage":
            file.create_dataset("A", (12, 12), float, external=[(raw, 0, p.Phi.nbytes)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((12, 12), float)
            layout[:] = h5py.VirtualSource(other, "A", (12, 12))
            file.create_virtual_dataset("A", layout)
        else:
            del file["A/data"]
            file["A/data"] = h5py.ExternalLink(other, "data")
    for name in [None, "A"]:
        with pytest.raises(ValueError, match="not followed"):
            read(path, phi_var=name)


class Tripwire:
    """Unpickling this creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.pkl"])
def test_nothing_is_unpickled(tmp_path, name):
    objects = np.full((2, 2), Tripwire(tmp_path / "tripped"))
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", A=objects, y=[1, -1])
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(objects))
    with pytest.raises(ValueError, match="never unpickled"):
        read(tmp_path / name)
    assert not (tmp_path / "tripped").exists()
    pickle.loads(pickle.dumps(objects))
    assert (tmp_path / "tripped").exists()


def write_huge_header(file):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
    np.lib.format.write_array_header_1_0(file, header)


def declare_too_much(path, form):
    if form == "npy":
        with path.open("wb") as file:
            write_huge_header(file)
    elif form == "npz":
        with zipfile.ZipFile(path, "w") as archive, archive.open("A.npy", "w") as file:
            write_huge_header(file)
    elif form == "sparse npz":
        save_npz(path, {"A": sparse.csr_array(([1.0], [0], [0, 1, 1]), (2, 10**13))})
    elif form == "v7":
        savemat(path, {"A": p.Phi})
        raw, huge = path.read_bytes(), struct.pack("ii", 10**7, 10**7)
        packed = zlib.compress(raw[128:].replace(struct.pack("ii", 12, 12), huge))
        path.write_bytes(raw[:128] + struct.pack("II", 15, len(packed)) + packed)
    else:
        save_v73(path, {"A": THIN} if form == "sparse v7.3" else {})
        with h5py.File(path, "a") as file:
            if "A" in file:
                file["A"].attrs["MATLAB_sparse"] = 10**13
            else:
                file.create_dataset("A", (10**7, 10**7), float, chunks=(9, 9))


@pytest.mark.parametrize("form", ["npy", "npz", "sparse npz", "v7", "v7.3", "sparse v7.3"])
def test_declared_size_is_refused(path, form):
    declare_too_much(path, form)
    with pytest.raises(ValueError, match=r"over the limit of [\d.,]+ GiB"):
        read(path)


@pytest.mark.parametrize("writer", ["npz", "v7"])
def test_compressed_file_is_refused_before_it_is_unpacked(path, writer, monkeypatch):
    WRITERS[writer](path, {"A": np.zeros((2000, 1000)), "y": np.ones(2000)})
    monkeypatch.setattr(limits, "total_memory", lambda: 2**24)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="half of this machine's memory"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


def test_stray_sparse_index_is_refused(path):
    broken = THIN.copy()
    broken.indices[3] = 10**6
    for write in [save_npz, save_v73]:
        write(path, {"A": broken, "y": p.b})
        with pytest.raises(ValueError, match="damaged"):
            read(path)


@pytest.mark.parametrize("writer", WRITERS)
def test_truncated_file_is_refused(path, writer):
    WRITERS[writer](path, {"A": p.Phi, "y": p.b})
    whole = path.read_bytes()
    for length in [30, 130, 600, len(whole) // 2, len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="damaged or cut short"):
            read(path)


def test_bad_type_in_a_tag_does_not_reach_scipy(path):
    savemat(path, {"A": p.Phi, "y": p.b})
    tag, bad = (struct.pack("II", kind, p.Phi.nbytes) for kind in (9, 200))
    path.write_bytes(path.read_bytes().replace(tag, bad))
    with pytest.raises(ValueError, match="are not numbers"):
        read(path)
