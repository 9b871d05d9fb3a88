"""Default fits find the parameters that simulated their panels."""

import numpy as np
import pytest

import bayesterm as bt
from tests.support import TRUTH

MATURITIES = [0.5, 1, 2, 5, 10]


@pytest.mark.study
@pytest.mark.parametrize("name", TRUTH)
def test_simulated_parameters_are_recovered(name):
    fixed = bt.models.get(name).at(**TRUTH[name], error_sd=3e-4)
    panel = fixed.simulate(150, MATURITIES, seed=1, kind="swap" if fixed._ensemble.dynamics.positive else "zero")
    fit = fixed.model.fit(panel, seed=1)
    assert fit.diagnostics.converged
    truth, table = fixed._values(fit._posterior.space), fit.summary(interval=0.999)
    values = np.array([entry.of(truth) for entry in fit._entries])
    assert list(table.index[(values < table["lower"]) | (values > table["upper"])]) == []


def test_quasi_likelihood_is_labelled_and_finds_the_truth():
    fixed = bt.models.get("cir1").at(**TRUTH["cir1"], error_sd=3e-4)
    panel = fixed.simulate(200, MATURITIES, seed=1, kind="swap")
    best = fixed.model.maximize(panel, start=TRUTH["cir1"])
    assert "quasi" in best.method and "quasi" in repr(best)
    assert 0 < best.loglik - fixed.loglik(panel) < 15
    for name, value in TRUTH["cir1"].items():
        assert np.abs(best.params[name] - value) < 4 * best.std_errors[name]
