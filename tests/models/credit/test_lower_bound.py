"""Defaultable claims under a lower bound, against a simulation of the bounded short rate."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import expit, logit

import bayesterm as bt
from tests.models.credit import reference
from tests.models.credit.reference import FORMS, JOINT

STATE = [0.025, -0.04, -0.02, 0.03, -0.01]
"""The shadow rate is −1.5%, and the intensity 2%."""
YEARS, STEPS = 10, 24


def known(correlated=True, form="constant", bound=0.0):
    """Without correlation, the recovery loads on the intensity alone."""
    params = JOINT | {"intensity_loading": np.multiply(JOINT["intensity_loading"], correlated)}
    if "recovery" in FORMS[form]:
        params |= reference.VARYING | {"recovery_loading": recovery_loading(correlated)[:-1]}
    return bt.models.get("credit", intensity="gaussian", lower_bound=bound, **FORMS[form]).at(**params)


def recovery_loading(correlated):
    return np.r_[np.multiply([3.0, 2.0, -1.0], correlated), -4.0, -2.0, 1.0]


def simulated(correlated, paths=2**13):
    """By form of recovery, the CDS par spread and the corporate zero yield less the government's."""
    drift, speeds, volatility, _, loading = reference._risk_neutral("gaussian")
    volatility[3:5, :3] *= correlated
    flow = expm(np.block([[-speeds, drift[:, None]], [np.zeros((1, 7))]]) / STEPS / 2)[:-1]
    x, path = np.r_[STATE, 0.1][:, None] * np.ones(paths), []
    for shock in reference.shocks(YEARS, STEPS, paths, 1, 6):
        before = x
        x = flow[:, :-1] @ (flow[:, :-1] @ x + flow[:, -1:] + volatility @ shock) + flow[:, -1:]
        middle = (before + x) / 2
        rate = (np.maximum(before[0] + before[1], 0) + np.maximum(x[0] + x[1], 0)) / 2
        path.append([rate, loading @ middle, recovery_loading(correlated) @ middle])
    rate, intensity, z = np.moveaxis(path, 1, 0)
    surviving = np.exp(-np.cumsum(rate + intensity, axis=0) / STEPS)
    defaulting = surviving * np.exp((rate + intensity) / STEPS / 2) * intensity / STEPS
    accrued = (np.arange(len(rate)) % (STEPS // 4) + 0.5) / STEPS
    premium = surviving[STEPS // 4 - 1 :: STEPS // 4].sum(axis=0).mean() / 4 + (accrued @ defaulting).mean()
    government, found = np.exp(-rate.sum(axis=0) / STEPS).mean(), {}
    for form, share in {"constant": 0.4, "exponential": 0.4 * np.exp(z), "logistic": expit(logit(0.4) + z)}.items():
        protection, recovered = ((defaulting * part).sum(axis=0).mean() for part in (1 - share, share))
        found[form] = protection / premium, np.log(government / (surviving[-1].mean() + recovered)) / YEARS
    market = np.exp(-(rate + 0.6 * intensity).sum(axis=0) / STEPS).mean()
    return found | {"market": (found["constant"][0], np.log(government / market) / YEARS)}


def spreads(fixed):
    state = [*STATE, 0.1][: len(fixed.model.declare().factors)]
    return np.array([fixed.spread(YEARS, state, kind)[0] for kind in ("cds", "zero")])


@pytest.mark.parametrize(("correlated", "most_bp"), [(False, [0.05, 0.3]), (True, [0.8, 1.7])])
def test_spreads_agree_with_a_simulation(correlated, most_bp):
    """The errors that docs/credit.md states. Without correlation, only that of the bounded bond prices is left."""
    errors = {form: 1e4 * (spreads(known(correlated, form)) - found) for form, found in simulated(correlated).items()}
    assert (np.abs(list(errors.values())) < most_bp).all()


@pytest.mark.parametrize("form", ["constant", "market"])
def test_a_corporate_bond_that_cannot_default_is_the_government_s(form):
    still = {"intensity_sigma": [1e-9, 1e-9]}
    fixed = bt.models.get("credit", intensity="gaussian", lower_bound=0.0, **FORMS[form]).at(**JOINT | still)
    corporate, government = fixed.price([bt.CorporateBond(5, 0.02), bt.Bond(5, 0.02)], state=[*STATE[:3], 0, 0])
    assert corporate == pytest.approx(government, abs=2.5e-5)  # 0.05 bp of yield


@pytest.mark.parametrize("with_rates", [True, False])
@pytest.mark.parametrize("bound", [0.0, {"2000": 0.0, "2020": -0.005}])
def test_a_match_reprices_the_day_s_spreads(bound, with_rates):
    fixed = known(bound=bound)
    columns = [*reference.ZEROS * with_rates, *reference.SWAPS]
    quotes = [*[0.001, 0.002, 0.006, 0.012] * with_rates, 0.008, 0.011, 0.014, 0.016]
    matched = fixed.match_curve(bt.Panel(["2015-06-30"], np.array([quotes]), tuple(columns)), state=STATE)
    np.testing.assert_allclose(np.ravel(matched.spread([1, 3, 5, 10])), quotes[-4:], atol=1e-7)
    found = matched.price([bt.CDS(years) for years in (1, 3, 5, 10)], quote="par_spread")
    np.testing.assert_allclose(np.ravel(found), quotes[-4:], atol=1e-7)
