"""The command line, as a user and as a script meet it."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

from onebit_nb import (
    Mixture,
    SpikeSlab,
    TotalVariation,
    find_tones,
    make_problem,
    predict_error,
    recover,
    recover_many,
)
from onebit_nb.api import METHODS, options_of
from onebit_nb.cli import main
from onebit_nb.commands import recover as command

p = make_problem(120, 30, 3, flip_rate=0.05, seed=3)
ROOT = Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("Phi.npy", p.Phi)
    np.savetxt("b.csv", p.b)
    savemat("both.mat", {"A": p.Phi, "y": p.b})
    return tmp_path


@pytest.fixture
def onebit(capsys):
    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def saved(field="x"):
    with np.load("x.npz") as file:
        return file[field]


def in_a_process(line, env=(), **streams):
    env = os.environ | {"PYTHONPATH": str(ROOT)} | dict(env)
    arguments = [sys.executable, "-m", "onebit_nb", *line.split()]
    return subprocess.run(arguments, env=env, stderr=subprocess.PIPE, **streams)


@pytest.mark.filterwarnings("ignore::onebit_nb.result.ConvergenceWarning")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_answer_of_the_library(onebit, method):
    told = {k: v for k, v in {"sparsity": 3, "n_flips": 6}.items() if k in options_of(method)}
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in told.items())
    status, out, _ = onebit(f"recover Phi.npy b.csv -o x.npz --method {method} {flags}")
    expected = recover(p.Phi, p.b, method, **told)
    assert status == 0
    np.testing.assert_array_equal(saved(), expected.x)
    assert f"counting from 0: {' '.join(map(str, expected.support))}\n" in out
    assert ("flip rate" in out) == (method == "bayes")
    if method == "bayes":
        assert f"{expected.flip_rate:.3f}" in out and saved("flip_rate") == expected.flip_rate


def test_options_reach_the_method(onebit):
    out = onebit("recover both.mat -o x.npz --method pge-scad --lam 2.5 --option rescale=false")[1]
    assert "lam = 2.5" in out
    expected = recover(p.Phi, p.b, "pge-scad", lam=2.5, rescale=False).x
    np.testing.assert_allclose(saved(), expected, atol=1e-8)
    assert not np.allclose(expected, recover(p.Phi, p.b, "pge-scad").x, atol=1e-4)


GROUPS, W = np.arange(30) // 3, np.random.default_rng(0).standard_normal((30, 20))
KEYWORDS = {
    "--noise 0.2 --flip-rate 0.1 --offset no": {"noise": 0.2, "flip_rate": 0.1, "offset": False},
    "--sparsity 9 --nonnegative": {"prior": SpikeSlab(9, nonnegative=True)},
    "--groups groups.csv": {"prior": SpikeSlab(groups=GROUPS)},
    "--prior mixture --bands-var g": {"prior": Mixture(GROUPS)},
    "--basis dct --shape 5x6": {"basis": "dct", "shape": (5, 6)},
    "--prior tv --shape 5 6": {"prior": TotalVariation((5, 6))},
    "--basis bior2.2": {"basis": "bior2.2"},
    "--basis W.csv": {"basis": W},
}


@pytest.mark.parametrize("flags", KEYWORDS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_flags_are_the_keywords_of_the_library(onebit, flags):
    np.savez("all.npz", A=p.Phi, y=p.b, g=GROUPS, x=p.x)
    pd.DataFrame({"gene": [f"g{k}" for k in GROUPS]}).to_csv("groups.csv")
    np.savetxt("W.csv", W)
    status, out, err = onebit(f"recover all.npz -o x.npz --plot x.png {flags}")
    expected = recover(p.Phi, p.b, **KEYWORDS[flags])
    assert status == 0, err
    np.testing.assert_array_equal(
        saved("signal" if re.search("basis|shape", flags) else "x"), expected.signal
    )
    assert f"{expected.expected_error:.3g} expected" in out
    assert ("as given" in out) == ("--flip-rate" in flags)


def test_summary_gives_an_offset_and_two_flip_rates(onebit):
    assert not re.search("offset|flip rates", onebit("recover both.mat")[1])
    np.save("b.npy", p.Phi @ p.x > 0.7)
    out = onebit("recover Phi.npy b.npy --offset yes --asymmetric -o x.npz")[1]
    assert f"offset     {saved('offset'):.3g}," in out and 0.5 < saved("offset") < 0.9
    assert "{:.3f} for +1 read as -1, {:.3f} for".format(*saved("flip_rates")) in out


def test_summary_and_file_say_what_cross_validation_chose(onebit):
    out = onebit("recover both.mat --method pge-scad --lam cv -o x.npz")[1]
    assert f"lam = {saved('lam'):.4g}, rho = {saved('rho'):.4g}, chosen by cross-validation" in out
    assert saved("lam") == pytest.approx(recover(p.Phi, p.b, "pge-scad", lam="cv").lam)


@pytest.mark.parametrize("line", ["q.npz --edges -1,0,1", "q.csv --edges -1e0 -0 1"])
def test_codes_are_found_beside_a_mask(onebit, line):
    z = p.Phi @ (2 * p.x)
    codes = np.searchsorted([-1, 0, 1], z)
    np.savez("q.npz", A=p.Phi, z=z, q=codes, used=p.x != 0)
    pd.DataFrame(p.Phi).add_prefix("f").assign(code=codes).to_csv("q.csv", index=False)
    assert "120 codes, from" in onebit(f"recover {line} -o x.npz")[1]
    np.testing.assert_allclose(saved(), recover(p.Phi, codes, edges=[-1, 0, 1]).x, atol=1e-6)


X = (p.x != 0)[:, None] * np.random.default_rng(1).standard_normal((30, 4))
B = np.sign(p.Phi @ X)
MANY = ["Phi.npy B.npy", "Phi.npy B.csv", "many.mat", "many.mat --joint", "Phi.npy many.mat"]


@pytest.mark.parametrize("line", [*MANY, "mixed.npz --b-var S"])
def test_a_matrix_of_signs_gives_an_answer_for_each_column(onebit, line):
    np.save("B.npy", B)
    pd.DataFrame(B).to_csv("B.csv")
    savemat("many.mat", {"S": B, "H": p.Phi, "X": X, "Z": p.Phi @ X, "t": p.Phi[:, 0] / 2})
    np.savez("mixed.npz", A=p.Phi, y=p.b, S=B)
    status, out, err = onebit(f"recover {line} -o x.npz")
    assert status == 0 and "120 signs in each of 4 columns" in out, err
    assert "not used" not in out or "column 1 (not used)" in out
    expected = recover_many(p.Phi, B, joint="joint" in line)
    np.testing.assert_allclose(saved().T, [result.x for result in expected], atol=1e-6)


@pytest.mark.parametrize("flag", ["--thresholds T.csv", "--thresholds-var T"])
def test_each_column_may_have_its_own_thresholds(onebit, flag):
    T = np.random.default_rng(2).standard_normal(B.shape)
    np.savez("many.npz", A=p.Phi, B=(signs := p.Phi @ X > T), T=T)
    np.savetxt("T.csv", T)
    assert onebit(f"recover many.npz {flag} -o x.npz --plot x.png")[0] == 0
    np.testing.assert_allclose(saved().T, [r.x for r in recover_many(p.Phi, signs, thresholds=T)])


def test_two_matrices_of_signs_are_never_swapped_in_silence(onebit):
    H = np.sign(p.Phi)
    S = np.sign(H @ X)
    np.savez("named.npz", Y=S, H=H)
    np.savez("unnamed.npz", S=S, H=H)
    np.save("H.npy", H)
    np.save("S.npy", S)
    assert "120 × 30, from H" in onebit("recover named.npz")[1]
    assert "--phi-var" in onebit("recover unnamed.npz")[2]
    assert "in H.npy was taken for Phi" in onebit("recover H.npy S.npy")[2]
    assert "Name Phi's file first" in onebit("recover S.npy Phi.npy")[2]


def test_plan(onebit):
    out = onebit("plan -m 800 -n 2000 -s 10 --noise 0.1 --flip-rate 0.05")[1]
    assert f"{predict_error(800, 2000, 10, noise=0.1, flip_rate=0.05):.3g} expected" in out


@pytest.mark.parametrize(("name", "snapshots"), [("s.npz", 1), ("s.csv", 1), ("s.csv", 3)])
def test_tones(onebit, name, snapshots):
    noise = np.random.default_rng(0).normal(0, 0.5, (200, snapshots))
    signs = np.sign(np.cos(0.7 * np.arange(200))[:, None] + noise).squeeze()
    np.savez("s.npz", seen=signs, noise=noise)
    pd.DataFrame(signs).to_csv("s.csv")
    status, out, err = onebit(f"tones {name} --n-tones 1 -o x.npz --plot x.png")
    expected = find_tones(signs, 1)
    assert (status, err) == (0, "") and f"{expected.frequencies[0]:.6f} ±" in out
    np.testing.assert_allclose(saved("amplitudes"), expected.amplitudes, atol=1e-6)


def test_matlab_in_and_out_with_a_plot(onebit):
    status, out, err = onebit("recover both.mat -o x.mat --plot x.svg")
    assert (status, err) == (0, "") and "from A" in out and "count from 1" in out
    np.testing.assert_array_equal(loadmat("x.mat")["support"].T, [recover(p.Phi, p.b).support + 1])
    assert "<svg" in Path("x.svg").read_text()


def test_thresholds_give_the_norm(onebit):
    t = 3 * np.random.default_rng(0).standard_normal(120)
    b = np.sign(p.Phi @ (3 * p.x) - t)
    np.savez("all.npz", A=p.Phi, y=b, level=t)
    np.savetxt("t.txt", t)
    for flag in ["--thresholds t.txt", "--thresholds-var level", "--thresholds all.npz"]:
        assert onebit(f"recover all.npz -o x.npz {flag}")[0] == 0
        np.testing.assert_array_equal(saved(), recover(p.Phi, b, thresholds=t).x)


def test_summary_says_which_label_is_positive(onebit):
    Path("words.txt").write_text("\n".join(np.where(p.b > 0, "high", "low")))
    assert "'low' as +1 and 'high' as -1" in onebit("recover Phi.npy words.txt -o x.npz")[1]
    assert saved() @ p.x < -0.9


def test_summary_lists_what_was_left_out(onebit):
    rows = [",".join(map(str, [f"s{i}", *p.Phi[i], p.b[i], "fine"])) for i in range(120)]
    header = ",".join(["name", *(f"f{j}" for j in range(30)), "b", "remark"])
    Path("table.csv").write_text("\n".join(["Monday", header, "# warm", *rows]))
    out = onebit("recover table.csv both.mat --drop f3")[1]
    assert "120 × 29, from rows 4-123, columns 2-4, 6-31\n" in out
    assert re.findall("left out +(.*)", out) == [
        "of table.csv: rows 1-2 (above the data); row 3 (comments); column 1 ('name', row names); "
        "column 5 ('f3', dropped); column 32 ('b', labels); column 33 ('remark', text)",
        "of both.mat: A (120 × 30)",
    ]


def test_a_capture_of_real_and_imaginary_bits(onebit):
    Phi = p.Phi[:59] + 1j * p.Phi[61:]
    bits = (Phi @ p.x).view(float) > 0
    np.save("radio.npy", Phi)
    Path("b.bin").write_bytes(b"!" + np.packbits(bits, bitorder="little").tobytes())
    out = onebit("recover radio.npy b.bin --b-format bits-lsb --b-skip 1 --b-iq -o x.npz")[1]
    assert "of b.bin: 1 byte of header; 2 bits of padding" in out
    np.testing.assert_array_equal(saved(), recover(Phi, (2.0 * bits - 1).view(complex)).x)


def test_one_of_a_thing_is_singular(onebit):
    assert "after 1 iteration\n" in onebit("recover both.mat --method pge-scad --max-iter 1")[1]


MISTAKES = {
    "": "name a command",
    "recover": "PHI",
    "recover both.mat --meth gpsp": "unrecognized",
    "recover both.mat --method lasso": "pge-scad",
    "recover both.mat --method gpsp": "needs --sparsity",
    "recover both.mat --method gpsp --sparsity 3": "needs --n-flips",
    "recover both.mat --method gpsp --lam 3": "no --lam. It takes --sparsity",
    "recover both.mat --method biht --sparsity 99": "--sparsity must be at most 30",
    "recover both.mat --method pge-scad --lam big": "--lam must be",
    "recover both.mat --method pge-scad --max-iter 1.5": "--max-iter must be a whole",
    "recover both.mat --option sigma": "NAME=VALUE",
    "recover both.mat --option Phi=1": "no --option Phi",
    "recover absent.npy": "absent.npy: No such file",
    "recover .": "is a folder",
    "recover Phi.npy": "could be b",
    "recover b.csv Phi.npy": "Phi is 120 × 1",
    "recover cut.npy b.csv": "cut short",
    "recover junk.mat": "is not .npy",
    "recover Phi.npy real.npy": "save their signs",
    "recover nan.npy b.csv": "row 0, column 0 (counting from 0)",
    "recover turned.npy b.csv": "--transpose",
    "recover both.mat --index maybe": "yes, no or a number",
    "recover both.mat --drop 1": "are for tables",
    "recover both.mat --b-format int8": "holds b alone",
    "recover Phi.npy b.csv --b-iq": "--b-format too",
    "recover both.mat --method gpsp --noise 1": "gpsp has no --noise",
    "recover both.mat --method pdasc --joint": "pdasc has no --joint",
    "recover both.mat --joint": "--joint needs a matrix",
    "recover both.mat --prior mixture --sparsity 3": "--sparsity belongs to --prior spike-slab",
    "recover both.mat --bands b.csv": "--bands belongs to --prior mixture",
    "recover both.mat --groups b.csv": "--groups must hold a label for each of 30",
    "recover absent.npy --asymmetric --flip-rate 0.1": "cannot be combined with --flip-rate",
    "recover absent.npy --edges 1,0": "--edges must be sorted",
    "recover both.mat --edges -1,0,1": "holds the code -1",
    "recover both.mat --edges low": "such as -1,0,1",
    "recover both.mat --shape 4x4": "--shape (4, 4) holds 16",
    "recover both.mat --basis b.csv": "one matrix",
    "recover Phi.npy turned.npy": "a column each",
    "plan -n 100 -s 5": "--error is required",
    "plan -n 100 -s 500 -m 50": "--sparsity must be at most 100",
    "plan -n 100 -s 5 --error 0.1 --flip-rate 0.5": "cannot be reached",
    "recover both.mat --groups-var g": "with --groups FILE",
    "recover both.mat --prior tv --basis dct": "use --prior mixture",
    "tones Phi.npy": "holds no signs",
    "tones b.csv --n-tones 99": "--n-tones must be at most",
    "tones b.csv -o b.csv": "replace the input",
    "tones b.csv --b-format int8 --b-skip 99999": "gives 0 bytes",
    "demo --seed -1": "--seed",
    "demo --plot absent/x.png": "no folder",
    "reproduce table9": "table1",
    "reproduce --trials 0": "--trials",
    "reproduce fig2 --out b.csv": "b.csv",
}


@pytest.mark.parametrize("line", MISTAKES)
def test_a_mistake_is_one_line(onebit, line):
    Path("cut.npy").write_bytes(Path("Phi.npy").read_bytes()[:-1])
    Path("junk.mat").write_bytes(np.random.default_rng(0).bytes(999))
    for name, array in {"real": p.Phi @ p.x, "nan": p.Phi * np.nan, "turned": p.Phi.T}.items():
        np.save(name, array)
    status, out, err = onebit(line)
    assert status in (1, 2) and out == ""
    assert err.startswith("onebit: error: ") and err.count("\n") == 1 and MISTAKES[line] in err


BAD_OUTPUTS = {
    "-o both.mat": "replace the input",
    "-o ./b.csv": "replace the input",
    "-o soft.mat": "replace the input",
    "-o hard.mat": "replace the input",
    "--plot soft.png": "replace the input",
    "--thresholds t.csv -o t.csv": "replace the input",
    "--groups t.csv -o t.csv": "replace the input",
    "--basis t.csv -o t.csv": "replace the input",
    "-o x.txt": "must end in .npz",
    "--plot x.npz": "must end in .png",
    "-o absent/x.npz": "no folder",
    "-o folder.npz": "is a folder",
}


@pytest.mark.parametrize("flags", BAD_OUTPUTS)
def test_outputs_are_checked_before_anything_is_read(onebit, flags, monkeypatch):
    os.symlink("both.mat", "soft.mat")
    os.symlink("both.mat", "soft.png")
    os.link("both.mat", "hard.mat")
    os.mkdir("folder.npz")
    Path("t.csv").touch()
    monkeypatch.delattr(command, "read_problem")
    status, _, err = onebit(f"recover both.mat b.csv {flags}")
    assert status == 1 and BAD_OUTPUTS[flags] in err


@pytest.mark.parametrize(
    ("accident", "status", "words"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (MemoryError(), 1, "out of memory"),
        (PermissionError(13, "Permission denied", "a\nb"), 1, "a b: Permission denied"),
        (KeyError("bug"), 1, "Unexpected KeyError"),
    ],
)
def test_an_accident_is_one_line(onebit, accident, status, words, monkeypatch):
    def fail(*args, **options):
        raise accident

    monkeypatch.setattr(command, "recover", fail)
    ended, _, err = onebit("recover both.mat -o x.npz")
    assert ended == status and words in err and err.count("\n") == 1
    assert not Path("x.npz").exists()


def test_a_warning_is_one_line_in_flags(onebit):
    status, out, err = onebit("recover both.mat --method pge-scad --max-iter 2")
    assert status == 0 and "not converged" in out
    assert re.fullmatch(r"onebit: warning: .* --max-iter\b.*\n", err)
    err = onebit("recover both.mat --method pge-scad --max-iter 2 --option step=certified")[2]
    assert "give --option step=N" in err


def test_progress_is_shown_in_a_terminal(onebit, monkeypatch):
    assert onebit("recover both.mat")[2] == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "it/s" in onebit("recover both.mat")[2]
    assert onebit("recover both.mat --no-progress")[2] == ""


def test_an_ascii_terminal():
    done = in_a_process("recover both.mat", {"PYTHONIOENCODING": "ascii"}, stdout=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (0, b"") and b"120 x 30" in done.stdout


def test_a_closed_pipe_is_quiet_and_loses_nothing():
    reader, writer = os.pipe()
    os.close(reader)
    done = in_a_process("recover both.mat -o x.npz", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"") and saved() @ p.x > 0.9


def test_demo(onebit):
    status, out, err = onebit("demo --method gpsp --seed 1")
    assert (status, err) == (0, "") and "distance" in out and "onebit-demo.png" in out
    figures = dict(re.findall(r"^(MSE|Herr|FNR|FPR|time) +([\d.]+)", out, re.MULTILINE))
    assert len(figures) == 5 and 0 < float(figures["MSE"]) < 0.4
    assert Path("onebit-demo.png").read_bytes().startswith(b"\x89PNG")


def test_reproduce(onebit):
    status, out, _ = onebit("reproduce fig2 --trials 1 --jobs 1 --out figures")
    assert status == 0 and "fig2.png" in out and Path("figures/fig2.png").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers in /proc")
def test_ctrl_c_while_the_workers_start_is_one_line():
    arguments = [sys.executable, "-m", "onebit_nb", "reproduce", "table1", "--jobs", "2"]
    options = {"env": os.environ | {"PYTHONPATH": str(ROOT)}, "start_new_session": True}
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # as in a terminal
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, **options) as process:
        while process.poll() is None and not has_a_starting_worker(process.pid):
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGINT)
        try:
            err = process.communicate(timeout=60)[1]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert (process.returncode, err) == (130, b"onebit: interrupted\n")


def has_a_starting_worker(session):
    """Whether a worker in this session has got as far as loading NumPy."""
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (
                os.getsid(int(folder.name)) == session
                and b"LokyProcess" in (folder / "cmdline").read_bytes()
            ):
                return b"numpy" in (folder / "maps").read_bytes()
    return False


def test_version(onebit):
    assert re.fullmatch(r"onebit \S.*\n", onebit("--version")[1])


def test_every_flag_is_documented(onebit):
    page = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    commands = re.findall(r"^    (\w+)", onebit("--help")[1], re.MULTILINE)
    assert {"demo", "recover", "reproduce"} <= set(commands)
    for name in commands:
        text = onebit(f"{name} --help")[1]
        assert text.isascii() and f"onebit {name}" in page
        assert [flag for flag in re.findall(r"--[a-z-]+", text) if flag not in page] == []
