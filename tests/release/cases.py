"""The models, panels and figures that hold later versions to the release. They use the public interface alone."""

import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesterm as bt

HERE = Path(__file__).parent
MATURITIES = [0.25, 2, 5, 10]

_NS = {"decay": 0.5, "theta": [0.06, -0.02, 0], "kappa": [0.15, 0.4, 1.2], "sigma": [0.006, 0.012, 0.024]}
_CORRELATED = _NS | {
    "kappa": [[0.2, 0.05, -0.03], [-0.1, 0.5, -0.2], [0.2, 0.1, 1.1]],
    "sigma": [[0.006, 0, 0], [-0.005, 0.01, 0], [0.004, -0.003, 0.022]],
}
_SQUARE_ROOT_LEVEL = _NS | {"sigma": [0.035, 0.012, 0.024], "kappa_q": 0.1}
_CURVE = [0.05, -0.02, 0.01]
_INTENSITY = {"intensity_theta": 0.025, "intensity_kappa": 0.4, "intensity_sigma": 0.08, "intensity_kappa_q": 0.25}
# name: (parameters, state)
KNOWN = {
    "dns": (_NS, _CURVE),
    "afns": (_NS, _CURVE),
    "afns-correlated": (_CORRELATED, _CURVE),
    "mafns": (_SQUARE_ROOT_LEVEL, _CURVE),
    "vasicek": ({"kappa": 0.2, "theta": 0.04, "sigma": 0.012, "risk_price": -0.3}, [0.03]),
    "medova": (
        {"kappa": [0.05, 1.2, 0.4], "sigma": [0.01, 0.03, 0.008], "corr": [-0.2, 0.1, 0.3], "theta_q": 0.08}
        | {"risk_price": [-0.15, -0.2, 0.1]},
        [0.05, -0.01, 0.035],
    ),
    "cir1": ({"kappa": 0.25, "theta": 0.06, "sigma": 0.05, "risk_price": -0.08, "shift": -0.02}, [0.05]),
    "cir2": (
        {"kappa": [0.12, 0.7], "theta": [0.05, 0.07], "sigma": [0.04, 0.05], "risk_price": -0.06, "shift": -0.08},
        [0.05, 0.06],
    ),
    "bdfs": (
        {"mu": 0.063, "nu": 0.4, "kappa": 0.87, "v_bar": 7.4e-5, "theta_bar": 0.038, "eta": 0.0052, "zeta": 0.016}
        | {"sigma_rv": -22, "lambda_v": -2800, "lambda_theta": 2.4, "lambda_r": -160},
        [7e-5, 0.04, 0.03],
    ),
    "ts-basic": (
        {"kappa": [-0.8593, -0.4043], "theta": [0.0005, 0.0003], "sigma": [0.144, 0.1465, 0.0661]}
        | {"weight": [0.9863, -1.4308], "risk_price": [-4.9298, -0.2505]},
        [0.06, 0.015],
    ),
    "credit": (_NS | _INTENSITY | {"shock_loading": [-0.03, 0.02, -0.05]}, [*_CURVE, 0.02]),
    "credit-os": (_SQUARE_ROOT_LEVEL | {"rho": -0.3, "issuer_theta": 0.04, "issuer_kappa": 0.2}, [*_CURVE, 0.035]),
}
_ERROR_PARAMETERS = {
    "full": {"error_corr": 0.7 * np.eye(4) + 0.3},
    "ar1": {"error_rho": [0.5, 0.6, 0.7, 0.8]},
    "student": {"error_df": 5},
}


def known(name, errors="diagonal"):
    return bt.models.get(name, errors=errors).at(**KNOWN[name][0], error_sd=5e-4, **_ERROR_PARAMETERS.get(errors, {}))


def options():
    return [bt.BondOption(1, 5, 0.85), bt.Cap(3, 0.05), bt.Floor(3), bt.Swaption(1, 5), bt.Swaption(2, 3, "atm+50bp")]


