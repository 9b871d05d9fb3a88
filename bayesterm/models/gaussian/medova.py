"""The three-factor Gaussian model of Medova, Rietbergen, Villaverde and Yong."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.affine import Affine
from bayesterm.inference.declaration import Declaration, Parameter, Reparameterisation, Transformed, Values
from bayesterm.models.defaults import LKJ, VOLATILITY, log_normal, normal
from bayesterm.models.model import Model
from bayesterm.numerics.linalg import cholesky
from bayesterm.numerics.types import Tensor

_BY_FACTOR = ("factor",)


@dataclass(frozen=True, kw_only=True)
class Medova(Model):
    """The three-factor Gaussian model for long horizons of Medova and others (2006): "medova".

    The factors are long (X), slope (Y) and the short rate R. Under Q, with shocks of correlation `corr`:

        dX = kappa₁·(theta_q − X) dt + sigma₁ dW₁
        dY = −kappa₂·Y dt + sigma₂ dW₂
        dR = kappa₃·(X + Y − R) dt + sigma₃ dW₃

    Under P each drift gains risk_price·sigma. Yields depend only on the sum of the paper's two means, so Y's is zero.
    Any order of the speeds gives the same yields with other correlations, so a fit keeps kappa₁ < kappa₃ < kappa₂.

    Parameters
    ----------
    errors
        The measurement errors, as for `Model`.

    Examples
    --------
    >>> known = bt.models.Medova().at(kappa=[0.05, 1.2, 0.4], sigma=0.01, corr=0, theta_q=0.06, risk_price=0)
    >>> known.curve(["1Y", "10Y"], state=[0.05, -0.01, 0.035]).shape
    (2,)
    """

    def declare(self) -> Declaration:
        speeds = log_normal([0.05, 1.0, 0.3], 1.25)
        parameters = (
            Parameter("kappa", "Speed of mean reversion", speeds, "positive", _BY_FACTOR, "per year"),
            Parameter("sigma", "Annualised volatility", VOLATILITY, "positive", _BY_FACTOR, "rate"),
            Parameter("corr", "Correlation of the shocks", LKJ, "correlation", ("factor", "other_factor")),
            Parameter("theta_q", "Long-run mean of the short rate under Q", normal(0.06, 0.15), unit="rate"),
            Parameter(
                "risk_price", "Drift under P less that under Q, in volatilities", normal(0, 1), "real", _BY_FACTOR
            ),
        )
        return Declaration(
            ("long", "slope", "short"),
            parameters,
            _dynamics,
            reparameterisations=lambda _: [
                Reparameterisation(("kappa",), _speed_coordinates),
                Reparameterisation(("theta_q",), _drift_coordinates),
                Reparameterisation(("risk_price",), _risk_coordinates),
            ],
            order=lambda p: pt.stack([p.kappa[2] - p.kappa[0], p.kappa[1] - p.kappa[2]]),
        )


def _dynamics(p: Values) -> Affine:
    reversion = p.kappa[:, None] * np.array([[1.0, 0, 0], [0, 1, 0], [-1, -1, 1]])
    drift_q = reversion[0] * p.theta_q
    volatility = p.sigma[:, None] * cholesky(p.corr, 3)
    return Affine(3, drift_q + p.risk_price * p.sigma, reversion, drift_q, reversion, volatility, np.array([0, 0, 1.0]))


def _speed_coordinates(u: Tensor, _: Values) -> Transformed:
    return {"kappa": pt.cumsum(np.array([0.03, 0.3, 0.7]) * pt.exp(u))[[0, 2, 1]]}, u.sum()


def _drift_coordinates(u: Tensor, p: Values) -> Transformed:
    """The curve identifies the long factor's drift under Q at a usual rate."""
    return {"theta_q": 0.05 + 0.002 * u[0] / p.kappa[0]}, -pt.log(p.kappa[0])


def _risk_coordinates(u: Tensor, p: Values) -> Transformed:
    """The long factor's drift under P at a usual rate, and the others' prices of risk."""
    offset = p.kappa[0] * (0.05 - p.theta_q) / p.sigma[0]
    return {"risk_price": 0.2 * u + offset * np.array([1.0, 0, 0])}, 0.0
