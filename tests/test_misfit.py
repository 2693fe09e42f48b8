"""Noise that is not white, users' channels in their own units, and arrays of few sensors."""

import numpy as np
import pytest
from scipy import signal
from scipy.sparse.linalg import aslinearoperator

from onebit_nb import Channel, Evidence, MisfitWarning, make_problem, recover, recover_many
from onebit_nb.cli import main
from onebit_nb.result import held_warnings
from onebit_nb.support.checks import sgn, unit

pytestmark = pytest.mark.filterwarnings("error")


def low_pass(rng, shape, memory, is_complex=False):
    white = rng.standard_normal((*shape, 2)) @ [1, 1j] if is_complex else rng.standard_normal(shape)
    return signal.lfilter([np.sqrt(1 - abs(memory) ** 2)], [1, -memory], white, axis=0)


def coloured(is_complex=False):
    """Low-pass columns and noise. A complex band lies off zero."""
    rng, turn = np.random.default_rng(21), np.exp(0.8j) if is_complex else 1
    Phi, x = low_pass(rng, (1000, 200), 0.8 * turn, is_complex), np.zeros(200)
    x[[5, 60, 111, 180]] = 0.5, -0.5, 0.6, 0.4
    return Phi, x, Phi @ x + 0.8 * low_pass(rng, (1000,), 0.9 * turn, is_complex), rng


def by_parts(read, z):
    return read(z.real) + 1j * read(z.imag) if np.iscomplexobj(z) else read(z)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("kind", ["signs", "operator", "thresholds", "edges"])
def test_colour_warns_and_the_option_mends_it(kind, is_complex):
    Phi, x, z, rng = coloured(is_complex)
    options, read = {}, sgn
    if kind == "thresholds":
        options["thresholds"] = 0.5 + low_pass(rng, z.shape, 0, is_complex) / 2
        z = z - options["thresholds"]
    if kind == "edges":
        options["edges"] = np.array([-1.0, 0, 1])
        read = options["edges"].searchsorted
    Phi, b = aslinearoperator(Phi) if kind == "operator" else Phi, by_parts(read, z)
    with pytest.warns(MisfitWarning, match="correlated_noise=True"):
        white = recover(Phi, b, **options)
    result, x = recover(Phi, b, correlated_noise=True, **options), x if options else unit(x)
    error = np.linalg.norm(result.x - x)
    assert error < 0.6 * np.linalg.norm(white.x - x) and error < 2 * result.expected_error
    assert np.flatnonzero(result.inclusion > 0.95).tolist() == [5, 60, 111, 180]


@pytest.mark.parametrize("joint", [False, True])
def test_many_signals_are_checked_and_mended_too(joint):
    Phi, x, z, rng = coloured()
    B = sgn(np.column_stack([z, Phi @ x + 0.8 * low_pass(rng, (1000,), 0.9)]))
    with pytest.warns(MisfitWarning):
        recover_many(Phi, B, joint=joint)
    for result in recover_many(Phi, B, joint=joint, correlated_noise=True):
        assert np.linalg.norm(result.x - unit(x)) < 0.15


def test_the_command_advises_its_flag_and_takes_it(tmp_path, capsys):
    Phi, _, z, _ = coloured()
    np.savez(path := tmp_path / "problem.npz", Phi=Phi, b=sgn(z))
    for flags in ([], ["--correlated-noise"]):
        assert main(["recover", str(path), *flags]) == 0
        assert ("pass --correlated-noise" in capsys.readouterr().err) == (not flags)


def test_what_does_no_harm_is_not_warned_of():
    Phi, x, _, rng = coloured()
    b = sgn(Phi @ x + 0.5 * rng.standard_normal(1000))
    order, normal = np.argsort(b, kind="stable"), rng.standard_normal(Phi.shape)
    copies = np.repeat(normal[:250], 4, axis=0)
    for matrix, signs in [
        (Phi[order], b[order]),
        (normal, sgn(normal @ x + 0.5 * low_pass(rng, (1000,), 0.9))),
        (copies, sgn(copies @ x + 0.3 * rng.standard_normal(1000))),
    ]:
        assert recover(matrix, signs).x @ unit(x) > 0.98


