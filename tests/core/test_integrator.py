"""The Dormand-Prince integrator and its event search, on problems with known solutions."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsepath._core import probes

BAND = 1e-12


def orbit(y):
    """Kepler's problem, which is nonlinear in every component."""
    return np.r_[y[2:], -y[:2] / np.hypot(*y[:2]) ** 3]


def ellipse(anomaly, eccentricity=0.5):
    """The time and the exact state on an orbit of period 2 pi."""
    cos, sin, minor = np.cos(anomaly), np.sin(anomaly), np.sqrt(1 - eccentricity**2)
    rate = 1 / (1 - eccentricity * cos)
    state = np.array([cos - eccentricity, minor * sin, -sin * rate, minor * cos * rate])
    return anomaly - eccentricity * sin, state


def one_step(sweep, part=1.0):
    """Length, estimated error and true error, at `part` of the way, of a step along the orbit."""
    (start, y), (end, _), (time, exact) = (ellipse(2 + sweep * s) for s in (0, 1, part))
    ode = probes.Integrator(orbit, np.ones(4))
    ode.start(y)
    estimate = ode.attempt(end - start)
    return end - start, estimate, np.abs(ode.dense((time - start) / (end - start)) - exact).max()


def order(column, part=1.0):
    long, short = one_step(0.04, part), one_step(0.02, part)
    return np.log(long[column] / short[column]) / np.log(long[0] / short[0])


def test_local_error_is_of_sixth_order_and_its_estimate_of_fifth():
    assert_allclose([order(2), order(1)], [6, 5], atol=0.2)


@pytest.mark.parametrize("part", [0.2, 0.5, 0.8])
def test_error_of_dense_output_is_of_fifth_order(part):
    assert_allclose(order(2, part), 5, atol=0.2)


def test_dense_output_is_exact_for_a_quartic():
    ode = probes.Integrator(lambda y: [1, 4 * y[0] ** 3], np.ones(2))
    ode.start([1, 1])
    ode.attempt(2)
    for s in 0, 0.1, 0.5, 0.9, 1:
        assert_allclose(ode.dense(s), [1 + 2 * s, (1 + 2 * s) ** 4], rtol=1e-13)


def revolve(tolerance):
    """The error after one turn of an eccentric orbit, the steps' lengths, and the counts."""
    ode = probes.Integrator(orbit, np.full(4, tolerance))
    start = y = ellipse(0, 0.9)[1]
    left, proposal, lengths = 2 * np.pi, 1.0, []
    while left > 0:
        ode.start(y)
        h, proposal = ode.advance(min(proposal, left), 1e-12)
        assert ode.attempt(h) <= 1
        y, left = ode.dense(1), left - h
        lengths.append(h)
    return np.abs(y - start).max(), lengths, ode.counts()


def test_error_control():
    runs = [revolve(tolerance) for tolerance in (1e-7, 1e-9, 1e-11)]
    for (error, lengths, _), (finer_error, finer_lengths, _) in pairwise(runs):
        assert finer_error < error / 20
        assert_allclose(len(finer_lengths) / len(lengths), 100 ** (1 / 5), rtol=0.15)
    for _, lengths, (steps, rejections) in runs:
        assert max(lengths) > 30 * lengths[0]  # short only where the orbit is fast
        assert steps == len(lengths)
        assert 0 < rejections < steps / 2


def test_each_component_has_its_own_tolerance():
    def estimate(*tolerance):
        ode = probes.Integrator(lambda y: [y[0], 1], np.array(tolerance))
        ode.start([1, 0])
        return ode.attempt(0.5)

    assert_allclose(estimate(1e-6, 1.0), 1e6 * estimate(1.0, 1e-6), rtol=1e-6)


@pytest.mark.parametrize("beyond", [None, [np.nan], [np.inf]], ids=str)
def test_step_shrinks_into_the_domain_or_gives_up(beyond):
    ode = probes.Integrator(lambda y: [1] if y[0] <= 1 else beyond, np.ones(1))
    ode.start([0])
    h, proposal = ode.advance(50, 1e-9)
    assert 0.1 < proposal <= h <= 1
    ode.start([1])
    assert ode.advance(50, 1e-9) is None


def test_an_exception_in_a_callback_is_passed_on():
    ode = probes.Integrator(lambda y: [1 / int(y[0] == 0)], np.ones(1))
    ode.start([0])
    with pytest.raises(ZeroDivisionError):
        ode.advance(1, 1e-9)
    with pytest.raises(ZeroDivisionError):
        probes.first_event(lambda s: [1 / int(s == 0)], BAND)


def test_event_is_located_with_its_slope():
    index, s, slope = probes.first_event(lambda s: [2, np.cos(2 * s), np.inf], BAND)
    assert index == 1
    assert_allclose(s, np.pi / 4, atol=BAND)
    assert_allclose(slope, -2, rtol=1e-3)


def test_the_earliest_of_many_events_wins():
    rng = np.random.default_rng(0)
    for _ in range(200):
        roots, bends = rng.uniform(0.05, 1.5, 8), rng.uniform(-3, 3, 8)
        found = probes.first_event(lambda s, r=roots, b=bends: (r - s) * np.exp(b * s), BAND)
        assert found[0] == (roots.argmin() if roots.min() < 1 else -1)
        assert_allclose(found[1], min(roots.min(), 1), atol=1e-10)


@pytest.mark.parametrize("centre", [0.05, 0.2, 0.45, 0.55, 0.8, 0.95])
@pytest.mark.parametrize("width", [1e-2, 1e-4])
def test_a_function_that_crosses_and_returns_between_samples(centre, width):
    def values(s, side):
        return [np.cosh(2 * (s - centre)) - 1 + side * (np.cosh(2 * width) - 1), 0.99 - s]

    assert_allclose(probes.first_event(lambda s: values(s, -1), BAND)[:2], (0, centre - width))
    assert_allclose(probes.first_event(lambda s: values(s, 1), BAND)[:2], (1, 0.99))


@pytest.mark.parametrize("start", [0, BAND / 2, -BAND / 2])
def test_a_function_that_is_zero_at_a_restart(start):
    assert probes.first_event(lambda s: [start + s], BAND)[:2] == (-1, 1)
    assert probes.first_event(lambda s: [start], BAND)[:2] == (-1, 1)
    for root in 0.1, 0.6:  # it fires when it comes back, before the first sample or after it
        found = probes.first_event(lambda s, r=root: [start + s * (r - s)], BAND)
        assert_allclose(found[:2], (0, root), atol=1e-10)


def test_the_search_stays_within_its_end():
    def values(s):
        return [0.7 - s] if s <= 0.8 else None

    assert probes.first_event(values, BAND) is None
    assert probes.first_event(values, BAND, 0.5)[:2] == (-1, 0.5)
    assert_allclose(probes.first_event(values, BAND, 0.75)[:2], (0, 0.7))


def test_event_on_the_dense_output():
    (start, y), (end, _), (crossing, _) = (ellipse(a) for a in (1.02, 1.07, np.pi / 3))
    ode = probes.Integrator(orbit, np.ones(4))
    ode.start(y)
    ode.attempt(end - start)
    _, s, _ = probes.first_event(lambda s: ode.dense(s)[:1], BAND)
    assert_allclose(start + s * (end - start), crossing, rtol=1e-8)