def _yields():
    return bt.datasets.load("mcculloch-kwon").between("1988", "1989").select(["3M", "1Y", "5Y", "10Y"])


def known_figures(name):
    """{figure: values} at known parameters."""
    fixed, state = known(name), KNOWN[name][1]
    found = {kind: fixed.curve(MATURITIES, state, kind) for kind in ("zero", "forward", "swap", "discount")}
    if name.startswith("credit"):
        return found | {
            "survival": fixed.survival([1, 5], state),
            "spreads": [fixed.spread([1, 5], state, kind) for kind in ("cds", "zero", "par")],
            "prices": fixed.price([bt.CDS(5, 0.01), bt.CorporateBond(10, 0.05)], state),
            "correlation": fixed.intensity_correlation(state=state),
        }
    found["loglik"] = fixed.loglik(_yields())
    if name == "afns":
        found |= {f"loglik, {errors}": known(name, errors).loglik(_yields()) for errors in _ERROR_PARAMETERS}
    if name not in ("dns", "ts-basic"):
        found["prices"] = fixed.price([bt.ZeroBond(7), bt.Bond(10, 0.05), *options()], state)
        found["normal_vol"] = fixed.price(options()[1:], state, "normal_vol")
        found["sensitivities"] = fixed.sensitivities([bt.Swaption(1, 5)], state)
    return found


def _simulated(name, errors="diagonal", dates=26, maturities=MATURITIES, **kind):
    return known(name, errors).simulate_panel(dates, maturities, 1, state=KNOWN[name][1], **kind)


def _with_gap(panel):
    values = panel.values.copy()
    values[10, 1] = np.nan
    return bt.Panel(panel.dates, values, panel.columns)


def _trading_days():
    return pd.bdate_range("2019-12-09", periods=28).difference(pd.to_datetime(["2019-12-25", "2020-01-01"]))


def _with_a_saturday():
    return pd.bdate_range("2020-01-06", periods=60).union(pd.to_datetime(["2020-01-18"]))


def _at_the_floor():
    bounded = bt.models.get("shadow-afns", lower_bound=0.0).at(**_CORRELATED, error_sd=5e-4)
    return bounded.simulate_panel(26, MATURITIES, 1, state=[0.03, -0.04, -0.02])


def _with_surveys():
    surveys = [bt.Column("survey", "3M", expiry="4M", quote="bill"), bt.Column("survey", "10Y", quote="bill")]
    panel = _simulated("afns-correlated", maturities=[*(bt.Column("zero", years) for years in MATURITIES), *surveys])
    values = panel.values.copy()
    values[np.arange(len(panel)) % 3 > 0, len(MATURITIES) :] = np.nan
    return bt.Panel(panel.dates, values, panel.columns)


