"""PGe against the reference answers, its own plain form and the paper's errors."""

from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from onebit_nb import ConvergenceWarning, Mcp, Scad, Surrogate, make_problem, pge_surrogate, recover
from onebit_nb.model.loss import SmoothRamp
from onebit_nb.model.objectives import Relaxed, ZeroNorm
from onebit_nb.model.stationarity import Objective
from onebit_nb.operators.sensing import Dense
from onebit_nb.solvers.pge.fast import FastObjective
from onebit_nb.solvers.pge.loop import iterates
from onebit_nb.support.checks import sgn, unit

BOTH = pytest.mark.parametrize("method", ["pge-znorm", "pge-scad"])


@pytest.mark.filterwarnings("ignore::onebit_nb.ConvergenceWarning")
@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(("name", "lam"), [("znorm", 4), ("scad", 2)])
def test_reference_answers(number, order, name, lam):
    with np.load(Path(__file__).parent / "data" / f"reference-{number}.npz") as ref:
        Phi, step = ref["Phi"].astype(float, order=order), float(ref[f"step_{name}"])
        options = {"lam": lam, "step": step, "tol": 0, "max_iter": 25, "rescale": False}
        result = recover(Phi, ref["b"], f"pge-{name}", **options)
        np.testing.assert_allclose(result.x, ref[f"pge_{name}"], rtol=0, atol=1e-10)


MATRICES = {
    "gaussian": lambda rng, Phi: Phi,
    "column-major": lambda rng, Phi: np.asfortranarray(Phi),
    "heavy tails": lambda rng, Phi: rng.standard_t(3, Phi.shape),
    "mostly zero": lambda rng, Phi: Phi * (rng.random(Phi.shape) < 0.05),
    "uneven columns": lambda rng, Phi: Phi * np.exp(0.5 * rng.standard_normal(Phi.shape[1])),
}


@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize(
    "penalty",
    [ZeroNorm(6), ZeroNorm(900), Relaxed(Scad(), 2.5, 10), Relaxed(Mcp(), 4, 10)],
    ids=["znorm", "one entry survives", "scad", "mcp"],
)
def test_fast_products_keep_the_plain_iterates(kind, penalty):
    rng, p = np.random.default_rng(7), make_problem(400, 900, 6, correlation=0.3, seed=7)
    op = Dense(MATRICES[kind](rng, p.Phi))
    b = np.where((op.forward(p.x) > 0) ^ (rng.random(400) < 0.1), 1.0, -1.0)
    plain = Objective(op, b, SmoothRamp(), penalty, op.rms)
    start, step = plain.opening.direction, 0.2 / (plain.opening.norm / op.rms / 0.05 + 800)
    runs = [iterates(model, start, step) for model in (plain, FastObjective(plain, step))]
    for slow, fast in islice(zip(*runs, strict=True), 80):
        np.testing.assert_allclose(fast.x, slow.x, rtol=0, atol=1e-10)


@pytest.mark.filterwarnings("ignore::onebit_nb.ConvergenceWarning")
@pytest.mark.parametrize(
    ("flip_rate", "scad", "znorm"), [(0.05, 0.204, 0.210), (0.15, 0.278, 0.331)]
)
def test_mean_errors_are_the_papers_and_auto_is_as_good(flip_rate, scad, znorm):
    errors = []
    for seed in range(50):
        p = make_problem(800, 2000, 10, correlation=0.3, noise=0.1, flip_rate=flip_rate, seed=seed)
        calls = [("pge-scad", 4), ("pge-znorm", 8), ("pge-scad", "auto")]
        errors.append([np.linalg.norm(recover(p.Phi, p.b, m, lam=v).x - p.x) for m, v in calls])
    ours = np.mean(errors, axis=0)
    np.testing.assert_allclose(ours[:2], [scad, znorm], atol=0.04)
    assert ours[2] < 1.1 * ours[0]


@BOTH
@pytest.mark.parametrize("factor", [300**-0.5, 100, 1e-40, 1e40])
def test_the_scale_of_phi_does_not_matter(method, factor):
    p = make_problem(300, 500, 4, noise=0.1, flip_rate=0.05, seed=1)
    scaled = recover(factor * p.Phi, p.b, method)
    np.testing.assert_allclose(scaled.x, recover(p.Phi, p.b, method).x, atol=1e-9)


@BOTH
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gamma": 0.4}, "Lower gamma"),
        ({"lam": "big"}, "lam must be 'auto' or"),
        ({"lam": -1}, "lam must be above 0"),
        ({"step": "fast"}, "'practical', 'certified' or a number"),
        ({"step": 0}, "step must be above 0"),
        ({"tol": np.nan}, "tol must be finite"),
        ({"max_iter": 0}, "max_iter must be at least 1"),
        ({"x0": np.zeros(30)}, "x0 must be finite and not all zero"),
        ({"lam": "cv", "x0": np.ones(30)}, "makes its own starts"),
        ({"lam": "cv", "step": "fast"}, "'practical', 'certified' or a number"),
        ({"x0": np.ones(7)}, "x0 must be 30 numbers"),
    ],
)
def test_bad_options(method, options, message):
    p = make_problem(20, 30, 2)
    with pytest.raises(ValueError, match=message):
        recover(p.Phi, p.b, method, **options)


def test_no_step_is_certified_without_a_lipschitz_constant():
    p = make_problem(20, 30, 2)
    with pytest.raises(ValueError, match="infinite curvature"):
        pge_surrogate(p.Phi, p.b, Surrogate(lambda t: t), step="certified")


@BOTH
@pytest.mark.parametrize("seed", [1, 4])
def test_a_cycle_shortens_the_practical_step_and_no_other(method, seed):
    rng = np.random.default_rng(seed)
    Phi, x = rng.choice([-1.0, 1.0], (1024, 512)), unit(np.pad(0.75 ** np.arange(12), (0, 500)))
    b = sgn(Phi @ x + 0.3 * rng.standard_normal(1024)) * np.where(rng.random(1024) < 0.02, -1, 1)
    damped = recover(Phi, b, method)
    with pytest.warns(ConvergenceWarning):
        first = recover(Phi, b, method, max_iter=1).step
    with pytest.warns(ConvergenceWarning, match="pass a step below"):
        fixed = recover(Phi, b, method, step=first, max_iter=500)
    assert damped.converged and damped.n_iter < 500 and damped.step < fixed.step == first


@BOTH
def test_small_thresholds_do_not_inflate_the_norm(method):
    ratios = []
    for seed in range(6):
        p, rng = make_problem(1000, 200, 6, seed=seed), np.random.default_rng(50 + seed)
        t = rng.standard_normal(1000)
        b = sgn(6 * p.Phi @ p.x - t) * np.where(rng.random(1000) < 0.05, -1, 1)
        ratios.append(np.linalg.norm(recover(p.Phi, b, method, thresholds=t).x) / 6)
    assert abs(np.mean(ratios) - 1) < 0.1 and max(ratios) < 1.25
