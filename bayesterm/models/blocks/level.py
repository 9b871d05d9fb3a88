"""A level that reverts under Q, so that forward rates tend to an ultimate rate and convexity stays bounded."""

from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.panel import Panel
from bayesterm.dynamics.affine import Affine
from bayesterm.inference.declaration import Declaration, Parameter, Reparameterisation, Transformed, Values
from bayesterm.models.blocks.block import Addition, curve_alone
from bayesterm.models.blocks.nelson_siegel import LEAST_DECAY_RATIO, Curve
from bayesterm.models.defaults import log_normal, normal
from bayesterm.models.gaussian.coordinates import mean_coordinates
from bayesterm.numerics.linalg import solve
from bayesterm.numerics.types import Tensor

_USUAL_SPEED = 0.04
"""A year: a half-life of 17 years."""
_PARAMETERS = (
    Parameter(
        "level_kappa_q",
        "The level's speed of mean reversion under Q",
        log_normal(_USUAL_SPEED, 0.5),
        "positive",
        unit="per year",
    ),
    Parameter("ultimate_rate", "The forward rate at infinite maturity", normal(0.04, 0.02), unit="rate"),
)


@dataclass(frozen=True)
class RevertingLevel:
    """It follows the `curve` and any volatility factors, since its drift makes up for the convexity of both."""

    curve: Curve

    def __call__(self, base: Declaration) -> Addition:
        def conditions(p: Values) -> dict[str, Tensor]:
            discriminants = _far_loadings(self._dynamics(base.dynamics(p).affine, p))[1]
            return {"long bonds need finite prices: raise level_kappa_q or volatility_kappa": discriminants}

        return Addition(
            self._dynamics,
            parameters=_PARAMETERS,
            reparameterisations=partial(self._reparameterisations, base),
            conditions=conditions if len(base.factors) > self.curve.n else None,
            order=lambda p: _fastest(p) - p.level_kappa_q,
        )

    def _dynamics(self, before: Affine, p: Values) -> Affine:
        """A unit of drift in the level raises the ultimate forward rate by its bond loading, 1/level_kappa_q."""
        reverting = replace(before, reversion_q=before.reversion_q[0, 0].set(p.level_kappa_q))
        drift = p.level_kappa_q * (p.ultimate_rate - _ultimate_rate(reverting))
        return replace(reverting, drift_q=reverting.drift_q[0].inc(drift))

    def _reparameterisations(self, base: Declaration, panel: Panel) -> list[Reparameterisation]:
        n = self.curve.n

        def mean(u: Tensor, p: Values) -> Transformed:
            before = base.dynamics(SimpleNamespace(**vars(p), theta=np.zeros(n))).affine
            return mean_coordinates(panel, curve_alone(self._dynamics(before, p), n), self.curve.prior_mean, u)

        return [
            Reparameterisation(("level_kappa_q",), _speed),
            Reparameterisation(("ultimate_rate",), lambda u, _: ({"ultimate_rate": 0.04 + 0.01 * u[0]}, 0.0)),
            Reparameterisation(("theta",), mean),
        ]


def _fastest(p: Values) -> Tensor:
    """The level stays well slower than any slope. At the same speed the two would have the same loadings."""
    return p.decay.ravel()[-1] / LEAST_DECAY_RATIO


def _speed(u: Tensor, p: Values) -> Transformed:
    """Nearly the log of the speed, until that nears its limit."""
    free = _USUAL_SPEED * pt.exp(u[0] / 3)
    speed = 1 / (1 / free + 1 / _fastest(p))
    return {"level_kappa_q": speed}, pt.log(speed**2 / free)


def _ultimate_rate(dynamics: Affine) -> Tensor:
    """The limit of the forward rate, A' = δ₀ + drift_q·B − ½ BᵀH₀B, at the bond loadings B of infinite maturity."""
    far = _far_loadings(dynamics)[0]
    convexity = pt.dot(pt.dot(far, dynamics.volatility) ** 2, dynamics.alpha) / 2
    return dynamics.rate_constant + pt.dot(dynamics.drift_q, far) - convexity


def _far_loadings(dynamics: Affine) -> tuple[Tensor, Tensor]:
    """The bond loadings (N) at infinite maturity, and by volatility factor a number that is positive if they exist.

    They are the resting point of the Riccati equations. The curve's loadings B solve Kᵀ·B = δ. A volatility factor v
    with the speed κ and the volatility s gives the curve the drift d·v, and its loading b solves

        ½ s²·b² + (κ + s·B·leverage)·b + ½ BᵀHᵥB − B·d = 0

    The number is that equation's discriminant, with the sign of its linear term. The larger root is the stable one.
    """
    n = dynamics.factors - len(dynamics.roles.volatility)
    far = solve(dynamics.reversion_q[:n, :n].T, dynamics.rate_loading[:n], n, 1)[0][:, 0]
    if n == dynamics.factors:
        return far, pt.ones(0)
    exposures, sigma = pt.dot(far, dynamics.volatility[:n]), pt.diagonal(dynamics.volatility)[n:]
    linear = pt.diagonal(dynamics.reversion_q)[n:] + sigma * exposures[n:]
    constant = pt.dot(exposures**2, dynamics.beta[:, n:]) / 2 + pt.dot(far, dynamics.reversion_q[:n, n:])
    discriminant = linear**2 - 2 * sigma**2 * constant
    denominator = linear + pt.sqrt(pt.maximum(discriminant, 1e-12))
    return pt.concatenate([far, -2 * constant / denominator]), pt.minimum(discriminant, denominator)
