"""The shifted multi-factor Cox-Ingersoll-Ross model of Jagannathan, Kaplin and Sun."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.panel import Panel
from bayesterm.dynamics.affine import Affine
from bayesterm.errors import SettingError
from bayesterm.inference.declaration import Declaration, Parameter, Reparameterisation, Transformed, Values
from bayesterm.models.defaults import SPEED, log_normal, normal, reference_rate
from bayesterm.models.model import Model
from bayesterm.numerics.types import Tensor, TensorLike

_NAMES = {1: ("level",), 2: ("slow", "fast"), 3: ("slow", "medium", "fast")}
_BY_FACTOR = ("factor",)
_PARAMETERS = (
    Parameter("kappa", "Speed of mean reversion", SPEED, "positive", _BY_FACTOR, "per year"),
    Parameter("theta", "Long-run mean", log_normal(0.08, 1.0), "positive", _BY_FACTOR, "rate"),
    Parameter(
        "sigma", "Annualised volatility, to be multiplied by √factor", log_normal(0.05, 1.0), "positive", _BY_FACTOR
    ),
    Parameter("risk_price", "Speed under Q less that under P", normal(0, 0.5), "real", _BY_FACTOR, "per year"),
    Parameter("shift", "Constant in the short rate, and its lower bound", normal(0, 0.5), unit="rate"),
)


@dataclass(frozen=True, kw_only=True)
class CIR(Model):
    """The shifted multi-factor model of Jagannathan, Kaplin and Sun (2001): "cir1", "cir2" and "cir3".

    The factors are independent square-root processes of Cox, Ingersoll and Ross (1985). Under P:

        r = shift + Σ x
        dx = kappa·(theta − x) dt + sigma·√x dW

    Under Q the speed is kappa + risk_price, and kappa·theta stays. A fit orders the factors by that speed, and lets
    only the slowest be negative.

    Parameters
    ----------
    errors
        The measurement errors, as for `Model`.
    factors
        1, 2 or 3.

    Examples
    --------
    >>> known = bt.models.CIR(factors=1).at(kappa=0.25, theta=0.06, sigma=0.05, risk_price=-0.08, shift=0)
    >>> known.curve(["1Y", "10Y"], state=[0.05]).shape
    (2,)
    """

    factors: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.factors not in tuple(_NAMES):
            raise SettingError(f"factors must be 1, 2 or 3, not {self.factors!r}.")

    @property
    def name(self) -> str:
        return f"cir{self.factors}"

    def declare(self) -> Declaration:
        return Declaration(
            _NAMES[self.factors], _PARAMETERS, self._dynamics, self._reparameterisations, order=self._order
        )

    def _dynamics(self, p: Values) -> Affine:
        eye, drift = np.eye(self.factors), p.kappa * p.theta
        speeds_q = (p.kappa + p.risk_price) * eye
        return Affine(self.factors, drift, p.kappa * eye, drift, speeds_q, p.sigma * eye, 1.0, p.shift, 0.0, eye)

    def _order(self, p: Values) -> Tensor:
        speeds = p.kappa + p.risk_price
        return pt.concatenate([speeds[1:] - speeds[:-1], speeds[1:]])

    def _reparameterisations(self, panel: Panel) -> list[Reparameterisation]:
        return [
            Reparameterisation(
                ("kappa", "theta", "sigma", "risk_price", "shift"), partial(self._distances, reference_rate(panel))
            ),
            Reparameterisation(("risk_price",), self._speeds_alone),
        ]

    def _speeds(self, u: Tensor) -> tuple[Tensor, TensorLike]:
        """The ordered speeds under Q, and the log Jacobian."""
        if self.factors == 1:
            return 0.05 + 0.1 * u, 0.0
        faster = pt.cumsum(np.array([0.5, 1.0])[: self.factors - 1] * pt.exp(u[1:]))
        slowest = faster[0] - 0.02 * pt.softplus((faster[0] - 0.03 - 0.1 * u[0]) / 0.02)
        return pt.concatenate([[slowest], faster]), u[1:].sum() - pt.softplus((0.03 + 0.1 * u[0] - faster[0]) / 0.02)

    def _speeds_alone(self, u: Tensor, p: Values) -> Transformed:
        speeds, log_jacobian = self._speeds(u)
        return {"risk_price": speeds - p.kappa}, log_jacobian

    def _distances(self, reference: float, u: Tensor, _: Values) -> Transformed:
        """The speeds under Q; each factor's usual distance b from zero, and there its volatility; log(theta/b); and
        the slowest factor's drift under Q at b. The shift puts the factors' sum at the reference rate."""
        rows, last = u[:-1].reshape((4, self.factors)), u[-1]
        (speeds, log_jacobian), distance = self._speeds(rows[0]), 0.1 * pt.exp(rows[1])
        lean, slack = (speeds[0] * distance[0] + 0.002 + 0.003 * last) / 3e-4, 1e-4 / distance[0]
        drift = pt.concatenate([[3e-4 * pt.softplus(lean)], (speeds * distance)[1:]])
        theta, sigma = distance * pt.exp(0.3 * rows[2]), 0.012 * pt.exp(0.5 * rows[3]) / pt.sqrt(distance)
        log_jacobian += pt.log(drift[1:]).sum() - pt.softplus(-lean) + pt.log(distance[0] + slack) + pt.log(sigma).sum()
        placed = {"kappa": drift / theta, "theta": theta, "sigma": sigma, "shift": reference - distance.sum() + slack}
        return placed | {"risk_price": speeds - placed["kappa"]}, log_jacobian
