"""The arbitrage-free Nelson-Siegel model with stochastic volatility."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import OPTION_KINDS
from bayesterm.data.panel import Panel
from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.stationarity import stationarity
from bayesterm.errors import SettingError
from bayesterm.inference.declaration import Declaration, Parameter, Reparameterisation, Transformed, Values
from bayesterm.models.defaults import log_normal, normal
from bayesterm.models.gaussian.coordinates import mean_coordinates, shock_coordinates, speed_coordinates
from bayesterm.models.gaussian.nelson_siegel import AFNS, FACTORS, PRIOR_MEAN, SHORT_RATE, reversion_q
from bayesterm.models.model import Model
from bayesterm.models.square_root.unspanned import with_volatility_factors
from bayesterm.numerics.linalg import cholesky
from bayesterm.numerics.types import Tensor

_NAMES = {1: ("variance",), 2: ("slow_variance", "fast_variance")}
_USUAL_KAPPA = {1: np.array([1.0]), 2: np.array([0.5, 3.0])}
_LEAST_SHAPE = {1: np.array([1.0]), 2: np.array([0.5, 1.0])}
_USUAL_SHAPE, _USUAL_LEVERAGE, _USUAL_LEVEL = 3.0, 0.003, 0.04
_CURVE, _VOLATILITY = ("curve_factor", "other_curve_factor"), ("volatility_factor",)


@dataclass(frozen=True, kw_only=True)
class AFNSSV(Model):
    """Correlated arbitrage-free Nelson-Siegel factors with stochastic volatility: "afns-sv".

    One or two square-root factors v, whose long-run mean is 1, scale the shocks to level, slope and curvature. Under P:

        dx = kappa·(theta − x) dt + sigma·diag(√(share·v₁ + (1 − share)·v₂)) dW + leverage·√v dZ
        dv = volatility_kappa·(1 − v) dt + volatility_sigma·√v dZ

    With one factor v₂ is 1. `leverage` correlates rates with their volatility, which skews the options. Under Q, v
    reverts to `volatility_theta_q`, with the same drift at zero. The last factor meets Feller's condition, so that
    no shock's variance reaches zero. A slow one may have up to twice that variance.

    Under Q, x has the drift of `AFNS` and a multiple of v that offsets its convexity. So v is nearly unspanned by the
    yields, as in Trolle and Schwartz (2009): options measure it, or the size of the curve's moves. The level also
    drifts by level_drift − level_kappa_q·level, which lets the volatility of long rates fall with their maturity.

    Parameters
    ----------
    errors
        The measurement errors, as for `Model`.
    volatility_factors
        1 or 2. The second reverts faster, and lets short and long options move apart.

    Examples
    --------
    >>> known = bt.models.get("afns-sv").at(
    ...     decay=0.5, theta=[0.04, -0.01, 0], kappa=[0.1, 0.4, 1], sigma=0.01, level_drift=0, level_kappa_q=0,
    ...     share=0.9, leverage=0, volatility_kappa=1, volatility_sigma=1, volatility_theta_q=1,
    ... )
    >>> [round(1e4 * known.price(bt.Cap(2), state=[0.04, 0, 0, v], quote="normal_vol")[0]) for v in (0.5, 2)]
    [107, 157]
    """

    volatility_factors: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.volatility_factors, bool) or self.volatility_factors not in tuple(_NAMES):
            raise SettingError(f"volatility_factors must be 1 or 2, not {self.volatility_factors!r}.")
        object.__setattr__(self, "volatility_factors", int(self.volatility_factors))

    @property
    def name(self) -> str:
        return "afns-sv"

    def declare(self) -> Declaration:
        names, kappa = _NAMES[self.volatility_factors], _USUAL_KAPPA[self.volatility_factors]
        by_factor = partial(Parameter, support="positive", dims=_VOLATILITY)
        share = {"dist": "Beta", "alpha": 2, "beta": 2}
        parameters = (
            *(replace(p, dims=_CURVE[: len(p.dims)]) for p in AFNS(correlated=True).declare().parameters),
            Parameter("level_drift", "The level's drift at zero under Q", normal(0, 0.003), unit="rate"),
            Parameter("level_kappa_q", "The level's speed of mean reversion under Q", normal(0, 0.05), unit="per year"),
            Parameter("share", f"Share of a shock's variance that moves with {names[0]}", share, "unit", _CURVE[:1]),
            Parameter(
                "leverage",
                "Annualised loading on a volatility factor's shock",
                normal(0, 0.01),
                dims=(_CURVE[0], *_VOLATILITY),
                unit="rate",
            ),
            by_factor("volatility_kappa", "Speed of mean reversion", log_normal(kappa, 1.0), unit="per year"),
            by_factor("volatility_sigma", "Annualised volatility, to be multiplied by √factor", log_normal(1, 1.0)),
            by_factor("volatility_theta_q", "Long-run mean under Q, where that under P is 1", log_normal(1, 0.5)),
        )
        return Declaration(
            (*FACTORS, *names),
            parameters,
            self._dynamics,
            reparameterisations=self._reparameterisations,
            conditions=self._conditions,
            order=(lambda p: pt.diff(p.volatility_kappa)) if len(names) > 1 else None,
            coords=dict.fromkeys(_CURVE, FACTORS) | {_VOLATILITY[0]: names},
        )

    def _dynamics(self, p: Values) -> Affine:
        rest = 1 - p.share
        shares = pt.stack([rest, p.share] if self.volatility_factors == 1 else [np.zeros(3), p.share, rest], axis=1)
        return with_volatility_factors(
            _curve(p, pt.dot(p.kappa, p.theta), p.sigma),
            shares,
            p.leverage,
            p.volatility_kappa,
            p.volatility_kappa / p.volatility_theta_q,
            p.volatility_sigma,
            self.volatility_factors,
        )

    def _conditions(self, p: Values) -> dict[str, Tensor]:
        least = _LEAST_SHAPE[self.volatility_factors]
        shape = 2 * p.volatility_kappa / p.volatility_sigma**2
        return {
            "the eigenvalues of kappa need positive real parts": stationarity(p.kappa, 3),
            f"2·volatility_kappa/volatility_sigma² must exceed {least.tolist()}": shape - least,
        }

    def _reparameterisations(self, panel: Panel) -> list[Reparameterisation]:
        options = any(column.kind in OPTION_KINDS for column in panel.columns)

        def scale(p: Values) -> Tensor:
            """About the factors' mean over the panel, up to a constant.

            Options measure each variance far better than the dates show its long-run mean, which sets v's unit. So
            the other coordinates are free of that unit, and `volatility_sigma` carries it.
            """
            usual = 2 * _USUAL_KAPPA[self.volatility_factors] / _USUAL_SHAPE
            return p.volatility_sigma**2 / usual if options else pt.ones(self.volatility_factors)

        def mean(u: Tensor, p: Values) -> Transformed:
            whole = cholesky(pt.dot(p.sigma, p.sigma.T) + pt.dot(p.leverage, p.leverage.T), 3)
            return mean_coordinates(panel, _curve(p, 0.0, whole), PRIOR_MEAN, u)

        return [
            Reparameterisation(("volatility_kappa", "volatility_sigma"), self._speeds),
            Reparameterisation(("volatility_theta_q",), lambda u, p: _mean_q(u, scale(p))),
            Reparameterisation(("leverage",), lambda u, p: _leverage(u, scale(p))),
            Reparameterisation(("share",), lambda u, p: _share(u, self._both(scale(p)))),
            Reparameterisation(("sigma",), lambda u, p: _shocks(u, p, self._both(scale(p)))),
            Reparameterisation(("level_drift", "level_kappa_q"), _level),
            Reparameterisation(("kappa",), partial(speed_coordinates, panel)),
            Reparameterisation(("theta",), mean),
        ]

    def _both(self, scale: Tensor) -> Tensor:
        return pt.concatenate([scale, np.ones(2 - self.volatility_factors)])

    def _speeds(self, u: Tensor, _: Values) -> Transformed:
        """The ordered speeds, and by how much the shape 2κ/σ² of each stationary law exceeds its bound."""
        count = self.volatility_factors
        kappa = pt.cumsum(np.diff(_USUAL_KAPPA[count], prepend=0) * pt.exp(u[:count]))
        least = _LEAST_SHAPE[count]
        shape = least + (_USUAL_SHAPE - least) * pt.exp(u[count:])
        sigma = pt.sqrt(2 * kappa / shape)
        return {"volatility_kappa": kappa, "volatility_sigma": sigma}, u.sum() + pt.log(sigma / shape).sum()


def _curve(p: Values, drift: Tensor, sigma: Tensor) -> Affine:
    """Level, slope and curvature alone. Their convexity is left out, as the whole model's drift offsets it."""
    drift_q, speeds = p.level_drift * np.eye(3)[0], reversion_q(p.decay) + p.level_kappa_q * np.diag([1.0, 0, 0])
    return Affine(3, drift, p.kappa, drift_q, speeds, sigma, SHORT_RATE, convexity=False)


