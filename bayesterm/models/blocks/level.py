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
from bayesterm.models.defaults import log_normal, normal, reference_rate
from bayesterm.models.gaussian.coordinates import mean_coordinates
from bayesterm.numerics.linalg import solve
from bayesterm.numerics.types import Tensor, TensorLike

_USUAL_SPEED = 0.04
"""A year: a half-life of 17 years."""
_ANCHOR = 20.0
"""Years. On US and euro-area yields, the spread of this forward rate's posterior does not vary with the speed."""
_FORWARD_SPREAD = 0.005
"""About the posterior standard deviation of that forward rate."""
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
        drift = p.level_kappa_q * (p.ultimate_rate - _forward_intercept(reverting, _far_loadings(reverting)[0]))
        return replace(reverting, drift_q=reverting.drift_q[0].inc(drift))

    def _reparameterisations(self, base: Declaration, panel: Panel) -> list[Reparameterisation]:
        n = self.curve.n

        def gaussian(p: Values, **unknown: TensorLike) -> Affine:
            """The curve alone, while `theta` is not yet known."""
            values = SimpleNamespace(**vars(p) | {"theta": np.zeros(n)} | unknown)
            return curve_alone(self._dynamics(base.dynamics(values).affine, values), n)

        level = reference_rate(panel)
        return [
            Reparameterisation(("level_kappa_q",), _speed),
            Reparameterisation(("ultimate_rate",), lambda u, p: _forward(gaussian(p, ultimate_rate=0.0), level, u)),
            Reparameterisation(("theta",), lambda u, p: mean_coordinates(panel, gaussian(p), self.curve.prior_mean, u)),
        ]


def _forward(curve: Affine, level: float, u: Tensor) -> Transformed:
    """About the forward rate at `_ANCHOR` years, from a usual `level`. The `curve` has an ultimate rate of zero.

    Quotes pin that rate whatever the speed, whereas the ultimate rate moves with the convexity, σ²/(2·speed²).
    """
    weight = -pt.expm1(-_ANCHOR * curve.reversion_q[0, 0])
    far = _far_loadings(curve)[0]
    bonds = far[0].set(weight * far[0])
    forward = (1 - weight) * level + _forward_intercept(curve, bonds)
    return {"ultimate_rate": (level + _FORWARD_SPREAD * u[0] - forward) / weight}, -pt.log(weight)


def _fastest(p: Values) -> Tensor:
    """The level stays well slower than any slope. At the same speed the two would have the same loadings."""
    return p.decay.ravel()[-1] / LEAST_DECAY_RATIO


def _speed(u: Tensor, p: Values) -> Transformed:
    """Nearly the log of the speed, until that nears its limit."""
    free = _USUAL_SPEED * pt.exp(u[0] / 3)
    speed = 1 / (1 / free + 1 / _fastest(p))
    return {"level_kappa_q": speed}, pt.log(speed**2 / free)


def _forward_intercept(dynamics: Affine, bonds: Tensor) -> Tensor:
    """A' = δ₀ + drift_q·B − ½ BᵀH₀B at the bond loadings B. At those of infinite maturity it is the ultimate rate."""
    convexity = pt.dot(pt.dot(bonds, dynamics.volatility) ** 2, dynamics.alpha) / 2 if dynamics.convexity else 0.0
    return dynamics.rate_constant + pt.dot(dynamics.drift_q, bonds) - convexity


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
