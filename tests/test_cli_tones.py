"""onebit tones reads a recording as it was meant and says how, or names the flag that helps."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sigmf
from scipy.io import loadmat, savemat, wavfile

from onebit_nb import find_tones
from onebit_nb.cli import main

M, F = 400, 0.1234
STEPS, rng = np.arange(M), np.random.default_rng(0)
WAVE = np.exp(2j * np.pi * F * STEPS + 0.4j) + rng.normal(0, 0.5, (M, 2)) @ [1, 1j]
B, IQ = np.sign(WAVE.real).astype(int), np.sign(WAVE.real) + 1j * np.sign(WAVE.imag)
KEPT = (STEPS < 200) | (STEPS > 203)  # closing this gap would turn the phase by half a cycle
HOLED, TRIGGER = np.where(KEPT, B, np.nan), np.where(STEPS % 50 < 25, 1, -1)
NOTES = np.select([STEPS % 90 == 0, STEPS % 90 == 40], ["start", "stop"], "")
DATES = pd.date_range("2024-05-01", periods=M, freq="ms")


@pytest.fixture
def tones(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        try:
            ended = main(["tones", "-o", "x.npz", *line.split()])
        except SystemExit as stop:
            ended = stop.code
        out, err = capsys.readouterr()
        assert ended == status, err
        return out + err

    return run


def assert_saved(b, **options):
    expected = find_tones(b, **options)
    assert expected.frequencies.size
    with np.load("x.npz") as saved:
        np.testing.assert_allclose(saved["frequencies"], expected.frequencies, atol=1e-7)
        np.testing.assert_allclose(saved["amplitudes"], expected.amplitudes, rtol=1e-3)


def write(content):
    """Save text, a table or a workspace, and return the file's name."""
    if isinstance(content, str):
        Path("in.csv").write_text(content)
        return "in.csv"
    if isinstance(content, pd.DataFrame):
        content.to_excel("in.xlsx", index=False)
        return "in.xlsx"
    savemat("in.mat", content)
    return "in.mat"


def csv(keep=slice(None), **columns):
    return pd.DataFrame(columns)[keep].to_csv(index=False)


def lines(cells):
    return "\n".join(map(str, cells))