def _level(u: Tensor, _: Values) -> Transformed:
    """The drift at a usual level, and the speed."""
    speed = 0.02 * u[1]
    return {"level_drift": 5e-4 * u[0] + _USUAL_LEVEL * speed, "level_kappa_q": speed}, 0.0


def _mean_q(u: Tensor, scale: Tensor) -> Transformed:
    theta = scale * pt.exp(u / 2)
    return {"volatility_theta_q": theta}, pt.log(theta).sum()


def _leverage(u: Tensor, scale: Tensor) -> Transformed:
    return {"leverage": _USUAL_LEVERAGE * u.reshape((3, -1)) / pt.sqrt(scale)}, -1.5 * pt.log(scale).sum()


def _share(u: Tensor, scale: Tensor) -> Transformed:
    odds = u + pt.log(scale[1] / scale[0])
    return {"share": pt.sigmoid(odds)}, -(pt.softplus(odds) + pt.softplus(-odds)).sum()


def _shocks(u: Tensor, p: Values, scale: Tensor) -> Transformed:
    found, log_jacobian = shock_coordinates(3, u, p)
    sd = pt.sqrt(p.share * scale[0] + (1 - p.share) * scale[1])
    return {"sigma": found["sigma"] / sd}, log_jacobian - pt.dot(pt.log(sd), [3.0, 2.0, 1.0])
