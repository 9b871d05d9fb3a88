import numpy as np
import pytest

from bayesterm.inference.sampler.search import climb


def test_a_climb_comes_back_from_a_tail_whose_gradient_is_all_rounding():
    def objective(point):
        gradient = 1 - np.exp(point)
        return (point - np.exp(point)).sum(), np.where(point < -6, -1e6 * np.abs(np.sin(1e9 * point)), gradient)

    assert climb(objective, np.array([-11.0, 0.5]), 25).point == pytest.approx([0, 0], abs=0.01)


def test_the_way_back_from_very_far_takes_few_steps():
    calls = []

    def objective(point):
        calls.append(point)
        assert len(calls) < 2000
        return -np.sqrt(1 + point**2).sum(), np.where(abs(point) > 6, 0.0, -point / np.sqrt(1 + point**2))

    assert climb(objective, np.array([1e9]), 25).point == pytest.approx([0], abs=0.01)


def test_the_way_back_ends_at_zero_though_every_further_step_would_gain():
    calls = []

    def objective(point):
        calls.append(point)
        assert len(calls) < 2000
        return -1e-3 * np.arctan(point).sum(), np.zeros(1)

    assert np.isfinite(climb(objective, np.array([30.0]), 25).value) and min(calls) > -2
