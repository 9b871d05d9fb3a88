"""`backend="pytensor"`. PyTensor runs the graphs without numba here, since compiling them takes minutes."""

import numpy as np
import pytensor
import pytest

import bayesterm as bt
from bayesterm.inference.pymc_model.reading import find_submodels, joint_density
from bayesterm.inference.sampler.sampling import standardised
from bayesterm.inference.sampler.settings import Settings
from bayesterm.numerics.interpreter.fallback import Fallback
from tests.support import TRUTH, quiet_fit

MODEL = bt.models.get("vasicek", errors="diagonal")


@pytest.fixture(scope="module")
def panel():
    return MODEL.at(**TRUTH["vasicek"], error_sd=5e-4).simulate_panel(12, [1, 5], seed=1)


@pytest.fixture(autouse=True)
def without_numba():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.mark.parametrize("states", ["auto", "sampled"])
def test_both_backends_give_one_density_and_gradient(panel, states):
    built = MODEL.build(panel, states=states)
    joint = joint_density(built, find_submodels(built))
    target, transport, *_ = standardised(joint, Settings(chains=2, seed=1, starts=2))
    assert transport.layers, "The chain rule is tried on a map that bends"
    ours, theirs = (target.through(transport, backend)() for backend in ("interpreter", "pytensor"))
    for x in np.random.default_rng(0).standard_normal((3, target.size + target.noise_size)):
        np.testing.assert_allclose(np.r_[theirs(x)], np.r_[ours(x)], rtol=1e-7, atol=1e-7)


def test_a_fit_through_pytensor_makes_the_same_draws(panel, monkeypatch):
    calls, differentiate = [], Fallback.differentiate
    monkeypatch.setattr(Fallback, "differentiate", lambda *given: calls.append(1) or differentiate(*given))
    short = {"draws": 6, "tune": 6, "chains": 1}
    ours = quiet_fit(MODEL, panel, **short)
    assert not calls
    theirs = quiet_fit(MODEL, panel, **short, backend="pytensor")
    assert calls and theirs._description["settings"]["backend"] == "pytensor"
    np.testing.assert_allclose(theirs.idata["posterior"]["kappa"], ours.idata["posterior"]["kappa"], rtol=1e-4)


def test_an_unknown_backend_is_refused(panel):
    with pytest.raises(bt.SettingError, match="Choose from: interpreter, pytensor"):
        MODEL.fit(panel, backend="jax")
