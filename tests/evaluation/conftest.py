import warnings

import pytest

import bayesterm as bt
from tests.support import TRUTH

SMALL = {"chains": 2, "tune": 300, "draws": 500, "starts": 2, "seed": 1}


def quiet_fit(model, panel, priors=None, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bt.ConvergenceWarning)
        return model.fit(panel, priors, **SMALL | settings)


@pytest.fixture(scope="session")
def afns_panel():
    return bt.models.get("afns").at(**TRUTH["afns"], error_sd=5e-4).simulate(123, [0.25, 1, 3, 5, 10, 20], seed=3)


@pytest.fixture(scope="session")
def afns_fit(afns_panel):
    """To all but the last three dates."""
    return quiet_fit(bt.models.get("afns"), afns_panel.head(120), draws=1200, retries=0)


@pytest.fixture(scope="session")
def cir_panel():
    return bt.models.get("cir1").at(**TRUTH["cir1"], error_sd=5e-4).simulate(62, [1, 3, 10], seed=2, kind="swap")


@pytest.fixture(scope="session")
def cir_fit(cir_panel):
    """With sampled states, to all but the last two dates."""
    return quiet_fit(bt.models.get("cir1"), cir_panel.head(60), draws=200, tune=200)
