"""Identities that the loss, the proximal maps and the surrogates must satisfy on any input."""

from itertools import product

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from onebit_nb.model.loss import SmoothRamp, ramp
from onebit_nb.model.objectives import Relaxed, ZeroNorm
from onebit_nb.model.prox import prox_l1, prox_zero_norm
from onebit_nb.model.surrogates import Mcp, Scad, Surrogate
from onebit_nb.support.checks import unit

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
both_maps = pytest.mark.parametrize(("prox", "order"), [(prox_zero_norm, 0), (prox_l1, 1)])

# Whole numbers make ties and zeros common.
entries = st.integers(-2, 2).map(float) | st.floats(-3, 3).map(lambda value: round(value, 9))
vectors = st.lists(entries, min_size=1, max_size=5).map(np.array)
prices = st.sampled_from([0.5, 1.0, 2.0]) | st.floats(1e-6, 4)
surrogates = st.builds(Scad, st.floats(1.1, 20)) | st.builds(Mcp, st.floats(2.1, 20))
losses = st.builds(
    lambda sigma, share: SmoothRamp(sigma, share * sigma), st.floats(0.1, 3), st.floats(0.01, 0.49)
)


def cost(x, z, nu, order):
    return 0.5 * np.sum((x - z) ** 2, axis=-1) + nu * np.linalg.norm(x, order, axis=-1)


@both_maps
@seeded
@given(z=vectors, nu=prices)
@example(z=np.zeros(3), nu=1.0)
@example(z=np.zeros(1), nu=1.0)
@example(z=np.array([-0.5]), nu=1.0)
@example(z=np.array([4.0, 3.0]), nu=1.0)
@example(z=np.array([1.0, -1.0, 1.0]), nu=1.0)
def test_no_support_or_signs_beat_the_proximal_map(prox, order, z, nu):
    signs = np.array(list(product([-1.0, 0.0, 1.0], repeat=z.size)))
    rivals = np.vstack([signs, np.abs(signs) * z, np.abs(signs) * z - nu * signs])
    rivals = rivals[rivals.any(axis=1)]
    rivals /= np.linalg.norm(rivals, axis=1, keepdims=True)
    before = z.copy()
    x = prox(z, nu)
    assert x @ x == pytest.approx(1)
    assert cost(x, z, nu, order) == pytest.approx(cost(rivals, z, nu, order).min(), abs=1e-11)
    np.testing.assert_array_equal(z, before)


@both_maps
@seeded
@given(z=vectors, nu=prices)
def test_order_signs_and_extra_zeros_do_not_change_the_answer(prox, order, z, nu):
    moved = prox(np.r_[0, -z[::-1]], nu)
    np.testing.assert_allclose(np.sort(np.abs(moved)), np.r_[0, np.sort(np.abs(prox(z, nu)))])


@both_maps
@seeded
@given(z=vectors, nu=prices)
def test_a_higher_price_buys_no_more(prox, order, z, nu):
    cheap, dear = (np.linalg.norm(prox(z, price), order) for price in (nu, 1.5 * nu))
    assert dear <= cheap + 1e-12


@pytest.mark.parametrize("nu", [1e-7, 1e-3, 0.02, 0.1, 1.0])
def test_screening_drops_nothing_that_a_full_sort_keeps(nu):
    z = np.random.default_rng(0).standard_t(3, 50_000)
    earnings = np.sqrt(np.cumsum(np.sort(z**2)[::-1])) - nu * np.arange(1, z.size + 1)
    x = prox_zero_norm(z, nu)
    assert x @ z - nu * np.count_nonzero(x) == pytest.approx(earnings.max(), rel=1e-12)


@seeded
@given(loss=losses)
def test_the_loss_is_the_integral_of_its_derivative_and_stays_near_the_ramp(loss):
    t, h = np.linspace(-5, 1, 6001, retstep=True)
    slope = loss.derivative(t)
    mean_slope = np.diff(loss(t)) / h
    np.testing.assert_allclose(mean_slope, (slope[1:] + slope[:-1]) / 2, atol=h / loss.gamma / 7)
    assert np.abs(np.diff(slope)).max() <= h * loss.lipschitz(1) * (1 + 1e-9)
    assert np.abs(loss(t) - ramp(t, loss.sigma)).max() <= 0.75 * loss.gamma + 1e-12
    clear = ~(loss.in_corner(t - 1e-12) | loss.in_corner(t + 1e-12))
    assert set(slope[clear]) == {0, -1}


@settings(seeded, max_examples=15)
@given(a=st.floats(2.1, 20), mcp=st.booleans())
def test_closed_forms_are_the_numerical_conjugates(a, mcp):
    if mcp:
        closed, numerical = Mcp(a), Surrogate(lambda t: (a * t - a + 2) ** 2 / 4)
    else:
        closed, numerical = Scad(a), Surrogate(lambda t: ((a - 1) * t**2 + 2 * t) / (a + 1))
    w = np.linspace(-a * a, 2 * a, 2001)
    np.testing.assert_allclose(numerical.conjugate(w), closed.conjugate(w), atol=1e-7)
    np.testing.assert_allclose(
        numerical.conjugate_derivative(w), closed.conjugate_derivative(w), atol=1e-8
    )
    assert numerical.saturation == pytest.approx(closed.saturation)
    assert numerical.curvature <= closed.curvature * (1 + 1e-4)


@seeded
@given(a=st.floats(2.1, 20), nu=st.floats(0.01, 2), t=entries)
def test_scad_and_mcp_have_the_textbook_slopes(a, nu, t):
    scad = Relaxed(Scad(a), (a + 1) * nu**2 / 2, 2 / ((a + 1) * nu))
    mcp = Relaxed(Mcp(a), a * nu**2 / 2, 1 / nu)
    room = max(a * nu - abs(t), 0)
    for penalty, textbook in [(scad, min(nu, room / (a - 1))), (mcp, room / a)]:
        slope = penalty.gradient(np.array([t]))[0] + penalty.weight * np.sign(t)
        assert slope == pytest.approx(np.sign(t) * textbook, abs=1e-10)


@seeded
@given(surrogate=surrogates, x=vectors, rho=st.floats(0.1, 100))
def test_a_surrogate_rises_to_the_zero_norm(surrogate, x, rho):
    values = [Relaxed(surrogate, 3, sharpness).value(x) for sharpness in (rho, 2 * rho, 1e12)]
    assert -1e-12 <= values[0] <= values[1] + 1e-12 <= values[2] + 2e-12
    assert values[2] == pytest.approx(ZeroNorm(3).value(x))


@seeded
@given(surrogate=surrogates, z=vectors, step=prices, seed=st.integers(0, 99))
def test_a_penalty_steps_with_its_own_rough_part(surrogate, z, step, seed):
    rng = np.random.default_rng(seed)
    for penalty in [ZeroNorm(0.3), Relaxed(surrogate, 0.3, 2)]:
        x = penalty.prox(z, step)
        others = [unit(x + 0.01 * rng.standard_normal(z.size) * (x != 0)), *np.eye(z.size)]
        costs = [np.sum((y - z) ** 2) / 2 + step * penalty.rough(y) for y in [x, *others]]
        assert costs[0] <= min(costs) + 1e-12
        assert not penalty.gradient(x)[x == 0].any()