def test_rows_that_are_repeated_with_their_signs_warn():
    p = make_problem(400, 500, 8, noise=0.1, flip_rate=0.05)
    with pytest.warns(MisfitWarning, match="about 4 times"):
        recover(np.repeat(p.Phi, 4, axis=0), np.repeat(p.b, 4))


def test_the_option_leaves_white_noise_alone_and_is_refused_with_a_channel():
    p = make_problem(400, 500, 8, noise=0.3)
    np.testing.assert_array_equal(
        recover(p.Phi, p.b, correlated_noise=True).x, recover(p.Phi, p.b).x
    )
    with pytest.raises(ValueError, match="correlated_noise"):
        recover(p.Phi, p.b, correlated_noise=True, channel=Linear(1))


class Linear(Channel):
    def __init__(self, noise):
        self.noise = noise

    def start(self, y, mean, variance, weights):
        return {"scale": np.ones((1, 1))}

    def evidence(self, parameters, y, mean, variance):
        total = variance + self.noise**2
        log = -((y - mean) ** 2 / total + np.log(2 * np.pi * total)) / 2
        return Evidence(log, (y - mean) / total, 1 / total)


class Magnitude(Linear):
    def evidence(self, parameters, y, mean, variance):
        plus, minus = (Linear.evidence(self, parameters, s * y, mean, variance)[0] for s in (1, -1))
        total, sign = variance + self.noise**2, np.tanh((plus - minus) / 2)
        curvature = 1 / total - (y / total) ** 2 * (1 - sign**2)
        return Evidence(np.logaddexp(plus, minus), (y * sign - mean) / total, curvature)


@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_a_channel_gives_the_same_answer_in_any_units(size):
    p = make_problem(150, 400, 8)
    y = p.Phi @ p.x + 0.05 * np.random.default_rng(0).standard_normal(150)
    plain, other = (recover(p.Phi, k * y, channel=Linear(k * 0.05)) for k in (1, size))
    assert np.linalg.norm(plain.x - p.x) < 0.04
    np.testing.assert_allclose(other.x / size, plain.x, atol=1e-6)
    np.testing.assert_array_equal(other.flipped, plain.flipped)


def test_a_slow_linear_problem_is_not_stopped_early():
    p = make_problem(400, 500, 250, seed=3)
    with held_warnings():
        result = recover(p.Phi, p.Phi @ p.x, channel=Linear(1e-4))
    assert np.linalg.norm(result.x - p.x) < 0.01


def test_magnitudes_are_solved_or_their_symmetry_is_blamed():
    p = make_problem(600, 500, 10)
    result = recover(p.Phi, np.abs(p.Phi @ p.x), channel=Magnitude(1e-2))
    assert abs(result.x @ p.x) > 0.999
    p = make_problem(100, 500, 300)
    with held_warnings() as held:
        recover(p.Phi, np.abs(p.Phi @ p.x), channel=Magnitude(1e-2), max_iter=20)
    assert any("z and -z" in str(warning) for warning in held)


def test_five_sensors_on_a_circle_find_two_sources():
    rng, grid = np.random.default_rng(21), np.arange(0, 360, 2)
    Phi = np.exp(0.7j * np.pi * np.cos(np.radians(grid - 72 * np.arange(5)[:, None])))
    z = Phi[:, [35, 100]] @ low_pass(rng, (2, 50), 0, True) + 0.316 * low_pass(
        rng, (5, 50), 0, True
    )
    with held_warnings():  # no one column is sure, so each x is a guess
        inclusion = recover_many(Phi, by_parts(sgn, z), joint=True)[0].inclusion
    near = [np.abs(grid - source) <= 10 for source in (70, 200)]
    assert inclusion[~near[0] & ~near[1]].sum() < 0.5
    for source, where in zip((70, 200), near, strict=True):
        assert inclusion[where].sum() > 0.9
        assert abs(np.average(grid[where], weights=inclusion[where]) - source) < 4