WHOLE = {
    "b and a trigger": (csv(b=B, other=TRIGGER), "column 2 (not used)"),
    "a named trigger": (csv(trigger=TRIGGER, data=B), "from column 2 'data'"),
    "a clock": (csv(clk=TRIGGER, data=B), "from column 2 'data'"),
    "notes of two words": (csv(data=B, state=NOTES), "from column 1 'data'"),
    "notes called label": (csv(data=np.where(B > 0, "H", "L"), label=NOTES), "column 1 'data'"),
    "a clock and notes": (csv(clk=B, label=NOTES), "from column 1 'clk'"),
    "y and a mask": ({"y": B, "other": TRIGGER}, "other (1 × 400)"),
    "signs beside a b that is none": ({"b": WAVE.real, "seen": B}, "give --b-var b"),
    "first time empty": (csv(time=np.where(STEPS, STEPS / 1e3, np.nan), b=B), "400 real signs"),
    "and no header": (lines(f"{i or ''},{b}" for i, b in enumerate(B)), "400 real signs"),
    "few times": (csv(time=np.where(STEPS % 3, np.nan, STEPS), b=B), "400 real signs"),
    "rounded times": (csv(time_s=(STEPS / 400).round(3), b=B), "400 real signs"),
    "coarse times": (csv(time=STEPS // 7, b=B), "does not rise"),
    "H and L": (csv(b=np.where(B > 0, "H", "L")), "'H' as +1 and 'L' as -1"),
    "on and off": (csv(sample=np.where(B > 0, "on", "off")), "'on' as +1"),
    "volts": (csv(v=np.where(B > 0, 3.3, 0.1)), "3.3 as +1"),
    "double-spaced": ("\n\n".join(map(str, B)), "400 real signs"),
    "a comment": (lines([*B[:9], "# checked", *B[9:]]), "row 10 (comments)"),
    "a blank under the header": (lines(["b", "", *B]), "row 2 (blank"),
    "a rate in a comment": (lines(["# Sample rate: 12 MHz", *B]), "12000000 samples a second"),
    "a rate in a variable": ({"b": B, "Fs": 8000}, "8000 samples a second, from Fs"),
    "two rates": ({"b": B, "Fs": 8000, "sr": 50}, "Give --rate"),
}


@pytest.mark.parametrize("form", WHOLE)
def test_every_sample_is_read_and_nothing_else(tones, form):
    content, words = WHOLE[form]
    out = tones(write(content))
    assert words in out and "gaps  " not in out
    assert_saved(B)


def test_complex_signs_are_not_stacked_with_a_real_column(tones):
    assert "from column 1 'data'" in tones(write(csv(data=IQ, antenna=1 + STEPS % 2)))
    assert_saved(IQ)


@pytest.mark.parametrize("header", ["y,z", "y,x", "a,b", "b,b", "b,b,other"])
def test_columns_that_no_name_singles_out_are_snapshots(tones, header):
    columns = np.c_[B, IQ.imag, TRIGGER][:, : header.count(",") + 1]
    tones(write(pd.DataFrame(columns, columns=header.split(",")).to_csv(index=False)))
    assert_saved(columns[:, :2])


def test_snapshots_of_words_with_gaps_and_notes(tones):
    words = np.where(B > 0, "H", "L")
    tones(write(csv(one=words, two=np.where(KEPT, words, ""), label=NOTES)))
    assert_saved(np.ma.masked_invalid(np.c_[B, HOLED]))


GAPPED = {
    "times": csv(KEPT, time=STEPS / 1e3, b=B),
    "times last": csv(KEPT, b=B, **{"Time [ms]": STEPS / 4}),
    "times without a header": lines(f"{i / 3:.4f} {B[i]}" for i in STEPS[KEPT]),
    "an index": pd.Series(B)[KEPT].to_csv(),
    "dates": csv(KEPT, when=DATES, b=B),
    "times of day": csv(KEPT, time=DATES.strftime("%H:%M:%S.%f"), b=B),
    "dates in a workbook": pd.DataFrame({"time": DATES, "b": B})[KEPT],
    "a vector of times": {"t": STEPS[KEPT] / 1e3, "b": B[KEPT]},
    "empty cells": csv(time=STEPS, b=HOLED),
    "quoted empty cells": csv(b=HOLED),
    "NaN": lines(HOLED),
    "NaN in a row": ",".join(map(str, HOLED)),
    "NaN in an array": {"b": HOLED},
    "words called b": csv(other=TRIGGER, b=np.where(KEPT, np.where(B > 0, "H", "L"), "")),
    "NA among words": lines(np.where(KEPT, np.where(B > 0, "high", "low"), "NA")),
    "blank lines": lines(np.where(KEPT, B.astype(str), "")),
    "blank rows": pd.DataFrame({"b": HOLED}),
}


@pytest.mark.parametrize("form", GAPPED)
def test_a_gap_is_kept_and_named(tones, form):
    out = tones(write(GAPPED[form]))
    assert "200-203" in out and "warning" not in out
    assert_saved(np.ma.masked_array(B, ~KEPT))


@pytest.mark.parametrize("columns", [{}, {"time": STEPS}], ids=["alone", "with times"])
def test_most_samples_missing_and_the_first_too(tones, columns):
    missing = np.append(True, np.random.default_rng(1).random(M - 1) < 0.6)
    tones(write(csv(**columns, b=np.where(missing, np.nan, B))))
    assert_saved(np.ma.masked_array(B, missing))


def test_a_first_word_that_is_missing(tones):
    assert "at sample 0" in tones(write(lines(["b", "NaN", *np.where(B > 0, "H", "L")[1:]])))
    assert_saved(np.ma.masked_array(B, STEPS == 0))


def test_times_that_cannot_be_read_are_not_passed_over(tones):
    np.savez("in.npz", b=B, time=np.array(DATES.strftime("%d/%m/%Y %Hh%M %S.%f"), str))
    assert "so it is not used as times" in tones("in.npz")


def test_blank_lines_that_are_no_gap(tones):
    name = write(lines([*B[:200], "", *B[200:]]))
    for flag, words in [("", "give --uneven"), ("--even", "400 real signs")]:
        assert words in tones(f"{name} {flag}")
        assert_saved(B)
    assert "1 sample missing (200)" in tones(f"{name} --uneven")


def test_a_sample_whose_time_cannot_be_told_is_named(tones):
    out = tones(write(csv(KEPT, time=np.where(STEPS == 204, np.nan, STEPS), b=B)))
    assert "data row 201 (no time" in out and "200-204" in out


@pytest.mark.parametrize("flags", ["", "--rate 900"])
def test_uneven_times(tones, flags):
    seconds = (STEPS + np.random.default_rng(2).uniform(-0.45, 0.45, M)) / 1e3
    b = np.sign(np.cos(2 * np.pi * 321 * seconds) + WAVE.real - np.cos(2 * np.pi * F * STEPS + 0.4))
    assert "unevenly spaced" in tones(f"{write(csv(time_s=seconds, b=b))} {flags}")
    np.testing.assert_allclose(np.load("x.npz")["frequencies_hz"], [321], atol=0.3)


def test_rate_and_band_are_in_hertz(tones):
    name = write(csv(time=STEPS / 1e3, b=np.sign(WAVE.real + np.cos(2 * STEPS))))
    assert "cycles a sample" in tones(name)  # a bare time has no unit
    out = tones(f"{name} --rate 2000 --band 200,300 --plot x.svg")
    assert " Hz, amplitude" in out and "Hz" in Path("x.svg").read_text()
    with np.load("x.npz") as saved:
        np.testing.assert_allclose(saved["frequencies_hz"], [2000 * F], atol=1)
        np.testing.assert_allclose(saved["frequencies"], saved["frequencies_hz"] / saved["rate"])


WAVS = {
    "int16": (5000 * WAVE.real).astype(np.int16),
    "float": WAVE.real.astype(np.float32),
    "uint8": np.where(B > 0, 129 + 30 * WAVE.real, 128 + 30 * WAVE.real).astype(np.uint8),
}


@pytest.mark.parametrize("form", WAVS)
def test_full_precision_is_reduced_only_on_request(tones, form):
    wavfile.write("in.wav", 8000, WAVS[form])
    assert "--quantize" in tones("in.wav", status=1)
    out = tones("in.wav --quantize")
    assert "8000 samples a second" in out and "+1 above 0" in out
    assert_saved(B)
    assert "and not the 8000" in tones("in.wav --quantize --rate 100")


def test_unsigned_samples_are_compared_with_their_mean(tones):
    assert "their mean" in tones(f"{write(csv(volts=5 + WAVE.real, trigger=TRIGGER))} --quantize")
    assert_saved(np.sign(WAVE.real - WAVE.real.mean()))


def test_channels_are_snapshots_or_parts_or_chosen(tones):
    pair = np.c_[IQ.real, IQ.imag]
    wavfile.write("in.wav", 8000, (9000 * pair).astype(np.int16))
    for flags, b in [("", pair), ("--b-iq", IQ), ("--b-var 2", IQ.imag)]:
        tones(f"in.wav {flags}")
        assert_saved(b)
    tones(f"{write({'frame': pair.T})} --transpose")
    assert_saved(pair)
    assert "give --b-iq" in tones(write(csv(I=IQ.real, Q=IQ.imag)))


def test_a_wav_file_that_is_cut_short_or_compressed(tones):
    wavfile.write("in.wav", 8000, B.astype(np.int16))
    whole = Path("in.wav").read_bytes()
    Path("in.wav").write_bytes(whole[:-100])
    assert "shorter than its header says" in tones("in.wav")
    assert_saved(B[:-50])
    Path("in.wav").write_bytes(whole[:20] + b"\7" + whole[21:])
    assert "compressed sound" in tones("in.wav", status=1)


EDGES = np.array([-0.8, 0, 0.8])
CODES = np.searchsorted(EDGES, WAVE.view(float))


@pytest.mark.parametrize(
    ("stored", "flags", "unit"),
    [
        (2 * CODES - 3, "", 2.5),
        (2 * CODES - 3, "--edges -.8,0,.8", 1),
        (CODES, "--edges -4 0 4", 5),
    ],
)
def test_captures_of_a_few_levels(tones, stored, flags, unit):
    Path("in.bin").write_bytes(b"HEAD" + stored.astype(np.int8).tobytes())
    out = tones(f"in.bin --b-format int8 --b-iq --b-skip 4 {flags}")
    assert "400 complex codes" in out and "4 bytes of header" in out
    assert_saved(CODES[::2] + 1j * CODES[1::2], edges=unit * EDGES)


def test_full_precision_through_edges(tones):
    tones(f"{write({'v': WAVE.real})} --quantize --edges -.8,0,.8")
    assert_saved(CODES[::2], edges=EDGES)


def write_sigmf(samples, datatype, captures=(), **fields):
    samples.tofile("in.sigmf-data")
    about = {"datatype": datatype, "sample_rate": 2e6, "version": "1.2.0"} | fields
    captures = [{"sample_start": 0, "frequency": 915e6}, *captures]
    about, *captures = ({f"core:{k}": v for k, v in d.items()} for d in [about, *captures])
    description = {"global": about, "captures": captures, "annotations": []}
    Path("in.sigmf-meta").write_text(json.dumps(description))


@pytest.mark.parametrize("name", ["in.sigmf-meta", "in.sigmf-data", "all.sigmf"])
def test_sigmf(tones, name):
    write_sigmf(IQ.view(float).astype("i1"), "ci8")
    sigmf.fromfile("in.sigmf-meta").archive("all.sigmf")
    out = tones(name)
    assert "2000000 samples a second" in out and "915000000 Hz" in out
    assert_saved(IQ)


def test_sigmf_with_lost_samples_or_another_tuning(tones):
    resumed = {"sample_start": 200, "global_index": 204, "frequency": 915e6}
    write_sigmf(WAVE[KEPT].astype("<c8"), "cf32_le", [resumed])
    assert "200-203" in tones("in.sigmf-meta --quantize")
    assert_saved(np.ma.masked_array(IQ, ~KEPT))
    write_sigmf(B.astype(">i2"), "ri16_be", [resumed | {"frequency": 1e9}])
    assert "segment1 (200), segment2 (200)" in tones("in.sigmf-meta", status=1)
    assert "1000000000 Hz" in tones("in.sigmf-meta --b-var segment2")
    assert_saved(B[200:])


def test_sigmf_faults(tones, monkeypatch):
    write_sigmf(B.astype("i1"), "ri8", sha512="0" * 128)
    assert "damaged" in tones("in.sigmf-meta", status=1)
    write_sigmf(B.astype("i1"), "ri8", sample_rate="fast")
    assert "core:sample_rate must be a number" in tones("in.sigmf-meta", status=1)
    write_sigmf(B.astype("i1"), "ri8", dataset=f"../{Path.cwd().name}/in.sigmf-data")
    assert "in the same folder" in tones("in.sigmf-meta", status=1)
    Path("in.sigmf-meta").unlink()
    assert "needs in.sigmf-meta" in tones("in.sigmf-data", status=1)
    monkeypatch.setitem(sys.modules, "sigmf", None)
    assert "pip install sigmf" in tones("in.sigmf-data", status=1)


def test_blocks_follow_time_and_not_rows(tones):
    steps = np.r_[0:200, 400:810]
    z = np.cos(np.where(steps < 200, 0.7, 1.1) * steps) * (steps < 600)
    b = np.sign(z + np.random.default_rng(3).normal(0, 0.5, steps.size))
    name = write(csv(time_ms=steps, b=b))
    out = tones(f"{name} --block 200 -o x.csv --plot x.png")
    assert "block 4, with 10 samples left out" in out and "none in block 3" in out
    assert "warning" not in out and Path("x.png").exists()
    table = pd.read_csv("x.csv").query("amplitude_real**2 + amplitude_imag**2 > 0.5")
    assert table["block"].tolist() == [0, 2] and table["start_seconds"].tolist() == [0, 0.4]
    np.testing.assert_allclose(2 * np.pi * table["frequency_hz"], [700, 1100], atol=5)
    tones(f"{name} --block 200 -o x.mat")
    assert loadmat("x.mat")["block_starts"].T.tolist() == [[0, 400, 600]]


def test_blocks_without_any_tone(tones):
    name = write(lines(np.random.default_rng(4).choice([-1, 1], 200)))
    assert "0 in all" in tones(f"{name} --block 100 -o x.csv --plot x.png")
    assert pd.read_csv("x.csv").empty


MISTAKES = {
    "--rate must be above 0": (lines(B), "--rate 0"),
    "--rate must be finite": (lines(B), "--rate nan"),
    "--band takes two": (lines(B), "--band 0.3,0.1"),
    "--band must lie within": (lines(B), "--band 45,55"),
    "--edges must be sorted": (lines(B), "--edges 1,0"),
    "--block": (lines(B), "--block 3"),
    "Give a larger --block": (lines(B), "--block 20 --n-tones 30"),
    "0, 1, 2, 3. Give --quantize": (lines(CODES), ""),
    "values: -1, 1, 11": (lines([*B, 11]), ""),
    "add --quantize": (lines(WAVE.real), "--edges -1,0,1"),
    "'volts': b holds no signs, but 400": (csv(time=STEPS, volts=WAVE.real), ""),
    "row 401, column 1 holds 'end'": (lines([*B, "end"]), ""),
    "row 401, column 1 holds 'inf'": (lines([*B, "inf"]), ""),
    "formula with no stored value": (pd.DataFrame({"b": [*B[:9], "=A2", *B[9:]]}), ""),
    "the words 'H', 'L', 'X'": (lines(["H", "L", "X"] * 9), ""),
    "row 402, column 1 holds 'Total'": (csv(t=STEPS, b=B) + "Total,1", ""),
    "narrower --band": (csv(t=STEPS + 1e13 * (STEPS > 9), b=B), "--uneven"),
    "--b-iq needs two columns": (lines(B), "--b-iq"),
    "only rises": ({"data": np.c_[STEPS, WAVE.real]}, "--quantize"),
    "Choose with --b-var": ({"one": B, "two": -B}, ""),
    "at least 3 samples": (lines([1, "NaN", -1, "NaN"]), ""),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_is_one_line_without_python(tones, words):
    content, flags = MISTAKES[words]
    out = tones(f"{write(content)} {flags}", status=2 if words == "--block" else 1)
    assert words in out and out.count("\n") == 1 and not Path("x.npz").exists()
    assert not any(word in out for word in ["np.", "numpy", "find_tones", "masked", "Phi"])
