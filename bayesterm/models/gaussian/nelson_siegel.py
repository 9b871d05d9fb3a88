"""The dynamic Nelson-Siegel model and its arbitrage-free form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.panel import Panel
from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.stationarity import stationarity
from bayesterm.errors import SettingError
from bayesterm.inference.declaration import Declaration, Parameter, Reparameterisation, Transformed, Values
from bayesterm.models.defaults import SPEED, VOLATILITY, log_normal, normal
from bayesterm.models.gaussian.coordinates import THETA_SPREAD, mean_coordinates, shock_coordinates, speed_coordinates
from bayesterm.models.model import Model
from bayesterm.numerics.types import Tensor

FACTORS = ("level", "slope", "curvature")
SHORT_RATE = np.array([1.0, 1.0, 0.0])
DECAY = Parameter("decay", "Nelson-Siegel decay rate", log_normal(0.6, 1.0), "positive", unit="per year")
PRIOR_MEAN = np.array([0.05, -0.01, 0])
_THETA = Parameter("theta", "Long-run mean", normal(PRIOR_MEAN, THETA_SPREAD), "real", ("factor",), "rate")
_MATRIX = ("factor", "other_factor")


def reversion_q(decay: Tensor) -> Tensor:
    """The speeds under Q whose bond loadings are Nelson and Siegel's."""
    return decay * np.array([[0.0, 0, 0], [0, 1, -1], [0, 0, 1]])


def shocks(correlated: bool, scales: Sequence[float]) -> Parameter:
    """`sigma` of an arbitrage-free model, as a lower triangular matrix or as a vector with a thin-tailed prior.

    Under a log-normal's tail, a fit buys a better curve through convexity: a slope of 50% volatility that lives for
    hours.
    """
    if not correlated:
        prior = {"dist": "Weibull", "alpha": 2, "beta": list(scales)}
        return Parameter("sigma", "Annualised volatility", prior, "positive", ("factor",), "rate")
    lower = np.select([np.eye(len(scales)) > 0, np.tri(len(scales)) > 0], ["positive", "real"], "zero")
    return Parameter("sigma", "Annualised loading on a shock", normal(0, 0.03), lower, _MATRIX, "rate")


@dataclass(frozen=True, kw_only=True)
class Correlatable(Model):
    """A family whose factors may be correlated, which its name then says."""

    correlated: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.correlated, bool):
            raise SettingError(f"correlated is True or False, not {self.correlated!r}.")

    @property
    def name(self) -> str:
        return super().name + "-correlated" * self.correlated


@dataclass(frozen=True, kw_only=True)
class DNS(Correlatable):
    """The dynamic Nelson-Siegel model of Diebold and Li (2006): "dns" and "dns-correlated".

    The factors x are level, slope and curvature. With f = (1 − e^(−decay·τ))/(decay·τ), the zero yield at τ years is
    that of Nelson and Siegel (1987), and under P the factors revert to their means:

        y(τ) = level + slope·f + curvature·(f − e^(−decay·τ))
        dx = kappa·(theta − x) dt + sigma dW

    The curve is not free of arbitrage, so this model prices no options.

    Parameters
    ----------
    errors
        The measurement errors, as for `Model`.
    correlated
        If true, `kappa` is any stable matrix and `sigma` is lower triangular. If not, both are diagonal, and are given
        as vectors.

    Examples
    --------
    >>> known = bt.models.DNS().at(decay=0.5, theta=[0.05, -0.01, 0], kappa=[0.1, 0.4, 1], sigma=0.01)
    >>> known.curve(["1Y", "10Y"], state=[0.05, -0.02, 0]).shape
    (2,)
    """

    _arbitrage_free: ClassVar[bool] = False

    def declare(self) -> Declaration:
        sigma = shocks(self.correlated, [0.02, 0.025, 0.04])
        if not self.correlated:
            kappa = Parameter("kappa", "Speed of mean reversion", SPEED, "positive", ("factor",), "per year")
            sigma = sigma if self._arbitrage_free else replace(sigma, prior=VOLATILITY)
            return Declaration(FACTORS, (DECAY, _THETA, kappa, sigma), self._dynamics, self._reparameterisations)
        kappa = Parameter("kappa", "Speed of mean reversion", normal(np.eye(3) / 2, 1), "real", _MATRIX, "per year")
        return Declaration(
            FACTORS,
            (DECAY, _THETA, kappa, sigma),
            self._dynamics,
            self._reparameterisations,
            conditions=lambda p: {"the eigenvalues of kappa need positive real parts": stationarity(p.kappa, 3)},
        )

    def _reparameterisations(self, panel: Panel) -> list[Reparameterisation]:
        def mean(u: Tensor, p: Values) -> Transformed:
            return mean_coordinates(panel, self._dynamics(SimpleNamespace(**vars(p), theta=np.zeros(3))), PRIOR_MEAN, u)

        matrices = [
            Reparameterisation(("sigma",), partial(shock_coordinates, 3)),
            Reparameterisation(("kappa",), partial(speed_coordinates, panel)),
        ]
        return [*(matrices if self.correlated else []), Reparameterisation(("theta",), mean)]

    def _dynamics(self, p: Values) -> Affine:
        kappa, sigma = (p.kappa, p.sigma) if self.correlated else (p.kappa * np.eye(3), p.sigma * np.eye(3))
        drift = pt.dot(kappa, p.theta)
        return Affine(3, drift, kappa, 0.0, reversion_q(p.decay), sigma, SHORT_RATE, convexity=self._arbitrage_free)


@dataclass(frozen=True, kw_only=True)
class AFNS(DNS):
    """The arbitrage-free Nelson-Siegel model of Christensen, Diebold and Rudebusch (2011): "afns", "afns-correlated".

    It has the parameters and the dynamics under P of `DNS`. The short rate is level + slope, and under Q:

        dx = −decay·[[0, 0, 0], [0, 1, −1], [0, 0, 1]]·x dt + sigma dW

    So its yields are those of `DNS` less a convexity term, which grows with `sigma` and the maturity.

    Parameters
    ----------
    errors
        The measurement errors, as for `Model`.
    correlated
        If true, `kappa` is any stable matrix and `sigma` is lower triangular. If not, both are diagonal, and are given
        as vectors.

    Examples
    --------
    >>> known = bt.models.AFNS().at(decay=0.5, theta=[0.05, -0.01, 0], kappa=[0.1, 0.4, 1], sigma=0.01)
    >>> known.curve(["1Y", "10Y"], state=[0.05, -0.02, 0]).shape
    (2,)
    """

    _arbitrage_free: ClassVar[bool] = True
