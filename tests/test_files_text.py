"""Text as people save it gives the clean problem, or a message that names the doubt."""

import numpy as np
import pandas as pd
import pytest

from onebit_nb.files.finding.problem import read_problem
from onebit_nb.files.finding.search import Layout
from onebit_nb.problems import make_problem

p = make_problem(24, 6, 2, seed=1)
PHI, B = p.Phi.round(4), p.b
NAMES = list("pqrsuv")


def table(matrix=PHI, separator=",", mark="."):
    return "".join(separator.join(map(str, row)).replace(".", mark) + "\n" for row in matrix)


def with_cell(i, j, cell, **options):
    cells = PHI.astype(object)
    cells[i, j] = cell
    return table(cells, **options)


def numbered(text, pattern="{},", start=0):
    return "".join(pattern.format(i) + s for i, s in enumerate(text.splitlines(True), start))


CLEAN, SIGNS = table(), table(B.astype(int)[:, None])
FRAME, SERIES, BITS = pd.DataFrame(PHI), pd.Series(B), pd.Series(B > 0).astype(int)
LEVELS = pd.MultiIndex.from_product([range(4), range(6)])
WORDS = np.where(B > 0, "yes", "no")


@pytest.fixture
def read(tmp_path):
    def read(Phi=CLEAN, b=SIGNS, t=None, **layout):
        paths = []
        for name, text in [("Phi.csv", Phi), ("b.csv", b), ("t.csv", t)]:
            paths.append(None if text is None else tmp_path / name)
            if text is not None:
                paths[-1].write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_problem(*paths, Layout(**layout))

    return read


