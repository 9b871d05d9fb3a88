"""The modified arbitrage-free Nelson-Siegel model of Ohnishi and Sim."""

from dataclasses import dataclass

import numpy as np

from bayesterm.dynamics.affine import Affine
from bayesterm.inference.declaration import Declaration, Parameter, Values
from bayesterm.models.blocks.nelson_siegel import DECAY, FACTORS, SHORT_RATE, reversion_q
from bayesterm.models.defaults import SPEED, log_normal, normal
from bayesterm.models.model import Model

_LEVEL, _BY_FACTOR = np.array([1.0, 0.0, 0.0]), ("factor",)
PARAMETERS = (
    DECAY[3],
    Parameter(
        "theta", "Long-run mean", normal([0.05, -0.01, 0], 0.05), ["positive", "real", "real"], _BY_FACTOR, "rate"
    ),
    Parameter("kappa", "Speed of mean reversion", SPEED, "positive", _BY_FACTOR, "per year"),
    Parameter(
        "sigma",
        "Annualised volatility; the level's multiplies √level",
        log_normal([0.05, 0.012, 0.012], 1.0),
        "positive",
        _BY_FACTOR,
    ),
    Parameter("kappa_q", "The level's speed of mean reversion under Q", normal(0, 0.1), unit="per year"),
)


def dynamics(p: Values) -> Affine:
    drift, only_level = p.kappa * p.theta, np.diag(_LEVEL)
    speeds_q = reversion_q(p.decay) + p.kappa_q * only_level
    volatility = p.sigma * np.eye(3)
    return Affine(
        3, drift, p.kappa * np.eye(3), drift * _LEVEL, speeds_q, volatility, SHORT_RATE[3], 0.0, 1 - _LEVEL, only_level
    )


@dataclass(frozen=True, kw_only=True)
class MAFNS(Model):
    """The modified arbitrage-free Nelson-Siegel model of Ohnishi and Sim (n.d.): "mafns".

    It is `AFNS` with independent factors and a square-root level. Under P:

        d level = kappa·(theta − level) dt + sigma·√level dW

    Under Q the level's drift is kappa·theta − kappa_q·level, and kappa_q may take either sign.

    Parameters
    ----------
    errors
        The measurement errors, as for `Model`.

    Examples
    --------
    >>> values = {"theta": [0.06, -0.02, 0], "kappa": [0.15, 0.4, 1.2], "sigma": [0.035, 0.012, 0.024]}
    >>> known = bt.models.MAFNS().at(decay=0.5, kappa_q=0.1, **values)
    >>> known.curve(["1Y", "10Y"], state=[0.05, -0.02, 0]).shape
    (2,)
    """

    def declare(self) -> Declaration:
        return Declaration(FACTORS[3], PARAMETERS, dynamics)