# file: (model, its options, the arguments of `fit`, a panel whose last two dates are left for `update`)
SAVED = {
    "integrated": ("afns", {"errors": "diagonal"}, {}, lambda: _simulated("afns")),
    "sampled": ("vasicek", {"errors": "diagonal"}, {"states": "sampled"}, lambda: _simulated("vasicek")),
    "full": ("vasicek", {"errors": "full"}, {}, lambda: _simulated("vasicek", "full")),
    "student": ("vasicek", {"errors": "student"}, {}, lambda: _simulated("vasicek", "student")),
    "ar1": ("afns", {"errors": "ar1"}, {}, lambda: _simulated("afns", "ar1")),
    "ar1-gap": ("vasicek", {"errors": "ar1"}, {}, lambda: _with_gap(_simulated("vasicek", "ar1"))),
    "swaps": ("afns", {"errors": "diagonal"}, {}, lambda: _simulated("afns", maturities=[1, 2, 5, 10], kind="swap")),
    "square-root": ("cir1", {"errors": "diagonal"}, {}, lambda: _simulated("cir1")),
    "proxies": (
        *("ts-basic", {"errors": "diagonal", "states": "proxies", "order": 2}, {}),
        lambda: _simulated("ts-basic", maturities=[2, 3, 5, 10], kind="swap"),
    ),
    "credit": (
        *("credit", {"errors": "diagonal", "discount": {"1Y": 0.03, "10Y": 0.04}}, {}),
        lambda: _simulated("credit", maturities=[1, 3, 5], kind="cds"),
    ),
    "daily": ("vasicek", {"errors": "diagonal"}, {}, lambda: _simulated("vasicek", dates=_trading_days())),
    # The fits above were saved by commit 0d2a7e9, and those below by commit b0a8ef2.
    "compact": ("afns-correlated", {"errors": "persistent"}, {}, lambda: _simulated("afns-correlated")),
    "volatility": ("afns-sv", {"errors": "persistent"}, {}, lambda: _simulated("afns-correlated")),
    "shadow": ("shadow-afns", {"errors": "persistent", "lower_bound": 0.0}, {}, _at_the_floor),
    "surveys": ("afns-correlated", {"errors": "persistent"}, {}, _with_surveys),
    "saturdays": ("vasicek", {"errors": "diagonal"}, {}, lambda: _simulated("vasicek", dates=_with_a_saturday())),
    "gaussian-credit": (
        *("credit", {"errors": "persistent", "intensity": "gaussian", "discount": 0.03}, {}),
        lambda: _simulated("credit", maturities=[1, 3, 5], kind="cds"),
    ),
}


def _means(draws):
    return draws.mean(["chain", "draw"])


def saved_figures(fit, **curve):
    """{figure: values} that follow from a fit's draws with no further random numbers, on the `curve` asked for."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loo = fit.loo()
    found = {
        "summary": fit.summary()["mean"],
        "steps": fit.panel.steps,
        "loo": [loo.elpd, loo.p],
        "curve": _means(fit.curve(MATURITIES, **curve)),
        "first swap curve": _means(fit.curve([2, 10], "swap", fit.panel.dates[0], **curve)),
    }
    if fit.name == "credit":
        return found | {
            "spread": _means(fit.spread([1, 5], **curve)),
            "survival": _means(fit.survival([1, 5], **curve)),
            "prices": _means(fit.price([bt.CDS(5, 0.01), bt.CorporateBond(10, 0.05)], **curve)),
        }
    if fit.name != "ts-basic":
        found["prices"] = _means(fit.price(options(), **curve))
        found["expected short rate"] = _means(fit.expected_short_rate([1, 5], **curve))
        found["term premium"] = _means(fit.term_premium(10, **curve))[[0, -1]]
    return found


def random_figures(fit, later, **curve):
    """{figure: (mean, standard deviation)} of what takes random numbers, which a later version may draw otherwise."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        updated = fit.update(later)
    draws = {
        "forecast": fit.forecast(["1M", "1Y"], seed=1),
        "updated": updated.spread([1, 5]) if fit.name == "credit" else updated.curve([2, 10], **curve),
    }
    return {name: (_means(values), values.std(["chain", "draw"])) for name, values in draws.items()}


def later_dates(fit, quotes):
    """A panel of the fit's columns from {date: quotes}."""
    return bt.Panel(pd.DatetimeIndex(list(quotes)), np.array(list(quotes.values())), fit.panel.columns)


def specification_figures(path):
    """What a specification stands for, as plain data. Errors that it leaves to the default are left out."""
    study = bt.read_specification(path)
    named = tomllib.loads(path.read_text(encoding="utf-8"))["model"]
    return {
        "model": [study.model.name, study.model.errors if "errors" in named else None],
        "priors": sorted(study.priors),
        "settings": study.settings,
        "columns": study.panel.labels,
        "dates": [len(study.panel), str(study.panel.dates[0].date()), str(study.panel.dates[-1].date())],
    }