MATRICES = {
    **{code: CLEAN.encode(code) for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "code page": f"Messung für Müller\n{CLEAN}".encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": table(separator="\t"),
    "bars": table(separator="|"),
    "aligned": "".join("".join(f"{v:14.6e}" for v in row) + "\n" for row in PHI),
    "comma and space": table(separator=", "),
    "decimal commas": table(separator=";", mark=","),
    "decimal commas and spaces": table(separator=" ", mark=","),
    "quoted decimal commas": FRAME.to_csv(decimal=","),
    "excel's hint": "sep=;\n" + table(separator=";"),
    "title": f"Run 5, Monday\n\n{CLEAN}",
    "padded title": f"Run 5,,,,,\nRows,24,,,,\n,,,,,\n{CLEAN},,,,,\n",
    "title a word short of a header": "Sensing matrix of last Monday\n" + table(separator=" "),
    "title as wide as the data": "Matrix of 24 by 6 entries\n" + table(separator=" "),
    "comments": f"# 24 6\n% made on Monday\n{CLEAN}# end\n",
    "blank rows": "\n" + CLEAN.replace("\n", "\n \n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "empty first column": numbered(CLEAN, ","),
    "typeset minus": CLEAN.replace("-", "−"),
    "header and units": f"p,q,r,s,t,u\n,V,V,V,V,V\n{CLEAN}",
    "feature named like an index": f"NO,q,r,s,t,u\n{CLEAN}",
    "pandas": FRAME.to_csv(),
    "pandas, tabs": FRAME.to_csv(sep="\t"),
    "pandas, spaces": FRAME.to_csv(sep=" "),
    "pandas, no index": FRAME.to_csv(index=False),
    "pandas, shuffled index": FRAME.set_axis(np.arange(24) * 7 % 25).to_csv(),
    "pandas, times": FRAME.set_axis(pd.date_range("2024-01-01", periods=24, freq="h")).to_csv(),
    "pandas, saved twice": FRAME.set_axis(NAMES, axis=1).reset_index().to_csv(),
    "write.csv": '"","V1","V2","V3","V4","V5","V6"\n' + numbered(CLEAN, '"{}",', 1),
    "write.table": '"V1" "V2" "V3" "V4" "V5" "V6"\n' + numbered(table(separator=" "), '"{}" ', 1),
    "row names": numbered(CLEAN, "probe_{},"),
    "tabs, and names with numbers": numbered(table(separator="\t"), "site {}\t"),
    "tabs, and two numbers for a name": "id\tp\tq\tr\ts\tu\tv\n"
    + numbered(table(separator="\t"), "7 {}\t"),
    "spaces and a tab": table(separator=" ").replace("\n", "\tfine\n"),
    "pandas, two levels": FRAME.set_axis(LEVELS).to_csv(),
    "remarks": CLEAN.replace("\n", ",fine\n"),
    "a remark, and short rows": "p,q,r,s,u,v,note\n" + CLEAN.replace("\n", ",look\n", 1),
    "no remarks": FRAME.assign(notes="").to_csv(),
    "remarks first": "note,p,q,r,s,u,v\n" + numbered(CLEAN, "fine,"),
    "one remark": FRAME.assign(remark=["loose cable"] + [""] * 23).to_csv(),
    "a row that is commented out": CLEAN + "#" + table(PHI[:1]),
    "a name that is commented out": numbered(CLEAN, "s{},") + "#s24," + table(PHI[:1]),
    "the signs again": FRAME.assign(b=B).to_csv(),
    "other signs": FRAME.assign(b=B[::-1]).to_csv(),
    "the signs again, nameless": table(np.c_[B > 0, PHI]),
    "features called a, b, c": f"a,b,c,d,e,f\n{CLEAN}",
    "id column": "ID,p,q,r,s,t,u\n" + numbered(CLEAN, start=101),
}


@pytest.mark.parametrize("form", MATRICES)
def test_matrix_as_people_save_it(read, form):
    np.testing.assert_array_equal(read(MATRICES[form]).Phi, PHI)


VECTORS = {
    "row": table([B]),
    "row with a name": "b," + table([B]),
    "row, pandas": SERIES.to_frame().T.to_csv(),
    "row of words": " ".join(WORDS),
    "row of words with a name": ",".join(["echo", *WORDS]),
    "title": f'Signs, as measured\n""\n{SIGNS}',
    "pandas": SERIES.to_csv(),
    "pandas, no index": SERIES.to_csv(index=False),
    "pandas, no header": BITS.to_csv(header=False),
    "pandas, bits": BITS.to_csv(),
    "pandas, truth": (SERIES > 0).to_csv(index=False),
    "pandas, words": pd.Series(WORDS).to_csv(index=False),
    "decimal commas": table(B[:, None], mark=","),
    "words": "\n".join(WORDS),
    "words and header": "\n".join(["echo", *WORDS]),
    "words with spaces": "\n".join(np.where(B > 0, "some echo", "no echo")),
    "numbered words": "\n".join(np.where(B > 0, "class 2", "class 1")),
    "None as a word": "\n".join(np.where(B > 0, "Some", "None")),
    "plus and minus": "\n".join(np.where(B > 0, "+", "-")),
    "remarks": "b,remark\n" + SIGNS.replace("\n", ",checked\n"),
}


@pytest.mark.parametrize("form", VECTORS)
def test_signs_as_people_save_them(read, form):
    b = read(b=VECTORS[form]).b
    np.testing.assert_array_equal(b == np.unique(b)[1], B > 0)


def test_header_that_could_be_a_bit_is_dropped_aloud(read):
    with pytest.warns(UserWarning, match="one value too many"):
        inputs = read(FRAME.to_csv(index=False), BITS.to_csv(index=False))
    np.testing.assert_array_equal(inputs.Phi, PHI)
    np.testing.assert_array_equal(inputs.b, BITS)


@pytest.mark.parametrize("matrix", [np.sign(PHI).astype(int), PHI > 0, 1 * (PHI > 0), PHI[:, :2]])
@pytest.mark.parametrize("margins", [True, False])
def test_matrices_that_resemble_their_margins(read, matrix, margins):
    text = pd.DataFrame(matrix).to_csv(index=margins, header=margins)
    np.testing.assert_array_equal(read(text).Phi, matrix)


def test_complex_numbers_from_numpy_and_matlab(read):
    Phi, b = PHI + 1j * PHI[::-1], B + 1j * B[::-1]
    as_matlab = "".join(",".join(f"{z.real}{z.imag:+}i" for z in row) + "\n" for row in Phi)
    for text in [table(Phi), table(Phi, " "), as_matlab]:
        inputs = read(text, table(b[:, None]))
        np.testing.assert_array_equal(inputs.Phi, Phi)
        np.testing.assert_array_equal(inputs.b, b)


WHOLE = {
    "last": (table(np.c_[PHI, B]), {}),
    "first": (table(np.c_[B, PHI]), {}),
    "pandas": (FRAME.assign(y=B).to_csv(), {}),
    "pandas, no index": (FRAME.assign(y=B).to_csv(index=False), {}),
    "pandas, joined": (pd.concat([FRAME, SERIES], axis=1).to_csv(), {}),
    "pandas, joined, no index": (pd.concat([FRAME, SERIES], axis=1).to_csv(index=False), {}),
    "named in a comment": ("# p,q,b,r,s,u,v\n" + table(np.insert(PHI, 2, B, axis=1)), {}),
    "remarks": (table(np.c_[PHI, B]).replace("\n", ",fine\n"), {}),
    "a column dropped": (table(np.c_[PHI, B, -B]), {"drop": ("8",)}),
    "by number": (table(np.insert(PHI, 2, B, axis=1)), {"b_var": "3"}),
}


@pytest.mark.parametrize("form", WHOLE)
def test_one_table_holds_both(read, form):
    inputs = read(WHOLE[form][0], None, **WHOLE[form][1])
    np.testing.assert_array_equal(inputs.Phi, PHI)
    np.testing.assert_array_equal(inputs.b, B)


def test_among_many_signs_only_a_header_at_the_edge_tells_b(read):
    signs = pd.DataFrame(np.sign(PHI), columns=list("abcdef"))
    for name in ["B", "y", "Label"]:
        inputs = read(signs.assign(**{name: B}).to_csv(), None)
        assert np.array_equal(inputs.b, B) and np.array_equal(inputs.Phi, signs)
    with pytest.raises(ValueError, match="--b-var"):
        read(signs.assign(outcome=B).to_csv(), None)


def test_thresholds_from_a_file_or_a_column(read):
    t = PHI[::-1, 0]
    for inputs in [
        read(t=pd.Series(t).to_csv()),
        read(t=table(t[:, None], mark=","), decimal=","),
        read(b=pd.DataFrame({"y": B, "level": t}).to_csv(), thresholds_var="level"),
        read(FRAME.assign(y=B, level=t).to_csv(), None, thresholds_var="level"),
    ]:
        np.testing.assert_array_equal(inputs.thresholds, t)
        np.testing.assert_array_equal(inputs.Phi, PHI)
    with pytest.warns(UserWarning, match="--thresholds-var t"):
        read(FRAME.assign(t=t, y=B).to_csv(), None)


THOUSANDS = np.arange(1001, 1145).reshape(24, 6)[:, ::-1] * 7 % 997 + 1000
GROUPED = "".join(";".join(f"{v:,}" for v in row) + "\n" for row in THOUSANDS)


@pytest.mark.parametrize(
    ("text", "flag", "layout", "expected"),
    [
        (numbered(CLEAN), "--index yes", {"index": True}, PHI),
        (numbered(CLEAN), "--index no", {"index": False}, np.c_[0:24, PHI]),
        (table(np.c_[PHI, 0:24]), "--index no", {"index": False}, np.c_[PHI, 0:24]),
        (f"400,410,420,430,440,450\n{CLEAN}", "--header yes", {"header": True}, PHI),
        (FRAME[1:].to_csv(index=False), "--header no", {"header": False}, [range(6), *PHI[1:]]),
        (GROUPED, "--decimal point", {"decimal": ".", "index": False}, THOUSANDS),
        (GROUPED, "--decimal comma", {"decimal": ","}, THOUSANDS / 1000),
        (table(np.c_[PHI, 0:24]), "--drop 7", {"drop": ("7",)}, PHI),
        (FRAME.assign(b=PHI[:, 0]).to_csv(), "--keep 8", {"keep": ("b",)}, np.c_[PHI, PHI[:, 0]]),
        (FRAME.set_axis(LEVELS).to_csv(header=False), "--index 2", {"index": 2}, PHI),
        (FRAME.set_axis(LEVELS).to_csv(header=False), "--index", {"index": True}, PHI),
        (numbered(CLEAN, "{}e-3,"), "--index yes", {"index": True}, PHI),
        (numbered(CLEAN, "{}kg,"), "holds '0kg'.*--drop 1", {"drop": ("1",)}, PHI),
        (numbered(CLEAN, "s{},").replace("s1", "#1"), "--comments no", {"comments": False}, PHI),
        (table(PHI.T), "--transpose", {"transpose": True}, PHI),
    ],
    ids=lambda value: value if str(value).startswith("--") else "",
)
def test_doubt_names_the_flag_that_settles_it(read, text, flag, layout, expected):
    with pytest.raises(ValueError, match=flag):
        read(text)
    np.testing.assert_array_equal(read(text, **layout).Phi, expected)


@pytest.mark.parametrize("cell", ["", "NA", "nan", "inf", "#DIV/0!", "about 2", "(1.5)", "1_0"])
@pytest.mark.parametrize(("i", "j"), [(0, 0), (0, 5), (9, 2), (23, 5)])
def test_bad_cell_is_located(read, cell, i, j):
    with pytest.raises(ValueError, match=f"row {i + 3}, column {j + 1} (is empty|holds)"):
        read("p,q,r,s,t,u\n\n" + with_cell(i, j, cell))


def without_sign(i, filler=""):
    lines = SIGNS.splitlines()
    return "\n".join([*lines[:i], filler, *lines[i + 1 :]])


FAULTS = {
    "is empty": {"Phi": "\n\n"},
    "header and no data": {"Phi": "p,q,r,s,t,u\n"},
    "row 4 has 7 cells": {"Phi": with_cell(3, 2, "1,5")},
    "row 4 has 5 cells": {"Phi": with_cell(3, 2, "", separator=" ")},
    "row 25, column 1 holds 'Total'": {"Phi": CLEAN + "Total,1,2,3,4,5\n"},
    "row 2, column 7 is empty": {"Phi": "p,q,r,s,t,u,v\n" + CLEAN.replace("\n", ",\n")},
    "holds '1.234'": {"Phi": with_cell(3, 2, "X", separator=";", mark=",").replace("X", "1.234")},
    "decimal commas": {"Phi": table(mark=",")},
    "--decimal comma if it is one column": {"t": numbered("\n" * 24, "3,{}", 11)},
    "thousands separator": {"Phi": "567\t" + GROUPED[6:].replace(",", ".").replace(";", "\t")},
    "row 6, column 1 is empty": {"b": without_sign(5)},
    "row 7, column 1 is empty": {"b": without_sign(6, '""')},
    "row 2, column 1 is empty": {"b": "b\n" + without_sign(0, '""')},
    "row 6, column 1 holds 'NA'": {"b": "\n".join([*WORDS[:5], "NA", *WORDS[6:]])},
    "row 6, column 2 is empty": {"b": numbered(without_sign(5))},
    "could be column 1 .*--b-var": {"b": table(np.c_[B, -B, PHI[:, 0]])},
    "none of column 1": {"b": None},
    "give --b-var 3": {"Phi": table(np.insert(PHI, 2, B, axis=1)), "b": None},
    "give --b-var 1": {"Phi": table(np.c_[np.ones(24), PHI]), "b": None},
    "could be column 7 'b'.*--b-var": {
        "Phi": FRAME.assign(b=PHI[:, 0], seen=B).to_csv(index=False),
        "b": None,
    },
    "row 4 starts with #": {
        "Phi": numbered(table(np.c_[PHI, B]), "s{},").replace("s3", "#3"),
        "b": None,
    },
    "row 1 counts as a header does": {
        "Phi": "1,2,3,4,1\n" + "4,4,4,4,-1\n3,3,1,5,1\n2,2,2,2,1\n" * 3,
        "b": None,
    },
    "row 1, column 1 holds '.0.35'": {
        "Phi": "$0.35,$0.5,1\n" + "0.1,0.2,-1\n0.3,0.4,1\n0.5,0.6,1\n",
        "b": None,
    },
    "'b', and looks like signs too": {
        "Phi": FRAME.assign(b=B, z=-B).to_csv(),
        "b": None,
        "b_var": "z",
    },
    "row 25 is called 'Total'": {
        "Phi": numbered(table(np.c_[PHI, B]), "s{},") + "Total,1,2,3,4,5,6,1",
        "b": None,
    },
    "row 7 repeats the signs": {"Phi": table(np.c_[PHI, B].T), "transpose": True},
    "has no single column 'z'": {"drop": ("z",)},
    "has no single 'y'": {"b_var": "y"},
}


@pytest.mark.parametrize("words", FAULTS)
def test_fault_is_named(read, words):
    with pytest.raises(ValueError, match=words):
        read(**FAULTS[words])
