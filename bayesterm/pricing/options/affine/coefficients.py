"""The numbers that the pricing methods need of an affine model, one set a draw."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.numerics.ode.draws import DrawsProgram
from bayesterm.numerics.types import Array, Tensor, TensorLike
from bayesterm.pricing.options.affine.cumulants import forward_moments, integral_variance
from bayesterm.pricing.options.underlying import TimeGrid


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Every array has the draws along its first axis.

    log P = −a − b·x at a grid's times. `mean` and `covariance` are the `forward_moments` at its expiries, and
    `integral_variance` that of ∫r over its periods.
    With y = volatilityᵀB, the Riccati equations are (A, B)' = rate + linear·B − ½ variances·y².
    """

    a: Array
    b: Array
    mean: Array
    covariance: Array
    integral_variance: Array
    rate: Array
    linear: Array
    volatility: Array
    variances: Array

    @cached_property
    def gaussian(self) -> bool:
        return not self.variances[:, 1:].any()

    @cached_property
    def _separate(self) -> tuple[Array, Array, Array] | None:
        """(κ, σ², γ²) by factor, if all are independent square-root processes whose bond prices stay finite."""
        n = self.b.shape[-1]
        shocks = np.einsum("dik,djk,dlk->dijl", self.volatility, self.volatility, self.variances)
        each = np.arange(n)
        speed, variance = -self.linear[:, 1 + each, each], shocks[:, each, each, 1 + each]
        square = speed**2 + 2 * variance * self.rate[:, 1:]
        shocks[:, each, each, 1 + each] = 0
        coupled = shocks.any() or (self.linear[:, 1:] * (1 - np.eye(n))).any()
        return None if coupled or (variance <= 0).any() or (square <= 0).any() else (speed, variance, square)

    def square_root_laws(self, expiries: Array) -> Array | None:
        """(r, e, c, ν, h), as (draws, expiries, 5, N), for independent square-root factors; else None.

        With y = u − r, E[exp(−∫rate − u·X)] = Π (1 + cy)^(−ν) exp(−h − x·(r + ey/(1 + cy))) over the factors.
        """
        if self._separate is None:
            return None
        speed, variance, square = (part[:, None] for part in self._separate)
        gamma, time, drift = np.sqrt(square), expiries[:, None], self.linear[:, None, 0]
        root = np.where(speed > 0, 2 * self.rate[:, None, 1:] / (gamma + abs(speed)), (gamma - speed) / variance)
        scale = -variance * np.expm1(-gamma * time) / (2 * gamma)
        level = (drift * root + self.rate[:, None, :1] / root.shape[-1]) * time
        return np.stack(np.broadcast_arrays(root, np.exp(-gamma * time), scale, 2 * drift / variance, level), axis=2)


def chi_square_law(law: Array, state: Array, loading: TensorLike = 0.0) -> tuple[Array, ...]:
    """(degrees of freedom, noncentrality, scale) of a factor at expiry, weighted by the discount and exp(−loading·X).

    `law` holds that factor's five `square_root_laws` along its first axis.
    """
    root, decay, scale, shape, _ = law
    shrink = 1 + (loading - root) * scale
    return 2 * shape, 2 * state * decay / (scale * shrink), scale / (2 * shrink)


def coefficients(model_draws: ModelDraws, grid: TimeGrid) -> Coefficients:
    found = coefficient_program(model_draws, grid).map(*model_draws.values.values())
    return Coefficients(*map(np.ascontiguousarray, found))


def coefficient_program(model_draws: ModelDraws, grid: TimeGrid) -> DrawsProgram:
    """Built once for each model and grid."""
    symbols = tuple(model_draws.symbols[name] for name in model_draws.values)
    return _program(model_draws.dynamics.affine, symbols, *map(tuple, (grid.times, grid.expiries, grid.periods)))


@lru_cache(maxsize=16)
def _program(
    affine: Affine, symbols: tuple[Tensor, ...], times: tuple, expiries: tuple, periods: tuple
) -> DrawsProgram:
    equations = [
        pt.concatenate([affine.rate_constant[None], affine.rate_loading]),
        pt.concatenate([affine.drift_q[None], -affine.reversion_q.T]),
        affine.volatility,
        pt.concatenate([affine.alpha[None], affine.beta.T]),
    ]
    accrued = integral_variance(affine, periods) if periods else np.zeros(1)
    return DrawsProgram(symbols, [*affine.loadings(times), *forward_moments(affine, expiries), accrued, *equations])
