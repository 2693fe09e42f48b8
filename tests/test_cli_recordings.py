"""onebit tones reads a capture as it was recorded, and its advice leads to the right answer."""

import hashlib
import io
import json
import os
import re
import signal
import struct
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat, wavfile

from onebit_nb import find_tones
from onebit_nb.cli import main
from onebit_nb.files.finding.search import Layout
from onebit_nb.files.formats.variables import check_memory
from onebit_nb.files.recordings.records import read_recording
from onebit_nb.result import held_warnings
from onebit_nb.support import memory
from onebit_nb.tones.reading import check_room

pytestmark = pytest.mark.filterwarnings("error")

M, F = 600, 0.1234
ROWS, rng = np.arange(M), np.random.default_rng(0)
NOISE = rng.normal(0, 0.4, (M, 2)) @ [1, 1j]
WAVE = np.exp(2j * np.pi * F * ROWS) + NOISE
VOLTS, IQ = WAVE.real.round(3), np.sign(WAVE.real) + 1j * np.sign(WAVE.imag)
B, PAUSED = IQ.real.astype(int), np.r_[0:300, 345:645]


def signs(steps, f=F):
    return np.where(np.cos(2 * np.pi * f * steps) + NOISE.real > 0, 1, -1)


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def save(content, name="in.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def read(name, **layout):
    return read_recording(Path(name), Layout(**layout))


def steps_of(recording):
    positions = recording.spacing.positions
    return list(range(len(recording.samples))) if positions is None else positions.tolist()


@pytest.fixture(autouse=True)
def tones(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        ended = main(["tones", "-o", "x.npz", *line.split()])
        out, err = capsys.readouterr()
        assert ended == status, err
        return out + err

    return run


def assert_tone(rate=None, f=F):
    with np.load("x.npz") as saved:
        assert saved.get("rate") == (rate and pytest.approx(rate, rel=1e-3))
        sizes = np.abs(saved["amplitudes"]) * (saved["frequencies"] != 0)
        np.testing.assert_allclose(saved["frequencies"][sizes > sizes.max() / 4], [f], atol=2e-4)


@pytest.mark.parametrize("rate", [300, 600, 999, 8000, 9900, 10_100, 44_100, 48_000])
@pytest.mark.parametrize("digits", [".3f", ".4f", ".5f", ".3g"])
def test_printed_times_are_even(rate, digits):
    times = [format(i / rate, digits) for i in ROWS]
    found = read(save(table("time_s,b", times, B)))
    assert steps_of(found) == ROWS.tolist() and found.rate == pytest.approx(rate, rel=3e-3)


@pytest.mark.parametrize("steps", [PAUSED, np.delete(np.arange(M + 1), 250)], ids=["long", "one"])
@pytest.mark.parametrize("rate", [600, 800, 1000])
def test_rounded_times_keep_their_true_gaps(steps, rate):
    found = read(save(table("time_s,b", (steps / rate).round(3), signs(steps, 0.3713))))
    assert steps_of(found) == steps.tolist() and found.rate == pytest.approx(rate, rel=1e-4)


LATE = ROWS + rng.uniform(0, 0.95, M)
FIFTHS = np.flatnonzero(np.arange(750) % 5 < 4)
SPACINGS = {  # the name of a column, its values, and when the samples were really taken
    "a logger's jitter": ("time", LATE, ROWS),
    "true jitter": ("time", LATE, LATE),
    "jitter and a pause": ("time", PAUSED + LATE - ROWS, PAUSED),
    "a stamp for each buffer": ("time", np.repeat(LATE[::50], 50), ROWS),
    "stamps in bursts": ("time", np.repeat(LATE[::50], 50) + ROWS % 50 / 1e4, ROWS),
    "a clock that was reset": ("time", PAUSED, ROWS),
    "every fifth sample lost": ("time", FIFTHS, FIFTHS),
    "serial numbers": ("id", np.cumsum(rng.integers(1, 12, M)), ROWS),
    "serial numbers that skip once": ("id", PAUSED, ROWS),
    "numbers that do count samples": ("id", PAUSED, PAUSED),
}


@pytest.mark.parametrize("form", SPACINGS)
def test_the_samples_decide_and_the_other_flag_overrules_them(tones, form):
    name, stamps, true = SPACINGS[form]
    save(table(f"{name},b", stamps, signs(true, 0.2345)))
    np.testing.assert_allclose(steps_of(read("in.csv")), true - true[0], rtol=0.05)
    assert steps_of(read("in.csv", even=True)) == ROWS.tolist()
    if np.all(np.diff(stamps) > 0):
        assert steps_of(read("in.csv", uneven=True)) != ROWS.tolist()
        flag = "--uneven" if true is ROWS else "--even"
        assert re.search(f"fits the samples best; give .*{flag}", tones("in.csv"))


@pytest.mark.parametrize("lost", [False, True])
def test_blank_lines_between_buffers(lost):
    steps = ROWS + ROWS // 64 * lost
    found = read(
        save("\n\n".join("\n".join(map(str, signs(steps, 0.37)[i : i + 64])) for i in ROWS[::64]))
    )
    assert steps_of(found) == steps.tolist()
    assert ("--even" if lost else "--uneven") in found.spacing.account


def test_samples_that_cannot_decide_give_a_warning():
    with pytest.warns(UserWarning, match="do not show how they are spaced.*--uneven"):
        assert steps_of(read(save(table("time,b", LATE, signs(ROWS, 0.002))))) == ROWS.tolist()


MILLISECONDS = pd.to_timedelta(PAUSED, "ms")
CLOCKS = {
    "ns since 1970": ("timestamp_ns", 1_700_000_000_000_000_000 + 400 * PAUSED, 2.5e6),
    "seconds since 1970": ("time_s", [f"1700000000.{400 * i:09d}" for i in PAUSED], 2.5e6),
    "Greek mu": ("Time [μs]", 5 * PAUSED, 2e5),
    "micro sign": ("Zeit (µs)", 5 * PAUSED, 2e5),
    "msec": ("t_msec", PAUSED, 1e3),
    "durations": ("t", MILLISECONDS + pd.Timedelta("23:59:59.9"), 1e3),
    "a time zone": ("", MILLISECONDS + pd.Timestamp("2024-01-01", tz="UTC"), 1e3),
}


@pytest.mark.parametrize("form", CLOCKS)
def test_times_in_text_keep_every_digit_and_their_unit(form):
    name, times, rate = CLOCKS[form]
    found = read(save(pd.Series(signs(PAUSED), pd.Index(times, name=name)).to_csv()))
    assert steps_of(found) == PAUSED.tolist() and found.rate == rate


@pytest.mark.parametrize("kind", ["M8[ns]", "m8[ns]", "u8"])
def test_times_in_arrays_do_too(kind):
    np.savez("in.npz", b=signs(PAUSED), t_ns=CLOCKS["ns since 1970"][1].astype(kind))
    assert steps_of(found := read("in.npz")) == PAUSED.tolist() and found.rate == 2.5e6


TIMES, EMPTY = [f"{(i - 300) * 1e-6:.6e}" for i in ROWS], [""] * M
SCOPES = {
    "units": table("x-axis,1\nsecond,Volt", TIMES, VOLTS),
    "units in brackets": table("Time,Channel A\n(us),(V)\n", ROWS, VOLTS),
    "settings": table(
        "Model,M5\nScale,0.5\n\nSample Interval,1e-06\nLabel,\nTIME,CH1", TIMES, VOLTS
    ),
    "a unit among them": table("Horizontal Units,s\nScale,2\nTIME,CH1", TIMES, VOLTS),
    "no names": table("Points,600\nSample Rate,1 MSa/s", ROWS, VOLTS),
    "one column": table("Sampling period (ns),1000\nCH1", VOLTS),
    "decimal commas": table("Sample Interval,1.0e-6\nX,Y", ROWS, VOLTS).translate(
        {44: ";", 46: ","}
    ),
    "more names than cells": table("Time (s),CH1,CH2,CH3", TIMES, VOLTS),
    "values below": table("X,CH1,Start,Increment,\nSequence,Volt,0,1e-06", ROWS, VOLTS, EMPTY),
    "settings beside": table(
        "Record Length,600,,-3.01e-04,1\nSample Interval,1e-06,,-3e-04,1",
        *(column[1:] for column in [EMPTY, EMPTY, EMPTY, TIMES, VOLTS]),
    ),
}


@pytest.mark.parametrize("form", SCOPES)
def test_an_oscilloscopes_export(tones, form):
    assert "Give --quantize" in tones(save(SCOPES[form]), status=1)
    assert "warning" not in tones("in.csv --quantize")
    assert_tone(1e6)


def test_times_win_over_the_rate_before_decimation():
    with pytest.warns(UserWarning, match="give --rate 1000000000"):
        assert read(save(table("Sample Rate,1e9\nTime (s),CH1", TIMES, B))).rate == 1e6


@pytest.mark.parametrize("high", [3.3, -5])
def test_a_logic_level_is_not_cut_in_its_noise(tones, high):
    save(table("CH1", (high * (B > 0) + NOISE.imag / 20).round(3)))
    [advice] = re.findall(r"warning: .* (--edges \S+)", tones("in.csv --quantize"))
    assert float(advice.split()[1]) == pytest.approx(high / 2, abs=0.05)
    assert_tone()
    tones(f"in.csv --quantize {advice}")
    assert_tone()


@pytest.mark.parametrize("period, duty", [(1000, 0.5), (810.37, 0.3)])
@pytest.mark.parametrize("other", [0, 0.0077], ids=["idle", "busy"])
def test_a_list_of_transitions(tones, period, duty, other):
    ticks = np.arange(40_000)
    levels = np.c_[ticks / period % 1 < duty, (ticks * other + 0.3) % 1 < 0.5].astype(int)
    rows = np.r_[0, np.flatnonzero(np.diff(levels, axis=0).any(axis=1)) + 1, ticks[-1]]
    save(table("Time [s],Channel 0,Channel 1", rows / 1e6, *levels[rows].T))
    assert "transitions" in tones("in.csv --b-var 2")
    with np.load("x.npz") as saved:
        [found] = saved["frequencies_hz"][saved["frequencies_hz"] > 0]
    assert found == pytest.approx(1e6 / period, abs=0.3)


@pytest.mark.parametrize("column", [0, 1])
def test_an_empty_cell_in_a_list_of_transitions_is_a_gap(tones, column):
    cells = np.c_[np.cumsum(np.tile([300, 700], 50)), ROWS[:100] % 2].astype(str)
    cells[40, column] = ""
    out = tones(save(table("Time [us],D0", *cells.T)))
    assert "transitions" in out and "empty or NaN" in out
    assert np.load("x.npz")["frequencies_hz"].max() == pytest.approx(1000, abs=1)


def test_a_faulty_time_costs_no_sample():
    with pytest.warns(UserWarning, match="row 9, column 1 holds 'late'"):
        found = read(
            save(table("time,b", np.where(ROWS == 7, "late", PAUSED.astype(str)), signs(PAUSED)))
        )
    assert steps_of(found) == PAUSED.tolist()


def test_a_clock_line_or_many_snapshots_make_no_list_of_transitions():
    assert len(read(save(table("time_s,clk,data", LATE, ROWS % 2, signs(LATE)))).samples) == M
    wide = np.c_[signs(LATE), rng.choice([-1, 1], (M, 23))]
    assert read(save(table("t" + ",b" * 24, LATE, *wide.T))).samples.shape == (M, 24)


@pytest.mark.parametrize("start", ["", "META samplerate: 1000\n$date today $end\n"])
def test_a_vcd_file_is_refused_by_name(tones, start):
    changes = "".join(f"#{500 * i}\n{i % 2}!\n" for i in range(99))
    text = f"{start}$timescale 1 us $end\n$var wire 1 ! D0 $end\n$enddefinitions $end\n{changes}"
    assert re.search("VCD.*CSV", tones(save(text, "in.txt"), status=1))


PARTS = WAVE.view(float)
CAPTURES = {
    "in.cu8": (127.5 + 25 * PARTS).round().astype("u1"),
    "in.cs8": (30 * PARTS).astype("i1"),
    "in.cs16": (900 * PARTS).astype("<i2"),
    "in.s16": (900 * VOLTS).astype("<i2"),
    "in.cfile": WAVE.astype("<c8"),
    "in.f32": np.where(ROWS == 7, np.nan, VOLTS).astype("<f4"),
}


@pytest.mark.parametrize("name", CAPTURES)
def test_a_capture_is_read_with_the_flags_that_its_refusal_names(tones, name):
    [flags] = re.findall(r"give (--.*)\.", tones(save(CAPTURES[name].tobytes(), name), status=1))
    assert ("complex signs" in tones(f"{name} {flags}")) == name.startswith("in.c")
    assert_tone()
    assert "--b-format" in tones(save(CAPTURES[name].tobytes(), "in.bin"), status=1)


def test_a_capture_in_the_wrong_format_is_refused(tones):
    name = save(CAPTURES["in.cs16"].tobytes())
    assert "not hold little-endian floats" in tones(f"{name} --b-format float32", status=1)
    assert "a sample takes 8" in tones(f"{name} --b-format complex64 --b-skip 4", status=1)


def test_recover_keeps_the_fractions_of_a_capture():
    Phi = np.random.default_rng(1).normal(size=(200, 10))
    np.save("Phi.npy", Phi)
    save((np.sign(Phi[:, 3]) / 2).astype("<f4").tobytes(), "b.bin")
    assert main(["recover", "Phi.npy", "b.bin", "--b-format", "float32", "-o", "x.npz"]) == 0
    assert np.load("x.npz")["x"][3] > 0.99


@pytest.mark.parametrize("name", ["trigger", "gate"])
def test_the_only_signs_are_read_whatever_their_name(tones, name):
    save(table(f"time,volts,{name}", ROWS, np.cos(2 * ROWS) + NOISE.imag, (B > 0) * 1))
    assert "give --quantize" in tones("in.csv")
    assert_tone()
    tones("in.csv --quantize")
    assert_tone(f=1 / np.pi)
    codes = 2 * np.searchsorted([-0.8, 0, 0.8], VOLTS) - 3
    assert read(save(table(f"data,{name}", codes, ROWS // 50 % 2))).origin == "column 1 'data'"


def test_the_advice_for_a_matrix_with_times(tones):
    savemat("in.mat", {"data": np.c_[ROWS / 8000, B], "fs": 8000})
    [flag] = re.findall(r"--b-var \d", tones("in.mat", status=1))
    tones(f"in.mat {flag}")
    assert_tone(8000)


def recording(stem, data, datatype="ci8", captures=(), **fields):
    about = {"datatype": datatype, "sample_rate": 1e6, "version": "1.2.0"} | fields
    about, *captures = ({f"core:{k}": v for k, v in d.items()} for d in [about, *captures])
    save(data, f"{stem}.sigmf-data")
    return save(json.dumps({"global": about, "captures": captures}), f"{stem}.sigmf-meta")


BYTES = IQ.view(float).astype("i1").tobytes()


@pytest.mark.parametrize("name", ["all.sigmf", "all.sigmf-collection"])
def test_several_recordings_each_keep_their_rate(tones, name):
    recording("A", BYTES)
    recording("B", IQ.conj().astype("<c8").tobytes(), "cf32_le", sample_rate=2e6)
    with tarfile.open("all.sigmf", "w") as tar:
        for path in sorted(Path().glob("?.sigmf-*")):
            tar.add(path, f"{path.stem}/{path}")
    digest = hashlib.sha512(Path("A.sigmf-meta").read_bytes()).hexdigest()
    streams = [{"name": "A", "hash": digest.upper()}, ["B", ""]]
    save(json.dumps({"collection": {"core:streams": streams}}), "all.sigmf-collection")
    assert "A (600), B (600). Choose with --b-var" in tones(name, status=1)
    for stem, rate, f in [("A", 1e6, F), ("B", 2e6, -F)]:
        tones(f"{name} --b-var {stem}")
        assert_tone(rate, f)


def test_an_omitted_global_index_loses_nothing():
    captures = [{"sample_start": 0}, {"sample_start": 300, "global_index": 345}]
    captures += [{"sample_start": 400}, {"sample_start": 500, "global_index": 545}]
    assert steps_of(read(recording("in", BYTES, captures=captures))) == PAUSED.tolist()


def dated(first, second):
    return [{"sample_start": 0, "datetime": first}, {"sample_start": 200, "datetime": second}]


@pytest.mark.parametrize(
    "first, second",
    [
        ("2016-12-31T23:59:60.000000Z", "2016-12-31T23:59:60.000200Z"),
        ("2016-12-31T23:59:60.999900000Z", "2017-01-01T00:00:00.000100000Z"),
        ("2016-12-31T23:59:59.9999Z", "2016-12-31T23:59:60.000100Z"),
    ],
)
def test_a_leap_second_and_a_hash_in_capitals(first, second):
    digest = hashlib.sha512(BYTES).hexdigest().upper()
    found = read(recording("in", BYTES, captures=dated(first, second), sha512=digest))
    assert found.samples.tolist() == IQ.tolist()


@pytest.mark.parametrize("later, status", [("00Z", 0), ("00.25Z", 1)], ids=["hidden", "shown"])
def test_a_pause_between_captures(tones, later, status):
    data = np.where(ROWS < 200, IQ, -IQ).view(float).astype("i1").tobytes()
    name = recording(
        "in", data, captures=dated("2020-01-01T00:00:00Z", f"2020-01-01T00:00:{later}")
    )
    [part] = re.findall(r"capture2|segment2", tones(name, status))
    assert "warning" not in tones(f"{name} --b-var {part}")
    assert_tone(1e6)


@pytest.mark.parametrize("datatype, dtype", [("cu32_le", "<u4"), ("cu32_be", ">u4")])
def test_unsigned_samples_of_32_bits_keep_their_last_bit(tones, datatype, dtype):
    tones(recording("in", (2**31 + IQ.view(float)).astype(dtype).tobytes(), datatype))
    assert_tone(1e6)


def test_headers_among_the_samples_are_skipped():
    captures = [{"sample_start": 0, "header_bytes": 3}, {"sample_start": 50, "header_bytes": 2}]
    data = b"one" + BYTES[:100] + b"to" + BYTES[100:] + b"!"
    found = read(recording("in", data, captures=captures, trailing_bytes=1))
    assert found.samples.tolist() == IQ.tolist()


FAULTS = {
    "core:datatype must be": {"datatype": "complex"},
    "core:num_channels must be": {"num_channels": 0},
    "lacks core:sample_start": {"captures": [{}, {}]},
    "beyond the last sample": {"captures": [{}, {"sample_start": 601}]},
    "must be an ISO date": {"captures": dated("noon", "later")},
    "hash differs": {"sha512": "0" * 128},
    "has no samples": {"trailing_bytes": 9999},
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_faulty_description_is_explained(tones, words):
    assert words in tones(recording("in", BYTES, **FAULTS[words]), status=1)


def test_files_that_are_not_sigmf_are_explained(tones):
    assert "is not JSON" in tones(save("{", "in.sigmf-meta"), status=1)
    assert "lacks the object 'global'" in tones(save("[]", "in.sigmf-meta"), status=1)
    assert "tar file" in tones(save(BYTES, "in.sigmf"), status=1)


def wav(stated=None, width=2, tail=b""):
    """A stereo file of B, whose header counts so many bytes of samples."""
    data = b"".join(int(100 * b).to_bytes(width, "little", signed=True) for b in B.repeat(2))
    stated = len(data) if stated is None else stated
    form = struct.pack("<IHHIIHH", 16, 1, 2, 8000, 16_000 * width, 2 * width, 8 * width)
    whole, size = (struct.pack("<I", min(n, 2**32 - 1)) for n in (stated and stated + 36, stated))
    return b"RIFF" + whole + b"WAVEfmt " + form + b"data" + size + data + tail


WAVS = {
    "cut in a frame": (wav()[:-2], M - 1, "shorter than its header"),
    "cut in a sample": (wav(width=3)[:-7], M - 2, "shorter than its header"),
    "a stream": (wav(2**32 - 1), M, "shorter than its header"),
    "sizes of zero": (wav(0), M, "never finished"),
    "a stray line end": (wav(tail=b"\r\n\r\n"), M, "4 bytes more than"),
    "stale sizes": (wav(1000)[:-1], M - 1, "never finished"),
}


@pytest.mark.parametrize("form", WAVS)
def test_an_interrupted_wav_file_is_read_to_its_last_frame(form):
    content, m, words = WAVS[form]
    with pytest.warns(UserWarning, match=words):
        found = read(save(content, "in.wav"))
    assert np.array_equal(np.sign(found.samples), np.c_[B, B][:m]) and found.rate == 8000


@pytest.mark.parametrize("tail", [b"note\4\0\0\0abcd", b"TAG" + bytes(125), bytes(64)])
def test_what_follows_a_finished_wav_file_is_not_samples(tail):
    assert len(read(save(wav(tail=tail), "in.wav")).samples) == M


def test_no_damage_to_a_wav_header_shows_an_internal_error():
    wavfile.write(file := io.BytesIO(), 8000, B.astype("<i2"))
    whole = file.getvalue()
    damaged = [whole[:k] for k in range(12, 46)]
    damaged += [
        whole[:k] + byte + whole[k + 1 :] for k in range(12, 44) for byte in (b"\0", b"\xff")
    ]
    for content in damaged:
        try:
            with held_warnings():
                read(save(content, "in.wav"))
        except ValueError as error:
            assert re.search("header|compressed sound", str(error))


@pytest.mark.parametrize("dtype", ["Int64", "Float32", "boolean"])
def test_find_tones_takes_nullable_frames(dtype):
    frame = pd.DataFrame({"left": B > 0, "right": IQ.imag > 0}).astype(dtype)
    frame.iloc[5, 0] = pd.NA
    for b in (frame, frame["left"]):
        found = find_tones(b, positions=pd.Series(ROWS, dtype="Int64"))
        np.testing.assert_allclose(found.frequencies, [F], atol=2e-4)
        assert found.signs.mask.sum() == 1


def test_an_assumed_memory_is_called_assumed(monkeypatch):
    monkeypatch.setattr(memory, "_reported", list)
    for check in (lambda: check_memory("b", 2**40), lambda: check_room(2**40, "b", "")):
        with pytest.raises(ValueError, match="assumed") as caught:
            check()
        assert "this machine" not in str(caught.value)


@pytest.mark.skipif(os.name != "posix", reason="Windows cannot catch a termination")
def test_sigterm_leaves_no_part_file():
    save("yesterday", "x.csv")
    script = (
        "import signal; from onebit_nb.files.atomic import atomic_write\n"
        "with atomic_write('x.csv'): signal.raise_signal(signal.SIGTERM)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGTERM
    assert os.listdir() == ["x.csv"] and Path("x.csv").read_text() == "yesterday"
