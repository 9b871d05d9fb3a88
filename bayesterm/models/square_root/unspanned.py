"""Affine dynamics whose square-root factors drive the volatility, and hardly show in the yields."""

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.roles import Roles
from bayesterm.numerics.linalg import solve
from bayesterm.numerics.types import Tensor

_MATURITIES = np.array([0.5, 1, 2, 3, 5, 7, 10])


def with_volatility_factors(
    curve: Affine, shares: Tensor, leverage: Tensor, kappa: Tensor, kappa_q: Tensor, sigma: Tensor, count: int
) -> Affine:
    """Gaussian dynamics x, joined by `count` factors dv = kappa·(1 − v) dt + sigma·√v dZ, with `kappa_q` under Q.

    The variances of x's own shocks become shares·(1, v), for `shares` (N, 1 + count), and x gains the shocks
    leverage·√v dZ.

    A variance lowers bond yields through their convexity. So x's drift under Q gains the multiple of v that gives back
    as much of that as the loadings on x can span. Any drift leaves the model free of arbitrage.
    """
    n, eye, apart = curve.factors, np.eye(count), np.zeros((count, curve.factors))
    bonds = curve.loadings(_MATURITIES)[1]
    convexity = (pt.dot(pt.dot(bonds, curve.volatility) ** 2, shares[:, 1:]) + pt.dot(bonds, leverage) ** 2) / 2
    weighted = bonds.T / _MATURITIES**2
    offset = solve(pt.dot(weighted, bonds), pt.dot(weighted, convexity), n, count)[0]

    def blocks(own: Tensor, across: Tensor, last: Tensor) -> Tensor:
        return pt.concatenate([pt.concatenate([own, across], axis=1), pt.concatenate([apart, last * eye], axis=1)])

    return Affine(
        n + count,
        pt.concatenate([curve.drift, kappa]),
        blocks(curve.reversion, apart.T, kappa),
        pt.concatenate([curve.drift_q, kappa]),
        blocks(curve.reversion_q, -offset, kappa_q),
        blocks(curve.volatility, leverage, sigma),
        pt.concatenate([curve.rate_loading, np.zeros(count)]),
        curve.rate_constant,
        pt.concatenate([shares[:, 0], np.zeros(count)]),
        blocks(np.zeros((n, n)), shares[:, 1:], 1.0),
        roles=Roles(volatility=tuple(range(n, n + count))),
    )
